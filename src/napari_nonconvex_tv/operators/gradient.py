"""Forward differences `D`, divided by the spacing, and zero across a border that does not wrap."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..threads import kernel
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
    channels, n0, n1, n2 = u.shape
    ndim = len(steps)
    for i in range(first, first + out.shape[1]):
        i_next = (i + 1) % n0 if periodic else min(i + 1, n0 - 1)
        for j in range(n1):
            j_next = (j + 1) % n1 if periodic else min(j + 1, n1 - 1)
            for c in range(channels):
                row = u[c, i, j]
                for axis in range(ndim):
                    total, step = out[axis % len(out), i - first, j], steps[axis]
                    ahead = row[1:] if axis == ndim - 1 else u[c, i_next, j] if axis == 0 else u[c, i, j_next]
                    for x in range(len(ahead)):
                        difference = step * (ahead[x] - row[x])
                        total[x] += difference * difference
                    if periodic and axis == ndim - 1:
                        total[n2 - 1] += (step * (row[0] - row[n2 - 1])) ** 2
