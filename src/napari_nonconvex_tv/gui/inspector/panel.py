"""Looking into a run: its plot, its earlier iterates and its other views."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Widget

from ..forms.controls import Column, Message, button, row, whole_box
from ..runs.outputs import HISTORY
from ..runs.request import ViewOptions
from ..runs.run import Run
from .plot import NEED_REFERENCE, QUANTITIES, Plot, Trace

VIEWS = {
    "residual": "What the result leaves of the data. Structure in it means too much smoothing.",
    "change": "The difference between the last two iterates: where the solver oscillates.",
    "error": "The result less the reference.",
    "rejected": "The pixels that were taken for impulses.",
    "phase": "The result's phase, in radians.",
    "zero-filled": "The image with every missing sample set to zero.",
    "coil maps": "The coils' sensitivities, as given or as estimated.",
}


class Inspector(Column):
    """The plot, with a cursor that moves together with the history layer's slider.

    Attributes
    ----------
    folded
        The controls for history and views, which the widget folds away.
    cursor
        The row of the history that the cursor is on.
    """

    def __init__(self, viewer: napari.Viewer, views: Sequence[str], keep: Callable[[], Any]) -> None:
        self._viewer = viewer
        self.run: Run | None = None
        self.cursor: int | None = None
        self.view_options = ViewOptions()
        self._traces: list[Trace] = []
        self._drawn = (0, "")
        self.quantity = ComboBox(
            choices=list(QUANTITIES), tooltip="Error, PSNR and SSIM need a reference layer."
        )
        self.against = ComboBox(
            choices=[("by iteration", "iteration"), ("by time (s)", "seconds")], tooltip="The x axis."
        )
        self.readout = Message()
        self.keep_button = button(
            "Keep this iterate", "Make the iterate at the cursor a result of its own.", keep
        )
        super().__init__([row(self.quantity, self.against), self.readout, self.keep_button], visible=False)
        self.plot = Plot()
        self._rows.insertWidget(1, self.plot)
        self._rows.insertWidget(2, self.plot.legend)
        self.plot.picked.connect(self.pick)
        self.follow_theme()
        self.quantity.changed.connect(self._draw)
        self.against.changed.connect(self._draw)

        self.history = ComboBox(
            choices=[("none", None), ("every outer step", "outer"), ("every n-th iteration", "every")],
            label="History layer",
            tooltip="Keep iterates, in a layer with a slider that appears when the run pauses or ends.",
        )
        self.every = whole_box("n", 1, 1, 100_000, "Iterations between frames.")
        self.megabytes = whole_box("Memory (MB)", 500, 1, 1_000_000, "Beyond this, frames are thinned.")
        self.views = {name: CheckBox(text=name, tooltip=VIEWS[name]) for name in views}
        boxes = list(self.views.values())
        rows = (row(*boxes[first : first + 3]) for first in range(0, len(boxes), 3))
        self.folded: list[Widget] = [self.history, self.every, self.megabytes, *rows]
        for control in (self.history, self.every, self.megabytes, *boxes):
            control.changed.connect(self._apply_view_options)
        self._apply_view_options()

    def follow(self, run: Run, others: Sequence[Trace] = (), label: str = "") -> Trace:
        """Plot `run` from now on, over `others`."""
        self.run, self.cursor = run, None
        self._traces = [*others, Trace(run.rows, label)]
        self._drawn = (0, "")
        self.refresh()
        return self._traces[-1]

    def clear(self) -> None:
        self.run, self.cursor, self.visible = None, None, False

    def expect_reference(self, layer: Any) -> None:
        """Switch to the curve that says most, with or without a reference."""
        present = layer is not None
        if present != (self.quantity.value in NEED_REFERENCE):
            self.quantity.value = "PSNR (dB)" if present else "Convergence"

    def refresh(self) -> None:
        """Catch up with the run."""
        run = self.run
        if run is None:
            return
        drawn = len(run.rows), run.state
        if drawn != self._drawn:
            self._drawn = drawn
            self.cursor = None if run.state == "running" else self._returned_row()
            self._draw()
            if self.cursor is not None:
                self.pick(self.cursor)
        self.keep_button.enabled = run.watcher is not None and self.cursor is not None

    def pick(self, index: int) -> None:
        """Put the cursor on a row; with a history layer, on the nearest row that has a frame, and show it."""
        run = self.run
        if run is None:
            return
        layer = run.layers.get(HISTORY) if run.state != "running" else None
        if layer is not None and run.frames:
            frame = int(np.argmin(np.abs(np.array(run.frames) - index)))
            index, layer.visible = run.frames[frame], True
            self._viewer.dims.set_point(self._viewer.dims.ndim - layer.ndim, frame)
        self.cursor = index
        self._show_cursor()

    def follow_slider(self, _: Any = None) -> None:
        run = self.run
        layer = None if run is None or run.state == "running" else run.layers.get(HISTORY)
        if run is not None and layer is not None and run.frames and self._viewer.dims.ndim >= layer.ndim:
            frame = round(self._viewer.dims.point[-layer.ndim])
            self.cursor = run.frames[min(max(frame, 0), len(run.frames) - 1)]
            self._show_cursor()

    def follow_theme(self, _: Any = None) -> None:
        self.plot.set_theme(self._viewer.theme)

    def _returned_row(self) -> int | None:
        run = self.run
        if run is None or run.result is None or not run.rows:
            return None
        returned = run.result.iteration
        unrefined = run.result.resolved.refine is False
        rows = reversed(list(enumerate(run.rows)))
        return next(
            (n for n, at in rows if at["iteration"] == returned and not (unrefined and at["refined"])), None
        )

    def _draw(self, _: Any = None) -> None:
        run = self.run
        if run is None:
            return
        if run.rows or run.state != "running":
            self.visible = any(trace.rows for trace in self._traces)
        stop = self._returned_row() if run.state in ("finished", "stopped") else None
        self.plot.draw(self._traces, self.quantity.value, self.against.value, stop)
        self._show_cursor()

    def _show_cursor(self) -> None:
        assert self.run is not None
        self.plot.point_at(self.cursor)
        self.keep_button.enabled = self.run.watcher is not None and self.cursor is not None
        lines = [] if self.cursor is None else [self._describe(self.run.rows[self.cursor])]
        best = self._traces[-1].best() if self.run.state != "running" else None
        if best is not None and best != self.cursor:
            lines.append(f"Best: {self._describe(self.run.rows[best])}")
        if self.quantity.value in NEED_REFERENCE and self.run.rows and "error" not in self.run.rows[0]:
            lines.append("Choose a reference under Inspect, and run again.")
        self.readout.say("\n".join(lines) or " ")

    def _describe(self, at: dict[str, Any]) -> str:
        name = "Wiener step" if at["refined"] else f"Iteration {at['iteration']}, outer step {at['outer']}"
        part = f"Part {at['part'] + 1}. " if self._traces[-1].rows[-1]["part"] else ""
        psnr = at.get("psnr", math.nan)
        return part + name + (f": change {at['change']:.2g}" if math.isnan(psnr) else f": {psnr:.2f} dB")

    def _apply_view_options(self, _: Any = None) -> None:
        kept = self.history.value
        self.every.visible, self.megabytes.visible = kept == "every", kept is not None
        self.view_options.history = self.every.value if kept == "every" else kept
        self.view_options.megabytes = self.megabytes.value
        views = frozenset(name for name, box in self.views.items() if box.value)
        if views != self.view_options.views:
            self.view_options.views = views
            if self.run is not None:
                self.run.update_views()
