"""The widget that adds a known blur and noise to a layer, to try a restoration with the truth at hand."""

from __future__ import annotations

import math
import uuid
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Literal

import napari
import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Image, Layer

from ... import simulate
from ...estimate.psf.prepare import prepare_psf
from ...limits import free_memory
from ...tasks.axes import Layout, resolve_axes
from ..background import Background
from ..forms.controls import button, real_box, whole_box
from ..forms.panel import Panel
from ..layers.properties import contrast_limits, geometry, layer_array, layer_axes, layer_spacing, tag
from ..layers.psf import add_psf_layer, placement_of

_BYTES_PER_PIXEL = 56  # chosen: room for seven copies in float64
_NOISES = {
    "Gaussian": "gaussian",
    "photon": "photon",
    "salt and pepper": "salt-pepper",
    "random impulses": "random",
    "none": "none",
}


@dataclass(frozen=True)
class _Degradation:
    """What to do to an image. `sigma` is a share of its intensity range."""

    boundary: Literal["open", "periodic"]
    noise: Literal["gaussian", "photon", "salt-pepper", "random", "none"]
    sigma: float
    photons: float
    read_noise: float
    share: float
    seed: int

    def apply(self, image: np.ndarray, layout: Layout, psf: np.ndarray | None) -> tuple[np.ndarray, str]:
        """The degraded image, and the noise in its own units, as a sentence."""
        result = image.astype(np.float64 if image.dtype == np.float64 else np.float32)
        parts = [layout.view(result, part) for part in range(layout.parts)]
        ranges = [contrast_limits(part) for part in parts]
        low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
        sigma, gain = self.sigma * (high - low), (high - low) / self.photons
        read_noise = gain * self.read_noise
        seeds = np.random.SeedSequence(self.seed).generate_state(len(parts)).tolist()
        report = ""
        for part, seed in zip(parts, seeds, strict=True):
            if psf is not None:
                part[...] = simulate.blur(part, psf, self.boundary)
            if self.noise == "gaussian":
                part[...] = simulate.add_gaussian_noise(part, sigma, seed)
                report = f"The noise has sigma {sigma:.4g}."
            elif self.noise == "photon":
                part[...] = simulate.add_photon_noise(part, gain, low, read_noise, seed)
                report = f"The camera has gain {gain:.4g}, offset {low:.4g}, read noise {read_noise:.4g}."
            elif self.noise != "none":
                part[...] = simulate.add_impulses(part, self.noise, self.share, seed, extremes=(low, high))
                report = f"The impulses span {low:.4g} to {high:.4g}."
        return result, report


