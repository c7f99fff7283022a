"""The choice of a layer."""

from __future__ import annotations

import weakref
from contextlib import suppress
from typing import Any

import napari
from magicgui.widgets import ComboBox
from napari.layers import Image, Layer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
)

from ..layers.calibration import FILE
from ..layers.properties import group_of, role_of, unwrap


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
        self._displaced: list[weakref.ref[Layer]] = []
        self._ends = _ShowEnd(self.native)
        self.native.activated.connect(self.unpin)
        self.native.currentIndexChanged.connect(self._announce_none)
        active = self._layers.selection.active
        self._take(next((layer for layer in [active, *reversed(self._layers)] if self.suits(layer)), None))

    @property
    def value(self) -> Any:
        return super().value

    @value.setter
    def value(self, layer: Any) -> None:
        self._take(layer)
        self._pinned = True  # a script that goes on to add layers still means this one

    def unpin(self, *_: Any) -> None:
        """The user is in charge again."""
        self._pinned = False

    def _announce_none(self, index: int) -> None:
        if index == 0:  # magicgui says nothing of a change to None
            self.changed.emit(None)

    def _take(self, layer: Layer | None) -> None:
        self._pinned, self._displaced = False, []
        ComboBox.value.fset(self, layer)  # type: ignore[attr-defined]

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
        """Take a new layer that suits. A plain image must be in sight, or nothing else chosen."""
        self.reset_choices()
        if not self.suits(layer):
            return
        before, opened = self.value, layer.source.path or layer.source.sample or FILE in layer.metadata
        if before is None or self.role != "image" or group_of(layer):
            self._take(layer)
        elif layer.visible and (opened or not self._pinned):
            displaced = [*self._displaced, weakref.ref(before)]
            self._take(layer)
            self._displaced = displaced

    def give_up(self, taken: list[Layer]) -> None:
        """If a new image turns out to be a reference or a PSF, go back to the one that it displaced."""
        free = [ref for ref in self._displaced if ref() in self._layers and ref() not in taken]
        if free and self.value in taken:
            self._take(free[-1]())
            self._displaced = free[:-1]

    def follow(self, leader: Layer | None) -> None:
        """Choose the layer of `leader`'s group, and let go of one from another group."""
        group = group_of(leader)
        mates = [layer for layer in self._layers if group and group_of(layer) == group and self.suits(layer)]
        if mates:
            self.reset_choices()
            self._take(mates[-1])
        elif group_of(self.value) not in (None, group):
            self._take(None)


class _ShowEnd(QObject):
    """Shortens a long name at its start: the layers of one file differ at the end."""

    def __init__(self, box: Any) -> None:
        super().__init__(box)
        box.installEventFilter(self)
        box.view().setTextElideMode(Qt.TextElideMode.ElideLeft)

    def eventFilter(self, box: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Paint:
            return False
        option = QStyleOptionComboBox()
        box.initStyleOption(option)
        option.currentText = shown_text(box)
        painter = QStylePainter(box)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        return True


def shown_text(box: Any) -> str:
    option = QStyleOptionComboBox()
    box.initStyleOption(option)
    parts = QStyle.ComplexControl.CC_ComboBox, option, QStyle.SubControl.SC_ComboBoxEditField
    width = box.style().subControlRect(*parts, box).width()
    cut = Qt.TextElideMode.ElideLeft if box.currentIndex() else Qt.TextElideMode.ElideRight
    return str(box.fontMetrics().elidedText(box.currentText(), cut, width - 2))
