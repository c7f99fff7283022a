"""Solving one tile, wherever dask runs it."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..kernels.threads import limit_threads
from ..notices import warn
from ..tasks.acquisition import Acquisition, loaded
from ..tasks.axes import Region, Shape
from ..tasks.checks import Check
from ..tasks.course import Course
from ..tasks.step import Step
from ..tasks.steps import Steps
from .sampling import read_region
from .stripes import TileOffsets, without_offsets


class Stopped(Exception):
    """The work was given up on request."""


class Solved(NamedTuple):
    steps: int
    stop_reason: str
    check: Check
    passed: bool = True
    courses: tuple[Course, ...] = ()
    warnings: tuple[str, ...] = ()

    def as_json(self) -> str:
        return json.dumps(self._replace(check=asdict(self.check), courses=[*map(asdict, self.courses)]))  # type: ignore[arg-type]

    @classmethod
    def from_json(cls, text: str) -> Solved:
        steps, reason, check, passed, courses, warnings = json.loads(text)
        return cls(
            steps, reason, Check(**check), passed, tuple(Course(**c) for c in courses), tuple(warnings)
        )


class Progress:
    """The tiles under way in this process, by number. One that was stopped goes on where it was."""

    def __init__(self, on_step: Callable[[int, Step], None]) -> None:
        self.on_step, self.begun = on_step, dict[int, Steps]()


@cache
def _slots(count: int) -> threading.Semaphore:
    return threading.Semaphore(count)


@dataclass(frozen=True, eq=False)
class Tile:
    """One tile's work. It reads its own pixels from `source`, unless dask hands them over.

    At most `at_once` tiles of a process are in memory together, however many threads dask has.
    """

    settings: Any
    source: Any
    window: Region
    keep: Region
    shape: Shape
    dtype: np.dtype
    at_once: int
    threads: int
    stop: threading.Event | None
    #: The time points to solve, where the others only lend their data. `keep` is of these.
    frames: slice | None = None
    index: int = 0
    progress: Progress | None = None
    offsets: TileOffsets | None = None

    def image(self, pixels: np.ndarray | None, acquisition: Acquisition) -> np.ndarray:
        return self.solve(pixels, acquisition)[0]

    def solve(self, pixels: np.ndarray | None, acquisition: Acquisition) -> tuple[np.ndarray, Solved]:
        """The restored core, and how it went."""
        with _slots(self.at_once), limit_threads(self.threads):
            progress = self.progress or Progress(lambda *_: None)
            if self.index not in progress.begun:
                pixels = read_region(self.source, self.window) if pixels is None else loaded(pixels)
                if not acquisition.kspace and not np.isfinite(pixels).any():
                    warn("A whole tile is NaN or infinite, and stays NaN.")
                    nothing = Solved(0, "There was nothing to restore.", Check())
                    return np.full(self.shape, np.nan, self.dtype), nothing
                pixels = pixels if self.offsets is None else without_offsets(pixels, self.offsets)
                job = self.settings.job(pixels, acquisition, [tuple(side.start for side in self.window)])
                progress.begun[self.index] = Steps(self.settings, job, frames=self.frames)
                progress.begun[self.index].keep_views = "rejected" in job.views
            for step in progress.begun[self.index]:
                progress.on_step(self.index, step)
                if self.stop is not None and self.stop.is_set():
                    raise Stopped
            steps = progress.begun.pop(self.index)
            result = steps.result()
            image = result.image[self.keep].astype(self.dtype)
            check = steps.check
            if check.rejected is not None:  # those in the overlap are counted by the other tiles
                check = replace(check, rejected=int(steps.view("rejected")[self.keep].sum()))
        if image.shape != self.shape:
            raise ValueError(
                f"The slices give images of different shapes, {image.shape} and {self.shape}, because their "
                "k-space peaks differ. Pad the k-space to its full matrix yourself, and drop pad_to_centre."
            )
        return image, Solved(len(result.rows), result.stop_reason, check, bool(result.passed), result.courses)
