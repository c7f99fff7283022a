"""Nikon ND2. Each stage position is an image."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..details import Details, ramp
from ..geometry import sized
from ..image_file import ImageFile, channel_names
from ..kept_open import once, opened_once
from ..optics import Optics, immersion, modality, positive, stated, wavelengths
from ..pixels import PlaneReader, Planes, picked
from ..series import chosen
from ..units import even_step, seconds
from .library import axis_letters, library

_MOST_TIMED = 200  # chosen: time points
_LIT = re.compile(r"ExW:(\d+); Power:\s*[\d.,]+; (?:On|Active)")


def _file(path: Path) -> AbstractContextManager[Any]:
    return opened_once(path, lambda: library("nd2", path).ND2File(path))


def series_names(path: Path) -> list[str]:
    with _file(path) as file:
        count = file.sizes.get("P", 1)
        loops = (loop for loop in file.experiment if loop.type == "XYPosLoop")
        names = [point.name for loop in loops for point in loop.parameters.points]
    return names if len(names) == count and all(names) else [f"position{index}" for index in range(count)]


def read(path: Path, series: int | None) -> ImageFile:
    with _file(path) as file:
        sizes = dict(file.sizes)
        position = chosen(path, sizes.get("P", 1), series)
        loops = tuple(length for name, length in sizes.items() if name not in tuple("CYXS"))
        pixels = Planes(partial(_opened, path, loops), tuple(sizes.values()), file.dtype, len(loops))
        image = ImageFile(
            picked(pixels, {list(sizes).index("P"): position} if "P" in sizes else {}),
            axis_letters(name for name in sizes if name != "P"),
            interval=once(path, "interval", partial(_interval, file, sizes, loops)) if "T" in sizes else None,
        )
        text = file.text_info.get("description", "")
        return _described(image, getattr(file.metadata, "channels", None) or [], text)


@contextmanager
def _opened(path: Path, loops: tuple[int, ...]) -> Iterator[PlaneReader]:
    with _file(path) as file:
        # Copied, as a frame is a view of the open file.
        yield lambda index: np.array(file.read_frame(np.ravel_multi_index(index, loops) if loops else 0))


def _interval(file: Any, sizes: dict[str, int], lengths: tuple[int, ...]) -> float | None:
    """The mean period as it turned out, or else as planned. Phases of different pace have none."""
    loops = file.experiment
    periods = [loop.parameters for loop in loops if loop.type == "TimeLoop"]
    periods += [period for loop in loops if loop.type == "NETimeLoop" for period in loop.parameters.periods]
    if len({period.periodMs for period in periods}) != 1:
        return None
    if period := positive(periods[0].periodDiff.avg) or positive(periods[0].periodMs):
        return seconds(period, "ms")
    stride = math.prod(lengths[list(sizes).index("T") + 1 :])  # with no delay, only the frames tell
    with suppress(AttributeError):  # the oldest files have no times
        frames = (file.frame_metadata(stride * time) for time in range(min(sizes["T"], _MOST_TIMED)))
        return seconds(even_step(frame.channels[0].time.relativeTimeMs for frame in frames), "ms")
    return None


def _described(image: ImageFile, channels: list[Any], text: str) -> ImageFile:
    if not channels:
        return image
    planes = re.split(r"^Plane #\d+:", text, flags=re.MULTILINE)[1:] or [text]
    planes = planes if len(planes) == len(channels) else [""] * len(channels)
    colours = (each.channel.color for each in channels)
    image = replace(
        image,
        channels=channel_names(each.channel.name for each in channels),
        optics=stated(map(_optics, channels, planes)),
        details=Details(luts=tuple(ramp(colour.r, colour.g, colour.b) for colour in colours)),
    )
    volume = channels[0].volume
    axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return sized(image, {letter: (size, "µm") for letter, size, known in axes if known})


def _optics(channel: Any, text: str) -> Optics:
    microscope, emission = channel.microscope, positive(channel.channel.emissionLambdaNm)
    excitation = positive(channel.channel.excitationLambdaNm)
    # The library gives a combiner's first line, lit or not. The channel's text tells which were.
    if lit := _LIT.findall(text):
        excitation = wavelengths(emission, emission, lit)["excitation"]
    # The flag "fluorescence" is what NIS-Elements shows as Widefield Fluorescence.
    kind = modality(*(flag.replace("fluorescence", "widefield") for flag in microscope.modalityFlags))
    is_transmitted = not emission and modality(*channel.channel.name.split()) == "bright-field"
    return Optics(
        numerical_aperture=positive(microscope.objectiveNumericalAperture),
        magnification=positive(microscope.objectiveMagnification),
        immersion=immersion(microscope.objectiveName),
        refractive_index=positive(microscope.immersionRefractiveIndex),
        emission=emission,
        excitation=excitation,
        modality="bright-field" if is_transmitted else kind,
        pinhole=positive(microscope.pinholeDiameterUm),
    )
