"""Writing the runs on show: as an image, and as a report."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ...io.atomic import atomic_path, check_target
from ...io.images import image_suffix
from ...io.images.integers import chosen_type
from ...io.settings.record import with_evidence
from ...io.text import safe_file_name
from ...report.subject import Subject
from ...tasks.result import Result
from ..layers.as_image import layer_image
from ..layers.files.writers import save_layers
from .outputs import HISTORY
from .run import Run

Runs = Mapping[str, Run | None]


def _layer_to_save(run: Run | None) -> Image:
    """The result's, or that of the iterate which was kept of it."""
    layer = None if run is None or run.state == "running" else run.cursor.layer
    if run is None or layer is None or run.result is None:
        raise ValueError("There is no result to save yet. Run, and let it finish, pause or stop.")
    if layer is run.layers.get(HISTORY):
        raise ValueError(
            "An earlier iterate is on show. Press Keep this iterate to save that, or click the plot's "
            "dotted line to save the result."
        )
    return layer


def result_writer(
    path: Path, runs: Runs, overwrite: bool, split: bool, dtype: str | None
) -> Callable[[], list[Path]]:
    """Several runs are the channels of one file. If they are `split`, each label goes into a file's name."""
    layers = {label: _layer_to_save(run).as_layer_data_tuple()[:2] for label, run in runs.items()}
    source = _input_type(runs)
    dtype, files = dtype and chosen_type(dtype, source), {path: layers}
    if split and len(layers) > 1:
        suffix = path.name[len(path.name) - len(image_suffix(path) or "") :]
        stem = path.name.removesuffix(suffix)
        files = {
            path.with_name(f"{stem} {safe_file_name(label)}{suffix}"): {label: layer}
            for label, layer in layers.items()
        }

    def write() -> list[Path]:
        for target in files:
            check_target(target, overwrite=overwrite)
        for target, own in files.items():
            save_layers(target, own, overwrite=overwrite, dtype=dtype, from_counts=source.kind in "biu")
        return list(files)

    return write


def _input_type(runs: Runs) -> np.dtype:
    """One that holds the inputs of all these runs."""
    return np.result_type(*(run.input_type for run in runs.values() if run is not None))


def report_writer(path: Path, runs: Runs, overwrite: bool) -> Callable[[], list[Path]]:
    """Several runs are the channels of one image."""
    subjects = [_subject(label, run) for label, run in runs.items()]
    title = ", ".join(_layer_to_save(run).name for run in runs.values())

    def write() -> list[Path]:
        from ...report.page import page

        with atomic_path(path, overwrite=overwrite) as scratch:
            scratch.write_text(page(title, [subject() for subject in subjects]), encoding="utf-8")
        return [path]

    return write


def _subject(label: str, run: Run | None) -> Callable[[], Subject]:
    """It reads the layers now, and their arrays when it is called."""
    layer = _layer_to_save(run)
    assert run is not None and run.result is not None
    request, result, kept = run.request, run.result, layer.metadata
    if request.trim:
        raise ValueError("A preview has no report. Press Run first.")
    if run.watcher is None:
        raise ValueError("The input of this run is gone, and a report shows it. Run again.")
    if layer is not run.layer:
        about: dict[str, Any] = {"settings": result.settings, "resolved": kept["resolved"], "psf": result.psf}
        result = with_evidence(Result(image=layer.data, stop_reason="", **about), kept["evidence"])
    described, name = layer_image(*layer.as_layer_data_tuple()[:2]), label or layer.name

    def subject() -> Subject:
        arrays = {role: array for role, array in request.arrays().items() if role != "reference"}
        return Subject(name, arrays.pop(next(iter(arrays))), result, described, arrays)

    return subject
