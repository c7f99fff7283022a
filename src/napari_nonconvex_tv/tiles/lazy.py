"""Images larger than memory: a lazy result, or a Zarr store that fills tile by tile."""

from __future__ import annotations

import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import numpy as np

from ..io.atomic import check_room, check_target
from ..io.images.image_file import ImageFile
from ..tasks.result import Result
from ..tasks.settings import Settings
from .resources import Memory, find_resources
from .tiling import NO_REFERENCE, Tiling, plan_tiles

if TYPE_CHECKING:
    from .filling import Filling


def is_lazy(array: object) -> bool:
    """Whether this is a dask or zarr array."""
    kinds = (getattr(sys.modules.get(name), "Array", None) for name in ("dask.array", "zarr"))
    return any(kind is not None and isinstance(array, kind) for kind in kinds)


def restore_lazily(
    settings: Settings, image: Any, *arrays: Any, memory: Memory = None, **more: Any
) -> Result:
    """Estimate what is automatic now, and leave the solving to dask, a task a tile.

    Parameters
    ----------
    settings
        Of any task.
    image, *arrays, **more
        As for `settings.steps`. The image is a dask, zarr or numpy array.
    memory
        The budget of each process, in bytes or as in "4GB". By default, most of what is free.

    Returns
    -------
    Result
        With a dask array as its `image`, and no history.
    """
    import dask.array as da

    tiling = _plan(settings, image, arrays, more, memory)
    blocks = np.empty(tiling.output.counts, object)
    for index in range(tiling.grid.total):
        tile, *arguments = tiling.task(index)
        task = dask.delayed(tile.image, pure=False)(*arguments)
        blocks[np.unravel_index(index, blocks.shape)] = da.from_delayed(task, tile.shape, tile.dtype)
    return Result(
        image=da.block(blocks.tolist()),
        settings=settings,
        resolved=tiling.resolved,
        stop_reason="Not run yet: each tile is solved when its part of the image is computed.",
        notes=tiling.notes,
        warnings=tiling.warnings,
        psf=tiling.acquisition.arrays.get("psf"),
    )


def fill_store(
    settings: Settings,
    image: Any,
    *arrays: Any,
    path: str | os.PathLike[str],
    memory: Memory = None,
    **more: Any,
) -> Filling:
    """As `restore_lazily`, but make a Zarr array at `path`, which iterating over the return value fills."""
    from .filling import Filling, create_store

    check_target(Path(path), overwrite=False)
    tiling = _plan(settings, image, arrays, more, memory)
    check_room(Path(path).parent, compressed=math.prod(tiling.output.shape) * tiling.dtype.itemsize)
    array, _ = create_store(Path(path).absolute(), tiling, ImageFile(None, tiling.axes), ome=False)
    return Filling(tiling, array)


def _plan(
    settings: Settings, image: Any, arrays: tuple[Any, ...], more: dict[str, Any], memory: Memory
) -> Tiling:
    if any(np.isnan(size) for size in image.shape):
        raise ValueError("The dask array's shape is not known. Call compute_chunk_sizes() on it first.")
    if more.pop("reference", None) is not None:
        raise ValueError(NO_REFERENCE)
    return plan_tiles(settings, image, settings.acquisition(*arrays, **more), find_resources(memory))
