"""One level of framelet analysis, thresholding and synthesis, fused row by row.

No coefficient array is ever stored but the multipliers. Bands are numbered with the filter along
the last axis varying fastest. A plane has a middle axis of length one, which is not filtered.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..threads import TINY, block_range, entry, kernel, subkernel

#: Padded rows to work in: nine filtered along all axes but the last, nine along the first alone.
LINES = 18


class Level(NamedTuple):
    u: np.ndarray  # the low band of the level before
    distance: int  # between the taps of a filter
    periodic: bool
    hard: bool
    groups: np.ndarray  # the group of each band but the low one
    weights: np.ndarray  # of each group; in a sweep the thresholds, squared if hard
    local: np.ndarray  # (n0, n1, n2), optional: a factor on the weights


class Thresholding(NamedTuple):
    penalty: float
    relaxation: float
    memory: float  # 1 with multipliers, 0 without
    inertia: float


class FrameletWork(NamedTuple):
    lines: np.ndarray  # (blocks, LINES, padded n2)
    bands: np.ndarray  # (blocks, channels, bands, n2): the coefficients of the current row
    sums: np.ndarray  # (blocks,)


@subkernel
def _inside(index: int, size: int, periodic: bool) -> int:
    """The pixel that stands for `index`. Mirroring about the border keeps the frame tight."""
    if 0 <= index < size:
        return index
    index %= size if periodic else 2 * size
    return index if index < size else 2 * size - 1 - index


@subkernel
def _split(before: np.ndarray, here: np.ndarray, after: np.ndarray, bands: np.ndarray, start: int) -> None:
    """Filter by `[1, 2, 1] / 4`, `[-1, 0, 1] * sqrt(2) / 4` and `[-1, 2, -1] / 4` into three `bands`."""
    low, odd, even = bands[0][start:], bands[1][start:], bands[2][start:]
    quarter, root = here.dtype.type(0.25), here.dtype.type(np.sqrt(2) / 4)
    for x in range(len(here)):
        sides, middle = before[x] + after[x], here[x] + here[x]
        low[x] = quarter * (middle + sides)
        odd[x] = root * (after[x] - before[x])
        even[x] = quarter * (middle - sides)


@subkernel
def _spread(bands: np.ndarray, start: int, before: np.ndarray, here: np.ndarray, after: np.ndarray) -> None:
    """Add the adjoint of `_split`. Separate loops, since the three outputs may overlap."""
    low, odd, even = bands[0][start:], bands[1][start:], bands[2][start:]
    quarter, half, root = low.dtype.type(0.25), low.dtype.type(0.5), low.dtype.type(np.sqrt(2) / 4)
    for x in range(len(here)):
        before[x] += quarter * (low[x] - even[x]) - root * odd[x]
    for x in range(len(here)):
        here[x] += half * (low[x] + even[x])
    for x in range(len(here)):
        after[x] += quarter * (low[x] - even[x]) + root * odd[x]


@subkernel
def _pad(line: np.ndarray, n2: int, distance: int, periodic: bool) -> None:
    """Continue the row that begins at `line[distance]` to both sides."""
    for x in range(distance):
        line[x] = line[distance + _inside(x - distance, n2, periodic)]
        line[distance + n2 + x] = line[distance + _inside(n2 + x, n2, periodic)]


@subkernel
def _analyse(level: Level, c: int, i: int, j: int, lines: np.ndarray, bands: np.ndarray) -> None:
    """Fill `bands` with the coefficients of row `(i, j)` of one channel."""
    u, distance, periodic = level.u[c], level.distance, level.periodic
    n0, n1, n2 = u.shape
    up, down = _inside(i - distance, n0, periodic), _inside(i + distance, n0, periodic)
    if len(bands) == 9:
        _split(u[up, j], u[i, j], u[down, j], lines, distance)
    else:
        for tap in range(3):
            k = _inside(j + (tap - 1) * distance, n1, periodic)
            _split(u[up, k], u[i, k], u[down, k], lines[9 + 3 * tap :], 0)
        for n in range(3):
            _split(lines[9 + n], lines[12 + n][:n2], lines[15 + n], lines[3 * n :], distance)
    for n in range(len(bands) // 3):
        line = lines[n]
        _pad(line, n2, distance, periodic)
        _split(line, line[distance : distance + n2], line[2 * distance :], bands[3 * n :], 0)


@subkernel
def _synthesise(level: Level, bands: np.ndarray, i: int, j: int, lines: np.ndarray, out: np.ndarray) -> None:
    """Add the adjoint of `_analyse` to one channel."""
    (n0, n1, n2), distance, periodic = out.shape, level.distance, level.periodic
    up, down = _inside(i - distance, n0, periodic), _inside(i + distance, n0, periodic)
    for n in range(len(bands) // 3):
        line = lines[n]
        line[:] = 0
        _spread(bands[3 * n :], 0, line, line[distance : distance + n2], line[2 * distance :])
        for x in range(distance):
            line[distance + _inside(x - distance, n2, periodic)] += line[x]
            line[distance + _inside(n2 + x, n2, periodic)] += line[distance + n2 + x]
    if len(bands) == 9:
        _spread(lines, distance, out[up, j], out[i, j], out[down, j])
        return
    lines[9:] = 0
    for n in range(3):
        _spread(lines[3 * n :], distance, lines[9 + n], lines[12 + n][:n2], lines[15 + n])
    for tap in range(3):
        k = _inside(j + (tap - 1) * distance, n1, periodic)
        _spread(lines[9 + 3 * tap :], 0, out[up, k], out[i, k], out[down, k])


@kernel
def smooth(first: int, last: int, level: Level, ndim: int, out: np.ndarray, lines: np.ndarray) -> None:
    """The low band alone."""
    u, distance, periodic = level.u, level.distance, level.periodic
    channels, n0, n1, n2 = u.shape
    for block in range(first, last):
        line = lines[block, 0]
        middle, right = line[distance:], line[2 * distance :]
        for i in block_range(block, len(lines), n0):
            up, down = _inside(i - distance, n0, periodic), _inside(i + distance, n0, periodic)
            for c, j in np.ndindex(channels, n1):
                middle[:] = 0
                for tap in range(3 if ndim == 3 else 1):
                    k = _inside(j + (tap - 1) * distance, n1, periodic)
                    scale = u.dtype.type((1 + tap % 2) / 4**3 if ndim == 3 else 1 / 4**2)
                    before, here, after = u[c, up, k], u[c, i, k], u[c, down, k]
                    for x in range(n2):
                        middle[x] += scale * (before[x] + here[x] + here[x] + after[x])
                _pad(line, n2, distance, periodic)
                low = out[c, i, j]
                for x in range(n2):
                    low[x] = line[x] + middle[x] + middle[x] + right[x]


@kernel
def level_value(first: int, last: int, level: Level, cutoff: float, work: FrameletWork) -> None:
    """Add the level's weighted group lengths to the sums, or with a `cutoff` count those above it."""
    channels, n0, n1, _ = level.u.shape
    for block in range(first, last):
        lines, bands = work.lines[block], work.bands[block]
        for i in block_range(block, len(work.sums), n0):
            for j in range(n1):
                for c in range(channels):
                    _analyse(level, c, i, j, lines, bands[c])
                for group in range(len(level.weights)):
                    work.sums[block] += _group_value(level, group, level.local[i, j], cutoff, bands, lines[0])


