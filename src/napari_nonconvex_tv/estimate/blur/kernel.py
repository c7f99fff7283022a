"""A free kernel: odd along both axes, centred, nonnegative and of sum 1."""

from __future__ import annotations

import math

import numpy as np
import scipy  # loads each subpackage on first use

# All are chosen, on generated shakes of photographs.
_RIDGE = 0.05  # of the edges' energy
_STEPS = 40
_FAINT, _LEAST_ISLAND = 0.03, 0.02  # of the peak; of the light
_TRACE, _ROOM = 0.05, 3  # the array ends so many pixels beyond all that has this share of the peak
_TOUCHING = np.ones((3, 3))


def transfer(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Its half spectrum on a grid of this shape."""
    placed = np.zeros(shape, np.float32)
    placed[: kernel.shape[0], : kernel.shape[1]] = kernel
    return np.asarray(scipy.fft.rfft2(np.roll(placed, [-(n // 2) for n in kernel.shape], (0, 1))))


def refitted(kernel: np.ndarray, autocorrelation: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The nonnegative least-squares kernel, by accelerated projected descent (Beck and Teboulle 2009).

    `autocorrelation` is that of the scene's edges. `pull` is their correlation with what `kernel` leaves of
    the image's edges.
    """
    shape = tuple(scipy.fft.next_fast_len(n, True) for n in autocorrelation.shape)
    normal, ridge = transfer(autocorrelation, shape).real, _RIDGE * autocorrelation.max()

    def through_normal(taps: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(taps, shape) * normal, shape))[
            : kernel.shape[0], : kernel.shape[1]
        ]

    target, length = pull + through_normal(kernel), 1 / (normal.max() + ridge)
    taps = ahead = kernel
    for step in range(_STEPS):
        moved = (ahead - length * (through_normal(ahead) + ridge * ahead - target)).clip(0)
        taps, ahead = moved, moved + step / (step + 3) * (moved - taps)
    return taps / taps.sum() if taps.any() else kernel


def without_specks(kernel: np.ndarray) -> np.ndarray:
    """A camera moves along one path, so small islands are noise."""
    labels = scipy.ndimage.label(kernel > _FAINT * kernel.max(), _TOUCHING)[0]
    light = np.bincount(labels.ravel(), kernel.ravel())[1:]
    shares = light / light.sum()
    kept = np.append(False, shares >= min(_LEAST_ISLAND, shares.max()))[labels]
    kernel = kernel * scipy.ndimage.binary_dilation(kept)
    return np.asarray(kernel / kernel.sum())


def centred(kernel: np.ndarray, most_radius: int) -> np.ndarray:
    """On the pixel nearest to its centre of mass, with room to grow on every side."""
    centre = np.round(scipy.ndimage.center_of_mass(kernel)).astype(int)
    traces = np.nonzero(kernel > _TRACE * kernel.max())
    radii = [min(abs(at - c).max() + _ROOM, most_radius) for at, c in zip(traces, centre, strict=True)]
    window = (slice(c + most_radius - r, c + most_radius + r + 1) for c, r in zip(centre, radii, strict=True))
    moved = np.pad(kernel, most_radius)[tuple(window)]
    return np.asarray(moved / moved.sum()) if moved.any() else kernel


def rescaled(kernel: np.ndarray, factor: float, most_radius: int) -> np.ndarray:
    """For pixels that are `factor` times finer, or coarser."""
    radii = [min(math.ceil(n // 2 * factor) + 1, most_radius) for n in kernel.shape]
    lines = (np.arange(-r, r + 1) / factor + n // 2 for r, n in zip(radii, kernel.shape, strict=True))
    grid = np.meshgrid(*lines, indexing="ij")
    kernel = scipy.ndimage.map_coordinates(kernel, grid, mode="grid-constant").clip(0)
    return np.asarray(kernel / kernel.sum())
