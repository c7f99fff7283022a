"""The dock Look closer. It follows the run on show, the plot's cursor and the viewer's sliders."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import napari
import numpy as np
import scipy  # loads each subpackage on first use
from magicgui.widgets import CheckBox, ComboBox, Slider
from napari.layers import Image
from napari.utils.theme import get_theme
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...report.sections import SECTIONS, grey, sections_of, window
from ..background import Background, wait_until
from ..forms import docking
from ..forms.controls import Message, row
from ..inspector.panel import Inspector
from ..layers.as_image import layer_image
from ..layers.properties import layer_array
from ..napari_versions import camera
from ..runs.run import Run
from ..runs.session import Session
from . import panes
from .pictures import Cut, Pictures
from .profile_plot import ProfilePlot

_MOST_SHOWN = 2048  # chosen: pixels along a side. Of more, those around the middle of the canvas are shown
_DELAY_MS = 200  # chosen: between redraws during a run
_FIRST_LINE = 12  # chosen: pixels on either side of the brightest place


class CloserLook(QWidget):
    """`section` is "XY", "XZ" or "YZ", `position` the index across it, and `arrangement` how it is shown."""

    def __init__(self, viewer: napari.Viewer, inspector: Inspector, session: Session) -> None:
        super().__init__()
        self._viewer, self._inspector, self._session = viewer, inspector, session
        self.is_closed = False
        self.section = ComboBox(choices=list(SECTIONS), tooltip="The plane that is shown.")
        self.arrangement = ComboBox(choices=["side by side", "split"], tooltip="Drag the divider of a split.")
        self.position = Slider(min=0, max=1, tooltip="Where the plane lies, as an index across it.")
        tooltip = "Draw each profile from 0 to 1. Deconvolving raises a peak many times over."
        is_blurred = inspector.run is not None and inspector.run.request.settings.needs_psf
        self.scaled = CheckBox(text="Scale the profiles", value=is_blurred, tooltip=tooltip)
        self.pictures, self.profile, self.message = Pictures(), ProfilePlot(), Message()
        self._controls = row(self.section, self.arrangement, self.position, self.scaled)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 4)
        layout.setSpacing(2)
        for part in (self._controls.native, self.message.native, self.pictures, self.profile):
            layout.addWidget(part, stretch=int(part is self.pictures))
        layout.addWidget(self.profile.legend)

        self._place: dict[str, int] = {}  # by letter: where the three sections cross
        self._grid: tuple[Any, ...] = ()
        self._viewer_depth: int | None = None
        self._lines: dict[str, np.ndarray] = {}  # by section
        self._shown: tuple[list[Cut], list[float], str, list[int]] = [], [1, 1], "", [0, 0]
        self._zero_filled: WeakKeyDictionary[Any, np.ndarray | None] = WeakKeyDictionary()
        self._reading: Background | None = None
        self._due = QTimer(self)
        self._due.setSingleShot(True)
        self._due.timeout.connect(self.refresh)
        self._events = [
            inspector.refreshed,
            viewer.layers.events,
            viewer.dims.events.point,
            viewer.events.theme,
        ]
        for event in self._events:
            event.connect(self._refresh_soon)
        for control in (self.section, self.arrangement, self.scaled):
            control.changed.connect(self.refresh)
        self.position.changed.connect(self._moved)
        self.pictures.line_drawn.connect(self.draw_line)
        self._give_back_corners = docking.add_under_canvas(viewer, self, "Look closer")
        self._watcher = docking.DockWatcher(self, lambda: None, self._disconnect)

    def bring_up(self) -> None:
        docking.bring_to_front(self)
        self.refresh()

    def wait(self, timeout: float | None = None) -> None:
        """Keep the window alive until the pictures are up to date."""
        wait_until(lambda: not (self._due.isActive() or (self._reading and self._reading.running)), timeout)

    def draw_line(self, ends: Any) -> None:
        """From one (row, column) of the section to another. Other sections then pass its middle."""
        self._lines[self.section.value] = ends = np.asarray(ends, float)
        cuts, sizes, unit, corner = self._shown
        middle = np.rint(ends.mean(0) + corner).astype(int).tolist()
        self._place |= dict(zip(SECTIONS[self.section.value], middle, strict=True))
        self.pictures.show_line(ends)
        planes = {cut.title: grey(cut.values, "S" * (cut.values.ndim == 3)) for cut in cuts if cut.is_image}
        self.profile.draw(planes, ends, sizes, unit, self.scaled.value)

    def close_down(self) -> None:
        """Its widget is closing, perhaps with the whole window."""
        if not self.is_closed:
            self._disconnect()
            QTimer.singleShot(0, self._leave)

    def refresh(self, _: Any = None) -> None:
        if self.is_closed:
            return
        if self._reading is not None and self._reading.running:
            self._refresh_soon()
            return
        theme, run = get_theme(self._viewer.theme), self._inspector.run
        self.pictures.setBackground(theme.background.as_hex())
        self.pictures.text_colour = theme.text.as_hex()
        self.profile.set_colours(theme.background.as_hex(), theme.text.as_hex())
        shown = [] if run is None or run.layer is None else self._panes(run)
        if run is None or run.layer is None or not shown:
            self._show([1, 1], "", [0, 0], [])
            return
        axes, shape = run.request.axes, layer_array(run.layer).shape
        axes = axes if "Z" in axes else axes.replace("Q", "Z", 1).replace("I", "Z", 1)
        point, letters = self._point(run.layer, axes), SECTIONS[self.section.value]
        region = window(axes, shape, point, dict.fromkeys(letters, _MOST_SHOWN))

        def read() -> list[Cut]:
            return [
                Cut(p.title, p.read(axes, region, letters), p.limits, p.colours, p.is_image) for p in shown
            ]

        corner = [region[axes.index(letter)].start for letter in letters]
        show = partial(self._show, *_pixel_size(run.layer, axes, letters), corner)
        if all(isinstance(pane.data, np.ndarray) for pane in shown):
            show(read())
        else:
            self._reading = Background(read, show, self.message.fail)

    def _panes(self, run: Run) -> list[panes.Pane]:
        series, zero_filled = self._session.series, self._zero_filled_of(run)
        is_comparison = len(series) > 1 and not self._session.are_channels
        label = next((label for label, each in series.items() if each is run), "")
        own = panes.after(run, run.request.title or (f"After: {label}" if label else "After"))
        found = [panes.before(run, zero_filled), own]
        if self.arrangement.value != "split" and is_comparison:
            others = (panes.after(each, each.request.title) for each in series.values())
            found = [found[0], *others]
        elif self.arrangement.value != "split":
            found.append(panes.residual(run))
        return [pane for pane in found if pane is not None]

    def _zero_filled_of(self, run: Run) -> np.ndarray | None:
        """None until it has been worked out, from a run that is at rest."""
        pieces = None if run.watcher is None or not run.request.settings.kspace else run.watcher.pieces
        if pieces is not None and pieces not in self._zero_filled and not run.busy:
            self._zero_filled[pieces] = None

            def done(image: np.ndarray) -> None:
                self._zero_filled[pieces] = np.abs(image)
                self.refresh()

            self._reading = Background(partial(pieces.job.gather, "zero-filled", {}), done, self.message.fail)
        return None if pieces is None else self._zero_filled.get(pieces)

    def _point(self, layer: Image, axes: str) -> list[int]:
        """The viewer's place in the result, but for what has been chosen here. It also sets the controls."""
        shape, dims = layer_array(layer).shape, self._viewer.dims
        world = np.array(dims.point, float)
        world[list(dims.displayed)] = camera(self._viewer).center[-len(dims.displayed) :]
        index = np.rint(layer.world_to_data(world)) if len(world) >= layer.ndim else ()
        point = (
            np.clip([*index, *[0] * (len(shape) - len(index))], 0, np.subtract(shape, 1)).astype(int).tolist()
        )
        if (grid := (axes, shape)) != self._grid:
            self._grid, self._place, self._lines = grid, {}, {}
        if "Z" in axes and (depth := point[axes.index("Z")]) != self._viewer_depth:
            self._viewer_depth = self._place["Z"] = depth
        for axis, letter in enumerate(axes):
            if letter in self._place and (letter == "Z" or shape[axis] <= _MOST_SHOWN):
                point[axis] = self._place[letter]
        is_stack = len(sections_of(axes, shape)) > 1
        self.section.visible = self.position.visible = is_stack
        with self.section.changed.blocked(), self.position.changed.blocked():
            self.section.value = self.section.value if is_stack else "XY"
            if is_stack:
                across = axes.index(self._across)
                self.position.max, self.position.value = shape[across] - 1, point[across]
        return list(point)

    @property
    def _across(self) -> str:
        return next(letter for letter in "ZYX" if letter not in self.section.value)

    def _moved(self, index: int) -> None:
        self._place[self._across] = index
        self.refresh()

    def _show(self, sizes: list[float], unit: str, corner: list[int], cuts: list[Cut]) -> None:
        self._shown = cuts, sizes, unit, corner
        self.message.say("" if cuts else "There is no result to show yet.")
        self.pictures.show_cuts(cuts, sizes, self.arrangement.value == "split")
        if not cuts:
            self.profile.draw({}, None, sizes, unit, False)
            return
        place, line = dict(self._place), self._lines.get(self.section.value)
        self.draw_line(self._first_line([cut for cut in cuts if cut.is_image][-1]) if line is None else line)
        self._place |= {} if line is None else place  # only a new line moves the other sections

    def _first_line(self, cut: Cut) -> np.ndarray:
        """Through the brightest place: along Z where it is shown, or else the way that is steeper."""
        plane = scipy.ndimage.gaussian_filter(grey(cut.values, "S" * (cut.values.ndim == 3)), 1)
        top, last = np.unravel_index(plane.argmax(), plane.shape), np.subtract(plane.shape, 1)
        down, across = (
            (top + np.outer((-1, 1), way)).clip(0, last) for way in _FIRST_LINE * np.eye(2, dtype=int)
        )
        is_steeper = plane[*across.T].sum() <= plane[*down.T].sum()
        return np.asarray(across if is_steeper and self.section.value == "XY" else down)

    def _refresh_soon(self, *_: Any) -> None:
        with suppress(RuntimeError):  # the window is closing
            if not self._due.isActive() and self.isVisible():
                self._due.start(_DELAY_MS)

    def _disconnect(self) -> None:
        self.is_closed = True
        self._zero_filled.clear()
        for event in self._events:
            event.disconnect(self._refresh_soon)
        self._events = []
        self._give_back_corners()
        if self._reading is not None:
            self._reading.cancel()

    def _leave(self) -> None:
        with suppress(RuntimeError, LookupError, AttributeError):
            self._viewer.window.remove_dock_widget(self)


def _pixel_size(layer: Image, axes: str, letters: str) -> tuple[list[float], str]:
    """Along the section's rows and columns, as the result would be saved; and the unit."""
    image = layer_image(*layer.as_layer_data_tuple()[:2])
    sizes = {new: image.sizes.get(old, 1.0) for new, old in zip(axes, str(image.axes), strict=True)}
    unit = image.unit or ("px" if sizes["X"] == 1 else "units")
    return [sizes[letter] for letter in letters], unit
