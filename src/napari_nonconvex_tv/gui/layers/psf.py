"""PSF layers, and the voxel size and optics they take from an image layer."""

from __future__ import annotations

from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer

from ...estimate.psf.channels import ChannelPSFs
from ...io.images.optics import Optics
from .calibration import FILE, OPTICS, described
from .properties import geometry, layer_array, layer_axes, layer_spacing, role_of, tag

#: In a PSF layer's metadata: the `unique_id` of the layer that it was made for, as text.
MADE_FOR = "made_for"
#: The role of a PSF that a run worked out. No picker takes it by itself.
USED_PSF = "used PSF"
_ROW = 70  # chosen: pixels, which hold any kernel of the usual size


def add_psf_layer(
    viewer: napari.Viewer, psf: np.ndarray, name: str, placement: dict[str, Any], metadata: dict[str, Any]
) -> Layer:
    """Show a PSF with its faint tails visible. `placement` holds a value for Z, Y, X or for Y, X."""
    return viewer.add_image(
        psf,
        name=name,
        metadata={**metadata, "axes": "ZYX"[-psf.ndim :]},
        **_look(psf),
        **{key: values[-psf.ndim :] for key, values in placement.items()},
    )


def add_used_psfs(viewer: napari.Viewer, used: Any, source: Layer) -> None:
    """A hidden layer for each channel's PSF, unless the viewer holds that very one."""
    psfs = used if isinstance(used, ChannelPSFs) else [used]
    letters, active = (
        "".join(layer_axes(source)[axis] for axis in spatial_axes(source)),
        viewer.layers.selection.active,
    )
    for channel, psf in enumerate(psfs):
        if holds_used_psf(viewer, psf):
            continue
        depths, placement = psf.ndim - len(letters), placement_of(source)
        viewer.add_image(
            psf,
            name=f"{source.name} PSF" + f" {channel}" * (len(psfs) > 1),
            visible=False,
            metadata=tag(USED_PSF) | {"axes": "D" * depths + letters.replace("Q", "Z").replace("I", "Z")},
            scale=[1] * depths + placement["scale"],
            units=["pixel", *source.units][-psf.ndim :][:depths] + placement["units"],
            **_look(psf),
        )
    viewer.layers.selection.active = active


def holds_used_psf(viewer: napari.Viewer, psf: np.ndarray, but: Layer | None = None) -> bool:
    used = (layer for layer in viewer.layers if role_of(layer) == USED_PSF and layer is not but)
    return any(np.array_equal(layer.data, psf) for layer in used)


def add_estimated_psf(
    viewer: napari.Viewer, psf: np.ndarray, source: Layer, channel: int, remark: str
) -> Image:
    """In sight, to the right of its image and at that one's scale. Further channels' lie below."""
    letters, shape, active = layer_axes(source), layer_array(source).shape, viewer.layers.selection.active
    axes = [axis for axis in spatial_axes(source) if psf.ndim == 3 or letters[axis] in "YX"]
    axes = axes if len(axes) == psf.ndim else list(range(source.ndim))[-psf.ndim :]  # as for typed axes
    origin = np.zeros(source.ndim)
    origin[axes] = [
        *((shape[axis] - psf.shape[0]) // 2 for axis in axes[:-2]),
        channel * _ROW,
        shape[axes[-1]],
    ]
    layer = viewer.add_image(
        psf,
        name=f"{source.name} PSF" + f" {channel}" * bool(channel) + remark,
        metadata=tag(USED_PSF) | {"axes": "".join(letters[n] if letters[n] in "YX" else "Z" for n in axes)},
        **geometry(source, axes, origin.tolist()),
        **_look(psf),
    )
    viewer.layers.selection.active = active
    return layer


def _look(psf: np.ndarray) -> dict[str, Any]:
    return {"rgb": False, "colormap": "inferno", "gamma": 0.5, "contrast_limits": (0, psf.max())}


def made_for(viewer: napari.Viewer, image: Layer) -> list[Layer]:
    """The PSFs that were made for this layer, from the bottom up."""
    return [layer for layer in viewer.layers if layer.metadata.get(MADE_FOR) == str(image.unique_id)]


def split_with(viewer: napari.Viewer, psf: Layer) -> list[Layer]:
    """The channels of a PSF that was split into layers, from the bottom up; else the layer alone."""

    def kind(layer: Layer) -> tuple[Any, ...]:
        file = layer.metadata.get(FILE) or layer.source.path
        return layer_array(layer).shape, tuple(layer.scale), role_of(layer), file

    alike = [layer for layer in viewer.layers if isinstance(layer, Image) and kind(layer) == kind(psf)]
    # napari leaves the first of several channels opaque.
    return alike if all(layer.blending == "additive" for layer in alike[1:]) else [psf]


def layer_optics(layer: Layer) -> tuple[Optics, ...]:
    """One for each of the layer's channels, or none."""
    own = layer.metadata.get(OPTICS)
    if isinstance(own, tuple | list) and all(isinstance(each, Optics) for each in own):
        return tuple(own)
    header = described(layer)
    return () if header is None else header.optics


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
