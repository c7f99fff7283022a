"""One level of framelet analysis, thresholding and synthesis, fused row by row.

No coefficient array is ever stored but the multipliers. Bands are numbered with the filter along
the last axis varying fastest. A plane has a middle axis of length one, which is not filtered.
"""

from __future__ import annotations

import numpy as np

from ..threads import kernel


@kernel
def _inside(index: int, size: int, periodic: bool) -> int:
    """The pixel that stands for `index`. Mirroring about the border keeps the frame tight."""
    if 0 <= index < size:
        return index
    if periodic:
        return index % size
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@kernel
def _split(
    before: np.ndarray,
    here: np.ndarray,
    after: np.ndarray,
    low: np.ndarray,
    odd: np.ndarray,
    even: np.ndarray,
) -> None:
    quarter, root = here.dtype.type(0.25), here.dtype.type(np.sqrt(2) / 4)
    for x in range(len(low)):
        sides, middle = before[x] + after[x], here[x] + here[x]
        low[x] = quarter * (middle + sides)
        odd[x] = root * (after[x] - before[x])
        even[x] = quarter * (middle - sides)


@kernel
def _spread(
    low: np.ndarray,
    odd: np.ndarray,
    even: np.ndarray,
    before: np.ndarray,
    here: np.ndarray,
    after: np.ndarray,
) -> None:
    """Add the adjoint of `_split`. Separate loops, since the three outputs may overlap."""
    quarter, half, root = low.dtype.type(0.25), low.dtype.type(0.5), low.dtype.type(np.sqrt(2) / 4)
    for x in range(len(low)):
        before[x] += quarter * (low[x] - even[x]) - root * odd[x]
    for x in range(len(low)):
        here[x] += half * (low[x] + even[x])
    for x in range(len(low)):
        after[x] += quarter * (low[x] - even[x]) + root * odd[x]


