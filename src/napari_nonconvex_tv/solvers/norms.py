"""Norms of images, and how far an iterate has moved."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..kernels import kernel
from ..kernels.threads import in_parallel


def relative(difference: float, size: float) -> float:
    """The root of a ratio of squared norms; an image that is zero and stays so has not changed."""
    return float(difference > 0) if size == 0 else math.sqrt(difference / size)


def over_rows(function: Callable[..., None], elements: int, images: tuple, *args: object) -> None:
    """`in_parallel` over the rows of `images`, which `function` gets as a tuple of 2D arrays."""
    rows = tuple(image.reshape(-1, image.shape[-1]) for image in images)
    in_parallel(function, len(rows[0]), elements, rows, *args)


def relative_distance(new: np.ndarray, old: np.ndarray) -> float:
    """`|new - old| / |new|`."""
    sums = np.empty((2, new.size // new.shape[-1]))
    over_rows(_row_sums, new.size // 8, (new, old), sums)
    return relative(*sums.sum(1))


def norm(image: np.ndarray) -> float:
    return math.sqrt(np.einsum("ij,ij->i", *[image.reshape(-1, image.shape[-1])] * 2).sum(dtype=np.float64))


@kernel
def _row_sums(first: int, last: int, arrays: tuple, sums: np.ndarray) -> None:
    new, old = arrays
    for i in range(first, last):
        a, b = new[i], old[i]
        moved = size = new.dtype.type(0)
        for x in range(len(a)):
            moved += (a[x] - b[x]) * (a[x] - b[x])
            size += a[x] * a[x]
        sums[0, i], sums[1, i] = moved, size
