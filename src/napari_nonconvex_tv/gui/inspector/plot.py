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
from qtpy.QtWidgets import QLabel, QSizePolicy

from ..solving.recall import ESTIMATE, rows_of
from .value_axis import ValueAxis

CONVERGENCE, ESTIMATED = "Convergence", "Estimated error"
#: What can be plotted: the history's columns, each with its name in the legend.
QUANTITIES = {
    CONVERGENCE: {
        "objective": "objective",
        "change": "change",
        "raw_change": "change before averaging",
        "split_residual": "solver's mismatch",
    },
    ESTIMATED: {ESTIMATE: "estimated error"},
    "Objective": {"objective": "objective"},
    "Relative change": {"change": "change", "raw_change": "change before averaging"},
    "Residuals": {"data_residual": "misfit to the data", "split_residual": "solver's mismatch"},
    "Relative error": {"error": "error"},
    "PSNR (dB)": {"psnr": "PSNR", "raw_psnr": "PSNR before averaging"},
    "SSIM": {"ssim": "SSIM"},
}
_MEANINGS = {
    "objective": "The value that the model minimises.",
    "change": "How far the iterate moved, relative to its size.",
    "raw_change": "Of the raw sequence, which never settles. Framelet L0 returns its mean.",
    "split_residual": "The solver splits the image into copies. This is how far they still disagree.",
    "data_residual": "The root mean square of the residual, in the data's units.",
    ESTIMATE: "The root mean square error, estimated with no truth. Trust its shape more than its level.",
}
_MEANINGS["raw_psnr"] = _MEANINGS["raw_change"]
NEED_REFERENCE = ("Relative error", "PSNR (dB)", "SSIM")
_MOST_POINTS = 1000  # chosen: more than the plot has pixels across
_LEAST_SPAN = 1e-3  # chosen: a flat curve must not get labels of twelve digits
_MOST_MARKS = 60  # chosen: more would hide the curves
_MOST_SKIPPED = 2  # chosen: a curve with longer gaps between its rows is dotted
_LINEAR = ("PSNR (dB)", "SSIM")
# Okabe and Ito's colours, less yellow and black: they stay apart on either theme and for colour-blind eyes.
COLOURS = ("#3a9ee0", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#8a8f98", "#0072b2")


class Trace:
    """One part's growing history as columns, so that redrawing does not read every row again."""

    def __init__(self, rows: list[dict[str, Any]], label: str = "", part: int = 0, title: str = "") -> None:
        self._rows, self.label, self.part, self.title = rows, label, part, title or label
        self._columns: dict[str, array[float]] = {}

    @property
    def rows(self) -> range:
        return rows_of(self._rows, self.part)

    def column(self, name: str, rows: range) -> np.ndarray:
        values = self._columns.setdefault(name, array("d"))
        # The last row gains measures when the run halts, and any row may gain an estimate.
        start = 0 if name == ESTIMATE else max(min(len(values), len(rows)) - 1, 0)
        values[start:] = array("d", (self._rows[n].get(name, math.nan) for n in rows[start:]))
        return np.array(values, float)

    def positions(self, against: str, rows: range) -> np.ndarray:
        """Iterations or seconds. The Wiener step is half an iteration."""
        return self.column(against, rows) + (
            self.column("refined", rows) / 2 if against == "iteration" else 0
        )

    def best(self, column: str = "error") -> int | None:
        """The row with the least error."""
        errors = self.column(column, rows := self.rows)
        return None if np.isnan(errors).all() else rows[int(np.nanargmin(errors))]


class Plot(pg.PlotWidget):
    """Curves with the outer steps, the best iterate, the stop and a cursor marked."""

    #: A row of the marked trace, and the label of another trace.
    picked, chosen = Signal(int), Signal(str)
    #: A click, while there is nothing to pick.
    missed = Signal()

    def __init__(self) -> None:
        super().__init__(enableMenu=False, axisItems={"left": ValueAxis("left")})
        self.setFrameShape(self.Shape.NoFrame)
        self.setFixedHeight(160)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.getViewBox().setLimits(minYRange=_LEAST_SPAN)
        self.setToolTip("Click or drag to choose an iterate. Thin lines end the outer steps.")
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
        self.legend = QLabel()  # pyqtgraph's own would cover the curves
        self.legend.setWordWrap(True)
        self.legend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.curves: dict[str, pg.PlotDataItem] = {}
        self.outer_marks = pg.VTickGroup(yrange=[0, 1])
        self.best_mark = pg.PlotDataItem(pen=None, symbol="star", symbolSize=13)
        self.stop_mark = pg.InfiniteLine(label="stop", labelOpts={"position": 0.5, "anchors": [(1, 0.5)] * 2})
        self.cursor_mark = pg.InfiniteLine()
        for mark in (self.outer_marks, self.stop_mark, self.cursor_mark):
            self.addItem(mark, ignoreBounds=True)
        self.addItem(self.best_mark)
        self.best_mark.setZValue(1)
        self._rows, self._positions = range(0), np.zeros(0)
        self._active: str | None = None  # the marked trace's label, among several
        self._styled: list[Any] = []
        self._dragging = False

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

    def draw(
        self,
        traces: Sequence[Trace],
        quantity: str,
        against: str,
        stop: int | None,
        active: Trace | None = None,
    ) -> None:
        """Show `traces`. The marks are those of `active` or the last, whose returned row is `stop`."""
        lines: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        logarithmic, columns = quantity not in _LINEAR, QUANTITIES[quantity]
        active, several = active or traces[-1], len(traces) > 1
        sparse = set()
        for trace in traces:
            rows = trace.rows  # the worker may append meanwhile
            positions = trace.positions(against, rows)
            if trace is active:
                self._rows, self._positions = rows, positions
            for column, label in list(columns.items())[: 1 if several else None]:
                values = trace.column(column, rows)
                known = np.isfinite(values) & ((values > 0) | (not logarithmic))
                if quantity == CONVERGENCE and column == "objective" and known.any():
                    values /= values[known].max()  # to share an axis with relative measures
                if known.any():
                    lines[trace.label if several else label] = positions[known], values[known]
                if known.any() and np.diff(np.flatnonzero(known)).max(initial=1) > _MOST_SKIPPED:
                    sparse.add(trace.label if several else label)
        if logarithmic != self.getAxis("left").logMode:
            self._set_curves({}, set(), {})
            self.best_mark.setData([], [])
            self.setLogMode(y=logarithmic)
        self._active = active.label if several else None
        self._set_curves(lines, sparse, {trace.label: trace.title for trace in traces if several})
        if len(self._positions):  # also with one point or no curve, there is an axis to click along
            first, last = self._positions[0], max(self._positions[-1], *(x[-1] for x, _ in lines.values()), 0)
            self.setXRange(first, last if last > first else 2 * first)
        meant = (
            f"{label}: {_MEANINGS[name]}"
            for name, label in columns.items()
            if name in _MEANINGS and label in lines
        )
        self.legend.setToolTip("\n".join(meant))
        self._mark(active, next(iter(columns)), quantity != CONVERGENCE, stop)

    def point_at(self, row: int | None) -> None:
        self.cursor_mark.setVisible(row in self._rows if row is not None else False)
        if row is not None and row in self._rows:
            self.cursor_mark.setValue(self._positions[self._rows.index(row)])

    def mousePressEvent(self, event: Any) -> None:
        nearest = None if self._active is None else self._nearest_curve(self._place(event))
        self._dragging = nearest in (None, self._active)
        if self._dragging:
            self._pick(self._place(event).x())
        else:
            self.chosen.emit(nearest)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._dragging and event.buttons() != Qt.MouseButton.NoButton:
            self._pick(self._place(event).x())

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.mousePressEvent(event)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # the dock scrolls

    def _set_curves(
        self, lines: dict[str, tuple[np.ndarray, np.ndarray]], sparse: set[str], titles: dict[str, str]
    ) -> None:
        """The `sparse` ones were not measured at every iteration, and must not look as if they were."""
        if (styled := [self._active, *lines, sparse]) != self._styled:
            self._styled = styled
            for curve in self.curves.values():
                self.removeItem(curve)
            self.curves, entries = {}, []
            for number, (label, colour) in enumerate(zip(lines, cycle(COLOURS))):
                leads = number == 0 if self._active is None else label == self._active
                self.curves[label] = self.plot(
                    pen=pg.mkPen(colour, style=Qt.PenStyle.DotLine)
                    if label in sparse
                    else pg.mkPen(colour, width=2 if leads else 1),
                    symbolBrush=colour,
                    symbolPen=None,
                    symbolSize=4,
                )
                self.curves[label].setZValue(-number / 100)
                title = html.escape(titles.get(label, label)).replace(" ", "&nbsp;")
                entries.append(f'<b style="color: {colour}">{title}</b>')
            self.legend.setText(" &nbsp; ".join(entries))
        for label, (positions, values) in lines.items():
            symbol = "o" if len(values) == 1 or (label in sparse and len(values) <= _MOST_MARKS) else None
            self.curves[label].setData(*_thinned(positions, values), symbol=symbol)

    def _mark(self, trace: Trace, column: str, with_best: bool, stop: int | None) -> None:
        positions, rows = self._positions, self._rows
        ends = positions[trace.column("ends_outer", rows) > 0]
        self.outer_marks.setXVals(list(ends) if len(ends) <= _MOST_MARKS else [])
        best = trace.best(ESTIMATE if column == ESTIMATE else "error") if with_best else None
        at = rows.index(best) if best is not None and best in rows else None
        value = math.nan if at is None else trace.column(column, rows)[at]
        self.best_mark.setData(*(([positions[at]], [value]) if value > 0 else ([], [])))
        self.stop_mark.setVisible(stop is not None and stop in rows)
        if stop is not None and stop in rows:
            self.stop_mark.setValue(positions[rows.index(stop)])

    def _place(self, event: Any) -> Any:
        return self.getViewBox().mapSceneToView(self.mapToScene(event.position().toPoint()))

    def _nearest_curve(self, place: Any) -> str | None:
        pixel = self.getViewBox().viewPixelSize()

        def distance(label: str) -> float:
            positions, values = self.curves[label].getData()
            along = np.union1d(positions, np.clip(place.x(), positions[0], positions[-1]))
            gaps = along - place.x(), np.interp(along, positions, values) - place.y()
            return float(np.hypot(gaps[0] / pixel[0], gaps[1] / pixel[1]).min())

        return min(self.curves, key=distance, default=None)

    def _pick(self, position: float) -> None:
        if len(self._positions):
            self.picked.emit(self._rows[int(np.argmin(np.abs(self._positions - position)))])
        else:
            self.missed.emit()


def _thinned(positions: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Few enough points to paint quickly: each stretch's lowest and highest, so that oscillation shows."""
    if len(values) <= _MOST_POINTS:
        return positions, values
    length = math.ceil(2 * len(values) / _MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    kept = np.unique([0, *starts + stretches.argmin(1), *starts + stretches.argmax(1), len(values) - 1])
    return positions[kept], values[kept]
