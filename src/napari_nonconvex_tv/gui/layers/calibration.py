"""A layer's size in space and time, also where only its file knows it."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from napari.layers import Layer

from ...io.images import ImageFile, open_image

#: In a layer's metadata: the path of the file that it came from, and an `ImageFile` with no data.
FILE, DESCRIPTION = "source_file", "calibration"
_paths_by_name: dict[str, str] = {}


def described(layer: Layer) -> ImageFile | None:
    """What the header says of a TIFF that napari's own reader opened, which drops it all."""
    origin = layer if layer.source.parent is None else layer.source.parent() or layer
    path = origin.source.path
    if path:
        _paths_by_name[layer.name] = path
    elif split := re.fullmatch(r"(.+) layer \d+", layer.name):  # all that napari's Split Stack passes on
        path = _paths_by_name.get(split[1])
    return described_by(layer.metadata, path, tuple(layer.level_shapes[0]))


def described_by(metadata: dict[str, Any], path: str | None, shape: tuple[int, ...]) -> ImageFile | None:
    if isinstance(kept := metadata.get(DESCRIPTION), ImageFile):
        return kept
    file = Path(path or metadata.get(FILE) or "")
    if file.suffix.lower() in (".tif", ".tiff"):
        with suppress(OSError):
            return _header(file, file.stat().st_mtime_ns, shape)
    return None


def inherited_facts(source: Layer) -> dict[str, Any]:
    """Metadata that a result needs to be saved as its input was."""
    facts = {FILE: source.metadata.get(FILE) or source.source.path, DESCRIPTION: described(source)}
    return {key: value for key, value in facts.items() if value is not None}


@lru_cache(maxsize=64)
def _header(path: Path, _modified: int, shape: tuple[int, ...]) -> ImageFile | None:
    with suppress(ValueError, Warning):  # the file is napari's to complain about
        image = open_image(path)
        without_channels = tuple(
            n for axis, n in enumerate(image.data.shape) if str(image.axes)[axis] not in "CS"
        )
        if shape in (image.data.shape, image.data.shape[:-1]):
            return replace(image, data=None, record=None)
        if shape == without_channels:  # split on opening
            return replace(image, data=None, record=None, channels=(), axes=str(image.axes).replace("C", ""))
    return None
