"""Images `(channels, *spatial)` on cells of two pixels a side, where local statistics cost little."""

from collections.abc import Iterator

import numpy as np

from .grid import slabs


def to_cells(image: np.ndarray, mean: bool = True) -> np.ndarray:
    """The mean of each cell, or its sum."""
    for axis in range(1, image.ndim):
        lines = np.moveaxis(image, axis, 0)
        cells = lines[::2].copy("K")
        cells[: len(lines) // 2] += lines[1::2]
        if mean:
            cells[: len(lines) // 2] *= 0.5
        image = np.moveaxis(cells, 0, axis)
    return image


def to_pixels(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Linear interpolation: the adjoint of summing the cells after `soften`."""
    image = np.empty((len(cells), *shape[1:]), cells.dtype)
    for slab, pixels in _by_slabs(cells, shape):
        image[:, slab] = pixels
    return image


def scale_by_cells(image: np.ndarray, factors: np.ndarray) -> None:
    """`image *= to_pixels(factors)`, with no copy of the image."""
    for slab, pixels in _by_slabs(factors, image.shape):
        image[:, slab] *= pixels


def _by_slabs(cells: np.ndarray, shape: tuple[int, ...]) -> Iterator[tuple[slice, np.ndarray]]:
    """The pixels, a few planes at a time, which stay in the cache."""
    for slab in slabs(shape[1:]):
        pixels = _interpolated(cells, 1, np.arange(slab.start, slab.stop))
        for axis in reversed(
            range(2, cells.ndim)
        ):  # the last is the slowest, so it goes while there is least
            pixels = _interpolated(pixels, axis, np.arange(shape[axis]))
        yield slab, pixels


def _interpolated(cells: np.ndarray, axis: int, pixels: np.ndarray) -> np.ndarray:
    nearest = pixels // 2
    return 0.75 * cells.take(nearest, axis) + 0.25 * cells.take(
        nearest + 2 * (pixels % 2) - 1, axis, mode="clip"
    )


def soften(image: np.ndarray) -> np.ndarray:
    """In place."""
    from scipy import ndimage

    for axis in range(1, image.ndim):
        ndimage.correlate1d(image, [0.25, 0.5, 0.25], axis, image)
    return image


def smoothed(cells: np.ndarray, width: float) -> np.ndarray:
    from scipy import ndimage

    return ndimage.gaussian_filter(cells, width, axes=range(1, cells.ndim), truncate=3)
