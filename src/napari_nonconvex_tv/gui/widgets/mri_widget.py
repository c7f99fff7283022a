"""The MRI reconstruction widget."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui.widgets import ComboBox, Widget
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtCore import QTimer

from ...io.settings.files import array_hash
from ...tasks.axes import resolve_axes
from ...tasks.mri.input.masks import fit_mask
from ...tasks.mri.settings import MRISettings
from ..forms.controls import beside, small_button
from ..inspector.panel import GRIDDED, VIEWS
from ..layers import stacking
from ..layers.calibration import TypedVoxel
from ..layers.files.mri import NO_TRAJECTORY
from ..layers.kspace import complex_from_layer, is_kspace_layer, kspace_from_layers, mask_from_layer
from ..layers.properties import layer_array
from ..solving.request import Request
from .mri_placement import (
    beside_kspace,
    frames_in_view,
    over_kspace,
    samples_shape,
    spreader,
    with_neighbours,
)
from .off_grid import OffGrid, is_off_grid
from .sharing import layer_code
from .shot_controls import Given
from .task_widget import TaskWidget

_MASK_TYPES = (Labels, Image, Shapes)
_JOINS = {"|": np.logical_or, "&": np.logical_and}
_ONLY_ON_GRID = ("centred", "half_shift", "pad_to_centre", "smooth_phase")
_ONLY_OFF_GRID = ("shape", "widen", "trajectory_units", "gradient_delay")


class ReconstructMRI(TaskWidget):
    """Reconstructs the layer in `kspace` from the samples that the one in `mask` marks.

    A radial or spiral scan also has `trajectory`, and `shots`, the number of them to keep.
    """

    settings_type = MRISettings
    view_names = (*TaskWidget.view_names, "phase", "zero-filled", "coil maps")

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._catching_up = QTimer(self.native)
        self._catching_up.setSingleShot(True)
        self._catching_up.timeout.connect(self.guarded(self._catch_up))
        self.trajectory.changed.connect(self.guarded(self._trajectory_chosen))
        self.form.controls["spokes"].changed.connect(self._spokes_set)
        self.shots.changed.connect(self._shots_moved)
        self.kspace.changed.connect(self._look_at_kspace)
        # Layers must not be added or changed while napari is announcing another.
        for picker in (self.kspace, self.mask, self.second_mask):
            picker.changed.connect(lambda: self._catching_up.start())
        for name in (*_ONLY_ON_GRID, *_ONLY_OFF_GRID):
            self.form.controls[name].changed.connect(lambda: self._catching_up.start())

    def shut_down(self) -> None:
        super().shut_down()
        with suppress(RuntimeError):
            self._catching_up.stop()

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
        self._off_grid = OffGrid(self.viewer)
        self.trajectory, self.shots = self._off_grid.trajectory, self._off_grid.count
        ask = self.guarded(lambda: self.trajectory.ask_for_file(self.native))
        self._mask_row = beside(self.mask, make)
        self._trajectory_row = beside(
            self.trajectory, small_button("File", self.trajectory.FILE_TOOLTIP, ask)
        )
        return [self.kspace, self._trajectory_row, self.shots, self._mask_row], [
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

    def _input_changed(self) -> None:
        self._off_grid.follow(self.kspace.value)
        self.form.controls["spokes"].value = self._off_grid.spokes
        super()._input_changed()
        self._show_what_applies()

    def _look_at_kspace(self, layer: Layer | None) -> None:
        """Off the grid it lies beside the place of images, and so may be out of sight."""
        if layer is not None and is_off_grid(layer) and layer.visible:
            stacking.bring_into_view(self.viewer, layer)

    def _catch_up(self) -> None:
        self._show_what_applies()
        self._apply_trajectory()
        self._draw_shots(even_if_deleted=False)

    def _trajectory_chosen(self) -> None:
        try:
            self._apply_trajectory()
        finally:
            self.form.controls["spokes"].value = self._off_grid.spokes
            self._show_what_applies()

    def _apply_trajectory(self) -> None:
        self._off_grid.apply()
        self.form.suggest(self._layer_facts())

    def _spokes_set(self, name: str | None) -> None:
        if name is not None:
            self.trajectory.value = name

    def _shots_moved(self) -> None:
        """Once there is a result of this scan, it follows."""
        self._draw_shots()
        self._off_grid.uncover()
        if not self.shots.keeps_all:
            self.inspector.views["zero-filled"].value = True
        if self.last_run is not None and self.last_run.request.source is self.kspace.value:
            self._rerun_soon()

    def _draw_shots(self, even_if_deleted: bool = True) -> None:
        mask, layer = None, self.kspace.value
        if self._off_grid.shots is not None:
            axes, shape = layer.metadata["kspace"].axes, samples_shape(layer)
            with suppress(ValueError):  # a run will say what is wrong with the mask
                if (chosen := self._painted(shape, axes)) is not None:
                    fitted = fit_mask(chosen, shape, axes)
                    mask = fitted.any(axes.index("C")) if "C" in axes else fitted
        self._off_grid.draw(mask, even_if_deleted=even_if_deleted)

    def _show_what_applies(self) -> None:
        """A control that means nothing for this k-space is hidden, unless something is set in it."""
        layer, shots, controls = self.kspace.value, self._off_grid.shots, self.form.controls
        off_grid = is_off_grid(layer) or self.trajectory.value is not None
        self._trajectory_row.visible = self._off_grid.is_open
        self._mask_row.visible = not is_off_grid(layer) or self.mask.value is not None
        for picker in (self.second, self.second_mask):
            picker.visible = not is_off_grid(layer) or picker.value is not None
        applies = dict.fromkeys(_ONLY_ON_GRID, not off_grid)
        applies |= dict.fromkeys(_ONLY_OFF_GRID, off_grid or layer is None)
        applies["trajectory_units"] &= self._off_grid.spokes is None
        applies |= dict.fromkeys(("first_spoke", "clockwise"), self._off_grid.spokes is not None)
        applies["tiny_golden"] = self._off_grid.spokes == "golden-angle"
        applies["gradient_delay"] &= shots is None or shots.noun == "spokes"
        for name, wanted in applies.items():
            with suppress(ValueError):  # half typed
                controls[name].visible = wanted or controls[name].value != getattr(MRISettings, name)
        box = self.inspector.views["zero-filled"]
        box.text, box.tooltip = ("gridded", GRIDDED) if off_grid else ("zero-filled", VIEWS["zero-filled"])
        if is_off_grid(layer) and shots is None:
            self.message.warn(NO_TRAJECTORY)
        elif self.message.value == NO_TRAJECTORY:
            self.message.say("")

    def _chosen(self) -> tuple[Any, ...]:
        shape = () if self.kspace.value is None else samples_shape(self.kspace.value)
        layers = (each.value for each in (self.mask, self.second_mask) if shape and each.value is not None)
        painted = [array_hash(mask_from_layer(layer, shape)) for layer in layers]
        own = self.pair.value, self.join.value, self.trajectory.value, self.shots.value
        return *super()._chosen(), painted, *own

    def _layer_facts(self) -> dict[str, Any]:
        layer = self.kspace.value
        facts: dict[str, Any] = dict.fromkeys(("axes", "spacing", "crop", "shape"))
        facts |= {"spokes": self._off_grid.spokes, "trajectory_units": "auto"}
        if layer is None:
            return facts
        if not is_kspace_layer(layer):
            return facts | {"axes": layer.metadata.get("axes") or ("YX" if layer.ndim == 2 else None)}
        scan = layer.metadata["kspace"]
        facts |= {name: getattr(scan, name) for name in ("axes", "spacing", "crop", "shape")}
        facts["trajectory_units"] = scan.trajectory_units or "auto"
        with suppress(ValueError, TypeError):  # a run will say what is wrong with the shape
            if scan.shape and (shape := self.form.typed("shape")) and shape != scan.shape:
                facts["crop"] = None
                if scan.spacing and scan.trajectory_units == "cycles-per-fov":  # the field of view stays
                    sides = zip(scan.spacing, scan.shape, shape, strict=True)
                    facts["spacing"] = tuple(size * own / max(n, 1) for size, own, n in sides)
        return facts

    def _request(self, settings: Any, preview: bool) -> Request:
        self._rerun.stop()  # this run has the present count of shots
        source, second, pair = self.kspace.value, self.second.value, self.pair.value
        if source is None:
            raise ValueError(
                "Choose a k-space layer. Open k-space reads raw files; File > Open Sample has one."
            )
        self._off_grid.apply()
        if is_off_grid(source) and source.metadata["kspace"].off_grid:
            raise ValueError(NO_TRAJECTORY)
        if not is_off_grid(source) and isinstance(self.trajectory.value, Given):
            raise ValueError(
                f"'{source.name}' was not opened as a radial or spiral scan. Give its \"Trajectory\" in Open "
                "k-space, or choose none here."
            )
        shape = samples_shape(source)
        # Joining a pair reads both layers, which is the worker's job.
        kept = kspace_from_layers(source) if second is None else None
        trajectory = None if kept is None else kept.trajectory
        bare = settings.acquisition(trajectory=trajectory)
        layout, off_grid = bare.layout(shape, settings.axes), "trajectory" in bare.arrays
        axes, few = layout.axes, self._off_grid.kept
        mask, maps = self._mask(shape, axes), self._maps(axes)
        if few is not None and kept is not None and kept.mask is not None and self.mask.value is None:
            mask = fit_mask(few, shape, axes) & fit_mask(kept.mask, shape, axes)
        truth = self.reference.value
        reference = None if truth is None else truth.metadata.get("complex", layer_array(truth))
        cut = frames_in_view(self.viewer, source, axes) if preview else ()
        if cut and (window := settings.frames_together(bare, layout)):
            cut = with_neighbours(cut, layout, window)
        left_out = "CZYX" if off_grid else "C"
        image_cut = tuple(part for part, letter in zip(cut, axes, strict=False) if letter not in left_out)

        def arrays() -> dict[str, Any]:
            kspace = kept or kspace_from_layers(source, second, pair)
            taken = settings.acquisition(
                kspace.mask if mask is None else mask,
                kspace.coil_maps if maps is None else maps,
                kspace.noise_scan,
                trajectory,
            )
            if cut:
                taken = taken.fitted_to(layout, None).cut(layout, cut)
            truth = None if reference is None else reference[image_cut]
            return {"kspace": kspace.samples[cut], **taken.arrays, "reference": truth}

        count, shots = None if few is None else self.shots.value, self._off_grid.shots
        fewer = f" from {count} {shots.noun[: -1 if count == 1 else None]}" if count and shots else ""
        return Request(
            settings,
            source,
            f"{source.name} {'preview' if preview else 'image'}{fewer}",
            beside_kspace(kept, axes, settings, bare.image_layout(layout).shape, cut)
            if off_grid
            else over_kspace(source, axes, settings, kept, cut),
            bare.image_layout(layout).axes,
            arrays,
            partial(self._code, self._chosen_layers(), pair, self.join.value, axes, count),
            trim=(slice(None),) if preview else (),
            tiling=None if preview else self._tiling(settings, shape, bare),
            off_grid=off_grid,
            spread=spreader(source, axes, cut),
            voxel=TypedVoxel(typed, False, ()) if (typed := self._typed_spacing()) else None,
            notes=() if kept is None else kept.notes,
        )

    def _painted(self, shape: tuple[int, ...], axes: str) -> np.ndarray | None:
        """A copy, as the user may paint on while the run lasts."""
        layers = [layer for layer in (self.mask.value, self.second_mask.value) if layer is not None]
        masks = [mask_from_layer(layer, shape) for layer in layers]
        if len(masks) == 2:
            return _JOINS[self.join.value](*(fit_mask(mask, shape, axes) for mask in masks))
        return masks[0] if masks else None

    def _mask(self, shape: tuple[int, ...], axes: str) -> np.ndarray | None:
        """That of the layers, less the shots that are not kept."""
        mask, few = self._painted(shape, axes), self._off_grid.kept
        if mask is None or few is None:
            return few if mask is None else mask
        return np.asarray(fit_mask(mask, shape, axes) & few)

    def _maps(self, axes: str) -> np.ndarray | None:
        return None if self.coil_maps.value is None else complex_from_layer(self.coil_maps.value, axes)

    def _arrays_to_save(self) -> dict[str, Any]:
        mask, axes = None, ""
        if self.kspace.value is not None:
            shape = samples_shape(self.kspace.value)
            axes = resolve_axes(shape, self.settings.axes, kspace=True)
            mask = self._mask(shape, axes)
        return {"mask": mask, "coil_maps": self._maps(axes), "trajectory": self._off_grid.array_to_save}

    def _take_saved(self, array: Any, name: str, role: str) -> None:
        if role == "trajectory":
            self._off_grid.take(array, name)
        elif role != "mask" or not self._off_grid.take_as_count(array):
            super()._take_saved(array, name, role)
        self._rerun.stop()

    def _chosen_layers(self) -> dict[str, Layer]:
        names = ("kspace", "second", "mask", "second_mask", "coil_maps", "reference")
        return {name: layer for name in names if (layer := getattr(self, name).value) is not None}

    @staticmethod
    def _code(layers: dict[str, Layer], pair: str, join: str, axes: str, count: int | None) -> list[str]:
        named = {name: layer_code(layer, "") for name, layer in layers.items()}
        paired = f", {named['second']}, {pair!r}" if "second" in named else ""
        masks = [f"_layers.mask_from_layer({named[name]}, kspace.shape)" for name in named if "mask" in name]
        calls = {"coil_maps": f"complex_from_layer({{}}, {axes!r})", "reference": "complex_from_layer({})"}
        complex_values = {
            name: "_layers." + call.format(named[name]) for name, call in calls.items() if name in named
        }
        mask, few = f" {join} ".join(masks), f"_layers.fewer_shots(_scan, {count})"
        if count is not None:
            mask = f"({mask}) & {few}" if mask else few
        values = {
            "kspace": "_scan.samples",
            "mask": mask or "_scan.mask",
            "noise_scan": "_scan.noise_scan",
            "coil_maps": "_scan.coil_maps",
        } | complex_values
        if is_off_grid(layers["kspace"]):
            values["trajectory"] = "_scan.trajectory"
        return [
            "from napari_nonconvex_tv.gui import kspace_layers as _layers",
            f"_scan = _layers.kspace_from_layers({named['kspace']}{paired})",
            *(f"{name} = {value}" for name, value in values.items()),
        ]


def _show_if_chosen(detail: Widget, layer: Layer | None) -> None:
    detail.visible = layer is not None
