"""Forward differences `D`, divided by the spacing, and zero across a border that does not wrap."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..kernels import kernel
from ..kernels.vectors import LANES, item, put, row
from .fft import frequencies
from .grid import Grid, slabs


def gradient(image: np.ndarray, grid: Grid) -> np.ndarray:
    """`D image`, shaped `(axes, channels, *spatial)`."""
    field = np.empty((grid.ndim, *image.shape), image.dtype)
    for axis, (component, spacing) in enumerate(zip(field, grid.spacing, strict=True), 1):
        np.subtract(np.roll(image, -1, axis), image, out=component)
        component /= spacing
        if not grid.periodic:
            np.moveaxis(component, axis, 0)[-1] = 0
    return field


def gradient_gram(grid: Grid, half_spectrum: bool) -> np.ndarray:
    """The Fourier multiplier of `D'D`, for periodic differences."""
    lines = zip(frequencies(grid.shape, half_spectrum), grid.spacing, strict=True)
    return np.asarray(sum((2 * np.sin(frequency / 2) / spacing) ** 2 for frequency, spacing in lines))


def inverse_spacing(grid: Grid, dtype: np.dtype) -> np.ndarray:
    return 1 / np.array(grid.spacing, dtype)


def gradient_lengths(image: np.ndarray, grid: Grid, isotropic: bool) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield slabs of `|D image|`, coupled over channels: one length a pixel, or one an axis.

    Working by slab keeps a prior's temporary arrays small.
    """
    volume, steps = grid.volume(image), inverse_spacing(grid, image.dtype)
    for slab in slabs(grid.shape):
        squares = np.zeros((1 if isotropic else grid.ndim, *image[0, slab].shape), image.dtype)
        _add_squares(slab.start, volume, steps, grid.periodic, grid.volume(squares))
        yield slab, np.sqrt(squares, out=squares)


@kernel
def _add_squares(first: int, u: np.ndarray, steps: np.ndarray, periodic: bool, out: np.ndarray) -> None:
    (channels, n0, n1, n2), along = u.shape, len(steps) - 1
    for place in range(out.shape[1] * n1 * channels):
        line, c = divmod(place, channels)
        plane, j = divmod(line, n1)
        here = row(u, c, first + plane, j)
        for axis in range(along + 1):
            i, k, step = first + plane + (axis == 0), j + (0 < axis < along), steps[axis]
            if not (periodic or (i < n0 and k < n1)):
                continue
            ahead, total = row(u, c, i * (i < n0), k * (k < n1), axis == along), row(out, axis, plane, j)
            last, before = (
                item(ahead, n2 - 1) if axis < along else item(here, 0 if periodic else n2 - 1),
                item(total, n2 - 1),
            )
            for x in range(0, n2, LANES):
                difference = step * (ahead[x] - here[x])
                total[x] += difference * difference
            across = step * (last - item(here, n2 - 1))  # along the row, the last pixel has none ahead
            put(total, n2 - 1, before + across * across)
