"""ScanImage's TIFFs. The header tells how pages nest: channels, repeats, planes with flyback, volumes.

tifffile knows only of channels and repeats, and drops the pages that do not fit those.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ....notices import warn
from ..geometry import sized
from ..image_file import ImageFile, UnreadableImage, channel_names
from ..optics import Optics, positive
from ..pixels import PlaneReader, Planes
from ..units import even_step

_PART = re.compile(r"(.+_\d{5}_)(\d{5})(\.tiff?)", re.IGNORECASE)  # the acquisition, and its file's number
# The names that versions before 2015 had for the saved channels.
_OLD_CHANNELS = r"channelsSave = (.*)"
_OLDEST_CHANNELS = r"state\.acq\.numberOfChannelsSave=(\d+)"


class _Nesting(NamedTuple):
    """A volume is `planes` times `repeats` frames, and then `flyback` frames that show nothing."""

    planes: int = 1
    repeats: int = 1
    flyback: int = 0

    @property
    def frames(self) -> int:
        return self.planes * self.repeats + self.flyback


class _ScanSettings:
    def __init__(self, tiff: tifffile.TiffFile) -> None:
        page = tiff.pages.first
        self._text = f"{page.software}\n{page.description}"
        self._values = (tiff.scanimage_metadata or {}).get("FrameData") or {}
        if not self._values and "SI.hChannels" in self._text:  # before 2016 each page held them
            lines = re.findall(r"^(?:scanimage\.)?(SI\..* = .*)$", self._text, re.MULTILINE)
            self._values = tifffile.matlabstr2py("\n".join(lines) + "\n")

    @property
    def is_known(self) -> bool:
        return self.get("hChannels.channelSave") is not None

    def get(self, name: str, default: Any = None) -> Any:
        return self._values.get(f"SI.{name}", default)

    def count(self, *names: str) -> int | None:
        """The first of these that is a count. "Inf" is none."""
        return next((round(n) for name in names if (n := positive(self.get(name)) or 0) >= 1), None)

    @property
    def channels(self) -> list[int]:
        """Their numbers, from 1."""
        if self.is_known:
            return [int(number) for number in np.ravel(self.get("hChannels.channelSave"))]
        if listed := re.search(_OLD_CHANNELS, self._text):
            return [int(number) for number in re.findall(r"\d+", listed[1])]
        counted = re.search(_OLDEST_CHANNELS, self._text)
        return list(range(1, 1 + int(counted[1][:3]))) if counted else [1]

    @property
    def averaged(self) -> int:
        return self.count("hScan2D.logAverageFactor") or 1

    @property
    def is_fast(self) -> bool:
        mode = self.get("hStackManager.stackMode")
        return bool(self.get("hFastZ.enable")) if mode is None else mode == "fast"

    @property
    def nesting(self) -> _Nesting:
        planes = self.count("hStackManager.actualNumSlices", "hStackManager.numSlices") or 1
        if planes == 1 or not self.get("hStackManager.enable", True):
            return _Nesting()
        if self.get("hStackManager.stackMode") == "interleaved":
            raise NotImplementedError("its planes were scanned interleaved")
        if not self.is_fast:
            frames = self.count("hStackManager.framesPerSlice")
            return _Nesting() if frames is None else _Nesting(planes, max(frames // self.averaged, 1))
        used = self.count("hStackManager.numFramesPerVolume") or planes
        whole = self.count("hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume")
        discarded = self.count("hFastZ.numDiscardFlybackFrames") or 0
        flyback = whole - used if whole else discarded * bool(self.get("hFastZ.discardFlybackFrames", True))
        return _Nesting(planes, max(used // planes // self.averaged, 1), max(flyback, 0))


def parts(path: Path, tiff: tifffile.TiffFile) -> list[Path]:
    """The files of a split acquisition around this one, if volumes may straddle them."""
    found = _PART.fullmatch(path.name)
    if found is None or _ScanSettings(tiff).nesting.planes == 1:
        return [path]

    def numbered(number: int) -> Path:
        return path.with_name(f"{found[1]}{number:05}{found[3]}")

    first = last = int(found[2])
    while numbered(first - 1).exists():
        first -= 1
    while numbered(last + 1).exists():
        last += 1
    return [numbered(number) for number in range(first, last + 1)]


def read(path: Path, tiff: tifffile.TiffFile) -> ImageFile:
    header, first, files = _ScanSettings(tiff), tiff.pages.first, parts(path, tiff)
    channels, nesting = header.channels, header.nesting
    found = [_pages(file) for file in files]
    places = np.concatenate([[(n, offset) for offset in own] for n, (own, _) in enumerate(found)])
    # A later part, found without those before it, may begin within a volume.
    lead = -((found[0][1] - 1) // header.averaged) % nesting.frames if len(places) else 0
    numbers = _arranged(path, len(places), len(channels), nesting, lead)
    volumes = len(numbers)
    letters = "IZNC" if not header.is_known else "NZTC" if volumes == 1 else "TZNC"
    kept = [axis for axis, length in enumerate(numbers.shape) if length > 1]
    shape, stored = first.shape, np.dtype(tiff.byteorder + np.dtype(first.dtype).char)
    opened = partial(_opened, files, places[numbers.squeeze()], math.prod(shape), stored)
    pixels = Planes(opened, (*numbers.squeeze().shape, *shape), np.dtype(first.dtype), len(kept))
    image = ImageFile(pixels, "".join(letters[axis] for axis in kept) + "YX")
    if header.get("hRoiManager.mroiEnable"):
        warn(f"{path.name} may hold several fields one above another, which are read as one plane.")
    return _described(image, header, header.averaged * (1 if volumes == 1 else nesting.frames))


def _pages(path: Path) -> tuple[list[int], int]:
    """Where each page's pixels begin, and the number of the first frame."""
    with tifffile.TiffFile(path) as tiff:
        first = tiff.pages.first
        if not first.is_contiguous:
            raise NotImplementedError("its pages were compressed after ScanImage wrote them")
        tiff.pages.useframes = True
        offsets = [page.dataoffsets[0] for page in tiff.pages]
        if max(offsets) + first.nbytes > tiff.filehandle.size:
            raise ValueError("the file ends before its pixels do")
        for key in ("frameNumberAcquisition", "frameNumbers"):
            if number := re.search(rf"{key} = (\d+)", first.description):
                return offsets, max(int(number[1]), 1)
    return offsets, 1


