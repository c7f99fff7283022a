"""Impulse removal, with or without a blur."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...data_terms import IMPULSE_TERMS, L1, SCAD, Loss, RobustTerm
from ...estimate.impulses import ISOLATED, SPARSE, fit_impulses
from ...estimate.intensity import sample_planes
from ...estimate.noise.models import ImpulseNoise
from ...estimate.suspects import lone_pixels, marked_pixels, trust_in_pixels
from ...operators.grid import fill_gaps
from ...parameters import parameter, unknown_name
from ...priors import TV, Prior
from ...solvers.options import FRAMELET_ALGORITHMS, Solver
from ...solvers.problem import Problem
from .. import choices
from ..checks import Check, NoiseLine, check_image
from ..choices import NO_DATA, Channel
from ..job import Part
from ..search.choice import choose
from ..search.rivals import IMPULSES
from ..search.trial import Model, Sample, for_trials
from ..steps import Steps
from . import impulse_defaults as defaults
from .acquisition import Camera
from .job import Frame, ImageJob, mirrored_into
from .sampling import cut_sample
from .settings import BlurSettings
from .sound_pixels import from_sound_pixels

_SAMPLED_PIXELS = 2**19  # chosen: median filters are slow
# Chosen: a sound pixel's misfit is within so many sigmas, and these shares of the range and of an edge.
_SOUND_SIGMAS, _SOUND_MISFIT, _EDGE_MISFIT = 4, 0.02, 0.5


@dataclass(frozen=True, kw_only=True, repr=False)
class ImpulseSettings(BlurSettings):
    """The settings of `remove_impulses`."""

    task = "impulses"
    function = "remove_impulses"
    noise_names = ("auto", "salt-pepper", "random")
    noise_types = (ImpulseNoise,)

    data_term: str | Loss = parameter("scad", "How misfits count: a name or a SCAD or CorrectedL1 object.")
    screen: bool | None = parameter(None, "Judge each pixel by its neighbours before solving. None: yes.")
    keep_sound: bool | None = parameter(None, "With no PSF, change only the rejected pixels. None: yes.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.data_term, str) and self.data_term not in IMPULSE_TERMS:
            raise unknown_name("data term", self.data_term, IMPULSE_TERMS)
        if self.exact:
            raise ValueError("An exact fit would keep every impulse. Leave exact=False.")

    def steps(
        self, image: ArrayLike, psf: ArrayLike | None = None, *, reference: ArrayLike | None = None
    ) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        return Steps(self, image, self.acquisition(psf), reference)

    def job(self, data: ArrayLike, acquisition: Any) -> ImpulseJob:
        return ImpulseJob(
            choices.with_defaults(self.with_preset(), screen=True, keep_sound=True), data, acquisition
        )

    def automatic_prior(self, ndim: int) -> Prior:
        return self.sparse_prior(ndim) if self.solver.algorithm in FRAMELET_ALGORITHMS else TV()


class ImpulseJob(ImageJob):
    views = ("residual", "rejected")
    settings: ImpulseSettings

    def __init__(self, settings: ImpulseSettings, image: ArrayLike, camera: Camera) -> None:
        super().__init__(settings, image, camera)
        if self.is_complex:
            raise ValueError("Impulses are removed from real images only. Take the parts or the magnitude.")
        loss = settings.data_term
        self.loss = IMPULSE_TERMS[loss]() if isinstance(loss, str) else loss
        given = [
            choices.for_channel(self.settings, n, self.layout.channels) for n in range(self.layout.channels)
        ]
        levels = [self._level(*pair) for pair in enumerate(given)]
        if loss == SCAD.name:
            self.loss = defaults.scad(max((noise.sigma or 0) / scale for scale, noise in levels))
        self.channels = [self.of_channel(n)._choose(n, own, *levels[n]) for n, own in enumerate(given)]
        self.resolve(self.channels, data_term=self.loss)

    @property
    def _noise_gain(self) -> float | None:
        return self.camera.noise_gain if self.camera.extent else None

    def _planes(self, index: int) -> list[np.ndarray]:
        return sample_planes(self.channel_parts(index), _SAMPLED_PIXELS)

    def _level(self, index: int, given: Any) -> tuple[float, ImpulseNoise]:
        """A channel's range and noise."""
        scale, noise = given.intensity_range, given.noise
        noise = noise if isinstance(noise, ImpulseNoise) else ImpulseNoise(noise)
        if scale is None or noise.kind == "auto" or None in vars(noise).values():
            noise, scene = fit_impulses(self._planes(index), noise)
            scale = scale or scene
        level = f"{100 * (noise.share or 0):.2g}% of the pixels, on noise of sigma {noise.sigma:.3g}"
        self.notes.append(f"Impulses{self.which(index)}: {noise.kind}, {level}.")
        return scale, noise

    def _choose(self, index: int, given: ImpulseSettings, scale: float, noise: ImpulseNoise) -> Channel:
        share, prior = noise.share or 0.0, given.chosen_prior(self.grid.ndim)
        prior = self.completed(prior, partial(self._planes, index), scale * share**0.5)
        # A few pixels are filled well enough by any model.
        few = share < SPARSE and self.settings.keep_sound and self._noise_gain is None
        noisy = (noise.sigma or 0.0) / scale >= defaults.NOTICEABLE_SIGMA
        closes = given.leaves_prior_open and noisy and not few and not isinstance(self.loss, L1)

        def sample() -> Sample | None:
            found = None if few else cut_sample(self.channel_parts(index), self.layout, self.camera.extent)
            if found is None:
                return None
            job, plain = self.on_patches(found[0]), for_trials(given)
            return job.sample(lambda model: job._channel(plain, scale, noise, model), found[1], self)

        usual = Model(prior, refine=bool(closes if given.refine is None else given.refine))
        model, words = choose(given, usual, IMPULSES.with_refine(usual.refine), sample)
        self.notes += [f"Search{self.which(index)}: {words}"] * bool(words)
        return self._channel(given, scale, noise, model)

    def _channel(self, given: ImpulseSettings, scale: float, noise: ImpulseNoise, model: Model) -> Channel:
        channel = Channel(
            scale, noise, (noise.sigma or 0) / scale, model.prior, 1, given.solver, model.refine
        )
        weight = choices.choose_weight(
            given, scale ** (1 - model.prior.degree), self._automatic_weight(channel)
        )
        channel = replace(channel, weight=weight * model.strength)
        return self.with_penalties(channel, self.operator, RobustTerm(NO_DATA, None, self.loss))

    def _automatic_weight(self, channel: Channel) -> float:
        rule = defaults.first_weight if isinstance(self.loss, L1) else defaults.last_weight
        return rule(channel.prior, channel.noise, channel.scale, self._noise_gain, self.grid.ndim)

    def part(self, index: int) -> Part:
        self = self.of_channel(self.layout.channel(index))
        channel, bounds = self.channels[self.layout.channel(index)], self.settings.bounds
        frame = self.normalised(index, channel.scale, self.unpadded(index))
        suspects = _Suspects(frame, channel, self.settings.screen)
        problem = self._screened_problem(channel, suspects)
        problem.bounds = choices.scaled_bounds(bounds, frame.origin, channel.scale)
        write_solved, unchanged = (
            self.writer(frame, bounds),
            self.settings.keep_sound and self.operator.pointwise,
        )

        def rejected(image: np.ndarray) -> np.ndarray:
            return suspects.rejected(self.operator.forward(image)[self.frame])

        def write_rejected(image: np.ndarray, out: np.ndarray) -> None:
            write_solved(image, out)
            sound = ~(rejected(image) | suspects.padding)
            np.copyto(
                out,
                frame.original if bounds is None else np.clip(frame.original.astype(out.dtype), *bounds),
                where=sound,
            )

        def check(image: np.ndarray) -> Check:
            """On the pixels that were judged sound, whose residual is small for that very reason."""
            predicted = self.operator.forward(image)[self.frame]
            sound = ~(suspects.rejected(predicted) | suspects.padding)
            predicted = suspects.frame.clip(*problem.bounds or (None, np.inf)) if unchanged else predicted
            found = check_image(
                suspects.frame, suspects.frame - predicted, sound, NoiseLine(channel.sigma**2)
            )
            return replace(found, residual=np.nan if unchanged else found.residual, limits=(0, np.inf))

        write = write_rejected if unchanged else write_solved
        views = {"residual": self.residual_view(problem, frame), "rejected": rejected}
        solver = self._solver(channel, problem)
        closing = None
        if channel.refine:
            strength = problem.weight / self._automatic_weight(channel)
            closing = partial(
                from_sound_pixels, channel.noise, strength, self._noise_gain, self.frame, suspects.rejected
            )
        return Part(
            problem, solver, channel.scale, self.dtype, write, check, channel.sigma**2, closing, views=views
        )

    def _screened_problem(self, channel: Channel, suspects: _Suspects) -> Problem:
        """Without the pixels that are surely hit, and starting from those that their neighbours vouch for."""
        data, weights = self.on_grid(suspects.frame, ~(suspects.marked | suspects.certain))
        noise, term, start = channel.noise, RobustTerm(data, weights, self.loss), data
        if self.settings.screen and noise.kind == "random" and noise.share >= ISOLATED and not term.convex:
            trust = np.pad(trust_in_pixels(suspects.frame, noise.share, channel.sigma), self.margins)
            term.slopes = trust if weights is None else trust * weights
            start = fill_gaps(data, term.slopes > 0.5)
        return self.problem(channel, self.operator, term, start)

    def _solver(self, channel: Channel, problem: Problem) -> Solver:
        if problem.data_term.convex:
            return channel.solver
        noise = channel.noise
        first = defaults.first_weight(channel.prior, noise, channel.scale, self._noise_gain, self.grid.ndim)
        easy = self.operator.pointwise and (noise.share < ISOLATED or noise.kind == "salt-pepper")
        return defaults.solver_for(channel.solver, first / problem.weight, easy)


