"""The summed length of an image's Hessian, and its derivative, in one pass over memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import block_range, in_precision, kernel, subkernel
from ..kernels.threads import in_two_turns, turn_blocks
from ..kernels.vectors import LANES, Row, aligned_zeros, filled, item, put, roomy_row, row, sqrt, total
from .fft import frequencies
from .grid import Grid

_THINNEST_BLOCK = 2  # derived: a plane adds to the one before and the one after
_COST = 4  # chosen: plain passes over the image


class _Squares(NamedTuple):
    """The factors on the squares of the six second differences, and what is added under the root."""

    zz: float
    yy: float
    xx: float
    zy: float
    zx: float
    yx: float
    softness: float


class Curvature:
    """`sum(sqrt(|H image|^2 + softness^2))` of each channel, where `H` takes all second differences.

    A difference along an axis is multiplied by its entry in `scales`. Unless the grid is periodic, the image
    is mirrored at its border.
    """

    def __init__(self, grid: Grid, scales: tuple[float, ...], softness: float) -> None:
        self._grid, self._scales = grid, scales
        z, y, x = (s * s for s in (scales if grid.ndim == 3 else (scales[0], 0.0, scales[1])))
        self._squares = _Squares(z * z, y * y, x * x, 2 * z * y, 2 * z * x, 2 * y * x, softness**2)

    def spectrum(self) -> np.ndarray:
        """The Fourier multiplier of `H'H`."""
        lines = zip(self._scales, frequencies(self._grid.shape, True), strict=True)
        return np.square(sum((scale * 2 * np.sin(line / 2)).astype(np.float32) ** 2 for scale, line in lines))

    def add_derivative(self, image: np.ndarray, out: np.ndarray, weight: float) -> float:
        """Add `weight` times the derivative to `out`, and return the unweighted value."""
        grid, value = self._grid, 0.0
        blocks, width = turn_blocks(grid.shape[0], _THINNEST_BLOCK), grid.shape[-1]
        work = aligned_zeros((blocks, 9, (width // LANES + 4) * LANES), image.dtype)
        numbers = image.dtype.type(weight), in_precision(self._squares, image.dtype), grid.periodic
        for channel in zip(grid.volume(image), grid.volume(out), strict=True):
            sums = np.zeros(blocks)
            arrays = *channel, work, np.ones(width, image.dtype), sums
            in_two_turns(_add_derivative, blocks, _COST * image[0].size, *arrays, *numbers)
            value += float(sums.sum())
        return value


@subkernel
def _beside(index: int, size: int, wraps: bool) -> int:
    return index % size if wraps else min(max(index, 0), size - 1)


@subkernel
def _extend(line: Row, width: int, wraps: bool) -> None:
    put(line, -1, item(line, width - 1 if wraps else 0))
    put(line, width, item(line, 0 if wraps else width - 1))


@kernel
def _add_derivative(
    first: int,
    last: int,
    image: np.ndarray,
    out: np.ndarray,
    work: np.ndarray,
    ones: np.ndarray,
    sums: np.ndarray,
    weight: float,
    squares: _Squares,
    wraps: bool,
) -> None:
    """Each row's differences are divided by their length, and handed back to the rows that they came from."""
    (n0, n1, width), inside = image.shape, row(ones, 0)
    for block in range(first, last, 2):
        here, deeper = roomy_row(work, block, 0, LANES), roomy_row(work, block, 1, LANES)
        lower, zzs = roomy_row(work, block, 2, LANES), roomy_row(work, block, 3, LANES)
        yys, xxs = roomy_row(work, block, 4, LANES), roomy_row(work, block, 5, LANES)
        zys, zxs = roomy_row(work, block, 6, LANES), roomy_row(work, block, 7, LANES)
        yxs = roomy_row(work, block, 8, LANES)
        for i in block_range(block, len(sums), n0):
            i0, i1 = _beside(i - 1, n0, wraps), _beside(i + 1, n0, wraps)
            for j in range(n1):
                j0, j1 = _beside(j - 1, n1, wraps), _beside(j + 1, n1, wraps)
                a, b, c = row(image, i, j), row(image, i1, j), row(image, i, j1)
                for x in range(0, width, LANES):
                    here[x], deeper[x], lower[x] = a[x], b[x], c[x]
                _extend(here, width, wraps)
                _extend(deeper, width, wraps)
                _extend(lower, width, wraps)
                a, b, c = row(image, i0, j), row(image, i, j0), row(image, i1, j1)
                lengths = filled(image, 0)
                for x in range(0, width, LANES):
                    own = here[x]
                    dz, dy, dx = deeper[x] - own, lower[x] - own, here[x + 1] - own
                    zz, yy, xx = dz + (a[x] - own), dy + (b[x] - own), dx + (here[x - 1] - own)
                    zy = c[x] - deeper[x] - dy
                    zx, yx = deeper[x + 1] - deeper[x] - dx, lower[x + 1] - lower[x] - dx
                    pure = squares.zz * zz * zz + squares.yy * yy * yy + squares.xx * xx * xx
                    mixed = squares.zy * zy * zy + squares.zx * zx * zx + squares.yx * yx * yx
                    length = sqrt(pure + mixed + squares.softness)
                    lengths += length * inside[x]
                    share = weight / length
                    zzs[x], zys[x] = share * squares.zz * zz, share * squares.zy * zy
                    yys[x], zxs[x] = share * squares.yy * yy, share * squares.zx * zx
                    xxs[x], yxs[x] = share * squares.xx * xx, share * squares.yx * yx
                sums[block] += total(lengths)
                _extend(xxs, width, wraps)
                # At a mirrored border the last mixed difference is zero, so these always wrap.
                _extend(zxs, width, True)
                _extend(yxs, width, True)
                own_row, a, b = row(out, i, j), row(out, i1, j), row(out, i0, j)
                for x in range(0, width, LANES):
                    zz, zx = zzs[x], zxs[x] - zxs[x - 1]
                    own_row[x] += xxs[x - 1] + xxs[x + 1] - 2 * (zz + xxs[x]) + zx
                    a[x] += zz - zx
                    b[x] += zz
                if n1 > 1:
                    b, c, d = row(out, i, j0), row(out, i, j1), row(out, i1, j1)
                    for x in range(0, width, LANES):
                        yy, zy, yx = yys[x], zys[x], yxs[x] - yxs[x - 1]
                        own_row[x] += zy + yx - 2 * yy
                        a[x] -= zy
                        b[x] += yy
                        c[x] += yy - zy - yx
                        d[x] += zy
