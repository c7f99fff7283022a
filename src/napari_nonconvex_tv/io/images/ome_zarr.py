"""OME-Zarr (read up to 0.6, written as 0.5) and plain Zarr arrays."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .details import Details, hex_colour, ramp_from_hex
from .geometry import sized
from .image_file import (
    RECORD_KEY,
    ImageFile,
    UnreadableImage,
    as_dask,
    channel_names,
    middle,
    per_channel,
    transposed,
    value_range,
)
from .optics import from_saved
from .series import chosen
from .units import seconds

CHUNK_PIXELS = 2**20  # chosen: a plane of 1024 x 1024
_LATEST = (0, 6)
_AXIS_TYPES = {"T": "time", "C": "channel", "S": "channel", "Z": "space", "Y": "space", "X": "space"}


def series_names(path: Path) -> list[str]:
    """The paths, within the folder, of a plate's or a well's fields, or of a converted file's series."""
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return [""]
    described = _ome_attributes(node)
    if "plate" in described:
        # A plate may list wells that were never imaged.
        wells = [well["path"] for well in described["plate"]["wells"] if well["path"] in node]
        return [f"{well}/{field}" for well in wells for field in series_names(path / well)]
    if "well" in described:
        return [field["path"] for field in described["well"]["images"]]
    if "bioformats2raw.layout" in described and "0" in node:
        numbered = sorted(filter(str.isdecimal, node.group_keys()), key=int)
        return [key for key in numbered if not _is_label(zarr.open_group(path / key, mode="r"))] or ["0"]
    if "multiscales" not in described:
        raise UnreadableImage(
            f"{path.name} is a Zarr group with no image. Name one of its members: {', '.join(sorted(node))}."
        )
    return [""]


def is_multiscale_image(path: Path) -> bool:
    """Whether a Zarr folder is one image, such as a field of a plate."""
    with suppress(OSError, ValueError):
        node = zarr.open(path, mode="r")
        return isinstance(node, zarr.Group) and "multiscales" in _ome_attributes(node)
    return False


def _is_label(group: zarr.Group) -> bool:
    return _ome_attributes(group).get("multiscales", [{}])[0].get("name") in ("label image", "macro image")


def read(path: Path, series: int | None) -> ImageFile:
    names = series_names(path)
    path = path / names[chosen(path, len(names), series)]
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return _read_plain(node)
    described = _ome_attributes(node)
    pyramid = described["multiscales"][0]
    finest, *coarser = (zarr.open_array(path / level["path"], mode="r") for level in pyramid["datasets"])
    entries, steps = _axes_and_steps(path, described, pyramid)
    axes = "".join(_letter(entry) for entry in entries)
    if len(axes) != finest.ndim:
        raise ValueError(f"it names {len(axes)} axes for an array of {finest.ndim}")
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for step in steps:
        scale = scale * step.get("scale", 1)
        shift = shift * step.get("scale", 1) + step.get("translation", 0)
    time = axes.find("T")
    image = ImageFile(
        finest,
        axes,
        interval=seconds(scale[time], entries[time].get("unit")) if time >= 0 else None,
        levels=tuple(coarser),
    )
    # Every axis has a scale, so 1 without a unit stands for an unknown one.
    units = [
        entry.get("unit", "pixel" if size == 1 and length > 1 else None)
        for entry, size, length in zip(entries, scale, finest.shape, strict=True)
    ]
    image = sized(image, dict(zip(axes, zip(scale, units, strict=True), strict=True)))
    origin = tuple(
        float(shift[index] / abs(scale[index]) * image.sizes.get(letter, 1))
        for index, letter in enumerate(axes)
        if letter in "ZYX"
    )
    image = _with_own(replace(image, origin=origin if any(origin) else None), node.attrs.get(RECORD_KEY, {}))
    return _with_omero(image, described.get("omero", {}).get("channels", ()))


def _axes_and_steps(path: Path, described: Any, pyramid: Any) -> tuple[list[Any], list[Any]]:
    """The finest level's axes, and the scalings and shifts that lead from its indices to them."""
    version = str(described.get("version") or pyramid.get("version") or "")
    if tuple(map(int, re.findall(r"\d+", version)[:2])) > _LATEST:
        raise UnreadableImage(
            f"{path.name} is OME-Zarr {version}, which this release cannot read. Update it."
        )
    own = pyramid["datasets"][0].get("coordinateTransformations", [])
    if "coordinateSystems" not in pyramid:
        # Before version 0.4 axes were bare names, and before 0.3 always these five.
        entries = [
            axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")
        ]
        return entries, [*own, *pyramid.get("coordinateTransformations", ())]
    # From 0.6 a level leads to a named system. The pyramid's own steps lead on to others, such as an atlas.
    output = own[0]["output"]
    name = output["name"] if isinstance(output, dict) else output
    system = next(each for each in pyramid["coordinateSystems"] if each["name"] == name)
    return system["axes"], [step for each in own for step in each.get("transformations", [each])]


