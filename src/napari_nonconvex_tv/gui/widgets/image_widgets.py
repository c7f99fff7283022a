"""The widgets that restore an image: Denoise, Deblur and Impulse noise."""

from __future__ import annotations

import dataclasses
import math
import os
import weakref
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, cast
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox, Widget
from napari.layers import Image, Labels, Layer

from ...estimate.psf.channels import ChannelPSFs, split_channels, stacked
from ...io.settings.files import load_settings
from ...tasks.acquisition import loaded
from ...tasks.axes import resolve_axes
from ...tasks.images.optical.data_sheet import with_a_psf
from ...tasks.images.optical.given import GivenOptics
from ...tasks.images.optical.lens import Lens
from ...tasks.images.settings import DeblurSettings, DenoiseSettings, ImpulseSettings
from ...tasks.settings import Settings
from ..forms.controls import beside, small_button
from ..layers import stacking
from ..layers.calibration import VOXEL_OF_IMAGE, TypedVoxel
from ..layers.properties import geometry, layer_array, layer_axes, layer_spacing, role_of
from ..layers.psf import USED_PSF, layer_optics, made_for, spatial_axes
from ..layers.region import region_in_view
from ..runs.run import Run
from ..solving.request import Request, in_memory
from .psf_choice import PSFChoice, from_image, from_layers, from_optics, psf_facts, psf_layers, with_psf_layer
from .sharing import add_saved_array, layer_code
from .task_widget import TaskWidget, Variant

# Up to this many pixels, a preview takes its noise and weight from the whole image, as Run will.
_ESTIMATE_ON_WHOLE = 2**26


