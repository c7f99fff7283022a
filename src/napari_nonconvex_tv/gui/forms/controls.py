"""The parts that all widgets are made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, Label, LineEdit, PushButton, SpinBox, Widget
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QLabel,
    QSizePolicy,
    QToolButton,
)

from ...io.images.integers import TYPES
from .wording import reworded

_LABEL_WIDTH = 104
_MESSAGE_COLOURS = {"warning": "#c98a00", "error": "#e5534b"}  # legible on dark and on light


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(lambda: action())
    return widget


def small_button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    widget = button(text, tooltip, action)
    widget.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    return widget


def real_box(label: str, value: float, low: float, high: float, step: float, tooltip: str) -> FloatSpinBox:
    return FloatSpinBox(label=label, value=value, min=low, max=high, step=step, tooltip=tooltip)


def whole_box(label: str, value: int, low: int, high: int, tooltip: str) -> SpinBox:
    return SpinBox(label=label, value=value, min=low, max=high, tooltip=tooltip)


def text_box(placeholder: str, tooltip: str, label: str = "") -> LineEdit:
    widget = LineEdit(label=label, tooltip=tooltip)
    widget.native.setPlaceholderText(placeholder)
    return widget


def type_box(label: str = "Type") -> ComboBox:
    choices = [("as solved (float)", None), *(("the input's" if n == "input" else n, n) for n in TYPES)]
    tooltip = "Integers are rounded. Values that do not fit are scaled or clipped, and a warning says which."
    return ComboBox(label=label, choices=choices, tooltip=tooltip)


def row(*widgets: Widget, label: str = "") -> Container:
    """Widgets side by side: across a whole `Column`, or beside a label."""
    container = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


def beside(control: Widget, extra: Widget) -> Container:
    """A labelled control with a small one to its right."""
    _stay_narrow(control)
    return row(control, extra, label=control.label)


def _stay_narrow(widget: Widget) -> None:
    if isinstance(box := widget.native, QComboBox):  # a long choice must not widen the dock
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setMinimumContentsLength(6)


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
        _stay_narrow(widget)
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

    def __init__(self, bold: bool = False) -> None:
        super().__init__(visible=False)
        self._weight = "font-weight: bold;" * bold
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.native.setWordWrap(True)
        self.kind = "info"
        #: Puts what it is given to say into the widget's own words.
        self.reword: Callable[[str], str] = reworded

    def say(self, text: str, kind: str = "info") -> None:
        self.kind = kind
        style = self._weight + (f"color: {_MESSAGE_COLOURS[kind]};" if kind in _MESSAGE_COLOURS else "")
        if style != self.native.styleSheet():
            self.native.setStyleSheet(style)
        self.value = self.reword(text)
        self.visible = bool(text)

    def warn(self, text: str) -> None:
        self.say(text, "warning")

    def fail(self, text: str) -> None:
        self.say(text, "error")

    def conclude(self, text: str) -> None:
        """Say how some work ended, in front of any warning that it gave."""
        self.say(f"{text} {self.value}".strip(), "warning" if self.value else "info")
