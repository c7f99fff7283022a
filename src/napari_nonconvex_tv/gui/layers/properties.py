"""What a layer says about its array, and what an output layer inherits from its input."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from napari.layers import Layer
from scipy import linalg

from ...io.images.units import LENGTH_UNITS
from ...io.kspace.kspace_file import KSpace, scan_facts
from ...tasks.job import RESIDUALS
from .calibration import SCAN, described

_TAG = "nonconvex_tv"
_SPATIAL = "ZYX"
_AXIS_NAMES = {
    "time": "T", "frame": "T", "channel": "C", "channels": "C", "coil": "C", "coils": "C",
    "slice": "N", "slices": "N", "position": "N", "plane": "Z", "depth": "Z", "row": "Y", "col": "X",
    "column": "X", "kz": "Z", "ky": "Y", "kx": "X", "p": "N", "m": "N", "scene": "N", "tile": "N",
}  # fmt: skip
_ROLE_IN_NAME = {"psf": "psf|kernel", "mask": "mask", "beads": "bead"}
_CONTRAST_PIXELS = 2**20  # chosen: enough of a stack to judge its range by


def unwrap(item: Any) -> Any:
    """The viewer or layer behind napari's proxy, which is slow and compares unequal by `is`."""
    return getattr(item, "__wrapped__", item)


def tag(role: str, group: str | None = None) -> dict[str, Any]:
    """Metadata that makes the widgets preselect a layer.

    Parameters
    ----------
    role
        "image", "kspace", "psf", "mask", "coil_maps" or "reference"; any other is never preselected.
    group
        Layers of one group belong together: choosing the image chooses its PSF and truth too.
    """
    return {_TAG: {"role": role, "group": group}}


def derived_tag(role: str, source: Layer) -> dict[str, Any]:
    """Metadata for a layer that was made from `source`."""
    facts = source.metadata.get(SCAN)
    if isinstance(kspace := source.metadata.get("kspace"), KSpace):
        facts = asdict(scan_facts(kspace)) if kspace.axes and role not in RESIDUALS else None
    inherited = {} if facts is None else {SCAN: facts}
    return {_TAG: {"role": role, "group": None, "family": family_of(source)}, **inherited}


def family_of(layer: Layer) -> str:
    """Names the input that a layer was first made from, or else the layer itself."""
    return str(layer.metadata.get(_TAG, {}).get("family") or layer.unique_id)


def role_of(layer: Layer) -> str:
    """The role a layer was tagged with, or else the one its name suggests."""
    if _TAG in layer.metadata:
        return str(layer.metadata[_TAG]["role"])
    if "kspace" in layer.metadata:
        return "kspace"
    return next((role for role, name in _ROLE_IN_NAME.items() if re.search(name, layer.name, re.I)), "image")


def group_of(layer: Layer | None) -> str | None:
    return None if layer is None else layer.metadata.get(_TAG, {}).get("group")


def layer_array(layer: Layer) -> Any:
    """The full-resolution data, not loaded: call `np.asarray` on it off the GUI thread."""
    return layer.data[0] if layer.multiscale else layer.data


def layer_axes(layer: Layer) -> str:
    """A letter for each axis of the layer's array: from its metadata, labels or file, or by position."""
    header = described(layer)
    in_file = None if header is None else header.axes
    return axes_from(layer.metadata.get("axes"), layer.axis_labels, getattr(layer, "rgb", False), in_file)


def axes_from(stated: Any, labels: Sequence[str], rgb: bool, in_file: str | None) -> str:
    colour = "S" if rgb else ""
    if isinstance(stated, str) and len(stated) == len(labels) + len(colour):
        return stated.upper()
    named = "".join(_axis_letter(label) for label in labels)
    if "?" not in named and all(named.count(letter) <= 1 for letter in "ZYXC"):
        return named + colour
    # napari's own reader drops a TIFF's axes, and channels or time would then pass for Z.
    if set(named) == {"?"} and re.fullmatch(f"[TCZ]{{{len(named) - 2}}}YX{colour}", in_file or ""):
        return str(in_file)
    # Labels such as ("time", "-2", "-1") name some axes; the others are spatial, from the right.
    free = [letter for letter in _SPATIAL if letter not in named]
    filled = [letter if letter != "?" else (free.pop() if free else "N") for letter in reversed(named)]
    return "".join(reversed(filled)) + colour


def _axis_letter(label: str) -> str:
    label = str(label).strip().lower()
    return label.upper() if len(label) == 1 and label in "tczyxnqi" else _AXIS_NAMES.get(label, "?")


