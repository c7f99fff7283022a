"""TIFF, ImageJ hyperstacks and OME-TIFF."""

from __future__ import annotations

import logging
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .image_file import ImageFile, parse_record, record_text, seconds, slabs, transposed, voxel_size

CLASSIC_TIFF_BYTES = 2**32 - 2**25  # derived from 32-bit offsets, less a chosen 32 MB for tags


@dataclass(frozen=True)
class TiffPixels:
    """Reads parts of a TIFF. It holds no open file, so it can be sent to another machine."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    offset: int | None
    byteorder: str

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        if self.offset is not None:
            stored = self.dtype.newbyteorder("<" if self.byteorder == "<" else ">")
            return np.array(np.memmap(self.path, stored, "r", self.offset, self.shape)[key], self.dtype)
        import zarr

        with tifffile.TiffFile(self.path) as tiff, tiff.series[0].aszarr(level=0) as store:
            return np.asarray(zarr.open_array(store, mode="r")[key])


@contextmanager
def _damage_raises() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, then returns fewer planes or zeros."""
    thread, damage = threading.get_ident(), []

    def note(entry: logging.LogRecord) -> bool:
        message = re.sub(r"^<.*?> ", "", entry.getMessage())
        lost = re.search(r"invalid page offset|corrupted|missing|failed to read|no pages", message)
        if entry.thread == thread and lost:
            damage.append(message)
            return False
        return True

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if damage:
        raise ValueError(damage[0])


def read(path: Path) -> ImageFile:
    with _damage_raises(), tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        _check_complete(tiff, series)
        if len(tiff.series) > 1:
            warnings.warn(
                f"{path.name} holds {len(tiff.series)} images; only the first is read.", stacklevel=2
            )
        axes = "".join(letter if letter in "TZCYXSQI" else "N" for letter in series.axes)
        if "S" in axes and series.shape[axes.index("S")] not in (3, 4):
            axes = axes.replace("S", "N" if "C" in axes else "C")
        chunks = tuple(n if a in "YXS" else 1 for a, n in zip(series.axes, series.shape, strict=True))
        pixels = TiffPixels(path, series.shape, series.dtype, chunks, series.dataoffset, tiff.byteorder)
        image = ImageFile(pixels, axes)
        if tiff.is_ome:
            return _with_ome(image, tiff.ome_metadata or "")
        described = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
        return _with_imagej(image, described, series.keyframe)


def _check_complete(tiff: tifffile.TiffFile, series: Any) -> None:
    if series.dataoffset is not None:
        ends = [(series.dataoffset + series.nbytes, tiff)]
    else:
        pages = [page for page in series if page is not None]
        ends = [(max(np.add(page.dataoffsets, page.databytecounts)), page.parent) for page in pages]
    if any(end > file.filehandle.size for end, file in ends):
        raise ValueError("the file ends before its pixels do")


def _with_imagej(image: ImageFile, described: dict[str, Any], page: Any) -> ImageFile:
    """ImageJ's keys, which plain TIFFs written here share. Print resolutions (dpi) are not voxel sizes."""
    unit = described.get("unit")
    if unit is None and page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        unit = "cm"
    sizes = {}
    if unit is not None and all(page.resolution):
        depth = described.get("spacing", 1.0 if "ImageJ" in described else None)  # ImageJ leaves out a 1
        sizes = {
            "X": (1 / page.resolution[0], unit),
            "Y": (1 / page.resolution[1], described.get("yunit", unit)),
            "Z": (depth, described.get("zunit", unit)),
        }
    spacing, unit = voxel_size([sizes.get(letter, (None, None)) for letter in image.spatial_axes])
    return replace(
        image,
        spacing=spacing,
        unit=unit,
        interval=seconds(described.get("finterval"), described.get("tunit", "s")),
        channels=tuple(described.get("channel_names", ())),
        record=parse_record(described.get("Info")),
    )


