"""The PSF of any pupil, with its derivative by the aberrations.

The field is a matrix Fourier transform of the pupil, which samples pupil and image freely.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads each subpackage on first use

from .pupil import MODES, Pupil

#: From the derivative of some number by an array, to that by what the array was made from.
Pullback = Callable[[np.ndarray], np.ndarray]

_SAMPLES = 3.5  # chosen: subpixels in a wavelength over the aperture; an intensity's finest fringe needs 4
_MOST_SUBPIXELS = 15  # chosen: bounds the work for coarse pixels
_STEEPEST = 2.5  # chosen: the tangent of the last ray that is kept from wrapping around
_SPREAD = 6  # chosen: wavelengths over the aperture, for the light that aberrations scatter
_AIRY_RADIUS = 0.61  # derived: in wavelengths over the aperture
FADE = 0.7  # chosen: voxels over which the haze ends; a sharper end would give a fit no slope to follow
# Chosen: how sharply the focus is picked. A PSF is centred on its peak, but that jumps from lobe to lobe as
# spherical aberration grows, which would stall a fit.
_PEAK, _MIDDLE = 16, 2
_AT_ONCE = 2**21  # chosen: subpixels, which bounds the memory


@dataclass(frozen=True)
class Scanning:
    """A laser's wavelength in micrometres, and the pinhole's diameter in Airy units."""

    excitation: float
    pinhole: float


class Imaging:
    """PSFs of one shape, `(z, y, x)`, centred on the best focus. Later planes are focused deeper."""

    def __init__(
        self, pupil: Pupil, scanning: Scanning | None, voxel: Sequence[float], shape: Sequence[int]
    ) -> None:
        self.pupil, self.shape = pupil, tuple(shape)
        lights = [pupil.wavelength] + ([scanning.excitation] if scanning else [])
        resolution = pupil.wavelength / pupil.aperture
        opening = _AIRY_RADIUS * resolution * scanning.pinhole if scanning else 0.0
        density = _SAMPLES * pupil.aperture * sum(1 / light for light in lights)
        sides = [_Subpixels(n, size, density, opening) for n, size in zip(shape[1:], voxel[1:], strict=True)]
        self._binning = [side.binning for side in sides]
        self._planes = (shape[0] // 2 - np.arange(shape[0])) * voxel[0]

        # The field repeats, with a period that must keep the next cone out of the window.
        half = max(float(np.abs(side.places).max()) for side in sides)
        slope = min(math.tan(math.asin(pupil.aperture / pupil.immersion_index)), _STEEPEST)
        period = half + max(half, slope * np.abs(self._planes).max()) + _SPREAD * resolution
        step = min(lights) / period
        rays = np.arange(-(count := math.ceil(pupil.aperture / step)), count + 1) * step
        y, x = np.meshgrid(rays, rays, indexing="ij")
        self._open = ((pupil.aperture - np.hypot(y, x)) / step + 0.5).clip(0, 1).astype(np.float32)
        defocus = pupil.defocus(np.minimum(np.hypot(y, x), pupil.aperture))
        self._modes = np.concatenate([pupil.modes(y, x), defocus[None]])
        self._beams = [
            _Beam(pupil.wavelength / light, self._planes, defocus, rays / light, sides) for light in lights
        ]
        self._pinhole = _disk_spectrum(sides, opening) if opening else None
        self._subpixels = math.prod(len(side.places) for side in sides)

    def psf(self, modes: Sequence[float]) -> np.ndarray:
        """Of sum 1, for `Aberrations.modes`."""
        phase, count = self._phase(modes, _PEAK)[0], max(_AT_ONCE // self._subpixels, 1)
        slabs = (slice(first, first + count) for first in range(0, self.shape[0], count))
        psf = np.concatenate([self._image(phase, slab)[0] for slab in slabs]).clip(0)
        return psf / psf.sum(dtype=float).astype(psf.dtype)

    def with_pullback(self, modes: Sequence[float]) -> tuple[np.ndarray, Pullback]:
        """As `psf`, but centred on the middle of its bright part."""
        phase, refocus = self._phase(modes, _MIDDLE)
        light, to_phase = self._image(phase, slice(None))
        total = light.sum()
        psf = light / total

        def pullback(slope: np.ndarray) -> np.ndarray:
            by_phase = to_phase((slope - np.vdot(slope, psf)) / total)
            by_modes = np.tensordot(self._modes, by_phase, 2)
            by_modes[: len(refocus)] += by_modes[MODES] * refocus
            return by_modes[:MODES]

        return psf, pullback

    def _phase(self, modes: Sequence[float], sharpness: float) -> tuple[np.ndarray, np.ndarray]:
        focus, derivatives = self.pupil.best_focus(np.array(modes[:2]), sharpness)
        return np.tensordot([*modes, focus], self._modes, 1), derivatives

    def _image(self, phase: np.ndarray, planes: slice) -> tuple[np.ndarray, Pullback]:
        rows, columns = self._binning
        (emitted, from_emitted), *laser = (beam.intensity(self._open, phase, planes) for beam in self._beams)
        if not laser:
            return rows @ emitted @ columns.T, lambda slope: from_emitted(rows.T @ slope @ columns)
        (excited, from_excited), detected = laser[0], self._through_pinhole(emitted)

        def pullback(slope: np.ndarray) -> np.ndarray:
            fine = rows.T @ slope @ columns
            return from_excited(fine * detected) + from_emitted(self._through_pinhole(fine * excited))

        return rows @ (excited * detected) @ columns.T, pullback

    def _through_pinhole(self, light: np.ndarray) -> np.ndarray:
        if self._pinhole is None:
            return light
        return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(light) * self._pinhole, light.shape[1:]))


class _Subpixels:
    """The subpixels along one axis, with a margin for the pinhole, and the matrix that bins them."""

    def __init__(self, pixels: int, size: float, density: float, margin: float) -> None:
        count = min(math.ceil(density * size), _MOST_SUBPIXELS)
        self.step = size / count
        extra = 1 + math.ceil(margin / self.step)
        numbers = np.arange(-extra, pixels * count + extra)
        self.places = (numbers + 0.5) * self.step - (pixels // 2 + 0.5) * size
        inside = (numbers // count == np.arange(pixels)[:, None]).astype(np.float32)
        # A subpixel's mean is its middle's value plus a 24th of the second difference there.
        self.binning = (22 * inside + np.roll(inside, 1, 1) + np.roll(inside, -1, 1)) / 24


class _Beam:
    """Light of one wavelength. `ratio` turns the emission's waves into its own."""

    def __init__(
        self,
        ratio: float,
        planes: np.ndarray,
        defocus: np.ndarray,
        cycles: np.ndarray,
        sides: list[_Subpixels],
    ) -> None:
        self._ratio, self._defocus = ratio, _phasor(ratio * np.multiply.outer(planes, defocus))
        self._rows, self._columns = (_phasor(-np.outer(s.places, cycles)) / len(cycles) for s in sides)

    def intensity(self, opening: np.ndarray, phase: np.ndarray, planes: slice) -> tuple[np.ndarray, Pullback]:
        pupils = self._defocus[planes] * (opening * _phasor(self._ratio * phase))
        fields = _between(self._rows, pupils, self._columns.T)

        def pullback(slope: np.ndarray) -> np.ndarray:
            back = _between(self._rows.T, slope * fields.conj(), self._columns)
            return np.asarray(-4 * np.pi * self._ratio * (back * pupils).sum(0).imag)

        return fields.real**2 + fields.imag**2, pullback


def _between(left: np.ndarray, planes: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left @ (planes.reshape(-1, planes.shape[-1]) @ right).reshape(*planes.shape[:2], -1)


def _phasor(waves: np.ndarray) -> np.ndarray:
    angles = (2 * np.pi * (waves - np.rint(waves))).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def _disk_spectrum(sides: list[_Subpixels], radius: float) -> np.ndarray:
    y, x = (
        np.fft.fftfreq(len(sides[0].places), sides[0].step),
        np.fft.rfftfreq(len(sides[1].places), sides[1].step),
    )
    angles = np.maximum(2 * np.pi * radius * np.hypot.outer(y, x), np.finfo(np.float32).eps)
    return np.asarray(2 * scipy.special.j1(angles) / angles, np.float32)


def fading(count: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """A window that falls to a half `reach` voxels from its centre, and its derivative by `reach`."""
    window = scipy.special.expit((reach - np.abs(np.arange(count) - count // 2)) / FADE).astype(np.float32)
    return window, window * (1 - window) / FADE
