"""ImageJ's description of a TIFF, read and written."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import tifffile

from ....notices import warn
from ..details import Lut, hex_colour, ramp, ramp_from_hex
from ..geometry import sized
from ..image_file import ImageFile, middle, parse_record, per_channel, record_text, value_range
from ..optics import from_saved
from ..pixels import Arranged
from ..units import seconds

ORDER = "TZCYXS"
_OWN_KEY = "nonconvex_tv"  # JSON of what ImageJ has no key for
SHARED_KEYS = (
    *("unit", "yunit", "zunit", "tunit", "vunit", "spacing", "finterval", "xorigin", "yorigin", "zorigin"),
    *("channel_names", "Info", _OWN_KEY),
)
_STRAIGHT_LINE, _NO_FUNCTION = 0, 20  # among ImageJ's calibration functions
_SIGNED_SHIFT = 2**15  # ImageJ adds it to signed pixels, and states their display range so
_UNITS = {"µm": "um", "Å": "\\u00C5", "in": "inch", None: "pixel"}
_RGBA = (ramp(255, 0, 0), ramp(0, 255, 0), ramp(0, 0, 255), ramp(0, 0, 0))  # alpha must add no light


def _own_keys(keys: dict[str, Any]) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(keys.get(_OWN_KEY, "")))
    return {}


def described(image: ImageFile, keys: dict[str, Any], page: Any) -> ImageFile:
    """The image with what its description and its first page's tags say."""
    own, line = _own_keys(keys), _value_line(keys, image.data.dtype)
    limits = keys.get("Ranges") or ((keys["min"], keys["max"]) if {"min", "max"} <= set(keys) else ())
    offset, slope = line or (-_shift(image), 1)
    ranges = offset + slope * np.reshape(np.asarray(limits, float), (-1, 2))
    details = replace(
        image.details,
        luts=_luts(keys, page) or tuple(map(ramp_from_hex, own.get("colours", ()))),
        ranges=tuple((low, high) for low, high in np.sort(ranges).tolist() if low < high),
        mode=keys.get("mode"),
        value_unit=keys.get("vunit") if line or image.data.dtype.kind == "f" else None,
        value_line=line,
    )
    if "S" in str(image.axes):  # at most the tables that made a composite of it
        details = replace(details, luts=(), ranges=details.ranges[:1], mode=None)
    image = replace(
        image,
        interval=seconds(keys.get("finterval"), keys.get("tunit", "s")),
        channels=tuple(keys.get("channel_names") or own.get("channels") or _names_in_labels(keys)),
        optics=from_saved(own.get("optics")),
        record=parse_record(keys.get("Info")),
        details=details,
    )
    return _placed(image, keys, page)


def _shift(image: ImageFile) -> int:
    return _SIGNED_SHIFT if image.data.dtype.name == "int16" else 0


def _placed(image: ImageFile, keys: dict[str, Any], page: Any) -> ImageFile:
    """Print resolutions (dpi) are not voxel sizes."""
    unit = keys.get("unit")
    if unit is None and page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        unit = "cm"
    if unit is None or not all(page.resolution):
        return image
    depth = keys.get("spacing", 1.0 if "ImageJ" in keys else None)  # ImageJ leaves out a 1
    sizes = {
        "X": (1 / page.resolution[0], unit),
        "Y": (1 / page.resolution[1], keys.get("yunit", unit)),
        "Z": (depth, keys.get("zunit", unit)),
    }
    image = sized(image, sizes)
    # ImageJ's origin is the pixel at which the coordinates are zero.
    origin = tuple(-keys.get(f"{a.lower()}origin", 0) * image.sizes.get(a, 1) for a in image.spatial_axes)
    return replace(image, origin=origin if any(origin) else None)


def _value_line(keys: dict[str, Any], dtype: np.dtype) -> tuple[float, float] | None:
    """ImageJ calibrates unsigned integers only, and stores signed ones that way."""
    function = keys.get("cf", _NO_FUNCTION)
    if function == _NO_FUNCTION or dtype.kind != "u":
        return None
    if function == _STRAIGHT_LINE and {"c0", "c1"} <= set(keys):
        return float(keys["c0"]), float(keys["c1"])
    warn("ImageJ's calibration curve is not applied: the values are the raw ones.")
    return None


