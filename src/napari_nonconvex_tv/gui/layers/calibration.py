"""A layer's size in space and time, also where only its file knows it."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import napari
from napari.layers import Layer

from ...io.images.geometry import of_channels
from ...io.images.image_file import ImageFile, reading

#: In a layer's metadata: the path of the file that it came from, and an `ImageFile` with no data.
FILE, DESCRIPTION = "source_file", "calibration"
#: Also there, if the file states any: a tuple of `Optics`, one for each of the layer's channels.
OPTICS = "optics"
#: On an MRI image: its `ScanFacts` as a dict, which copied code can spell out. The layer's translate is its
#: distance from the isocentre along each of its axes. It is never turned: napari slices no oblique layer.
SCAN = "mri_scan"
#: On a result: None if its voxel size came from its input's layer, or else a `TypedVoxel`.
TYPED_VOXEL = "typed_voxel"
#: On a PSF: the voxel size in micrometres that was typed for its image, whose layer does not state it.
VOXEL_OF_IMAGE = "voxel_of_image"
_paths_by_name: dict[str, str] = {}


class TypedVoxel(NamedTuple):
    """Sizes along the spatial axes. They stand for as long as the layer keeps the `scale` that it had."""

    sizes: tuple[float, ...]
    in_micrometres: bool
    scale: tuple[float, ...]


def described(layer: Layer) -> ImageFile | None:
    """What its file says of a layer from Open stack, or of a TIFF whose reader dropped it all."""
    origin = layer if layer.source.parent is None else layer.source.parent() or layer
    path, channel = origin.source.path, None
    if path:
        _paths_by_name[layer.name] = path
    elif split := re.fullmatch(r"(.+) layer (\d+)", layer.name):  # all that napari's Split Stack passes on
        path, channel = _paths_by_name.get(split[1]), int(split[2])
    return described_by(layer.metadata, path, tuple(layer.level_shapes[0]), channel)


def described_by(
    metadata: dict[str, Any], path: str | None, shape: tuple[int, ...], channel: int | None = None
) -> ImageFile | None:
    if isinstance(kept := metadata.get(DESCRIPTION), ImageFile):
        return kept
    file = Path(path or metadata.get(FILE) or "")
    if file.suffix.lower() in (".tif", ".tiff"):
        with suppress(OSError):
            return _header(file, file.stat().st_mtime_ns, shape, channel)
    return None


def inherited_facts(source: Layer) -> dict[str, Any]:
    """Metadata that a result needs to be saved as its input was."""
    facts = {FILE: source.metadata.get(FILE) or source.source.path, DESCRIPTION: described(source)}
    return {key: value for key, value in facts.items() if value is not None}


def with_source(meta: dict[str, Any]) -> dict[str, Any]:
    """napari does not tell a writer which file a layer came from, so the layer is looked up."""
    viewer = napari.current_viewer()
    for layer in viewer.layers if viewer else ():
        if layer.metadata is meta["metadata"]:
            return meta | {"metadata": layer.metadata | inherited_facts(layer)}
    return meta


@lru_cache(maxsize=64)
def _header(path: Path, _modified: int, shape: tuple[int, ...], channel: int | None) -> ImageFile | None:
    from ...io.images.tiff import read_as_stored

    with suppress(ValueError, Warning), reading(path):  # the file is napari's to complain about
        image = read_as_stored(path)
        axes, stored = str(image.axes), image.data.shape
        header = replace(image, data=None, record=None)
        if shape == stored or (shape == stored[:-1] and axes.endswith("S")):
            return header
        if shape == tuple(n for letter, n in zip(axes, stored, strict=True) if letter not in "CS"):  # split
            one = of_channels(header, () if channel is None else [channel])
            return replace(one, axes=re.sub("[CS]", "", axes))
    return None
