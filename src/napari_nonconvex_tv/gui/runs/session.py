"""The runs of one widget: which is current, which gives way to which, and which comes next."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from psygnal import Signal

from ..solving.request import Request, ViewOptions
from .run import Run

if TYPE_CHECKING:
    import napari


class Session:
    """Only the current run can go on; an earlier one keeps its layer and frees its solver.

    Attributes
    ----------
    series
        The runs that belong together, by label: those of a comparison or of several channels, or else the
        current one alone, with no label.
    are_channels
        Whether they are channels.
    """

    started = Signal()
    changed = Signal()
    kept_changed = Signal(Run)
    #: A run with a label has ended.
    ended = Signal(str, Run)

    def __init__(self, viewer: napari.Viewer, view_options: ViewOptions) -> None:
        self._viewer, self._view_options = viewer, view_options
        self.current: Run | None = None
        self.series: dict[str, Run] = {}
        self.are_channels = False
        self._trial: Run | None = None
        self._others: list[Run] = []  # that may still be at work
        self._queue: list[tuple[str, Request]] = []
        self._to_report = ""

    @property
    def busy(self) -> bool:
        return any(run.busy for run in self._runs)

    @property
    def is_trial(self) -> bool:
        """Whether the current run is a preview or a rerun, while the user is at the controls."""
        return self.current is self._trial

    @property
    def is_solving_again(self) -> bool:
        keeping = any(run.state == "running" and not run.halting for run in self._others)
        return keeping or any(run.is_solving_again for run in self.series.values())

    @property
    def winding_down(self) -> bool:
        """Whether a replaced run still has a worker: estimating and compiling cannot be cut short."""
        return any(run.busy and run.state == "closed" for run in self._others)

    @property
    def _runs(self) -> list[Run]:
        return [*self._others, *self.series.values()]

    def start(self, request: Request, *, steps: int | None = None, trial: bool = False) -> Run:
        """Begin a run. A trial takes over the layers of the one before on that input: the newest wins."""
        self._end_series()
        again = trial and self._trial is not None and self._trial.request.is_like(request)
        run = self._begin(request, "", steps, self._trial if again else None)
        self._trial = run if trial else self._trial
        return run

    def start_series(self, requests: Mapping[str, Request], are_channels: bool) -> Run:
        """Begin the first of these runs; the others follow as each ends."""
        self._end_series()
        self.are_channels = are_channels
        (label, request), *self._queue = requests.items()
        return self._begin(request, label)

    def keep(self, run: Run, index: int) -> Run:
        kept = run.keep(index)
        kept.changed.connect(partial(self._kept_changed, kept))
        self._others.append(kept)
        self.kept_changed.emit(kept)
        return kept

    def stop(self) -> None:
        self._queue = []
        for run in self._runs:
            run.stop()

    def close(self) -> None:
        runs = self._runs
        self._others, self.series, self._queue, self.current, self._trial = [], {}, [], None, None
        for run in runs:
            run.changed.disconnect()
            run.close()

    def _end_series(self) -> None:
        runs, self.series, self._queue, self._to_report = list(self.series.values()), {}, [], ""
        self.are_channels = False
        for run in runs:
            run.changed.disconnect(self._changed)
            run.give_way()
            run.retire()
        self._others = [run for run in (*self._others, *runs) if run.busy]

    def _begin(
        self, request: Request, label: str, steps: int | None = None, replacing: Run | None = None
    ) -> Run:
        run = self.current = Run(self._viewer, request, self._view_options, steps=steps, replacing=replacing)
        self.series[label], self._to_report = run, label
        run.changed.connect(self._changed)
        self.started.emit()
        return run

    def _kept_changed(self, kept: Run) -> None:
        self.kept_changed.emit(kept)
        if kept.state not in ("running", "paused"):
            kept.changed.disconnect()
            self._others = [run for run in self._others if run is not kept or run.state == "closed"]

    def _changed(self) -> None:
        self.changed.emit()
        run, label = self.current, self._to_report
        for name in [name for name, each in self.series.items() if each.discarded]:
            gone = self.series.pop(name)  # its result must not linger in memory
            gone.changed.disconnect(self._changed)
            self._others = [other for other in (*self._others, gone) if other.busy]
            self.current = None if gone is self.current else self.current
            self._trial = None if gone is self._trial else self._trial
            self.changed.emit()
        if run is None or not label or run.state in ("running", "paused"):
            return
        self._to_report = ""
        self.ended.emit(label, run)
        if run.state not in ("finished", "failed"):
            self._queue = []
        elif self._queue:
            label, request = self._queue.pop(0)
            run.give_way()
            run.retire(keep_iterates=True)
            self._begin(request, label)