@kernel
def _analyse(
    u: np.ndarray, i: int, j: int, gap: int, periodic: bool, lines: np.ndarray, bands: np.ndarray
) -> None:
    """Fill `bands` with the coefficients of row `(i, j)` of one channel."""
    n0, n1, n2 = u.shape
    up, down, stop = _inside(i - gap, n0, periodic), _inside(i + gap, n0, periodic), gap + n2
    if len(bands) == 9:
        _split(u[up, j], u[i, j], u[down, j], lines[0, gap:stop], lines[1, gap:stop], lines[2, gap:stop])
    else:
        for tap in range(3):
            k = _inside(j + (tap - 1) * gap, n1, periodic)
            _split(u[up, k], u[i, k], u[down, k], lines[9 + tap, :n2], lines[12 + tap], lines[15 + tap])
        for n in range(0, 9, 3):
            low, odd, even = lines[n, gap:stop], lines[n + 1, gap:stop], lines[n + 2, gap:stop]
            _split(lines[9 + n], lines[10 + n], lines[11 + n], low, odd, even)
    for n in range(len(bands) // 3):
        line = lines[n]
        for x in range(gap):
            line[x] = line[gap + _inside(x - gap, n2, periodic)]
            line[stop + x] = line[gap + _inside(n2 + x, n2, periodic)]
        _split(line, line[gap:], line[2 * gap :], bands[3 * n], bands[3 * n + 1], bands[3 * n + 2])


@kernel
def _synthesise(
    bands: np.ndarray, i: int, j: int, gap: int, periodic: bool, lines: np.ndarray, out: np.ndarray
) -> None:
    """Add the adjoint of `_analyse` to one channel."""
    n0, n1, n2 = out.shape
    up, down, stop = _inside(i - gap, n0, periodic), _inside(i + gap, n0, periodic), gap + n2
    for n in range(len(bands) // 3):
        line = lines[n]
        for x in range(len(line)):
            line[x] = 0
        _spread(bands[3 * n], bands[3 * n + 1], bands[3 * n + 2], line, line[gap:], line[2 * gap :])
        for x in range(gap):
            line[gap + _inside(x - gap, n2, periodic)] += line[x]
            line[gap + _inside(n2 + x, n2, periodic)] += line[stop + x]
    if len(bands) == 9:
        _spread(
            lines[0, gap:stop], lines[1, gap:stop], lines[2, gap:stop], out[up, j], out[i, j], out[down, j]
        )
        return
    for n in range(9, 18):
        line = lines[n]
        for x in range(n2):
            line[x] = 0
    for n in range(0, 9, 3):
        low, odd, even = lines[n, gap:stop], lines[n + 1, gap:stop], lines[n + 2, gap:stop]
        _spread(low, odd, even, lines[9 + n], lines[10 + n], lines[11 + n])
    for tap in range(3):
        k = _inside(j + (tap - 1) * gap, n1, periodic)
        _spread(lines[9 + tap, :n2], lines[12 + tap], lines[15 + tap], out[up, k], out[i, k], out[down, k])


@kernel
def smooth(
    first: int,
    last: int,
    u: np.ndarray,
    gap: int,
    periodic: bool,
    ndim: int,
    out: np.ndarray,
    lines: np.ndarray,
) -> None:
    """The low-pass band alone, for slabs `first` to `last`."""
    channels, n0, n1, n2 = u.shape
    taps = 3 if ndim == 3 else 1
    for block in range(first, last):
        line = lines[block, 0]
        middle, right = line[gap:], line[2 * gap :]
        for i in range(n0 * block // len(lines), n0 * (block + 1) // len(lines)):
            up, down = _inside(i - gap, n0, periodic), _inside(i + gap, n0, periodic)
            for c in range(channels):
                for j in range(n1):
                    for x in range(n2):
                        middle[x] = 0
                    for tap in range(taps):
                        k = _inside(j + (tap - 1) * gap, n1, periodic)
                        share = u.dtype.type((1 + tap % 2) / 64 if ndim == 3 else 1 / 16)
                        before, here, after = u[c, up, k], u[c, i, k], u[c, down, k]
                        for x in range(n2):
                            middle[x] += share * (before[x] + here[x] + here[x] + after[x])
                    for x in range(gap):
                        line[x] = middle[_inside(x - gap, n2, periodic)]
                        middle[n2 + x] = middle[_inside(n2 + x, n2, periodic)]
                    low = out[c, i, j]
                    for x in range(n2):
                        low[x] = line[x] + middle[x] + middle[x] + right[x]


@kernel
def level_value(
    first: int,
    last: int,
    u: np.ndarray,
    gap: int,
    periodic: bool,
    groups: np.ndarray,
    weights: np.ndarray,
    local: np.ndarray,
    cutoff: float,
    lines: np.ndarray,
    bands: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add the level's weighted group lengths to `totals`, or with a `cutoff` count those above it."""
    channels, n0, n1, n2 = u.shape
    one = u.dtype.type(1)
    for block in range(first, last):
        for i in range(n0 * block // len(lines), n0 * (block + 1) // len(lines)):
            for j in range(n1):
                for c in range(channels):
                    _analyse(u[c], i, j, gap, periodic, lines[block], bands[block, c])
                squares = lines[block, 0]
                place = local[i, j] if len(local) else squares
                for group in range(len(weights)):
                    for x in range(n2):
                        squares[x] = 0
                    for band in range(len(groups)):
                        for c in range(channels if groups[band] == group else 0):
                            w = bands[block, c, band + 1]
                            for x in range(n2):
                                squares[x] += w[x] * w[x]
                    total = one - one
                    for x in range(n2):
                        weight = weights[group] * (place[x] if len(local) else one)
                        counted = weight if squares[x] > cutoff * weight else one - one
                        total += counted if cutoff > 0 else weight * np.sqrt(squares[x])
                    totals[block] += total


@kernel
def level_sweep(
    first: int,
    last: int,
    phase: int,
    u: np.ndarray,
    coarser: np.ndarray,
    gap: int,
    periodic: bool,
    groups: np.ndarray,
    thresholds: np.ndarray,
    local: np.ndarray,
    hard: bool,
    numbers: np.ndarray,
    state: np.ndarray,
    previous: np.ndarray,
    out: np.ndarray,
    lines: np.ndarray,
    bands: np.ndarray,
    gaps: np.ndarray,
) -> None:
    """Threshold one level, and add `gain * W'(z - b - Wu)` to `out`, with `coarser` as the low band.

    A row adds to its neighbours too, so a call takes only the even or the odd slabs (`phase`).
    `previous` holds the last `z` where DAL's proximal term needs it. Hard thresholds are squared.
    """
    gain, relaxation, memory, inertia, one, tiny = numbers
    zero = one - one
    channels, n0, n1, n2 = u.shape
    blocks, varies, inert = len(lines), len(local) > 0, len(previous) > 0
    separate = len(thresholds) == len(groups)
    plain = hard and separate and channels == 1 and not inert
    for block in range(2 * first + phase, min(2 * last + phase, blocks), 2):
        for i in range(n0 * block // blocks, n0 * (block + 1) // blocks):
            for j in range(n1):
                for c in range(channels):
                    _analyse(u[c], i, j, gap, periodic, lines[block], bands[block, c])
                factor, moved = lines[block, 0], zero
                place = local[i, j] if varies else factor
                for group in range(len(thresholds)):
                    threshold = thresholds[group]
                    if plain:
                        w, kept = bands[block, 0, group + 1], state[i, j, 0, group]
                        for x in range(n2):
                            t = relaxation * w[x] + kept[x]
                            z = t if t * t > (threshold * place[x] if varies else threshold) else zero
                            kept[x] = memory * (t - relaxation * z)
                            moved += (w[x] - z) * (w[x] - z)
                            w[x] = gain * (z - memory * (t - z) - w[x])
                        continue
                    for x in range(n2):
                        factor[x] = tiny
                    members = range(group, group + 1) if separate else range(len(groups))
                    for band in members:
                        for c in range(channels if groups[band] == group else 0):
                            w, kept = bands[block, c, band + 1], state[i, j, c, band]
                            old = previous[i, j, c, band] if inert else kept
                            for x in range(n2):
                                t = relaxation * w[x] + kept[x]
                                t += inertia * (old[x] - t)
                                factor[x] += t * t
                    for x in range(n2):
                        limit = threshold * place[x] if varies else threshold
                        if hard:
                            factor[x] = one if factor[x] > limit else zero
                        else:
                            factor[x] = max(one - limit / np.sqrt(factor[x]), zero)
                    for band in members:
                        for c in range(channels if groups[band] == group else 0):
                            w, kept = bands[block, c, band + 1], state[i, j, c, band]
                            old = previous[i, j, c, band] if inert else factor
                            for x in range(n2):
                                t = relaxation * w[x] + kept[x]
                                z = factor[x] * (t + inertia * (old[x] - t))
                                if inert:
                                    old[x] = z
                                kept[x] = memory * (t - relaxation * z)
                                moved += (w[x] - z) * (w[x] - z)
                                w[x] = gain * (z - memory * (t - z) - w[x])
                gaps[block] += moved
                for c in range(channels):
                    low = bands[block, c, 0]
                    passed = coarser[c, i, j] if len(coarser) else low
                    for x in range(n2):
                        low[x] = passed[x] if len(coarser) else zero
                    _synthesise(bands[block, c], i, j, gap, periodic, lines[block], out[c])