def _arranged(path: Path, pages: int, channels: int, nesting: _Nesting, lead: int) -> np.ndarray:
    """The number of the page at each volume, plane, repeat and channel."""
    frames = np.arange(pages - pages % channels).reshape(-1, channels)[lead:]
    shown = nesting.planes * nesting.repeats
    volumes, planes = (len(frames) + nesting.flyback) // nesting.frames, nesting.planes
    if not volumes:
        volumes, planes = 1, len(frames) // nesting.repeats
        if not planes:
            raise UnreadableImage(f"{path.name} ends before its first plane is whole.")
        warn(f"{path.name} ends after {planes} of the {nesting.planes} planes planned.")
        shown = planes * nesting.repeats
    numbers = frames[nesting.frames * np.arange(volumes)[:, None] + np.arange(shown)]
    partial_frames = max(lead - nesting.flyback, 0) + max(len(frames) - volumes * nesting.frames, 0)
    partial_frames += len(frames) - shown if planes < nesting.planes else 0
    if left_out := partial_frames * channels + pages % channels:
        warn(f"{left_out} of the {pages} pages of {path.name} make no whole volume, and are left out.")
    return numbers.reshape(volumes, planes, nesting.repeats, channels)


@contextmanager
def _opened(files: list[Path], places: np.ndarray, count: int, stored: np.dtype) -> Iterator[PlaneReader]:
    yield lambda index: np.fromfile(files[places[index][0]], stored, count, offset=places[index][1])


def _described(image: ImageFile, header: _ScanSettings, frames_per_step: int) -> ImageFile:
    names, channels = header.get("hChannels.channelName"), header.channels
    names = names if isinstance(names, list) and 0 < min(channels) <= max(channels) <= len(names) else None
    rate = positive(header.get("hRoiManager.scanFrameRate"))
    period = positive(header.get("hRoiManager.scanFramePeriod")) or (rate and 1 / rate)
    # Between the volumes of a slow stack the stage takes its own time.
    is_timed = "T" in str(image.axes) and (header.is_fast or frames_per_step == header.averaged)
    image = replace(
        image,
        interval=positive(period, frames_per_step) if is_timed else None,
        channels=channel_names(names[number - 1] for number in channels) if names else (),
        optics=(Optics(modality="multiphoton"),) * len(channels),
    )
    sizes = {"Z": _depth_step(header)}
    with suppress(ValueError, TypeError):
        if not header.get("hRoiManager.mroiEnable"):
            corners = np.reshape(np.array(header.get("hRoiManager.imagingFovUm"), float), (4, 2))
            width, height = np.linalg.norm(np.diff(corners[:3], axis=0), axis=1)
            sizes |= {"Y": height / image.data.shape[-2], "X": width / image.data.shape[-1]}
    return sized(image, {letter: (positive(size), "µm") for letter, size in sizes.items()})


def _depth_step(header: _ScanSettings) -> Any:
    """The planes' own places come first, since they may be uneven."""
    with suppress(ValueError, TypeError):
        if len(places := dict.fromkeys(np.ravel(header.get("hStackManager.zs")).astype(float))) > 1:
            return even_step(places)
    steps = (header.get(f"hStackManager.{name}") for name in ("actualStackZStepSize", "stackZStepSize"))
    return next((abs(step) for step in steps if isinstance(step, int | float) and step), None)
