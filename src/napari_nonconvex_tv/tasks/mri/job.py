"""MRI reconstruction from Cartesian k-space, with one coil or several."""

from __future__ import annotations

import dataclasses
import warnings
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ...estimate.intensity import robust_limits, sample_planes
from ...estimate.noise.kspace import kspace_sigma
from ...estimate.noise.models import NOISES, GaussianNoise, HybridNoise
from ...operators.base import Operator
from ...operators.fft import frequencies, unitary_image
from ...operators.fourier import CoilFourier, SampledFourier
from ...operators.grid import to_complex
from ...solvers.problem import Problem
from .. import choices, defaults, memory
from ..axes import Layout, resolve_axes
from ..choices import Channel
from ..job import Job, Part
from .scan import Scan, prepare_scan

if TYPE_CHECKING:
    from ..settings import MRISettings


class MRIJob(Job):
    def __init__(
        self,
        settings: MRISettings,
        kspace: ArrayLike,
        mask: ArrayLike | None,
        coil_maps: ArrayLike | None,
        noise_scan: ArrayLike | None,
    ) -> None:
        self.settings = settings
        choices.refuse_refinement(settings)
        self._axes = resolve_axes(np.shape(kspace), settings.axes, kspace=True)
        memory.refuse_if_too_large(dataclasses.replace(settings, axes=self._axes), np.shape(kspace), None)
        options = {name: getattr(settings, name) for name in ("centred", "pad_to_centre", "virtual_coils")}
        self.scan = scan = prepare_scan(
            kspace, mask, axes=self._axes, coil_maps=coil_maps, noise_scan=noise_scan, **options
        )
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
        self.prior = defaults.choose_prior(settings, self.grid.ndim)
        self.channel = self._choose()
        self.notes.append(choices.describe_model(self.prior, [self.channel], settings.exact, False))
        self.resolved = choices.resolved_settings(settings, self.prior, [self.channel], axes=self._axes)

    def _choose(self) -> Channel:
        settings, scan = self.settings, self.scan
        scale, noise, weight = choices.given_for_channel(settings, 0, 1)
        some = range(0, len(scan.samples), -(-len(scan.samples) // 8))
        images = [np.abs(self._zero_filled(index)) for index in some]
        scale = choices.choose_scale(settings, scale, lambda: robust_limits(images)[1] or 1.0)
        noise = NOISES["gaussian" if noise == "auto" else noise]() if isinstance(noise, str) else noise
        assert isinstance(noise, GaussianNoise | HybridNoise)
        sigma, source = noise.sigma, "as given"
        if sigma is None:
            sigma, source = _noise_level(scan, list(some))
        self.notes.append(f"Noise: sigma {sigma:.3g} ({source}).")
        if isinstance(noise, HybridNoise):
            noise = choices.complete_hybrid(settings, noise, sigma, scale)
        else:
            noise = GaussianNoise(sigma, ())
        self.prior = choices.complete_prior(self.prior, partial(sample_planes, images), sigma)
        automatic = partial(
            defaults.mri_weight,
            self.prior,
            max(sigma / scale, defaults.QUIETEST),
            scan.mask.mean(),
            self.grid.ndim,
        )
        return Channel(
            scale, noise, choices.choose_weight(settings, weight, scale, 2 - self.prior.degree, automatic)
        )

    def _uncentred(self, array: np.ndarray) -> np.ndarray:
        """`(coils, *spatial)` with DC in the corner."""
        return fft.ifftshift(array.reshape(-1, *self.grid.shape), range(1, self.grid.ndim + 1))

    @cached_property
    def _centring_phase(self) -> np.ndarray:
        """What an uncentred spectrum needs to give the image with its centre at `n // 2`."""
        lines = zip(frequencies(self.grid.shape, half=False), self.grid.shape, strict=True)
        return reduce(
            np.multiply, [np.exp(-1j * line * (n // 2)).astype(self.scan.samples.dtype) for line, n in lines]
        )

    def _spectra(self, index: int) -> np.ndarray:
        """A part's samples as the operators see them, in a new array."""
        return self._uncentred(self.scan.samples[index]) * self._centring_phase

    def _maps(self, index: int) -> np.ndarray | None:
        return None if self.scan.maps is None else self.scan.maps[index].reshape(-1, *self.grid.shape)

    def _zero_filled(self, index: int) -> np.ndarray:
        views = unitary_image(self._spectra(index))
        maps = self._maps(index)
        return views[0] if maps is None else (views * maps.conj()).sum(0)

    def part(self, index: int) -> Part:
        settings, scale, noise = self.settings, self.channel.scale, self.channel.noise
        real_type = choices.working_type(settings)
        complex_type = np.result_type(real_type, np.complex64)
        data = (self._spectra(index) / scale).astype(complex_type)
        mask, maps = self._uncentred(self.scan.mask[index]), self._maps(index)
        operator: Operator
        if maps is None:
            operator, weights = SampledFourier(mask[0], settings.real), None
        else:
            operator, weights = CoilFourier(maps.astype(complex_type), settings.real), mask.astype(real_type)
        problem = Problem(
            self.grid,
            operator,
            choices.squared_error_term(settings, noise, data, weights, scale),
            self.prior,
            self.channel.weight / scale ** (2 - self.prior.degree),
            start=operator.adjoint(data),
            sigma=max(noise.sigma / scale, defaults.QUIETEST),
            bounds=choices.scaled_bounds(settings.bounds, 0.0, scale),
        )
        window = tuple(self._window[axis] for axis in self._whole.spatial)

        def write(image: np.ndarray, out: np.ndarray) -> None:
            out[0] = (image[0] if settings.real else to_complex(image))[window]
            out *= scale
            if settings.bounds is not None:
                np.clip(out, *settings.bounds, out=out)

        def residual(image: np.ndarray) -> np.ndarray:
            misfit = problem.data_term.residual(operator.forward(image)) * self._centring_phase.conj()
            return scale * fft.fftshift(misfit, range(1, misfit.ndim))

        solver = settings.solver
        if self.prior.degree == 0 and not settings.exact:
            solver = defaults.mri_l0_solver(solver, problem.sigma, float(mask.mean()))
        return Part(problem, solver, scale, self.dtype, write, problem.sigma**2, views={"residual": residual})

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
    """The noise scan's level, unless the samples belie it, and where the figure came from."""
    estimated = kspace_sigma(scan.samples[parts], scan.mask[parts])
    if scan.sigma is not None:
        # On a sharp, nearly clean phantom, detail inflates the estimate some twentyfold.
        if estimated / 100 <= scan.sigma <= estimated * 5:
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
