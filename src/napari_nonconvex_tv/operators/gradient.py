"""Forward differences `D`, divided by the spacing, and zero across a border that does not wrap."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..threads import kernel, subkernel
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


@subkernel
def neighbours(u: np.ndarray, i: int, j: int, axis: int, ndim: int, periodic: bool) -> tuple:
    """Row `(i, j)` of one channel, and the pixels ahead of it: along the row itself, one fewer."""
    if axis == 0:
        return u[i, j], u[i + 1 if i + 1 < u.shape[0] else 0 if periodic else i, j]
    if axis < ndim - 1:
        return u[i, j], u[i, j + 1 if j + 1 < u.shape[1] else 0 if periodic else j]
    return u[i, j], u[i, j][1:]


@kernel
def _add_squares(first: int, u: np.ndarray, steps: np.ndarray, periodic: bool, out: np.ndarray) -> None:
    ndim = len(steps)
    for plane, j, c in np.ndindex(out.shape[1], u.shape[2], len(u)):
        for axis in range(ndim):
            total, step = out[axis % len(out), plane, j], steps[axis]
            row, ahead = neighbours(u[c], first + plane, j, axis, ndim, periodic)
            for x in range(len(ahead)):
                difference = step * (ahead[x] - row[x])
                total[x] += difference * difference
            if periodic and axis == ndim - 1:
                total[-1] += (step * (row[0] - row[-1])) ** 2
