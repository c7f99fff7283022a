"""One level of framelet analysis, thresholding and synthesis, fused row by row.

No coefficient array is ever stored but the multipliers. Bands are numbered with the filter along
the last axis varying fastest, so a *line*, filtered along the other axes, gives three of them.
A plane has a middle axis of length one, which is not filtered.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels import TINY, block_range, kernel, subkernel
from ...kernels.vectors import (
    LANES,
    Vector,
    filled,
    if_above,
    item,
    maximum,
    put,
    rint,
    roomy_row,
    row,
    sqrt,
    total,
)

#: A packed multiplier is a whole number up to this size. Derived: three of them fit 16 bits.
STEPS = 19
_BASE = 2 * STEPS + 1
#: Rows to work in: up to nine lines, what a line's bands send to three taps, two for factors, and three
#: for unpacked multipliers.
LINES, _TAPS, _FACTORS, _KEPT = 17, 9, 12, 14
_ROOT = math.sqrt(2) / 4


class Level(NamedTuple):
    u: np.ndarray  # the low band of the level before
    distance: int  # between the taps of a filter
    margin: int  # where a row begins in the work's lines: whole vectors, twice as far as the taps reach
    lines: int  # 3 in a plane, 9 in a volume
    places: np.ndarray  # for each axis, the pixel that stands for each index from `-distance` on


class Weights(NamedTuple):
    hard: bool
    groups: np.ndarray  # the group of each band but the low one
    values: np.ndarray  # of each group; in a sweep the thresholds, squared if hard
    local: np.ndarray  # (n0, n1, n2) or one row for all, the bits of float16: a factor on the values


class Thresholding(NamedTuple):
    penalty: float
    relaxation: float
    memory: float  # 1 with multipliers, 0 without
    inertia: float
    dither: float  # added to packed multipliers before they are rounded


class FrameletWork(NamedTuple):
    lines: np.ndarray  # (blocks, LINES, n2 and two margins)
    bands: np.ndarray  # (blocks, channels, bands, n2): the coefficients of the current row
    sums: np.ndarray  # (blocks,)


@subkernel
def _split(before: Vector, here: Vector, after: Vector) -> tuple:
    """Filter by `[1, 2, 1] / 4`, `[-1, 0, 1] * sqrt(2) / 4` and `[-1, 2, -1] / 4`."""
    sides, middle = before + after, 0.5 * here
    return middle + 0.25 * sides, _ROOT * (after - before), middle - 0.25 * sides


@subkernel
def _spread(low: Vector, odd: Vector, even: Vector) -> tuple:
    """The adjoint of `_split`."""
    sides = 0.25 * (low - even)
    return sides - _ROOT * odd, 0.5 * (low + even), sides + _ROOT * odd


@subkernel
def _three(lines: np.ndarray, first: int, gap: int, margin: int) -> tuple:
    """Three lines that lie `gap` apart."""
    return (
        roomy_row(lines, first, margin),
        roomy_row(lines, first + gap, margin),
        roomy_row(lines, first + 2 * gap, margin),
    )


@subkernel
def _continue(level: Level, lines: np.ndarray, adjoint: bool) -> None:
    """Fill the lines beyond both ends, or add what lies there to the pixels that it stands for."""
    d, n2, places = level.distance, level.u.shape[3], roomy_row(level.places, 2)
    for number in range(level.lines):
        line, x = roomy_row(lines, number, level.margin), -d
        while x < n2 + d:
            source = item(places, x + d)
            put(
                line,
                source if adjoint else x,
                item(line, source) + item(line, x) if adjoint else item(line, source),
            )
            x = n2 if x == -1 else x + 1


@subkernel
def _find_lines(level: Level, c: int, i: int, j: int, lines: np.ndarray) -> None:
    """Those of row `(i, j)` of one channel, continued to both sides."""
    u, d, margin, count, places = level
    n2, up, down = u.shape[3], item(roomy_row(places, 0), i), item(roomy_row(places, 0), i + 2 * d)
    for tap in range(count // 3):
        k = item(roomy_row(places, 1), j + tap * d)
        before, here, after = row(u, c, up, k), row(u, c, i, k), row(u, c, down, k)
        low, odd, even = _three(lines, tap, count // 3, margin)
        for x in range(0, n2, LANES):
            low[x], odd[x], even[x] = _split(before[x], here[x], after[x])
    for n in range(0, count if count == 9 else 0, 3):
        low, odd, even = _three(lines, n, 1, margin)
        for x in range(0, n2, LANES):
            low[x], odd[x], even[x] = _split(low[x], odd[x], even[x])
    _continue(level, lines, False)


@subkernel
def _add_lines(level: Level, c: int, i: int, j: int, lines: np.ndarray, out: np.ndarray) -> None:
    """Add the adjoint of `_find_lines` to `out`. Uses up the lines."""
    _, d, margin, count, places = level
    n2, up, down = out.shape[3], item(roomy_row(places, 0), i), item(roomy_row(places, 0), i + 2 * d)
    _continue(level, lines, True)
    for n in range(0, count if count == 9 else 0, 3):
        low, odd, even = _three(lines, n, 1, margin)
        for x in range(0, n2, LANES):
            low[x], odd[x], even[x] = _spread(low[x], odd[x], even[x])
    for tap in range(count // 3):
        k = item(roomy_row(places, 1), j + tap * d)
        before, here, after = row(out, c, up, k), row(out, c, i, k), row(out, c, down, k)
        low, odd, even = _three(lines, tap, count // 3, margin)
        for x in range(0, n2, LANES):
            first, second, third = _spread(low[x], odd[x], even[x])
            before[x] += first
            here[x] += second
            after[x] += third


@subkernel
def _join_taps(lines: np.ndarray, n: int, d: int, margin: int, n2: int) -> None:
    """Make line `n` of what its bands sent to the taps, whose margins are zero."""
    line, before = roomy_row(lines, n, margin), roomy_row(lines, _TAPS, margin + d)
    here, after = roomy_row(lines, _TAPS + 1, margin), roomy_row(lines, _TAPS + 2, margin - d)
    for x in range(-d & -LANES, n2 + d, LANES):
        line[x] = before[x] + here[x] + after[x]


@subkernel
def _find_bands(level: Level, c: int, lines: np.ndarray, bands: np.ndarray) -> None:
    d = level.distance
    for n in range(level.lines):
        line = roomy_row(lines, n, level.margin)
        low, odd, even = row(bands, c, 3 * n), row(bands, c, 3 * n + 1), row(bands, c, 3 * n + 2)
        for x in range(0, bands.shape[2], LANES):
            low[x], odd[x], even[x] = _split(line[x - d], line[x], line[x + d])


@kernel
def smooth(first: int, last: int, level: Level, out: np.ndarray, work: np.ndarray) -> None:
    """The low band alone."""
    (channels, n0, n1, n2), d = out.shape, level.distance
    for block in range(first, last):
        lines = work[block]
        line = roomy_row(lines, 0, level.margin)
        for i in block_range(block, len(work), n0):
            for n in range(channels * n1):
                _find_lines(level, n // n1, i, n % n1, lines)
                low = row(out, n // n1, i, n % n1)
                for x in range(0, n2, LANES):
                    low[x] = _split(line[x - d], line[x], line[x + d])[0]


@kernel
def level_value(
    first: int, last: int, level: Level, weights: Weights, cutoff: float, work: FrameletWork
) -> None:
    """Add the level's weighted group lengths to the sums, or with a `cutoff` count those above it."""
    (channels, n0, n1, n2), groups = level.u.shape, weights.groups
    for block in range(first, last):
        lines, bands = work.lines[block], work.bands[block]
        squares, own = roomy_row(lines, _FACTORS), block_range(block, len(work.sums), n0)
        for n in range(own.start * n1, own.stop * n1):
            for c in range(channels):
                _find_lines(level, c, n // n1, n % n1, lines)
                _find_bands(level, c, lines, bands)
            local, value = row(weights.local, n // n1, n % n1), filled(lines, 0)
            for group in range(len(weights.values)):
                begun, factor = False, weights.values[group]
                for band in range(len(groups)):
                    for c in range(channels if groups[band] == group else 0):
                        w = row(bands, c, band + 1)
                        for x in range(0, n2, LANES):
                            squares[x] = squares[x] + w[x] * w[x] if begun else w[x] * w[x]
                        begun = True
                for x in range(0, n2, LANES):
                    weight = factor * local[x]
                    counted = if_above(squares[x], cutoff * weight, weight, 0)
                    value += counted if cutoff > 0 else weight * sqrt(squares[x])
            work.sums[block] += total(value)


@kernel
def level_sweep(
    first: int,
    last: int,
    level: Level,
    weights: Weights,
    scalars: Thresholding,
    arrays: tuple,
    work: FrameletWork,
) -> None:
    """Threshold one level in every other block, add its pull to `out`, and its residual to the sums.

    `previous`, the last `z`, and `coarser`, the pull on the low band, are optional.
    """
    state, previous, coarser, out = arrays
    channels, n0, n1, n2 = out.shape
    for block in range(first, last, 2):
        lines, bands, own = work.lines[block], work.bands[block], block_range(block, len(work.sums), n0)
        margin = level.margin
        before, here, after = _three(lines, _TAPS, 1, margin)
        for place in range(own.start * n1, own.stop * n1):
            i, j = place // n1, place % n1
            for c in range(channels):
                _find_lines(level, c, i, j, lines)
                _find_bands(level, c, lines, bands)
            work.sums[block] += _threshold_bands(weights, scalars, i, j, state, previous, lines, bands)
            for c in range(channels):
                for n in range(level.lines):
                    low = row(bands, c, 3 * n) if n else row(coarser, c, i, j)
                    odd, even = row(bands, c, 3 * n + 1), row(bands, c, 3 * n + 2)
                    for x in range(0, n2, LANES):
                        before[x], here[x], after[x] = _spread(low[x], odd[x], even[x])
                    _join_taps(lines, n, level.distance, margin, n2)
                _add_lines(level, c, i, j, lines, out)


@subkernel
def _threshold_bands(
    weights: Weights,
    scalars: Thresholding,
    i: int,
    j: int,
    state: np.ndarray,
    previous: np.ndarray,
    lines: np.ndarray,
    bands: np.ndarray,
) -> float:
    """Renew a row's state, and turn its coefficients into pulls. Return `|Wu - z|^2`."""
    hard, groups, thresholds, _ = weights
    penalty, relaxation, memory, inertia, _ = scalars
    (channels, _, n2), separate = bands.shape, len(thresholds) == len(groups)
    alone = hard and separate and channels == 1  # the commonest case needs no pass to find the factor
    factor, local, moved = roomy_row(lines, _FACTORS), row(weights.local, i, j), filled(bands, 0)
    for group in range(len(thresholds)):
        members, threshold = range(group, group + 1) if separate else range(len(groups)), thresholds[group]
        if not alone:
            begun = False
            for band in members:
                for c in range(channels if groups[band] == group else 0):
                    w, kept, old = (
                        row(bands, c, band + 1),
                        row(state, i, j, c, band),
                        row(previous, i, j, c, band),
                    )
                    for x in range(0, n2, LANES):
                        t = relaxation * w[x] + kept[x]
                        drawn = t + inertia * (old[x] - t) if inertia else t
                        factor[x] = factor[x] + drawn * drawn if begun else drawn * drawn
                    begun = True
            for x in range(0, n2, LANES):
                squares, limit = factor[x], threshold * local[x]
                factor[x] = (
                    if_above(squares, limit, 1, 0) if hard else maximum(1 - limit / sqrt(squares + TINY), 0)
                )
        for band in members:
            for c in range(channels if groups[band] == group else 0):
                w, kept, old = (
                    row(bands, c, band + 1),
                    row(state, i, j, c, band),
                    row(previous, i, j, c, band),
                )
                for x in range(0, n2, LANES):
                    coefficient = w[x]
                    t = relaxation * coefficient + kept[x]
                    z = t + inertia * (old[x] - t) if inertia else t
                    z = if_above(z * z, threshold * local[x], z, 0) if alone else factor[x] * z
                    if inertia:
                        old[x] = z
                    kept[x], miss = memory * (t - relaxation * z), z - coefficient
                    w[x] = penalty * (miss - memory * (t - z))
                    moved += miss * miss
    return total(moved)


@kernel
def packed_sweep(
    first: int,
    last: int,
    level: Level,
    weights: Weights,
    scalars: Thresholding,
    arrays: tuple,
    work: FrameletWork,
) -> None:
    """`level_sweep` for hard thresholds on single coefficients, with a line's three multipliers in an int16.

    `weights.values` holds the size of a step in each band, with zero for the low one.
    """
    state, _, coarser, out = arrays
    (_, n0, n1, n2), d, penalty, dither = out.shape, level.distance, scalars.penalty, scalars.dither
    for block in range(first, last, 2):
        lines, own = work.lines[block], block_range(block, len(work.sums), n0)
        margin = level.margin
        before, here, after = _three(lines, _TAPS, 1, margin)
        scales, inverses = roomy_row(lines, _FACTORS), roomy_row(lines, _FACTORS + 1)
        kept_p, kept_q, kept_r = _three(lines, _KEPT, 1, 0)
        for place in range(own.start * n1, own.stop * n1):
            i, j, moved = place // n1, place % n1, filled(lines, 0)
            _find_lines(level, 0, i, j, lines)
            local, passed = row(weights.local, i, j), row(coarser, 0, i, j)
            for x in range(0, n2, LANES):  # beyond the row's end the scale is zero, and so are the pulls
                scales[x] = sqrt(local[x])
                inverses[x] = if_above(scales[x], 0, 1 / scales[x], 0)
            for n in range(level.lines):
                line, codes = roomy_row(lines, n, margin), roomy_row(state, i, j, 0, n)
                a, b, c = weights.values[3 * n], weights.values[3 * n + 1], weights.values[3 * n + 2]
                per_a, per_b, per_c = 0.25 / a if n else 0, _ROOT / b, 0.25 / c
                # Two loops, since a processor overlaps too few turns of one so long.
                for x in range(0, n2, LANES):
                    code, inverse, left, right = codes[x], inverses[x], line[x - d], line[x + d]
                    upper, r = rint(code * (1 / _BASE)), rint(code * (1 / (_BASE * _BASE)))
                    p, q, middle = code - _BASE * upper, upper - _BASE * r, line[x]
                    kept_p[x], before[x] = p, _multiplier((2 * middle + (left + right)) * inverse * per_a + p)
                    kept_q[x], here[x] = q, _multiplier((right - left) * inverse * per_b + q)
                    kept_r[x], after[x] = r, _multiplier((2 * middle - (left + right)) * inverse * per_c + r)
                for x in range(0, n2, LANES):
                    p, q, r, scale = before[x], here[x], after[x], scales[x]
                    codes[x] = rint(p + dither) + _BASE * (rint(q + dither) + _BASE * rint(r + dither))
                    miss_p, miss_q, miss_r = a * (kept_p[x] - p), b * (kept_q[x] - q), c * (kept_r[x] - r)
                    moved += scale * scale * (miss_p * miss_p + miss_q * miss_q + miss_r * miss_r)
                    scale *= penalty
                    low = scale * (miss_p - a * p) if n or not coarser.shape[3] else passed[x]
                    before[x], here[x], after[x] = _spread(
                        low, scale * (miss_q - b * q), scale * (miss_r - c * r)
                    )
                _join_taps(lines, n, d, margin, n2)
            _add_lines(level, 0, i, j, lines, out)
            work.sums[block] += total(moved)


@subkernel
def _multiplier(t: Vector) -> Vector:
    """What the threshold cuts off, all in steps."""
    return if_above(t * t, STEPS * STEPS, 0, t)
