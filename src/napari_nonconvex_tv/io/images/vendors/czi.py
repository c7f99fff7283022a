"""Zeiss CZI. A scene is an image, whose planes are put together from the file's blocks."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ....notices import warn
from ..details import Details, ramp_from_hex
from ..geometry import of_channels, sized
from ..image_file import ImageFile, channel_names
from ..kept_open import once, opened_once
from ..optics import Optics, immersion, modality, positive, stated, wavelengths
from ..pixels import PlaneReader, Planes
from ..series import chosen
from ..units import even_step
from .library import axis_letters, library

_ZSTD, _ZSTD_WITH_HEADER = 5, 6  # among CZI's compressions
_IMAGE = "Metadata/Information/Image"


class _Block(NamedTuple):
    """An entry of the file's directory: part of a plane, or all of it."""

    number: int
    scene: int
    tile: int
    start: dict[str, int]
    #: Rows, columns and samples.
    shape: tuple[int, ...]
    dtype: np.dtype


def _is_current(entry: Any) -> bool:
    """czifile was rewritten in 2026, for Python 3.12 and later only."""
    return hasattr(entry, "dims")


def _block(number: int, entry: Any) -> _Block:
    letters = entry.dims if _is_current(entry) else entry.axes
    start = dict(zip(letters[:-1], map(int, entry.start), strict=False))
    lengths = dict(zip(letters[:-1], entry.shape, strict=False))
    shape = (lengths.pop("Y"), lengths.pop("X"), entry.shape[-1])
    if math.prod(lengths.values()) > 1:
        raise NotImplementedError("its blocks span several planes")
    scene = max(entry.scene_index, 0) if _is_current(entry) else start.pop("S", 0)
    return _Block(number, scene, entry.mosaic_index or 0, start, shape, np.dtype(entry.dtype).base)


def _scenes(file: Any) -> dict[int, list[_Block]]:
    """The blocks at full resolution, later tiles last as they lie on top."""
    entries = list(enumerate(file.subblock_directory))
    blocks = [_block(number, entry) for number, entry in entries if entry.stored_shape == entry.shape]
    if entries and not blocks:
        raise NotImplementedError("all its planes are stored at another size than they are shown")
    scenes = defaultdict(list)
    for block in sorted(blocks, key=lambda block: (block.scene, block.tile)):
        scenes[block.scene].append(block)
    return scenes


def _file(path: Path) -> AbstractContextManager[Any]:
    return opened_once(path, lambda: library("czifile", path).CziFile(str(path)))


def series_names(path: Path) -> list[str]:
    with _file(path) as file:
        listed = _metadata(file).iterfind(f"{_IMAGE}/Dimensions/S/Scenes/Scene")
        names = {scene.get("Index"): scene.get("Name") for scene in listed}
        return [names.get(str(scene)) or f"scene{scene}" for scene in _scenes(file)]


def _metadata(file: Any) -> Element:
    return ElementTree.fromstring(file.metadata() or "<ImageDocument/>")


