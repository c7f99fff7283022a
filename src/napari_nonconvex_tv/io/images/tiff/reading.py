"""The images in a TIFF, with the axes that their author meant."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ....notices import warn
from ..details import Details
from ..image_file import ImageFile, UnreadableImage
from ..pixels import Arranged, Calibrated, picked
from ..series import chosen
from . import imagej, ome, relatives
from .opening import main_series, opened, pixels_of, shaped_keys

_POSITIONS = {"mmstack": "R", "lsm": "MP"}  # tifffile's letters for them, by its kind of series


class _Listed(NamedTuple):
    """One image: a series, and the index along each of its axes of stage positions."""

    series: int
    position: dict[int, int]
    name: str | None


def series_names(path: Path) -> list[str | None]:
    with opened(path) as (_, tiff):
        return [entry.name for entry in _entries(tiff, by_position=True)]


def _entries(tiff: tifffile.TiffFile, by_position: bool) -> list[_Listed]:
    entries = []
    for index in main_series(tiff):
        series = tiff.series[index]
        letters = _POSITIONS.get(series.kind, "") if by_position else ""
        axes = [axis for axis, letter in enumerate(series.axes) if letter in letters]
        places = list(np.ndindex(*(series.shape[axis] for axis in axes)))
        names: list[Any] = relatives.position_names(tiff, len(places)) if axes else [series.name]
        for place, name in zip(places, names, strict=True):
            entries.append(_Listed(index, dict(zip(axes, place, strict=True)), name))
    return entries


def read(path: Path, series: int | None) -> ImageFile:
    image = _read(path, series, as_stored=False)
    if line := image.details.value_line:
        details = replace(image.details, value_line=None)
        return replace(image, data=Calibrated(image.data, *line), details=details)
    return image


def read_as_stored(path: Path) -> ImageFile:
    """The first image with the shape and the values that tifffile alone gives it."""
    return _read(path, None, as_stored=True)


def _read(path: Path, wanted: int | None, *, as_stored: bool) -> ImageFile:
    with opened(path) as (source, tiff):
        entries = _entries(tiff, by_position=wanted is not None)
        entry = entries[chosen(path, len(entries), wanted)]
        series, described = tiff.series[entry.series], _description(tiff, entry.series)
        page = series.keyframe
        pixels = picked(pixels_of(source, entry.series, series), entry.position)
        axes = "".join(a for axis, a in enumerate(_axes(series, described)) if axis not in entry.position)
        details = Details(
            inverted=page.photometric == tifffile.PHOTOMETRIC.MINISWHITE,
            orientation=int(page.tags.valueof("Orientation", 0)) or None,
        )
        image = _acquired(path, ImageFile(pixels, axes, details=details), series, entry.position)
        image = imagej.described(image if as_stored else imagej.as_written(image, described), described, page)
        if tiff.is_ome and series.kind in ("ome", "mmstack"):
            image = ome.described(image, tiff.ome_metadata or "", entry.series)
        return relatives.described(image, tiff)


def _description(tiff: tifffile.TiffFile, index: int) -> dict[str, Any]:
    """ImageJ's keys, which plain TIFFs written here share."""
    if tiff.imagej_metadata:
        return tiff.imagej_metadata
    # Other programs put what they like in this JSON, also under names that mean something to ImageJ.
    keys = shaped_keys(tiff.series[index].keyframe)
    return {key: value for key, value in keys.items() if key in ("shape", "axes", *imagej.SHARED_KEYS)}


def _axes(series: Any, described: dict[str, Any]) -> str:
    axes = "".join(letter if letter in "TZCYXSQI" else "N" for letter in series.axes)
    if "S" not in axes:
        return axes
    count, page = series.shape[axes.index("S")], series.keyframe
    grey = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE)
    # Unless told otherwise, tifffile marks any three or four planes as colour.
    guessed = "shape" in described and "axes" not in described and not axes.endswith("S")
    if guessed and count in (3, 4) and (count, series.dtype) != (3, np.uint8):
        return axes.replace("S", "Q" if axes == "SYX" else "C")
    return axes.replace("S", "N" if "C" in axes else "C") if grey or count not in (3, 4) else axes


def _acquired(path: Path, image: ImageFile, series: Any, position: dict[int, int]) -> ImageFile:
    """Without the time points that an acquisition never reached, which tifffile would fill with zeros."""
    if series.kind not in ("ome", "mmstack") or all(page is not None for page in series.pages):
        return image
    planes = series.shape[: len(series.shape) - len(series.keyframe.shape)]
    present = np.array([page is not None for page in series.pages])
    present = np.pad(present, (0, math.prod(planes) - present.size)).reshape(planes)
    present = present[tuple(position.get(axis, slice(None)) for axis in range(present.ndim))]
    if present.all():
        return image
    time, count = str(image.axes).find("T"), 0
    if time >= 0:
        frames = np.moveaxis(present, time, 0).reshape(present.shape[time], -1)
        count = int(np.argmin(frames.all(axis=1)))
    if not count or frames[count + 1 :].any():
        raise UnreadableImage(
            f"{path.name} lacks {np.count_nonzero(~present)} of its {present.size} planes: they were not "
            "acquired, or lie in a file that is not in its folder. Export the planes that it has."
        )
    warn(f"{path.name} ends after {count} whole time points of the {len(frames)} planned.")
    shape = tuple(count if axis == time else length for axis, length in enumerate(image.data.shape))
    return replace(image, data=Arranged(image.data, tuple(range(len(shape))), shape, {}))
