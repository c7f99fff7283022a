"""The buttons that take a run out of the viewer; its Python code, and its history as a table."""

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
from magicgui.widgets import Widget
from napari.layers import Image, Layer
from qtpy.QtWidgets import QApplication, QFileDialog

from ...io.atomic import atomic_path
from ...io.images import image_suffix
from ...io.text import safe_cell, safe_file_name
from ...tasks.settings import Settings
from ..forms.controls import Column, button, row
from ..inspector.run_bar import RunBar
from ..layers.calibration import FILE, inherited_facts
from ..layers.properties import derived_tag, tag
from ..runs.run import Run
from ..solving.pieces import RESULT
from ..solving.request import Request

_RESULT_FORMATS = {
    "OME-TIFF (*.ome.tif)": ".ome.tif",
    "OME-Zarr (*.ome.zarr)": ".ome.zarr",
    "ImageJ TIFF (*.tif)": ".tif",
    "NIfTI (*.nii.gz)": ".nii.gz",
    "DICOM (*.dcm)": ".dcm",
}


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
    def result_writer(self, path: Path, overwrite: bool) -> Callable[[], list[Path]]: ...
    def report_writer(self, path: Path, overwrite: bool) -> Callable[[], list[Path]]: ...
    def look_closer(self) -> Any: ...
    def in_background(self, work: Callable[[], Any], on_done: Callable[[Any], None]) -> Any: ...
    def as_python(self, *, at_cursor: bool) -> str: ...
    def guarded(self, action: Callable[[], Any]) -> Callable[[], None]: ...


def sharing_buttons(widget: _Shareable) -> tuple[Widget, Column]:
    """The row that is always in reach, and the rest."""

    def ask(title: str, suffix: str, kinds: str = "") -> tuple[Path, bool] | None:
        """A path, and whether the dialog has asked about replacing it."""
        stem = widget.settings_type.task if widget.last_run is None else widget.last_run.request.name
        chosen, kind = QFileDialog.getSaveFileName(
            widget.native, title, safe_file_name(stem) + suffix, kinds or f"*{suffix}"
        )
        if chosen and not (image_suffix(chosen) if kinds else Path(chosen).suffix):
            return Path(chosen + _RESULT_FORMATS.get(kind, suffix)), False
        return (Path(chosen), Path(chosen).exists()) if chosen else None

    def write(title: str, suffix: str, writer: Callable[..., None], meanwhile: str = "") -> None:
        if answer := ask(title, suffix):
            widget.bar.status.say(meanwhile)
            try:
                writer(answer[0], overwrite=answer[1])
            finally:
                widget.bar.status.say("")
            widget.bar.status.say(f"Saved {answer[0]}.")

    def save_result() -> None:
        widget.result_writer(Path("result.ome.tif"), False)  # refuses before the dialog if there is none
        if answer := ask("Save result", ".ome.tif", ";;".join(_RESULT_FORMATS)):
            widget.in_background(widget.result_writer(*answer), saved)

    def save_report() -> None:
        widget.report_writer(Path("report.html"), False)  # refuses before the dialog if there is none
        if answer := ask("Save report", ".html"):
            widget.bar.status.say("Restoring two halves of the data, to measure the resolution.")
            widget.in_background(widget.report_writer(*answer), saved)

    def saved(paths: list[Path]) -> None:
        widget.bar.status.say(f"Saved {', '.join(map(str, paths))}.")

    def load() -> None:
        if path := QFileDialog.getOpenFileName(widget.native, "Load settings", "", "*.json;;*")[0]:
            widget.load_settings(path)
            widget.bar.status.say(f"Loaded {path}.")

    def copy() -> None:
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(widget.as_python(at_cursor=True))
        widget.bar.status.say("Copied. Paste it into napari's console.")

    save = partial(write, "Save settings", ".json", widget.save_settings)
    meanwhile = "Solving again to estimate the errors. Stop exports without them."
    export = partial(write, "Export history", ".csv", widget.export_history, meanwhile)
    lines = (
        (
            ("Look closer", "Before and after in XY, XZ and YZ, with a profile.", widget.look_closer),
            ("Save result", "Save the result with its axes, voxel size, settings and check.", save_result),
            ("Save report", "One page with the pictures, the checks and a methods paragraph.", save_report),
        ),
        (
            ("Export CSV", "Save the run's history as a table, with the estimated error.", export),
            ("Copy code", "Copy Python that gives the iterate on show, and adds its layer.", copy),
        ),
        (
            ("Save settings", "For scripts, batches and the command line.", save),
            ("Load settings", "From a settings file, or from a saved result.", load),
        ),
    )
    first, *rest = (
        row(*(button(text, tip, widget.guarded(act)) for text, tip, act in line)) for line in lines
    )
    return first, Column(rest)


