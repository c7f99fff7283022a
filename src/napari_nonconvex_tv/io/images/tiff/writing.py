"""Writing ImageJ hyperstacks, plain TIFF and OME-TIFF."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..geometry import reordered
from ..image_file import RECORD_KEY, ImageFile, as_dask, per_channel, slabs
from . import imagej, ome

CLASSIC_TIFF_BYTES = 2**32 - 2**25  # derived from 32-bit offsets, less a chosen 32 MB for tags
_ORIENTATION_TAG, _COLORMAP_TAG = 274, 320
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def write(path: Path, image: ImageFile) -> None:
    """Write an ImageJ hyperstack where that can hold the image, else a TIFF with the same keys in JSON."""
    image = _planes_last(image)
    axes, dtype = str(image.axes), image.data.dtype.name
    composite = "S" in axes and dtype in _IMAGEJ_TYPES and dtype != "uint8"
    stack = imagej.colours_as_channels(image) if composite else image
    letters = str(stack.axes)
    named = len(set(letters) & set(imagej.ORDER)) == len(letters)
    wide = image.data.shape[axes.index("X")] > 1  # tifffile takes one column for one sample
    if dtype in _IMAGEJ_TYPES and named and wide:
        _write_hyperstack(path, reordered(stack, "".join(sorted(letters, key=imagej.ORDER.index))), axes)
        return
    keys = {"axes": axes.replace("N", "R"), **imagej.shared_keys(image)}
    if image.channels:
        keys["channel_names"] = image.channels
    with tifffile.TiffWriter(path, bigtiff=_is_big(image), ome=False) as file:
        _write_series(file, image, keys)


def _write_hyperstack(path: Path, image: ImageFile, written_axes: str) -> None:
    display, palette = imagej.display_keys(image)
    keys = imagej.shared_keys(image, written_axes) | display | {"axes": image.axes}
    tags = []
    if palette is not None:
        tags.append((_COLORMAP_TAG, "H", palette.size, palette.ravel().astype(np.uint16) * 257, True))
    with tifffile.TiffWriter(path, imagej=True, ome=False) as file, warnings.catch_warnings():
        # Past 4 GB ImageJ itself keeps one directory for all planes; no pixel is lost.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        _write_series(file, image, keys, tags)


def write_ome(path: Path, image: ImageFile) -> None:
    """Each position becomes a series, as in Micro-Manager's files."""
    image = _planes_last(image)
    axes = str(image.axes)
    if not set(axes) <= set("NTZCYXS"):
        raise ValueError(f"OME-TIFF has the axes T, Z, C, Y, X and S, not {image.axes}. Write .tif or .zarr.")
    positions, rest = axes.count("N"), axes.replace("N", "")
    image = reordered(image, "N" * positions + rest)
    data = image.data if isinstance(image.data, np.ndarray) or not positions else as_dask(image.data)
    with tifffile.TiffWriter(path, bigtiff=_is_big(image), ome=True) as file:
        for position in np.ndindex(data.shape[:positions]):
            one = replace(image, data=data[position] if position else data, axes=rest)
            _write_series(file, one, ome.keys(one))
    if optics := per_channel(image, image.optics):
        tifffile.tiffcomment(path, ome.with_objective(str(tifffile.tiffcomment(path)), optics))


def _is_big(image: ImageFile) -> bool:
    return math.prod(image.data.shape) * image.data.dtype.itemsize > CLASSIC_TIFF_BYTES


def _planes_last(image: ImageFile) -> ImageFile:
    return reordered(image, "".join(sorted(str(image.axes), key="YXS".find)))


def _write_series(file: tifffile.TiffWriter, image: ImageFile, keys: dict[str, Any], tags: Any = ()) -> None:
    sizes, details, rgb = image.sizes, image.details, "S" in str(image.axes)
    if details.orientation:
        tags = [*tags, (_ORIENTATION_TAG, "H", 1, details.orientation, False)]
    file.write(
        # As bytes, because numpy's own file writing hides the reason for a failure.
        (slab.astype(slab.dtype.newbyteorder("="), copy=False).tobytes() for slab in slabs(image.data)),
        shape=image.data.shape,
        dtype=image.data.dtype.newbyteorder("="),
        photometric="rgb" if rgb else "miniswhite" if details.inverted else "minisblack",
        planarconfig="contig" if rgb else None,
        resolution=(1 / sizes.get("X", 1), 1 / sizes.get("Y", 1)),
        resolutionunit="none",
        extratags=tags,
        metadata=keys,
        software=RECORD_KEY,  # at the start, so that it marks a file whose end is lost
    )
