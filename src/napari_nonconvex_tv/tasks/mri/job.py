"""MRI reconstruction, with one coil or several."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.intensity import robust_limits, sample_planes
from ...estimate.noise.models import NOISES, GaussianNoise, HybridNoise
from ...kernels.threads import one_blas_thread
from ...parameters import parameter
from ...simulate.trajectories import Spokes
from ...solvers.options import Solver
from .. import choices
from ..axes import Layout, Shape, Window, has_frames
from ..checks import Check, check_kspace
from ..choices import NO_DATA, Channel
from ..job import Job, Part
from ..search.choice import choose
from ..search.rivals import MRI
from ..search.trial import Model, Sample, for_trials
from ..settings import ACROSS_TIME, Settings
from ..steps import Steps
from ..weights import QUIETEST
from .acquisition import Cartesian, NonCartesian
from .cartesian import CartesianScan
from .cine import as_one, window_of
from .model import Sampling, amplification
from .noise import NoiseLevel, noise_level
from .phase import smooth_phase, symmetric_band
from .scan import joined
from .trajectory import Units

_MAP_VIEWS = ("coil maps", "second coil maps")
_MOST_SAMPLED_PARTS = 8  # chosen: each costs an FFT a coil
# Chosen: the pixels of a slice that is worth a search, the samples of all its trials, and their groups.
_FEWEST_SEARCHED, _MOST_SEARCHED, _SEARCHED_SAMPLES, _GROUPS = 2**12, 2**20, 2**19, 48


@dataclass(frozen=True, kw_only=True, repr=False)
class MRISettings(Settings):
    """The settings of `reconstruct_mri`."""

    task = "mri"
    function = "reconstruct_mri"
    kspace = True
    saved_arrays = ("mask", "coil_maps", "trajectory")
    noise_names = ("auto", "gaussian", "hybrid")
    noise_types = (GaussianNoise, HybridNoise)

    real: bool = parameter(False, "Hold the image real. Real scans have phase; simulations may not.")
    centred: bool = parameter(True, "Whether DC is at n // 2, and not in the corner.")
    pad_to_centre: bool = parameter(False, "Add the missing lines of partial Fourier data.")
    smooth_phase: bool = parameter(True, "Fill the missing side of partial Fourier data from a smooth phase.")
    crop: tuple[int, ...] | None = parameter(None, "The spatial shape to keep, about the centre.", 1)
    virtual_coils: int | None = parameter(None, "Compress to this many coils.", 1)
    shape: tuple[int, ...] | None = parameter(
        None, "With a trajectory: the image's shape. None: from the trajectory.", 2
    )
    widen: float | None = parameter(
        None,
        "With a trajectory: solve for so many fields of view, to hold the object. None: as needed.",
        1,
        4,
    )
    spokes: Spokes | None = parameter(None, "The trajectory of radial samples, if no array gives it.")
    trajectory_units: Units = parameter("auto", "The units of the trajectory's array.")
    gradient_delay: Literal["auto", "off"] | tuple[float, ...] = parameter(
        "auto", "How many samples each spoke is ahead: for each axis, then for each pair of axes."
    )
    across_time: bool = parameter(False, ACROSS_TIME)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.across_time and self.exact:
            raise ValueError(
                "Frames are tied within their noise, and an exact fit has none. Set across_time=False."
            )
        if self.bounds is not None and not self.real:
            raise ValueError("A complex image has no order, so bounds need real=True.")

    def steps(
        self,
        kspace: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        coil_maps: ArrayLike | None = None,
        noise_scan: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        trajectory: ArrayLike | Spokes | None = None,
    ) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        if isinstance(trajectory, str):
            self, trajectory = replace(self, spokes=trajectory), None  # type: ignore[arg-type]
        return Steps(self, kspace, self.acquisition(mask, coil_maps, noise_scan, trajectory), reference)

    def acquisition(
        self, mask: Any = None, coil_maps: Any = None, noise_scan: Any = None, trajectory: Any = None
    ) -> Cartesian:
        spokes = self.spokes
        if isinstance(trajectory, str):
            spokes, trajectory = replace(self, spokes=trajectory).spokes, None  # type: ignore[arg-type]
        if trajectory is None and spokes is None:
            return Cartesian(mask, coil_maps, noise_scan)
        return NonCartesian(
            mask, coil_maps, noise_scan, trajectory, spokes, self.shape, self.trajectory_units, self.widen
        )

    def frames_together(self, acquisition: Any, layout: Layout) -> Window | None:
        return window_of(acquisition.image_layout(layout)) if self.across_time and layout.frames > 1 else None

    def job(self, data: ArrayLike, acquisition: Any) -> MRIJob:
        return MRIJob(self.with_preset(), data, acquisition)


class MRIJob(Job):
    settings: MRISettings

    @one_blas_thread
    def __init__(self, settings: MRISettings, kspace: ArrayLike, acquisition: Cartesian) -> None:
        axes = acquisition.layout(np.shape(kspace), settings.axes).axes
        super().__init__(replace(settings, axes=axes), acquisition, np.shape(kspace))
        self._in_film = settings.across_time and has_frames(Layout(np.shape(kspace), axes), named=True)
        scan = acquisition.scan(kspace, self.settings)
        self.scan = scan = replace(scan, all_sets=self._in_film)
        if scan.shape != scan.field_of_view and settings.widen is None:
            widened = replace(self.settings, **scan.found)
            self.check_memory(widened, widened.acquisition(**acquisition.arrays), np.shape(kspace))
        self.notes = list(scan.notes)
        sets = 0 if scan.maps is None else scan.maps.shape[1]
        self.views = ("residual", "zero-filled", *_MAP_VIEWS[:sets])
        self.grid = choices.make_grid(settings, scan.layout, scan.shape)
        self._window = _crop_window(scan.layout, settings.crop, scan.field_of_view)
        shape = tuple(len(range(n)[kept]) for n, kept in zip(scan.image_shape, self._window, strict=True))
        self._frames = window_of(scan.layout) if self._in_film else Window()
        self.layout = Layout(shape, scan.layout.axes, window=self._frames.core)
        if self._in_film:
            core, halo = self._frames
            more = f" at a time, with {halo} more on either side" * bool(halo)
            self.notes.append(f"Across time: {core} frames are solved together{more}.")
        if len(self.layout.spatial) != self.grid.ndim:
            raise ValueError(f"crop={settings.crop} leaves one plane of a volume: keep at least two.")
        self.dtype = scan.samples.real.dtype if settings.real else scan.samples.dtype
        self._some = list(range(0, len(scan.samples), -(-len(scan.samples) // _MOST_SAMPLED_PARTS)))
        if self._band(0):
            self.notes.append("Partial Fourier: the missing side is filled as far as the phase is smooth.")
        self.channel = channel = self._choose()
        counts = np.count_nonzero(scan.mask.reshape(len(scan.mask), -1), 1)
        if self._in_film or np.ptp(counts) == 0:  # else each has its own
            channel = self.with_penalties(
                replace(channel, solver=self._solver(channel, 0)),
                scan.operator(0, settings.real, self.precision)[0],
                choices.squared_error(settings.exact, channel, NO_DATA, None),
            )
        self.resolve([channel], **scan.found)

    def _choose(self) -> Channel:
        given, scan = choices.for_channel(self.settings, 0, 1), self.scan
        images = [np.abs(scan.zero_filled(index)) for index in self._some]
        self._fullest = self._some[int(np.argmax([image.sum() for image in images]))]
        scale, noise = given.intensity_range or robust_limits(images)[1] or 1.0, given.noise
        noise = NOISES["gaussian" if noise == "auto" else noise]() if isinstance(noise, str) else noise
        assert isinstance(noise, GaussianNoise | HybridNoise)
        if noise.sigma is None:
            sigma, source, self._is_flat = noise_level(
                scan, self._some, self._fullest, scale, quick=given.exact
            )
        else:
            sigma, source, self._is_flat = NoiseLevel(noise.sigma, "as given")
        self.notes.append(f"Noise: sigma {sigma:.3g} ({source}).")
        noise = (
            choices.complete_hybrid(noise, sigma, scale)
            if isinstance(noise, HybridNoise)
            else GaussianNoise(sigma, ())
        )
        prior = self.completed(given.chosen_prior(self.grid.ndim), partial(sample_planes, images), sigma)
        # Rounded, so that the same scan in another unit gets the very same thresholds.
        sigma = max(float(f"{sigma / scale:.5g}"), QUIETEST)
        sampling = self._usual_sampling

        def channel(given: MRISettings, job: MRIJob, model: Model) -> Channel:
            automatic = sampling.weight(model.prior, sigma, job.grid.ndim)
            weight = choices.choose_weight(given, scale ** (2 - model.prior.degree), automatic)
            return Channel(scale, noise, sigma, model.prior, weight * model.strength, given.solver)

        model = Model(prior)
        if isinstance(noise, GaussianNoise):
            rivals = replace(MRI, usual_may=()) if self._band(self._fullest) else MRI
            model, words = choose(
                given, model, rivals, partial(self._sample, partial(channel, for_trials(given)))
            )
            self.notes += [f"Search: {words}"] * bool(words)
        return channel(given, self, model)

    def _sample(self, channel: Callable[[MRIJob, Model], Channel]) -> Sample | None:
        """One slice, since every sample bears on every pixel."""
        job = copy.copy(self)
        job._in_film = False
        job.scan, kept = self.scan.plane(self._fullest)
        shape, spacing = job.scan.shape, tuple(self.grid.spacing[n] for n in kept)
        if not _FEWEST_SEARCHED <= math.prod(shape) <= _MOST_SEARCHED:
            return None
        job.grid = replace(self.grid, shape=shape, spacing=spacing)
        groups = np.random.default_rng(0).integers(1, _GROUPS + 1, (1, *job.scan.radii(0).shape))
        # Off the grid even two trials are dear, so a large scan must first look as if it would gain.
        least = 2 if self._is_flat or isinstance(job.scan, CartesianScan) else 0
        trials = max(least, _SEARCHED_SAMPLES // job.scan.work)
        return Sample(lambda model: [job._part(0, channel(job, model))], [groups], trials)

    @cached_property
    def _amplification(self) -> float:
        """It is not needed for an exact fit, nor for single frames whose weight and penalties are given."""
        settings = self.settings
        is_given = settings.weight and (
            settings.solver.penalty or settings.chosen_prior(self.grid.ndim).degree
        )
        needless = settings.exact or (is_given and not self._in_film)
        return 1.0 if needless else amplification(self.scan.plane(self._fullest)[0])

    def _sampling(self, index: int) -> Sampling:
        scan, on_grid = self.scan, isinstance(self.scan, CartesianScan)
        return Sampling(scan.sampled(index), scan.redundancy(index), self._amplification, on_grid)

    @cached_property
    def _usual_sampling(self) -> Sampling:
        sampled = float(np.mean([self.scan.sampled(n) for n in self._some]))
        return self._sampling(self._fullest)._replace(sampled=sampled)

    def _solver(self, channel: Channel, index: int) -> Solver:
        if self.settings.exact:
            return channel.solver
        sampling = self._usual_sampling if self._in_film else self._sampling(index)
        return sampling.solver(channel.solver, channel.prior, channel.sigma)

    def _band(self, index: int) -> tuple[int, ...] | None:
        """That of partial Fourier data, if their phase is to be used."""
        settings, scan = self.settings, self.scan
        if settings.real or settings.exact or not (settings.smooth_phase and isinstance(scan, CartesianScan)):
            return None
        return symmetric_band(
            np.reshape(self._ever_sampled if self._in_film else scan.mask[index], scan.shape)
        )

    @cached_property
    def _ever_sampled(self) -> np.ndarray:
        return np.asarray(self.scan.mask.any(0))

    def part(self, index: int) -> Part:
        if not self._in_film:
            return self._frame(index)
        core, channel, layout = self._frames_of(index), self.channel, self.scan.layout
        before = layout.in_time(core[0], -1)[: self._frames.halo][::-1]
        frames = [*before, *core, *layout.in_time(core[-1], 1)[: self._frames.halo]]
        return as_one(
            [self._frame(n) for n in frames],
            slice(len(before), len(before) + len(core)),
            self._usual_sampling.steadiness(len(frames), channel.sigma),
            partial(choices.squared_error, False, channel),
        )

    def _frames_of(self, index: int) -> list[int]:
        """The scan's parts that a part of the result holds."""
        if not self._in_film:
            return [index]
        first = self.scan.layout.part_at([side.start or 0 for side in self.layout.region(index)])
        return [first, *self.scan.layout.in_time(first, 1)[: self._frames.core - 1]]

    def _frame(self, index: int) -> Part:
        """Trials leave the phase free: it holds the data's noise, which would fool their estimates."""
        part, channel = self._part(index, self.channel), self.channel
        if band := self._band(index):
            part.problem.phase = smooth_phase(self.scan, index, band, channel.scale, channel.sigma)
        return part

    def _part(self, index: int, channel: Channel) -> Part:
        settings, scan, scale = self.settings, self.scan, channel.scale
        data = (scan.data(index) / scale).astype(np.result_type(self.precision, np.complex64))
        operator, weights = scan.operator(index, settings.real, self.precision)
        term = choices.squared_error(settings.exact, channel, data, weights)
        problem = self.problem(
            channel, operator, term, data if self._in_film else operator.back_projection(data)
        )
        problem.bounds = choices.scaled_bounds(settings.bounds, 0.0, scale)

        def write(image: np.ndarray, out: np.ndarray) -> None:
            out[0] = joined(image, settings.real)[tuple(self._window[axis] for axis in scan.layout.spatial)]
            out *= scale
            if settings.bounds is not None:
                np.clip(out, *settings.bounds, out=out)

        def residual(image: np.ndarray) -> np.ndarray:
            return scale * scan.as_samples(problem.data_term.residual(operator.forward(image)))

        def check(image: np.ndarray) -> Check:
            data, misfit = term.data, term.residual(operator.forward(image))
            found = check_kspace(data, misfit, term.count, problem.sigma)
            if operator.density is not None:  # or the crowded centre would be all that counts
                share, count = np.sqrt(operator.density), len(data) * operator.density[scan.mask[index]].sum()
                found = check_kspace(data * share, misfit * share, round(count), problem.sigma)
                found = replace(found, remedy=f"Check that the trajectory is this scan's. {found.remedy}")
            return replace(found, residual=math.nan) if settings.exact or problem.sigma <= QUIETEST else found

        solver = self._solver(channel, index)
        return Part(
            problem, solver, scale, self.dtype, write, check, problem.sigma**2, views={"residual": residual}
        )

    def canvas(self) -> np.ndarray:
        return np.zeros(self.layout.shape, self.dtype)

    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        scan = self.scan
        if name == "zero-filled":
            images = np.stack([scan.plain_image(n) for n in range(len(scan.samples))])
            return np.ascontiguousarray(scan.arrange(images)[self._window])
        if name in _MAP_VIEWS:
            assert scan.maps is not None
            maps = scan.maps[:, _MAP_VIEWS.index(name)]
            seen = _crop_window(scan.layout, None, scan.field_of_view)
            coils = [scan.arrange(maps[:, coil])[seen] for coil in range(maps.shape[1])]
            return np.stack(coils, scan.map_axes.index("C")) if "C" in scan.map_axes else coils[0]
        residuals = np.zeros_like(scan.samples)
        for index, piece in pieces.items():
            residuals[self._frames_of(index)] = piece.reshape(-1, *residuals.shape[1:])
        return scan.arrange_samples(residuals)


def _crop_window(layout: Layout, crop: tuple[int, ...] | None, whole: Shape) -> tuple[slice, ...]:
    """The central part of the image that has the spatial shape `crop`, or else `whole`."""
    window = [slice(None)] * len(layout.shape)
    sizes = layout.along_spatial(crop, "crop") or whole
    for axis, size, most in zip(layout.spatial, sizes, whole, strict=True):
        if size > most:
            raise ValueError(f"crop={crop} is larger than the image, {whole}.")
        first = layout.shape[axis] // 2 - int(size) // 2
        window[axis] = slice(first, first + int(size))
    return tuple(window)
