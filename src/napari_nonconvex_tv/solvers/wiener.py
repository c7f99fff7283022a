"""The last step of a default run: an empirical Wiener filter, piloted by the solver's result.

Similar 8x8 patches of the pilot are stacked and transformed (DCT within, Haar across), and the pilot's
coefficients tell how much of the noisy image's to keep. Collaborative filtering of this kind is
due to Dabov, Foi, Katkovnik and Egiazarian (2007). A patch's row is one vector.

    signal, data = transform(the group's patches of pilot, of noisy)
    gain   = signal^2 / (signal^2 + noise), and 1 for the group's mean
    weight = noise of the mean / sum(gain^2 * noise), in the first channel
    total += weight * window * inverse(gain * data),   weights += weight * window

The result is `total / weights`.
"""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ..kernels import block_range, kernel, subkernel
from ..kernels.threads import in_two_turns, turn_blocks
from ..kernels.vectors import (
    LANES,
    Row,
    aligned_zeros,
    filled,
    if_above,
    item,
    maximum,
    minimum,
    roomy_row,
    shuffle,
    total,
    whole_vectors,
)
from ..operators.patches import DCT, PATCH

assert PATCH == LANES
_STRIDE = PATCH // 2  # chosen: `_match` adds up a patch's distance from four quarters
_AREA = PATCH * PATCH
_WINDOW = np.outer(*[np.kaiser(PATCH, 2)] * 2)  # chosen, as in BM3D: against seams
#: How far to search within and across planes, and how many patches to stack.
Search = tuple[int, int, int]
_SEARCH = {2: (7, 0, 16), 3: (2, 2, 8)}  # chosen, for planes and volumes
_SLAB_PIXELS, _FEWEST_PLANES = 2**20, 4  # chosen: a volume is padded and filtered so much at a time
_ROOT = math.sqrt(0.5)
_evens, _odds = shuffle(*range(0, 2 * LANES, 2)), shuffle(*range(1, 2 * LANES, 2))


class _Tables(NamedTuple):
    reach: int
    columns: int  # of patches
    offsets: np.ndarray
    #: Flat patches: the DCT, its transpose, the bands' variance, the window, the weights that average the
    #: local variance, and a mark on the mean.
    squares: np.ndarray
    unlike: np.float32  # the squared distance, in unit noise, beyond which patches differ


class _Matches(NamedTuple):
    distances: np.ndarray  # (group, width): from each patch in a row to the nearest ones
    indices: np.ndarray  # (group, width), into the offsets
    upper: np.ndarray  # (offsets, width): the distances of the upper halves, a quarter patch each
    sums: np.ndarray  # (width,): those of the left halves


