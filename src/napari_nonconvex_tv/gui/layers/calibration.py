"""A layer's size in space and time, also where only its file knows it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from napari.layers import Layer

from ...io.images import ImageFile, open_image

#: In a layer's metadata: the path of the file that it came from, and an `ImageFile` with no data.
FILE, DESCRIPTION = "source_file", "calibration"


def described(layer: Layer) -> ImageFile | None:
    """What the header says of a TIFF that napari's own reader opened, which drops it all."""
    if isinstance(kept := layer.metadata.get(DESCRIPTION), ImageFile):
        return kept
    path = Path(layer.source.path or "")
    if path.suffix.lower() in (".tif", ".tiff"):
        with suppress(OSError):
            return _header(path, path.stat().st_mtime_ns, tuple(layer.level_shapes[0]))
    return None


def inherited_facts(source: Layer) -> dict[str, Any]:
    """Metadata that a result needs to be saved as its input was."""
    facts = {FILE: source.metadata.get(FILE) or source.source.path, DESCRIPTION: described(source)}
    return {key: value for key, value in facts.items() if value is not None}


@lru_cache(maxsize=64)
def _header(path: Path, _modified: int, shape: tuple[int, ...]) -> ImageFile | None:
    with suppress(ValueError, Warning):
        image = open_image(path)
        sizes = dict(enumerate(image.data.shape))
        without_channels = tuple(n for axis, n in sizes.items() if str(image.axes)[axis] not in "CS")
        if shape in (image.data.shape, image.data.shape[:-1]):
            return replace(image, data=None, record=None)
        if shape == without_channels:  # split on opening
            return replace(image, data=None, record=None, channels=(), axes=str(image.axes).replace("C", ""))
    return None
