"""The runs of one widget: which is current, which gives way to which, and which comes next."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from psygnal import Signal

from .request import Request, ViewOptions
from .run import Run

if TYPE_CHECKING:
    import napari


class Session:
    """Only the current run can go on; an earlier one keeps its layer and frees its solver."""

    started = Signal()
    changed = Signal()
    kept_changed = Signal(Run)
    #: A run of a comparison has ended, with its label.
    compared = Signal(str, Run)

    def __init__(self, viewer: napari.Viewer, view_options: ViewOptions) -> None:
        self._viewer, self._view_options = viewer, view_options
        self.current: Run | None = None
        #: The current run's name within a comparison.
        self.label = ""
        self._trial: Run | None = None
        self._runs: list[Run] = []
        self._queue: list[tuple[str, Request]] = []
        self._to_report: Run | None = None

    @property
    def busy(self) -> bool:
        return bool(self._queue) or any(run.busy for run in self._runs)

    @property
    def winding_down(self) -> bool:
        """Whether a replaced run still has a worker: estimating and compiling cannot be cut short."""
        return any(run.busy and run.state == "closed" for run in self._runs)

    def start(self, request: Request, *, steps: int | None = None, trial: bool = False) -> Run:
        """Begin a run. A trial takes over the layers of the trial before it, so the newest wins."""
        self._queue = []
        run = self._begin(request, "", steps, self._trial if trial else None)
        self._trial = run if trial else self._trial
        return run

    def compare(self, requests: Mapping[str, Request]) -> None:
        (label, request), *self._queue = requests.items()
        self._begin(request, label)

    def keep(self, index: int) -> Run:
        assert self.current is not None
        kept = self.current.keep(index)
        kept.changed.connect(lambda: self.kept_changed.emit(kept))
        self._runs.append(kept)
        return kept

    def stop(self) -> None:
        self._queue = []
        for run in self._runs:
            run.stop()

    def close(self) -> None:
        runs, self._runs, self._queue, self.current, self._trial = self._runs, [], [], None, None
        for run in runs:
            run.changed.disconnect()
            run.close()

    def _begin(
        self, request: Request, label: str, steps: int | None = None, replacing: Run | None = None
    ) -> Run:
        if self.current is not None:
            self.current.changed.disconnect(self._changed)
            self.current.retire()
        run = self.current = Run(self._viewer, request, self._view_options, steps=steps, replacing=replacing)
        self.label, self._to_report = label, run if label else None
        self._runs = [*(other for other in self._runs if other.busy), run]
        run.changed.connect(self._changed)
        self.started.emit()
        return run

    def _changed(self) -> None:
        self.changed.emit()
        run = self.current
        if run is not None and run.discarded:  # its result must not linger in memory
            run.changed.disconnect(self._changed)
            self._runs = [other for other in self._runs if other.busy or other is not run]
            self.current, self._trial = None, None if self._trial is run else self._trial
            self.changed.emit()
        if run is None or run is not self._to_report or run.state in ("running", "paused"):
            return
        self._to_report = None
        self.compared.emit(self.label, run)
        if run.state not in ("finished", "failed"):
            self._queue = []
        elif self._queue:
            label, request = self._queue.pop(0)
            self._begin(request, label)
