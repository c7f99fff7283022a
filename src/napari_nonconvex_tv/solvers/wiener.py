"""The last step of a default run: an empirical Wiener filter, piloted by the solver's result.

Similar 8x8 patches of the pilot are stacked and transformed (DCT within, Haar across), and the pilot's
coefficients tell how much of the noisy image's to keep. Collaborative filtering of this kind is
due to Dabov, Foi, Katkovnik and Egiazarian (2007). Groups are filtered `_LANES` at a time with
the group index innermost, so that every transform is a long vector loop.

    signal, data = transform(the group's patches of pilot, of noisy)
    gain   = signal^2 / (signal^2 + noise), and 1 for the group's mean
    weight = noise of the mean / sum(gain^2 * noise), in the first channel
    total += weight * window * inverse(gain * data),   weights += weight * window

The result is `total / weights`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..operators.patches import DCT, PATCH
from ..threads import block_range, in_two_turns, kernel, subkernel

_STRIDE = PATCH // 2  # chosen: `_match` adds up a patch's distance from four quarters
_LANES = 32  # chosen: a few vectors wide
_AREA = PATCH * PATCH
_WINDOW = np.outer(*[np.kaiser(PATCH, 2)] * 2).astype(np.float32)  # chosen, as in BM3D: against seams
#: How far to search within and across planes, and how many patches to stack.
Search = tuple[int, int, int]
_SEARCH = {2: (7, 0, 16), 3: (2, 2, 8)}  # chosen, for planes and volumes
_MOST_BLOCKS = 16  # chosen, as for a grid


class _Tables(NamedTuple):
    reach: int
    offsets: np.ndarray
    basis: np.ndarray
    inverse: np.ndarray
    band_variance: np.ndarray
    unlike: np.float32  # the squared distance, in unit noise, beyond which patches differ


class _Matches(NamedTuple):
    distances: np.ndarray  # (columns, group): from each patch in a row to the nearest ones
    indices: np.ndarray  # (columns, group), into the offsets
    upper: np.ndarray  # (offsets, columns + 1): the distances of the upper halves, a quarter patch each
    lines: np.ndarray  # three rows to work in


class _Groups(NamedTuple):
    corners: np.ndarray  # (lanes, group, 3): where each lane's patches lie
    sizes: np.ndarray
    variance: np.ndarray
    kept_noise: np.ndarray
    weight: np.ndarray
    stacks: np.ndarray  # signal, data and a spare one, each a flat (group, PATCH, PATCH, lanes)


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
    margin = reach + PATCH - _STRIDE
    pads = [(margin, margin + -n % _STRIDE) for n in shape[-2:]]

    def padded(array: np.ndarray) -> np.ndarray:
        volume = array.astype(np.float32, copy=False).reshape(len(array), -1, *shape[-2:])
        return np.pad(volume, [(0, 0), (0, 0), *pads], "symmetric")

    noisy, pilot = padded(noisy), padded(pilot)
    local = noisy[0, ..., :0].copy() if local_variance is None else padded(local_variance[None])[0]
    total, weights = np.zeros_like(noisy), np.zeros_like(noisy[0])
    rows, columns = ((n - 2 * reach - PATCH) // _STRIDE + 1 for n in noisy.shape[-2:])
    # Blocks that run together must not reach the same pixel.
    blocks = max(1, min(_MOST_BLOCKS, rows * _STRIDE // (2 * reach + PATCH + _STRIDE) // 4 * 4))
    images, basis = (noisy, pilot, local, total, weights), DCT.astype(np.float32)
    bands, unlike = band_variance.astype(np.float32).ravel(), np.float32(tolerance * band_variance.sum())
    tables = _Tables(reach, _offsets(reach, depth), basis, np.ascontiguousarray(basis.T), bands, unlike)

    def filter_blocks(first: int, last: int) -> None:
        distances, lines = np.empty((columns, group), np.float32), np.empty((3, noisy.shape[-1]), np.float32)
        upper = np.zeros((len(tables.offsets), columns + 1), np.float32)
        matches = _Matches(distances, np.empty((columns, group), np.int32), upper, lines)
        corners, sizes = np.zeros((_LANES, group, 3), np.int64), np.zeros(_LANES, np.int32)
        variance, kept_noise, weight = np.zeros((3, _LANES), np.float32)
        stacks = np.zeros((3, group * _AREA * _LANES), np.float32)
        groups = _Groups(corners, sizes, variance, kept_noise, weight, stacks)
        for block in range(first, last, 2):
            own = block_range(block, blocks, rows)
            _filter_rows(own.start, own.stop, images, tables, matches, groups)

    in_two_turns(filter_blocks, blocks, 8 * noisy.size)
    inside = (..., slice(margin, margin + shape[-2]), slice(margin, margin + shape[-1]))
    return (total[inside] / weights[inside]).reshape(shape)


def _offsets(reach: int, depth: int) -> np.ndarray:
    """Where to look, nearest first: good matches found early spare most later insertions."""
    offsets = np.mgrid[-depth : depth + 1, -reach : reach + 1, -reach : reach + 1].reshape(3, -1).T
    return np.ascontiguousarray(offsets[np.argsort((offsets**2).sum(1), kind="stable")], np.int32)


@kernel
def _filter_rows(
    first: int, last: int, images: tuple, tables: _Tables, matches: _Matches, groups: _Groups
) -> None:
    noisy, pilot, local, total, weights = images
    (channels, planes), columns = noisy.shape[:2], len(matches.indices)
    for z in range(planes):
        for row in range(first - 1, last):
            y = tables.reach + row * _STRIDE
            _match(pilot, z, y, tables.reach, tables.offsets, matches)
            if row < first:  # matched only for the half that the next row shares
                continue
            for begin in range(0, columns, _LANES):
                _form_groups(local, z, y, begin, tables, matches, groups)
                for c in range(channels):
                    _gather(pilot[c], noisy[c], groups)
                    _attenuate(tables, groups, c == 0)
                    _scatter(groups, min(_LANES, columns - begin), total[c], weights, c == 0)


@subkernel
def _match(pilot: np.ndarray, z: int, y: int, reach: int, offsets: np.ndarray, matches: _Matches) -> None:
    """For each patch in a row, find the nearest ones in the first channel, itself first.

    A patch's upper half is the lower half of the one above it, so that row must have been matched last.
    """
    distances, indices, upper, lines = matches
    columns, group = indices.shape
    squares, sums, worst = lines[0], lines[1], lines[2]
    distances[:] = worst[:] = np.inf
    indices[:] = 0
    for index in range(len(offsets)):
        other = z + offsets[index, 0]
        if other < 0 or other >= pilot.shape[1]:
            continue
        row, start, kept = y + _STRIDE, reach + offsets[index, 2], upper[index]
        own, far = pilot[0, z, row:], pilot[0, other, row + offsets[index, 1] :]
        a, b, c, d = own[0, reach:], own[1, reach:], own[2, reach:], own[3, reach:]
        e, f, g, h = far[0, start:], far[1, start:], far[2, start:], far[3, start:]
        for x in range((columns + 1) * _STRIDE):
            p, q, r, s = a[x] - e[x], b[x] - f[x], c[x] - g[x], d[x] - h[x]
            squares[x] = (p * p + q * q) + (r * r + s * s)
        for n in range(columns + 1):
            lower = (squares[4 * n] + squares[4 * n + 1]) + (squares[4 * n + 2] + squares[4 * n + 3])
            sums[n], kept[n] = kept[n] + lower, lower
        for n in range(columns):
            distance = sums[n] + sums[n + 1]
            if distance < worst[n]:
                place = group - 1
                while place > 0 and distances[n, place - 1] > distance:
                    distances[n, place], indices[n, place] = distances[n, place - 1], indices[n, place - 1]
                    place -= 1
                distances[n, place], indices[n, place] = distance, index
                worst[n] = distances[n, group - 1]


@subkernel
def _mix(source: np.ndarray, m: np.ndarray, run: int, target: np.ndarray) -> None:
    """Apply an 8x8 matrix along the axis whose elements lie `run` apart."""
    size = np.uint64(run)  # unsigned indices spare the test for negative ones, which stops vectorisation
    for start in range(0, len(source), 8 * run):
        s = np.uint64(start)
        s1, s2, s3, s4 = s + size, s + size + size, s + np.uint64(3) * size, s + np.uint64(4) * size
        s5, s6, s7 = s4 + size, s4 + size + size, s4 + np.uint64(3) * size
        for k in range(8):
            m0, m1, m2, m3, m4, m5, m6, m7 = m[k]
            t = s + np.uint64(k) * size
            for x in range(size):
                near = m0 * source[s + x] + m1 * source[s1 + x] + m2 * source[s2 + x] + m3 * source[s3 + x]
                far = m4 * source[s4 + x] + m5 * source[s5 + x] + m6 * source[s6 + x] + m7 * source[s7 + x]
                target[t + x] = near + far


@subkernel
def _join(stack: np.ndarray, stage: int, sizes: np.ndarray) -> None:
    """One Haar stage across the patches, its own inverse, in the lanes whose group is large enough."""
    patch, root = _AREA * _LANES, np.float32(np.sqrt(0.5))
    for k in range(0, len(stack) // patch, 2 << stage):
        for place in range(0, patch, _LANES):
            first, second = stack[k * patch + place :], stack[(k + (1 << stage)) * patch + place :]
            for lane in range(len(sizes)):
                a, b, joined = first[lane], second[lane], sizes[lane] > 1 << stage
                first[lane], second[lane] = root * (a + b) if joined else a, root * (a - b) if joined else b


@subkernel
def _transform(
    stack: np.ndarray, matrix: np.ndarray, sizes: np.ndarray, back: bool, spare: np.ndarray
) -> None:
    """Transform `(group, 8, 8, lanes)` in place along its first three axes."""
    size = _AREA * _LANES
    for start in range(0, len(stack), size):  # a patch at a time, which fits the cache
        _mix(stack[start : start + size], matrix, _LANES, spare)
        _mix(spare[:size], matrix, PATCH * _LANES, stack[start:])
    stages = round(np.log2(len(stack) // (_AREA * _LANES)))
    for stage in range(stages):
        _join(stack, stages - 1 - stage if back else stage, sizes)


@subkernel
def _form_groups(
    local: np.ndarray, z: int, y: int, begin: int, tables: _Tables, matches: _Matches, groups: _Groups
) -> None:
    """Give each lane the group of one column from `begin` on. Spare lanes repeat the last."""
    columns, group = matches.indices.shape
    for lane in range(_LANES):
        column = min(begin + lane, columns - 1)
        x, size = tables.reach + column * _STRIDE, group
        inner = local[z, y + 1 : y + PATCH - 1, x + 1 : x + PATCH - 1]
        groups.variance[lane] = inner.sum() / inner.size if inner.size else 1
        # Among unlike patches, a small object would be spread too thin to survive.
        while size > 1 and matches.distances[column, size - 1] > tables.unlike * groups.variance[lane]:
            size //= 2
        groups.sizes[lane] = size
        for k in range(size):
            corner, (dz, dy, dx) = groups.corners[lane, k], tables.offsets[matches.indices[column, k]]
            corner[0], corner[1], corner[2] = z + dz, y + dy, x + dx


@subkernel
def _gather(pilot: np.ndarray, noisy: np.ndarray, groups: _Groups) -> None:
    signal, data = groups.stacks[0], groups.stacks[1]
    for k in range(groups.corners.shape[1]):  # outermost, so that the lanes of one patch stay in the cache
        for lane in range(_LANES):
            z, y, x = groups.corners[lane, k]
            for v in range(PATCH if k < groups.sizes[lane] else 0):
                a, b = pilot[z, y + v, x:], noisy[z, y + v, x:]
                place = (k * PATCH + v) * PATCH * _LANES + lane
                to_signal, to_data = signal[place:], data[place:]
                for u in range(PATCH):
                    to_signal[u * _LANES], to_data[u * _LANES] = a[u], b[u]


@subkernel
def _attenuate(tables: _Tables, groups: _Groups, weigh: bool) -> None:
    """Filter the stacked data in place. Only the first channel is to `weigh`: its weight serves all."""
    _, sizes, variance, kept_noise, weight, stacks = groups
    signal, data, spare, band_variance = stacks[0], stacks[1], stacks[2], tables.band_variance
    for n in range(2):
        _transform(stacks[n], tables.basis, sizes, False, spare)
    for lane in range(_LANES):
        kept_noise[lane] = band_variance[0] * variance[lane]
    for index in range(1, len(data) // _LANES):  # the group's mean is kept whole
        power, value, level = signal[index * _LANES :], data[index * _LANES :], band_variance[index % _AREA]
        for lane in range(len(variance)):
            noise = level * variance[lane]
            gain = power[lane] * power[lane] / (power[lane] * power[lane] + noise)
            gain = gain if index < sizes[lane] * _AREA else np.float32(0)
            value[lane] *= gain
            kept_noise[lane] += gain * gain * noise
    _transform(data, tables.inverse, sizes, True, spare)
    if weigh:
        for lane in range(len(weight)):
            weight[lane] = band_variance[0] * variance[lane] / kept_noise[lane]


@subkernel
def _scatter(groups: _Groups, lanes: int, total: np.ndarray, weights: np.ndarray, weigh: bool) -> None:
    for k in range(groups.corners.shape[1]):
        for lane in range(lanes):
            weight, (z, y, x) = groups.weight[lane], groups.corners[lane, k]
            for v in range(PATCH if k < groups.sizes[lane] else 0):
                out, count = total[z, y + v, x:], weights[z, y + v, x:]
                filtered = groups.stacks[1, (k * PATCH + v) * PATCH * _LANES + lane :]
                for u in range(PATCH):
                    out[u] += weight * _WINDOW[v, u] * filtered[u * _LANES]
                for u in range(PATCH if weigh else 0):
                    count[u] += weight * _WINDOW[v, u]
