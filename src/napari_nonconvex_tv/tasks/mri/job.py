"""MRI reconstruction from Cartesian k-space, with one coil or several."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ... import fitted
from ...estimate.intensity import robust_limits, sample_planes
from ...estimate.noise.kspace import kspace_sigma
from ...estimate.noise.models import NOISES, GaussianNoise, HybridNoise
from ...operators.fft import frequencies, unitary_image
from ...operators.grid import to_complex
from ...parameters import parameter
from ...solvers.options import Solver
from .. import choices
from ..axes import Layout
from ..checks import Check, check_kspace
from ..choices import NO_DATA, Channel
from ..job import Job, Part
from ..search.choice import choose
from ..search.rivals import MRI
from ..search.trial import Model, Sample, for_trials
from ..settings import Settings
from ..steps import Steps
from ..weights import QUIETEST, fullness, mri_weight
from .acquisition import Cartesian
from .scan import Scan
from .slices import middle_slice

_MOST_SAMPLED_PARTS = 8  # chosen: each costs an FFT a coil
# Chosen: L0's penalty on the data of a sparse scan and its rise to a full one; wide gaps fill slowly.
_DATA_PENALTY, _DATA_PENALTY_RISE = 0.1, 0.5
_ITERATIONS, _WIDE_GAPS, _WIDE_GAP_ITERATIONS = 50, 0.12, 150
# Chosen: how far a noise scan may be from the samples' level. Sharp, clean detail inflates that twentyfold.
_SCAN_BELOW, _SCAN_ABOVE = 100, 5
# Chosen: the pixels of a slice that is worth a search, the samples of all its trials, and their groups.
_FEWEST_SEARCHED, _MOST_SEARCHED, _SEARCHED_SAMPLES, _GROUPS = 2**12, 2**20, 2**19, 48


@dataclass(frozen=True, kw_only=True, repr=False)
class MRISettings(Settings):
    """The settings of `reconstruct_mri`."""

    task = "mri"
    function = "reconstruct_mri"
    kspace = True
    saved_arrays = ("mask", "coil_maps")
    noise_names = ("auto", "gaussian", "hybrid")
    noise_types = (GaussianNoise, HybridNoise)

    real: bool = parameter(False, "Hold the image real. Real scans have phase; simulations may not.")
    centred: bool = parameter(True, "Whether DC is at n // 2, and not in the corner.")
    pad_to_centre: bool = parameter(False, "Add the missing lines of partial Fourier data.")
    crop: tuple[int, ...] | None = parameter(None, "The spatial shape to keep, about the centre.", 1)
    virtual_coils: int | None = parameter(None, "Compress to this many coils.", 1)

    def __post_init__(self) -> None:
        super().__post_init__()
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
    ) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        return Steps(self, kspace, Cartesian(mask, coil_maps, noise_scan), reference)

    def acquisition(self, *arrays: Any, **more: Any) -> Cartesian:
        return Cartesian(*arrays, **more)

    def job(self, data: ArrayLike, acquisition: Any) -> MRIJob:
        return MRIJob(self.with_preset(), data, acquisition)


class MRIJob(Job):
    settings: MRISettings

    def __init__(self, settings: MRISettings, kspace: ArrayLike, acquisition: Cartesian) -> None:
        self._acquisition, self._axes = acquisition, acquisition.layout(np.shape(kspace), settings.axes).axes
        super().__init__(replace(settings, axes=self._axes), acquisition, np.shape(kspace))
        options = {name: getattr(settings, name) for name in ("centred", "pad_to_centre", "virtual_coils")}
        self.scan = scan = acquisition.scan(kspace, axes=self._axes, **options)
        self.notes = list(scan.notes)
        self.views = ("residual", "zero-filled") + (() if scan.maps is None else ("coil maps",))
        self._whole = Layout(scan.image_shape, scan.image_axes.replace("S", "N"))
        self.grid = choices.make_grid(settings, self._whole, self._whole.spatial_shape)
        self._window = _crop_window(self._whole, settings.crop)
        shape = tuple(len(range(n)[kept]) for n, kept in zip(scan.image_shape, self._window, strict=True))
        self.layout = Layout(shape, self._whole.axes)
        if len(self.layout.spatial) != self.grid.ndim:
            raise ValueError(f"crop={settings.crop} leaves one plane of a volume: keep at least two.")
        self.dtype = scan.samples.real.dtype if settings.real else scan.samples.dtype
        self.channel = channel = self._choose()
        if np.ptp(np.count_nonzero(scan.mask.reshape(len(scan.mask), -1), 1)) == 0:  # else each has its own
            channel = self.with_penalties(
                replace(channel, solver=self._solver(channel, scan.mask[0])),
                self._operator(0)[0],
                choices.squared_error(settings.exact, channel, NO_DATA, None),
            )
        self.resolve([channel])

    def _choose(self) -> Channel:
        given, scan = choices.for_channel(self.settings, 0, 1), self.scan
        some = range(0, len(scan.samples), -(-len(scan.samples) // _MOST_SAMPLED_PARTS))
        images = [np.abs(self._zero_filled(index)) for index in some]
        scale, noise = given.intensity_range or robust_limits(images)[1] or 1.0, given.noise
        noise = NOISES["gaussian" if noise == "auto" else noise]() if isinstance(noise, str) else noise
        assert isinstance(noise, GaussianNoise | HybridNoise)
        sigma, source = noise.sigma, "as given"
        if sigma is None:
            sigma, source = _noise_level(scan, list(some))
        self.notes.append(f"Noise: sigma {sigma:.3g} ({source}).")
        noise = (
            choices.complete_hybrid(noise, sigma, scale)
            if isinstance(noise, HybridNoise)
            else GaussianNoise(sigma, ())
        )
        prior = self.completed(given.chosen_prior(self.grid.ndim), partial(sample_planes, images), sigma)
        # Rounded, so that the same scan in another unit gets the very same thresholds.
        sigma = max(float(f"{sigma / scale:.5g}"), QUIETEST)

        def channel(given: MRISettings, job: MRIJob, model: Model) -> Channel:
            automatic = mri_weight(model.prior, sigma, job.grid.ndim, scan.mask.mean())
            weight = choices.choose_weight(given, scale ** (2 - model.prior.degree), automatic)
            return Channel(scale, noise, sigma, model.prior, weight * model.strength, given.solver)

        model = Model(prior)
        if isinstance(noise, GaussianNoise):
            fullest = some[int(np.argmax([image.sum() for image in images]))]
            sample = partial(self._sample, fullest, partial(channel, for_trials(given)))
            model, words = choose(given, model, MRI, sample)
            self.notes += [f"Search: {words}"] * bool(words)
        return channel(given, self, model)

    def _sample(self, index: int, channel: Callable[[MRIJob, Model], Channel]) -> Sample | None:
        """One slice, since every sample bears on every pixel."""
        job = copy.copy(self)
        vars(job).pop("_centring_phase", None)
        job.scan, kept = middle_slice(self.scan, index, self.grid.shape)
        shape, spacing = job.scan.mask.shape[1:], tuple(self.grid.spacing[n] for n in kept)
        if not _FEWEST_SEARCHED <= math.prod(shape) <= _MOST_SEARCHED:
            return None
        job.grid = replace(self.grid, shape=shape, spacing=spacing)
        groups = np.random.default_rng(0).integers(1, _GROUPS + 1, (1, *shape))
        trials = max(2, _SEARCHED_SAMPLES // job.scan.samples.size)
        return Sample(lambda model: [job._part(0, channel(job, model))], [groups], trials)

    def _operator(self, index: int) -> tuple[Any, Any]:
        return self._acquisition.operator(
            self.scan, index, self.grid.shape, self.settings.real, self.precision
        )

    def _solver(self, channel: Channel, mask: np.ndarray) -> Solver:
        """L0's splitting penalty sets its threshold, and is 1 for a full scan, which is only denoised."""
        solver: Any = channel.solver
        if channel.prior.degree > 0 or self.settings.exact:
            return solver
        sampled = float(mask.mean())
        sparse = min(fitted.L0_PENALTY_MRI * channel.sigma**fitted.L0_PENALTY_SIGMA_POWER, 1.0)
        penalty = solver.penalty or sparse ** (1 - fullness(sampled))
        on_data = (_DATA_PENALTY + _DATA_PENALTY_RISE * fullness(sampled)) * math.sqrt(penalty)
        iterations = _ITERATIONS if sampled > _WIDE_GAPS else _WIDE_GAP_ITERATIONS
        return choices.with_defaults(
            solver, penalty=penalty, data_penalty=on_data, inner_iterations=iterations
        )

    @cached_property
    def _centring_phase(self) -> np.ndarray:
        """What an uncentred spectrum needs to give the image with its centre at `n // 2`."""
        lines = zip(frequencies(self.grid.shape, half=False), self.grid.shape, strict=True)
        return reduce(
            np.multiply, [np.exp(-1j * line * (n // 2)).astype(self.scan.samples.dtype) for line, n in lines]
        )

    def _spectra(self, index: int) -> np.ndarray:
        """A part's samples as the operators see them, in a new array."""
        spectra = self.scan.samples[index].reshape(-1, *self.grid.shape)
        return fft.ifftshift(spectra, range(1, spectra.ndim)) * self._centring_phase

    def _zero_filled(self, index: int) -> np.ndarray:
        views, maps = unitary_image(self._spectra(index)), self.scan.maps
        return views[0] if maps is None else (views * maps[index].reshape(views.shape).conj()).sum(0)

    def part(self, index: int) -> Part:
        return self._part(index, self.channel)

    def _part(self, index: int, channel: Channel) -> Part:
        settings, scale = self.settings, channel.scale
        data = (self._spectra(index) / scale).astype(np.result_type(self.precision, np.complex64))
        operator, weights = self._operator(index)
        term = choices.squared_error(settings.exact, channel, data, weights)
        problem = self.problem(channel, operator, term, operator.adjoint(data))
        problem.bounds = choices.scaled_bounds(settings.bounds, 0.0, scale)
        window = tuple(self._window[axis] for axis in self._whole.spatial)

        def write(image: np.ndarray, out: np.ndarray) -> None:
            out[0] = (image[0] if settings.real else to_complex(image))[window]
            out *= scale
            if settings.bounds is not None:
                np.clip(out, *settings.bounds, out=out)

        def residual(image: np.ndarray) -> np.ndarray:
            misfit = problem.data_term.residual(operator.forward(image)) * self._centring_phase.conj()
            return scale * fft.fftshift(misfit, range(1, misfit.ndim))

        def check(image: np.ndarray) -> Check:
            found = check_kspace(data, term.residual(operator.forward(image)), term.count, problem.sigma)
            return replace(found, residual=math.nan) if settings.exact or problem.sigma <= QUIETEST else found

        solver = self._solver(channel, self.scan.mask[index])
        return Part(
            problem, solver, scale, self.dtype, write, check, problem.sigma**2, views={"residual": residual}
        )

    def canvas(self) -> np.ndarray:
        return np.zeros(self.layout.shape, self.dtype)

    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        scan = self.scan
        if name == "zero-filled":
            images = np.stack([self._zero_filled(n) for n in range(len(scan.samples))])
            return np.ascontiguousarray(scan.arrange(images)[self._window])
        if name == "coil maps":
            assert scan.maps is not None
            return self._with_coils(scan.maps)
        residuals = np.zeros_like(scan.samples)
        for index, piece in pieces.items():
            residuals[index] = piece.reshape(residuals.shape[1:])
        return self._with_coils(residuals)

    def _with_coils(self, parts: np.ndarray) -> np.ndarray:
        """`(parts, coils, *spatial)` in the order of the input's axes."""
        coils = [self.scan.arrange(parts[:, coil]) for coil in range(parts.shape[1])]
        return np.stack(coils, self._axes.index("C")) if "C" in self._axes else coils[0]


def _noise_level(scan: Scan, parts: list[int]) -> tuple[float, str]:
    """The noise scan's level, if the samples roughly agree with it, and where the figure came from."""
    estimated = kspace_sigma(scan.samples[parts], scan.mask[parts])
    if scan.sigma is not None:
        if estimated / _SCAN_BELOW <= scan.sigma <= estimated * _SCAN_ABOVE:
            return scan.sigma, "from the noise scan"
        warnings.warn(
            f"The noise scan has sigma {scan.sigma:.3g}, but the samples show about {estimated:.3g}, so it "
            "seems to be in other units. The samples' level is used, unless you give GaussianNoise(sigma).",
            stacklevel=2,
        )
    return estimated, "estimated from the samples"


def _crop_window(layout: Layout, crop: tuple[int, ...] | None) -> tuple[slice, ...]:
    """The central part of the image that has the spatial shape `crop`."""
    window = [slice(None)] * len(layout.shape)
    sizes = layout.along_spatial(crop, "crop")
    for axis, size in zip(layout.spatial, sizes or (), strict=False):
        if size > layout.shape[axis]:
            raise ValueError(f"crop={crop} is larger than the image, {layout.spatial_shape}.")
        first = layout.shape[axis] // 2 - int(size) // 2
        window[axis] = slice(first, first + int(size))
    return tuple(window)
