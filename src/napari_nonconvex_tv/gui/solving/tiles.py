"""The worker's side of a run that is too large for memory: it fills a Zarr store, tile by tile."""

from __future__ import annotations

import shutil
import tempfile
import threading
from pathlib import Path
from typing import Any

from ...io.atomic import new_folder
from ...io.text import safe_file_name
from ...tasks.search.control import supervised
from ...tasks.step import Step
from ...tiles.lazy import fill_store
from ...tiles.tile import Progress
from ..layers.properties import contrast_limits
from .pieces import displayed
from .request import Frame, Picture, Request, ViewOptions, in_memory
from .watcher import CHOICES, Watcher, plain_row

# napari reads a whole plane unless it is offered coarser levels.
_LARGEST_PLANE = 4096
_PREFIX = "nonconvex-tv-"


class TileWatcher(Watcher):
    """Counts tiles in place of steps. Its rows are those of one tile at a time, each part as a new one."""

    def __init__(self, request: Request, view_options: ViewOptions) -> None:
        super().__init__(request, view_options)
        self._filling: Any = None
        self._folder: Path | None = None
        self._limits: tuple[float, float] | None = None
        self._progress = Progress(self._stepped)
        self._adding = threading.Lock()
        self._unseen: dict[int, list[dict[str, Any]]] = {}  # by tile, the rows of its present part
        self._followed = self._curve = -1
        self._is_at_work = False

    @property
    def done(self) -> int:
        return 0 if self._filling is None else int(self._filling.done)

    def advance(self, limit: int | None = None, extra: int = 0) -> None:
        assert self._request.tiling is not None
        self._folder = self._folder or _folder_in(self._request.tiling.folder)
        self._is_at_work = True
        try:
            if self._filling is None:
                self._plan(self._folder / f"{safe_file_name(self._request.name)}.zarr")
            self._fill()
        finally:
            self._is_at_work = False
            if self.abandoned or self._filling is None:
                shutil.rmtree(self._folder, ignore_errors=True)

    def abandon(self) -> None:
        super().abandon()
        if self._folder is not None and not (self._is_at_work or self.finished):
            shutil.rmtree(self._folder, ignore_errors=True)

    def interrupt(self, stopping: bool = True) -> None:
        super().interrupt(stopping)
        if self._filling is not None:
            self._filling.stop()

    def free_solver(self) -> None:
        self._progress.begun.clear()

    def rest(self) -> None:
        """Tiles have no views to bring up to date."""

    def _plan(self, path: Path) -> None:
        request, arrays = self._request, self._arrays()
        assert request.tiling is not None
        arrays.pop("reference", None)
        image, memory = arrays.pop(next(iter(arrays))), request.tiling.memory
        others = {name: in_memory(array) for name, array in arrays.items() if array is not None}
        with supervised(self._given_up, CHOICES, self._post_psf):
            filling = fill_store(request.prepare(request.settings), image, path=path, memory=memory, **others)
        filling.watch(self._progress)
        self._filling, self.expected, self._limits = filling, filling.total, filling.limits
        self._shown = _for_display(filling.array, request.axes)
        self.notes = (
            f"Too large for memory, so solved in {filling.total} tiles and stored in {path}.",
            *request.notes,
            *filling.notes,
        )

    def _fill(self) -> None:
        filling = self._filling
        filling.resume()
        if self.halt.is_set():
            filling.stop()
        values = filling.array if filling.array.dtype.kind == "c" else None
        if self._limits is not None:
            self._post(Frame(Picture(self._shown, self._limits, values)))
        for region in filling:
            self._limits = self._limits or contrast_limits(displayed(filling.array[region]))
            self._post(Frame(Picture(self._shown, self._limits, values)))
        self.finished = filling.done == filling.total
        result = filling.result().with_words(self._request.notes, self._request.warnings)
        picture = Picture(self._shown, self._limits, values)
        self.notes = (self.notes[0], *result.notes)
        self._post(Frame(picture, result=result, unsolved=filling.total - filling.done))

    def _stepped(self, tile: int, step: Step) -> None:
        """Called in each tile's thread. The first tile under way is followed."""
        row = plain_row(step) | {"tile": tile}
        with self._adding:
            if step.iteration == 1 and not step.refined:
                self._unseen[tile] = []
                self._followed = -1 if tile == self._followed else self._followed
            self._unseen = {n: rows for n, rows in self._unseen.items() if n in self._progress.begun}
            self._unseen[tile].append(row)
            if tile == min(self._unseen):
                self._curve += tile != self._followed
                self._followed = tile
                self.rows.extend(each | {"part": self._curve} for each in self._unseen[tile])
                self._unseen[tile] = []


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
