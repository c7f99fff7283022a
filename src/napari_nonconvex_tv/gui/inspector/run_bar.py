"""The buttons that drive a run, and how far it has come."""

from __future__ import annotations

import re
from collections.abc import Callable
from time import perf_counter
from typing import Any

from magicgui.widgets import ProgressBar

from ...kernels.clock import is_compiling
from ..forms.controls import Column, Message, button, row
from ..runs.run import Run

Action = Callable[[], Any]
_LONG_WAIT_SECONDS = 1.0  # chosen
_HALTING = {"paused": "Pausing", "stopped": "Stopping"}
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
        super().__init__([self.status, self.progress, buttons])
        self._waiting_since = 0.0
        self.follow(None)

    def explain(self, run: Run) -> None:
        """Say why a run that is at rest has ended."""
        self.status.say(_status(run, 0, 0))

    def offer_stop(self, run: Run | None, solving_again: bool) -> None:
        going = run is not None and run.state in ("running", "paused") and run.halting != "stopped"
        self.stop_button.enabled = going or solving_again

    def follow(self, run: Run | None) -> None:
        state = None if run is None else run.state
        self.pause_button.text = _PAUSE_TEXTS.get(state or "", "Pause")
        self.pause_button.enabled = run is not None and run.can_go_on
        self.progress.visible = state in ("running", "paused")
        self.offer_stop(run, False)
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
    if run.state == "running" and is_compiling():
        return (
            f"{_HALTING[run.halting]} once the compiling ends."
            if run.halting
            else "Compiling, first run only."
        )
    if run.halting:
        return f"{_HALTING[run.halting]}..."
    if run.state == "running" and not (done or run.rows):
        return "Estimating the noise and choosing the model."
    if run.state in ("running", "paused") and run.request.tiling and run.watcher is not None:
        return f"{'Paused: ' * (run.state == 'paused')}{done} of {run.watcher.expected} tiles are done."
    layout = run.cursor.layout
    if run.state in ("running", "paused") and run.rows:
        at = run.rows[-1]
        step = f"{'the Wiener step after ' * at['refined']}iteration {at['iteration']}"
        if layout is not None and layout.parts > 1:
            step += f" of {layout.name_of(at['part'])} ({at['part'] + 1} of {layout.parts})"
        return f"Paused at {step}." if run.state == "paused" else f"{step[0].upper()}{step[1:]}."
    if run.state == "closed":
        return "Ended, as its layer was deleted."
    reason = "" if run.result is None else run.result.stop_reason
    if layout is None:
        return reason
    return re.sub(
        r"\(Part (\d+) of \d+\.\)",
        lambda part: f"({layout.name_of(int(part[1]) - 1).capitalize()} fared worst.)",
        reason,
    )