def _contents(file: Any) -> tuple[list[list[_Block]], Element, float | None]:
    """The scenes, the XML, and the time step: as it turned out, or else as it was planned."""
    root = _metadata(file)
    listed = root.findtext(f"{_IMAGE}/Dimensions/T/Positions/List/Offsets", "").split()
    planned = positive(root.findtext(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment"))
    interval = even_step(listed) if len(listed) > 1 else planned or even_step(_time_stamps(file))
    return list(_scenes(file).values()), root, interval


def _time_stamps(file: Any) -> Any:
    if not file.header.attachment_directory_position:  # czifile would search the whole file, and warn
        return ()
    attachments = file.attachments() if callable(file.attachments) else file.attachments
    return next((each.data() for each in attachments if each.attachment_entry.name == "TimeStamps"), ())


def read(path: Path, series: int | None) -> ImageFile:
    with _file(path) as file:
        scenes, root, interval = once(path, "scenes", partial(_contents, file))
    blocks = scenes[chosen(path, len(scenes), series)]
    if len({block.shape[2] for block in blocks}) > 1:
        raise NotImplementedError("it mixes colour and grey channels")
    starts = {letter: sorted({block.start[letter] for block in blocks}) for letter in blocks[0].start}
    top, left = starts.pop("Y")[0], starts.pop("X")[0]
    leading = sorted((letter for letter in starts if len(starts[letter]) > 1), key="TCZ".find)
    places = [{start: index for index, start in enumerate(starts[letter])} for letter in leading]
    planes = defaultdict(list)
    for block in blocks:
        index = tuple(place[block.start[letter]] for letter, place in zip(leading, places, strict=True))
        planes[index].append((block.number, block.start["Y"] - top, block.start["X"] - left))
    if absent := math.prod(map(len, places)) - len(planes):
        warn(f"{absent} planes of {path.name} were not acquired, and are read as zeros.")

    rows = max(block.start["Y"] + block.shape[0] for block in blocks) - top
    columns = max(block.start["X"] + block.shape[1] for block in blocks) - left
    samples, dtype = blocks[0].shape[2], np.result_type(*{block.dtype for block in blocks})
    plane = (rows, columns, samples)
    shape = (*map(len, places), *plane[: 2 + (samples > 1)])
    pixels = Planes(partial(_opened, path, dict(planes), plane, dtype), shape, dtype, len(leading))
    axes = axis_letters(leading) + "YXS"[: 2 + (samples > 1)]
    image = _described(ImageFile(pixels, axes, interval=interval if "T" in axes else None), root)
    return of_channels(image, starts.get("C", [0]))


@contextmanager
def _opened(
    path: Path,
    planes: dict[tuple[int, ...], list[tuple[int, int, int]]],
    shape: tuple[int, ...],
    dtype: np.dtype,
) -> Iterator[PlaneReader]:
    def plane(index: tuple[int, ...]) -> np.ndarray:
        whole = np.zeros(shape, dtype)
        for number, top, left in planes.get(index, ()):
            entry = file.subblock_directory[number]
            part = _decoded(file, entry).reshape(_block(number, entry).shape)
            whole[top : top + part.shape[0], left : left + part.shape[1]] = part
        return whole

    with _file(path) as file:
        yield plane


def _decoded(file: Any, entry: Any) -> np.ndarray:
    if _is_current(entry):
        return entry.read_segment_data(file).data()
    if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return entry.data_segment().data()
    # ZEN's usual compression is newer than the czifile for Python 3.11.
    from imagecodecs import zstd_decode

    packed, dtype = entry.data_segment().data(raw=True), np.dtype(entry.dtype).base
    header = packed[: packed[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    content = np.frombuffer(zstd_decode(packed[len(header) :]), np.uint8)
    if len(header) == 3 and header[2] & 1 and dtype.itemsize == 2:  # all low bytes come first
        content = content.reshape(2, -1).T.ravel()
    pixels = content.view(dtype).reshape(entry.shape)
    return pixels[..., [2, 1, 0, 3][: entry.shape[-1]]] if entry.shape[-1] > 1 else pixels  # from BGR


def _described(image: ImageFile, root: Element) -> ImageFile:
    channels = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel") or channels
    image = replace(
        image,
        channels=channel_names(channel.get("Name") for channel in channels),
        optics=stated(_optics(root, channel) for channel in channels),
        details=Details(luts=tuple(ramp_from_hex(channel.findtext("Color")) for channel in shown)),
    )
    distances = root.iterfind("Metadata/Scaling/Items/Distance")
    return sized(
        image, {each.get("Id", ""): (positive(each.findtext("Value"), 1e6), "µm") for each in distances}
    )


def _optics(root: Element, channel: Element) -> Optics:
    used = root.find(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    if used is not None and len(objectives) > 1:
        objectives = [each for each in objectives if each.get("Id") == used.get("Id")]
    objective = objectives[0] if len(objectives) == 1 else Element("")
    start, _, stop = channel.findtext("DetectionWavelength/Ranges", "").partition("-")
    return Optics(
        numerical_aperture=positive(objective.findtext("LensNA")),
        magnification=positive(objective.findtext("NominalMagnification")),
        immersion=immersion(
            root.findtext(f"{_IMAGE}/ObjectiveSettings/Medium") or objective.findtext("Immersion")
        ),
        refractive_index=positive(root.findtext(f"{_IMAGE}/ObjectiveSettings/RefractiveIndex"))
        or positive(objective.findtext("ImmersionRefractiveIndex")),
        emission=positive(channel.findtext("EmissionWavelength"))
        or wavelengths(start, stop, ()).get("emission"),
        excitation=positive(channel.findtext("ExcitationWavelength")),
        modality=modality(*map(channel.findtext, ("AcquisitionMode", "ChannelType", "ContrastMethod"))),
        pinhole=positive(channel.findtext("PinholeSize")),
        pinhole_airy=positive(channel.findtext("PinholeSizeAiry")),
    )
