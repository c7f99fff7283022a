"""The last step of a default run: an empirical Wiener filter, piloted by the solver's result.

Similar 8x8 patches of the pilot are stacked and transformed (DCT within, Haar across), and the pilot's
coefficients tell how much of the noisy image's to keep. Collaborative filtering of this kind is
due to Dabov, Foi, Katkovnik and Egiazarian (2007). Groups are filtered `_LANES` at a time with
the group index innermost, so that every transform is a long vector loop.
"""

from __future__ import annotations

import numpy as np

from ..operators.patches import DCT, PATCH
from ..threads import in_parallel, kernel

_STRIDE = 4
_LANES = 32
_WINDOW = np.outer(*[np.kaiser(PATCH, 2)] * 2).astype(np.float32)  # against seams between patches


def collaborative_wiener(
    noisy: np.ndarray,
    pilot: np.ndarray,
    band_variance: np.ndarray,
    local_variance: np.ndarray | None = None,
    tolerance: float = 0.8,
) -> np.ndarray:
    """Filter `noisy`, shaped `(channels, [planes,] height, width)`, in single precision.

    The noise has variance `band_variance[v, u] * local_variance[pixel]` in each coefficient of a
    patch's DCT. Patches are alike while their squared distance is below `tolerance` times the noise's.
    """
    shape = noisy.shape
    # How far to search within and across planes, and how many patches to stack.
    reach, depth, group = (7, 0, 16) if noisy.ndim == 3 else (2, 2, 8)
    margin = reach + PATCH - _STRIDE
    pads = [(margin, margin + -n % _STRIDE) for n in shape[-2:]]

    def padded(array: np.ndarray) -> np.ndarray:
        volume = array.astype(np.float32, copy=False).reshape(len(array), -1, *shape[-2:])
        return np.pad(volume, [(0, 0), (0, 0), *pads], "symmetric")

    noisy, pilot = padded(noisy), padded(pilot)
    local = np.empty((0, 0, 0), np.float32) if local_variance is None else padded(local_variance[None])[0]
    total, weights = np.zeros_like(noisy), np.zeros_like(noisy[0])
    rows, columns = ((n - 2 * reach - PATCH) // _STRIDE + 1 for n in noisy.shape[-2:])
    # Strips that run together must not reach the same pixel.
    strips = max(1, min(16, rows * _STRIDE // (2 * reach + PATCH + _STRIDE) // 4 * 4))
    offsets = _offsets(reach, depth)
    basis = DCT.astype(np.float32)
    tables = (
        offsets,
        basis,
        np.ascontiguousarray(basis.T),
        band_variance.astype(np.float32).ravel(),
        np.float32(tolerance * band_variance.sum()),
    )

    def filter_strips(first: int, last: int, phase: int) -> None:
        scratch = (
            np.empty((3, noisy.shape[-1]), np.float32),
            np.empty((columns, group), np.float32),
            np.empty((columns, group), np.int32),
            np.zeros((3, group * PATCH * PATCH * _LANES), np.float32),
            np.zeros((2, _LANES), np.float32),
            np.zeros(_LANES, np.int32),
        )
        for strip in range(2 * first + phase, 2 * last + phase, 2):
            limits = rows * strip // strips, rows * (strip + 1) // strips
            _filter_rows(*limits, reach, noisy, pilot, local, *tables, total, weights, *scratch)

    for phase in range(min(2, strips)):
        in_parallel(filter_strips, max(1, strips // 2), 8 * noisy.size, phase)
    inside = (..., slice(margin, margin + shape[-2]), slice(margin, margin + shape[-1]))
    return (total[inside] / weights[inside]).reshape(shape)


def _offsets(reach: int, depth: int) -> np.ndarray:
    """Where to look, nearest first: good matches found early spare most later insertions."""
    offsets = np.mgrid[-depth : depth + 1, -reach : reach + 1, -reach : reach + 1].reshape(3, -1).T
    return np.ascontiguousarray(offsets[np.argsort((offsets**2).sum(1), kind="stable")], np.int32)


@kernel
def _match(
    pilot: np.ndarray,
    z: int,
    y: int,
    reach: int,
    offsets: np.ndarray,
    lines: np.ndarray,
    distances: np.ndarray,
    matches: np.ndarray,
) -> None:
    """For each patch in a row, find the nearest ones in the first channel, itself first."""
    columns, group = matches.shape
    width = (columns + 1) * _STRIDE
    squares, halves, worst = lines[0], lines[1], lines[2]
    distances[:] = np.inf
    matches[:] = 0
    worst[:] = np.inf
    for index in range(len(offsets)):
        other = z + offsets[index, 0]
        if other < 0 or other >= pilot.shape[1]:
            continue
        dy, start = offsets[index, 1], reach + offsets[index, 2]
        for x in range(width):
            squares[x] = 0
        for row in range(y, y + PATCH, 2):
            a, b = pilot[0, z, row, reach:], pilot[0, other, row + dy, start:]
            c, d = pilot[0, z, row + 1, reach:], pilot[0, other, row + 1 + dy, start:]
            for x in range(width):
                squares[x] += (a[x] - b[x]) * (a[x] - b[x]) + (c[x] - d[x]) * (c[x] - d[x])
        for n in range(columns + 1):
            halves[n] = squares[4 * n] + squares[4 * n + 1] + squares[4 * n + 2] + squares[4 * n + 3]
        for n in range(columns):
            distance = halves[n] + halves[n + 1]
            if distance < worst[n]:
                place = group - 1
                while place > 0 and distances[n, place - 1] > distance:
                    distances[n, place], matches[n, place] = distances[n, place - 1], matches[n, place - 1]
                    place -= 1
                distances[n, place], matches[n, place] = distance, index
                worst[n] = distances[n, group - 1]


@kernel
def _mix(source: np.ndarray, m: np.ndarray, run: int, target: np.ndarray) -> None:
    """Apply an 8x8 matrix along the axis whose elements lie `run` apart."""
    size = np.uint64(run)
    for start in range(0, len(source), 8 * run):
        s = np.uint64(start)
        s1, s2, s3, s4 = s + size, s + size + size, s + np.uint64(3) * size, s + np.uint64(4) * size
        s5, s6, s7 = s4 + size, s4 + size + size, s4 + np.uint64(3) * size
        for k in range(8):
            m0, m1, m2, m3, m4, m5, m6, m7 = (
                m[k, 0],
                m[k, 1],
                m[k, 2],
                m[k, 3],
                m[k, 4],
                m[k, 5],
                m[k, 6],
                m[k, 7],
            )
            t = s + np.uint64(k) * size
            for x in range(size):
                near = m0 * source[s + x] + m1 * source[s1 + x] + m2 * source[s2 + x] + m3 * source[s3 + x]
                far = m4 * source[s4 + x] + m5 * source[s5 + x] + m6 * source[s6 + x] + m7 * source[s7 + x]
                target[t + x] = near + far


@kernel
def _join(stack: np.ndarray, stage: int, sizes: np.ndarray) -> None:
    """One Haar stage across the patches, its own inverse, in the lanes whose group is large enough."""
    patch, root = PATCH * PATCH * _LANES, np.float32(np.sqrt(0.5))
    for k in range(0, len(stack) // patch, 2 << stage):
        for place in range(0, patch, _LANES):
            first, second = stack[k * patch + place :], stack[(k + (1 << stage)) * patch + place :]
            for lane in range(len(sizes)):
                a, b, joined = first[lane], second[lane], sizes[lane] > 1 << stage
                first[lane], second[lane] = root * (a + b) if joined else a, root * (a - b) if joined else b


@kernel
def _transform(
    stack: np.ndarray, matrix: np.ndarray, sizes: np.ndarray, back: bool, spare: np.ndarray
) -> None:
    """Transform `(group, 8, 8, lanes)` in place along its first three axes."""
    _mix(stack, matrix, _LANES, spare)
    _mix(spare, matrix, PATCH * _LANES, stack)
    for stage in range(4):
        stage = 3 - stage if back else stage
        if PATCH * PATCH * _LANES << stage < len(stack):
            _join(stack, stage, sizes)


@kernel
def _filter_rows(
    first: int,
    last: int,
    reach: int,
    noisy: np.ndarray,
    pilot: np.ndarray,
    local: np.ndarray,
    offsets: np.ndarray,
    basis: np.ndarray,
    inverse: np.ndarray,
    band_variance: np.ndarray,
    unlike: float,
    total: np.ndarray,
    weights: np.ndarray,
    lines: np.ndarray,
    distances: np.ndarray,
    matches: np.ndarray,
    stacks: np.ndarray,
    lane_values: np.ndarray,
    sizes: np.ndarray,
) -> None:
    channels, planes = noisy.shape[:2]
    columns, group = matches.shape
    variance, trust = lane_values[0], lane_values[1]
    signal, data, spare = stacks[0], stacks[1], stacks[2]
    for z in range(planes):
        for y in range(reach + first * _STRIDE, reach + last * _STRIDE, _STRIDE):
            _match(pilot, z, y, reach, offsets, lines, distances, matches)
            for begin in range(0, columns, _LANES):
                lanes = min(_LANES, columns - begin)
                for lane in range(_LANES):
                    column = begin + min(lane, lanes - 1)
                    x = reach + column * _STRIDE
                    variance[lane] = local[z, y + 1 : y + 7, x + 1 : x + 7].sum() / 36 if len(local) else 1
                    # Among unlike patches, a small object would be spread too thin to survive.
                    sizes[lane] = group
                    while sizes[lane] > 1 and distances[column, sizes[lane] - 1] > unlike * variance[lane]:
                        sizes[lane] //= 2
                for c in range(channels):
                    for lane in range(_LANES):
                        column = begin + min(lane, lanes - 1)
                        for k in range(sizes[lane]):
                            dz, dy, dx = offsets[matches[column, k]]
                            x = reach + column * _STRIDE + dx
                            for v in range(PATCH):
                                a, b = pilot[c, z + dz, y + dy + v, x:], noisy[c, z + dz, y + dy + v, x:]
                                place = (k * PATCH + v) * PATCH * _LANES + lane
                                to_signal, to_data = signal[place:], data[place:]
                                for u in range(PATCH):
                                    to_signal[u * _LANES], to_data[u * _LANES] = a[u], b[u]
                    _transform(signal, basis, sizes, False, spare)
                    _transform(data, basis, sizes, False, spare)
                    for lane in range(_LANES):
                        trust[lane] = band_variance[0] * variance[lane]
                    for index in range(1, group * PATCH * PATCH):  # the group's mean is kept whole
                        power, value = signal[index * _LANES :], data[index * _LANES :]
                        level = band_variance[index % (PATCH * PATCH)]
                        for lane in range(len(variance)):
                            noise = level * variance[lane]
                            gain = power[lane] * power[lane] / (power[lane] * power[lane] + noise)
                            gain = gain if index < sizes[lane] * PATCH * PATCH else np.float32(0)
                            value[lane] *= gain
                            trust[lane] += gain * gain * noise
                    _transform(data, inverse, sizes, True, spare)
                    for lane in range(lanes):
                        column = begin + lane
                        weight = (
                            band_variance[0] * variance[lane] / trust[lane]
                            if c == 0
                            else distances[column, 0]
                        )
                        distances[column, 0] = weight  # the first channel's weight serves them all
                        for k in range(sizes[lane]):
                            dz, dy, dx = offsets[matches[column, k]]
                            x = reach + column * _STRIDE + dx
                            for v in range(PATCH):
                                out, count = total[c, z + dz, y + dy + v, x:], weights[z + dz, y + dy + v, x:]
                                filtered = data[(k * PATCH + v) * PATCH * _LANES + lane :]
                                for u in range(PATCH):
                                    out[u] += weight * _WINDOW[v, u] * filtered[u * _LANES]
                                for u in range(PATCH if c == 0 else 0):
                                    count[u] += weight * _WINDOW[v, u]
