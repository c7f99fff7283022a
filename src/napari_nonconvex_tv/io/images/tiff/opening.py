"""Opening a TIFF so that tifffile sees all of it: every file of a set, and every appended frame."""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...claims import ANY_CODEC, check_claim
from ..image_file import UnreadableImage
from ..kept_open import opened_once
from . import ome, scanimage
from .segments import read_part

# Tag 270 is the description, which holds the axes.
_DAMAGE = (
    "invalid (page offset|offset to page)|Tag 270 .*invalid value|corrupted|missing|failed to read|no pages"
)
# Notes that spoil no pixel, and those on absent planes, which the reader looks into itself.
_NO_DAMAGE = (
    "read (comments|display settings)|GeoKey|^missing ByteCounts|invalid shaped series"
    "|(MMStack|OME series).* is missing|index out of range"
)
_SIDE_PICTURES = ("thumbnail", "label", "macro", "overview", "label image", "macro image")


@dataclass(frozen=True)
class TiffSource:
    """A file, and the options with which tifffile reads it rightly."""

    path: Path
    options: dict[str, Any] = field(default_factory=dict)

    @contextmanager
    def opened(self) -> Iterator[tifffile.TiffFile]:
        with _damage_raises(), tifffile.TiffFile(self.path, **self.options) as tiff:
            yield tiff


@dataclass(frozen=True)
class TiffPixels:
    """Reads parts of a series. It holds no open file, so it can be sent to another machine."""

    path: Path
    series: int
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    #: The file, offset and type of pixels that lie in one piece.
    block: tuple[str, int, np.dtype] | None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        if self.block is not None:
            file, offset, stored = self.block
            return np.array(np.memmap(file, stored, "r", offset, self.shape)[key], self.dtype)
        with opened(self.path) as (_, tiff):
            return read_part(tiff.series[self.series], key)


