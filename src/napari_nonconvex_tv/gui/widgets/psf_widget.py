"""The widget that makes a PSF layer at an image's voxel size."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Layer
from qtpy.QtWidgets import QFileDialog

from ... import simulate
from ...io.images import image_suffix, write_image
from ...io.images.geometry import is_section
from ...optics.microscope import Optics, microscope
from ..background import Background
from ..forms.controls import Column, Message, button, real_box, row, whole_box
from ..forms.fields import Entry
from ..forms.panel import Panel
from ..layers.as_image import layer_image
from ..layers.calibration import VOXEL_OF_IMAGE, described
from ..layers.properties import group_of, layer_array, layer_axes, role_of, tag
from ..layers.psf import (
    MADE_FOR,
    add_psf_layer,
    in_micrometres,
    layer_optics,
    placement_of,
    spatial_axes,
    voxel_size,
)
from .psf.bead_points import chosen_centres, show_beads
from .psf.measuring import MadePSF, Measurement
from .psf.sections import Sections, widths_in_words

_OPTICS = (
    "three_d",
    "voxel",
    "na",
    "wavelength",
    "immersion_index",
    "sample_index",
    "depth",
    "direction",
    "shape",
)
_MEASURED = ("measured", "voxel", "bead_diameter", "microscope", "na", "immersion_index", "fit_pupil")
# A kind of microscope: its modality, and the controls of its light
_LIGHT = {
    "widefield": ("widefield", ("wavelength",)),
    "confocal": ("confocal", ("wavelength", "excitation", "pinhole")),
    "two_photon": ("multiphoton", ("excitation",)),
}
_CLOSED = 1e-3  # chosen: Airy units; in Optics, 0 would mean that the pinhole is unknown
_IN_NM = ("wavelength", "excitation")
# kind: its label, and the controls it shows
_KINDS = {
    "widefield": ("Widefield", _OPTICS),
    "confocal": ("Confocal", (*_OPTICS, "excitation", "pinhole")),
    "two_photon": ("Two-photon", tuple(name.replace("wavelength", "excitation") for name in _OPTICS)),
    "beads": ("From beads", (*_MEASURED, "shape")),
    "repaired": ("Repair a measured PSF", _MEASURED),
    "gaussian": ("Gaussian", ("three_d", "sigma", "shape")),
    "motion": ("Motion", ("length", "angle")),
    "disk": ("Disk (defocus)", ("radius",)),
    "average": ("Average (box)", ("size",)),
}

# Computes a PSF off the GUI thread
_Recipe = Callable[[], MadePSF]


class PSFWidget(Panel):
    """Make a PSF from a formula, from the optics or from beads. `make` leaves it in `layer`."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.layer: Layer | None = None
        self.image = self.picker(
            "image",
            label="For image",
            tooltip="The PSF gets this layer's voxel size and optics.",
            empty="none",
        )
        self.kind = ComboBox(
            label="Kind",
            choices=[(label, kind) for kind, (label, _) in _KINDS.items()],
            tooltip="Beads are best, as they include the microscope's aberrations.",
        )
        self.measured = self.picker("beads", label="Bead image", tooltip="Several beads, or one to repair.")
        self.three_d = CheckBox(text="3D", tooltip="Blur across planes too. A 2D PSF acts plane by plane.")
        tooltip = "The image's: z, y, x or y, x. It is filled in if the layer has a scale."
        self.voxel = Entry(
            tuple[float, ...] | None, None, "Voxel size (µm)", tooltip, "such as 0.3, 0.1, 0.1"
        )
        self.na = real_box("NA", 1.4, 0.01, 1.7, 0.05, "The objective's numerical aperture.")
        self.wavelength = real_box(
            "Emission (nm)", 520, 200, 2000, 1, "The wavelength of the detected light."
        )
        self.excitation = real_box("Excitation (nm)", 488, 200, 2000, 1, "The laser's wavelength.")
        self.pinhole = real_box("Pinhole (AU)", 1, 0, 20, 0.1, "Its diameter in Airy units.")
        self.immersion_index = real_box(
            "Immersion index", 1.515, 1, 2, 0.005, "Refractive index: air 1, water 1.33, oil 1.515."
        )
        self.sample_index = real_box(
            "Sample index", 1.33, 1, 2, 0.005, "The mounting medium's refractive index. It matters at depth."
        )
        self.depth = real_box("Depth (µm)", 0, 0, 2000, 1, "The object's distance from the coverslip.")
        self.direction = ComboBox(
            label="Stack runs",
            choices=[("away from the coverslip", "away"), ("towards the coverslip", "towards")],
            tooltip="Which way the planes were taken. It matters at depth.",
        )
        self.bead_diameter = real_box(
            "Bead (nm)", 0, 0, 2000, 10, "The beads' diameter, whose blur is taken out."
        )
        self.microscope = ComboBox(
            label="Microscope",
            choices=[(_KINDS[kind][0], kind) for kind in _LIGHT],
            tooltip="With the optics below it gives the widths in theory, and the pupil.",
        )
        self.fit_pupil = CheckBox(
            text="Fit the pupil",
            tooltip="Give the PSF of the fitted aberrations: no noise, and the whole cone.",
        )
        self.sigma = Entry(
            float | tuple[float, ...], 1.5, "Sigma (px)", "The standard deviation: one, or one for each axis."
        )
        self.length = real_box("Length (px)", 9, 1, 999, 1, "How far the image moved.")
        self.angle = real_box("Angle (°)", 0, -180, 180, 1, "Anticlockwise from the horizontal.")
        self.radius = real_box("Radius (px)", 3, 0.5, 499, 0.5, "Of the circle of confusion.")
        self.size = whole_box("Size (px)", 5, 1, 999, "The side of the square.")
        self.shape = Entry(tuple[int, ...] | None, None, "Shape (px)", "The PSF's size along each axis.")
        self._optional = (
            *(
                "measured",
                "three_d",
                "voxel",
                "bead_diameter",
                "microscope",
                "na",
                "wavelength",
                "excitation",
            ),
            *("pinhole", "immersion_index", "fit_pupil", "sample_index", "depth", "direction"),
            *("sigma", "length", "angle", "radius", "size", "shape"),
        )
        self._make = button("Make PSF", "Add the PSF as a layer, which Deblur then selects.", self.make)
        controls = [getattr(self, name) for name in self._optional]
        self.from_file, self.sections, self.widths = Message(), Sections(), Message()
        self._save = button("Save PSF", "Save it with its voxel size, for batches.", self._ask_to_save)
        self._save.enabled = False
        self.extend([self.image, self.kind, *controls, self.from_file])
        self.pin_to_bottom(Column([self.message, self.sections, self.widths, row(self._make, self._save)]))
        self.microscope.changed.connect(self._show_controls)
        self.measured.changed.connect(self._read_beads)
        self.kind.changed.connect(self._show_controls)
        self.image.changed.connect(self._read_image)
        self._show_controls()
        self._read_image()

    def make(self) -> Background | None:
        """Start making the PSF; None if the controls cannot give one, which `message` explains."""
        kind, image = self.kind.value, self.image.value
        prepare = self._from_measurement if kind in ("beads", "repaired") else self._from_formula
        try:
            recipe, placement = prepare(kind, image)
        except ValueError as error:
            self.message.fail(str(error))
            return None
        metadata = tag("psf", group_of(image)) | ({} if image is None else {MADE_FOR: str(image.unique_id)})
        metadata |= self._typed_voxel(image) if "voxel" in _KINDS[kind][1] else {}
        beads = self.measured.value
        edited = kind == "beads" and chosen_centres(self.viewer, beads) is not None
        add = partial(self._add, f"{kind.replace('_', '-')} PSF", placement, metadata, beads, edited)
        return self.in_background(recipe, add)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the PSF that was made last, with its voxel size."""
        if self.layer is None:
            raise ValueError("There is no PSF to save yet. Press Make PSF.")
        image = replace(layer_image(*self.layer.as_layer_data_tuple()[:2]), data=np.float32(self.layer.data))
        if voxel := self.layer.metadata.get(VOXEL_OF_IMAGE):
            image = replace(image, spacing=voxel[-image.data.ndim :], unit="µm")
        write_image(path, image, overwrite=overwrite)

    def _ask_to_save(self) -> None:
        if chosen := QFileDialog.getSaveFileName(self.native, "Save PSF", "psf.tif", "*.tif")[0]:
            path = chosen if image_suffix(chosen) else f"{chosen}.tif"
            try:
                self.save(path, overwrite=path == chosen)  # the dialog has asked about that name alone
                self.message.say(f"Saved {path}.")
            except (ValueError, OSError) as error:
                self.message.fail(str(error))

    def _typed_voxel(self, image: Layer | None) -> dict[str, Any]:
        """Metadata by which Deblur learns a voxel size that the image's layer lacks, or has wrong."""
        voxel, count = self.voxel.value, 0 if image is None else len(spatial_axes(image))
        voxel = voxel and (tuple(voxel) * 2 if len(voxel) == 1 else tuple(voxel))[-count:]
        if image is None or not voxel or voxel == voxel_size(image):
            return {}
        return {VOXEL_OF_IMAGE: tuple(map(float, voxel))}

    def _show_controls(self, _: Any = None) -> None:
        shown = _KINDS[self.kind.value][1]
        shown += _LIGHT[self.microscope.value][1] if "microscope" in shown else ()
        for name in self._optional:
            getattr(self, name).visible = name in shown
        self.from_file.visible = "na" in shown and bool(self.from_file.value)
        if "measured" in shown and self.measured.value is None:
            offered = (layer for layer in self.measured.choices if layer not in (None, self.layer))
            self.measured.value = next((each for each in offered if role_of(each) in ("beads", "psf")), None)

    def _read_image(self, _: Any = None) -> None:
        if (image := self.image.value) is not None:
            self.three_d.value = len(spatial_axes(image)) == 3
            self.voxel.value = voxel_size(image)
        self.from_file.say("" if image is None else self._read_optics(image))
        self.from_file.visible = bool(self.from_file.value) and "na" in _KINDS[self.kind.value][1]

    def _read_beads(self, _: Any = None) -> None:
        beads = self.measured.value
        if beads is not None and "measured" in _KINDS[self.kind.value][1] and layer_optics(beads):
            self.from_file.say(self._read_optics(beads))

    def _read_optics(self, image: Layer) -> str:
        """Fills in what the file states, and says what that was."""
        if not (optics := layer_optics(image)):
            return ""
        channel, axes = 0, layer_axes(image)
        if len(optics) > 1 and "C" in axes:
            shown = image.world_to_data(self.viewer.dims.point)[axes.index("C")]
            channel = int(np.clip(round(shown), 0, len(optics) - 1))
        model = microscope(optics[channel])
        self.microscope.value = "two_photon" if optics[channel].modality == "multiphoton" else model.kind
        if self.kind.value in _LIGHT:
            self.kind.value = self.microscope.value
        for name, value in model.values.items():
            box = getattr(self, name)
            box.value = min(max(value * (1000 if name in _IN_NM else 1), box.min), box.max)
        words = [f"Filled in from the file's optics{f' of channel {channel}' * (len(optics) > 1)}."]
        words += [model.unsuited] * bool(model.unsuited)
        if (header := described(image)) is not None and is_section(header):
            words.append('This is a section through the depth: tick "PSF from the file\'s optics" in Deblur.')
        if model.assumed:
            words.append(f"Assumed: {'; '.join(model.assumed)}.")
        words.append(f"Not in the file, so check: {', '.join([*model.missing, 'sample index', 'depth'])}.")
        if len(optics) > 1:
            words.append('For one PSF a channel, tick "PSF from the file\'s optics" in Deblur.')
        return " ".join(words)

    def _voxel(self, ndim: int) -> tuple[float, ...] | None:
        image = self.image.value
        voxel = self.voxel.value or (None if image is None else voxel_size(image))
        if voxel is None:
            return None
        if len(voxel) == 1 and ndim == 2:
            return voxel * 2
        if len(voxel) < ndim:
            raise ValueError("A 3D PSF needs the voxel size as three numbers: z, y, x.")
        return tuple(voxel[-ndim:])

    def _from_formula(self, kind: str, image: Layer | None) -> tuple[_Recipe, dict[str, Any]]:
        shown = _KINDS[kind][1]
        ndim = 3 if "three_d" in shown and self.three_d.value else 2
        if image is not None and ndim > len(spatial_axes(image)):
            raise ValueError(f"{image.name} has no Z axis, so it needs a 2D PSF. Untick 3D.")
        placement = {} if image is None else placement_of(image)
        values = {name: getattr(self, name).value for name in shown if name not in ("three_d", "voxel")}
        towards, voxel = values.pop("direction", None) == "towards" and ndim == 3, None
        if kind == "gaussian":
            sigma = values["sigma"]
            values = {"sigma": (sigma,) * ndim if np.isscalar(sigma) else sigma, "size": values["shape"]}
        elif "voxel" in shown:
            if (voxel := self._voxel(ndim)) is None:
                raise ValueError("The voxel size is unknown. Type it in micrometres, such as 0.3, 0.1, 0.1.")
            values |= {name: values[name] / 1000 for name in _IN_NM if name in values}
            values["spacing"] = voxel
            if kind == "widefield" and ndim == 3 and image is not None:
                values["stack"] = [layer_array(image).shape[axis] for axis in spatial_axes(image)]
            placement = placement or in_micrometres(voxel)
        function = getattr(simulate, f"{kind}_psf")
        return lambda: MadePSF(_turned(function(**values), towards), voxel=voxel), placement

    def _from_measurement(self, kind: str, image: Layer | None) -> tuple[_Recipe, dict[str, Any]]:
        source = self.measured.value
        if source is None:
            raise ValueError("Choose the layer that shows the beads.")
        if source.rgb:
            raise ValueError(f"{source.name} is RGB. Split its channels and choose one.")
        axes, array = spatial_axes(source), layer_array(source)
        shown = np.round(source.world_to_data(self.viewer.dims.point)).astype(int)
        index = tuple(
            slice(None) if axis in axes else int(np.clip(shown[axis], 0, n - 1))
            for axis, n in enumerate(array.shape)
        )
        own = voxel_size(source)
        flat_image = image is not None and len(spatial_axes(image)) < len(axes)
        wanted = self._voxel(2 if flat_image else len(axes))
        placement = placement_of(source)
        if own and wanted:
            placement = in_micrometres(wanted) if image is None else placement_of(image)
            wanted = own[: len(own) - len(wanted)] + wanted

        modality, light = _LIGHT[self.microscope.value]
        optics = Optics(
            self.na.value,
            refractive_index=self.immersion_index.value,
            emission=self.wavelength.value,
            excitation=self.excitation.value if "excitation" in light else None,
            modality=modality,
            pinhole_airy=max(self.pinhole.value, _CLOSED) if "pinhole" in light else None,
        )
        measurement = Measurement(
            read=lambda: array[index],  # a layer on disk is read in the worker
            own=own,
            wanted=wanted,
            stack=None if image is None else tuple(layer_array(image).shape[n] for n in spatial_axes(image)),
            flat=flat_image,
            optics=optics,
            averages=kind == "beads",
            shape=self.shape.value,
            centres=chosen_centres(self.viewer, source),
            diameter=self.bead_diameter.value / 1000,
            fits_pupil=self.fit_pupil.value,
        )
        partly = " Only the channel or time point on show was used." * (len(axes) < len(index))
        return lambda: (made := measurement.psf())._replace(note=made.note + partly), placement

    def _add(
        self,
        name: str,
        placement: dict[str, Any],
        metadata: dict[str, Any],
        beads: Layer,
        edited: bool,
        made: MadePSF,
    ) -> None:
        psf, note = made.psf, made.note
        self.layer = add_psf_layer(self.viewer, psf, name, placement, metadata)
        self._save.enabled = True
        shown, focus = self.layer, np.array([len(psf) // 2, 0, 0])
        if made.beads is not None and beads in self.viewer.layers:
            self.layer.visible = False  # it would cover some of the beads
            shown, focus = (
                show_beads(self.viewer, beads, made.beads, edited),
                np.median(made.beads.centres, 0).round(),
            )
            note += " To choose others, delete or add points and press Make PSF again."
        if shown.ndim == 3:  # away from its focal plane a PSF looks empty
            self.viewer.dims.set_point(-3, shown.data_to_world(focus)[0])
        self.sections.draw(psf, made.voxel)
        self.widths.say(widths_in_words(psf, made.voxel, made.theory))
        size = " x ".join(map(str, psf.shape))
        self.message.conclude(f"Added {self.layer.name}, {size} pixels. {note.strip()}".strip())
        if made.beads is None:  # beads want a look first
            self.hand_back()


def _turned(psf: np.ndarray, towards: bool) -> np.ndarray:
    """For a stack that runs towards the coverslip. The focus stays at `n // 2`."""
    return np.roll(psf[::-1], 1 - len(psf) % 2, 0) if towards else psf