def _luts(keys: dict[str, Any], page: Any) -> tuple[Lut | None, ...]:
    tables = keys.get("LUTs")
    if tables is not None:
        return tuple(np.reshape(tables, (-1, 3, 256)))
    palette = page.colormap
    if palette is None or palette.shape != (3, 256):
        return ()
    return ((palette >> 8 if palette.max() > 255 else palette).astype(np.uint8),)


def _names_in_labels(keys: dict[str, Any]) -> list[str]:
    """Planes are labelled one by one. Labels that repeat with the channels name those."""
    labels, count = keys.get("Labels"), keys.get("channels", 1)
    if count < 2 or not isinstance(labels, list):
        return []
    names = labels[:count]
    repeating = labels == names * (len(labels) // count)
    return names if repeating and all(names) and len(set(names)) == count else []


def as_written(image: ImageFile, keys: dict[str, Any]) -> ImageFile:
    """A hyperstack written here, with the axes that the array had before it took ImageJ's order."""
    stored, axes = str(image.axes), _own_keys(keys).get("axes")
    if not axes or axes == stored:
        return image
    letters = axes if "S" in stored else axes.replace("S", "C")
    if not set(stored) <= set(letters):  # another program has changed the file, and kept its description
        return image
    order = tuple(stored.index(letter) if letter in stored else None for letter in letters)
    shape = tuple(1 if axis is None else image.data.shape[axis] for axis in order)
    return replace(image, data=Arranged(image.data, order, shape, {}), axes=axes)


def colours_as_channels(image: ImageFile) -> ImageFile:
    """ImageJ holds RGB of more than 8 bits as a composite of three channels, with one range for all."""
    axes = str(image.axes)
    count = image.data.shape[axes.index("S")]
    low, high = (image.details.ranges or [value_range(middle(image.data, axes))])[0]
    details = replace(
        image.details, luts=_RGBA[:count], ranges=((min(low, 0), high),) * count, mode="composite"
    )
    return replace(image, axes=axes.replace("S", "C"), details=details)


def shared_keys(image: ImageFile, written_axes: str | None = None) -> dict[str, Any]:
    """The keys of a hyperstack that a plain TIFF has too."""
    sizes, luts = image.sizes, per_channel(image, image.details.luts)
    own = {
        "axes": written_axes,
        "channels": written_axes and image.channels,
        "colours": not written_axes and [None if lut is None else hex_colour(lut) for lut in luts],
        "optics": [asdict(optics) for optics in image.optics],
    }
    own = {key: value for key, value in own.items() if value}
    keys = {
        "spacing": sizes.get("Z"),
        "unit": _UNITS.get(image.unit, image.unit) if sizes else None,
        "zunit": "pixel" if sizes and "Z" in str(image.axes) and "Z" not in sizes else None,
        "finterval": image.interval,
        "vunit": image.details.value_unit,
        "Info": image.record and record_text(image.record),
        _OWN_KEY: own and json.dumps(own).replace("=", "\\u003d"),  # a line has room for one = only
    }
    for letter, shift in image.by_axis(image.origin).items():
        keys[f"{letter.lower()}origin"] = -shift / sizes.get(letter, 1)
    return {key: value for key, value in keys.items() if value}


def display_keys(image: ImageFile) -> tuple[dict[str, Any], Lut | None]:
    """The keys that name and colour a hyperstack's channels; or, with one channel, its palette."""
    axes, details = str(image.axes), image.details
    if "S" in axes:
        return {}, None
    lengths = dict(zip(axes, image.data.shape, strict=True))
    count, luts = lengths.get("C", 1), per_channel(image, details.luts)
    ranges, coloured = per_channel(image, details.ranges), any(lut is not None for lut in luts)
    keys: dict[str, Any] = {}
    if ranges:
        keys["min"], keys["max"] = np.add(ranges[0], _shift(image)).tolist()
    if count == 1:
        return keys, luts[0] if coloured else None
    if names := per_channel(image, image.channels):
        keys["Labels"] = list(names) * math.prod(lengths.get(letter, 1) for letter in "TZ")
    if coloured:
        keys["LUTs"] = [ramp(255, 255, 255) if lut is None else lut for lut in luts]
    if ranges:
        keys["Ranges"] = np.ravel(ranges) + _shift(image)  # older tifffile takes a list for several entries
    return keys | {"mode": details.mode or ("composite" if coloured else "grayscale")}, None
