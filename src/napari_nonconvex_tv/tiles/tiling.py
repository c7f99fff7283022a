"""The plan of a run in tiles: the grid, and the estimates that all tiles share."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from ..estimate.intensity import robust_limits
from ..notices import recorded_warnings
from ..tasks.acquisition import Acquisition
from ..tasks.axes import Layout, Region, Shape
from ..tasks.settings import Settings
from .grid import TileGrid, subdivided
from .resources import Resources
from .sampling import draw_sample, frame_sample, read_region, some_slices
from .stripes import Stripes
from .tile import Tile

# Derived: a tile's input and result, and their copies on the way from and to the disk.
_BYTES_IN_TRANSIT = 20
# Chosen: more tiles at once are smaller. Past this much more overlap, threads share one tile instead.
_MOST_EXTRA_OVERLAP = 1.25
NO_REFERENCE = "A reference cannot guide a run in tiles. Try it on a part of the image, in memory."


@dataclass(frozen=True, eq=False)
class Tiling:
    """`grid` cuts the input, and `output` the result, tile for tile. They differ only in MRI."""

    settings: Settings
    resolved: Settings
    notes: tuple[str, ...]
    limits: tuple[float, float] | None
    source: Any
    acquisition: Acquisition
    layout: Layout
    grid: TileGrid
    output: TileGrid
    axes: str
    dtype: np.dtype
    resources: Resources
    at_once: int
    warnings: tuple[str, ...] = ()
    _frames: dict[Shape, Settings] = field(default_factory=dict)

    def task(self, index: int, stop: threading.Event | None = None) -> tuple[Tile, Any, Acquisition]:
        """A tile's work, and the two arguments that its methods take."""
        window, time = self.grid.window(index), self.grid.time
        within = self.grid.core_within(index)
        frames = None if time is None or self.acquisition.kspace else within[time]
        if self.acquisition.kspace:
            keep = tuple(within[time] if a == "T" and time is not None else slice(None) for a in self.axes)
        else:
            keep = tuple(slice(None) if axis == time else side for axis, side in enumerate(within))
        on_disk = not isinstance(self.source, np.ndarray) and not hasattr(self.source, "dask")
        settings, stripes = self._settings_of(self.grid.region(index)), self._stripes
        tile = Tile(
            settings if stripes is None else replace(cast(Any, settings), stripes="off"),
            source=self.source if on_disk else None,
            window=window,
            keep=keep,
            shape=tuple(side.stop - side.start for side in self.output.region(index)),
            dtype=self.dtype,
            at_once=self.at_once,
            threads=self.resources.threads // self.at_once,
            stop=stop,
            frames=frames,
            index=index,
            offsets=None if stripes is None else stripes.within(window),
        )
        return tile, None if on_disk else self.source[window], self.acquisition.cut(self.layout, window)

    @cached_property
    def _stripes(self) -> Stripes | None:
        """A tile that holds whole planes finds their offsets itself."""
        if getattr(self.resolved, "stripes", "off") == "off" or self.dtype.kind == "c":
            return None
        is_cut = any(self.grid.counts[axis] > 1 for axis in self.layout.spatial[-2:])
        return Stripes(self.source, self.layout, self.resolved) if is_cut else None

    def _settings_of(self, region: Region) -> Settings:
        """The tiles of one frame share its model, or seams would show."""
        if not self.resolved.varies_by_frame or all(
            self.grid.counts[axis] == 1 for axis in self.layout.spatial
        ):
            return self.resolved
        frame = tuple(region[axis].start for axis in self.layout.independent)
        if frame not in self._frames:
            middle = [(side.start + side.stop) // 2 for side in region]
            one = tuple(
                slice(n, n + 1) if axis == self.grid.time else region[axis] for axis, n in enumerate(middle)
            )
            sample = frame_sample(self.source, self.layout, one)
            self._frames[frame] = self.resolved.job(sample, self.acquisition).resolved
        return self._frames[frame]


def bytes_needed(settings: Settings, acquisition: Acquisition, shape: Shape, dtype: DTypeLike = float) -> int:
    in_transit = acquisition.real_parts(dtype) * _BYTES_IN_TRANSIT * math.prod(shape)
    return settings.memory_for(shape, acquisition, dtype) + in_transit


def plan_tiles(
    settings: Settings, source: Any, acquisition: Acquisition, resources: Resources, core: Shape | None = None
) -> Tiling:
    """Estimate once, and choose tiles. `core` is the tile size of an interrupted run, kept if it fits."""
    with recorded_warnings() as warnings:
        tiling = _planned(settings, source, acquisition, resources, core)
    return replace(tiling, warnings=tuple(warnings))


def _planned(
    settings: Settings, source: Any, acquisition: Acquisition, resources: Resources, core: Shape | None
) -> Tiling:
    if settings.stop.best_reference:
        raise ValueError(NO_REFERENCE)
    calibrated, acquisition, found = acquisition.calibrated(settings, source)
    layout = acquisition.layout(source.shape, settings.axes)
    acquisition = acquisition.fitted_to(layout, settings.spacing)
    layout, named = acquisition.layout(layout.shape, layout.axes), replace(calibrated, axes=layout.axes)
    whole = _coarsest(named, acquisition, layout)
    if not acquisition.kspace:
        sample, sample_axes, corners = draw_sample(source, layout)
        job = replace(named, axes=sample_axes).job(sample, acquisition, corners)
        limits = robust_limits([sample])
        if job.resolved.periodic:
            whole = replace(whole, halo=tuple(n * (axis == whole.time) for axis, n in enumerate(whole.halo)))
    else:
        cost = partial(bytes_needed, named, acquisition)
        _fitted(whole, cost, resources, core)  # refuses a slice that is too large, before any is read
        window = some_slices(whole, resources.memory // cost(whole.largest))
        job, limits = named.job(read_region(source, window), acquisition.cut(layout, window)), None
    resolved, notes = replace(job.resolved, axes=layout.axes), (*found, *job.notes)
    grid, at_once = _fitted(
        whole, partial(bytes_needed, resolved, acquisition, dtype=source.dtype), resources, core
    )
    if grid.total > 1:
        if isinstance(settings.stop.at_iteration, tuple):
            raise ValueError("A run in tiles takes one at_iteration for all parts, not one for each.")
        size = " x ".join(map(str, grid.largest))
        notes += (f"{grid.total} tiles of up to {size} ({layout.axes}), {at_once} at a time.",)
    output, axes = (
        (_of_slices(grid, layout, job.layout), job.layout.axes) if acquisition.kspace else (grid, layout.axes)
    )
    return Tiling(
        settings, resolved, notes, limits, source, acquisition, layout, grid, output, axes, job.dtype,
        resources, at_once,
    )  # fmt: skip


def _coarsest(settings: Settings, acquisition: Acquisition, layout: Layout) -> TileGrid:
    """A tile for each independent part, or for each window of a film."""
    halo, window = settings.overlap(acquisition, layout), settings.frames_together(acquisition, layout)
    sides = zip(layout.axes, layout.shape, halo, strict=True)
    core = [n if letter in acquisition.whole_axes or overlap else 1 for letter, n, overlap in sides]
    if window is None:
        return TileGrid(layout.shape, tuple(core), halo)
    core[time := layout.axes.index("T")] = min(window.core, layout.frames)
    return TileGrid(layout.shape, tuple(core), halo, time)


def _of_slices(grid: TileGrid, data: Layout, result: Layout) -> TileGrid:
    """The grid of a result that has no coils, and whose slices have a shape of their own."""
    cuts = iter(
        (n, core) for a, n, core in zip(data.axes, data.shape, grid.core, strict=True) if a not in "CZYX"
    )
    sides = [(m, m) if a in "ZYX" else next(cuts) for a, m in zip(result.axes, result.shape, strict=True)]
    return TileGrid(tuple(n for n, _ in sides), tuple(core for _, core in sides), (0,) * len(sides))


def _fitted(
    whole: TileGrid, cost: Callable[[Shape], int], resources: Resources, core: Shape | None
) -> tuple[TileGrid, int]:
    """The grid, and how many of its tiles fit in memory together."""
    memory = resources.memory

    def for_tiles(count: int) -> TileGrid:
        return subdivided(whole, lambda shape: count * cost(shape) <= memory)

    grid = replace(whole, core=core or whole.core)
    if core is None or cost(grid.largest) > memory:
        grid = coarsest = for_tiles(1)
        count = 2
        while count <= resources.threads and coarsest.core != whole.core:
            if (finer := for_tiles(count)).overlap <= _MOST_EXTRA_OVERLAP * coarsest.overlap:
                grid = finer
            count *= 2
    needed = cost(grid.largest)
    if needed > memory:
        uncut = (
            ""
            if any(n for axis, n in enumerate(whole.halo) if axis != whole.time)
            else " Neither k-space nor an image with periodic borders can be cut further."
        )
        raise MemoryError(
            f"The smallest tile, of shape {grid.largest}, needs {needed / 1e6:.0f} MB, and the budget is "
            f"{memory / 1e6:.0f} MB. Allow more memory, or choose a smaller PSF or a gradient prior.{uncut}"
        )
    return grid, min(resources.threads, memory // needed, grid.total)
