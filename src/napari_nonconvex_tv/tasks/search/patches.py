"""A few patches that tell how a model would do on a whole channel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..axes import Shape

_LOOKED_AT = 2**19  # chosen: pixels among which patches are chosen
_BIN = 4  # chosen: pixels a side that are averaged, so that structure stands out from the noise


class Patch(NamedTuple):
    values: np.ndarray
    part: int
    corner: Shape


def telling_patches(parts: Sequence[np.ndarray], shape: Shape, count: int) -> list[Patch]:
    """Up to `count` patches of this spatial shape, from parts `(colours, *spatial)`. They do not overlap.

    Errors lie where the structure is, so a patch's chance grows with its detail. They are taken evenly from
    the plainest to the busiest.
    """
    sides = parts[0].shape[1:]
    places = (len(parts), *(n // m for n, m in zip(sides, shape, strict=True)))
    total, most = math.prod(places), max(_LOOKED_AT // math.prod(shape), 4 * count)
    numbers = range(total) if total <= most else np.random.default_rng(0).choice(total, most, replace=False)
    patches = []
    for number in numbers:
        part, *place = map(int, np.unravel_index(number, places))
        axes = zip(place, sides, places[1:], shape, strict=True)
        corner = tuple((2 * at + 1) * n // (2 * k) - m // 2 for at, n, k, m in axes)
        window = (slice(at, at + m) for at, m in zip(corner, shape, strict=True))
        patches.append(Patch(parts[part][:, *window], part, corner))
    details = np.array([_detail(patch.values) for patch in patches])
    order = [n for n in np.argsort(details, kind="stable") if details[n] > 0]
    if len(order) <= count:
        return [patches[n] for n in order]
    shares = np.cumsum(details[order]) / details.sum()
    wanted = np.searchsorted(shares, (np.arange(count) + 0.5) / count)
    steps = np.arange(count)  # no patch is taken twice
    ranks = np.minimum(np.maximum.accumulate(wanted - steps), len(order) - count) + steps
    return [patches[order[rank]] for rank in ranks]


def _detail(patch: np.ndarray) -> float:
    """The root mean square step between bins; 0 for a patch that is blank or missing."""
    *_, rows, columns = (n // _BIN for n in patch.shape)
    planes = patch[..., : rows * _BIN, : columns * _BIN].reshape(-1, rows, _BIN, columns * _BIN)
    lines = planes.sum(2, np.result_type(patch.dtype, np.float64))
    with np.errstate(invalid="ignore"):
        bins = sum(lines[..., n::_BIN] for n in range(_BIN))
        steps = np.abs(np.concatenate([np.diff(bins, axis=axis) for axis in (1, 2)], None))
    known = np.isfinite(steps)
    # Patches with gaps are a last resort.
    return math.sqrt((steps[known] ** 2).mean()) * known.mean() ** 8 if known.any() else 0.0
