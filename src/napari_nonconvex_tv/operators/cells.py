"""Images `(channels, *spatial)` on cells of two pixels a side, where local statistics cost little."""

import numpy as np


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
    for axis in reversed(range(1, cells.ndim)):  # the last is the slowest, so it goes while there is least
        pixels = np.empty((*cells.shape[:axis], *shape[axis:]), cells.dtype)
        lines, out = np.moveaxis(cells, axis, 0), np.moveaxis(pixels, axis, 0)
        even, odd = out[::2], out[1::2]
        np.multiply(lines, 3, out=even)
        odd[...] = even[: len(odd)]
        even[0] += lines[0]
        even[1:] += lines[:-1]
        odd[: len(lines) - 1] += lines[1:]
        odd[len(lines) - 1 :] += lines[-1]
        cells = np.multiply(pixels, 0.25, out=pixels)
    return cells


def soften(image: np.ndarray) -> np.ndarray:
    """In place."""
    from scipy import ndimage

    for axis in range(1, image.ndim):
        ndimage.correlate1d(image, [0.25, 0.5, 0.25], axis, image)
    return image


def smoothed(cells: np.ndarray, width: float) -> np.ndarray:
    from scipy import ndimage

    return ndimage.gaussian_filter(cells, width, axes=range(1, cells.ndim), truncate=3)
