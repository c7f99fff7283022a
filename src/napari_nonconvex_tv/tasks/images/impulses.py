"""Impulse removal, with or without a blur."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...data_terms import IMPULSE_TERMS, L1, SCAD, Loss, RobustTerm
from ...estimate.impulses import ISOLATED, SPARSE, fit_impulses
from ...estimate.intensity import sample_planes
from ...estimate.noise.models import ImpulseNoise
from ...estimate.suspects import lone_pixels, marked_pixels, trust_in_pixels
from ...solvers.problem import Problem
from .. import choices, defaults
from ..choices import Channel
from ..job import Part
from .job import ImageJob, fill_gaps

if TYPE_CHECKING:
    from ..settings import ImpulseSettings


class ImpulseJob(ImageJob):
    views = ("residual", "rejected")

    def __init__(
        self,
        settings: ImpulseSettings,
        image: ArrayLike,
        psf: ArrayLike | None,
        psf_spacing: tuple[float, ...] | None,
    ) -> None:
        super().__init__(settings, image, psf, psf_spacing)
        if self.is_complex:
            raise ValueError("Impulses are removed from real images only. Take the parts or the magnitude.")
        choices.refuse_refinement(settings)
        self._data_term = settings.data_term
        self.channels = [self._choose(channel) for channel in range(self.layout.channels)]
        self.loss = self._choose_loss()
        self.notes.append(choices.describe_model(self.prior, self.channels, False, False))
        self.resolved = choices.resolved_settings(
            settings, self.prior, self.channels, data_term=self.loss, axes=self.layout.axes
        )

    def _choose(self, channel: int) -> Channel:
        settings = self.settings
        scale, noise, weight = choices.given_for_channel(settings, channel, self.layout.channels)
        noise = noise if isinstance(noise, ImpulseNoise) else ImpulseNoise(noise)
        planes = partial(sample_planes, self.channel_parts(channel), 2**19)
        if scale is None or noise.kind == "auto" or None in vars(noise).values():
            noise, scene = fit_impulses(planes(), noise)
            scale = choices.choose_scale(settings, scale, lambda: scene)
        level = f"{100 * (noise.share or 0):.2g}% of the pixels, on noise of sigma {noise.sigma:.3g}"
        self.notes.append(f"Impulses{self.which(channel)}: {noise.kind}, {level}.")
        self.prior = choices.complete_prior(self.prior, planes, scale * (noise.share or 0) ** 0.5)
        convex = self._data_term == "l1" or isinstance(self._data_term, L1)
        rule = defaults.first_impulse_weight if convex else defaults.impulse_weight
        automatic = partial(rule, self.prior, noise, scale, self.psf, self.grid.ndim)
        weight = choices.choose_weight(settings, weight, scale, 1 - self.prior.degree, automatic)
        return Channel(scale, noise, weight)

    def _choose_loss(self) -> Loss:
        if self._data_term == SCAD.name:
            return defaults.scad(max(channel.noise.sigma / channel.scale for channel in self.channels))
        return IMPULSE_TERMS[self._data_term]() if isinstance(self._data_term, str) else self._data_term

    def part(self, index: int) -> Part:
        settings, channel = self.settings, self.channels[self.layout.channel(index)]
        scale, noise = channel.scale, channel.noise
        original = self.layout.view(self.image, index)
        frame, finite, origin = self.normalised(index, scale)
        sigma, published = noise.sigma / scale, settings.preset is not None
        if finite is not None:
            frame = fill_gaps(frame, finite)
        marked = marked_pixels(original, noise)
        lone = lone_pixels(frame, sigma) if noise.share < SPARSE and not published else np.zeros_like(marked)
        certain = lone if finite is None else lone | ~finite
        data, weights = self.on_grid(frame, ~(marked | certain))
        term, start = RobustTerm(data, weights, self.loss), data
        if noise.kind == "random" and noise.share >= ISOLATED and not (term.convex or published):
            trust = np.pad(trust_in_pixels(frame, noise.share, sigma), [(0, 0), *self.margins])
            term.slopes = trust if weights is None else trust * weights
            start = fill_gaps(data, term.slopes > 0.5)
        bounds = (0.0, scale) if published and settings.bounds is None else settings.bounds
        weight = channel.weight / scale ** (1 - self.prior.degree)
        limits = choices.scaled_bounds(bounds, origin, scale)
        problem = Problem(self.grid, self.operator, term, self.prior, weight, start, sigma, limits)
        first_weight = defaults.first_impulse_weight(self.prior, noise, scale, self.psf, self.grid.ndim)
        solver = settings.solver
        if not term.convex:
            few = noise.share < ISOLATED or noise.kind == "salt-pepper"
            solver = defaults.impulse_solver(solver, first_weight / weight, easy=few and self.psf is None)

        def rejected(image: np.ndarray) -> np.ndarray:
            found = _misfits(frame, self.operator.forward(image)[self.frame], noise, sigma)
            if noise.extremes:
                found = found & np.isin(original, noise.extremes)
                found = found | marked if noise.share >= SPARSE else found
            return found | certain

        write_solved = self.writer(origin, scale, bounds)

        def write_rejected(image: np.ndarray, out: np.ndarray) -> None:
            write_solved(image, out)
            np.copyto(out, original, where=~rejected(image))
            if bounds is not None:
                np.clip(out, *bounds, out=out)

        write = write_rejected if self.psf is None and not published else write_solved
        views = {"residual": self.residual_view(problem, scale), "rejected": rejected}
        return Part(problem, solver, scale, self.dtype, write, sigma**2, views=views)


def _misfits(data: np.ndarray, predicted: np.ndarray, noise: ImpulseNoise, sigma: float) -> np.ndarray:
    """Where the data are too far from the restored image to be sound."""
    from scipy import ndimage

    limit: np.ndarray | float = 4 * sigma + 0.02
    if (noise.share or 0) < SPARSE and not noise.extremes:
        # With few impulses, a misfit on an edge is more likely the prior's fault than the pixel's.
        limit = limit + 0.5 * ndimage.morphological_gradient(predicted, 3, axes=(-2, -1))
    return np.abs(data - predicted) > limit
