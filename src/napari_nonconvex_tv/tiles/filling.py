"""Filling a Zarr array tile by tile. Each task writes its own tile, and all are read back at the end."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np

from ..io.images import ome_zarr
from ..io.images.image_file import ImageFile, as_dask
from ..notices import collected_warnings, warn
from ..tasks.acquisition import Acquisition
from ..tasks.axes import Region
from ..tasks.checks import summary
from ..tasks.course import least_settled
from ..tasks.result import Result
from .dispatch import Cancellation, completed
from .receipts import Receipts, checksum, is_intact
from .tile import Progress, Solved, Stopped, Tile
from .tiling import Tiling

Conversion = Callable[[np.ndarray], np.ndarray]

_IN_A_TILE = "In a tile: "
_MOST_WARNINGS = 5
_MOST_ROUNDS = 3  # chosen: a disk that loses tiles this often will not keep them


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
    index: int
    tile: Tile
    array: Any
    region: Region
    order: list[int]
    convert: Conversion
    receipts: Receipts | None

    def run(self, pixels: np.ndarray | None, acquisition: Acquisition) -> tuple[Solved, int]:
        """How it went, and the checksum."""
        stop = self.tile.stop or Cancellation()
        with collected_warnings() as notices:
            image, solved = replace(self.tile, stop=stop).solve(pixels, acquisition)
        if self.tile.stop is None and stop.is_set():  # the store may be another run's by now
            raise Stopped
        image = np.asarray(self.convert(image).transpose(self.order), self.array.dtype)
        self.array[self.region] = image
        total, solved = checksum(image), solved._replace(warnings=tuple(notices))
        if self.receipts is not None:
            self.receipts.write(self.index, total, self.array, self.region, solved.as_json())
        return solved, total


class Filling:
    """Iterate to solve the tiles: each item is the region of the result that was just written.

    Parameters
    ----------
    tiling, array
        The plan, and the array from `create_store`.
    order
        For each axis of `array`, the axis of the result that it holds.
    receipts
        Of the finished tiles, which are solved again only if the store has lost them.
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
        receipts: Receipts | None = None,
        convert: Conversion = np.asarray,
        stop: threading.Event | None = None,
    ) -> None:
        self.array, self.total = array, tiling.grid.total
        self.resolved, self.notes, self.limits = tiling.resolved, tiling.notes, tiling.limits
        self._tiling, self._receipts, self._convert = tiling, receipts, convert
        self._order = order or list(range(array.ndim))
        self._stop = stop or threading.Event()
        self._finished = receipts.read() if receipts else {}
        self._solved: dict[int, Solved] = {}
        for index, account in receipts.accounts(self._finished).items() if receipts else ():
            with suppress(ValueError, TypeError):  # the tile is sound, and only counts as not checked
                self._solved[index] = Solved.from_json(account)
        self._warned: list[str] = []
        self._progress: Progress | None = None

    @property
    def done(self) -> int:
        return len(self._finished)

    def stop(self) -> None:
        """End the iteration soon. It may be called from any thread."""
        self._stop.set()

    def resume(self) -> None:
        """Let the next iteration solve the tiles that `stop` left."""
        self._stop.clear()

    def watch(self, progress: Progress) -> None:
        """Follow the tiles' steps, unless they run on a cluster."""
        self._progress = progress if self._tiling.resources.client is None else None

    def __iter__(self) -> Iterator[Region]:
        for _ in range(_MOST_ROUNDS):
            try:
                yield from self._solve_missing()
            except Stopped:
                return
            if not (lost := self._lost()):
                return
            warn(f"The disk lost or changed {len(lost)} of the finished tiles.")
            for index in lost:
                del self._finished[index]
        raise OSError("The disk keeps losing finished tiles. Choose a folder on another one.")

    def result(self) -> Result:
        """The result so far, as a dask array that reads the store."""
        solved, reason = self._solved.values(), f"Stopped on request after {self.done} of {self.total} tiles."
        if self.done == self.total:
            reason = f"Solved in {self.total} tiles." if self.total > 1 else "Solved as one tile."
            steps, slowest = max((each[:2] for each in solved), default=(0, ""))
            reason += f" The slowest: {slowest}" if steps else ""
        passed = all(each.passed for each in solved)
        image = as_dask(self.array).transpose(np.argsort(self._order).tolist())
        result = Result(
            image=image,
            settings=self._tiling.settings,
            resolved=self.resolved,
            stop_reason=reason,
            notes=self.notes,
            psf=self._tiling.acquisition.arrays.get("psf"),
            warnings=(*self._tiling.warnings, *self._worst_warnings()),
            passed=passed if len(solved) == self.total or not passed else None,
            courses=least_settled(course for each in solved for course in each.courses),
        )
        return result.checked(summary([each.check for each in solved])) if solved else result

    def _worst_warnings(self) -> list[str]:
        """Of the tiles that fared worst, so that the faults are not crowded out by the first to come."""
        ranked = sorted(
            self._solved.values(), key=lambda each: -max(each.check.light_error, each.check.residual_error)
        )
        distinct = dict.fromkeys(text for each in ranked for text in each.warnings)
        return [_IN_A_TILE + text for text in distinct][:_MOST_WARNINGS]

    def _solve_missing(self) -> Iterator[Region]:
        tasks = ((index, self._task(index)) for index in range(self.total) if index not in self._finished)
        with self._completed(tasks) as ended:
            for index, future in ended:
                self._solved[index], self._finished[index] = future.result()
                self._warn(self._solved[index].warnings)
                yield self._tiling.output.region(index)

    def _lost(self) -> list[int]:
        """Zarr reads a missing chunk as zeros, so only the checksums can tell."""
        tasks = (
            (index, dask.delayed(partial(is_intact, self.array, self._stored(index), total), pure=False)())
            for index, total in self._finished.items()
        )
        with self._completed(tasks) as ended:
            return [index for index, future in ended if not future.result()]

    def _completed(self, tasks: Iterator[tuple[int, Any]]) -> closing[Any]:
        return closing(completed(tasks, self._tiling.resources.client, self._tiling.at_once, self._stop))

    def _stored(self, index: int) -> Region:
        region = self._tiling.output.region(index)
        return tuple(region[axis] for axis in self._order)

    def _task(self, index: int) -> Any:
        local = self._tiling.resources.client is None
        tile, pixels, acquisition = self._tiling.task(index, self._stop if local else None)
        tile, region = replace(tile, progress=self._progress), self._stored(index)
        delivery = _Delivery(index, tile, self.array, region, self._order, self._convert, self._receipts)
        return dask.delayed(delivery.run, pure=False)(pixels, acquisition)

    def _warn(self, notices: tuple[str, ...]) -> None:
        for notice in notices:
            if notice not in self._warned and len(self._warned) < _MOST_WARNINGS:
                self._warned.append(notice)
                warn(_IN_A_TILE + notice)
