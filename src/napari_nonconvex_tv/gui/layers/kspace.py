"""K-space, masks and complex images as layers, and back.

A layer cannot be complex. It shows a magnitude, and keeps the values in its metadata: a `KSpace` under
"kspace", or an image under "complex".
"""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
from napari.layers import Layer, Shapes

from ...io.images.image_file import ImageFile
from ...io.kspace import KSpace, with_axes
from ...io.kspace.kspace_file import reordered, scan_facts
from ...io.kspace.map_sets import MapSets, lined_up, with_sets
from .calibration import SCAN
from .properties import layer_array, tag
from .scan_geometry import along_axes, voxel_sizes
from .trajectory import DECADES, log_magnitude, off_grid_layer_data

LayerData = tuple[np.ndarray, dict[str, Any], str]
MASK_STYLE = {"opacity": 0.35, "colormap": {0: "transparent", None: "orange"}}


def kspace_layer_data(kspace: KSpace, name: str = "k-space") -> list[LayerData]:
    """Layer data of the k-space's log magnitude and of its mask. In the plane, both have a scale of 1.

    Off the grid, the second layer is the trajectory.
    """
    if not kspace.is_cartesian:
        return off_grid_layer_data(kspace, name)
    kspace = _in_display_order(kspace)
    magnitude = np.nan_to_num(np.abs(kspace.samples), posinf=0)
    shown = log_magnitude(magnitude)
    options: dict[str, Any] = {
        "name": name,
        "rgb": False,
        "contrast_limits": (-DECADES - 0.5, 0),
        "metadata": {"kspace": kspace, **tag("kspace", name)},
    }
    if kspace.axes is None:
        return [(shown, options, "image")]
    options["metadata"]["axes"] = kspace.axes
    # Slices step as the image's will, so that one slider serves both, and napari wants the same units.
    sizes = voxel_sizes(kspace, kspace.spacing)
    corner = scan_facts(kspace).corner(dict(zip(kspace.axes, shown.shape, strict=True)), sizes)
    if sizes:
        sizes, corner = sizes | {"Y": 1.0, "X": 1.0}, corner | {"Y": 0.0, "X": 0.0}
    options |= along_axes(kspace.axes, sizes, corner)

    mask = kspace.mask
    if mask is None:
        mask = magnitude.any(0) if "C" in kspace.axes else magnitude > 0
        options["metadata"]["kspace"] = replace(kspace, mask=mask)
    while mask.ndim > 2 and (mask == mask[0]).all():  # one mask to paint on, for all slices
        mask = mask[0]
    labels = {
        "name": f"{name} mask",
        "visible": not mask.all(),
        **along_axes(kspace.axes[-mask.ndim :], sizes, corner),
        "metadata": tag("mask", name),
        **MASK_STYLE,
    }
    return [(shown, options, "image"), (mask.astype(np.uint8), labels, "labels")]


def image_layer_data(image: ImageFile, name: str) -> LayerData:
    """Layer data of an image or a mask that was found in a k-space file."""
    values = image.data
    if values.dtype.kind != "c" and np.isin(values, (0, 1)).all():
        return values.astype(np.uint8), {"name": name, "metadata": tag("mask"), **MASK_STYLE}, "labels"
    options: dict[str, Any] = {"name": name, "rgb": False, "metadata": {}}
    if image.axes:
        options["metadata"]["axes"] = image.axes
        corner = {}
        if (facts := image.details.scan) is not None:
            options["metadata"][SCAN] = asdict(facts)
            corner = facts.corner(dict(zip(image.axes, values.shape, strict=True)), image.sizes)
        options |= along_axes(image.axes, image.sizes, corner)
    if values.dtype.kind == "c":
        options["metadata"]["complex"] = values
        values = np.abs(values)
    return values, options, "image"


def is_kspace_layer(layer: Layer) -> bool:
    return isinstance(layer.metadata.get("kspace"), KSpace)


