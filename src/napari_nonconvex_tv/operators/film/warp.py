"""Resampling a frame along a smooth displacement, by cubic splines.

A displacement is `(3, rows, columns)`: the shift along the three axes of a volume, at the centre of each
block of `BLOCK` by `BLOCK` pixels. It is the same in every plane.
"""

from __future__ import annotations

import numpy as np

from ...kernels import kernel, subkernel
from ...kernels.threads import in_parallel
from ...kernels.vectors import LANES
from ..grid import fill_gaps

BLOCK = LANES  # chosen: no displacement that noisy frames can tell varies faster
_COST = 4  # chosen: of a pixel, in plain passes


def no_displacement(shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros((3, *(-(-n // BLOCK) for n in shape[-2:])), np.float32)


def followed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The displacement that does `first` and, from there, `second`."""
    from scipy import ndimage

    places = np.indices(first.shape[1:]) + first[1:] / BLOCK
    return first + np.stack([ndimage.map_coordinates(s, places, order=1, mode="nearest") for s in second])


def inverse(displacement: np.ndarray) -> np.ndarray:
    """To second order in its slope."""
    return np.asarray(-displacement - followed(-displacement, displacement))


def spline_coefficients(frame: np.ndarray) -> np.ndarray:
    """Those that `warped` turns back into `(colours, planes, height, width)`. Areas of NaN stay NaN."""
    from scipy import ndimage

    known = np.isfinite(frame)
    coefficients = frame.copy() if known.all() else fill_gaps(frame, known)
    for axis in (axis for axis in (1, 2, 3) if frame.shape[axis] > 1):
        ndimage.spline_filter1d(coefficients, 3, axis, coefficients, "reflect")
    if not known.all():  # a lone gap would spread to all that it is interpolated into
        coefficients[ndimage.binary_opening(~known, np.ones((1, 1, 2, 2)))] = np.nan
    return coefficients


def warped(coefficients: np.ndarray, displacement: np.ndarray) -> np.ndarray:
    """The spline at each pixel plus its displacement; NaN where that lies outside."""
    out, flat = np.empty_like(coefficients), (-1, *coefficients.shape[2:])
    in_parallel(
        _warp_rows,
        out.shape[2],
        _COST * out.size,
        coefficients.reshape(flat),
        displacement,
        out.reshape(flat),
    )
    if out.shape[1] > 1:
        planes, out = out, np.empty_like(out)
        in_parallel(_warp_depth, out.shape[2], _COST * out.size, planes, displacement[0], out)
    return out


@subkernel
def _taps(place: float, size: int) -> tuple:
    """The four pixels around `place`, mirrored at the border, and the spline's weights."""
    whole = int(place + 1) - 1
    t, last = np.float32(place - whole), size - 1
    u, sixth = np.float32(1) - t, np.float32(1 / 6)
    first, fourth = sixth * u * u * u, sixth * t * t * t
    second = np.float32(2 / 3) - t * t + np.float32(3) * fourth
    before = whole - 1 if whole > 0 else min(-whole, last)
    after = whole + 2 if whole + 2 <= last else max(2 * last - whole - 1, 0)
    pixels = np.uint64(before), np.uint64(max(whole, 0)), np.uint64(min(whole + 1, last)), np.uint64(after)
    return pixels, (first, second, np.float32(1) - first - second - fourth, fourth)


@subkernel
def _in_plane(plane: np.ndarray, rows: tuple, columns: tuple) -> np.float32:
    (a, b, c, d), (p, q, r, s) = columns
    total = np.float32(0)
    for n in range(4):
        y = rows[0][n]
        total += rows[1][n] * (p * plane[y, a] + q * plane[y, b] + r * plane[y, c] + s * plane[y, d])
    return total


@subkernel
def _between(pixel: int, count: int) -> tuple:
    """The two blocks whose centres a pixel lies between, and how near it is to the second."""
    place = min(max((pixel + 0.5) / BLOCK - 0.5, 0), count - 1)
    return int(place), min(int(place) + 1, count - 1), np.float32(place - int(place))


@subkernel
def _shift(shifts: np.ndarray, rows: tuple, columns: tuple) -> float:
    (i, j, s), (k, m, t) = rows, columns
    upper = shifts[i, k] + t * (shifts[i, m] - shifts[i, k])
    return upper + s * (shifts[j, k] + t * (shifts[j, m] - shifts[j, k]) - upper)


@kernel
def _warp_rows(first: int, last: int, source: np.ndarray, displacement: np.ndarray, out: np.ndarray) -> None:
    """Along a row the shift is linear from the centre of one block to the next."""
    planes, height, width = source.shape
    count, half = displacement.shape[2], np.float32(0.5)
    for z in range(planes):
        plane = source[z]
        for y in range(first, last):
            blocks, line = _between(y, displacement.shape[1]), out[z, y]
            for block in range(-1, count):
                left, right = (max(block, 0), 0, np.float32(0)), (min(block + 1, count - 1), 0, np.float32(0))
                down, across = _shift(displacement[1], blocks, left), _shift(displacement[2], blocks, left)
                down_slope = (_shift(displacement[1], blocks, right) - down) / np.float32(BLOCK)
                across_slope = (_shift(displacement[2], blocks, right) - across) / np.float32(BLOCK)
                start = block * BLOCK + BLOCK // 2
                for x in range(max(start, 0), min(start + BLOCK, width)):
                    along = np.float32(x - start) + half
                    row, column = y + (down + along * down_slope), x + (across + along * across_slope)
                    if -0.5 <= row <= height - 0.5 and -0.5 <= column <= width - 0.5:
                        line[x] = _in_plane(plane, _taps(row, height), _taps(column, width))
                    else:
                        line[x] = np.nan


@kernel
def _warp_depth(first: int, last: int, source: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    colours, depth, _, width = source.shape
    for y in range(first, last):
        blocks = _between(y, len(shifts))
        for z in range(depth):
            for x in range(width):
                place = z + _shift(shifts, blocks, _between(x, shifts.shape[1]))
                inside = -0.5 <= place <= depth - 0.5
                planes, weights = _taps(place if inside else 0, depth)
                for c in range(colours):
                    total = np.float32(0 if inside else np.nan)
                    for n in range(4):
                        total += weights[n] * source[c, planes[n], y, x]
                    out[c, z, y, x] = total
