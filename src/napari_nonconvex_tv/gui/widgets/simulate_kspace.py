"""The Simulate k-space widget."""

from __future__ import annotations

import napari
import numpy as np
from magicgui.widgets import CheckBox

from ...io.kspace import KSpace
from ...simulate import to_kspace
from ..background import Background
from ..forms.controls import button, real_box, whole_box
from ..forms.panel import Panel
from ..layers.kspace import LayerData, is_kspace_layer, kspace_layer_data
from ..layers.properties import layer_array, layer_axes, layer_spacing


class SimulateKSpace(Panel):
    """Turns an image layer into fully sampled k-space, with coils and noise."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.image = self.picker("image", label="Image", tooltip="The object to scan. Colour becomes grey.")
        self.coils = whole_box("Coils", 1, 1, 64, "Coils on a ring around the object.")
        tooltip = "Sigma of the real and the imaginary part, as a share of the image's largest value."
        self.noise = real_box("Noise (%)", 1, 0, 100, 0.5, tooltip)
        self.volume = CheckBox(
            text="Encode a stack in 3D", tooltip="Otherwise each plane is a slice of its own."
        )
        self.seed = whole_box("Seed", 0, 0, 10**6, "Another seed gives other noise.")
        start = button(
            "Simulate", "Add k-space and its mask. Undersample it with Sampling mask.", self.simulate
        )
        self.extend([self.image, self.coils, self.noise, self.seed, self.volume, start, self.message])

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

        def work() -> list[LayerData]:
            return kspace_layer_data(_scan(np.asarray(source), letters, spacing, *choices), name)

        return self.in_background(work, self.add_layers)


def _scan(
    image: np.ndarray,
    letters: str,
    spacing: tuple[float, ...] | None,
    volume: bool,
    coils: int,
    share: float,
    seed: int,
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
    samples = to_kspace(image.transpose(order), coils=coils, sigma=sigma, dimensions=len(encoded), seed=seed)
    return KSpace(
        samples,
        "C" * (coils > 1) + leading + encoded,
        tuple(sizes[letter] for letter in encoded) if sizes else None,
        np.ones(samples.shape[coils > 1 :], bool),
        slice_spacing=None if "Z" in encoded else sizes.get("Z"),
    )
