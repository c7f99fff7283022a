"""Choosing and labelling the images of a file that holds several."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from ...notices import warn
from .image_file import UnreadableImage

_LONGEST_LABEL = 60  # chosen: leaves room for the file's own name


def chosen(path: Path, count: int, series: int | None) -> int:
    """The index of the image to read. The others are not passed over silently."""
    if not count:
        raise UnreadableImage(f"{path.name} holds no image.")
    if series is None and count > 1:
        warn(f"{path.name} holds {count} images; only the first is read. Choose one with `series`.")
    if not 0 <= (series or 0) < count:
        raise UnreadableImage(f"{path.name} has no series {series}: it holds {count}, counted from 0.")
    return series or 0


def labels(names: Sequence[str | None]) -> tuple[str, ...]:
    """Names that can end a file's name on any system, and differ even where case does not count."""
    safe = [re.sub(r"[^\w-]+", "_", name or "")[-_LONGEST_LABEL:].strip("_-") for name in names]
    if all(safe) and len({name.casefold() for name in safe}) == len(safe):
        return tuple(safe)
    digits = len(str(len(safe) - 1))
    return tuple(f"s{index:0{digits}}_{name}".rstrip("_") for index, name in enumerate(safe))
