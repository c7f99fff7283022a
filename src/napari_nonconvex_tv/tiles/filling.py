"""Filling a Zarr array tile by tile. Each task writes its own tile, and notes that it has."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import numpy as np

from ..io.images import ome_zarr
from ..io.images.image_file import ImageFile, as_dask
from ..tasks.acquisition import Acquisition
from ..tasks.axes import Region
from ..tasks.checks import Check, summary
from ..tasks.result import Result
from .dispatch import completed
from .notices import collected_warnings
from .tile import Solved, Stopped, Tile
from .tiling import Tiling

Conversion = Callable[[np.ndarray], np.ndarray]

_MOST_WARNINGS = 5


def create_store(
    path: Path, tiling: Tiling, described: ImageFile, *, ome: bool, dtype: np.dtype | None = None
) -> tuple[Any, str]:
    """An empty array for the result in which no two tiles share a chunk, and the order of its axes."""
    grid = tiling.output
    blank = np.broadcast_to(np.zeros((), dtype or tiling.dtype), grid.shape)
    chunks = ome_zarr.chunks_within(grid.core, grid.shape, tiling.axes)
    return ome_zarr.create(path, replace(described, data=blank), chunks, ome=ome)


@dataclass(frozen=True, eq=False)
class _Delivery:
    tile: Tile
    array: Any
    region: Region
    order: list[int]
    convert: Conversion
    receipt: Path | None

    def run(self, pixels: np.ndarray | None, acquisition: Acquisition) -> tuple[Solved, list[str]]:
        with collected_warnings() as notices:
            image, solved = self.tile.solve(pixels, acquisition)
        self.array[tuple(self.region[axis] for axis in self.order)] = self.convert(image).transpose(
            self.order
        )
        if self.receipt is not None:
            self.receipt.touch()
        return solved, notices


class Filling:
    """Iterate to solve the tiles: each item is the region of the result that was just written.

    Parameters
    ----------
    tiling, array
        The plan, and the array from `create_store`.
    order
        For each axis of `array`, the axis of the result that it holds.
    receipts
        A folder with an empty file for each finished tile. Those tiles are not solved again.
    convert
        Applied to each tile before it is written.
    stop
        Set it to stop, as with `stop()`.
    """

    def __init__(
        self,
        tiling: Tiling,
        array: Any,
        order: list[int] | None = None,
        receipts: Path | None = None,
        convert: Conversion = np.asarray,
        stop: threading.Event | None = None,
    ) -> None:
        self.array, self.total = array, tiling.grid.total
        self.resolved, self.notes, self.limits = tiling.resolved, tiling.notes, tiling.limits
        self._tiling, self._receipts, self._convert = tiling, receipts, convert
        self._order = order or list(range(array.ndim))
        self._stop = stop or threading.Event()
        self._finished = {int(path.name) for path in receipts.glob("[0-9]*")} if receipts else set()
        self._longest = (0, "")
        self._checks: list[Check] = []
        self._warned: list[str] = []

    @property
    def done(self) -> int:
        return len(self._finished)

    def stop(self) -> None:
        """End the iteration soon. It may be called from any thread."""
        self._stop.set()

    def __iter__(self) -> Iterator[Region]:
        tiling, client = self._tiling, self._tiling.resources.client
        tasks = ((index, self._task(index)) for index in range(self.total) if index not in self._finished)
        with closing(completed(tasks, client, tiling.at_once, self._stop)) as ended:
            try:
                for index, future in ended:
                    solved, notices = future.result()
                    self._finished.add(index)
                    self._longest = max(self._longest, solved[:2])
                    self._checks.append(solved.check)
                    self._warn(notices)
                    yield tiling.output.region(index)
            except Stopped:
                return

    def result(self) -> Result:
        """The result so far, as a dask array that reads the store."""
        reason = f"Stopped on request after {self.done} of {self.total} tiles."
        if self.done == self.total:
            reason = f"Solved in {self.total} tiles." if self.total > 1 else "Solved as one tile."
            reason += f" The slowest: {self._longest[1]}" if self._longest[0] else ""
        image = as_dask(self.array).transpose(np.argsort(self._order).tolist())
        result = Result(
            image=image,
            settings=self._tiling.settings,
            resolved=self.resolved,
            stop_reason=reason,
            notes=self.notes,
        )
        return result.checked(summary(self._checks)) if self._checks else result

    def _task(self, index: int) -> Any:
        local = self._tiling.resources.client is None
        tile, pixels, acquisition = self._tiling.task(index, self._stop if local else None)
        receipt = None if self._receipts is None else self._receipts / str(index)
        region = self._tiling.output.region(index)
        delivery = _Delivery(tile, self.array, region, self._order, self._convert, receipt)
        return dask.delayed(delivery.run, pure=False)(pixels, acquisition)

    def _warn(self, notices: list[str]) -> None:
        for notice in notices:
            if notice not in self._warned and len(self._warned) < _MOST_WARNINGS:
                self._warned.append(notice)
                warnings.warn(f"In a tile: {notice}", stacklevel=2)
