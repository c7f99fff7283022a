"""A batch: every file gets its turn, and what became of each is reported."""

from __future__ import annotations

import errno
import logging
import math
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Literal

import dask

from ..io.atomic import NoRoom, TargetInUse
from ..io.images.kept_open import OpenFile, keeping_open
from ..io.text import printable
from ..notices import collected_warnings
from ..tiles.dispatch import Cancellation, completed
from ..tiles.resources import Resources
from ..tiles.tile import Stopped
from .inputs import Item
from .one_file import FileRun, TooLargeForOneWorker
from .recipe import Recipe

_log = logging.getLogger(__name__)

Status = Literal["done", "skipped", "failed", "disk full", "stopped"]


@dataclass(frozen=True)
class FileOutcome:
    """`message` is why a file failed, or what was chosen for it."""

    item: Item
    status: Status
    message: str = ""
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    light: float = math.nan
    residual: float = math.nan
    verdict: str = ""
    passed: bool | None = None
    has_page: bool = False

    @property
    def checks(self) -> tuple[str, str]:
        """The light and the residual, for a table."""
        light, residual = f"{self.light:.1%}", f"{self.residual:.2f}"
        return "-" if math.isnan(self.light) else light, "-" if math.isnan(self.residual) else residual


def run_batch(
    items: Sequence[Item],
    recipe: Recipe,
    resources: Resources,
    stop: threading.Event | None = None,
    progress: Callable[[Item, int, int, str], None] | None = None,
) -> Iterator[FileOutcome]:
    """Yield an outcome for each file, until `stop` is set or the disk is full.

    On a cluster each small file goes to one worker, and then each large one to all of them, in tiles.
    """
    stop = stop or threading.Event()
    if resources.client is not None:
        share = Resources(resources.memory // resources.threads, 1)
        tasks = (
            (item, dask.delayed(partial(_on_worker, item, recipe, share), pure=False)()) for item in items
        )
        large = set()
        with closing(completed(tasks, resources.client, 1, stop)) as ended:
            for item, future in ended:
                try:
                    outcome = future.result()
                except TooLargeForOneWorker:
                    large.add(item)
                    continue
                except Exception as error:  # such as a file that kills every worker it reaches
                    outcome = FileOutcome(item, *_explained(error))
                yield outcome
                if outcome.status == "disk full":
                    return
        items = [item for item in items if item in large]
    with OpenFile() as kept:  # the images of one file follow each other
        for item in items:
            if stop.is_set():
                return
            with keeping_open(kept):
                outcome = _attempt(FileRun(item, recipe, resources, stop, partial(progress or _ignore, item)))
            yield outcome
            if outcome.status == "disk full":
                return


def _ignore(*_: object) -> None:
    pass


def _on_worker(item: Item, recipe: Recipe, resources: Resources) -> FileOutcome:
    return _attempt(FileRun(item, recipe, resources, Cancellation(), _ignore, on_worker=True))


def _attempt(run: FileRun) -> FileOutcome:
    began = time.perf_counter()
    with collected_warnings() as notices:
        try:
            result, is_new = run.run()
        except TooLargeForOneWorker:
            raise
        except Exception as error:
            return FileOutcome(run.item, *_explained(error), tuple(notices), time.perf_counter() - began)
    return FileOutcome(
        run.item,
        "done" if is_new else "skipped",
        " ".join([*["Already done."] * (not is_new), *result.notes, result.stop_reason]).strip(),
        result.with_words(warnings=notices).warnings,
        time.perf_counter() - began,
        result.light,
        result.residual,
        result.verdict,
        result.passed,
        run.has_page,
    )


def _explained(error: Exception) -> tuple[Status, str]:
    if isinstance(error, Stopped):
        return "stopped", "Run it again to go on."
    if isinstance(error, NoRoom):
        return "disk full", str(error)
    if isinstance(error, TargetInUse):
        return "failed", f"{error} The result is kept: close the file, and run it again."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "disk full", "There is no room for the output. Free some, and run it again to go on."
    if isinstance(error, ValueError | OSError | MemoryError):
        return "failed", str(error) or "Out of memory. Set a lower memory budget."
    lines = "".join(traceback.format_exception(error)).split("\n")
    _log.error("Unexpected failure\n%s", "\n".join(map(printable, lines)))
    return "failed", f"{type(error).__name__}: {error}"
