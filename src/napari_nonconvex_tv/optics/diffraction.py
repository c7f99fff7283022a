"""PSFs of fluorescence microscopes, from scalar diffraction theory.

The field is the sum of the plane waves that a uniformly lit pupil lets through, with the exact
(not paraxial) phase of defocus, and Gibson and Lanni's path difference for a point `depth` inside a
sample whose refractive index is not the immersion's. Polarisation is left out.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads each subpackage on first use

from ..parameters import not_negative, positive, sizes
from .shapes import disk_psf

_MOST_SAMPLES = 60_000_000  # chosen: about half a gigabyte of float64
_MOST_SUBPIXELS = 15  # chosen: bounds the work for coarse pixels
# Chosen: samples in an Airy radius for pixels, for the pinhole and for a radial profile
_PIXEL_SAMPLES, _PINHOLE_SAMPLES, _PROFILE_SAMPLES = 8, 16, 64


def widefield_psf(
    spacing: Sequence[float],
    *,
    na: float,
    wavelength: float,
    immersion_index: float = 1.515,
    sample_index: float | None = None,
    depth: float = 0.0,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """The PSF of a widefield microscope, integrated over each pixel and of sum 1.

    Parameters
    ----------
    spacing : sequence of float
        The voxel size in micrometres: (y, x) for the focal plane, (z, y, x) for a stack.
    na : float
        The objective's numerical aperture.
    wavelength : float
        Of the emitted light, in micrometres.
    immersion_index : float
        1 for air, 1.33 for water, 1.515 for oil.
    sample_index : float, optional
        The mounting medium's refractive index; by default the immersion's.
    depth : float
        How far the point lies beyond the coverslip, in micrometres. With unequal indices it causes
        spherical aberration. The stack is centred on the best focus.
    shape : sequence of int, optional
        By default three axial and three lateral resolutions each way, widened for the cone of defocus.
    """
    lens = _Lens(na, immersion_index, immersion_index if sample_index is None else sample_index, depth)
    grid = _Voxels.around(lens, _checked_wavelength("wavelength", wavelength), spacing, shape, cone=True)
    planes = grid.planes() + lens.best_focus(wavelength)
    return grid.binned(lens.intensity(wavelength, planes, grid.radii()))


def confocal_psf(
    spacing: Sequence[float],
    *,
    na: float,
    wavelength: float,
    excitation: float | None = None,
    pinhole: float = 1.0,
    immersion_index: float = 1.515,
    sample_index: float | None = None,
    depth: float = 0.0,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """The PSF of a point-scanning confocal microscope, of sum 1.

    It is the excitation PSF times the share of the emitted light that passes the pinhole.

    Parameters
    ----------
    spacing, na, wavelength, immersion_index, sample_index, depth, shape
        As in `widefield_psf`.
    excitation : float, optional
        The laser's wavelength in micrometres; by default `wavelength`.
    pinhole : float
        Its diameter in Airy units of the emitted light, ``1.22 * wavelength / na``.
    """
    not_negative("pinhole", pinhole)
    lens = _Lens(na, immersion_index, immersion_index if sample_index is None else sample_index, depth)
    grid = _Voxels.around(lens, _checked_wavelength("wavelength", wavelength), spacing, shape, cone=False)
    excitation = _checked_wavelength("excitation", wavelength if excitation is None else excitation)
    planes = grid.planes() + lens.best_focus(excitation)

    # Detection is radially symmetric, so one profile a plane, on square pixels, serves the whole grid.
    radii, step = grid.radii(), lens.airy_radius(wavelength) / _PINHOLE_SAMPLES
    opening = disk_psf(max(_PINHOLE_SAMPLES * pinhole, 0.5))
    margin, reach = len(opening) // 2, math.ceil(radii.max() / step) + 1
    y, x = np.ogrid[-margin : margin + 1, -margin : reach + margin + 1]
    emitted = lens.intensity(wavelength, planes, np.hypot(y, x) * step)
    profiles = scipy.signal.fftconvolve(emitted, opening[None], "valid")[:, 0].clip(0)
    detected = np.stack([np.interp(radii / step, np.arange(reach + 1), profile) for profile in profiles])
    return grid.binned(lens.intensity(excitation, planes, radii) * detected)


@dataclass(frozen=True)
class _Lens:
    na: float
    immersion_index: float
    sample_index: float
    depth: float

    def __post_init__(self) -> None:
        for name in ("na", "immersion_index", "sample_index"):
            positive(name, getattr(self, name))
        not_negative("depth", self.depth)
        if self.na >= self.immersion_index:
            raise ValueError(
                f"A numerical aperture of {self.na} needs an immersion of higher refractive index than "
                f"{self.immersion_index}: air is 1, water 1.33, oil 1.515."
            )

    def airy_radius(self, wavelength: float) -> float:
        return 0.61 * wavelength / self.na

    def axial_radius(self, wavelength: float) -> float:
        """From the focus to the first minimum on the axis."""
        return wavelength / (self.immersion_index - math.sqrt(self.immersion_index**2 - self.na**2))

    def best_focus(self, wavelength: float) -> float:
        """The defocus at which the axis is brightest."""
        if self.depth == 0 or self.sample_index == self.immersion_index:
            return 0.0
        step = self.axial_radius(wavelength) / 40
        paraxial = self.depth * (1 - self.immersion_index / self.sample_index)
        reach = 2 * abs(paraxial) + 80 * step
        planes = paraxial + np.linspace(-reach, reach, min(round(2 * reach / step), 4000))
        return float(planes[self.intensity(wavelength, planes, np.zeros(1)).argmax()])

    def intensity(self, wavelength: float, planes: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The intensity at each defocus in `planes` and each distance from the axis in `radii`."""
        if len(planes) * radii.size > _MOST_SAMPLES:
            raise ValueError("This PSF is too large to compute. Give a smaller shape or pinhole.")
        wavenumber = 2 * np.pi / wavelength
        aberrated = self.depth if self.sample_index != self.immersion_index else 0
        phase_range = wavenumber * self.na * (radii.max() + np.abs(planes).max() + aberrated)
        nodes, weights = scipy.special.roots_legendre(min(64 + math.ceil(phase_range), 4000))
        aperture = self.na * (nodes + 1) / 2
        in_immersion = np.sqrt(self.immersion_index**2 - aperture**2)
        # Imaginary beyond the critical angle, where the wave fades with depth
        in_sample = np.sqrt(self.sample_index**2 - aperture**2 + 0j)
        path = planes[:, None] * in_immersion + self.depth * (in_sample - in_immersion)
        pupil = np.exp(1j * wavenumber * path) * aperture * weights

        step = self.airy_radius(wavelength) / _PROFILE_SAMPLES
        samples = np.arange(math.ceil(radii.max() / step) + 1) * step
        profiles = np.abs(pupil @ scipy.special.j0(wavenumber * np.outer(aperture, samples))) ** 2
        return np.stack([np.interp(radii, samples, profile) for profile in profiles])