class ImageWidget(TaskWidget):
    suffix: ClassVar[str]
    psf_options: ClassVar[dict[str, str] | None] = None

    def _make_pickers(self) -> tuple[list[Widget], list[Widget]]:
        self.image = self.picker("image", label="Image", tooltip="The layer to restore. It is not changed.")
        self._estimate: tuple[Any, Settings] | None = None
        self._typed: WeakKeyDictionary[Image, dict[str, Any]] = WeakKeyDictionary()
        self._last_input: Callable[[], Image | None] = lambda: None
        self.all_channels = CheckBox(
            text="All channels",
            tooltip="Run restores every layer of this composite, each with its own noise or PSF.",
        )
        self.listen(self.viewer.layers.events, self._layers_changed)
        if self.psf_options is None:
            return [self.image, self.all_channels], []
        self.psf = self.picker("psf", label="PSF", **self.psf_options)
        self.psf.changed.connect(self._psf_changed)
        make = small_button("New", "Make a PSF from the optics, from beads or by a formula.", self._make_psf)
        self.psf_from_optics = self.form.controls["psf_from_optics"]
        self.psf_from_optics.changed.connect(self._optics_ticked)
        return [self.image, self.all_channels, beside(self.psf, make), self.psf_from_optics], []

    def run(self) -> Run:
        """With `all_channels` ticked, the chosen layer's run, which the other channels' follow."""
        source = self.image.value
        channels = self._channels()
        if not self.all_channels.value or len(channels) < 2:
            run = super().run()
        else:
            settings, channels = self.settings, sorted(channels, key=lambda layer: layer is not source)
            labels = dict(
                zip(map(id, channels), _distinctive([layer.name for layer in channels]), strict=True)
            )
            left_out = self._without_psf(settings, channels)
            notes = tuple(f"{layer.name} states no wavelength, so it is left as it is." for layer in left_out)
            requests = {}
            for layer in (each for each in channels if each not in left_out):
                request = self._request(settings, False, None if layer is source else layer)
                requests[labels[id(layer)]] = dataclasses.replace(
                    request, warnings=(*notes, *request.warnings)
                )
            run = self._start_series(requests, are_channels=True)
        return run

    def load_settings(self, path: str | os.PathLike[str]) -> None:
        """Take the settings of a file, and add its PSF as a layer."""
        settings: Any
        settings, arrays = load_settings(path)
        self.settings = settings
        if "defects" in arrays:
            add_saved_array(self.viewer, arrays["defects"], f"{Path(path).stem} defects", "defects")
        if "psf" not in arrays or settings.psf_from_optics:
            return
        psfs, order = split_channels(arrays["psf"], settings.psf_axes)
        psf = stacked(psfs) if len(psfs) > 1 else psfs[0]
        axes = {"axes": "C" + (order or "ZYX"[1 - psf.ndim :])} if len(psfs) > 1 else {}
        if "D" in (settings.psf_axes or "").upper():
            axes = {
                "axes": "C" * (len(psfs) > 1) + (order or str(settings.psf_axes).upper().replace("C", ""))
            }
        add_saved_array(self.viewer, psf, f"{Path(path).stem} psf", "psf", **axes)
        self.form.controls["psf_spacing"].value = settings.psf_spacing  # which the new layer does not know

    def _channels(self) -> list[Any]:
        source = self.image.value
        channels = stacking.channels_of(self.viewer, source) if source in self.viewer.layers else []
        return [
            layer for layer in channels if layer not in (self._psf_layer, self._defects, self.reference.value)
        ]

    def _without_psf(self, settings: Any, channels: list[Image]) -> list[Image]:
        """Those whose optics give none, such as transmitted light."""
        stated = [layer_optics(layer) for layer in channels]
        if not getattr(settings, "psf_from_optics", False) or any(len(own) != 1 for own in stated):
            return []
        given = getattr(settings, "optics", GivenOptics())
        kept = with_a_psf([given.over(own, 1)[0] for own in stated])
        return [layer for number, layer in enumerate(channels) if number not in kept]

    def _layers_changed(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "reordered", "blending"):
            self._offer_all_channels()
        if event.type in ("inserted", "removed", "name") and self.psf_options is not None:
            self._offer_psfs()

    def _offer_psfs(self) -> None:
        psfs = [
            layer
            for layer in self.viewer.layers
            if role_of(layer) in ("psf", USED_PSF) or layer is self.psf.value
        ]
        self.comparison.offer_psfs([layer.name for layer in psfs])

    def _variants(self) -> dict[str, Variant]:
        variants, names = super()._variants(), self.comparison.ticked_psfs
        if not names:
            return variants
        several = len(variants) > 1
        return {
            name + f", {label}" * several: Variant(
                name + f", {variant.title}" * several,
                with_psf_layer(variant.settings, self.viewer.layers[name]),
                partial(self._request, preview=False, psf=self.viewer.layers[name]),
            )
            for name in names
            for label, variant in variants.items()
        }

    def _offer_all_channels(self) -> None:
        self.all_channels.visible = len(self._channels()) > 1

    def _make_psf(self) -> None:
        self.ask_for_help("Make a PSF").image.value = self.image.value

    @property
    def _psf_layer(self) -> Image | None:
        return None if self.psf_options is None or self._uses_optics else self.psf.value

    @property
    def _uses_optics(self) -> bool:
        return bool(self.psf_from_optics.value)

    @property
    def _defects(self) -> Layer | None:
        return None

    @property
    def _psf_has_channels(self) -> bool:
        return "C" in (self.form.controls["psf_axes"].value or "").upper()

    def _psf_changed(self) -> None:
        if self.psf.value is not None:
            self._drop_optics()
            self._offer_psfs()
        facts = self._layer_facts()
        self.form.suggest({name: facts[name] for name in ("psf_spacing", "psf_axes")}, force=True)
        with suppress(ValueError):  # half typed
            self.form.suggest({"spacing": facts["spacing"]})

    def _drop_optics(self) -> None:
        self.psf_from_optics.value = False

    def _optics_ticked(self) -> None:
        self.psf.enabled = not self._uses_optics

    def _split_channels(self, source: Image) -> list[Image]:
        """The layers that hold the channels of `source`'s image, from the bottom up."""
        channels = self._channels()
        return channels if source in channels and "C" not in layer_axes(source) else [source]

    def _psf_layers(self) -> list[Image]:
        """The chosen one or, where channels are restored together, perhaps one for each."""
        source, psf, axes = self.image.value, self._psf_layer, (self.axes.value or "").upper()
        if source is None or psf is None or self._psf_has_channels:
            return [] if psf is None else [psf]
        shape = layer_array(source).shape
        if "C" in axes and len(axes) == len(shape):
            return psf_layers(self.viewer, psf, [source], shape[axes.index("C")])
        channels = self._split_channels(source) if self.all_channels.value else [source]
        return psf_layers(self.viewer, psf, channels, len(channels))

    def _pairs(self) -> list[str]:
        """Which PSF went to which channel, where the order of the layers decided it."""
        layers, channels = self._psf_layers(), self._split_channels(self.image.value)
        if len(layers) > 1:
            names = [each.name for each in channels] if len(channels) > 1 else None
            return [
                f"{each.name} for {names[n] if names else f'channel {n}'}" for n, each in enumerate(layers)
            ]
        if not layers or len(channels) == 1 or not self._psf_has_channels:
            return []
        run = channels if self.all_channels.value else [self.image.value]
        return [f"channel {channels.index(each)} of {layers[0].name} for {each.name}" for each in run]

    def _psf_choice(self, settings: Any, source: Image, axes: str, psf: Image | None) -> PSFChoice | None:
        if self.psf_options is not None and settings.has_optics:
            return from_optics(settings, source, axes)
        if not (layers := self._psf_layers() if psf is None or psf is self._psf_layer else [psf]):
            return from_image(settings, source) if settings.needs_psf else None
        return from_layers(
            settings, layers, source, [source] if "C" in axes else self._split_channels(source)
        )

    def _input_changed(self) -> None:
        """What was typed about a layer goes with it, and comes back with it."""
        if (last := self._last_input()) is not None:
            with suppress(ValueError):
                self._typed[last] = {name: self.form.typed(name) for name in ("axes", "spacing")}
        self.form.controls["axes"].value = None
        super()._input_changed()
        layer = self.image.value
        self._last_input = (lambda: None) if layer is None else weakref.ref(layer)
        for name, value in self._typed.get(layer, {}).items() if layer is not None else ():
            if value is not None:
                self.form.controls[name].value = value
        self._offer_all_channels()

    def _layer_facts(self) -> dict[str, Any]:
        image, psf = self.image.value, self._psf_layer
        facts: dict[str, Any] = {"axes": None, "spacing": None}
        if image is not None:
            facts["axes"] = layer_axes(image)
            facts["spacing"] = layer_spacing(image, self.form.typed("axes") or facts["axes"])
        if self.psf_options is not None:
            facts |= psf_facts(psf)
        if voxel := self._voxel_for_psf():
            facts["spacing"] = voxel
        return facts

    def _voxel_for_psf(self) -> tuple[float, ...] | None:
        """The image's voxel size, if it was typed when the PSF was made for this image."""
        image, psf = self.image.value, self._psf_layer
        if image is None or psf is None or not (voxel := psf.metadata.get(VOXEL_OF_IMAGE)):
            return None
        is_its_own = any(psf in made_for(self.viewer, channel) for channel in self._split_channels(image))
        return tuple(voxel) if is_its_own and len(voxel) == len(spatial_axes(image)) else None

    def _typed_spacing(self) -> tuple[float, ...] | None:
        return super()._typed_spacing() or self._voxel_for_psf()

    def _typed_voxel(self, source: Image) -> TypedVoxel | None:
        sizes = self._typed_spacing()
        return TypedVoxel(sizes, sizes == self._voxel_for_psf(), tuple(source.scale)) if sizes else None

    def _request(
        self, settings: Settings, preview: bool, channel: Image | None = None, psf: Image | None = None
    ) -> Request:
        pairs = self._pairs() if psf is None and self.image.value is not None else []
        source, psf = (
            self.image.value if channel is None else channel,
            self._psf_layer if psf is None else psf,
        )
        if source is None:
            raise ValueError("Choose an image layer. File > Open Sample > Nonconvex TV has some to try.")
        if psf is source:
            raise ValueError(
                "The image is chosen as its own PSF. Choose the layer that shows the blur of a point."
            )
        reference = self.reference.value if channel is None else None
        layers = {"image": source, "defects": self._defects, "reference": reference}
        layers = {name: layer for name, layer in layers.items() if layer is not None}
        arrays = {name: layer_array(layer) for name, layer in layers.items()}
        shape = arrays["image"].shape
        axes = settings.axes.upper() if settings.axes else resolve_axes(shape, None)
        if len(axes) != len(shape):
            raise ValueError(
                f"Axes needs a letter for each axis of the shape {shape}, such as {layer_axes(source)}."
            )
        if "reference" in arrays and arrays["reference"].shape != shape:
            raise ValueError(
                f"The reference is not of the image's shape {shape}. Choose another under Inspect."
            )
        choice, camera = self._psf_choice(settings, source, axes, psf), settings.acquisition_like(None)
        if choice is not None:
            settings, camera = choice.settings, choice.camera(shape)
            arrays = {"image": arrays["image"], "psf": choice.array} | arrays

        def given(**cuts: tuple[slice, ...]) -> dict[str, Any]:
            own = {name: each[cuts[name]] if name in cuts else each for name, each in arrays.items()}
            return own | ({"psf": choice.for_whole(shape)} if cuts and choice is not None else {})

        def code() -> list[str]:
            image, *rest = (f"{name} = {layer_code(layer)}" for name, layer in layers.items())
            return [image, *(choice.code() if choice else ()), *rest]

        request = Request(
            settings,
            source,
            f"{source.name} {self.suffix}",
            geometry(source),
            axes,
            arrays=given,
            code=code,
            notes=(*(choice.notes if choice else ()), *[f"PSFs: {'; '.join(pairs)}."] * bool(pairs)),
            warnings=choice.warnings if choice else (),
            voxel=self._typed_voxel(source),
        )
        if not preview:
            tiling = self._tiling(settings, shape, camera, arrays["image"].dtype)
            shows_psf = isinstance(arrays.get("psf"), Lens)
            return dataclasses.replace(request, tiling=tiling, shows_psf=shows_psf)
        layout = camera.layout(shape, axes)
        region = region_in_view(
            self.viewer, source, axes, self.region.value, settings.overlap(camera, layout)
        )
        read, frames = region.solved, None
        if settings.frames_together(camera, layout):
            frames, region = region.shown[axes.index("T")], region.without_margin(axes.index("T"))
        frame = tuple(slice(None) if n in layout.spatial else side for n, side in enumerate(region.solved))
        return dataclasses.replace(
            request,
            name=f"{source.name} preview",
            placement=geometry(source, origin=region.origin),
            arrays=lambda: given(image=read, reference=region.solved),
            prepare=self._estimator(arrays, frame, choice and choice.key)
            if math.prod(shape) <= _ESTIMATE_ON_WHOLE
            else request.prepare,
            trim=region.shown,
            frames=frames,
            corners=(tuple(side.start or 0 for side in read),),
            inset=self.region.value is not None,
        )

    def _estimator(
        self, arrays: dict[str, Any], frame: tuple[slice, ...], psf: Hashable
    ) -> Callable[[Settings], Settings]:
        """Resolves settings on the whole image, once for all strengths, and then on the frame in view."""
        image = arrays["image"]
        others = {name: array for name, array in arrays.items() if name not in ("image", "reference")}

        def prepare(settings: Settings) -> Settings:
            key = (
                dataclasses.replace(settings, strength=1.0),
                id(image),
                image.shape,
                psf,
                id(others.get("defects")),
            )
            estimate = self._estimate
            if estimate is None or estimate[0] != key:
                estimate = self._estimate = (
                    key,
                    key[0].resolve(loaded(image), **{n: in_memory(a) for n, a in others.items()}),
                )
            resolved = dataclasses.replace(estimate[1], strength=settings.strength, solver=settings.solver)
            if resolved.varies_by_frame:
                return resolved.resolve(loaded(image[frame]), **others)
            return resolved

        return prepare

    def _arrays_to_save(self) -> dict[str, Any]:
        psfs = [np.asarray(layer_array(layer)) for layer in self._psf_layers()]
        arrays = {} if self._defects is None else {"defects": np.asarray(layer_array(self._defects))}
        return arrays | ({"psf": ChannelPSFs(psfs) if len(psfs) > 1 else psfs[0]} if psfs else {})