class DegradeWidget(Panel):
    """Blur a layer and add noise. `degrade` leaves the result in `layer`.

    It comes with its PSF and its truth, which the restoring widgets select along with it.
    """

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.layer: Layer | None = None
        self.image = self.picker("image", label="Clean image", tooltip="It stays as it is.")
        self.blur = ComboBox(
            label="Blur",
            choices=[("none", "none"), ("Gaussian", "gaussian"), ("PSF layer", "psf")],
            tooltip="For other blurs, use Make a PSF first.",
        )
        self.blur_sigma = real_box("Sigma (px)", 1.5, 0.1, 99, 0.1, "The blur's width in each plane.")
        self.psf = self.picker("psf", label="PSF", tooltip="Resampled if its voxel size is not the image's.")
        self.periodic = CheckBox(
            text="Wrap round the borders",
            tooltip="As in the papers. Otherwise the scene outside is mirrored.",
        )
        self.noise = ComboBox(label="Noise", choices=list(_NOISES.items()), tooltip="Added after the blur.")
        self.level = real_box("Level (%)", 5, 0, 200, 0.5, "Sigma, in percent of the intensity range.")
        self.photons = whole_box("Photons", 100, 1, 10**7, "In the brightest pixel. Fewer are noisier.")
        self.read_noise = real_box("Read noise", 2, 0, 999, 0.5, "In photons.")
        self.share = real_box("Share (%)", 30, 0, 100, 1, "Of the pixels replaced.")
        self.seed = whole_box("Seed", 0, 0, 10**6, "The same seed gives the same noise.")
        start = button("Degrade", "Add the degraded image as a new layer.", self.degrade)
        self.extend([self.image, self.blur, self.blur_sigma, self.psf, self.periodic, self.noise, self.level])
        self.extend([self.photons, self.read_noise, self.share, self.seed, start, self.message])
        self.blur.changed.connect(self._show_controls)
        self.noise.changed.connect(self._show_controls)
        self._show_controls()

    def degrade(self) -> Background | None:
        """Start; None if a choice is missing, which `message` explains."""
        source, blur = self.image.value, self.blur.value
        if problem := self._problem():
            self.message.fail(problem)
            return None
        array, axes, spacing = layer_array(source), layer_axes(source), layer_spacing(source)
        psf, psf_spacing = None, None
        if blur == "gaussian":
            psf = simulate.gaussian_psf(self.blur_sigma.value)
        elif blur == "psf":
            psf, psf_spacing = layer_array(self.psf.value), layer_spacing(self.psf.value)
        degradation = _Degradation(
            boundary="periodic" if self.periodic.value else "open",
            noise=self.noise.value,
            sigma=self.level.value / 100,
            photons=self.photons.value,
            read_noise=self.read_noise.value,
            share=self.share.value / 100,
            seed=self.seed.value,
        )

        def work() -> tuple[np.ndarray, np.ndarray | None, str]:
            layout = Layout(array.shape, resolve_axes(array.shape, axes))
            kernel = None if psf is None else prepare_psf(psf, layout.spatial_shape, spacing, psf_spacing)
            degraded, report = degradation.apply(np.asarray(array), layout, kernel)
            return degraded, kernel, report

        return self.in_background(work, partial(self._add, source, degradation))

    def _problem(self) -> str | None:
        if self.image.value is None:
            return "Choose the image to degrade."
        if self.blur.value == "psf" and self.psf.value is None:
            return "Choose a PSF layer, or make one with Make a PSF."
        if self.blur.value == self.noise.value == "none":
            return "Choose a blur, a noise or both."
        needed = _BYTES_PER_PIXEL * math.prod(layer_array(self.image.value).shape)
        if needed > (free := free_memory()):
            return f"This needs about {needed / 1e9:.1f} GB and {free / 1e9:.1f} GB are free. Crop the layer."
        return None

    def _show_controls(self, _: Any = None) -> None:
        blur, noise = self.blur.value, self.noise.value
        self.blur_sigma.visible = blur == "gaussian"
        self.psf.visible = blur == "psf"
        self.periodic.visible = blur != "none"
        self.level.visible = noise == "gaussian"
        self.photons.visible = self.read_noise.visible = noise == "photon"
        self.share.visible = noise in ("salt-pepper", "random")
        self.seed.visible = noise != "none"

    def _add(
        self, source: Image, degradation: _Degradation, made: tuple[np.ndarray, np.ndarray | None, str]
    ) -> None:
        degraded, psf, report = made
        group, axes = uuid.uuid4().hex, {"axes": layer_axes(source)}
        chosen = [(picker, picker.value) for picker in (self.image, self.psf)]
        look = {"rgb": source.rgb, "contrast_limits": source.contrast_limits, **geometry(source)}
        if not source.rgb:
            look |= {"colormap": source.colormap, "gamma": source.gamma}
        metadata = tag("image", group) | axes | {"degradation": asdict(degradation)}
        self.layer = self.viewer.add_image(
            degraded, name=f"{source.name} degraded", metadata=metadata, **look
        )
        metadata = tag("reference", group) | axes
        self.viewer.add_image(
            layer_array(source), name=f"{source.name} truth", metadata=metadata, visible=False, **look
        )
        if psf is not None:
            name = f"{source.name} PSF"
            add_psf_layer(self.viewer, psf, name, placement_of(source), tag("psf", group)).visible = False
        self.viewer.layers.selection.active = self.layer
        for picker, layer in chosen:  # the next try starts from the clean image again
            picker.value = layer if layer in picker.choices else None
        self.message.conclude(f"Added {self.layer.name}. {report}".strip())
