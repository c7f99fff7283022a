"""The worker's side of a run that is too large for memory: it fills a Zarr store, tile by tile."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...io.atomic import new_folder
from ...tasks.search.memory import remembering
from ...tiles.lazy import fill_store
from ..layers.properties import contrast_limits, safe_file_name
from .pieces import displayed
from .request import Frame, Picture, Request, ViewOptions
from .watcher import CHOICES, Watcher

# napari reads a whole plane unless it is offered coarser levels.
_LARGEST_PLANE = 4096
_PREFIX = "nonconvex-tv-"


class TileWatcher(Watcher):
    """Counts tiles in place of steps. There is no history, and a stopped run cannot go on."""

    def __init__(self, request: Request, view_options: ViewOptions) -> None:
        super().__init__(request, view_options)
        self._filling: Any = None

    @property
    def done(self) -> int:
        return 0 if self._filling is None else int(self._filling.done)

    def advance(self, limit: int | None = None, extra: int = 0) -> None:
        assert self._request.tiling is not None
        folder = _folder_in(self._request.tiling.folder)
        keep = False
        try:
            self._fill(folder / f"{safe_file_name(self._request.name)}.zarr", self._request.tiling.memory)
            keep = not self.abandoned
        finally:
            if not keep and (self.abandoned or self._filling is None):
                shutil.rmtree(folder, ignore_errors=True)

    def interrupt(self) -> None:
        super().interrupt()
        if self._filling is not None:
            self._filling.stop()

    def _fill(self, path: Path, memory: int | None) -> None:
        request = self._request
        arrays = self._arrays()
        arrays.pop("reference", None)
        image = arrays.pop(next(iter(arrays)))
        others = {name: np.asarray(array) for name, array in arrays.items() if array is not None}
        with remembering(CHOICES):
            filling = fill_store(request.prepare(request.settings), image, path=path, memory=memory, **others)
        self._filling, self.expected = filling, filling.total
        self.notes = (
            f"Too large for memory, so solved in {filling.total} tiles and stored in {path}.",
            *filling.notes,
        )
        if self.halt.is_set():
            filling.stop()
        shown, limits = _for_display(filling.array, request.axes), filling.limits
        values = filling.array if filling.array.dtype.kind == "c" else None
        if limits is not None:
            self._post(Frame(Picture(shown, limits, values)))
        for region in filling:
            limits = limits or contrast_limits(displayed(filling.array[region]))
            self._post(Frame(Picture(shown, limits, values)))
        self.finished = filling.done == filling.total
        result = filling.result()
        self.notes = (self.notes[0], *result.notes)
        self._post(
            Frame(Picture(shown, limits, values), result=result, unsolved=filling.total - filling.done)
        )


def _folder_in(parent: Path) -> Path:
    """Private where all users keep scratch files. In a folder that was chosen, it has that one's rights."""
    if parent.samefile(tempfile.gettempdir()):
        return Path(tempfile.mkdtemp(prefix=_PREFIX))
    return new_folder(parent, _PREFIX)


def _for_display(store: Any, axes: str) -> Any:
    import dask.array as da

    levels = [abs(da.from_zarr(store)) if store.dtype.kind == "c" else store]
    halved = tuple(slice(None, None, 2 if letter in "YX" else 1) for letter in axes)
    while max(levels[-1].shape[axes.index(letter)] for letter in "YX") > _LARGEST_PLANE:
        levels.append(da.asarray(levels[-1])[halved])
    return levels if len(levels) > 1 else levels[0]
