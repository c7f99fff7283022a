"""The parts that all widgets are made of."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, ClassVar

import napari
from magicgui.widgets import ComboBox, Container, FloatSpinBox, Label, LineEdit, PushButton, SpinBox, Widget
from napari.layers import Image, Layer
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFrame,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..background import Background
from ..layers.gl_context import make_canvas_current
from ..layers.properties import group_of, role_of, unwrap

_LABEL_WIDTH = 104
_MESSAGE_COLOURS = {"warning": "#c98a00", "error": "#e5534b"}  # legible on dark and on light


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(lambda: action())
    return widget


def real_box(label: str, value: float, low: float, high: float, step: float, tooltip: str) -> FloatSpinBox:
    return FloatSpinBox(label=label, value=value, min=low, max=high, step=step, tooltip=tooltip)


def whole_box(label: str, value: int, low: int, high: int, tooltip: str) -> SpinBox:
    return SpinBox(label=label, value=value, min=low, max=high, tooltip=tooltip)


def text_box(placeholder: str, tooltip: str, label: str = "") -> LineEdit:
    widget = LineEdit(label=label, tooltip=tooltip)
    widget.native.setPlaceholderText(placeholder)
    return widget


def row(*widgets: Widget, label: str = "") -> Container:
    """Widgets side by side: across a whole `Column`, or beside a label."""
    container = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


class Column(Container):
    """Controls one below another, their labels aligned. One with no label takes the whole width."""

    def __init__(self, widgets: Sequence[Widget] = (), **options: Any) -> None:
        super().__init__(**options)
        self.margins = (0, 0, 0, 0)
        self._rows = self.native.layout()
        self._rows.setSpacing(4)
        self._captions: list[QLabel] = []
        self.extend(widgets)

    def insert(self, key: int, widget: Widget) -> None:
        if isinstance(box := widget.native, QComboBox):  # a long choice must not widen the dock
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.setMinimumContentsLength(6)
        super().insert(key, widget)
        line = widget.native.parentWidget()
        if line is not self._rows.parentWidget():  # magicgui put it beside a label, as all but buttons
            caption = next(label for label in line.findChildren(QLabel) if label is not widget.native)
            caption.setWordWrap(True)
            caption.setHidden(not widget.label)
            self._captions.append(caption)
        for caption in self._captions:  # each insertion widens them all to the longest text
            caption.setFixedWidth(_LABEL_WIDTH)


class Fold(Column):
    """A title that opens to show its controls."""

    def __init__(self, title: str, widgets: Sequence[Widget], tooltip: str = "") -> None:
        self.body = Column(widgets, visible=False)
        self.body.margins = (6, 0, 0, 6)
        super().__init__([self.body])
        self._title = QToolButton()
        self._title.setText(title)
        self._title.setToolTip(tooltip)
        self._title.setCheckable(True)
        self._title.setArrowType(Qt.ArrowType.RightArrow)
        self._title.setIconSize(QSize(8, 8))
        self._title.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self._title.setStyleSheet("QToolButton { border: none; background: transparent; font-weight: bold; }")
        self._title.toggled.connect(self.expand)
        self._rows.insertWidget(0, self._title)

    def expand(self, expanded: bool = True) -> None:
        self._title.setChecked(expanded)
        self._title.setArrowType(Qt.ArrowType.DownArrow if expanded else Qt.ArrowType.RightArrow)
        self.body.visible = expanded


class Message(Label):
    """Wrapping text that can be copied, is never read as markup, and takes no room while empty."""

    def __init__(self) -> None:
        super().__init__(visible=False)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.native.setWordWrap(True)

    def say(self, text: str, kind: str = "info") -> None:
        style = f"color: {_MESSAGE_COLOURS[kind]};" if kind in _MESSAGE_COLOURS else ""
        if style != self.native.styleSheet():
            self.native.setStyleSheet(style)
        self.value = text
        self.visible = bool(text)

    def warn(self, text: str) -> None:
        self.say(text, "warning")

    def fail(self, text: str) -> None:
        self.say(text, "error")

    def conclude(self, text: str) -> None:
        """Say how some work ended, in front of any warning that it gave."""
        self.say(f"{text} {self.value}".strip(), "warning" if self.value else "info")


class LayerPicker(ComboBox):
    """A choice of layer that survives renaming, and is empty once its layer is deleted.

    Parameters
    ----------
    role
        Layers with this role (see `layers.tag`) are preselected.
    types
        The kinds of layer on offer.
    empty
        What the choice of no layer is called.
    """

    def __init__(
        self,
        viewer: napari.Viewer,
        role: str,
        *,
        label: str,
        tooltip: str,
        types: tuple[type[Layer], ...] = (Image,),
        empty: str = "choose a layer",
    ) -> None:
        self._layers, self._types, self._empty, self.role = unwrap(viewer).layers, types, empty, role
        super().__init__(label=label, tooltip=tooltip)
        active = self._layers.selection.active
        self.value = next((layer for layer in [active, *reversed(self._layers)] if self.suits(layer)), None)

    def suits(self, layer: Layer | None) -> bool:
        return isinstance(layer, self._types) and role_of(layer) == self.role

    def reset_choices(self, *_: Any) -> None:
        with suppress(RuntimeError):  # napari goes on calling a widget that has been deleted
            before = self.value
            layers = [None, *(layer for layer in reversed(self._layers) if isinstance(layer, self._types))]
            box = self.native
            box.blockSignals(True)
            box.clear()
            for layer in layers:
                box.addItem(self._empty if layer is None else layer.name, layer)
            box.setCurrentIndex(layers.index(before) if before in layers else 0)
            box.blockSignals(False)
            if self.value is not before:
                self.changed.emit(self.value)

    def offer(self, layer: Layer) -> None:
        """Take a new layer if it suits and nothing is chosen, or if it was made for this purpose."""
        self.reset_choices()
        if self.suits(layer) and (self.value is None or self.role != "image" or group_of(layer)):
            self.value = layer

    def follow(self, leader: Layer | None) -> None:
        """Choose the layer of `leader`'s group, and let go of one from another group."""
        group = group_of(leader)
        mates = [layer for layer in self._layers if group and group_of(layer) == group and self.suits(layer)]
        if mates:
            self.reset_choices()
            self.value = mates[-1]
        elif group_of(self.value) not in (None, group):
            self.value = None


class _Scroller(QScrollArea):
    def sizeHint(self) -> QSize:
        return QSize(360, 640)


class _Undocking(QObject):
    """Calls back when its parent leaves its dock, which is all that napari does on closing one."""

    def __init__(self, parent: Any, callback: Callable[[], None]) -> None:
        super().__init__(parent)
        self._callback = callback
        parent.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange and watched.parent() is None:
            self._callback()
        return False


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
        for event in (events.removed, events.reordered, events.renamed):
            self.listen(event, self._refresh)
        for event in (events.removing, events.removed):
            self.listen(event, self._guard_canvas)
        self._undocking = _Undocking(self.native, self.shut_down)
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