def layer_spacing(layer: Layer, axes: str | None = None) -> tuple[float, ...] | None:
    """The voxel size along the spatial axes; None if unknown. With a scale of 1, only its file can tell.

    Lengths are in micrometres, whatever their units, so that an image and its PSF compare.
    """
    axes = (axes or layer_axes(layer)).upper()
    spatial = _SPATIAL if "Z" in axes else _SPATIAL + "QI"
    sizes = [
        abs(float(scale)) * _micrometres(unit)
        for letter, scale, unit in zip(axes, layer.scale, layer.units, strict=False)
        if letter in spatial
    ]
    unscaled = set(sizes) == {1} and not (1 * layer.units[-1]).check("[length]")
    if unscaled and (header := described(layer)) is not None and header.spacing:
        in_file = header.by_axis(header.spacing)
        factor = 1e6 * LENGTH_UNITS[header.unit][0] if header.unit else 1
        letters = [letter for letter in axes if letter in spatial]
        sizes = [factor * in_file[letter] for letter in letters] if set(letters) <= set(in_file) else sizes
    return None if all(size == 1 for size in sizes) else tuple(float(f"{size:.9g}") for size in sizes)


def _micrometres(unit: Any) -> float:
    length = 1 * unit
    return float(length.to("micrometer").magnitude) if length.check("[length]") else 1.0


def geometry(
    layer: Layer, keep: Sequence[int] | None = None, origin: Sequence[float] | None = None
) -> dict[str, Any]:
    """Keywords that lay a new layer exactly over `layer`.

    Parameters
    ----------
    keep
        The layer's axes that the new one has; all by default.
    origin
        The index in `layer`, along all its axes, of the new layer's first pixel.
    """
    axes = list(range(layer.ndim) if keep is None else keep)
    block = np.ix_(axes, axes)
    shear = np.asarray(layer.shear, float)
    if shear.ndim == 1:
        upper, shear = shear, np.eye(layer.ndim)
        shear[np.triu_indices(layer.ndim, 1)] = upper
    translate = np.array(layer.translate, float)
    if origin is not None:
        translate += layer.rotate @ shear @ (layer.scale * np.asarray(origin, float))
    with_offset = [*axes, layer.ndim]
    return {
        "scale": np.array(layer.scale)[axes],
        "translate": translate[axes],
        "rotate": np.array(layer.rotate)[block],
        "shear": shear[block],
        "affine": np.array(layer.affine.affine_matrix)[np.ix_(with_offset, with_offset)],
        "units": tuple(layer.units[axis] for axis in axes),
        "axis_labels": tuple(layer.axis_labels[axis] for axis in axes),
    }


def has_geometry(layer: Layer, placement: dict[str, Any]) -> bool:
    own = geometry(layer)
    places = {key: value for key, value in placement.items() if key not in ("units", "axis_labels")}
    return all(
        np.shape(own[key]) == np.shape(value) and np.allclose(own[key], value, atol=0)
        for key, value in places.items()
    )


def with_leading_axes(
    placement: dict[str, Any], labels: Sequence[str], **values: Sequence[Any]
) -> dict[str, Any]:
    """A `geometry` with more axes in front. `values` may give their scale, translate and units."""
    count = len(labels)
    leading: dict[str, Any] = {
        "scale": [1] * count,
        "translate": [0] * count,
        "units": ["pixel"] * count,
    } | values
    whole: dict[str, Any] = {key: (*first, *placement[key]) for key, first in leading.items()}
    for key in ("rotate", "shear", "affine"):
        whole[key] = linalg.block_diag(np.eye(count), placement[key])
    return whole | {"axis_labels": (*labels, *placement["axis_labels"])}


def contrast_limits(array: Any, *, symmetric: bool = False) -> tuple[float, float]:
    """A display range that a few stray pixels do not set, at any intensity scale."""
    values = np.asarray(array)
    for axis in range(values.ndim - 2):  # a few planes of a large stack will do
        stride = min(values.size // _CONTRAST_PIXELS, values.shape[axis] // 4)
        values = values[(slice(None),) * axis + (slice(None, None, max(stride, 1)),)]
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    finite = np.isfinite(values)
    if not finite.all():
        values = np.where(finite, values, np.median(values[finite]) if finite.any() else 0)
    low, high = float(values.min()), float(values.max())
    if symmetric:
        high = float(np.quantile(np.abs(values), 0.999)) or max(-low, high) or 1.0
        return -high, high
    if low == high:
        return min(low, 0.0), max(high, 0.0) or float(low == 0)
    # An extreme is stray if it lies far beyond every value that two adjacent pixels reach.
    lines = np.moveaxis(values, int(np.argmax(values.shape)), 0)
    floor = float(np.maximum(lines[1:], lines[:-1]).min())
    top = float(np.minimum(lines[1:], lines[:-1]).max())
    span = top - floor
    if span <= 0:
        return low, high
    return low if floor - low <= span else floor, high if high - top <= span else top