def _with_own(image: ImageFile, own: Any) -> ImageFile:
    return replace(
        image,
        channels=tuple(own.get("channels", ())),
        optics=from_saved(own.get("optics")),
        record=own.get("record"),
    )


def _with_omero(image: ImageFile, channels: list[dict[str, Any]]) -> ImageFile:
    windows = [channel.get("window") or {} for channel in channels]
    ranges = [(w["start"], w["end"]) for w in windows if None not in (w.get("start"), w.get("end"))]
    details = replace(
        image.details,
        luts=tuple(ramp_from_hex(channel.get("color")) for channel in channels),
        ranges=tuple(ranges) if len(ranges) == len(channels) else (),
    )
    names = channel_names(channel.get("label") for channel in channels)
    return replace(image, channels=names or image.channels, details=details)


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
    image = ImageFile(
        array,
        axes if "Y" in axes and "X" in axes else None,
        spacing=tuple(own.get("spacing") or ()) or None,
        unit=own.get("unit"),
        interval=own.get("interval"),
        details=Details(sizes=own.get("sizes", {}), luts=tuple(map(ramp_from_hex, own.get("colours", ())))),
    )
    return _with_own(image, own)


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
    if image.optics:
        own["optics"] = [asdict(optics) for optics in image.optics]
    if order is None:
        colours = [None if lut is None else hex_colour(lut) for lut in image.details.luts]
        own |= {"sizes": image.details.sizes, "colours": colours}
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
    return {"version": "0.5", "multiscales": [pyramid]} | _omero(image)


def _omero(image: ImageFile) -> dict[str, Any]:
    """The channels' names and colours, where other programs look for them."""
    names, luts = per_channel(image, image.channels), per_channel(image, image.details.luts)
    if "S" in str(image.axes) or not (names or any(lut is not None for lut in luts)):
        return {}
    channels = [
        {"active": True, "color": "FFFFFF" if lut is None else hex_colour(lut)}
        | ({"label": name} if name else {})
        for name, lut in zip_longest(names, luts)
    ]
    for channel, limits in zip(channels, per_channel(image, image.details.ranges), strict=False):
        channel["window"] = _window(*limits)
    return {"omero": {"channels": channels}}


def _window(low: float, high: float) -> dict[str, float]:
    return {"min": min(low, 0), "max": high, "start": low, "end": high}


def set_record(path: Path, record: dict[str, Any]) -> None:
    """Replace the one that `create` was given, before the pixels were known."""
    attributes: Any = zarr.open(path, mode="r+").attrs
    attributes[RECORD_KEY] = attributes[RECORD_KEY] | {"record": record}


def chunk_sizes(path: Path) -> tuple[int, int]:
    """How many chunks the array that `create` made has on the disk, and their bytes."""
    chunks = path / "0" / "c" if (path / "0" / "zarr.json").exists() else path / "c"
    sizes = [file.stat().st_size for file in chunks.rglob("*") if file.is_file()]
    return len(sizes), sum(sizes)


def finish(path: Path) -> None:
    """Once the pixels are in, give each named channel the display range that the standard asks for."""
    node = zarr.open(path, mode="r+")
    described = {} if isinstance(node, zarr.Array) else _ome_attributes(node)
    if "omero" not in described:
        return
    axes = "".join(map(_letter, described["multiscales"][0]["axes"]))
    sample = middle(open_for_writing(path), axes, whole="C")
    samples = np.moveaxis(sample, axes.index("C"), 0) if "C" in axes else [sample]
    for channel, values in zip(described["omero"]["channels"], samples, strict=True):
        channel.setdefault("window", _window(*value_range(values)))
    node.attrs["ome"] = described


def write(path: Path, image: ImageFile) -> None:
    axes, shape = str(image.axes), image.data.shape
    array, order = create(path, image, chunks_within(shape, shape, axes))
    data = transposed(image.data, axes, order)
    if isinstance(data, np.ndarray):
        array[...] = data
    else:
        as_dask(data).rechunk(array.chunks).store(array, lock=False)
    finish(path)


def open_for_writing(path: Path) -> Any:
    """The array that `create` made at `path`."""
    node = zarr.open(path, mode="r+")
    return node if isinstance(node, zarr.Array) else node["0"]