def collaborative_wiener(
    noisy: np.ndarray,
    pilot: np.ndarray,
    band_variance: np.ndarray,
    local_variance: np.ndarray | None = None,
    tolerance: float = 0.8,
    search: Search | None = None,
) -> np.ndarray:
    """Filter `noisy`, shaped `(channels, [planes,] height, width)`, in single precision.

    The noise has variance `band_variance[v, u] * local_variance[pixel]` in each coefficient of a
    patch's DCT. Patches are alike while their squared distance is below `tolerance` times the noise's.
    """
    shape = noisy.shape
    reach, depth, group = search or _SEARCH[noisy.ndim - 1]
    rows, columns = (-(-n // _STRIDE) + 1 for n in shape[-2:])
    margin, width = reach + PATCH - _STRIDE, whole_vectors(columns + 1)
    sides = 2 * reach + (rows + 1) * _STRIDE, 2 * reach + width * _STRIDE
    pads = [(0, 0), (0, 0), *((margin, side - margin - n) for side, n in zip(sides, shape[-2:], strict=True))]
    inside = (..., slice(margin, margin + shape[-2]), slice(margin, margin + shape[-1]))
    rimless = np.pad(np.ones((PATCH - 2,) * 2), 1)
    mean = np.eye(1, _AREA).reshape(PATCH, PATCH)
    squares = np.array([DCT, DCT.T, band_variance, _WINDOW, rimless / rimless.sum(), mean], np.float32)
    unlike = np.float32(tolerance * band_variance.sum())
    tables = _Tables(reach, columns, _offsets(reach, depth), squares.reshape(-1, _AREA), unlike)
    blocks = turn_blocks(rows * _STRIDE, 2 * reach + PATCH + _STRIDE)

    def filter_blocks(first: int, last: int, planes: range, images: tuple) -> None:
        shapes = (group, width), (group, width), (len(tables.offsets), width), (width + LANES,)
        matches = _Matches._make(aligned_zeros(each, np.float32) for each in shapes)
        stacks, corners = aligned_zeros((3, group * _AREA), np.float32), np.zeros(group, np.int64)
        for block, z in product(range(first, last, 2), planes):
            own = block_range(block, blocks, rows)
            _filter_rows(z, own.start, own.stop, images, tables, matches, corners, stacks)

    given = [noisy, pilot] + ([] if local_variance is None else [local_variance[None]])
    volumes = [array.reshape(len(array), -1, *shape[-2:]) for array in given]
    result, count = np.empty(volumes[0].shape, np.float32), volumes[0].shape[1]
    step = max(_FEWEST_PLANES, _SLAB_PIXELS // math.prod(sides))
    unfinished = np.zeros((len(noisy) + 1, 0, *sides), np.float32)
    for start in range(0, count, step):
        stop = min(start + step, count)
        low, high = max(start - depth, 0), min(stop + depth, count)
        padded = [
            np.pad(v[:, low:high].astype(np.float32, order="C", copy=False), pads, "symmetric")
            for v in volumes
        ]
        padded += [np.ones((1, 1, 1, sides[1]), np.float32)] * (local_variance is None)
        sums = np.pad(
            unfinished, [(0, 0), (0, high - low - unfinished.shape[1]), (0, 0), (0, 0)]
        )  # weights last
        in_two_turns(
            filter_blocks, blocks, 8 * padded[0].size, range(start - low, stop - low), (*padded, sums)
        )
        done = (count if stop == count else stop - depth) - low
        np.divide(sums[:-1, :done][inside], sums[-1, :done][inside], out=result[:, low : low + done])
        unfinished = sums[:, done:].copy()
        del padded, sums  # before the next are made
    return result.reshape(shape)


def _offsets(reach: int, depth: int) -> np.ndarray:
    """Where to look, nearest first: good matches found early spare most later insertions."""
    offsets = np.mgrid[-depth : depth + 1, -reach : reach + 1, -reach : reach + 1].reshape(3, -1).T
    return np.ascontiguousarray(offsets[np.argsort((offsets**2).sum(1), kind="stable")], np.int32)


@kernel
def _filter_rows(
    z: int,
    first: int,
    last: int,
    images: tuple,
    tables: _Tables,
    matches: _Matches,
    corners: np.ndarray,
    stacks: np.ndarray,
) -> None:
    noisy, pilot, local, sums = images
    reach, columns, offsets, squares, unlike = tables
    basis, transpose, bands = roomy_row(squares, 0), roomy_row(squares, 1), roomy_row(squares, 2)
    window, rimless, mark, channels = (
        roomy_row(squares, 3),
        roomy_row(squares, 4),
        roomy_row(squares, 5),
        len(noisy),
    )
    signal, data, spare, stride = (
        roomy_row(stacks, 0),
        roomy_row(stacks, 1),
        roomy_row(stacks, 2),
        noisy.shape[3],
    )
    for row in range(first - 1, last):  # the one before is matched only for the half that the first shares
        y = reach + row * _STRIDE
        _match(pilot, z, y, tables, matches)
        for column in range(0 if row < first else columns):
            x, mean = reach + column * _STRIDE, filled(stacks, 0)
            for v in range(PATCH):
                mean += rimless[v * PATCH] * roomy_row(local, 0, z, y + v, x)[0]
            variance, size = total(mean), len(corners)
            # Among unlike patches, a small object would be spread too thin to survive.
            while size > 1 and item(roomy_row(matches.distances, size - 1), column) > unlike * variance:
                size //= 2
            for k in range(size):
                offset = roomy_row(offsets, int(item(roomy_row(matches.indices, k), column)))
                corners[k] = (
                    ((z + item(offset, 0)) * noisy.shape[2] + y + item(offset, 1)) * stride
                    + x
                    + item(offset, 2)
                )
            weight = np.float32(0)
            for c in range(channels):
                for n in range(2 * size):
                    source = roomy_row(noisy if n & 1 else pilot, c, 0, 0, corners[n >> 1])
                    _multiply(basis, source, stride, spare)
                    _multiply(spare, transpose, PATCH, roomy_row(stacks, n & 1, (n >> 1) * _AREA))
                _haar(signal, size, False)
                _haar(data, size, False)
                kept = filled(stacks, 0)
                for n in range(0, size * _AREA, PATCH):
                    power, noise = signal[n] * signal[n], variance * bands[n & (_AREA - 1)]
                    gain = power / (power + noise)
                    gain = gain if n else maximum(gain, mark[0])  # the group's mean is kept whole
                    data[n] *= gain
                    kept += gain * gain * noise
                _haar(data, size, True)
                weight = weight if c else variance * item(bands, 0) / total(kept)  # it serves all channels
                for k in range(size):
                    patch = roomy_row(stacks, 1, k * _AREA)
                    _multiply(transpose, patch, PATCH, spare)
                    _multiply(spare, basis, PATCH, patch)
                    out, count = (
                        roomy_row(sums, c, 0, 0, corners[k]),
                        roomy_row(sums, channels, 0, 0, corners[k]),
                    )
                    for v in range(PATCH):
                        share = weight * window[v * PATCH]
                        out[v * stride] += share * patch[v * PATCH]
                        if c == 0:
                            count[v * stride] += share


@subkernel
def _match(pilot: np.ndarray, z: int, y: int, tables: _Tables, matches: _Matches) -> None:
    """For each patch in a row, find the nearest ones in the first channel, itself first.

    A patch's upper half is the lower half of the one above it, so that row must have been matched last.
    """
    (group, width), stride, reach = matches.indices.shape, pilot.shape[3], tables.reach
    distances, indices, sums = (
        roomy_row(matches.distances, 0),
        roomy_row(matches.indices, 0),
        roomy_row(matches.sums, 0),
    )
    for n in range(0, group * width, LANES):
        distances[n], indices[n] = np.inf, 0
    own = roomy_row(pilot, 0, z, y + _STRIDE, reach)
    for index in range(len(tables.offsets)):
        offset, upper = roomy_row(tables.offsets, index), roomy_row(matches.upper, index)
        if not 0 <= z + item(offset, 0) < pilot.shape[1]:
            continue
        far = roomy_row(pilot, 0, z + item(offset, 0), y + _STRIDE + item(offset, 1), reach + item(offset, 2))
        for n in range(0, width, LANES):
            a = b = c = d = filled(pilot, 0)
            for v in range(_STRIDE):
                x = v * stride + n * _STRIDE
                p, q = own[x] - far[x], own[x + LANES] - far[x + LANES]
                r, s = own[x + 2 * LANES] - far[x + 2 * LANES], own[x + 3 * LANES] - far[x + 3 * LANES]
                a, b, c, d = a + p * p, b + q * q, c + r * r, d + s * s
            a, c = _evens(a, b) + _odds(a, b), _evens(c, d) + _odds(c, d)
            lower = _evens(a, c) + _odds(a, c)
            sums[n], upper[n] = upper[n] + lower, lower
        for n in range(0, tables.columns, LANES):
            # An insertion into each lane's sorted list: from its place on, all move down by one.
            new = moving = sums[n] + sums[n + 1]
            moving_index = filled(pilot, index)
            for k in range(group):
                place = k * width + n
                old, old_index = distances[place], indices[place]
                distances[place], indices[place] = (
                    minimum(old, moving),
                    if_above(old, new, moving_index, old_index),
                )
                moving, moving_index = maximum(old, new), if_above(old, new, old_index, index)


@subkernel
def _multiply(left: Row, right: Row, stride: int, out: Row) -> None:
    """The product of two matrices of a patch's size. The rows of `right` lie `stride` apart."""
    a, b, c, d = right[0], right[stride], right[2 * stride], right[3 * stride]
    e, f, g, h = right[4 * stride], right[5 * stride], right[6 * stride], right[7 * stride]
    for n in range(0, _AREA, PATCH):
        near = item(left, n) * a + item(left, n + 1) * b + item(left, n + 2) * c + item(left, n + 3) * d
        out[n] = near + (
            item(left, n + 4) * e + item(left, n + 5) * f + item(left, n + 6) * g + item(left, n + 7) * h
        )


@subkernel
def _haar(stack: Row, size: int, back: bool) -> None:
    """Transform across `size` patches, in place. Each stage is its own inverse."""
    gap = size // 2 if back else 1
    while 0 < gap < size:
        k = 0
        while k < size:
            for n in range(PATCH):
                first, second = k * _AREA + n * PATCH, (k + gap) * _AREA + n * PATCH
                a, b = stack[first], stack[second]
                stack[first], stack[second] = _ROOT * (a + b), _ROOT * (a - b)
            k += 2 * gap
        gap = gap >> 1 if back else 2 * gap
