"""The live plot of one run, or of several that are compared."""

from __future__ import annotations

import html
import math
from array import array
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtWidgets import QLabel

from .value_axis import ValueAxis

#: What can be plotted: the history's columns, each with its name in the legend.
QUANTITIES = {
    "Convergence": {
        "objective": "objective",
        "change": "change",
        "raw_change": "raw",
        "split_residual": "split",
    },
    "Objective": {"objective": "objective"},
    "Relative change": {"change": "change", "raw_change": "raw change"},
    "Residuals": {"data_residual": "data", "split_residual": "split"},
    "Relative error": {"error": "error"},
    "PSNR (dB)": {"psnr": "PSNR", "raw_psnr": "raw PSNR"},
    "SSIM": {"ssim": "SSIM"},
}
NEED_REFERENCE = ("Relative error", "PSNR (dB)", "SSIM")
_MOST_POINTS = 1000  # chosen: more than the plot has pixels across
_LINEAR = ("PSNR (dB)", "SSIM")
# Okabe and Ito's colours, less yellow and black: they stay apart on either theme and for colour-blind eyes.
_COLOURS = ("#3a9ee0", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#8a8f98", "#0072b2")


class Trace:
    """A growing history as columns, so that redrawing does not read every row again."""

    def __init__(self, rows: list[dict[str, Any]], label: str = "") -> None:
        self.rows, self.label = rows, label
        self._columns: dict[str, array[float]] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        return self.column(name, len(self.rows))

    def column(self, name: str, count: int) -> np.ndarray:
        values = self._columns.setdefault(name, array("d"))
        start = max(min(len(values), count) - 1, 0)  # the last row gains measures when the run halts
        values[start:] = array("d", (row.get(name, math.nan) for row in self.rows[start:count]))
        return np.array(values, float)

    def positions(self, against: str, count: int) -> np.ndarray:
        """Iterations or seconds, counted on through the parts. The Wiener step is half an iteration."""
        values = self.column(against, count)
        if against == "iteration":
            values += self.column("refined", count) / 2
        starts = np.flatnonzero(np.diff(self.column("part", count))) + 1
        offsets = np.zeros(count)
        offsets[starts] = np.floor(values[starts - 1]) if against == "iteration" else values[starts - 1]
        return values + np.cumsum(offsets)

    def best(self) -> int | None:
        """The row nearest to the reference, in the last part."""
        count = len(self.rows)
        parts, errors = self.column("part", count), self.column("error", count)
        errors[parts != parts[-1:]] = math.nan
        return None if np.isnan(errors).all() else int(np.nanargmin(errors))


class Plot(pg.PlotWidget):
    """Curves with the outer steps, the best iterate, the stop and a cursor marked."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__(enableMenu=False, axisItems={"left": ValueAxis("left")})
        self.setFrameShape(self.Shape.NoFrame)
        self.setFixedHeight(160)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setToolTip("Click or drag to choose an iterate. Thin lines end the outer steps.")
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
        self.legend = QLabel()  # pyqtgraph's own would cover the curves
        self.legend.setWordWrap(True)
        self.curves: dict[str, pg.PlotDataItem] = {}
        self.outer_marks = pg.VTickGroup(yrange=[0, 1])
        self.best_mark = pg.PlotDataItem(pen=None, symbol="star", symbolSize=13)
        self.stop_mark = pg.InfiniteLine(label="stop", labelOpts={"position": 0.5, "anchors": [(1, 0.5)] * 2})
        self.cursor_mark = pg.InfiniteLine(movable=True)
        for mark in (self.outer_marks, self.stop_mark, self.cursor_mark):
            self.addItem(mark, ignoreBounds=True)
        self.addItem(self.best_mark)
        self.best_mark.setZValue(1)
        self._positions = np.zeros(0)
        self.cursor_mark.sigDragged.connect(lambda line: self._pick(line.value()))
        self.scene().sigMouseClicked.connect(self._clicked)

    def sizeHint(self) -> QSize:
        return QSize(300, 160)

    def set_theme(self, name: str) -> None:
        theme = get_theme(name)
        text, faint = theme.text.as_hex(), theme.secondary.as_hex()
        self.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(faint)
            self.getAxis(side).setTextPen(text)
        self.outer_marks.setPen(pg.mkPen(theme.primary.as_hex()))
        self.best_mark.setSymbolBrush(text)
        self.best_mark.setSymbolPen(None)
        self.stop_mark.setPen(pg.mkPen(text, style=Qt.PenStyle.DotLine))
        self.stop_mark.label.setColor(text)
        self.cursor_mark.setPen(pg.mkPen(text))

    def draw(self, traces: Sequence[Trace], quantity: str, against: str, stop: int | None) -> None:
        """Show `traces`. The marks are those of the last, and `stop` is the row that it returned."""
        lines: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        logarithmic, columns = quantity not in _LINEAR, QUANTITIES[quantity]
        positions, count = np.zeros(0), 0
        for trace in traces:
            count = len(trace.rows)  # the worker may append meanwhile
            positions = trace.positions(against, count)
            for column, label in list(columns.items())[: 1 if len(traces) > 1 else None]:
                values = trace.column(column, count)
                known = np.isfinite(values) & ((values > 0) | (not logarithmic))
                if quantity == "Convergence" and column == "objective" and known.any():
                    values /= values[known].max()  # to share an axis with relative measures
                if known.any():
                    lines[trace.label if len(traces) > 1 else label] = positions[known], values[known]
        if logarithmic != self.getAxis("left").logMode:
            self._set_curves({})
            self.best_mark.setData([], [])
            self.setLogMode(y=logarithmic)
        self._set_curves(lines)
        self._positions = positions
        self._mark(traces[-1] if traces else None, next(iter(columns)), quantity != "Convergence", stop)

    def point_at(self, index: int | None) -> None:
        shown = index is not None and index < len(self._positions)
        self.cursor_mark.setVisible(shown)
        if shown:
            self.cursor_mark.setValue(self._positions[index])

    def _set_curves(self, lines: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
        if list(lines) != list(self.curves):
            for curve in self.curves.values():
                self.removeItem(curve)
            self.curves, entries = {}, []
            for number, (label, colour) in enumerate(zip(lines, cycle(_COLOURS))):
                self.curves[label] = self.plot(pen=pg.mkPen(colour, width=2 if number == 0 else 1))
                self.curves[label].setZValue(-number / 100)
                entries.append(f'<b style="color: {colour}">{html.escape(label).replace(" ", "&nbsp;")}</b>')
            self.legend.setText(" &nbsp; ".join(entries))
        for label, (positions, values) in lines.items():
            self.curves[label].setData(*_thinned(positions, values))

    def _mark(self, trace: Trace | None, column: str, with_best: bool, stop: int | None) -> None:
        positions, count = self._positions, len(self._positions)
        ends = np.zeros(0) if trace is None else positions[trace.column("ends_outer", count) > 0]
        self.outer_marks.setXVals(list(ends) if len(ends) <= 60 else [])  # more would hide the curves
        best = trace.best() if trace is not None and with_best else None
        value = math.nan if trace is None or best is None or best >= count else trace[column][best]
        self.best_mark.setData(*(([positions[best]], [value]) if value > 0 else ([], [])))
        self.stop_mark.setVisible(stop is not None)
        if stop is not None:
            self.stop_mark.setValue(positions[stop])

    def _clicked(self, event: Any) -> None:
        self._pick(self.getViewBox().mapSceneToView(event.scenePos()).x())

    def _pick(self, position: float) -> None:
        if len(self._positions):
            self.picked.emit(int(np.argmin(np.abs(self._positions - position))))


def _thinned(positions: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Few enough points to paint quickly: each stretch's lowest and highest, so that oscillation shows."""
    if len(values) <= _MOST_POINTS:
        return positions, values
    length = math.ceil(2 * len(values) / _MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    kept = np.unique([0, *starts + stretches.argmin(1), *starts + stretches.argmax(1), len(values) - 1])
    return positions[kept], values[kept]