@subkernel
def _group_value(
    level: Level, group: int, local: np.ndarray, cutoff: float, bands: np.ndarray, squares: np.ndarray
) -> float:
    channels, _, n2 = bands.shape
    squares[:] = 0
    for band in range(len(level.groups)):
        for c in range(channels if level.groups[band] == group else 0):
            w = bands[c, band + 1]
            for x in range(n2):
                squares[x] += w[x] * w[x]
    total = zero = bands.dtype.type(0)
    for x in range(n2):
        weight = level.weights[group] * entry(local, x, bands.dtype.type(1))
        counted = weight if squares[x] > cutoff * weight else zero
        total += counted if cutoff > 0 else weight * np.sqrt(squares[x])
    return total


@kernel
def level_sweep(
    first: int, last: int, level: Level, scalars: Thresholding, arrays: tuple, work: FrameletWork
) -> None:
    """Threshold one level in every other block, add its pull to `out`, and its residual to the sums.

    `previous`, the last `z`, and `coarser`, the pull on the low band, are optional.
    """
    state, previous, coarser, out = arrays
    channels, n0, n1, n2 = level.u.shape
    for block in range(first, last, 2):
        lines, bands = work.lines[block], work.bands[block]
        for i in block_range(block, len(work.sums), n0):
            for j in range(n1):
                for c in range(channels):
                    _analyse(level, c, i, j, lines, bands[c])
                rows = bands, state[i, j], previous[i, j], level.local[i, j]
                work.sums[block] += _threshold_row(level, scalars, rows, lines[0])
                for c in range(channels):
                    low, passed = bands[c, 0], coarser[c, i, j]
                    for x in range(n2):
                        low[x] = entry(passed, x, low.dtype.type(0))
                    _synthesise(level, bands[c], i, j, lines, out[c])


