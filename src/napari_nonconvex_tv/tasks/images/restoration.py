"""Denoising and deblurring: Gaussian, photon or heavy-tailed noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ... import fitted
from ...data_terms import DataTerm
from ...estimate.film.noise import FrameNoise
from ...estimate.intensity import intensity_range, robust_limits, sample_planes
from ...estimate.noise.models import HybridNoise, Noise, PoissonNoise
from ...parameters import parameter
from ...priors import GradientPrior, L1MinusL2
from ...solvers.plan import PENALTIES
from ...solvers.problem import Problem
from ...solvers.risk import TWIN_VARIANCE
from .. import choices
from ..acquisition import Acquisition
from ..axes import Layout, Window, has_frames
from ..checks import Check, NoiseLine, check_image
from ..choices import NO_DATA, Channel, Level
from ..job import Part
from ..search.choice import choose
from ..search.edges import find_edges
from ..search.rivals import DEBLURRING, DEBLURRING_VOLUMES, DENOISING
from ..search.trial import Model, Sample, for_trials
from ..settings import ACROSS_TIME
from ..weights import QUIETEST, deblurring_weight, denoising_weight
from . import sensor
from .acquisition import Camera
from .film import Film, Quieter, window_of
from .job import Frame, ImageJob, ImageSettings, mirrored_into
from .light import Light
from .noise import choose_noise, describe_noise, noise_sigma
from .photons import Photons
from .refinement import refine
from .sampling import cut_sample, without_hot_pixels

_LIKE_FRAMES = 1.3  # chosen: frames whose ranges are within this factor get the very same model
_GENTLE = 0.7  # chosen: below this share of the automatic weight, a small residual was asked for
_UNLESS_STATED = "unless prior and weight are both given"


@dataclass(frozen=True, kw_only=True, repr=False)
class RestorationSettings(ImageSettings):
    saturation: Level = parameter(
        "auto", "The detector's highest value. A pixel there is only a lower bound. Or auto, or off."
    )
    stripes: Literal["auto", "off", "rows", "columns", "both"] = parameter(
        "auto", f"Take off the sensor's offsets of whole lines. Auto: if found, {_UNLESS_STATED}."
    )
    return_light: bool | None = parameter(
        None, f"Give objects back the light that the prior took. None: with photon noise, {_UNLESS_STATED}."
    )
    follow_brightness: bool | None = parameter(
        None, "Carry the model over to each frame's own range. None: for a blurred series with no weight."
    )
    across_time: bool = parameter(False, ACROSS_TIME)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.across_time and self.exact:
            raise ValueError("An exact fit has no noise for other frames to lower. Set across_time=False.")

    def frames_together(self, acquisition: Acquisition, layout: Layout) -> Window | None:
        return window_of(layout) if self.across_time and layout.frames > 1 else None

    def job(self, data: ArrayLike, acquisition: Any) -> RestorationJob:
        return RestorationJob(self.with_preset(), data, acquisition)

    @property
    def varies_by_frame(self) -> bool:
        return bool(self.follow_brightness)


class RestorationJob(ImageJob):
    settings: RestorationSettings

    def __init__(self, settings: RestorationSettings, image: ArrayLike, camera: Camera) -> None:
        super().__init__(settings, image, camera)
        layout, self.blurred = self.layout, bool(self.camera.extent)
        self._film = None
        if settings.across_time and has_frames(layout, settings.axes is not None):
            self._film = Film(self.image, layout)
            self.notes.append(
                f"Across time: each frame is pooled with up to {self._film.reach} on either side."
            )
        as_stated = settings.exact or (settings.weight is not None and settings.prior != "auto")
        # Under a 3D blur the Wiener step, whose patches are flat, gains nothing.
        self._refines = settings.prior == "auto" and not settings.exact and len(self.camera.extent) < 3
        parts = [self.channel_parts(channel) for channel in range(layout.channels)]
        searched = not (settings.exact or (as_stated and not self.blurred))
        self.ceilings, saturation = sensor.ceilings(settings.saturation, parts, searched, self.notes)
        self.stripes = sensor.stripes(settings.stripes, parts, not as_stated, self.notes)
        self.channels = [self.of_channel(n)._choose(n, own) for n, own in enumerate(parts)]

        photons = any(isinstance(channel.noise, PoissonNoise) for channel in self.channels)
        series = any(
            n > 1 and letter not in "CSZYX" for letter, n in zip(layout.axes, layout.shape, strict=True)
        )
        automatic = {
            "return_light": photons,
            "follow_brightness": series and self.blurred and not settings.weight,
        }
        self.settings = choices.with_defaults(
            self.settings, **{k: v and not as_stated for k, v in automatic.items()}
        )
        if self.settings.follow_brightness and layout.parts == layout.channels:  # one frame: settle it now
            self.channels = [
                self.of_channel(n)._at_brightness_of(self.channels[n], own) for n, own in enumerate(parts)
            ]
            self.settings = replace(self.settings, follow_brightness=False)
        self.resolve(self.channels, saturation=saturation, stripes=self.stripes)

    def _choose(self, index: int, parts: list[np.ndarray]) -> Channel:
        given = choices.for_channel(self.settings, index, self.layout.channels)
        scale = given.intensity_range or intensity_range(parts)
        sound = partial(sensor.for_noise, parts, self.ceilings[index], self.stripes)
        refines = self._refines if given.refine is None else given.refine
        usual = Model(given.chosen_prior(self.grid.ndim), refine=refines)
        needed = given.weight is None or self._needs_level(usual)
        # What is left of stripes would dip below an estimated offset.
        noise, source = choose_noise(given.noise, sound, scale, self.grid.ndim, needed, self.stripes == "off")
        if level := describe_noise(noise, source):
            self.notes.append(f"Noise{self.which(index)}: {level}.")
        sigma = noise_sigma(noise, scale)
        usual = replace(
            usual, prior=self.completed(usual.prior, partial(sample_planes, parts), scale * sigma)
        )
        if not isinstance(noise, HybridNoise):  # whose tails the estimate of the error does not know
            sample = partial(
                self._sample, index, parts, scale, partial(self._channel, for_trials(given), scale, noise)
            )
            rivals = {0: DENOISING, 2: DEBLURRING, 3: DEBLURRING_VOLUMES}[len(self.camera.extent)]
            usual, words = choose(given, usual, rivals, sample)
            self.notes += [f"Search{self.which(index)}: {words}"] * bool(words)
        return self._with_penalties(self._channel(given, scale, noise, usual))

    def _channel(self, given: RestorationSettings, scale: float, noise: Noise, model: Model) -> Channel:
        channel = Channel(scale, noise, noise_sigma(noise, scale), model.prior, 1, given.solver, model.refine)
        weight = choices.choose_weight(given, _unit(channel), self._automatic_weight(channel))
        return replace(channel, weight=weight * model.strength)

    def _sample(
        self, index: int, parts: list[np.ndarray], scale: float, channel: Callable[[Model], Channel]
    ) -> Sample | None:
        ceiling = self.ceilings[index]
        found = cut_sample(sensor.for_noise(parts, None, self.stripes), self.layout, self.camera.extent)
        if found is None:
            return None
        patches, groups = found
        patches = without_hot_pixels(patches, scale)
        job = self.on_patches(patches)
        job.stripes, job.ceilings, job._film = "off", (ceiling,), None
        job.settings = replace(self.settings, follow_brightness=False)
        groups = groups if ceiling is None else groups * (patches < ceiling)

        def tried(model: Model) -> Channel:
            """The estimate is of the twin's error, so the weight is the one for the twin's noise."""
            rise = TWIN_VARIANCE ** (1 - model.prior.degree / 2)
            return job._with_penalties(channel(replace(model, strength=rise * model.strength)))

        return job.sample(tried, groups, self, find_edges(patches, groups))

    def _needs_level(self, model: Model) -> bool:
        """Whether anything but the weight depends on the noise level."""
        settings, prior = self.settings, model.prior
        open_alpha = isinstance(prior, L1MinusL2) and prior.alpha is None
        wanted = model.refine or settings.search or settings.return_light or settings.follow_brightness
        rules = settings.stop.discrepancy or settings.stop.oscillation or settings.across_time
        return bool(wanted or rules or open_alpha or not isinstance(prior, GradientPrior))

    def _automatic_weight(self, channel: Channel) -> float:
        noise, scale, sigma = channel.noise, channel.scale, channel.sigma
        model = channel.prior, sigma, self.grid.ndim, self.layout.colours + self.is_complex
        weight = (
            deblurring_weight(*model, self.camera.noise_gain) if self.blurred else denoising_weight(*model)
        )
        return weight * (1 + fitted.HYBRID_RISE * getattr(noise, "l1", 0) / (sigma * scale))

    def _strength(self, channel: Channel) -> float:
        """The weight as a multiple of the automatic one."""
        return channel.weight / _unit(channel) / self._automatic_weight(channel)

    def _with_penalties(self, channel: Channel) -> Channel:
        return self.with_penalties(channel, self.operator, self._data_term(channel, 0.0, NO_DATA, None))

    def _at_brightness_of(self, channel: Channel, parts: list[np.ndarray]) -> Channel:
        """The model for one frame of a series: what "auto" would change for it alone, changed by as much."""
        distance = math.log(intensity_range(parts) / channel.scale)
        followed = min(abs(distance), 2 * (abs(distance) - math.log(_LIKE_FRAMES)))
        if followed <= 0:
            return channel
        return self._carried(
            channel, channel.scale * math.exp(math.copysign(followed, distance)), channel.noise
        )

    def _carried(self, channel: Channel, scale: float, noise: Noise) -> Channel:
        """The model at the same strength for another range and noise."""
        own = replace(channel, scale=scale, noise=noise, sigma=noise_sigma(noise, scale))
        own = replace(own, weight=self._strength(channel) * _unit(own) * self._automatic_weight(own))
        if channel.prior.degree > 0:
            return own
        bare = replace(channel.solver, penalty=None, data_penalty=None, bounds_penalty=None)
        given = vars(channel.solver)
        before, after = (vars(self._with_penalties(replace(c, solver=bare)).solver) for c in (channel, own))
        moved = {name: given[name] * after[name] / before[name] for name in PENALTIES if before[name]}
        return replace(own, solver=replace(channel.solver, **moved))

    def _photons(self, channel: Channel, origin: float) -> Photons | None:
        counted = isinstance(channel.noise, PoissonNoise) and not self.settings.exact
        return Photons(channel.noise, origin, channel.scale, self.blurred) if counted else None

    def _data_term(
        self, channel: Channel, origin: float, data: np.ndarray, weights: np.ndarray | None
    ) -> DataTerm:
        photons = self._photons(channel, origin)
        if photons and photons.by_likelihood:
            return photons.likelihood(data, weights)
        return choices.squared_error(self.settings.exact, channel, data, weights)

    def part(self, index: int) -> Part:
        self = self.of_channel(self.layout.channel(index))
        settings, number = self.settings, self.layout.channel(index)
        channel, values = self.channels[number], self.unpadded(index)
        if settings.follow_brightness:
            channel = self._at_brightness_of(channel, [values])
        frame = self.normalised(index, channel.scale, values)
        saturated = None if self.ceilings[number] is None else values >= self.ceilings[number]
        sensor.remove_stripes(frame.data, self.stripes, saturated)
        photons = self._photons(channel, frame.origin)
        problem, measured = self._problem(channel, frame, photons, saturated)
        check, residual = (
            partial(self._check, channel, frame.origin, problem, measured),
            self.residual_view(problem, frame),
        )
        of_image, of_data = (
            (photons.relative_variance, photons.relative_variance_of_data) if photons else (None, None)
        )
        if self._film is not None:  # the check and the residual stay those of the frame as it was recorded
            frame, quieter = self._pooled(self._film, index, frame)
            channel = self._carried(channel, channel.scale, quieter.noise(channel.noise))
            photons = self._photons(channel, frame.origin)
            problem, measured = self._problem(channel, frame, photons, saturated)
            quieter.apply(problem)
            of_image, of_data = quieter.on(of_image), quieter.on(of_data)
        light = self._light(channel, frame.origin, problem, measured)
        floored = light is not None and light.floor
        firm = floored and (channel.noise.exact_offset or not channel.noise.read_noise)
        bounds = settings.bounds or ((channel.noise.offset, None) if firm else None)
        refinement = None
        if channel.refine:
            limits = None if floored else problem.bounds
            strength, scales = self._strength(channel), getattr(settings, "refine_scales", 1)
            refinement = partial(refine, strength, scales, of_image, self.frame, limits)
        write = self.writer(frame, bounds)
        if saturated is not None and not self.blurred and settings.bounds is None:
            # Only an inverted blur can tell how far above the ceiling they lie.
            write = partial(_at_least, write, self.ceilings[number], sensor.plateaus(saturated))
        return Part(
            problem,
            channel.solver,
            channel.scale,
            self.dtype,
            write,
            check,
            channel.sigma**2,
            refinement,
            light.finish if light else None,
            {"residual": residual},
            of_data,
        )

    def keep_frames(self, frames: slice) -> None:
        assert self._film is not None
        self.image = self._film.keep(frames)
        self.layout = replace(self.layout, shape=self.image.shape)

    def _pooled(self, film: Film, index: int, frame: Frame) -> tuple[Frame, Quieter]:
        """Each neighbour is read in one way, whichever frame asks, since their motions are kept."""
        channel, ceiling = self.channels[number := self.layout.channel(index)], self.ceilings[number]
        dark, gain, read = self._noise_line(channel, 0.0)

        def sound(part: np.ndarray) -> np.ndarray:
            values = self.without_padding(part, number)
            origin = dark * channel.scale if gain or self.is_complex else robust_limits([values])[0]
            data, saturated = self.scaled(values, origin, channel.scale), None
            if ceiling is not None:
                saturated = values >= ceiling
                data[sensor.plateaus(saturated)] = np.nan
            sensor.remove_stripes(data, self.stripes, saturated)
            return np.where(np.isinf(data), np.nan, data) if self.has_missing else data

        correlation = getattr(channel.noise, "correlation", None) or ()
        noise = FrameNoise(max(read, 0 if gain else QUIETEST) ** 2, gain, correlation)
        change, quieter = film.pool(self.layout.region(index), sound, noise, self.margins[1:])
        return replace(frame, data=frame.data + change * (channel.scale / frame.scale)), quieter

    def _problem(
        self, channel: Channel, frame: Frame, photons: Photons | None, saturated: np.ndarray | None
    ) -> tuple[Problem, np.ndarray | None]:
        """With the weights of the pixels that were measured, if not all were."""
        data, known = frame.data, frame.known
        if frame.padding is not None:
            data = mirrored_into(data, frame.padding[0])
            # Mirrored data stand in for padding as they do for a border, and keep denoising on its fast path.
            known = known if self.blurred else np.isfinite(data)
        data, weights = self.on_grid(data, known, None if known is None else np.isfinite(data))
        term = self._data_term(channel, frame.origin, data, weights)
        if saturated is not None and self.blurred and saturated.any():
            term.censor(np.pad(saturated, self.margins))
        problem = self.problem(channel, self.operator, term, data)
        problem.bounds = choices.scaled_bounds(self.settings.bounds, frame.origin, channel.scale)
        problem.correlation = getattr(channel.noise, "correlation", None) or ()
        if photons:
            photons.apply(problem)
        return problem, weights if self.blurred or frame.known is None else frame.known.astype(data.dtype)

    def _noise_line(self, channel: Channel, origin: float) -> tuple[float, float, float]:
        """The dark level, gain and read noise of the normalised data."""
        noise, scale = channel.noise, channel.scale
        if not isinstance(noise, PoissonNoise):
            return 0.0, 0.0, (noise.sigma or 0.0) / scale
        return (
            (channel.noise.offset - origin) / scale,
            channel.noise.gain / scale,
            channel.noise.read_noise / scale,
        )

    def _light(
        self, channel: Channel, origin: float, problem: Problem, measured: np.ndarray | None
    ) -> Light | None:
        dark, gain, read = self._noise_line(channel, origin)
        floor, give_back = (
            bool(getattr(channel.noise, "nonnegative", False)),
            bool(self.settings.return_light),
        )
        estimated = floor and not channel.noise.exact_offset and self.settings.bounds is None
        if self.settings.bounds is not None and problem.bounds is not None:
            # A bound at the dark level is a floor. Any other is the user's wish to change the light.
            low, high = problem.bounds
            floor = gain > 0 and abs(low - dark) <= read + QUIETEST
            if high < math.inf or (low > dark and not floor):
                return None
            dark = low if floor else dark
        if self.settings.exact or not (floor or give_back):
            return None
        return Light(problem, measured, dark, gain, read, floor, give_back, estimated)

    def _check(
        self,
        channel: Channel,
        origin: float,
        problem: Problem,
        measured: np.ndarray | None,
        image: np.ndarray,
    ) -> Check:
        dark, gain, read = self._noise_line(channel, origin)
        term, noise = problem.data_term, channel.noise
        residual = term.residual(self.operator.forward(image))[self.frame]
        sound = True if measured is None else measured[self.frame] > 0
        check = check_image(
            term.data[self.frame], residual, sound, NoiseLine(read**2, gain, dark, problem.correlation)
        )
        if self.is_complex:  # its parts have no dark level
            check = replace(check, recorded=math.nan, predicted=math.nan)
        if getattr(noise, "nonnegative", False) and check.predicted > check.recorded:
            check = replace(
                check,
                remedy="The camera's offset is probably too high: give the one you measure in the dark.",
            )
        if self.settings.exact or channel.sigma <= QUIETEST:
            return replace(check, residual=math.nan)
        return replace(check, limits=(check.limits[0] * (self._strength(channel) > _GENTLE), check.limits[1]))


def _unit(channel: Channel) -> float:
    """The weight, in the data's units, that is 1 at a range of 1."""
    return float(channel.scale ** (2 - channel.prior.degree))


def _at_least(write: Any, ceiling: Any, where: np.ndarray, image: np.ndarray, out: np.ndarray) -> None:
    write(image, out)
    np.maximum(out, ceiling, out=out, where=where)