def add_saved_array(viewer: napari.Viewer, array: np.ndarray, name: str, role: str, **metadata: Any) -> None:
    """Add a settings file's PSF, mask or coil maps as a hidden layer, which the widget then chooses."""
    options: dict[str, Any] = {"name": name, "metadata": tag(role) | metadata, "visible": False}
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


def python_code(settings: Settings, request: Request, like: Layer | None) -> str:
    """A script that runs `settings` on the request's layers, and adds a layer that looks `like` this one."""
    lines = request.code()  # names with _ in front are helpers
    names = [match[1] for line in lines if (match := re.match(r"([a-z]\w*) = ", line))]
    classes = sorted(set(re.findall(r"\b([A-Z]\w*)\(", repr(settings))))
    arguments = ", ".join([names[0], *(f"{name}={name}" for name in names[1:])])
    shown = (
        "abs(result.image)" if settings.kspace and not getattr(settings, "real", False) else "result.image"
    )
    options = ", ".join(f"{key}={value!r}" for key, value in _layer_options(request, like).items())
    return "\n".join(
        [
            f"from napari_nonconvex_tv import {', '.join([*classes, settings.function])}",
            *lines,
            f"settings = {settings!r}",
            f"result = {settings.function}({arguments}, settings=settings)",
            f"layer = viewer.add_image({shown}, {options})",
            "layer.metadata.update(settings=settings, resolved=result.resolved)",
            "",
        ]
    )


def _layer_options(request: Request, like: Layer | None) -> dict[str, Any]:
    """As plain Python values, without those that are napari's defaults."""
    options: dict[str, Any] = {"name": request.name, "rgb": "S" in request.axes}
    for key, value in request.placement.items():
        values = np.array([str(unit) for unit in value] if key == "units" else value)
        default = (
            np.eye(len(values))
            if values.ndim == 2
            else {"scale": 1, "translate": 0, "units": "pixel"}.get(key)
        )
        if key == "axis_labels" or np.any(values != default):
            options[key] = values.tolist()
    if isinstance(like, Image):
        options |= {
            "colormap": like.colormap.name,
            "contrast_limits": [float(n) for n in like.contrast_limits],
        }
        options["blending"] = str(like.blending)
    file = inherited_facts(request.source).get(FILE)
    metadata = {"axes": request.axes, **derived_tag(RESULT, request.source)} | ({FILE: file} if file else {})
    return options | {"metadata": metadata}


def write_histories(
    path: str | os.PathLike[str],
    histories: Mapping[str, Sequence[Mapping[str, Any]]],
    overwrite: bool = False,
) -> None:
    """Write a row a step, each beginning with the name of its run. What nobody measured is left empty."""
    rows = [
        {"run": safe_cell(name), **{key: value for key, value in dict(step).items() if not math.isnan(value)}}
        for name, history in histories.items()
        for step in list(history)
    ]
    if not rows:
        raise ValueError("There is no history yet. Run first; a run in tiles has none.")
    columns = list(dict.fromkeys(key for step in rows for key in step))
    with (
        atomic_path(path, overwrite=overwrite) as scratch,
        scratch.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)
