"""Looking into a run: its plot, its earlier iterates and its other views."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import napari
from magicgui.widgets import CheckBox, ComboBox, Widget
from psygnal import Signal

from ..forms.controls import Column, Message, button, row, whole_box
from ..layers import stacking
from ..runs.run import Run
from ..solving.request import ViewOptions
from .plot import CONVERGENCE, ESTIMATED, NEED_REFERENCE, QUANTITIES, Plot, Trace
from .readout import read_out

VIEWS = {
    "residual": "What the iterate leaves of the data. Structure in it means too much smoothing.",
    "residual / noise": "The residual in units of the noise at each pixel. It is featureless if all is well.",
    "change": "The iterate less the one before, in colour over the image: where the solver oscillates.",
    "error": "The iterate less the reference.",
    "rejected": "The pixels that were taken for impulses.",
    "phase": "The iterate's phase, in radians.",
    "zero-filled": "The image with every missing sample set to zero.",
    "coil maps": "The coils' sensitivities, as given or as estimated. A second set gets a layer too.",
}
GRIDDED = "The samples put on the grid, weighted by their density, with no model. It lies below the result."


class Inspector(Column):
    """The plot. The canvas shows the iterate under its cursor, and the readout describes that iterate.

    Attributes
    ----------
    folded
        The controls for history and views, which the widget folds away.
    run
        The one that the cursor is on, among those that are plotted.
    """

    refreshed = Signal()

    def __init__(self, viewer: napari.Viewer, views: Sequence[str], keep: Callable[[], Any]) -> None:
        self._viewer = viewer
        self.run: Run | None = None
        self.view_options = ViewOptions()
        self._runs: dict[str, Run] = {}
        self._are_channels = False
        self._traces: dict[str, Trace] = {}
        self._drawn: Any = None
        self._asked: Any = None
        self.quantity = ComboBox(
            choices=list(QUANTITIES),
            tooltip="Relative error, PSNR and SSIM need a reference layer. The estimated error needs none, "
            "but doubles the time.",
        )
        self.against = ComboBox(
            choices=[("by iteration", "iteration"), ("by time (s)", "seconds")], tooltip="The x axis."
        )
        self.readout = Message()
        self.keep_button = button(
            "Keep this iterate", "Make the iterate at the cursor a result of its own.", keep
        )
        self.flip_button = button("Show before", "Flip between the input and the result.", self.flip)
        buttons = row(self.flip_button, self.keep_button)
        super().__init__([row(self.quantity, self.against), self.readout, buttons], visible=False)
        self.plot = Plot()
        self._rows.insertWidget(1, self.plot)
        self._rows.insertWidget(2, self.plot.legend)
        self.plot.picked.connect(self.pick)
        self.plot.chosen.connect(self.inspect)
        self.plot.missed.connect(self._go_to_solver)
        self.follow_theme()
        self.quantity.changed.connect(self._quantity_changed)
        self.against.changed.connect(self.refresh)

        self.history = ComboBox(
            choices=[
                ("after a click", None),
                ("every outer step", "outer"),
                ("every n-th iteration", "every"),
            ],
            label="History layer",
            tooltip="A layer with a slider through the iterates. It comes with the first click in the "
            "plot, or else grows during the run.",
        )
        self.every = whole_box("n", 1, 1, 100_000, "Iterations between frames.")
        tooltip = "For recorded iterates. Beyond it they are thinned, and the others are solved for again."
        self.megabytes = whole_box("Memory (MB)", int(ViewOptions.megabytes), 1, 1_000_000, tooltip)
        self.views = {name: CheckBox(text=name, tooltip=VIEWS[name]) for name in views}
        boxes = list(self.views.values())
        rows = (row(*boxes[first : first + 2]) for first in range(0, len(boxes), 2))
        self.folded: list[Widget] = [self.history, self.every, self.megabytes, *rows]
        for control in (self.history, self.every, self.megabytes, *boxes):
            control.changed.connect(self._apply_view_options)
        self._apply_view_options()

    @property
    def cursor(self) -> int | None:
        """The row of the history that the cursor is on."""
        return None if self.run is None else self.run.cursor.row

    def follow(self, runs: Mapping[str, Run], run: Run | None, are_channels: bool = False) -> None:
        """Plot these runs by label from now on, with the cursor on `run`."""
        if self.run is not None and self.run is not run:
            self.run.cursor.leave()
        for each in self._runs.values():
            each.cursor.moved.disconnect(self.refresh)
        for each in runs.values():
            each.cursor.moved.connect(self.refresh)
        self._runs, self.run, self._are_channels = dict(runs), run, are_channels
        self._traces, self._drawn, self._asked = {}, None, None
        if run is None:
            self.visible = False
        self.refresh()

    def close_down(self) -> None:
        """Let go of the runs. The Qt widgets may be gone."""
        for each in self._runs.values():
            each.cursor.moved.disconnect(self.refresh)
        self._runs, self.run = {}, None

    def drop_discarded(self) -> None:
        """Forget the runs whose results were deleted."""
        left = {label: run for label, run in self._runs.items() if not run.discarded}
        if len(left) < len(self._runs):
            run = self.run if self.run in left.values() else next(reversed(left.values()), None)
            self.follow(left, run, self._are_channels)

    def inspect(self, label: str) -> None:
        """Show the result of one of the plotted runs."""
        self.follow(self._runs, self._runs[label], self._are_channels)
        self._runs[label].cursor.follow()

    def pick(self, index: int) -> None:
        """Put the cursor on a row, and show its iterate."""
        if self.run is not None:
            self.run.cursor.pick(index)

    def flip(self) -> None:
        """Show the inputs in place of the results, or the results again."""
        after = self._shows_before()
        for run in self._flipped():
            if after:
                run.cursor.sync(show=True)
            else:
                stacking.reveal(self._viewer, run.request.source)
        self.refresh()

    def expect_reference(self, layer: Any) -> None:
        """Switch to the curve that says most, with or without a reference."""
        present = layer is not None
        if present != (self.quantity.value in NEED_REFERENCE) and self.quantity.value != ESTIMATED:
            self.quantity.value = "PSNR (dB)" if present else CONVERGENCE

    def follow_sliders(self, _: Any = None) -> None:
        for run in self._runs.values():
            run.cursor.sliders_moved()

    def follow_layers(self, event: Any) -> None:
        """Takes every event of the layer list and its layers, and the viewer's changes between 2D and 3D."""
        if self.run is not None:
            self.run.cursor.history.share_looks(event.sources[0], event.type)
            if event.type in ("inserted", "removed", "reordered", "visible", "name", "ndisplay"):
                self.run.cursor.look_again()

    def follow_theme(self, _: Any = None) -> None:
        self.plot.set_theme(self._viewer.theme)

    def refresh(self, _: Any = None) -> None:
        """Catch up with the run."""
        run = self.run
        if run is None:
            return
        self._ask_for_estimates()
        label = next(label for label, each in self._runs.items() if each is run)
        for name, each in self._runs.items():
            if name not in self._traces or self._traces[name].part != each.cursor.part:
                self._traces[name] = Trace(each.rows, name, each.cursor.part, each.request.title)
        trace, quantity = self._traces[label], self._existing_quantity(run)
        states = [
            (len(each.rows), each.state, each.estimates, each.cursor.part) for each in self._runs.values()
        ]
        stop = run.cursor.result_row if run.state in ("finished", "stopped") else None
        if (drawn := (states, quantity, self.against.value, stop)) != self._drawn:
            self._drawn = drawn
            self.plot.draw(list(self._traces.values()), quantity, self.against.value, stop, trace)
        if run.rows or run.state != "running":
            self.visible = any(each.rows for each in self._runs.values())
        self.plot.point_at(self.cursor)
        self.keep_button.enabled = run.watcher is not None and self.cursor is not None
        self.flip_button.visible = bool(self._flipped())
        self.flip_button.text = "Show after" if self._shows_before() else "Show before"
        text = read_out(self._viewer, run, trace.title, trace.best() if run.state != "running" else None)
        if quantity != self.quantity.value:
            text += f"\n{self.quantity.value} needs a reference: choose one under Inspect, and run again."
        self.readout.say(text.strip() or " ")
        self.refreshed.emit()

    def _go_to_solver(self) -> None:
        if self.run is not None and self.run.rows:
            self.pick(len(self.run.rows) - 1)

    def _existing_quantity(self, run: Run) -> str:
        missing = self.quantity.value in NEED_REFERENCE and run.rows and "error" not in run.rows[0]
        return CONVERGENCE if missing else self.quantity.value

    def _flipped(self) -> list[Run]:
        runs = self._runs.values() if self._are_channels else filter(None, [self.run])
        images = (run for run in runs if not run.request.settings.kspace and run.layer is not None)
        return [run for run in images if run.request.source in self._viewer.layers]

    def _shows_before(self) -> bool:
        layer = None if self.run is None else self.run.cursor.layer
        return layer is not None and not layer.visible

    def _ask_for_estimates(self) -> None:
        """Once for each state of things, so that Stop can put an end to it."""
        resting = [
            run for run in self._runs.values() if run.state != "running" and self.view_options.estimate
        ]
        asked = [(id(run), len(run.rows), run.cursor.part) for run in resting]
        if asked != self._asked:
            self._asked = asked
            for run in resting:
                run.estimate_errors([run.cursor.part])

    def _quantity_changed(self, _: Any = None) -> None:
        self.view_options.estimate = self.quantity.value == ESTIMATED
        for run in () if self.view_options.estimate else self._runs.values():
            run.estimate_errors([])
        self.refresh()

    def _apply_view_options(self, _: Any = None) -> None:
        kept = self.history.value
        self.every.visible = kept == "every"
        self.view_options.history = self.every.value if kept == "every" else kept
        self.view_options.megabytes = self.megabytes.value
        views = frozenset(name for name, box in self.views.items() if box.value)
        views |= {"second coil maps"} if "coil maps" in views else set()
        if views != self.view_options.views:
            self.view_options.views = views
            for run in self._runs.values():
                run.update_views()
