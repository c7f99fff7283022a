"""Planes through an image that may be on disk: where to cut them, and how large they are."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy  # loads each subpackage on first use

from ..tiles.sampling import read_region

#: The letters of each section's rows and columns.
SECTIONS = {"XY": "YX", "XZ": "ZX", "YZ": "ZY"}
_THUMBNAIL, _PLANES = 256, 12  # chosen: the side, and the number, of the planes that are searched for detail
_DETAIL_REACH = 0.15  # chosen: the share of the field over which detail is summed
_SHOWN = (0.1, 99.98)  # chosen: the percentiles that are black and white


def sections_of(axes: str, shape: Sequence[int]) -> list[str]:
    return list(SECTIONS) if "Z" in axes and shape[axes.index("Z")] > 1 else ["XY"]


def around(centre: int, length: int, most: int) -> slice:
    """At most so many of `length` indices, as near to centred as they can be."""
    start = min(max(centre - most // 2, 0), max(length - most, 0))
    return slice(start, min(start + most, length))


def window(
    axes: str, shape: Sequence[int], point: Sequence[int], reach: Mapping[str, int]
) -> tuple[slice, ...]:
    """Around `point`: so many indices along the axes in `reach`, all colours, and one along the others."""
    lengths = {"S": 3, **reach}
    sides = zip(axes, shape, point, strict=True)
    return tuple(around(0 if a == "S" else at, n, lengths.get(a, 1)) for a, n, at in sides)


def read_block(data: Any, axes: str, region: Sequence[slice], order: str) -> np.ndarray:
    """The region as real numbers, with the axes in `order` and any colours last. The others have length 1."""
    block = read_region(data, tuple(region))
    kept = [axes.index(letter) for letter in order + "S" if letter in axes]
    block = np.moveaxis(block, kept, range(len(kept))).reshape([block.shape[axis] for axis in kept])
    return np.asarray(np.abs(block) if np.iscomplexobj(block) else block, np.float32)


def grey(block: np.ndarray, axes: str) -> np.ndarray:
    """With the mean of the colours, and the median where a value is missing."""
    values = block.mean(-1) if "S" in axes else block
    known = np.isfinite(values)
    return np.where(known, values, np.median(values[known]) if known.any() else 0)


def telling_point(data: Any, axes: str, start: Sequence[int]) -> tuple[int, ...]:
    """`start`, moved along Z, Y and X to a bright place among much detail."""
    shape, point, best = data.shape, list(start), (-1.0, tuple(start))
    rows, columns, depth = axes.index("Y"), axes.index("X"), axes.find("Z")
    step = math.ceil(max(shape[rows], shape[columns]) / _THUMBNAIL)
    planes = np.linspace(0, shape[depth], _PLANES + 2)[1:-1] if depth >= 0 else [0]
    for plane in dict.fromkeys(map(int, planes)):
        if depth >= 0:
            point[depth] = plane
        region = list(window(axes, shape, point, {}))
        region[rows] = region[columns] = slice(None, None, step)
        small = grey(read_block(data, axes, region, "YX"), axes)
        small = scipy.ndimage.gaussian_filter(small - small.min(), 1)
        reach = _DETAIL_REACH * max(small.shape)
        slopes = scipy.ndimage.gaussian_gradient_magnitude(small.astype(float), 1)
        detail = scipy.ndimage.gaussian_filter(slopes**2, reach, mode="constant")
        if detail.max() > best[0]:
            place = np.unravel_index((detail * small).argmax(), small.shape)
            point[rows], point[columns] = (int(step * index) for index in place)
            best = float(detail.max()), tuple(point)
    return best[1]


def display_range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    low, high = map(float, np.percentile(finite, _SHOWN))
    # A few bright points on darkness lie beyond the upper percentile.
    return low, high if high > low else float(finite.max()) if finite.max() > low else low + 1


def round_length(width: float) -> float:
    """The length of a scale bar for a picture this wide: 1, 2 or 5 times a power of ten."""
    most = width / 4
    power = 10.0 ** math.floor(math.log10(most))
    return power * max(step for step in (1, 2, 5) if step * power <= most * (1 + 1e-9))
