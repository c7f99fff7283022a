"""Nikon ND2. Each stage position is an image."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..details import Details, ramp
from ..geometry import sized
from ..image_file import ImageFile, channel_names, seconds
from ..optics import Optics, immersion, modality, positive, stated
from ..pixels import PlaneReader, Planes, picked
from ..series import chosen
from .library import axis_letters, library


def series_names(path: Path) -> list[str]:
    with library("nd2", path).ND2File(path) as file:
        count = file.sizes.get("P", 1)
        loops = (loop for loop in file.experiment if loop.type == "XYPosLoop")
        names = [point.name for loop in loops for point in loop.parameters.points]
    return names if len(names) == count and all(names) else [f"position{index}" for index in range(count)]


def read(path: Path, series: int | None) -> ImageFile:
    with library("nd2", path).ND2File(path) as file:
        sizes = dict(file.sizes)
        position = chosen(path, sizes.get("P", 1), series)
        loops = tuple(length for name, length in sizes.items() if name not in tuple("CYXS"))
        pixels = Planes(partial(_opened, path, loops), tuple(sizes.values()), file.dtype, len(loops))
        image = ImageFile(
            picked(pixels, {list(sizes).index("P"): position} if "P" in sizes else {}),
            axis_letters(name for name in sizes if name != "P"),
            interval=_interval(file.experiment) if "T" in sizes else None,
        )
        return _described(image, getattr(file.metadata, "channels", None) or [])


@contextmanager
def _opened(path: Path, loops: tuple[int, ...]) -> Iterator[PlaneReader]:
    with library("nd2", path).ND2File(path) as file:
        # Copied, as a frame is a view of the open file.
        yield lambda index: np.array(file.read_frame(np.ravel_multi_index(index, loops) if loops else 0))


def _interval(loops: list[Any]) -> float | None:
    """The mean period as it turned out, or else as planned. Phases of different pace have none."""
    periods = [loop.parameters for loop in loops if loop.type == "TimeLoop"]
    periods += [period for loop in loops if loop.type == "NETimeLoop" for period in loop.parameters.periods]
    if len({period.periodMs for period in periods}) != 1:
        return None
    return seconds(positive(periods[0].periodDiff.avg) or positive(periods[0].periodMs), "ms")


def _described(image: ImageFile, channels: list[Any]) -> ImageFile:
    if not channels:
        return image
    colours = (each.channel.color for each in channels)
    image = replace(
        image,
        channels=channel_names(each.channel.name for each in channels),
        optics=stated(map(_optics, channels)),
        details=Details(luts=tuple(ramp(colour.r, colour.g, colour.b) for colour in colours)),
    )
    volume = channels[0].volume
    axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return sized(image, {letter: (size, "µm") for letter, size, known in axes if known})


def _optics(channel: Any) -> Optics:
    microscope = channel.microscope
    return Optics(
        numerical_aperture=positive(microscope.objectiveNumericalAperture),
        magnification=positive(microscope.objectiveMagnification),
        immersion=immersion(microscope.objectiveName),
        refractive_index=positive(microscope.immersionRefractiveIndex),
        emission=positive(channel.channel.emissionLambdaNm),
        excitation=positive(channel.channel.excitationLambdaNm),
        # The flag "fluorescence" is what NIS-Elements shows as Widefield Fluorescence.
        modality=modality(*(flag.replace("fluorescence", "widefield") for flag in microscope.modalityFlags)),
        pinhole=positive(microscope.pinholeDiameterUm),
    )