class _Suspects:
    """The pixels of one part that may be impulses."""

    def __init__(self, frame: Frame, channel: Channel, screen: bool | None) -> None:
        self.original, self._noise, self._sigma = frame.original, channel.noise, channel.sigma
        self.padding = np.False_ if frame.padding is None else frame.padding
        data = frame.data if frame.padding is None else mirrored_into(frame.data, frame.padding[0])
        self.frame = data if frame.known is None else fill_gaps(data, np.isfinite(data))
        self.marked = marked_pixels(
            np.where(self.padding, np.nan, self.original) if self.padding.any() else self.original,
            channel.noise,
        )
        self.certain = np.zeros_like(self.marked) if frame.known is None else ~frame.known
        if screen and channel.noise.share < SPARSE:
            self.certain |= lone_pixels(self.frame, channel.sigma)

    def rejected(self, predicted: np.ndarray) -> np.ndarray:
        """Those that are too far from the restored image to be sound."""
        from scipy import ndimage

        noise, limit = self._noise, _SOUND_SIGMAS * self._sigma + _SOUND_MISFIT
        if noise.share < SPARSE and not noise.extremes:
            # With few impulses, a misfit on an edge is more likely the prior's fault than the pixel's.
            limit = limit + _EDGE_MISFIT * ndimage.morphological_gradient(predicted, 3, axes=(-2, -1))
        found = np.abs(self.frame - predicted) > limit
        if noise.extremes:
            found &= np.isin(self.original, noise.extremes)
            found |= self.marked & (noise.share >= SPARSE)
        return (found | self.certain) & ~self.padding
