"""Several priors, strengths or PSFs in one go: the choice of them, and the table of how they did."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np
from magicgui.widgets import CheckBox
from psygnal import Signal
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ...tasks.settings import Settings
from ..forms.controls import Column, button, row
from ..forms.fields import Entry
from ..runs.run import Run

# A record's key: its heading and its format
_COLUMNS = {
    "model": ("Model", ""),
    "psnr": ("PSNR", ".2f"),
    "ssim": ("SSIM", ".3f"),
    "estimated_error": ("Est. error", ".3g"),
    "data_residual": ("Residual", ".3g"),
    "seconds": ("Seconds", ".2f"),
}
_ROW_HEIGHT = 22  # chosen: pixels
_OF_MODEL = (
    "prior",
    "strength",
    "weight",
    "relative_weight",
    "search",
    "refine",
    "solver",
    "exact",
    "across_time",
)


class Comparison(Column):
    """`records` has a dict for each run that has ended."""

    #: The label of the row.
    clicked = Signal(str)

    def __init__(self, kind: type[Settings], compare: Callable[[], Any]) -> None:
        weighted = {name: prior.label for name, prior in kind.priors.items() if prior.weighted}
        self._titles = {"auto": "auto"} | weighted
        self.priors = {
            name: CheckBox(text=title, tooltip=f'In a script: prior="{name}".')
            for name, title in self._titles.items()
        }
        self._titles |= {name: prior.label for name, prior in kind.priors.items()}
        baselines = {name: preset for name, preset in kind.presets().items() if preset.is_baseline}
        self.baselines = {name: CheckBox(text=name, tooltip=p.description) for name, p in baselines.items()}
        self.strengths = Entry(tuple[float, ...] | None, None, "Strengths", "Such as 0.5, 1, 2.", "0.5, 1, 2")
        self.records: list[dict[str, Any]] = []
        self.layers: WeakValueDictionary[str, Any] = WeakValueDictionary()
        boxes = sorted(self.priors.values(), key=lambda box: len(box.text))
        start = button("Compare", "Run every ticked prior at every strength, each into a layer.", compare)
        rows = [
            row(*dict.fromkeys([boxes[n], boxes[-1 - n]])) for n in range((len(boxes) + 1) // 2)
        ]  # short by long
        #: A tick for each PSF layer, by its name.
        self.psfs: dict[str, CheckBox] = {}
        self._psf_rows = Column()
        super().__init__([*rows, *self.baselines.values(), self._psf_rows, self.strengths, start])
        self.table = cast(Any, QTableWidget(0, len(_COLUMNS)))
        self.table.setHorizontalHeaderLabels([heading for heading, _ in _COLUMNS.values()])
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.table.setWordWrap(False)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.setToolTip("Click a row to show that result.")
        self.table.cellPressed.connect(lambda number, _: self.clicked.emit(self._ranked()[number]["model"]))
        #: The table, which the widget shows under its plot.
        self.results = Column(visible=False)
        self.results._rows.addWidget(self.table)

    def offer_psfs(self, names: Sequence[str]) -> None:
        if list(names) != list(self.psfs):
            ticked, tooltip = self.ticked_psfs, "Run with this layer as the PSF."
            self.psfs = {
                name: CheckBox(value=name in ticked, text=f"PSF: {name}", tooltip=tooltip) for name in names
            }
            self._psf_rows.clear()
            self._psf_rows.extend(self.psfs.values())

    @property
    def ticked_psfs(self) -> list[str]:
        return [name for name, box in self.psfs.items() if box.value]

    def variants(self, settings: Settings) -> dict[str, tuple[str, Settings]]:
        """By label, with their titles. The widget's own prior keeps its parameters.

        With nothing chosen, they are three strengths.
        """
        own = settings.prior if isinstance(settings.prior, str) else getattr(settings.prior, "name", "given")
        ticked = [name for name, box in self.priors.items() if box.value]
        baselines = [name for name, box in self.baselines.items() if box.value]
        chosen = ticked or baselines or self.ticked_psfs
        strengths = self.strengths.value or ((settings.strength,) if chosen else (0.5, 1, 2))
        if len(ticked) > 1 and settings.weight is not None:
            raise ValueError(
                "One weight does not suit different priors. Empty the weight, and compare strengths."
            )
        variants = {}
        for name in ticked or [own]:
            for strength in strengths:
                prior = settings.prior if name == own else name
                variant = dataclasses.replace(settings, prior=prior, strength=strength)
                times = f" x{variant.strength:g}" * (len(strengths) > 1)
                variants[name + times] = self._titles.get(name, name) + times, variant
        # A baseline keeps what is said of the data, but nothing of the model.
        unset: dict[str, Any] = {
            field.name: field.default for field in dataclasses.fields(settings) if field.name in _OF_MODEL
        }
        return variants | {
            name: (name, dataclasses.replace(settings, **unset, preset=name)) for name in baselines
        }

    def begin(self) -> None:
        self.records = []
        self.layers.clear()
        self.table.setRowCount(0)
        self.results.visible = False

    def mark(self, label: str | None) -> None:
        """Select the row of the result that is shown."""
        labels = [record["model"] for record in self._ranked()]
        if label in labels:
            self.table.selectRow(labels.index(label))
        else:
            self.table.clearSelection()

    def add(self, label: str, run: Run) -> None:
        if run.layer is not None:
            self.layers[label] = run.layer
        returned = None if run.result is None else run.result.iteration
        last: dict[str, Any] = next((at for at in reversed(run.rows) if at["iteration"] == returned), {})
        record: dict[str, Any] = {name: last.get(name, math.nan) for name in _COLUMNS} | {"model": label}
        record["title"] = run.request.title or label
        record["verdict"] = "" if run.result is None else run.result.verdict
        record["seconds"] = sum({at["part"]: at["seconds"] for at in run.rows}.values())
        record["stop_reason"] = run.error if run.result is None else run.result.stop_reason
        record["estimated_error"] = math.nan if run.watcher is None else run.watcher.rating
        self.records.append(record)
        self._fill()

    def _ranked(self) -> list[dict[str, Any]]:
        """The rows of the table: by estimated error, or where there is none in the order of the runs."""
        return sorted(self.records, key=lambda record: np.nan_to_num(record["estimated_error"], nan=np.inf))

    def _fill(self) -> None:
        self.table.setRowCount(len(self.records))
        for column, (name, (_, style)) in enumerate(_COLUMNS.items()):
            for number, record in enumerate(self._ranked()):
                text = "" if style and math.isnan(record[name]) else format(record[name], style)
                item = QTableWidgetItem(text if style else record["title"])
                item.setToolTip(f"{record['verdict']} {record['stop_reason']}".strip())
                self.table.setItem(number, column, item)
            self.table.setColumnHidden(column, bool(style) and all(math.isnan(r[name]) for r in self.records))
        rows = self.table.verticalHeader().length() + self.table.horizontalHeader().sizeHint().height()
        self.table.setFixedHeight(rows + 6)
        self.results.visible = True
