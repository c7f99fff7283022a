"""One slab's unknown scene, and how well it explains the data under some PSFs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy  # loads each subpackage on first use

from ...operators.curvature import Curvature
from ...operators.fft.stages import Stages
from ...operators.grid import Grid, fill_gaps

_MARGINS = (16, 24, 24)  # chosen: voxels, which opposite sides share
_HELD_OUT = 0.1  # chosen: of the voxels
# Chosen, in photons: the weights of the root's curvature and of the root itself, and the softness of both.
# Without the second, a blurred scene under a sharp PSF would explain the data as well as the truth does.
_SMOOTH, _SPARSE, _SOFT = 0.08, 0.08, 0.3
# Chosen: a scene is sparse from this information for each unit of its root. Below, that weight fades, since
# it would buy a sparser scene with any aberration that blurs.
_SPARSE_FROM = 0.2
_DAMPING = 0.15  # chosen: as in the solver on the root


class Slopes(NamedTuple):
    root: np.ndarray
    background: np.ndarray
    psfs: list[np.ndarray]


class Scene:
    """The data are `(crops, z, y, x)` in photons, and `read` is their variance in the dark.

    The scene is the square of a root, on a grid with margins. Each crop has a background of its own.
    """

    def __init__(self, counts: np.ndarray, read: float, voxel: Sequence[float]) -> None:
        sides = zip(counts.shape[1:], _MARGINS, strict=True)
        grid = tuple(2 * scipy.fft.next_fast_len(-(-(n + m) // 2), True) for n, m in sides)
        self.shape, self._read = (len(counts), *grid), read
        self._stages = Stages(grid, np.float32)
        self._curvature = Curvature(
            Grid(grid, (1.0,) * 3), tuple((min(voxel) / v) ** 0.5 for v in voxel), _SOFT
        )
        margins = [((m - n) // 2, (m - n + 1) // 2) for n, m in zip(counts.shape, self.shape, strict=True)]
        #: Which of the slab's planes each of the grid's is, or is nearest to.
        self.planes = np.pad(np.arange(counts.shape[1]), margins[1], "edge")

        known = np.isfinite(counts)
        held = known & (np.random.default_rng(0).random(counts.shape) < _HELD_OUT)
        seen = (known & ~held).astype(np.float32)
        counts = fill_gaps(counts, known)
        smooth = _smoothed(counts * seen, 1) / np.maximum(_smoothed(seen, 1), np.finfo(np.float32).tiny)
        self.start = np.sqrt(np.pad(smooth.clip(0), margins, "symmetric") + 1)
        #: About the curvature of the objective in a change of the PSF, and in that of each background.
        self.information = float(
            (seen * (counts - _smoothed(counts, 3)) ** 2 / (smooth.clip(0) + read)).sum()
        )
        #: From 0 for a smooth body to 1 for a scene with dark gaps.
        roots = float((seen * np.sqrt(smooth.clip(0) + 1)).sum())
        self.sparseness = min(self.information / roots / _SPARSE_FROM, 1) ** 2
        self.background_information = seen.sum((1, 2, 3)) / (smooth.clip(0).mean((1, 2, 3)) + read)

        self._frame = tuple(
            slice(first, first + n) for (first, _), n in zip(margins, counts.shape, strict=True)
        )
        self._counts, self._seen, self._held = counts + np.float32(read), seen, held
        #: What the last call of `objective` expected in the held-out voxels.
        self.foreseen = np.empty(0)

    def transfer(self, psf: np.ndarray) -> np.ndarray:
        """Of a PSF that has the grid's shape."""
        return self._spectrum(np.fft.ifftshift(psf)[None])

    def inverse_curvature(self, transfer: np.ndarray) -> np.ndarray:
        stiffness = self._curvature.spectrum() * _SMOOTH / (4 * _SOFT)
        return np.asarray(1 / (4 * np.abs(transfer[0]) ** 2 + _DAMPING + stiffness), np.float32)

    def filtered(self, image: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        return self._image(self._spectrum(image) * multiplier)

    def objective(
        self,
        root: np.ndarray,
        background: np.ndarray,
        transfers: list[np.ndarray],
        shares: np.ndarray,
        by_psf: bool,
    ) -> tuple[float, Slopes]:
        """Each PSF blurs its `shares` of the planes."""
        light, stages = np.square(root), self._stages
        expected, spectra = self._expected(light, background, transfers, shares)
        self.foreseen = expected[self._held]
        value = float((self._seen * _misfit(expected, self._counts)).sum(dtype=float))
        excess = np.zeros_like(root)
        excess[self._frame] = self._seen * (1 - self._counts / expected)
        spectrum = self._spectrum(excess)
        back = [stages.across_planes(spectrum * transfer.conj(), False) for transfer in transfers]
        slope = stages.to_images(
            back[0] if len(back) == 1 else reduce(np.add, map(np.multiply, back, shares))
        )
        size = np.sqrt(light + _SOFT, out=light)
        value += _SPARSE * self.sparseness * float(size.sum(-1).sum(dtype=float))
        slope += np.divide(_SPARSE * self.sparseness / 2, size, out=size)
        slope *= root
        slope *= 2
        value += _SMOOTH * self._curvature.add_derivative(root, slope, _SMOOTH)
        by_psfs = [self._correlation(spectrum, each) for each in spectra if by_psf]
        return value, Slopes(slope, excess[self._frame].sum((1, 2, 3)), by_psfs)

    def held_out_misfits(self, expected: np.ndarray) -> np.ndarray:
        return _misfit(expected, self._counts[self._held])

    def _expected(
        self, light: np.ndarray, background: np.ndarray, transfers: list[np.ndarray], shares: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        planes = self._stages.within_planes(light)
        spectra = [self._stages.across_planes(planes * share) for share in shares]
        total = spectra[0] * transfers[0]
        for spectrum, transfer in zip(spectra[1:], transfers[1:], strict=True):
            total += spectrum * transfer
        expected = self._image(total)[self._frame] + (background + self._read)[:, None, None, None]
        return np.maximum(expected, self._read / 4, out=expected), spectra

    def _spectrum(self, image: np.ndarray) -> np.ndarray:
        return self._stages.across_planes(self._stages.within_planes(image))

    def _image(self, spectrum: np.ndarray) -> np.ndarray:
        return self._stages.to_images(self._stages.across_planes(spectrum, False))

    def _correlation(self, spectrum: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Summed over the crops, and centred. Uses up `other`."""
        product = np.multiply(np.conjugate(other, out=other), spectrum, out=other)
        return np.fft.fftshift(self._image(product.sum(0, keepdims=True))[0])


def _misfit(expected: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Half the deviance of shifted Poisson noise, but for a constant."""
    return np.asarray(expected - counts * (1 + np.log(expected / np.maximum(counts, 1))))


def _smoothed(crops: np.ndarray, width: float) -> np.ndarray:
    return np.asarray(scipy.ndimage.gaussian_filter(crops, width, axes=(1, 2, 3), truncate=2.5))
