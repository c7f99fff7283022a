"""The widgets that restore an image: Denoise, Deblur and Impulse noise."""

from __future__ import annotations

import dataclasses
import math
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox, Widget
from napari.layers import Image

from ...tasks.axes import resolve_axes
from ...tasks.images.impulses import ImpulseSettings
from ...tasks.images.settings import DeblurSettings, DenoiseSettings
from ...tasks.settings import Settings
from ..forms.controls import beside, small_button
from ..layers import stacking
from ..layers.properties import geometry, layer_array, layer_axes, layer_spacing
from ..layers.region import region_in_view
from ..runs.run import Run
from ..solving.request import Request
from .sharing import layer_code
from .task_widget import TaskWidget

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
            tooltip="Run restores every layer of this composite, each with its own noise.",
        )
        self.listen(self.viewer.layers.events, self._layers_changed)
        if self.psf_options is None:
            return [self.image, self.all_channels], []
        self.psf = self.picker("psf", label="PSF", **self.psf_options)
        self.psf.changed.connect(self._psf_changed)
        make = small_button("New", "Make a PSF from the optics, from beads or by a formula.", self._make_psf)
        return [self.image, self.all_channels, beside(self.psf, make)], []

    def run(self) -> Run:
        """With `all_channels` ticked, the chosen layer's run, which the other channels' follow."""
        source = self.image.value
        channels = self._channels()
        if not self.all_channels.value or len(channels) < 2:
            return super().run()
        settings, channels = self.settings, sorted(channels, key=lambda layer: layer is not source)
        requests = [self._request(settings, False, None if layer is source else layer) for layer in channels]
        labels = _distinctive([layer.name for layer in channels])
        return self._start_series(dict(zip(labels, requests, strict=True)), are_channels=True)

    def _channels(self) -> list[Any]:
        source = self.image.value
        channels = stacking.channels_of(self.viewer, source) if source in self.viewer.layers else []
        return [
            layer for layer in channels if layer is not self._psf_layer and layer is not self.reference.value
        ]

    def _layers_changed(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "reordered", "blending"):
            self._offer_all_channels()

    def _offer_all_channels(self) -> None:
        self.all_channels.visible = len(self._channels()) > 1

    def _make_psf(self) -> None:
        self.ask_for_help("Make a PSF").image.value = self.image.value

    @property
    def _psf_layer(self) -> Image | None:
        return None if self.psf_options is None else self.psf.value

    def _psf_changed(self) -> None:
        self.form.suggest({"psf_spacing": self._layer_facts()["psf_spacing"]}, force=True)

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
            facts["psf_spacing"] = None if psf is None else layer_spacing(psf)
        return facts

    def _request(self, settings: Settings, preview: bool, channel: Image | None = None) -> Request:
        source, psf = self.image.value if channel is None else channel, self._psf_layer
        if source is None:
            raise ValueError("Choose an image layer. File > Open Sample > Nonconvex TV has some to try.")
        if psf is None and settings.needs_psf:
            raise ValueError("Choose a PSF layer, or press New beside PSF to make one.")
        if psf is source:
            raise ValueError(
                "The image is chosen as its own PSF. Choose the layer that shows the blur of a point."
            )
        layers = {"image": source, "psf": psf, "reference": self.reference.value if channel is None else None}
        layers = {name: layer for name, layer in layers.items() if layer is not None}
        arrays = {name: layer_array(layer) for name, layer in layers.items()}
        shape, psf_shape = arrays["image"].shape, None if psf is None else arrays["psf"].shape
        axes = settings.axes.upper() if settings.axes else resolve_axes(shape, None)
        if len(axes) != len(shape):
            raise ValueError(
                f"Axes needs a letter for each axis of the shape {shape}, such as {layer_axes(source)}."
            )
        if "reference" in arrays and arrays["reference"].shape != shape:
            raise ValueError(
                f"The reference is not of the image's shape {shape}. Choose another under Inspect."
            )
        request = Request(
            settings,
            source,
            f"{source.name} {self.suffix}",
            geometry(source),
            axes,
            arrays=arrays.copy,
            code=lambda: [f"{name} = {layer_code(layer)}" for name, layer in layers.items()],
        )
        if not preview:
            return dataclasses.replace(request, tiling=self._tiling(settings, shape, psf_shape))
        camera = settings.acquisition_like(psf_shape)
        layout = camera.layout(shape, axes)
        region = region_in_view(self.viewer, source, axes, self.region.value, camera.overlap(layout))
        frame = tuple(slice(None) if n in layout.spatial else side for n, side in enumerate(region.solved))
        return dataclasses.replace(
            request,
            name=f"{source.name} preview",
            placement=geometry(source, origin=region.origin),
            arrays=lambda: {
                name: whole if name == "psf" else whole[region.solved] for name, whole in arrays.items()
            },
            prepare=self._estimator(arrays, frame)
            if math.prod(shape) <= _ESTIMATE_ON_WHOLE
            else request.prepare,
            trim=region.shown,
            inset=self.region.value is not None,
        )

    def _estimator(self, arrays: dict[str, Any], frame: tuple[slice, ...]) -> Callable[[Settings], Settings]:
        """Resolves settings on the whole image, once for all strengths, and then on the frame in view."""
        inputs = [array for name, array in arrays.items() if name != "reference"]

        def prepare(settings: Settings) -> Settings:
            key = dataclasses.replace(settings, strength=1.0), [(id(array), array.shape) for array in inputs]
            estimate = self._estimate
            if estimate is None or estimate[0] != key:
                estimate = self._estimate = key, key[0].resolve(*map(np.asarray, inputs))
            resolved = dataclasses.replace(estimate[1], strength=settings.strength, solver=settings.solver)
            if resolved.varies_by_frame:
                return resolved.resolve(np.asarray(inputs[0][frame]), *inputs[1:])
            return resolved

        return prepare

    def _arrays_to_save(self) -> dict[str, Any]:
        return {} if self._psf_layer is None else {"psf": np.asarray(layer_array(self._psf_layer))}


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
    """Deconvolves the layer in `image` with the one in `psf`."""

    settings_type = DeblurSettings
    suffix = "deblurred"
    psf_options: ClassVar = {"tooltip": "The image of a point, measured or from Make a PSF."}


class RemoveImpulses(ImageWidget):
    """Removes hot pixels and impulse noise from the layer in `image`, and its blur if `psf` holds a layer."""

    settings_type = ImpulseSettings
    suffix = "cleaned"
    psf_options: ClassVar = {"tooltip": "The blur to undo as well, if there is one.", "empty": "no blur"}
    view_names = (*TaskWidget.view_names, "rejected")
