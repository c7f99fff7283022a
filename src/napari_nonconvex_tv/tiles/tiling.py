"""The plan of a run in tiles: the grid, and the estimates that all tiles share."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..estimate.intensity import robust_limits
from ..estimate.psf.prepare import prepare_psf
from ..tasks.axes import Layout, resolve_axes
from ..tasks.mri.masks import fit_mask
from ..tasks.settings import Settings
from .grid import Shape, TileGrid, subdivided
from .resources import Resources
from .sampling import SAMPLE_PIXELS, draw_sample, read_region
from .tile import Tile

# A tile's input and result, and their copies on the way from and to the disk.
_BYTES_IN_TRANSIT = 20
# More tiles at once are smaller ones. Past this much more overlap, threads share one tile instead.
_MOST_EXTRA_OVERLAP = 1.25
_SAMPLE_SLICES = 8


@dataclass(frozen=True, eq=False)
class Tiling:
    """`grid` cuts the input, and `output` the result, tile for tile. They differ only in MRI."""

    settings: Settings
    resolved: Settings
    notes: tuple[str, ...]
    limits: tuple[float, float] | None
    source: Any
    arrays: dict[str, Any]
    grid: TileGrid
    output: TileGrid
    axes: str
    dtype: np.dtype
    resources: Resources
    at_once: int

    def task(self, index: int, stop: threading.Event | None = None) -> tuple[Tile, Any, dict[str, Any]]:
        """A tile's work, and the two arguments that its methods take."""
        window, mri = self.grid.window(index), self.settings.task == "mri"
        on_disk = not isinstance(self.source, np.ndarray) and not hasattr(self.source, "dask")
        settings = self.resolved
        if "psf" in self.arrays:
            settings = replace(settings, psf_spacing=None)  # type: ignore[call-arg]
        tile = Tile(
            settings,
            source=self.source if on_disk else None,
            window=window,
            keep=() if mri else self.grid.core_within(index),
            shape=tuple(side.stop - side.start for side in self.output.region(index)),
            dtype=self.dtype,
            at_once=self.at_once,
            threads=self.resources.threads // self.at_once,
            stop=stop,
        )
        arrays = _of_slices(self.arrays, str(settings.axes), window) if mri else self.arrays
        return tile, None if on_disk else self.source[window], arrays


def bytes_needed(settings: Settings, shape: Shape, psf_shape: Shape | None) -> int:
    return settings.memory_needed(shape, psf_shape) + _BYTES_IN_TRANSIT * math.prod(shape)


def plan_tiles(
    settings: Settings, source: Any, arrays: dict[str, Any], resources: Resources, core: Shape | None = None
) -> Tiling:
    """Estimate once, and choose tiles. `core` is the tile size of an interrupted run, kept if it fits."""
    if arrays.get("reference") is not None or settings.stop.best_reference:
        raise ValueError("A reference cannot guide a run in tiles. Try it on a part of the image, in memory.")
    mri = settings.task == "mri"
    named = replace(settings, axes=resolve_axes(source.shape, settings.axes, kspace=mri))
    arrays = {name: array for name, array in arrays.items() if array is not None}
    if settings.task == "deblur" and "psf" not in arrays:
        raise ValueError("Deblurring needs a PSF. To remove noise alone, use denoise.")
    tiling = (_plan_slices if mri else _plan_image)(named, source, arrays, resources, core)
    if isinstance(settings.stop.at_iteration, tuple) and tiling.grid.total > 1:
        raise ValueError("A run in tiles takes one at_iteration for all parts, not one for each.")
    size = " x ".join(map(str, tiling.grid.largest))
    note = f"{tiling.grid.total} tiles of up to {size} ({named.axes}), {tiling.at_once} at a time."
    notes = (*tiling.notes, note) if tiling.grid.total > 1 else tiling.notes
    return replace(tiling, settings=settings, notes=notes)


