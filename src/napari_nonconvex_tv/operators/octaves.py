"""Each plane of an image as octave bands: the differences between ever smoother copies of it.

Arrays are contiguous, in single precision, with the planes last. A cell is two by two pixels of a plane.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..kernels import kernel, subkernel
from ..kernels.threads import in_parallel
from .framelet import FREQUENCIES, Correlation, noise_spectrum


def blurred(image: np.ndarray, *gaps: int) -> np.ndarray:
    """Filtered in turn by `[1, 2, 1] / 4` with its taps so far apart. Borders mirror."""
    for gap in gaps:
        source, image = _planes(image), np.empty_like(image)
        in_parallel(_blur_rows, source.shape[1], source.size // 2, source, gap, _planes(image))
    return image


@lru_cache(maxsize=64)
def noise_covariance(first: tuple[int, ...], second: tuple[int, ...], correlation: Correlation) -> float:
    """That of unit noise `blurred` by the `first` gaps and by the `second`."""
    response = np.prod([np.cos(gap * FREQUENCIES / 2) ** 2 for gap in first + second], 0)
    spectra = (noise_spectrum(lags, FREQUENCIES) for lags in (correlation or ((), ()))[-2:])
    return math.prod(float(np.mean(response * spectrum)) for spectrum in spectra)


def band_variance(band: int, correlation: Correlation) -> float:
    """That of unit noise. Band 0 is what the gap 1 blurs away, band 1 what the gap 2 does after that."""
    fine, coarse = (tuple(2**n for n in range(count)) for count in (band, band + 1))
    own = noise_covariance(fine, fine, correlation) + noise_covariance(coarse, coarse, correlation)
    return own - 2 * noise_covariance(fine, coarse, correlation)


def cell_means(image: np.ndarray) -> np.ndarray:
    """An odd last row or column counts twice."""
    return _on_cells(np.ascontiguousarray(image, np.float32), image.shape[:-2], False)


def cell_energy(image: np.ndarray) -> np.ndarray:
    """The mean square over each cell and the first axis."""
    return _on_cells(image, image.shape[1:-2], True)


def _on_cells(image: np.ndarray, planes: tuple[int, ...], squared: bool) -> np.ndarray:
    cells = np.zeros((*planes, *(-(-n // 2) for n in image.shape[-2:])), np.float32)
    in_parallel(_cell_rows, cells.shape[-2], image.size // 4, _planes(image), squared, _planes(cells))
    return cells


def cell_pixels(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each cell's value in its pixels."""
    return cells.repeat(2, -2).repeat(2, -1)[..., : shape[-2], : shape[-1]]


def add_weighted(total: np.ndarray, band: np.ndarray, cells: np.ndarray) -> None:
    """`total += band * cell_pixels(cells)`, where the colours of a plane share its `cells`."""
    total, band, cells = map(_planes, (total, band, cells))
    in_parallel(_add_rows, total.shape[1], total.size // 4, total, band, cells)


def _planes(image: np.ndarray) -> np.ndarray:
    return image.reshape(-1, *image.shape[-2:])


@subkernel
def mirrored(index: int, size: int) -> int:
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@kernel
def _blur_rows(first: int, last: int, source: np.ndarray, gap: int, out: np.ndarray) -> None:
    planes, height, width = source.shape
    two, sixteenth, inner = np.float32(2), np.float32(1 / 16), max(width - 2 * gap, 0)
    for z in range(planes):
        for y in range(first, last):
            a, b, c = (
                source[z, mirrored(y - gap, height)],
                source[z, y],
                source[z, mirrored(y + gap, height)],
            )
            line, one, other = out[z, y], np.uint64(gap), np.uint64(2 * gap)
            for x in range(np.uint64(inner)):
                sides = a[x] + a[x + other] + c[x] + c[x + other]
                cross = a[x + one] + c[x + one] + b[x] + b[x + other]
                line[x + one] = sixteenth * (sides + two * (cross + two * b[x + one]))
            for n in range(width - inner):
                k = n if n < gap else n + inner
                left, right = mirrored(k - gap, width), mirrored(k + gap, width)
                sides, cross = a[left] + a[right] + c[left] + c[right], a[k] + c[k] + b[left] + b[right]
                line[k] = sixteenth * (sides + two * (cross + two * b[k]))


@kernel
def _add_rows(first: int, last: int, total: np.ndarray, band: np.ndarray, cells: np.ndarray) -> None:
    for z in range(len(total)):
        for y in range(first, last):
            line, values, weights = total[z, y], band[z, y], cells[z % len(cells), y // 2]
            for x in range(len(line) // 2):
                line[2 * x] += weights[x] * values[2 * x]
                line[2 * x + 1] += weights[x] * values[2 * x + 1]
            if len(line) % 2:
                line[-1] += weights[-1] * values[-1]


@kernel
def _cell_rows(first: int, last: int, image: np.ndarray, squared: bool, cells: np.ndarray) -> None:
    planes, height, width = image.shape
    share, one = np.float32(len(cells) / planes / 4), np.uint64(1)
    for z in range(planes):
        for row in range(first, last):
            upper, lower = image[z, 2 * row], image[z, min(2 * row + 1, height - 1)]
            line = cells[z % len(cells), row]
            for cell in range(np.uint64(width // 2)):
                x = cell + cell
                a, b, c, d = upper[x], upper[x + one], lower[x], lower[x + one]
                line[cell] += share * (a * a + b * b + c * c + d * d if squared else a + b + c + d)
            if width % 2:
                a, c = upper[-1], lower[-1]
                line[-1] += 2 * share * (a * a + c * c if squared else a + c)
