"""The Open stack widget: an image file as layers that know their axes and voxel size."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import CheckBox, ComboBox, FileEdit
from qtpy.QtWidgets import QFileDialog

from ...io.images import IMAGE_SUFFIXES
from ..background import Background
from ..forms.controls import button, row, text_box
from ..forms.panel import Panel
from ..layers.files.images import ALL, Opened, open_layers


class OpenStack(Panel):
    """Opens an image file, or any of the series in it, with its axes and voxel size."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.path = FileEdit(
            label="File",
            filter=f"Images ({' '.join('*' + suffix for suffix in IMAGE_SUFFIXES)})",
            tooltip="TIFF, ImageJ, OME-TIFF, OME-Zarr, CZI, ND2, LIF, Imaris, LSM, STK, NIfTI, DICOM or PNG.",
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
        tooltip = "A Zarr image or a DICOM series is a folder, which the file dialog cannot pick."
        pick = button("Open a folder...", tooltip, self._pick)
        self.extend([self.path, self.series, self.axes, self.split, row(start, pick), self.message])
        self.path.changed.connect(self._forget_series)
        self._forget_series()

    def open(self) -> Background:
        """Read the file in the background, and add its layers."""
        path, axes, split = Path(str(self.path.value)), self.axes.value.strip() or None, self.split.value
        wanted = self.series.value if path == self._listed else 0
        return self.in_background(lambda: open_layers(path, wanted, axes, split), self._show)

    def _forget_series(self, _: Any = None) -> None:
        if Path(str(self.path.value)) != self._listed:
            self._listed = None
            self.series.choices, self.series.enabled = [("listed once the file is open", 0)], False

    def _pick(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, "Open a Zarr or DICOM folder"):
            self.path.value = Path(folder)
            self.open()

    def _show(self, opened: Opened) -> None:
        for layer in opened.layers:
            self.viewer.add_image(**layer)
        if len(labels := opened.layers[0]["axis_labels"]) == self.viewer.dims.ndim:
            self.viewer.dims.axis_labels = labels
        if self._listed is None and opened.path == Path(str(self.path.value)):
            count, self._listed = len(opened.series), opened.path
            choices = [*zip(opened.series, range(count), strict=True), (f"all {count}", ALL)]
            self.series.choices = choices if count > 1 else [("the only one", 0)]
            self.series.value, self.series.enabled = 0, count > 1
        self.message.conclude(opened.summary)
