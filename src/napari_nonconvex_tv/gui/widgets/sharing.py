"""Taking a run out of the viewer: as settings, as Python, and its history as a table."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Protocol

import napari
import numpy as np
from magicgui.widgets import Container
from qtpy.QtWidgets import QApplication, QFileDialog

from ...io.atomic import atomic_path
from ...tasks.settings import Settings
from ..forms.controls import button, row
from ..inspector.run_bar import RunBar
from ..layers.properties import safe_cell, safe_file_name, tag
from ..runs.run import Run


class _Shareable(Protocol):
    """What the buttons need of a task's widget."""

    settings_type: ClassVar[type[Settings]]
    bar: RunBar

    @property
    def native(self) -> Any: ...
    @property
    def last_run(self) -> Run | None: ...
    def save_settings(self, path: Path, *, overwrite: bool) -> None: ...
    def export_history(self, path: Path, *, overwrite: bool) -> None: ...
    def load_settings(self, path: str) -> None: ...
    def as_python(self) -> str: ...
    def guarded(self, action: Callable[[], Any]) -> Callable[[], None]: ...


def sharing_buttons(widget: _Shareable) -> Container:
    def write(title: str, suffix: str, writer: Callable[..., None]) -> None:
        stem = widget.settings_type.task if widget.last_run is None else widget.last_run.request.name
        name = safe_file_name(stem) + suffix
        if chosen := QFileDialog.getSaveFileName(widget.native, title, name, f"*{suffix}")[0]:
            path = Path(chosen)
            writer(path, overwrite=path.exists())  # the dialog has asked about an existing file
            widget.bar.status.say(f"Saved {path}.")

    def load() -> None:
        if path := QFileDialog.getOpenFileName(widget.native, "Load settings", "", "*.json;;*")[0]:
            widget.load_settings(path)
            widget.bar.status.say(f"Loaded {path}.")

    def copy() -> None:
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(widget.as_python())
        widget.bar.status.say("Copied. Paste it into napari's console.")

    save = partial(write, "Save settings", ".json", widget.save_settings)
    export = partial(write, "Export history", ".csv", widget.export_history)
    actions = (
        ("Save", "Save the settings, for scripts, batches and the command line.", save),
        ("Load", "Load saved settings.", load),
        ("Copy code", "Copy Python that repeats the last run.", copy),
        ("Export CSV", "Save the last run's history as a table.", export),
    )
    return row(*(button(text, tooltip, widget.guarded(action)) for text, tooltip, action in actions))


def add_saved_array(viewer: napari.Viewer, array: np.ndarray, name: str, role: str) -> None:
    """Add a settings file's PSF, mask or coil maps as a hidden layer, which the widget then chooses."""
    options: dict[str, Any] = {"name": name, "metadata": tag(role), "visible": False}
    if role == "mask":
        labels = (array[:, None] if array.ndim == 1 else array).astype(bool).astype(np.uint8)
        viewer.add_labels(labels, **options)
        return
    if np.iscomplexobj(array):
        options["metadata"]["complex"], array = array, np.abs(array)
    viewer.add_image(array, rgb=False, **options)


def layer_code(layer: Any, attribute: str = "data") -> str:
    """An expression for a layer's data, in napari's console."""
    level = "[0]" if attribute == "data" and layer.multiscale else ""
    return f"viewer.layers[{layer.name!r}]{'.' if attribute else ''}{attribute}{level}"


def python_code(settings: Settings, lines: Sequence[str]) -> str:
    """A script that runs `settings` on the arrays that `lines` assign; names with _ in front are helpers."""
    names = [match[1] for line in lines if (match := re.match(r"([a-z]\w*) = ", line))]
    classes = sorted(set(re.findall(r"\b([A-Z]\w*)\(", repr(settings))))
    arguments = ", ".join([names[0], *(f"{name}={name}" for name in names[1:])])
    return "\n".join(
        [
            f"from napari_nonconvex_tv import {', '.join([*classes, settings.function])}",
            *lines,
            f"settings = {settings!r}",
            f"result = {settings.function}({arguments}, settings=settings)",
            "",
        ]
    )


def write_histories(
    path: str | os.PathLike[str],
    histories: Mapping[str, Sequence[Mapping[str, Any]]],
    overwrite: bool = False,
) -> None:
    """Write a row a step, each beginning with the name of its run. What nobody measured is left empty."""
    rows = [
        {"run": safe_cell(name), **{key: value for key, value in step.items() if not math.isnan(value)}}
        for name, history in histories.items()
        for step in list(history)
    ]
    if not rows:
        raise ValueError("There is no history yet. Run first.")
    columns = list(dict.fromkeys(key for step in rows for key in step))
    with (
        atomic_path(path, overwrite=overwrite) as scratch,
        scratch.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)
