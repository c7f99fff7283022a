"""The MRI reconstruction widget."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Widget
from napari.layers import Image, Labels, Layer, Shapes

from ...io.images.image_file import spatial_letters
from ...io.kspace import KSpace
from ...io.kspace.kspace_file import scan_facts
from ...io.settings.files import array_hash
from ...tasks.axes import resolve_axes
from ...tasks.mri.job import MRISettings
from ...tasks.mri.masks import fit_mask
from ...tasks.settings import Settings
from ..forms.controls import beside, small_button
from ..layers import stacking
from ..layers.kspace import (
    complex_from_layer,
    is_kspace_layer,
    kspace_from_layers,
    mask_from_layer,
    voxel_sizes,
)
from ..layers.properties import geometry, layer_array
from ..layers.region import region_in_view
from ..solving.request import Request
from .sharing import layer_code
from .task_widget import TaskWidget

_MASK_TYPES = (Labels, Image, Shapes)
_JOINS = {"|": np.logical_or, "&": np.logical_and}


class ReconstructMRI(TaskWidget):
    """Reconstructs the layer in `kspace` from the samples that the one in `mask` marks."""

    settings_type = MRISettings
    view_names = (*TaskWidget.view_names, "phase", "zero-filled", "coil maps")

    def _make_pickers(self) -> tuple[list[Widget], list[Widget]]:
        self.kspace = self.picker(
            "kspace",
            label="k-space",
            tooltip="A layer from Open k-space or Simulate k-space, or the first of a pair.",
        )
        self.mask = self.picker(
            "mask",
            label="Mask",
            tooltip="Marks the samples to use.",
            types=_MASK_TYPES,
            empty="all measured samples",
        )
        self.second = self.picker(
            "second",
            label="Paired layer",
            tooltip="The imaginary part or the phase of k-space.",
            empty="none",
        )
        self.pair = ComboBox(
            choices=["real-imaginary", "magnitude-phase"], label="Pair", tooltip="What the two layers hold."
        )
        self.second_mask = self.picker(
            "second mask",
            label="Second mask",
            tooltip="Joined with the first.",
            types=_MASK_TYPES,
            empty="none",
        )
        self.join = ComboBox(
            choices=[("samples in either", "|"), ("samples in both", "&")],
            label="Use",
            tooltip="How the masks join.",
        )
        self.coil_maps = self.picker(
            "coil_maps", label="Coil maps", tooltip="Complex sensitivities, a map a coil.", empty="estimate"
        )
        for picker, detail in ((self.second, self.pair), (self.second_mask, self.join)):
            detail.visible = False
            picker.changed.connect(partial(_show_if_chosen, detail))
        self.listen(self.viewer.layers.events, self._layer_changed)
        make = small_button("New", "Make a sampling pattern, or paint one.", self._make_mask)
        return [self.kspace, beside(self.mask, make)], [
            self.second,
            self.pair,
            self.second_mask,
            self.join,
            self.coil_maps,
        ]

    def _make_mask(self) -> None:
        helper = self.ask_for_help("Sampling mask")
        helper.kspace.value = self.kspace.value

    def _layer_changed(self, event: Any) -> None:
        """A mask that is being painted is on top, whether a brush was chosen or a stroke made."""
        mask = event.sources[0]
        if event.type not in ("mode", "paint") or mask not in (self.mask.value, self.second_mask.value):
            return
        if event.type == "paint" or mask.mode not in ("pan_zoom", "transform"):
            stacking.uncover_mask(self.viewer, mask, self.kspace.value)

    def _chosen(self) -> tuple[Any, ...]:
        shape = () if self.kspace.value is None else layer_array(self.kspace.value).shape
        layers = (each.value for each in (self.mask, self.second_mask) if shape and each.value is not None)
        painted = [array_hash(mask_from_layer(layer, shape)) for layer in layers]
        return *super()._chosen(), painted, self.pair.value, self.join.value

    def _layer_facts(self) -> dict[str, Any]:
        layer = self.kspace.value
        if layer is None:
            return dict.fromkeys(("axes", "spacing", "crop"))
        if not is_kspace_layer(layer):
            axes = layer.metadata.get("axes") or ("YX" if layer.ndim == 2 else None)
            return {"axes": axes, "spacing": None, "crop": None}
        return {name: getattr(layer.metadata["kspace"], name) for name in ("axes", "spacing", "crop")}

    def _request(self, settings: Settings, preview: bool) -> Request:
        source, second, pair = self.kspace.value, self.second.value, self.pair.value
        if source is None:
            raise ValueError(
                "Choose a k-space layer. Open k-space reads raw files; File > Open Sample has one."
            )
        shape = layer_array(source).shape
        # Joining a pair reads both layers, which is the worker's job.
        kept = kspace_from_layers(source) if second is None else None
        axes = resolve_axes(shape, settings.axes, kspace=True)
        mask, maps = self._mask(shape, axes), self._maps(axes)
        truth = self.reference.value
        reference = None if truth is None else truth.metadata.get("complex", layer_array(truth))
        cut: tuple[slice, ...] = ()
        if preview:  # every sample bears on every pixel, so only slices and time points can be left out
            cut = region_in_view(self.viewer, source, axes, whole="CZYX").solved
        image_cut = tuple(part for part, letter in zip(cut, axes, strict=False) if letter != "C")

        def arrays() -> dict[str, Any]:
            kspace = kept or kspace_from_layers(source, second, pair)
            taken = settings.acquisition(
                kspace.mask if mask is None else mask,
                kspace.coil_maps if maps is None else maps,
                kspace.noise_scan,
            )
            if cut:
                layout = taken.layout(shape, axes)
                taken = taken.fitted_to(layout, None).cut(layout, cut)
            truth = None if reference is None else reference[image_cut]
            return {"kspace": kspace.samples[cut], **taken.arrays, "reference": truth}

        return Request(
            settings,
            source,
            f"{source.name} {'preview' if preview else 'image'}",
            _placement(source, axes, settings, kept, [part.start for part in cut] or None),
            axes.replace("C", ""),
            arrays,
            partial(self._code, self._chosen_layers(), pair, self.join.value, axes),
            trim=(slice(None),) if preview else (),
            tiling=None if preview else self._tiling(settings, shape, None),
        )

    def _mask(self, shape: tuple[int, ...], axes: str) -> np.ndarray | None:
        """A copy, as the user may paint on while the run lasts."""
        layers = [layer for layer in (self.mask.value, self.second_mask.value) if layer is not None]
        masks = [mask_from_layer(layer, shape) for layer in layers]
        if len(masks) == 2:
            return _JOINS[self.join.value](*(fit_mask(mask, shape, axes) for mask in masks))
        return masks[0] if masks else None

    def _maps(self, axes: str) -> np.ndarray | None:
        return None if self.coil_maps.value is None else complex_from_layer(self.coil_maps.value, axes)

    def _arrays_to_save(self) -> dict[str, Any]:
        mask, axes = None, ""
        if self.kspace.value is not None:
            shape = layer_array(self.kspace.value).shape
            axes = resolve_axes(shape, self.settings.axes, kspace=True)
            mask = self._mask(shape, axes)
        return {"mask": mask, "coil_maps": self._maps(axes)}

    def _chosen_layers(self) -> dict[str, Layer]:
        names = ("kspace", "second", "mask", "second_mask", "coil_maps", "reference")
        return {name: layer for name in names if (layer := getattr(self, name).value) is not None}

    @staticmethod
    def _code(layers: dict[str, Layer], pair: str, join: str, axes: str) -> list[str]:
        named = {name: layer_code(layer, "") for name, layer in layers.items()}
        paired = f", {named['second']}, {pair!r}" if "second" in named else ""
        masks = [f"_layers.mask_from_layer({named[name]}, kspace.shape)" for name in named if "mask" in name]
        calls = {"coil_maps": f"complex_from_layer({{}}, {axes!r})", "reference": "complex_from_layer({})"}
        complex_values = {
            name: "_layers." + call.format(named[name]) for name, call in calls.items() if name in named
        }
        values = {
            "kspace": "_scan.samples",
            "mask": f" {join} ".join(masks) or "_scan.mask",
            "noise_scan": "_scan.noise_scan",
            "coil_maps": "_scan.coil_maps",
        } | complex_values
        return [
            "from napari_nonconvex_tv.gui import kspace_layers as _layers",
            f"_scan = _layers.kspace_from_layers({named['kspace']}{paired})",
            *(f"{name} = {value}" for name, value in values.items()),
        ]


def _show_if_chosen(detail: Widget, layer: Layer | None) -> None:
    detail.visible = layer is not None


def _placement(
    source: Layer, axes: str, settings: Settings, kspace: KSpace | None, origin: list[int] | None
) -> dict[str, Any]:
    """The image's geometry: in mm and in the patient where that is known, or else the k-space layer's."""
    keep = [axis for axis, letter in enumerate(axes) if letter != "C"]
    letters = axes.replace("C", "")
    placement = geometry(source, keep, origin)
    scan = replace(kspace or KSpace(np.empty(0)), axes=axes)
    facts = scan_facts(kspace if kspace and kspace.axes else scan).for_axes(letters)
    sizes = voxel_sizes(scan, settings.spacing or (scan.spacing if facts.position else None))
    if sizes:
        scale = np.array([sizes.get(letter, 1.0) for letter in letters])
        translate = placement["translate"] * scale / placement["scale"]
        lengths = dict(zip(axes, layer_array(source).shape, strict=True))
        lengths |= zip(
            spatial_letters(axes)[::-1], (getattr(settings, "crop", None) or ())[::-1], strict=False
        )
        for letter, corner in facts.corner(lengths, sizes).items():
            first = origin[axes.index(letter)] if origin else 0
            translate[letters.index(letter)] = corner + first * sizes[letter]
        units = tuple("mm" if letter in sizes else "pixel" for letter in letters)
        placement.update(scale=scale, translate=translate, units=units)
    return placement