def kspace_from_layers(
    layer: Layer,
    second: Layer | None = None,
    pair: Literal["real-imaginary", "magnitude-phase"] = "real-imaginary",
) -> KSpace:
    """The k-space that one layer keeps, or that a pair of layers shows. Phase is in radians."""
    if second is None:
        if is_kspace_layer(layer):
            return layer.metadata["kspace"]
        if "complex" in layer.metadata:
            return KSpace(layer.metadata["complex"], layer.metadata.get("axes"))
        raise ValueError(
            f"'{layer.name}' holds only a magnitude: the phase is gone. Open the raw file with Open k-space, "
            "give a second layer with the imaginary part or the phase, or use Simulate k-space on an image."
        )
    if is_kspace_layer(layer) or is_kspace_layer(second):
        raise ValueError("A k-space layer already has its phase. Choose it alone, without a second layer.")
    first, other = (np.asarray(layer_array(each)) for each in (layer, second))
    if first.shape != other.shape:
        raise ValueError(f"The two layers have the shapes {first.shape} and {other.shape}; they must match.")
    if pair == "real-imaginary":
        samples = first + np.complex64(1j) * other
    elif pair != "magnitude-phase":
        raise ValueError(f"Unknown pair {pair!r}; choose 'real-imaginary' or 'magnitude-phase'.")
    elif np.nanmax(np.abs(other, dtype=float)) > 2 * np.pi + 1e-3:
        raise ValueError(f"'{second.name}' exceeds 2 pi, so it is not a phase in radians. Convert it first.")
    elif np.nanmin(first) < 0:
        raise ValueError(f"'{layer.name}' has negative values, so it is no magnitude. Swap the two layers.")
    else:
        samples = first * np.exp(np.complex64(1j) * other)
    return KSpace(samples, layer.metadata.get("axes") or ("YX" if samples.ndim == 2 else None))


def complex_from_layer(layer: Layer, maps_for: str | None = None) -> np.ndarray:
    """The complex values behind a layer, or else what it shows; as coil maps, if k-space's axes are given."""
    if maps_for:
        return _maps(layer, maps_for)
    if is_kspace_layer(layer):
        return layer.metadata["kspace"].samples
    return np.asarray(layer.metadata.get("complex", layer_array(layer)))


def _maps(layer: Layer, axes: str) -> np.ndarray:
    """Coil maps for k-space with these axes, after an axis for their sets if BART made two."""
    values, own = complex_from_layer(layer), layer.metadata.get("axes")
    if own and "Z" in own and "Z" not in axes:  # the samples of a 3D trajectory have no such axis
        axes = axes.replace("YX", "ZYX")
    facts = vars(layer.metadata["kspace"]) if is_kspace_layer(layer) else layer.metadata.get(SCAN, {})
    dimensions = facts.get("bart_dimensions")
    if dimensions and own and len(dimensions) == len(own) and "T" in own:
        first = own.index("T")  # a layer of k-space has its coils first
        maps = with_sets(np.moveaxis(values, first, 0), dimensions[first:])
        if isinstance(maps, MapSets):
            return lined_up(maps, axes, ("T" + own.replace("T", ""))[values.ndim - maps.ndim + 1 :])
    return lined_up(values, axes, own if own and "C" in own else None)


def mask_from_layer(layer: Layer, shape: tuple[int, ...]) -> np.ndarray:
    """A boolean copy of a Labels or Image layer, or Shapes drawn over the last two axes of `shape`."""
    if not isinstance(layer, Shapes):
        values = np.asarray(layer_array(layer))
        return np.nan_to_num(values[..., :3].max(-1) if getattr(layer, "rgb", False) else values) != 0
    if not layer.nshapes:
        return np.zeros(shape[-2:], bool)
    # K-space layers have a scale of 1 in the plane, so world coordinates are their indices.
    outlines = [np.array([layer.data_to_world(point)[-2:] for point in points]) for points in layer.data]
    return Shapes(outlines, shape_type=layer.shape_type).to_masks(shape[-2:]).any(0)


def _in_display_order(kspace: KSpace) -> KSpace:
    """Coils first and space last. napari aligns axes from the right, so masks then lie over the samples."""
    if kspace.axes is None and kspace.samples.ndim > 2:
        return kspace
    kspace = with_axes(kspace, kspace.axes or "YX")
    axes = str(kspace.axes)

    def order(letters: str) -> list[int]:
        return sorted(range(len(letters)), key=lambda n: 2 if letters[n] in "ZYX" else letters[n] != "C")

    maps = kspace.coil_maps
    if maps is not None:
        maps = maps.reshape((1,) * (len(axes) - maps.ndim) + maps.shape)
        sets = maps.ndim - len(axes)
        maps = maps.transpose(*range(sets), *(sets + n for n in order(axes)))
    return replace(reordered(kspace, order), coil_maps=maps)