def _distinctive(names: list[str]) -> list[str]:
    """Without the words that all begin with, but for one before a number."""
    words = [name.split(" ") for name in names]
    while all(
        len(each) > 1 and each[0] == words[0][0] and not "".join(each[1:]).strip("[]").isdigit()
        for each in words
    ):
        words = [each[1:] for each in words]
    return [" ".join(each) for each in words]


class Denoise(ImageWidget):
    """Removes Gaussian or photon noise from the layer in `image`."""

    settings_type = DenoiseSettings
    suffix = "denoised"


class Deblur(ImageWidget):
    """Deconvolves the layer in `image` with the one in `psf`, or with a blur that it estimates."""

    settings_type = DeblurSettings
    suffix = "deblurred"
    psf_options: ClassVar = {
        "tooltip": "The image of a point, measured or from Make a PSF. With none, the blur is estimated.",
        "empty": "Estimate from the image",
    }

    def _make_pickers(self) -> tuple[list[Widget], list[Widget]]:
        self.fit_psf, self.optics = self.form.controls["fit_psf"], self.form.controls["optics"]
        self.blur = self.form.controls["blur"]
        (*front, from_file), folded = super()._make_pickers()
        self.psf.changed.connect(self._offer_blurs)
        self.optics.changed.connect(self._optics_ticked)
        self.fit_psf.box.changed.connect(self._fit_ticked)
        self._offer_blurs()
        return [*front, self.blur, from_file, self.fit_psf], folded

    def _offer_blurs(self) -> None:
        self.blur.visible = self.psf.value is None and not self._uses_optics

    @property
    def _uses_optics(self) -> bool:
        try:
            return super()._uses_optics or self.optics.value != GivenOptics()
        except ValueError:  # half typed; Run will say what is wrong
            return True

    def _fit_ticked(self, ticked: bool) -> None:
        if ticked and not self._uses_optics:
            self.psf_from_optics.value = True

    def _optics_ticked(self) -> None:
        super()._optics_ticked()
        self._offer_blurs()
        if not self._uses_optics:
            self.fit_psf.box.value = False

    def _drop_optics(self) -> None:
        self.optics.value = GivenOptics()
        super()._drop_optics()


class RemoveImpulses(ImageWidget):
    """Removes hot pixels and impulse noise from the layer in `image`, and its blur if `psf` holds a layer."""

    settings_type = ImpulseSettings
    suffix = "cleaned"
    psf_options: ClassVar = {"tooltip": "The blur to undo as well, if there is one.", "empty": "no blur"}
    view_names = (*TaskWidget.view_names, "rejected")

    def _make_pickers(self) -> tuple[list[Widget], list[Widget]]:
        front, folded = super()._make_pickers()
        tooltip = "A dark frame of the same camera, or a mask of its bad pixels. Those are always replaced."
        self.defects = self.picker(
            "defects", label="Defects", tooltip=tooltip, types=(Image, Labels), empty="none known"
        )
        return [*front, self.defects], folded

    @property
    def _defects(self) -> Layer | None:
        return cast(Layer | None, self.defects.value)
