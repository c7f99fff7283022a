"""Restoring one file: whole if it fits, else in tiles that survive an interruption."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..io.atomic import check_target
from ..io.images import loaded
from ..io.images.image_file import ImageFile
from ..io.images.ome_zarr import ome_order, open_for_writing
from ..io.settings.files import array_hash, settings_from_dict, settings_to_dict
from ..tasks.result import Result
from ..threads import limit_threads
from ..tiles.filling import Conversion, Filling, create_store
from ..tiles.grid import LARGEST_TILE
from ..tiles.resources import Resources
from ..tiles.tile import Stopped
from ..tiles.tiling import bytes_needed, plan_tiles
from .inputs import Input, open_input
from .outputs import Output
from .paths import Item
from .recipe import VALUES, Recipe


class TooLargeForOneWorker(Exception):
    """The file is better spread over the cluster, in tiles."""


@dataclass(eq=False)
class FileRun:
    """The work on one file. `progress` gets the count done, the total, and what is counted."""

    item: Item
    recipe: Recipe
    resources: Resources
    stop: threading.Event
    progress: Callable[[int, int, str], None]
    on_worker: bool = False

    def run(self) -> Result | None:
        """How it went, or None if the output already holds this very result."""
        item, recipe = self.item, self.recipe
        output, request = Output(item.target, recipe.overwrite), self._request()
        if _made_by(output.record(), request, same_software=recipe.overwrite):
            output.discard()
            return None
        item.target.parent.mkdir(parents=True, exist_ok=True)
        check_target(item.target, overwrite=recipe.overwrite)
        given = open_input(item.source, recipe.settings, recipe.arrays, recipe.variable)
        try:
            output.check_format(given.output, given.data.dtype)
            resumable = _made_by(output.interrupted_plan(), request, same_software=True)
            if self._fits(given, resumable):
                return self._whole(given, output, request)
            return self._in_tiles(given, output, request, resumable and output.store.exists())
        except BaseException:
            output.tidy()
            raise

    def _request(self) -> dict[str, Any]:
        """All that decides the result."""
        recipe = self.recipe
        options = {"values": recipe.values, "variable": recipe.variable}
        return settings_to_dict(recipe.settings) | {
            "arrays": {name: {"sha256": array_hash(array)} for name, array in recipe.arrays.items()},
            "source": _identity(self.item.source) | {key: value for key, value in options.items() if value},
            "software": f"napari-nonconvex-tv {version('napari-nonconvex-tv')}",
        }

    def _fits(self, given: Input, begun_in_tiles: bool) -> bool:
        needed = bytes_needed(given.settings, given.settings.acquisition(**given.arrays), given.data.shape)
        fits = not begun_in_tiles and needed <= self.resources.memory
        if self.on_worker and not (fits and math.prod(given.data.shape) <= LARGEST_TILE[3]):
            raise TooLargeForOneWorker
        return fits and self.resources.client is None

    def _conversion(self, output: Output, dtype: np.dtype) -> Conversion:
        keep = not self.recipe.settings.kspace or output.is_complex or dtype.kind != "c"
        return VALUES[self.recipe.values or ("complex" if keep else "magnitude")]

    def _whole(self, given: Input, output: Output, request: dict[str, Any]) -> Result:
        data = loaded(ImageFile(given.data), self.item.source.name).data
        with limit_threads(self.resources.threads):
            steps = given.settings.steps(data, **given.arrays)
            for count, _ in enumerate(steps, 1):
                if self.stop.is_set():
                    raise Stopped
                self.progress(count, max(steps.expected, count), "steps")
            result = steps.result()
        record = request | {"resolved": settings_to_dict(result.resolved)["settings"]}
        image = self._conversion(output, result.image.dtype)(result.image)
        output.publish(replace(given.output, data=image, record=record), data.dtype)
        return result

    def _in_tiles(self, given: Input, output: Output, request: dict[str, Any], resumable: bool) -> Result:
        settings, core = given.settings, None
        if resumable:
            earlier = output.interrupted_plan()
            settings, core = (
                settings_from_dict(request | {"settings": earlier["resolved"]}),
                tuple(earlier["tile"]),
            )
        tiling = plan_tiles(settings, given.data, settings.acquisition(**given.arrays), self.resources, core)
        record = request | {"resolved": settings_to_dict(tiling.resolved)["settings"]}
        described, convert = replace(given.output, record=record), self._conversion(output, tiling.dtype)
        if tiling.grid.core != core:
            output.restart()
            dtype = convert(np.zeros(1, tiling.dtype)).dtype
            create_store(output.store, tiling, described, ome=output.is_zarr, dtype=dtype)
            output.save_plan(record | {"tile": tiling.grid.core})

        axes = str(described.axes)
        stored_axes = (ome_order(axes) if output.is_zarr else None) or axes
        order = None if stored_axes == axes else [axes.index(letter) for letter in stored_axes]
        array = open_for_writing(output.store)
        filling = Filling(tiling, array, order, output.receipts, convert, self.stop)
        resumed = (f"Resumed after {filling.done} of {filling.total} tiles.",) if filling.done else ()
        self.progress(filling.done, filling.total, "tiles")
        for _ in filling:
            self.progress(filling.done, filling.total, "tiles")
        if filling.done < filling.total:
            raise Stopped
        if output.is_zarr:
            output.publish_store()
        else:
            output.publish(replace(described, data=array), given.data.dtype)
        result = filling.result()
        return replace(result, notes=(*result.notes, *resumed))


def _made_by(record: dict[str, Any] | None, request: dict[str, Any], *, same_software: bool) -> bool:
    keys = [key for key in request if same_software or key != "software"]
    try:  # an older release's record lacks the newer fields
        saved = {key: (record or {}).get(key) for key in ("format", "version", "task", "settings")}
        record = (record or {}) | settings_to_dict(settings_from_dict(saved))
    except ValueError:
        return False
    return all(record.get(key) == request[key] for key in keys)


def _identity(source: Path) -> dict[str, Any]:
    """Enough to notice that an input has changed, without reading it."""
    if not source.exists():
        raise FileNotFoundError(f"{source} does not exist.")
    size = modified = 0
    for file in source.rglob("*") if source.is_dir() else [source]:
        if file.is_file():
            status = file.stat()
            size, modified = size + status.st_size, max(modified, status.st_mtime_ns)
    return {"name": source.name, "bytes": size, "modified": modified / 1e9}
