"""OME-Zarr (read up to 0.5, written as 0.5) and plain Zarr arrays."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .image_file import RECORD_KEY, ImageFile, as_dask, seconds, transposed, voxel_size

CHUNK_PIXELS = 2**20  # chosen: a plane of 1024 x 1024
_AXIS_TYPES = {"T": "time", "C": "channel", "S": "channel", "Z": "space", "Y": "space", "X": "space"}


def read(path: Path) -> ImageFile:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return _read_plain(node)
    described = _ome_attributes(node)
    if "bioformats2raw.layout" in described and "0" in node:
        if "1" in node:
            warnings.warn(f"{path.name} holds several images; only the first is read.", stacklevel=2)
        return read(path / "0")
    if "multiscales" not in described:
        raise ValueError(f"it is a group with no image; name one of its members: {', '.join(sorted(node))}")
    pyramid = described["multiscales"][0]
    finest, *coarser = (zarr.open_array(path / level["path"], mode="r") for level in pyramid["datasets"])
    # Before version 0.4 axes were bare names, and before 0.3 always these five.
    entries = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
    axes = "".join(_letter(entry) for entry in entries)
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (pyramid["datasets"][0], pyramid):
        for step in owner.get("coordinateTransformations", ()):
            scale = scale * step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    spatial = [index for index, letter in enumerate(axes) if letter in "ZYX"]
    spacing, unit = voxel_size([(scale[index], entries[index].get("unit")) for index in spatial])
    origin = shift[spatial] / scale[spatial] * (spacing or 1)
    time = axes.find("T")
    own: Any = node.attrs.get(RECORD_KEY, {})
    names = tuple(channel.get("label", "") for channel in described.get("omero", {}).get("channels", ()))
    return ImageFile(
        finest,
        axes,
        spacing,
        unit,
        interval=seconds(scale[time], entries[time].get("unit")) if time >= 0 else None,
        channels=names if names and all(names) else tuple(own.get("channels", ())),
        origin=tuple(origin.tolist()) if origin.any() else None,
        levels=tuple(coarser),
        record=own.get("record"),
    )


def _ome_attributes(group: zarr.Group) -> dict[str, Any]:
    attributes: dict[str, Any] = group.attrs.asdict()
    return attributes.get("ome", attributes)


def _letter(axis: dict[str, str]) -> str:
    name = axis["name"].upper()
    return name if name in _AXIS_TYPES else {"time": "T", "channel": "C"}.get(axis.get("type", ""), "N")


def _read_plain(array: zarr.Array) -> ImageFile:
    own: Any = array.attrs.get(RECORD_KEY, {})
    names: Any = (
        getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    )
    axes = own.get("axes") or "".join(_letter({"name": str(name)}) for name in names)
    return ImageFile(
        array,
        axes if "Y" in axes and "X" in axes else None,
        spacing=tuple(own.get("spacing") or ()) or None,
        unit=own.get("unit"),
        interval=own.get("interval"),
        channels=tuple(own.get("channels", ())),
        record=own.get("record"),
    )


def ome_order(axes: str) -> str | None:
    """The order that OME-Zarr prescribes for these axes, or None where it has no room for them."""
    order = "".join(sorted(axes, key=lambda letter: "T.ZYX".index(letter if letter in "TZYX" else ".")))
    return order if re.fullmatch("T?[CSN]?Z?YX", order) else None


def chunks_within(block: tuple[int, ...], shape: tuple[int, ...], axes: str) -> tuple[int, ...]:
    """Chunks that suit a viewer, and that never straddle two blocks of a grid laid over `shape`."""
    chunks = [size if letter in "ZYXS" else 1 for size, letter in zip(block, axes, strict=True)]
    while math.prod(chunks) > CHUNK_PIXELS:
        divisible = [
            i for i, size in enumerate(chunks) if size % 2 == 0 or (size > 4 and block[i] >= shape[i])
        ]
        if not divisible:
            break
        # Viewers show planes, so depth goes first.
        longest = max(divisible, key=lambda i: chunks[i] * (32 if axes[i] == "Z" else 1))
        chunks[longest] = -(-chunks[longest] // 2)
    return tuple(chunks)


def create(path: Path, image: ImageFile, chunks: tuple[int, ...], *, ome: bool = True) -> tuple[Any, str]:
    """An empty array for `image`, of whose data only shape and type are used, and the order of its axes."""
    axes = str(image.axes)
    order = ome_order(axes) if ome else None
    own: dict[str, Any] = {"channels": list(image.channels), "record": image.record}
    if order is None:
        own |= {"axes": axes, "spacing": image.spacing, "unit": image.unit, "interval": image.interval}
        array = zarr.create_array(
            path, shape=image.data.shape, dtype=image.data.dtype, chunks=chunks, attributes={RECORD_KEY: own}
        )
        return array, axes
    group = zarr.create_group(
        path, zarr_format=3, attributes={"ome": _describe(image, order), RECORD_KEY: own}
    )
    array = group.create_array(
        "0",
        shape=[image.data.shape[axes.index(letter)] for letter in order],
        dtype=image.data.dtype,
        chunks=tuple(chunks[axes.index(letter)] for letter in order),
        dimension_names=list(order.lower()),
    )
    return array, order


def _describe(image: ImageFile, order: str) -> dict[str, Any]:
    sizes, units = image.scale_by_axis()
    axes = [{"name": a.lower(), "type": _AXIS_TYPES.get(a), "unit": units.get(a)} for a in order]
    steps = [{"type": "scale", "scale": [sizes.get(letter, 1.0) for letter in order]}]
    if origin := image.by_axis(image.origin):
        steps.append({"type": "translation", "translation": [origin.get(letter, 0.0) for letter in order]})
    pyramid = {
        "axes": [{key: value for key, value in axis.items() if value} for axis in axes],
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
    }
    return {"version": "0.5", "multiscales": [pyramid]}


def write(path: Path, image: ImageFile) -> None:
    axes, shape = str(image.axes), image.data.shape
    array, order = create(path, image, chunks_within(shape, shape, axes))
    data = transposed(image.data, axes, order)
    if isinstance(data, np.ndarray):
        array[...] = data
    else:
        as_dask(data).rechunk(array.chunks).store(array, lock=False)


def open_for_writing(path: Path) -> Any:
    """The array that `create` made at `path`."""
    node = zarr.open(path, mode="r+")
    return node if isinstance(node, zarr.Array) else node["0"]
