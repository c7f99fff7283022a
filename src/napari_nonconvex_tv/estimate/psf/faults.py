"""Recognise what is commonly wrong with a PSF: its origin, a background, a bead off centre."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

_DARK_CENTRE = 0.25  # chosen: of the squared peak; a brighter centre rules out an origin in the corner
_FAINT = 0.01  # chosen: of the squared peak; fainter pixels are left out of the spread
# Chosen: the factor by which unwrapping must shrink the spread. A kernel whose corner is no brighter than
# its centre, such as camera shake, needs the stronger evidence.
_SHRINKAGE, _STRONG_SHRINKAGE = 0.5, 0.1

_FEWEST_PIXELS = 7  # chosen: a narrower PSF has no rim to judge by
_INNER, _RIM = 0.5, 0.85  # chosen: where the two compared rings begin, as `lateral_reach` counts
_FLAT_OF_RIM, _FLAT_OF_PEAK = 0.4, 0.05  # chosen: on a background the rings differ by less than both shares
_DARK_PIXELS, _DARK_PIXEL_LEVEL = (
    0.05,
    0.3,
)  # chosen: this quantile of the plane exceeds this share of the rim
_DARK_PLANES, _DARK_PLANE_LEVEL = 0.1, 0.75  # chosen: likewise for the rims of all planes
_LEAST_BACKGROUND = 0.15  # chosen: of the PSF's sum; less is not reported

_CENTRED = 0.85  # chosen: of the peak; a centre this bright counts as the peak
_CORE = 0.1  # chosen: of the peak; only light above it is tested for symmetry
_BEAD_SYMMETRY = 0.9  # chosen: a bead turned half round overlaps itself (1 if exactly); camera shake does not


def peak_of(array: np.ndarray) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(array.argmax(), array.shape))


def origin_in_corner(psf: np.ndarray) -> bool:
    """Whether the PSF is stored as an FFT wants it, wrapped round the array's corners."""
    origin, centre = (0,) * psf.ndim, tuple(n // 2 for n in psf.shape)
    bright = ((psf - psf.min()) / psf.max()) ** 2
    if bright[centre] >= _DARK_CENTRE * bright.max():
        return False
    bright[bright < _FAINT * bright.max()] = 0
    if np.count_nonzero(bright) == 1:
        return bool(bright[origin] > 0)
    spread, unwrapped = _spread(bright), _spread(fft.fftshift(bright))
    return unwrapped < spread * (_SHRINKAGE if psf[origin] > psf[centre] else _STRONG_SHRINKAGE)


def background_of(psf: np.ndarray) -> float:
    """The level of a flat background that holds a good part of the PSF's sum, or 0.

    In the focal plane real tails keep falling towards the border, and a camera offset does not.
    """
    if min(psf.shape[-2:]) < _FEWEST_PIXELS:
        return 0.0
    plane = psf[peak_of(psf)[:-2]]
    reach = lateral_reach(plane.shape)
    rim, within = np.median(plane[reach > _RIM]), np.median(plane[(reach > _INNER) & (reach <= _RIM)])
    rims = np.median(psf[..., reach > _RIM], axis=-1)
    level = min(rim, np.median(rims))
    flat = abs(within - rim) < min(_FLAT_OF_RIM * rim, _FLAT_OF_PEAK * (psf.max() - rim))
    no_dark_rings = np.quantile(plane, _DARK_PIXELS) > _DARK_PIXEL_LEVEL * rim
    in_every_plane = np.quantile(rims, _DARK_PLANES) > _DARK_PLANE_LEVEL * rim
    matters = level > _LEAST_BACKGROUND * psf.mean()
    return float(level) if flat and no_dark_rings and in_every_plane and matters else 0.0


def lateral_reach(shape: tuple[int, ...]) -> np.ndarray:
    """For each pixel of a plane, how far it is from the middle: 0 there, 1 on the border."""
    rows, columns = (np.abs(np.linspace(-1, 1, n)) for n in shape[-2:])
    return np.maximum.outer(rows, columns)


def bead_offset(psf: np.ndarray, background: float) -> tuple[int, ...] | None:
    """How far a bead's peak lies from the centre; None if it is centred or the PSF is no bead."""
    centre = tuple(n // 2 for n in psf.shape)
    height = psf.max() - background
    if psf[centre] - background >= _CENTRED * height:
        return None
    if not background and np.abs(np.subtract(ndimage.center_of_mass(psf.clip(0)), centre)).max() < 1:
        return None  # a shake's kernel is centred by its light, and may be brightest at one end
    core = (psf - background - _CORE * height).clip(0)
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
