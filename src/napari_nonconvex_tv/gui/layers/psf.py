"""PSF layers, and the voxel size they take from an image layer."""

from __future__ import annotations

from typing import Any

import napari
import numpy as np
from napari.layers import Layer

from .properties import layer_array, layer_axes, layer_spacing


def add_psf_layer(
    viewer: napari.Viewer, psf: np.ndarray, name: str, placement: dict[str, Any], metadata: dict[str, Any]
) -> Layer:
    """Show a PSF with its faint tails visible. `placement` holds a value for Z, Y, X or for Y, X."""
    return viewer.add_image(
        psf,
        name=name,
        rgb=False,
        colormap="inferno",
        gamma=0.5,
        contrast_limits=(0, psf.max()),
        metadata={**metadata, "axes": "ZYX"[-psf.ndim :]},
        **{key: values[-psf.ndim :] for key, values in placement.items()},
    )


def spatial_axes(layer: Layer) -> list[int]:
    """Where Z, Y and X are among a layer's axes. A Z of one plane does not count."""
    axes, shape = layer_axes(layer), layer_array(layer).shape
    depth = next((axes.index(letter) for letter in "ZQI" if letter in axes), None)
    plane = sorted(axes.index(letter) for letter in "YX" if letter in axes)
    return plane if depth is None or shape[depth] == 1 else sorted([depth, *plane])


def voxel_size(layer: Layer) -> tuple[float, ...] | None:
    """In micrometres; None if unknown."""
    spacing = layer_spacing(layer)
    if spacing is None or spacing[-2:] == (1, 1):  # a scale such as (4, 1, 1) is in pixels
        return None
    return spacing[-len(spatial_axes(layer)) :]


def placement_of(layer: Layer) -> dict[str, Any]:
    """The scale and units of a layer's spatial axes."""
    axes = spatial_axes(layer)
    return {"scale": [abs(layer.scale[axis]) for axis in axes], "units": [layer.units[axis] for axis in axes]}


def in_micrometres(voxel: tuple[float, ...]) -> dict[str, Any]:
    return {"scale": voxel, "units": ["µm"] * len(voxel)}
