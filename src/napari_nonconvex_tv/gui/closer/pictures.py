"""Sections side by side or split, which zoom together, and on which a line is drawn."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, Qt, Signal

_MOST_IN_A_ROW = 5  # chosen
_LINE = "#f0e442"  # Okabe and Ito's yellow, which no curve has


class Cut(NamedTuple):
    """A pane's section, and how it is shown."""

    title: str
    values: np.ndarray
    limits: tuple[float, float]
    colours: np.ndarray | None
    is_image: bool


class _Box(pg.ViewBox):
    """The left button draws, the right one pans, and a double click shows everything."""

    def __init__(self, drawn: Callable[[Any, Any], None]) -> None:
        super().__init__(lockAspect=True, invertY=True, enableMenu=False, defaultPadding=0.01)
        self._drawn = drawn

    def mouseDragEvent(self, event: Any, axis: Any = None) -> None:
        event.accept()
        now = self.mapToView(event.pos())
        if event.button() == Qt.MouseButton.LeftButton:
            self._drawn(self.mapToView(event.buttonDownPos()), now)
        else:
            self.translateBy(self.mapToView(event.lastPos()) - now)

    def mouseClickEvent(self, event: Any) -> None:
        if event.double():
            self.autoRange()


class Pictures(pg.GraphicsLayoutWidget):
    """Places are (row, column) in the section's pixels."""

    line_drawn = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.ci.setContentsMargins(0, 0, 0, 0)
        self.ci.setSpacing(2)
        self.setToolTip("Drag to draw the profile's line. The wheel zooms, and the right button pans.")
        self.boxes: list[_Box] = []
        self.images: list[pg.ImageItem] = []
        self.divider = pg.InfiniteLine(movable=True, pen=pg.mkPen("w", width=2))
        self.divider.sigPositionChanged.connect(self._paint)
        self._labels: list[pg.LabelItem] = []
        self._lines: list[pg.PlotCurveItem] = []
        self._cuts: Sequence[Cut] = ()
        self._sizes: Sequence[float] = (1.0, 1.0)
        self._arrangement: tuple[Any, ...] = ()
        self._following = self._is_divided = False
        self.text_colour = "w"

    def show_cuts(self, cuts: Sequence[Cut], sizes: Sequence[float], split: bool) -> None:
        """With `split`, the first is left of a divider and the second right of it."""
        self._cuts, self._sizes, split = cuts, sizes, split and len(cuts) == 2
        arrangement = (len(cuts), split, *sizes, *(cut.values.shape[:2] for cut in cuts[:1]))
        is_new, self._arrangement = arrangement != self._arrangement, arrangement
        if is_new:
            self._arrange(split)
        titles = [" | ".join(cut.title for cut in cuts)] if split else [cut.title for cut in cuts]
        for label, title in zip(self._labels, titles, strict=True):
            label.setText(html.escape(title), color=self.text_colour)
            label.setMinimumWidth(0)  # or a long name would widen its column
            label.setPreferredWidth(0)
        self._paint()
        if is_new and self.boxes:
            self._is_divided = False
            self.boxes[0].autoRange()

    def show_line(self, ends: np.ndarray) -> None:
        rows, columns = ((ends + 0.5) * self._sizes).T
        for line in self._lines:
            line.setData(columns, rows)
        if not self._is_divided:  # at first the divider lies where there is something to see
            self._is_divided = True
            self.divider.setValue(columns.mean())

    def _arrange(self, split: bool) -> None:
        if self.divider.getViewBox() is not None:
            self.divider.getViewBox().removeItem(self.divider)
        self.ci.clear()
        count = 1 if split else len(self._cuts)
        across = math.ceil(count / math.ceil(count / _MOST_IN_A_ROW)) if count else 1
        self.boxes = [_Box(self._drawn) for _ in range(count)]
        self.images = [pg.ImageItem(axisOrder="row-major", autoDownsample=True) for _ in self._cuts]
        self._lines = [pg.PlotCurveItem(pen=pg.mkPen(_LINE)) for _ in self.boxes]
        self._labels = []
        for number, (box, line) in enumerate(zip(self.boxes, self._lines, strict=True)):
            row, column = divmod(number, across)
            self._labels.append(self.ci.addLabel("", 2 * row, column))
            self.ci.addItem(box, 2 * row + 1, column)
            self.ci.layout.setColumnStretchFactor(column, 1)
            for image in self.images if split else [self.images[number]]:
                box.addItem(image)
            box.addItem(line, ignoreBounds=True)
            box.sigRangeChanged.connect(self._follow)
        if split:
            self.boxes[0].addItem(self.divider, ignoreBounds=True)

    def _follow(self, leader: _Box, *_: Any) -> None:
        """pyqtgraph's own links align boxes on the screen, and so would shift those side by side."""
        if not self._following:
            self._following = True
            for box in self.boxes:
                if box is not leader:
                    box.setRange(leader.targetRect(), padding=0)
            self._following = False

    def _paint(self, _: Any = None) -> None:
        height, width = self._sizes
        for number, (cut, image) in enumerate(zip(self._cuts, self.images, strict=True)):
            rows, columns = cut.values.shape[:2]
            is_right = number == 1 and len(self.boxes) == 1
            first = int(np.clip(round(self.divider.value() / width), 0, columns - 1)) if is_right else 0
            image.setImage(np.nan_to_num(cut.values[:, first:]), levels=cut.limits, lut=cut.colours)
            image.setRect(QRectF(first * width, 0, (columns - first) * width, rows * height))

    def _drawn(self, start: Any, end: Any) -> None:
        places = np.array([(point.y(), point.x()) for point in (start, end)]) / self._sizes - 0.5
        self.line_drawn.emit(places.clip(0, np.subtract(self._cuts[0].values.shape[:2], 1)))
