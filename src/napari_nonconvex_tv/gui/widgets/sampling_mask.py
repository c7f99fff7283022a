"""The Sampling mask widget: makes, combines and counts Labels masks."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import QTimer

from ... import simulate
from ..background import Background
from ..forms.controls import Fold, Message, button, real_box, row, whole_box
from ..forms.panel import Panel
from ..layers import stacking
from ..layers.kspace import MASK_STYLE, is_kspace_layer, mask_from_layer
from ..layers.properties import geometry, group_of, role_of, tag

# A pattern shows the controls that are named as its parameters.
_PATTERNS: dict[str, Callable[..., np.ndarray]] = {
    "Variable density": simulate.variable_density_mask,
    "Poisson disc": simulate.poisson_disc_mask,
    "Cartesian lines, random": partial(simulate.cartesian_mask, kind="random"),
    "Cartesian lines, regular": partial(simulate.cartesian_mask, kind="regular", seed=None),
    "Radial, symmetric": partial(simulate.radial_mask, kind="symmetric"),
    "Radial, rotated row": partial(simulate.radial_mask, kind="rotated"),
    "Partial Fourier": simulate.partial_fourier_mask,
}
# name: how two masks combine, and its tooltip
_COMBINATIONS: dict[str, tuple[Callable[[np.ndarray, np.ndarray], np.ndarray], str]] = {
    "Add": (np.logical_or, "Keep the samples of either."),
    "Intersect": (np.logical_and, "Keep the samples of both."),
    "Subtract": (lambda mask, other: mask & ~other, "Remove the second mask's samples."),
}


class SamplingMask(Panel):
    """Makes a Labels layer of the samples to keep, and counts them as it is painted."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.kspace = self.picker("kspace", label="k-space", empty="none", tooltip="Gives the mask its size.")
        self.rows, self.columns = (whole_box("", 256, 2, 4096, tooltip) for tooltip in ("Rows", "Columns"))
        self._size = row(self.rows, self.columns, label="Size")
        self.pattern = ComboBox(choices=list(_PATTERNS), label="Pattern", tooltip="Which samples are kept.")
        self.parameters = _parameter_controls()
        self.mask = self.picker("mask", label="Mask", types=(Labels,), tooltip="The mask to count and edit.")
        self.counts = Message()
        self.other = self.picker(
            "other", label="With", types=(Labels, Image, Shapes), tooltip="A second mask, or shapes you drew."
        )
        making = row(
            button("New mask", "Add the pattern as a Labels layer.", self.make),
            button("Replace", "Put the pattern into the chosen mask.", partial(self.make, True)),
        )
        brushes = row(
            button("Paint", "Add samples with the brush.", partial(self.edit, "paint")),
            button("Erase", "Remove samples with the brush.", partial(self.edit, "erase")),
        )
        ways = row(*(button(how, tip, partial(self.combine, how)) for how, (_, tip) in _COMBINATIONS.items()))
        combining = Fold("Combine", [self.other, ways], "Change the mask by another one.")
        self.extend([self.kspace, self._size, self.pattern, *self.parameters.values(), making])
        self.extend([self.mask, self.counts, brushes, combining, self.message])
        self._watched: Labels | None = None
        # napari announces a stroke before it changes the data, and many times a second.
        self._timer = QTimer(self.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._count)
        self.pattern.changed.connect(self._show_parameters)
        self.kspace.changed.connect(self._show_parameters)
        self.kspace.changed.connect(self._count)
        self.mask.changed.connect(self._watch)
        self._show_parameters()
        self._watch(self.mask.value)

    def make(self, replace: bool = False) -> Background:
        """Compute the pattern in the background: as a new layer, or into the chosen one."""
        values = {name: self.parameters[name].value for name in self._parameter_names()}
        work = partial(_PATTERNS[self.pattern.value], self._shape(), **values)
        layer = self.kspace.value
        if layer is not None and is_kspace_layer(layer) and not layer.metadata["kspace"].is_cartesian:
            work = partial(_refuse_off_grid)
        target = self.mask.value if replace else None
        return self.in_background(work, partial(self._put, target, self.pattern.value))

    def edit(self, mode: str) -> None:
        """Select the mask with napari's brush, in the mode "paint" or "erase"."""
        if (layer := self.mask.value) is None:
            self.message.fail("Make or choose a mask first.")
            return
        self.viewer.dims.ndisplay = 2
        self.viewer.layers.selection.active = layer
        stacking.uncover_mask(self.viewer, layer, self.kspace.value)
        layer.selected_label, layer.mode = 1, mode

    def combine(self, how: str) -> None:
        """Change the mask by the second one: "Add", "Intersect" or "Subtract"."""
        layer, second = self.mask.value, self.other.value
        if layer is None or second is None:
            self.message.fail("Choose both a mask and the layer to combine it with.")
            return
        mask = mask_from_layer(layer, ())
        other = mask_from_layer(second, mask.shape)
        shared = min(mask.ndim, other.ndim)
        if mask.shape[-shared:] != other.shape[-shared:]:
            self.message.fail(f"The masks have the shapes {mask.shape} and {other.shape}; they must match.")
            return
        self.message.say("")
        self._put(layer, layer.name, _COMBINATIONS[how][0](mask, other))

    def shut_down(self) -> None:
        self._connect(None)
        super().shut_down()

    def _shape(self) -> tuple[int, ...]:
        layer = self.kspace.value
        return (self.rows.value, self.columns.value) if layer is None else tuple(layer.level_shapes[0][-2:])

    def _parameter_names(self) -> list[str]:
        pattern = _PATTERNS[self.pattern.value]
        free = inspect.signature(pattern).parameters.keys() - getattr(pattern, "keywords", {})
        return [name for name in self.parameters if name in free]

    def _show_parameters(self) -> None:
        self._size.visible = self.kspace.value is None
        for name, control in self.parameters.items():
            control.visible = name in self._parameter_names()

    def _put(self, layer: Labels | None, name: str, mask: np.ndarray) -> None:
        values = mask.astype(np.uint8)
        if layer is None or layer not in self.viewer.layers:
            kspace = self.kspace.value
            placement = {} if kspace is None else geometry(kspace, range(kspace.ndim - 2, kspace.ndim))
            group = group_of(kspace)
            for other in self.viewer.layers:  # masks share a colour, so an older one would tint the gaps
                if isinstance(other, Labels) and role_of(other) == "mask" and group_of(other) == group:
                    other.visible = False
            self.mask.value = self.viewer.add_labels(
                values, name=f"{name} mask", metadata=tag("mask", group), **placement, **MASK_STYLE
            )
            stacking.uncover_mask(self.viewer, self.mask.value, kspace)
            self.hand_back()
            return
        layer.visible = True  # napari cannot edit a hidden layer
        if values.shape == layer.data.shape:  # as one stroke, which Undo takes back
            with layer.block_history():
                for label in (0, 1):
                    layer.data_setitem(np.nonzero((mask == label) & ((layer.data != 0) != label)), label)
        else:
            layer.data = values
        self._count()

    def _watch(self, layer: Labels | None) -> None:
        self._connect(layer)
        self._count()

    def _connect(self, layer: Labels | None) -> None:
        for name in ("paint", "labels_update", "set_data", "data"):
            if self._watched is not None:
                getattr(self._watched.events, name).disconnect(self._count_soon)
            if layer is not None:
                getattr(layer.events, name).connect(self._count_soon)
        self._watched = layer

    def _count_soon(self, _: Any) -> None:
        if not self._timer.isActive():
            self._timer.start(50)

    def _count(self) -> None:
        if self.mask.value is None:
            self.counts.say("")
            return
        mask = mask_from_layer(self.mask.value, ())
        count = np.count_nonzero(mask)
        if not count:
            self.counts.warn("The mask is empty.")
            return
        share = count / mask.size
        text = f"{count:,} of {mask.size:,} samples ({share:.1%}), acceleration {1 / share:.2f}."
        if mask.ndim == 2:
            text += f" In a real image they fix {simulate.mask_counts(mask)[1]:,} frequencies."
        layer = self.kspace.value
        measured = layer.metadata["kspace"].mask if layer is not None and is_kspace_layer(layer) else None
        if measured is not None:
            with suppress(ValueError):  # a mask of another size
                if missing := np.count_nonzero(mask & ~measured) * mask.size // max(mask.size, measured.size):
                    text += f" {missing:,} of the samples were never measured, and will not be used."
        self.counts.say(text)


def _refuse_off_grid() -> np.ndarray:
    raise ValueError(
        'These patterns are for Cartesian k-space. To use fewer spokes or spirals, move "Keep shots" in '
        "MRI reconstruction."
    )


def _parameter_controls() -> dict[str, Any]:
    return {
        "acceleration": real_box("Acceleration", 4, 1, 100, 0.5, "One sample or line in so many is kept."),
        "centre": whole_box(
            "Full centre", 24, 0, 999, "Lines around the centre that are all kept. Coil maps need 8."
        ),
        "power": real_box("Fall-off", 4, 0, 20, 0.5, "Higher favours the centre; 0 is uniform."),
        "lines": whole_box("Lines", 22, 1, 999, "Lines through the centre."),
        "fraction": real_box("Fraction", 0.625, 0.51, 1, 0.005, "The share of lines that is kept."),
        "axis": ComboBox(
            choices=[("rows", 0), ("columns", 1)], label="Keep whole", tooltip="The readout's direction."
        ),
        "seed": whole_box("Seed", 0, 0, 10**6, "Another seed gives another random pattern."),
    }