def pixels_of(path: Path, index: int, series: Any) -> TiffPixels:
    pages, block = [page for page in series.pages if page is not None], None
    files = {page.parent for page in pages} if series.is_multifile else {series.keyframe.parent}
    if series.dataoffset is not None and len(files) == 1:
        (file,) = files
        block = (file.filehandle.path, series.dataoffset, series.dtype.newbyteorder(file.byteorder))
        ends = [(series.dataoffset + series.nbytes, file)]
    else:
        ends = [(max(np.add(page.dataoffsets, page.databytecounts)), page.parent) for page in pages]
    # tifffile gives the planes that a Micro-Manager file has lost the offset 0.
    if any(end > file.filehandle.size or (not end and series.kind == "mmstack") for end, file in ends):
        raise ValueError("the file ends before its pixels do")
    first = series.keyframe
    if all(first.databytecounts):  # else some of its tiles were left empty
        plain = first.compression == tifffile.COMPRESSION.NONE and not first.is_subsampled
        check_claim(
            first.shape,
            1,
            sum(first.databytecounts),
            max(8 // first.bitspersample, 1) if plain else ANY_CODEC,
        )
    if block is None:
        check_claim(series.shape[: -len(first.shape)], 1, len(series.pages), ANY_CODEC)
    chunks = tuple(n if a in "YXS" else 1 for a, n in zip(series.axes, series.shape, strict=True))
    return TiffPixels(path, index, series.shape, series.dtype, chunks, block)


@contextmanager
def _damage_raises() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, then returns fewer planes or zeros."""
    thread, damage = threading.get_ident(), []

    def note(entry: logging.LogRecord) -> bool:
        message = re.sub(r"^<.*?> ", "", entry.getMessage())
        if entry.thread != thread:
            return True
        if re.search(_NO_DAMAGE, message):
            return False
        if re.search(_DAMAGE, message):
            damage.append(message)
            return False
        return True

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    except UnreadableImage:
        if not damage:
            raise
    finally:
        logger.removeFilter(note)
    if damage:
        raise ValueError(damage[0])


@contextmanager
def opened(path: Path) -> Iterator[tuple[TiffSource, tifffile.TiffFile]]:
    with _damage_raises(), opened_once(path, partial(_opened, path)) as found:
        yield found


@contextmanager
def _opened(path: Path) -> Iterator[tuple[TiffSource, tifffile.TiffFile]]:
    path = _followed(path)
    source = TiffSource(path)
    with ExitStack() as stack:
        with _damage_raises():
            tiff = stack.enter_context(tifffile.TiffFile(path))
            if tiff.is_ome and not tiff.is_mmstack:
                source, members = _ome_set(path, tiff)
                if absent := [member.name for member in members if not member.exists()]:
                    raise UnreadableImage(
                        f"{path.name} is one of a set of files, of which {len(absent)} cannot be found, such "
                        f"as {absent[0]}. Keep the set in one folder, under its original names."
                    )
            elif _is_appended(tiff):
                source = replace(source, options={"is_shaped": False})
            if source != TiffSource(path):
                tiff = stack.enter_context(tifffile.TiffFile(source.path, **source.options))
            tiff.series  # noqa: B018 (damage shows only the first time)
        yield source, tiff


def main_series(tiff: tifffile.TiffFile) -> list[int]:
    """The indices of the series that are neither thumbnails nor pictures of a slide."""
    main = [
        index
        for index, series in enumerate(tiff.series)
        if not series.keyframe.is_reduced and (series.name or "").lower() not in _SIDE_PICTURES
    ]
    return main or [0]


def shaped_keys(page: Any) -> dict[str, Any]:
    """The JSON with which tifffile describes the series that a page begins."""
    text = page.shaped_description
    return tifffile.tifffile.shaped_description_metadata(text) if text else {}


def _is_appended(tiff: tifffile.TiffFile) -> bool:
    """To tifffile each frame that a call of its own wrote is a series, and thousands take it minutes."""
    if not tiff.is_shaped:
        return False
    frames = []
    for page in (page.aspage() for page in tiff.pages):
        keys = shaped_keys(page)
        if not page.is_reduced:
            frames.append((page.shape, page.dtype, keys.get("name")))
            if math.prod(keys.get("shape", [0])) != page.size or frames[-1] != frames[0]:
                return False
    return len(frames) > 1


def _followed(path: Path) -> Path:
    """tifffile looks for the rest of a set beside the file that a link points to."""
    return path.resolve() if path.is_symlink() else path


def member_files(given: Path) -> tuple[Path, ...]:
    path = _followed(given)
    with TiffSource(path).opened() as tiff:
        members = {path}
        if tiff.is_mmstack:
            pages = (page for page in tiff.series[0].pages if page is not None)
            members |= {path.with_name(page.parent.filename) for page in pages if page.parent is not tiff}
        elif tiff.is_ome:
            members |= _ome_set(path, tiff)[1]
        elif tiff.is_scanimage:
            members |= set(scanimage.parts(path, tiff))
    if members == {path}:
        return (given,)
    # A companion file comes last, as it cannot be opened in place of the set.
    return tuple(sorted(filter(Path.exists, members), key=lambda file: (file.suffix == ".ome", file)))


def _ome_set(path: Path, tiff: tifffile.TiffFile) -> tuple[TiffSource, set[Path]]:
    """Where an OME-TIFF's description is, and the files that it names."""
    try:
        root = ElementTree.fromstring(tiff.ome_metadata or "")
    except ElementTree.ParseError:  # its planes are whole all the same
        return TiffSource(path, {"is_ome": False}), {path}
    source, members = TiffSource(path), {path}
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        master = path.parent / pointer.attrib["MetadataFile"]
        if not master.exists():
            return source, members
        members.add(master)
        if master.suffix == ".ome":
            source = TiffSource(path, {"omexml": master.read_text(encoding="utf-8-sig")})
            root = ElementTree.fromstring(source.options["omexml"])
        else:
            source, root = TiffSource(master), ElementTree.fromstring(tifffile.tiffcomment(master) or "")
    # A file is known by its UUID, so one that was renamed still finds its own planes.
    links = (link for link in root.iterfind(".//{*}TiffData/{*}UUID") if link.text != root.get("UUID"))
    members |= {path.parent / name for link in links if (name := link.get("FileName"))}
    if pointer is None and not ome.suits_pages(root, tiff):
        return TiffSource(path, {"is_ome": False}), {path}
    ome.check_planes(root, sum(member.stat().st_size for member in members if member.exists()))
    return source, members
