"""Recognise what is commonly wrong with a PSF: its origin, a background, a bead off centre."""

from __future__ import annotations

import numpy as np
from scipy import fft

# A bead looks the same when turned half round (1 if exactly so); camera shake does not.
_BEAD_SYMMETRY = 0.9


def centre_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(n // 2 for n in shape)


def peak_of(array: np.ndarray) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(array.argmax(), array.shape))


def origin_in_corner(psf: np.ndarray) -> bool:
    """Whether the PSF is stored as an FFT wants it, wrapped round the array's corners."""
    origin, centre = (0,) * psf.ndim, centre_of(psf.shape)
    bright = ((psf - psf.min()) / psf.max()) ** 2
    if bright[centre] >= 0.25 * bright.max():
        return False
    bright[bright < 0.01 * bright.max()] = 0
    if np.count_nonzero(bright) == 1:
        return bool(bright[origin] > 0)
    spread, unwrapped = _spread(bright), _spread(fft.fftshift(bright))
    # A kernel whose own centre is dark, such as camera shake, needs stronger evidence.
    return unwrapped < spread * (0.5 if psf[origin] > psf[centre] else 0.1)


def background_of(psf: np.ndarray) -> float:
    """The level of a flat background that holds a good part of the PSF's sum, or 0.

    In the focal plane real tails keep falling towards the border, and a camera offset does not.
    """
    if min(psf.shape[-2:]) < 7:
        return 0.0
    plane = psf[peak_of(psf)[:-2]]
    reach = lateral_reach(plane.shape)
    rim, within = np.median(plane[reach > 0.85]), np.median(plane[(reach > 0.5) & (reach <= 0.85)])
    rims = np.median(psf[..., reach > 0.85], axis=-1)
    level = min(rim, np.median(rims))
    flat = abs(within - rim) < min(0.4 * rim, 0.05 * (psf.max() - rim))
    no_dark_rings = np.quantile(plane, 0.05) > 0.3 * rim
    in_every_plane = np.quantile(rims, 0.1) > 0.75 * rim
    return float(level) if flat and no_dark_rings and in_every_plane and level > 0.15 * psf.mean() else 0.0


def lateral_reach(shape: tuple[int, ...]) -> np.ndarray:
    """For each pixel of a plane, how far it is from the middle: 0 there, 1 on the border."""
    rows, columns = (np.abs(np.linspace(-1, 1, n)) for n in shape[-2:])
    return np.maximum.outer(rows, columns)


def bead_offset(psf: np.ndarray, background: float) -> tuple[int, ...] | None:
    """How far a bead's peak lies from the centre; None if it is centred or the PSF is no bead."""
    centre = centre_of(psf.shape)
    height = psf.max() - background
    if psf[centre] - background >= 0.85 * height:
        return None
    core = (psf - background - 0.1 * height).clip(0)
    box = tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(core))
    core = core[box]
    # An array's convolution with itself peaks at twice its centre of symmetry.
    padded = [fft.next_fast_len(2 * n - 1, real=True) for n in core.shape]
    overlap = fft.irfftn(fft.rfftn(core, padded) ** 2, padded)
    middle = np.array(peak_of(overlap)) / 2 + [side.start for side in box]
    if overlap.max() < _BEAD_SYMMETRY * (core**2).sum() or np.abs(middle - centre).max() < 1:
        return None
    return tuple(p - c for p, c in zip(peak_of(psf), centre, strict=True))


def _spread(weights: np.ndarray) -> float:
    """The weights' variance about their own centroid, summed over the axes."""
    indices = np.nonzero(weights)
    shares = weights[indices] / weights.sum()
    return float(sum(shares @ (index - shares @ index) ** 2 for index in indices))