@subkernel
def _threshold_row(level: Level, scalars: Thresholding, rows: tuple, factor: np.ndarray) -> float:
    """Renew a row's state, and turn its coefficients into pulls. Return `|Wu - z|^2`."""
    bands, state, previous, local = rows
    (channels, _, n2), separate = bands.shape, len(level.weights) == len(level.groups)
    moved, zero, one = bands.dtype.type(0), bands.dtype.type(0), bands.dtype.type(1)
    for group in range(len(level.weights)):
        if level.hard and separate and channels == 1 and not previous.size:  # the commonest case: one loop
            w, kept, threshold = bands[0, group + 1], state[0, group], level.weights[group]
            for x in range(n2):
                t = scalars.relaxation * w[x] + kept[x]
                z = t if t * t > threshold * entry(local, x, one) else zero
                moved += _settle(w, kept, x, t, z, scalars)
            continue
        members = range(group, group + 1) if separate else range(len(level.groups))
        _find_factor(level, group, members, scalars, rows, factor)
        for band in members:
            for c in range(channels if level.groups[band] == group else 0):
                w, kept, old = bands[c, band + 1], state[c, band], previous[c, band]
                for x in range(n2):
                    t = scalars.relaxation * w[x] + kept[x]
                    z = factor[x] * (t + scalars.inertia * (entry(old, x, t) - t))
                    if len(old):
                        old[x] = z
                    moved += _settle(w, kept, x, t, z, scalars)
    return moved


@subkernel
def _find_factor(
    level: Level, group: int, members: range, scalars: Thresholding, rows: tuple, factor: np.ndarray
) -> None:
    """The share of `drawn` that the threshold leaves, for the group's bands among `members`."""
    bands, state, previous, local = rows
    threshold, zero, one = level.weights[group], bands.dtype.type(0), bands.dtype.type(1)
    factor[:] = TINY
    for band in members:
        for c in range(len(bands) if level.groups[band] == group else 0):
            w, kept, old = bands[c, band + 1], state[c, band], previous[c, band]
            for x in range(len(w)):
                t = scalars.relaxation * w[x] + kept[x]
                drawn = t + scalars.inertia * (entry(old, x, t) - t)
                factor[x] += drawn * drawn
    for x in range(bands.shape[2]):
        limit = threshold * entry(local, x, one)
        if level.hard:
            factor[x] = one if factor[x] > limit else zero
        else:
            factor[x] = max(one - limit / np.sqrt(factor[x]), zero)


@subkernel
def _settle(w: np.ndarray, kept: np.ndarray, x: int, t: float, z: float, scalars: Thresholding) -> float:
    """Store one coefficient's state, and its pull in its place. Return its squared residual."""
    coefficient = w[x]
    kept[x] = scalars.memory * (t - scalars.relaxation * z)
    w[x] = scalars.penalty * (z - scalars.memory * (t - z) - coefficient)
    return (coefficient - z) * (coefficient - z)
