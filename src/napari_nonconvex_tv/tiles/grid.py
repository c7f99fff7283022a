"""Cutting an array into overlapping tiles that fit a memory budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..tasks.axes import Region, Shape

# Chosen: tiles are multiples of this, so that they divide into storage chunks.
_STEP = 8
# Chosen, by the number of spatial axes. Larger tiles save little, and make progress and resuming coarse.
LARGEST_TILE = {2: 2**22, 3: 2**24}


@dataclass(frozen=True)
class TileGrid:
    """Cores that cover `shape` without overlap. Each is solved with `halo` more pixels on every side."""

    shape: Shape
    core: Shape
    halo: Shape
    #: The axis of time, if the halo along it is that of a film. Tiles are not cut further along it.
    time: int | None = None

    @property
    def counts(self) -> Shape:
        return tuple(-(-size // core) for size, core in zip(self.shape, self.core, strict=True))

    @property
    def total(self) -> int:
        return math.prod(self.counts)

    @property
    def largest(self) -> Shape:
        """The shape of the largest tile, with its halo."""
        sides = zip(self.shape, self.core, self.halo, self.counts, strict=True)
        return tuple(min(size, core + min(count - 1, 2) * halo) for size, core, halo, count in sides)

    @property
    def overlap(self) -> float:
        """How many times the average pixel is read."""
        sides = zip(self.shape, self.halo, self.counts, strict=True)
        return math.prod(1 + 2 * (count - 1) * halo / size for size, halo, count in sides)

    def region(self, index: int) -> Region:
        """Where a tile's core lies."""
        sides = zip(map(int, np.unravel_index(index, self.counts)), self.core, self.shape, strict=True)
        return tuple(slice(n * core, min((n + 1) * core, size)) for n, core, size in sides)

    def window(self, index: int) -> Region:
        """Where a tile lies with its halo."""
        sides = zip(self.region(index), self.halo, self.shape, strict=True)
        return tuple(
            slice(max(core.start - halo, 0), min(core.stop + halo, size)) for core, halo, size in sides
        )

    def core_within(self, index: int) -> Region:
        """Where a tile's core lies in its window."""
        pairs = zip(self.region(index), self.window(index), strict=True)
        return tuple(slice(core.start - window.start, core.stop - window.start) for core, window in pairs)


def subdivided(grid: TileGrid, fits: Callable[[Shape], bool]) -> TileGrid:
    """The grid cut along its axes with a halo until a tile fits, or else as finely as it can be."""
    spatial = [axis for axis, halo in enumerate(grid.halo) if halo and axis != grid.time]
    while spatial:
        roomy = math.prod(grid.largest[axis] for axis in spatial) > LARGEST_TILE[len(spatial)]
        if fits(grid.largest) and not (roomy and any(grid.core[a] > 8 * grid.halo[a] for a in spatial)):
            break
        finer = [cut for axis in spatial if (cut := _cut(grid, axis))]
        if not finer:
            break
        size, overlap = math.prod(grid.largest), grid.overlap
        grid = min(finer, key=lambda g: math.log(g.overlap / overlap) / math.log(size / math.prod(g.largest)))
    return grid


def _cut(grid: TileGrid, axis: int) -> TileGrid | None:
    """The next coarsest grid whose tiles are shorter along `axis`, unless they would be mostly halo."""
    size, smallest = grid.shape[axis], max(_STEP, grid.halo[axis] // 2)
    for count in range(grid.counts[axis] + 1, size // smallest + 1):
        core = _STEP * math.ceil(size / count / _STEP)
        finer = replace(grid, core=(*grid.core[:axis], core, *grid.core[axis + 1 :]))
        if finer.largest[axis] < grid.largest[axis]:
            return finer
    return None
