"""Images `(channels, *spatial)` on cells of two pixels a side, where local statistics cost little."""

from collections.abc import Callable

import numpy as np

from .grid import over_slabs


def to_cells(image: np.ndarray) -> np.ndarray:
    """The mean of each cell."""
    shape = tuple((n + 1) // 2 for n in image.shape[1:])
    means = np.empty((len(image), *shape), image.dtype)

    def average(slab: slice) -> None:
        part = image[:, 2 * slab.start : 2 * slab.stop]
        for axis in range(1, image.ndim):
            lines = np.moveaxis(part, axis, 0)
            cells = lines[::2].copy("K")
            cells[: len(lines) // 2] += lines[1::2]
            cells[: len(lines) // 2] *= 0.5
            part = np.moveaxis(cells, 0, axis)
        means[:, slab] = part

    over_slabs(average, (shape[0], *image.shape[2:]))
    return means


def to_pixels(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Linear interpolation."""
    image = np.empty((len(cells), *shape[1:]), cells.dtype)
    with_pixels(cells, shape, lambda slab, pixels: np.copyto(image[:, slab], pixels))
    return image


def scale_by_cells(image: np.ndarray, factors: np.ndarray) -> None:
    """`image *= to_pixels(factors)`, with no copy of the image."""
    with_pixels(
        factors, image.shape, lambda slab, pixels: np.multiply(image[:, slab], pixels, image[:, slab])
    )


def with_pixels(
    cells: np.ndarray, shape: tuple[int, ...], use: Callable[[slice, np.ndarray], object]
) -> None:
    """Hand `use` each slab of `to_pixels`, from any thread, while it is in the cache."""

    def interpolate(slab: slice) -> None:
        pixels = _interpolated(cells, 1, np.arange(slab.start, slab.stop))
        for axis in range(cells.ndim - 1, 1, -1):  # the last is the slowest, so it goes while there is least
            pixels = _interpolated(pixels, axis, np.arange(shape[axis]))
        use(slab, pixels)

    over_slabs(interpolate, shape[1:])


def _interpolated(cells: np.ndarray, axis: int, pixels: np.ndarray) -> np.ndarray:
    nearest = pixels // 2
    return 0.75 * cells.take(nearest, axis) + 0.25 * cells.take(
        nearest + 2 * (pixels % 2) - 1, axis, mode="clip"
    )


def gathered(image: np.ndarray) -> np.ndarray:
    """The adjoint of `to_pixels`: each cell's share of the image's sum."""
    shape = tuple((n + 1) // 2 for n in image.shape[1:])
    sums = np.empty((len(image), *shape), image.dtype)

    def gather(slab: slice) -> None:
        part = _gathered(image, 1, np.arange(slab.start, slab.stop))
        for axis in range(2, image.ndim):
            part = _gathered(part, axis, np.arange(shape[axis - 1]))
        sums[:, slab] = part

    over_slabs(gather, (shape[0], *image.shape[2:]))
    return sums


def _gathered(image: np.ndarray, axis: int, cells: np.ndarray) -> np.ndarray:
    before, first, second, after = (image.take(2 * cells + n, axis, mode="clip") for n in range(-1, 3))
    if 2 * cells[-1] + 1 == image.shape[axis]:  # the last cell is one pixel
        np.moveaxis(second, axis, 0)[-1] = np.moveaxis(after, axis, 0)[-1] = 0
    return 0.75 * (first + second) + 0.25 * (before + after)


def smoothed(cells: np.ndarray, width: float) -> np.ndarray:
    from scipy import ndimage

    return _along_axes(
        lambda source, axis, out: ndimage.gaussian_filter1d(source, width, axis, 0, out, truncate=3), cells
    )


def highest_nearby(cells: np.ndarray) -> np.ndarray:
    """The maximum of each cell and those that it touches."""
    from scipy import ndimage

    return _along_axes(lambda source, axis, out: ndimage.maximum_filter1d(source, 3, axis, out), cells)


def _along_axes(
    filter_lines: Callable[[np.ndarray, int, np.ndarray], object], cells: np.ndarray
) -> np.ndarray:
    """Call `filter_lines(source, axis, out)` along each spatial axis in turn."""
    out, (n0, n1, *rest) = np.empty_like(cells), cells.shape[1:]

    def within(slab: slice) -> None:
        for axis in range(2, cells.ndim):
            filter_lines(out[:, slab], axis, out[:, slab])

    over_slabs(lambda slab: filter_lines(cells[:, :, slab], 1, out[:, :, slab]), (n1, n0, *rest))
    over_slabs(within, cells.shape[1:])
    return out
