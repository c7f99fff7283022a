"""The Open k-space widget: for files that napari gives to another reader, or that need explaining."""

from __future__ import annotations

from pathlib import Path

import napari
from magicgui.widgets import FileEdit

from ...io.kspace import KSPACE_SUFFIXES, KSpace, bin_shots, read_contents
from ..background import Background
from ..forms.controls import beside, button, small_button, text_box
from ..forms.panel import Panel
from ..layers import stacking
from ..layers.files.mri import contents_as_layers
from ..layers.kspace import LayerData
from .off_grid import is_off_grid
from .shot_controls import TrajectoryChoice


class OpenKSpace(Panel):
    """Opens a raw MRI file as a k-space layer and its mask or trajectory."""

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
        self.trajectory = TrajectoryChoice()
        self.trajectory.call_none("the file's own, or none")
        choose = small_button("File", self.trajectory.FILE_TOOLTIP, self._choose_trajectory)
        self.sequence = FileEdit(
            label="Sequence",
            filter="Pulseq (*.seq)",
            tooltip="The Pulseq file that made the scan, unless it lies beside it.",
        )
        self.sequence.line_edit.native.setPlaceholderText("the one beside the scan")
        tooltip = "Bin golden-angle spokes into frames of so many, to reconstruct a film."
        self.shots_per_frame = text_box("all in one", tooltip, "Shots per frame")
        start = button("Open", "Add the k-space, and its mask or trajectory, as layers.", self.open)
        rows = self.path, self.variable, self.axes, beside(self.trajectory, choose), self.sequence
        self.extend([*rows, self.shots_per_frame, start, self.message])
        self.min_height = self.max_height = 280  # leaves the dock to the reconstruction

    def open(self) -> Background:
        """Read the file in the background, and add its layers."""
        path = Path(str(self.path.value))
        variable, axes = self.variable.value.strip() or None, self.axes.value.strip() or None
        given = self.trajectory.value
        trajectory = getattr(given, "path", given)
        shots = self.shots_per_frame.value.strip()
        sequence = str(self.sequence.line_edit.value).strip().strip(".") and str(self.sequence.value)

        def read() -> tuple[list[LayerData], list[str]]:
            if path.is_dir():
                raise ValueError("Choose a file first.")
            contents = read_contents(path, variable, axes, trajectory, sequence or None)
            if shots and not shots.isdecimal():
                raise ValueError(f'"Shots per frame" must be a whole number, not {shots!r}.')
            if shots and isinstance(contents, KSpace):
                contents = bin_shots(contents, int(shots))
            layers, notes = contents_as_layers(contents, path.stem, own_trajectory=trajectory is None)
            shape = contents.samples.shape if isinstance(contents, KSpace) else layers[0][0].shape
            return layers, [f"Opened {' x '.join(map(str, shape))} values.", *notes]

        return self.in_background(read, self._show, f"Reading {path.name}...")

    def _show(self, outcome: tuple[list[LayerData], list[str]]) -> None:
        layers, notes = outcome
        self.add_layers(layers)
        if is_off_grid(layer := self.viewer.layers[-len(layers)]):  # it lies beside the place of images
            stacking.bring_into_view(self.viewer, layer)
        self.message.say(" ".join(notes))

    def _choose_trajectory(self) -> None:
        try:
            self.trajectory.ask_for_file(self.native)
        except (ValueError, OSError) as error:
            self.message.fail(str(error))
