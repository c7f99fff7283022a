"""Which of a folder's files are DICOM images, and which of those belong together."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..image_file import UnreadableImage

_MARK_AT = 128  # after the preamble
_LOOKED_AT = 8  # chosen: files of a folder, to tell whether it holds DICOM
_TELLING = ("SeriesInstanceUID", "SeriesNumber", "Rows", "Columns", "ImageOrientationPatient")


def library() -> Any:
    try:
        import pydicom
    except ImportError:
        raise UnreadableImage('DICOM needs an extra: pip install "napari-nonconvex-tv[dicom]".') from None
    return pydicom


def is_dicom(path: Path) -> bool:
    """A file with the standard's mark, whatever it is called, or a folder of such files."""
    with suppress(OSError):
        if path.is_dir():
            return any(map(is_dicom, islice(filter(_is_visible_file, path.iterdir()), _LOOKED_AT)))
        with path.open("rb") as file:
            return file.read(_MARK_AT + 4)[_MARK_AT:] == b"DICM" and path.name != "DICOMDIR"
    return False


def _is_visible_file(path: Path) -> bool:
    return path.is_file() and not path.name.startswith(".")


def stacks_at(path: Path) -> list[tuple[Path, ...]]:
    """All of a folder, by series number; or the one that a file is part of."""
    folder = path if path.is_dir() else path.parent
    files = sorted(filter(_is_visible_file, folder.iterdir()))
    stacks = _stacks(tuple((file, file.stat().st_size, file.stat().st_mtime_ns) for file in files))
    return stacks if path.is_dir() else [next((own for own in stacks if path in own), (path,))]


def member_files(path: Path) -> tuple[Path, ...]:
    return (path,) if path.is_dir() else stacks_at(path.absolute())[0]


@lru_cache(maxsize=2)  # chosen: an input's folder, and its output's
def _stacks(files: tuple[tuple[Path, int, int], ...]) -> list[tuple[Path, ...]]:
    """A series is parted where its images differ in size or direction, as those of a localiser do."""
    stacks: dict[tuple[Any, ...], list[Path]] = {}
    pydicom = library()
    for file, *_ in files:
        with suppress(Exception):  # no image of any series. Where one lacks it, the gap shows
            header = pydicom.dcmread(file, stop_before_pixels=True, specific_tags=_TELLING)
            turn = tuple(np.round(np.array(header.get("ImageOrientationPatient") or (), float), 2) + 0)
            key = int(header.get("SeriesNumber") or 0), header.SeriesInstanceUID, header.Rows, header.Columns
            stacks.setdefault((*key, turn), []).append(file)
    return [tuple(stacks[key]) for key in sorted(stacks)]