@dataclass(frozen=True)
class _Voxels:
    """Voxels, each split laterally into subpixels fine enough for the finest fringes."""

    spacing: tuple[float, ...]
    shape: tuple[int, ...]
    subpixels: int

    @classmethod
    def around(
        cls, lens: _Lens, wavelength: float, spacing: Sequence[float], shape: Sequence[int] | None, cone: bool
    ) -> _Voxels:
        if np.size(spacing) not in (2, 3):
            raise ValueError(
                f"spacing is {spacing}; give the voxel size in micrometres as (y, x) or (z, y, x)."
            )
        voxel = positive("spacing", spacing, len(spacing))
        airy, axial = lens.airy_radius(wavelength), 3 * lens.axial_radius(wavelength)
        if shape is None:
            slope = min(math.tan(math.asin(lens.na / lens.immersion_index)), 1)
            lateral = 3 * airy + (slope * axial if cone and len(voxel) == 3 else 0)
            reaches = (axial, lateral, lateral)[-len(voxel) :]
            shape = [2 * math.ceil(reach / size) + 1 for reach, size in zip(reaches, voxel, strict=True)]
        subpixels = math.ceil(_PIXEL_SAMPLES * max(voxel[-2:]) / airy) | 1
        if subpixels > 4 * _MOST_SUBPIXELS:
            warnings.warn(
                f"Pixels of {max(voxel[-2:]):g} micrometres are far larger than the Airy radius, {airy:.3g}, "
                "so this PSF hardly blurs. Is the spacing in micrometres?",
                stacklevel=3,
            )
        grid = cls(voxel, sizes("shape", shape, len(voxel)), min(subpixels, _MOST_SUBPIXELS))
        too_wide = max(np.multiply(grid.shape, voxel)[-2:]) > 1000 * airy
        if too_wide or math.prod(grid.shape) * grid.subpixels**2 > _MOST_SAMPLES:
            raise ValueError(
                f"A PSF of shape {grid.shape} with voxels of {voxel} is too large to compute. Check that "
                "the spacing is in micrometres, or give a smaller shape."
            )
        return grid

    def planes(self) -> np.ndarray:
        count = self.shape[0] if len(self.shape) == 3 else 1
        return (np.arange(count) - count // 2) * self.spacing[0]

    def radii(self) -> np.ndarray:
        y, x = (
            ((np.arange(n * self.subpixels) + 0.5) / self.subpixels - 0.5 - n // 2) * size
            for n, size in zip(self.shape[-2:], self.spacing[-2:], strict=True)
        )
        return np.hypot.outer(y, x)

    def binned(self, intensity: np.ndarray) -> np.ndarray:
        rows, columns = self.shape[-2:]
        psf = intensity.reshape(-1, rows, self.subpixels, columns, self.subpixels).sum(axis=(2, 4))
        return psf.reshape(self.shape) / psf.sum()


def _checked_wavelength(name: str, wavelength: float) -> float:
    if not 0.1 <= wavelength <= 20:
        raise ValueError(f"{name} is {wavelength}; give it in micrometres, such as 0.52 for 520 nm.")
    return wavelength
