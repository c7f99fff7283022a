"""The intensity range of an image, in a way that a few wild pixels cannot set."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MEDIAN_SIZE = 0.6745  # derived: the median size of unit normal values
_SAMPLES = 20_000
_TAIL = 0.001
_LEVEL_PIXELS, _SQUARE, _DARKEST = 2**18, 5, 0.005  # chosen


def thinned(array: np.ndarray, count: int = _SAMPLES) -> np.ndarray:
    """About `count` of the values, spread over the whole array."""
    stride = max(1, array.size // count)
    while math.gcd(stride, array.shape[-1]) > 1:  # else they would all lie in a few columns
        stride += 1
    return np.asarray(array.reshape(-1)[::stride] if array.flags.c_contiguous else array.flat[::stride])


def robust_limits(arrays: Sequence[np.ndarray]) -> tuple[float, float]:
    """The lowest and highest finite value or magnitude, leaving out a thousandth at each end."""
    values = np.concatenate([thinned(array, max(_SAMPLES // len(arrays), 100)) for array in arrays])
    values = np.abs(values) if np.iscomplexobj(values) else values
    values = np.sort(values[np.isfinite(values)].astype(float))
    if not len(values):
        return 0.0, 0.0
    skipped = math.ceil(_TAIL * len(values)) if len(values) > 8 else 0
    low, high = values[skipped], values[-1 - skipped]
    return (float(low), float(high)) if high > low else (float(values[0]), float(values[-1]))


def intensity_range(arrays: Sequence[np.ndarray]) -> float:
    """The width of `robust_limits`; for a constant image, which has none, its size."""
    low, high = robust_limits(arrays)
    if high == low:  # the sample may have missed a few bright pixels
        return (
            max(float(np.abs(array[np.isfinite(array)] - low).max(initial=0)) for array in arrays)
            or abs(high)
            or 1.0
        )
    return high - low


def dark_and_middle(arrays: Sequence[np.ndarray]) -> tuple[float, float]:
    """The lowest and the median level of small squares, whose means hold little noise."""
    planes = sample_planes(arrays, _LEVEL_PIXELS)
    side = min(_SQUARE, *planes[0].shape)
    means = np.array([sliding_window_view(p, (side, side))[::side, ::side].mean((2, 3)) for p in planes])
    means = means[np.isfinite(means)]
    dark, middle = np.quantile(means, (_DARKEST, 0.5)) if len(means) else robust_limits(arrays)[:1] * 2
    return float(dark), float(middle)


def grey_step(values: np.ndarray) -> float:
    """The smallest distance between two values: one grey level of integer data. 0 if all are equal."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    if not len(gaps):
        return 0.0
    # Levels that were rounded in other units differ a little, so their span gives the step more exactly.
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    return float(gaps.sum() / np.rint(gaps / step).sum())


def sample_planes(arrays: Sequence[np.ndarray], pixels: int = 2**20) -> list[np.ndarray]:
    """Real 2D pieces in double precision, about `pixels` in all, from evenly spread places."""
    height, width = arrays[0].shape[-2:]
    side = math.isqrt(pixels) // 2
    rows, columns = (
        (1, 1) if height * width <= pixels else (math.ceil(height / side), math.ceil(width / side))
    )
    places = (len(arrays), *arrays[0].shape[:-2], rows, columns)
    count = min(math.prod(places), max(1, pixels * rows * columns // (height * width)))
    pieces = []
    for flat in np.unique(((np.arange(count) + 0.5) * math.prod(places) / count).astype(int)):
        array, *plane, row, column = map(int, np.unravel_index(flat, places))
        top, left = row * height // rows, column * width // columns
        piece = arrays[array][tuple(plane)][top : top + height // rows, left : left + width // columns]
        pieces += [piece.real, piece.imag] if np.iscomplexobj(piece) else [piece]
    return [piece.astype(float) for piece in pieces]
