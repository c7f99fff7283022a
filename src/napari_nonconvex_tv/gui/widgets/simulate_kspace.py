"""The Simulate k-space widget."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, ComboBox

from ...io.kspace import KSpace
from ...simulate import radial_trajectory, spiral_trajectory, to_kspace
from ..background import Background
from ..forms.controls import button, real_box, whole_box
from ..forms.panel import Panel
from ..layers import stacking
from ..layers.kspace import LayerData, is_kspace_layer, kspace_layer_data
from ..layers.properties import layer_array, layer_axes, layer_spacing

_PATTERNS = [
    ("Cartesian", None),
    ("Radial, golden-angle", "golden-angle"),
    ("Radial, uniform", "uniform"),
    ("Spiral", "spiral"),
]


class SimulateKSpace(Panel):
    """Turns an image layer into k-space, on the grid or along spokes or spirals, with coils and noise."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.image = self.picker("image", label="Image", tooltip="The object to scan. Colour becomes grey.")
        self.pattern = ComboBox(choices=_PATTERNS, label="Pattern", tooltip="Where the samples lie.")
        tooltip = "Spokes, or spirals that together fill k-space. MRI reconstruction can keep fewer."
        self.shots = whole_box("Shots", 64, 1, 10**6, tooltip)
        self.coils = whole_box("Coils", 1, 1, 64, "Coils on a ring around the object.")
        tooltip = "Sigma of the real and the imaginary part, as a share of the image's largest value."
        self.noise = real_box("Noise (%)", 1, 0, 100, 0.5, tooltip)
        self.volume = CheckBox(
            text="Encode a stack in 3D", tooltip="Otherwise each plane is a slice of its own."
        )
        self.seed = whole_box("Seed", 0, 0, 10**6, "Another seed gives other noise.")
        tooltip = "Add k-space and its mask or trajectory. Sampling mask undersamples a grid."
        start = button("Simulate", tooltip, self.simulate)
        self.extend([self.image, self.pattern, self.shots, self.coils, self.noise, self.seed, self.volume])
        self.extend([start, self.message])
        self.pattern.changed.connect(self._show_shots)
        self._show_shots()

    def simulate(self) -> Background | None:
        """Compute k-space in the background, and add its layers."""
        layer = self.image.value
        if layer is None or is_kspace_layer(layer):
            self.message.fail("Choose an image layer that is not k-space already.")
            return None
        source, name = layer.metadata.get("complex", layer_array(layer)), f"{layer.name} k-space"
        letters, micrometres = layer_axes(layer), layer_spacing(layer)
        in_lengths = (1 * layer.units[-1]).check("[length]")
        spacing = micrometres and tuple(size / (1000 if in_lengths else 1) for size in micrometres)
        choices = self.volume.value, self.coils.value, self.noise.value / 100, self.seed.value
        path = self.pattern.value, self.shots.value

        def work() -> list[LayerData]:
            return kspace_layer_data(_scan(np.asarray(source), letters, spacing, *choices, *path), name)

        return self.in_background(work, self._show)

    def _show(self, layers: list[LayerData]) -> None:
        self.add_layers(layers)
        if layers[-1][2] == "vectors":  # such k-space lies beside the image
            stacking.bring_into_view(self.viewer, *filter(None, [self.image.value]), self.viewer.layers[-2])

    def _show_shots(self) -> None:
        self.shots.visible = self.pattern.value is not None


def _scan(
    image: np.ndarray,
    letters: str,
    spacing: tuple[float, ...] | None,
    volume: bool,
    coils: int,
    share: float,
    seed: int,
    pattern: Any,
    shots: int,
) -> KSpace:
    if letters.endswith("S"):
        image, letters = image[..., :3].mean(-1), letters[:-1]
    if "Z" not in letters:
        letters = letters.replace("Q", "Z", 1) if "Q" in letters else letters.replace("I", "Z", 1)
    encoded = "ZYX" if volume and "Z" in letters else "YX"
    sizes = dict(zip([letter for letter in letters if letter in "ZYX"], spacing or (), strict=False))
    order = sorted(range(image.ndim), key=lambda axis: encoded.find(letters[axis]))
    leading = "".join("N" if letters[axis] in "ZN" else "T" for axis in order[: -len(encoded)])
    sigma = share * float(np.abs(np.nan_to_num(image * 1.0)).max())
    image, front = image.transpose(order), "C" * (coils > 1) + leading
    shape = image.shape[-len(encoded) :]
    scan = KSpace(
        np.empty(0),
        front + encoded,
        tuple(sizes[letter] for letter in encoded) if sizes else None,
        slice_spacing=None if "Z" in encoded else sizes.get("Z"),
    )
    options: dict[str, Any] = {"coils": coils, "sigma": sigma, "seed": seed}
    if pattern is None:
        samples = to_kspace(image, dimensions=len(encoded), **options)
        return replace(scan, samples=samples, mask=np.ones(samples.shape[coils > 1 :], bool))
    scan = replace(scan, shape=shape, trajectory_units="cycles-per-fov")
    if pattern != "spiral":
        spokes = radial_trajectory(shape, shots, pattern)
        samples = to_kspace(image, trajectory=spokes, **options)
        return replace(scan, samples=samples, axes=f"{front}YX", trajectory=spokes)
    spirals = spiral_trajectory(shape[-2:], shots)
    if "Z" in encoded:  # a stack of spirals, which is Cartesian along Z
        image = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(image, -3), axis=-3, norm="ortho"), -3)
    return replace(scan, samples=to_kspace(image, trajectory=spirals, **options), trajectory=spirals)
