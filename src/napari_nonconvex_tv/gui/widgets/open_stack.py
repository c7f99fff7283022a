"""The Open stack widget: an image file as layers that know their axes and voxel size."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

import napari
from magicgui.widgets import CheckBox, ComboBox, FileEdit
from qtpy.QtWidgets import QFileDialog

from ...io.images import IMAGE_SUFFIXES, ImageFile, image_suffix, list_series, loaded, open_image
from ...io.images.geometry import renamed
from ...tasks.axes import resolve_axes
from ..background import Background
from ..forms.controls import button, row, text_box
from ..forms.panel import Panel
from ..layers.calibration import FILE
from ..layers.from_image import stack_layers

LARGEST_LOADED_BYTES = 2**29  # chosen: larger images stay on disk

_ALL = -1  # among the series


class _Opened(NamedTuple):
    path: Path
    series: tuple[str, ...]
    layers: list[dict[str, Any]]
    summary: str


class OpenStack(Panel):
    """Opens an image file, or any of the series in it, with its axes and voxel size."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.path = FileEdit(
            label="File",
            filter=f"Images ({' '.join('*' + suffix for suffix in IMAGE_SUFFIXES)})",
            tooltip="TIFF, ImageJ, OME-TIFF, OME-Zarr, CZI, ND2, LIF, LSM, STK, NIfTI or PNG.",
        )
        self.series = ComboBox(label="Series", tooltip="Which of the file's images Open adds.")
        self._listed: Path | None = None
        letters = "T time, C channels, N positions, Z, Y, X, S RGB"
        tooltip = f"A letter an axis, where the file's are missing or wrong: {letters}."
        self.axes = text_box("from the file; or ZYX, TCYX...", tooltip, "Axes")
        self.split = CheckBox(
            value=True,
            text="A layer for each channel",
            label="",
            tooltip="Otherwise channels are on a slider.",
        )
        start = button("Open", "Add the image as layers.", self.open)
        tooltip = "A Zarr image is a folder, which the file dialog cannot pick."
        pick = button("Open a Zarr folder...", tooltip, self._pick)
        self.extend([self.path, self.series, self.axes, self.split, row(start, pick), self.message])
        self.path.changed.connect(self._forget_series)
        self._forget_series()

    def open(self) -> Background:
        """Read the file in the background, and add its layers."""
        path, axes, split = Path(str(self.path.value)), self.axes.value.strip() or None, self.split.value
        wanted = self.series.value if path == self._listed else 0
        return self.in_background(lambda: _read(path, wanted, axes, split), self._show)

    def _forget_series(self, _: Any = None) -> None:
        if Path(str(self.path.value)) != self._listed:
            self._listed = None
            self.series.choices, self.series.enabled = [("listed once the file is open", 0)], False

    def _pick(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, "Open a Zarr folder"):
            self.path.value = Path(folder)
            self.open()

    def _show(self, opened: _Opened) -> None:
        for layer in opened.layers:
            self.viewer.add_image(**layer)
        if len(labels := opened.layers[0]["axis_labels"]) == self.viewer.dims.ndim:
            self.viewer.dims.axis_labels = labels
        if self._listed is None and opened.path == Path(str(self.path.value)):
            count, self._listed = len(opened.series), opened.path
            choices = [*zip(opened.series, range(count), strict=True), (f"all {count}", _ALL)]
            self.series.choices = choices if count > 1 else [("the only one", 0)]
            self.series.value, self.series.enabled = 0, count > 1
        self.message.conclude(opened.summary)


def _read(path: Path, wanted: int, axes: str | None, split: bool) -> _Opened:
    if path == Path():
        raise ValueError("Choose a file first.")
    series, stem = list_series(path), path.name[: len(path.name) - len(image_suffix(path) or "")]
    indices, layers = range(len(series)) if wanted == _ALL else [wanted], []
    for index in indices:
        image = open_image(path, series=index)
        image = renamed(image, resolve_axes(image.data.shape, axes or image.axes))
        if math.prod(image.data.shape) * image.data.dtype.itemsize * len(indices) <= LARGEST_LOADED_BYTES:
            image = loaded(image, path.name)
        layers += stack_layers(image, f"{stem} {series[index]}" if len(series) > 1 else stem, split)
    for layer in layers:
        layer["metadata"][FILE] = str(path.absolute())
    if len(indices) > 1:
        return _Opened(path, series, layers, f"{len(series)} images. The last is {_summary(image)}")
    more = f" The file holds {len(series)} images: choose another under Series." if len(series) > 1 else ""
    return _Opened(path, series, layers, _summary(image) + more)


def _summary(image: ImageFile) -> str:
    text = f"{' x '.join(map(str, image.data.shape))} ({image.axes}), {image.data.dtype.name}."
    if image.spacing is None:
        lacking = " or ".join(letter for letter in image.spatial_axes if letter not in image.sizes)
        return f"{text} The file gives no voxel size{f' along {lacking}' if image.sizes else ''}."
    sizes = " x ".join(f"{size:.4g}" for size in image.spacing)
    return f"{text} Voxel size {sizes} {image.unit or 'pixels'}."
