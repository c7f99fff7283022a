"""The buttons that drive a run, and how far it has come."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import Any

from magicgui.widgets import ProgressBar

from ..forms.controls import Column, Message, button, row
from ..runs.run import Run

Action = Callable[[], Any]
_LONG_WAIT_SECONDS = 1.0  # chosen
_PAUSE_TEXTS = {"paused": "Resume", "stopped": "Continue", "finished": "Continue"}


class RunBar(Column):
    def __init__(self, run: Action, pause_or_resume: Action, step: Action, stop: Action) -> None:
        self.run_button = button("Run", "Restore the image into a new layer.", run)
        self.run_button.native.setStyleSheet("QPushButton { font-weight: bold; }")
        self.pause_button = button("Pause", "Pause, resume, or take a finished run further.", pause_or_resume)
        self.step_button = button("Step", "Take one iteration.", step)
        self.stop_button = button("Stop", "Stop, and keep the present iterate.", stop)
        self.progress = ProgressBar(visible=False)
        self.progress.native.setTextVisible(False)
        self.progress.native.setFixedHeight(6)
        self.status = Message()
        buttons = row(self.run_button, self.pause_button, self.step_button, self.stop_button)
        super().__init__([buttons, self.progress, self.status])
        self._waiting_since = 0.0
        self.follow(None)

    def follow(self, run: Run | None) -> None:
        state = None if run is None else run.state
        self.pause_button.text = _PAUSE_TEXTS.get(state or "", "Pause")
        self.pause_button.enabled = run is not None and run.can_go_on
        self.stop_button.enabled = self.progress.visible = state in ("running", "paused")
        if run is not None:
            done = 0 if run.watcher is None else run.watcher.done
            total = max(run.watcher.expected, done) if run.watcher is not None and done else 0
            self._waiting_since = (
                (self._waiting_since or perf_counter()) if state == "running" and not done else 0
            )
            # With no maximum the bar is animated, which is worth its repainting only in a long wait.
            waited = self._waiting_since and perf_counter() - self._waiting_since > _LONG_WAIT_SECONDS
            bar = self.progress.native
            bar.setUpdatesEnabled(False)  # or setting its value would repaint the whole window at once
            bar.setRange(0, total or int(not waited))
            bar.setValue(done)
            bar.setUpdatesEnabled(True)
            self.status.say(_status(run, done, total))


def _status(run: Run, done: int, total: int) -> str:
    if run.state == "running" and not done:
        return "Estimating the noise. The first run of a model also compiles it."
    if run.state == "running" and run.request.tiling:
        return f"Tile {done} of {total}."
    if run.state in ("running", "paused") and run.watcher is not None:
        at, parts = run.rows[-1], run.watcher.parts
        part = f" of part {at['part'] + 1} of {parts}" if parts > 1 else ""
        return f"{'Paused at iteration' if run.state == 'paused' else 'Iteration'} {at['iteration']}{part}."
    if run.state == "closed":
        return "Ended, as its layer was deleted."
    return "" if run.result is None else run.result.stop_reason
