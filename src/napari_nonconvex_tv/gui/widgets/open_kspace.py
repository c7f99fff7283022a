"""The Open k-space widget: for files that napari gives to another reader, or that need explaining."""

from __future__ import annotations

from pathlib import Path

import napari
from magicgui.widgets import FileEdit

from ...io.kspace import KSPACE_SUFFIXES, read_contents
from ..background import Background
from ..forms.controls import button, text_box
from ..forms.panel import Panel
from ..layers.kspace import LayerData
from ..layers.kspace_files import contents_as_layers


class OpenKSpace(Panel):
    """Opens a raw MRI file as a k-space layer and its mask."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.path = FileEdit(
            label="File",
            filter=f"k-space ({' '.join('*' + suffix for suffix in KSPACE_SUFFIXES)})",
            tooltip="BART, ISMRMRD, fastMRI, MATLAB, NumPy or Siemens TWIX.",
        )
        self.variable = text_box("the likeliest", "The array to read, in a file with several.", "Variable")
        tooltip = "A letter for each axis longer than 1: C coils, N slices, T time, and Z, Y, X."
        self.axes = text_box("from the file; or CYX, YXC, NYX...", tooltip, "Axes")
        start = button("Open", "Add the k-space and its mask as layers.", self.open)
        self.extend([self.path, self.variable, self.axes, start, self.message])
        self.min_height = self.max_height = 190  # leaves the dock to the reconstruction

    def open(self) -> Background:
        """Read the file in the background, and add its layers."""
        path = Path(str(self.path.value))
        variable, axes = self.variable.value.strip() or None, self.axes.value.strip() or None

        def read() -> tuple[list[LayerData], list[str]]:
            if path.is_dir():
                raise ValueError("Choose a file first.")
            return contents_as_layers(read_contents(path, variable, axes), path.stem)

        return self.in_background(read, self._show, f"Reading {path.name}...")

    def _show(self, outcome: tuple[list[LayerData], list[str]]) -> None:
        layers, notes = outcome
        self.add_layers(layers)
        self.message.say(" ".join([f"Opened {' x '.join(map(str, layers[0][0].shape))} values.", *notes]))
