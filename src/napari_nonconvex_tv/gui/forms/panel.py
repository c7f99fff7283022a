"""A dock widget, and how it ends."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, ClassVar

import napari
from magicgui.widgets import Widget
from napari.layers import Layer
from qtpy.QtCore import QSize, QTimer
from qtpy.QtWidgets import (
    QFrame,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ..background import Background
from ..layers.gl_context import make_canvas_current
from ..layers.properties import group_of, unwrap
from ..napari_versions import camera, fit_to_view, on_canvas_resize
from . import docking
from .controls import Column, Message
from .picker import LayerPicker

_LAYOUT_MS = 30  # chosen
_SETTLING_MS = 1000  # chosen: by then the window has made room for a new dock


class _Scroller(QScrollArea):
    def sizeHint(self) -> QSize:
        return QSize(360, 640)


class Panel(Column):
    """A dock widget: a scrolling `Column` that keeps its pickers current and ends its work on closing."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer = unwrap(napari_viewer)
        self.message = Message()
        self._pickers: list[LayerPicker] = []
        self._work: list[Background] = []
        self._scroll()
        events = self.viewer.layers.events
        self._connections: list[tuple[Any, Callable[..., None]]] = []
        self.listen(events.inserted, self._offer)
        for event in (events.removed, events.reordered):
            self.listen(event, self._refresh)
        self.listen(events, self._follow_names)
        for event in (events.removing, events.removed):
            self.listen(event, self._guard_canvas)
        self.native.setProperty(docking.OURS, True)
        self._docked, self._settling = QTimer(self.native), QTimer(self.native)
        self._docked.setSingleShot(True)
        self._settling.setSingleShot(True)
        self._docked.timeout.connect(self._take_place)
        self._docking = docking.DockWatcher(self.native, self._docked.start, self.shut_down)
        self._return_to: Callable[[], Panel | None] | None = None
        self._fitted_zoom = camera(self.viewer).zoom if docking.shows_everything(self.viewer) else None
        self._connections.append((on_canvas_resize(self.viewer, self._keep_in_view), self._keep_in_view))
        self.native.destroyed.connect(_Destruction(self).end)

    def listen(self, event: Any, callback: Callable[..., None]) -> None:
        """Connect to one of the viewer's events for as long as the widget is open."""
        event.connect(callback)
        self._connections.append((event, callback))

    def picker(self, role: str, **options: Any) -> LayerPicker:
        """A `LayerPicker`, still to be appended. Later pickers follow the group of the first one's layer."""
        picker = LayerPicker(self.viewer, role, **options)
        if self._pickers:
            picker.follow(self._pickers[0].value)
            self._pickers[0].changed.connect(picker.follow)
            picker.changed.connect(self._keep_roles_apart)
        self._pickers.append(picker)
        return picker

    def in_background(
        self, work: Callable[[], Any], on_done: Callable[[Any], None], meanwhile: str = ""
    ) -> Background:
        """Run `work` off the GUI thread. Its errors and warnings go to `self.message`."""
        self.message.say(meanwhile)
        background = Background(work, on_done, self.message.fail, self.message.warn)
        self._work = [*(other for other in self._work if other.running), background]
        return background

    def ask_for_help(self, name: str) -> Any:
        """Open another of the plugin's widgets, which comes back here once it has made its layer."""
        helper = docking.open_widget(self.viewer, name)
        helper._return_to = weakref.ref(self)
        return helper

    def hand_back(self) -> None:
        """Go back to the widget that asked for this one, and repeat the message there."""
        asker, self._return_to = self._return_to and self._return_to(), None
        if asker is not None:
            with suppress(RuntimeError):  # it has been closed meanwhile
                docking.bring_to_front(asker.native)
                asker.message.say(self.message.value, self.message.kind)

    def pin_to_bottom(self, widget: Widget) -> None:
        """Show a widget below the scrolling part, where it is always in reach."""
        widget.margins = (6, 2, 6, 4)  # type: ignore[attr-defined]
        self._outer.addWidget(widget.native)

    def scroll_to(self, *widgets: Widget) -> None:
        """Once they have been laid out. Where they do not all fit, the last wins."""

        def scroll() -> None:
            for widget in widgets:
                if widget.visible:
                    self._area.ensureWidgetVisible(widget.native, 0, 0)

        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.timeout.connect(scroll)
        timer.timeout.connect(timer.deleteLater)
        timer.start(_LAYOUT_MS)

    def add_layers(self, layers: Sequence[tuple[Any, dict[str, Any], str]]) -> None:
        for layer in layers:
            self.viewer.add_layer(Layer.create(*layer))

    def shut_down(self) -> None:
        """Called when the dock or the viewer closes, perhaps twice; the Qt widgets may be gone."""
        for background in self._work:
            background.cancel()
        for event, callback in self._connections:
            event.disconnect(callback)
        for picker in self._pickers:
            with suppress(RuntimeError):
                picker.native.blockSignals(True)
                picker.native.clear()  # Qt may keep a closed widget, but it must not keep the layers

    def reset_choices(self, *_: Any) -> None:
        """Nothing to do: the pickers follow the layer list themselves."""

    def _keep_roles_apart(self) -> None:
        self._pickers[0].give_up([picker.value for picker in self._pickers[1:] if picker.value is not None])

    def _take_place(self) -> None:
        docking.join_tabs(self.native)
        self._settling.start(_SETTLING_MS)
        self._keep_in_view()

    def _keep_in_view(self, _: Any = None) -> None:
        """The new dock narrows the canvas, which must not crop a picture that was whole."""
        view = camera(self.viewer)
        settling = self._settling.isActive() and self._fitted_zoom is not None
        if settling and not docking.shows_everything(self.viewer) and view.zoom == self._fitted_zoom:
            fit_to_view(self.viewer)
            self._fitted_zoom = view.zoom

    def _offer(self, event: Any) -> None:
        leader = self._pickers[0] if self._pickers else None
        for picker in self._pickers:
            if leader is None or picker is leader or group_of(event.value) in (None, group_of(leader.value)):
                picker.offer(event.value)
            else:
                picker.reset_choices()

    def _guard_canvas(self, _: Any) -> None:
        make_canvas_current(self.native)

    def _refresh(self, _: Any = None) -> None:
        for picker in self._pickers:
            picker.reset_choices()

    def _follow_names(self, event: Any) -> None:
        if event.type == "name":  # the list passes on its layers' events
            self._refresh()

    def _scroll(self) -> None:
        # napari docks only the inside of magicgui's own scrollable container.
        rows, content, area = QWidget(), QWidget(), _Scroller()
        rows.setLayout(self._rows)
        padded = QVBoxLayout(content)
        padded.setContentsMargins(6, 4, 6, 4)
        padded.addWidget(rows)
        padded.addStretch()
        area.setWidget(content)
        area.setWidgetResizable(True)
        area.setFrameShape(QFrame.Shape.NoFrame)
        area.setMinimumWidth(330)
        outer = QVBoxLayout(self.native)
        self._outer, self._area = outer, area
        outer.setContentsMargins(0, 0, 0, 0)
        outer.addWidget(area)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)


class _Destruction:
    """Shuts a panel down when Qt destroys it.

    It stays in `pending` until then. Otherwise a garbage collection in a worker could take it apart with a
    closed panel, whose widget Qt destroys only later, and calling what is left would crash.
    """

    pending: ClassVar[set[_Destruction]] = set()

    def __init__(self, panel: Panel) -> None:
        self._panel = weakref.ref(panel)
        self.pending.add(self)

    def end(self, *_: Any) -> None:
        self.pending.discard(self)
        if (panel := self._panel()) is not None:  # else the garbage collector is taking it apart
            with suppress(RuntimeError):  # at exit, Qt's objects go in any order
                panel.shut_down()
