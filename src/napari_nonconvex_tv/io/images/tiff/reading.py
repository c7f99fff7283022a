"""The images in a TIFF, with the axes that their author meant."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ....notices import warn
from ..details import Details
from ..image_file import ImageFile, UnreadableImage, middle
from ..kept_open import once
from ..pixels import Arranged, Calibrated, picked
from ..series import chosen
from . import imagej, ome, relatives, scanimage
from .opening import main_series, opened, pixels_of, shaped_keys

_POSITIONS = {"mmstack": "R", "lsm": "MP"}  # tifffile's letters for them, by its kind of series
_FLAT = 0.5  # chosen: the share of neighbours that are equal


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
    with opened(path) as (_, tiff):
        entries = once(path, ("entries", wanted is None), partial(_entries, tiff, wanted is not None))
        entry = entries[chosen(path, len(entries), wanted)]
        series, described = tiff.series[entry.series], _description(tiff, entry.series)
        if series.kind == "scanimage":
            return scanimage.read(path, tiff)
        page = series.keyframe
        pixels = picked(pixels_of(path, entry.series, series), entry.position)
        letters = _axes(series, described, pixels)
        axes = "".join(a for axis, a in enumerate(letters) if axis not in entry.position)
        details = Details(
            inverted=page.photometric == tifffile.PHOTOMETRIC.MINISWHITE,
            orientation=int(page.tags.valueof("Orientation", 0)) or None,
        )
        image = _acquired(path, ImageFile(pixels, axes, details=details), series, entry.position)
        image = imagej.described(image if as_stored else imagej.as_written(image, described), described, page)
        if tiff.is_ome and series.kind in ("ome", "mmstack"):
            xml = once(path, "OME-XML", lambda: ome.parsed(tiff.ome_metadata or ""))
            image = ome.described(image, *xml, entry.series)
        elif page.is_ome:
            warn(f"The OME header of {path.name} is damaged, or is another image's. Its axes are unknown.")
        return relatives.described(image, tiff)


def _description(tiff: tifffile.TiffFile, index: int) -> dict[str, Any]:
    """ImageJ's keys, which plain TIFFs written here share."""
    if tiff.imagej_metadata:
        return tiff.imagej_metadata
    # Other programs put what they like in this JSON, also under names that mean something to ImageJ.
    keys = shaped_keys(tiff.series[index].keyframe)
    return {key: value for key, value in keys.items() if key in ("shape", "axes", *imagej.SHARED_KEYS)}


def _axes(series: Any, described: dict[str, Any], pixels: Any) -> str:
    axes = "".join(letter if letter in "TZCYXSQI" else "N" for letter in series.axes)
    if "S" not in axes:
        return axes
    count, page = series.shape[axes.index("S")], series.keyframe
    grey = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE)
    # Unless told otherwise, tifffile marks any three or four planes as colour.
    guessed, is_last = "shape" in described and "axes" not in described, axes.endswith("S")
    if guessed and not is_last and count in (3, 4) and (count, series.dtype) != (3, np.uint8):
        return axes.replace("S", "Q" if axes == "SYX" else "C")
    if is_last and count == 4 and "axes" not in described and not _is_opacity(middle(pixels, axes)[..., 3]):
        return axes.replace("S", "N" if "C" in axes else "C")
    return axes.replace("S", "N" if "C" in axes else "C") if grey or count not in (3, 4) else axes


def _is_opacity(values: np.ndarray) -> bool:
    """Opacity is one level, or opaque somewhere and mostly flat. A channel has noise where it has light."""
    opaque = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1
    if values.max() != opaque:
        return len(np.unique(values[values != 0])) <= 1
    lit = (values[..., 1:] > 0) | (values[..., :-1] > 0)
    return not lit.any() or bool((values[..., 1:] == values[..., :-1])[lit].mean() > _FLAT)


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
