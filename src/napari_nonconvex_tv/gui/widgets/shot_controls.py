"""The MRI widget's controls for a radial or spiral scan: its trajectory, and how many shots to keep."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, Label, Slider
from qtpy.QtWidgets import QFileDialog, QWidget

from ...io.kspace import KSPACE_SUFFIXES
from ...io.kspace.kspace_file import SPOKES
from ...io.kspace.opening import stored_trajectory, trajectory_path
from ..forms.controls import whole_box

TRAJECTORY_FILES = f"Trajectories ({' '.join('*' + suffix for suffix in KSPACE_SUFFIXES)})"


@dataclass(frozen=True, eq=False)
class Given:
    """A trajectory from a file."""

    name: str
    array: np.ndarray
    units: str | None = None
    path: Path | None = None

    @classmethod
    def read(cls, path: str | Path) -> Given:
        path = trajectory_path(path)
        from_bart = path.suffix.lower() in (".cfl", ".hdr")
        return cls(path.name, stored_trajectory(path), "cycles-per-fov" if from_bart else None, path)


class TrajectoryChoice(ComboBox):
    """The scan's own (None), spokes by name, or a `Given` one. A path may be assigned too."""

    FILE_TOOLTIP = "Take the trajectory from a file: BART's traj, MATLAB, NumPy or ISMRMRD."

    def __init__(self) -> None:
        options: list[tuple[str, Any]] = [("", None), *((f"{name} spokes", name) for name in SPOKES)]
        self._options = options
        super().__init__(
            choices=lambda _: options,
            label="Trajectory",
            tooltip="Where the samples lie. Golden-angle spokes turn by 111.25 degrees; uniform ones share "
            "half a turn.",
        )
        self.native.currentIndexChanged.connect(self._announce_none)

    @property
    def value(self) -> Any:
        return super().value

    @value.setter
    def value(self, value: Any) -> None:
        if isinstance(value, str | Path) and value not in SPOKES:
            value = Given.read(value)
        if isinstance(value, Given):
            self._options[1 + len(SPOKES) :] = [(value.name, value)]
            with self.changed.blocked():
                self.reset_choices()
        ComboBox.value.fset(self, value)  # type: ignore[attr-defined]

    def _announce_none(self, index: int) -> None:
        if index == 0:  # magicgui says nothing of a change to None
            self.changed.emit(None)

    def call_none(self, text: str) -> None:
        self._options[0] = (text, None)
        self.native.setItemText(0, text)

    def ask_for_file(self, parent: QWidget) -> None:
        if path := QFileDialog.getOpenFileName(parent, "Open trajectory", "", f"{TRAJECTORY_FILES};;*")[0]:
            self.value = path


class ShotCount(Container):
    """A slider beside a box that says how many of all are kept."""

    def __init__(self) -> None:
        tooltip = "Reconstruct from fewer: the first, with golden angles, or else evenly spaced ones."
        self.slider = Slider(min=1, max=1, readout=False, tooltip=tooltip)
        self._box = whole_box("", 1, 1, 1, tooltip)
        self._box.native.setKeyboardTracking(False)
        self._box.max_width = 84
        self._total = Label(tooltip=tooltip)
        parts = [self.slider, self._box, self._total]
        super().__init__(
            widgets=parts, layout="horizontal", labels=False, label="Keep shots", tooltip=tooltip
        )
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        for part in (self.slider, self._box):
            part.changed.connect(self._set, priority=1)

    @property
    def value(self) -> int:
        return int(self._box.value)

    @value.setter
    def value(self, count: int) -> None:
        self._box.value = count

    @property
    def keeps_all(self) -> bool:
        return bool(self._box.value == self._box.max)

    def offer(self, total: int, noun: str, count: int) -> None:
        """For another scan. It announces no change."""
        with self.slider.changed.blocked(), self._box.changed.blocked():
            self.slider.max = self._box.max = total
        self._total.value = f"of {total}"
        self.slider.tooltip = f"How many of the {total} {noun} the reconstruction uses."
        self._set(min(count, total))

    def _set(self, count: int) -> None:
        with self.slider.changed.blocked(), self._box.changed.blocked():
            self.slider.value = self._box.value = count