def _with_ome(image: ImageFile, xml: str) -> ImageFile:
    first = ElementTree.fromstring(xml).find("{*}Image")
    pixels = None if first is None else first.find("{*}Pixels")
    if first is None or pixels is None:
        return image
    keys = (f"PhysicalSize{letter}" for letter in image.spatial_axes)
    spacing, unit = voxel_size([(pixels.get(key), pixels.get(f"{key}Unit", "µm")) for key in keys])
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    return replace(
        image,
        spacing=spacing,
        unit=unit,
        interval=seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
        channels=names if all(names) else (),
        record=parse_record(first.findtext("{*}Description")),
    )


def write(path: Path, image: ImageFile) -> None:
    """Write an ImageJ hyperstack where that can hold the image, else a TIFF with the same keys in JSON."""
    image = _planes_last(image)
    axes, sizes = str(image.axes), image.by_axis(image.spacing)
    types = ("uint8",) if "S" in axes else ("uint8", "uint16", "float32")
    imagej_axes = bool(re.fullmatch("T?Z?C?YXS?", axes)) and 1 not in image.data.shape
    imagej = imagej_axes and image.data.dtype.name in types
    described = {
        "axes": axes.replace("N", "R"),
        "spacing": sizes.get("Z"),
        "unit": {"µm": "um", "Å": "angstrom", None: "pixel"}.get(image.unit, image.unit) if sizes else None,
        "finterval": image.interval,
        "channel_names": None if imagej else image.channels,
        "Info": image.record and record_text(image.record),
    }
    _write(path, image, described, imagej=imagej, bigtiff=not imagej and _is_big(image))


def write_ome(path: Path, image: ImageFile) -> None:
    if not set(str(image.axes)) <= set("TZCYXS"):
        raise ValueError(f"OME-TIFF has the axes T, Z, C, Y, X and S, not {image.axes}. Write .tif or .zarr.")
    image = _planes_last(image)
    described: dict[str, Any] = {
        "axes": image.axes,
        "TimeIncrement": image.interval,
        "Channel": image.channels and {"Name": list(image.channels)},
        "Description": image.record and record_text(image.record),
    }
    for letter, size in image.by_axis(image.spacing).items():
        described |= {f"PhysicalSize{letter}": size, f"PhysicalSize{letter}Unit": image.unit or "pixel"}
    _write(path, image, described, ome=True, bigtiff=_is_big(image))


def _is_big(image: ImageFile) -> bool:
    return math.prod(image.data.shape) * image.data.dtype.itemsize > CLASSIC_TIFF_BYTES


def _planes_last(image: ImageFile) -> ImageFile:
    axes = str(image.axes)
    order = "".join(sorted(axes, key="YXS".find))
    sizes = image.by_axis(image.spacing)
    spacing = tuple(sizes[letter] for letter in order if letter in sizes) if sizes else None
    return replace(image, data=transposed(image.data, axes, order), axes=order, spacing=spacing)


def _write(path: Path, image: ImageFile, described: dict[str, Any], **kind: bool) -> None:
    sizes = image.by_axis(image.spacing)
    with warnings.catch_warnings():
        # Past 4 GB ImageJ itself keeps one directory for all planes; no pixel is lost.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        tifffile.imwrite(
            path,
            # As bytes, because numpy's own file writing hides the reason for a failure.
            (slab.astype(slab.dtype.newbyteorder("="), copy=False).tobytes() for slab in slabs(image.data)),
            shape=image.data.shape,
            dtype=image.data.dtype.newbyteorder("="),
            photometric="rgb" if "S" in str(image.axes) else "minisblack",
            planarconfig="contig" if "S" in str(image.axes) else None,
            resolution=(1 / sizes.get("X", 1), 1 / sizes.get("Y", 1)),
            resolutionunit="none",
            metadata={key: value for key, value in described.items() if value},
            **kind,  # type: ignore[arg-type]
        )