def _plan_image(
    settings: Any, source: Any, arrays: dict[str, Any], resources: Resources, core: Shape | None
) -> Tiling:
    layout, psf_shape, plain = Layout(tuple(source.shape), settings.axes), None, settings
    if "psf" in arrays:
        spacing = layout.along_spatial(settings.spacing, "spacing")
        psf = prepare_psf(arrays["psf"], layout.spatial_shape, spacing, settings.psf_spacing)
        layout, psf_shape = replace(layout, planewise=psf.ndim == 2), psf.shape
        arrays, plain = arrays | {"psf": psf}, replace(settings, psf_spacing=None)
    sample, sample_axes = draw_sample(source, layout, psf_shape)
    job = replace(plain, axes=sample_axes)._job(sample, **arrays)
    resolved = replace(job.resolved, axes=settings.axes)
    if psf_shape is not None:
        resolved, psf_shape = replace(resolved, psf_spacing=settings.psf_spacing), job.psf.shape

    halo = [0] * len(layout.shape)
    for axis, reach in zip(layout.spatial, psf_shape or (0, 0, 0), strict=False):
        halo[axis] = resolved.halo(psf_shape) + reach // 2
    parts = tuple(n if a in "CS" or h else 1 for a, n, h in zip(layout.axes, layout.shape, halo, strict=True))
    whole = TileGrid(layout.shape, parts, tuple(halo))
    if resolved.boundary == "periodic":
        whole = replace(whole, halo=(0,) * len(halo))
    cost = partial(bytes_needed, resolved, psf_shape=psf_shape)
    grid, at_once = _fitted(whole, cost, resources, core)
    limits = robust_limits([sample])
    return Tiling(
        settings, resolved, tuple(job.notes), limits, source, arrays, grid, grid, layout.axes, job.dtype,
        resources, at_once,
    )  # fmt: skip


def _plan_slices(
    settings: Any, source: Any, arrays: dict[str, Any], resources: Resources, core: Shape | None
) -> Tiling:
    """Time points stay with their slice, since they share its coil maps."""
    shape, axes = tuple(source.shape), settings.axes
    if "mask" in arrays:
        arrays = arrays | {"mask": fit_mask(arrays["mask"], shape, axes)}
    if "coil_maps" in arrays:
        arrays = arrays | {"coil_maps": _with_every_axis(arrays["coil_maps"], shape, axes)}
    one = tuple(n if letter in "TCZYX" else 1 for letter, n in zip(axes, shape, strict=True))
    cost = partial(bytes_needed, settings, psf_shape=None)
    grid, at_once = _fitted(TileGrid(shape, one, (0,) * len(shape)), cost, resources, core)

    window = [slice(None)] * len(shape)
    if math.prod(shape) > SAMPLE_PIXELS:
        count = min(_SAMPLE_SLICES, resources.memory // cost(one))
        for axis in np.flatnonzero(np.array(grid.counts) > 1):
            stride = -(-shape[axis] // count)
            window[axis], count = slice(stride // 2, None, stride), 1
    job = settings._job(read_region(source, tuple(window)), **_of_slices(arrays, axes, tuple(window)))
    sides = [(n, core) for letter, n, core in zip(axes, shape, one, strict=True) if letter != "C"]
    sides = [(n, 1) if core < n else (m, m) for (n, core), m in zip(sides, job.layout.shape, strict=True)]
    output = TileGrid(tuple(n for n, _ in sides), tuple(core for _, core in sides), (0,) * len(sides))
    return Tiling(
        settings, job.resolved, tuple(job.notes), None, source, arrays, grid, output, job.layout.axes,
        job.dtype, resources, at_once,
    )  # fmt: skip


def _with_every_axis(maps: Any, shape: Shape, axes: str) -> Any:
    """Coil maps with a length of 1 along the axes that share them."""
    if np.ndim(maps) == len(axes):
        return maps
    maps = np.asarray(maps).squeeze()
    for own in (axes, axes.replace("T", ""), "CZYX"):
        varying = [letter in own and n > 1 for letter, n in zip(axes, shape, strict=True)]
        if sum(varying) == maps.ndim:
            return np.expand_dims(maps, [axis for axis, varies in enumerate(varying) if not varies])
    raise ValueError(f"The coil maps have the shape {maps.shape}. Give them that of the k-space, {shape}.")


def _of_slices(arrays: dict[str, Any], axes: str, window: tuple[slice, ...]) -> dict[str, Any]:
    def part(array: Any) -> Any:
        sides = zip(axes, array.shape, window, strict=True)
        return array[tuple(slice(None) if letter in "TCZYX" or n == 1 else cut for letter, n, cut in sides)]

    return {name: array if name == "noise_scan" else part(array) for name, array in arrays.items()}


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
            if any(whole.halo)
            else " Neither k-space nor an image with periodic borders can be cut further."
        )
        raise MemoryError(
            f"The smallest tile, of shape {grid.largest}, needs {needed / 1e6:.0f} MB, and the budget is "
            f"{memory / 1e6:.0f} MB. Allow more memory, or choose a smaller PSF or a gradient prior.{uncut}"
        )
    return grid, min(resources.threads, memory // needed, grid.total)
