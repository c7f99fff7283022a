"""The values along the line in each picture, with the width of their main peak."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSizePolicy

from ...report.profiles import main_peak, profile
from ..inspector.plot import COLOURS

_INPUT = "#a0a0a0"
_HEIGHT = 110  # chosen: pixels


class ProfilePlot(pg.PlotWidget):
    """`widths` holds each picture's full width at half maximum, by its title, where it has a peak."""

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.setFrameShape(self.Shape.NoFrame)
        self.setFixedHeight(_HEIGHT)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.widths: dict[str, float] = {}
        self.legend = QLabel()
        self.legend.setWordWrap(True)
        self.legend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.legend.setToolTip("Measured half way between the peak's top and the higher of its two feet.")

    def set_colours(self, background: str, text: str) -> None:
        self.setBackground(background)
        for side in ("left", "bottom"):
            self.getAxis(side).setTextPen(text)

    def draw(
        self, planes: Mapping[str, np.ndarray], ends: Any, sizes: Sequence[float], unit: str, scaled: bool
    ) -> None:
        """The peak is chosen in the last plane, and the others are measured at the same place.

        With `scaled`, each profile runs from 0 to 1. The first is the input's, and the others have the
        colours of their curves in the widget's plot.
        """
        self.plotItem.clear()
        profiles = {title: profile(plane, ends, sizes) for title, plane in planes.items()}
        if scaled:
            profiles = {title: (x, (y - y.min()) / (np.ptp(y) or 1)) for title, (x, y) in profiles.items()}
        chosen = main_peak(*[*profiles.values()][-1]) if profiles else None
        self.widths, entries = {}, []
        for (title, (distances, values)), colour in zip(
            profiles.items(), cycle((_INPUT, *COLOURS)), strict=False
        ):
            self.plot(distances, values, pen=pg.mkPen(colour, width=2))
            if peak := chosen and main_peak(distances, values, chosen):
                self.widths[title] = peak.width
                self.plot(peak[:2], [peak.level] * 2, pen=pg.mkPen(colour, style=Qt.PenStyle.DashLine))
            width = f"{peak.width:.3g} {unit}" if peak else "no peak"
            name, width = (html.escape(text).replace(" ", "&nbsp;") for text in (title, width))
            entries.append(f'<b style="color: {colour}">{name}</b>&nbsp;{width}')
        self.legend.setText(f"<span>Width at half maximum: {', '.join(entries)}</span>" * bool(entries))
