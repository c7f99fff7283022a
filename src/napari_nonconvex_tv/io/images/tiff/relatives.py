"""What Zeiss LSM, MetaMorph and Micro-Manager files say in their own tags."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ....notices import warn
from ..details import ramp
from ..geometry import sized
from ..image_file import ImageFile, channel_names
from ..optics import Optics, from_objective_name, positive, stated, wavelengths
from ..units import even_step, seconds

_SAMPLED_PLANES = 256  # chosen: enough to show that a stack is one


def described(image: ImageFile, tiff: tifffile.TiffFile) -> ImageFile:
    if tiff.is_lsm:
        return _with_lsm(image, tiff.lsm_metadata or {})
    if tiff.is_stk:
        return _with_stk(image, tiff.stk_metadata or {})
    if tiff.is_metaseries:
        return _with_metaseries(image, tiff)
    if tiff.is_mmstack:
        _warn_if_partial(tiff)
        return _with_micro_manager(image, _summary(tiff))
    return image


def position_names(tiff: tifffile.TiffFile, count: int) -> list[str]:
    summary = _summary(tiff)
    listed = summary.get("StagePositions") or summary.get("InitialPositionList") or ()
    names = [position.get("Label") for position in listed]
    return names if len(names) == count else [f"Pos{index}" for index in range(count)]


def _summary(tiff: tifffile.TiffFile) -> dict[str, Any]:
    return (tiff.micromanager_metadata or {}).get("Summary", {})


def _warn_if_partial(tiff: tifffile.TiffFile) -> None:
    """Where it finds no further files, tifffile gives this one's planes as if they were all."""
    summary, found = _summary(tiff), len(tiff.series[0].pages)
    planned = math.prod(int(summary.get(key, 1)) for key in ("Positions", "Frames", "Slices", "Channels"))
    if found < planned:
        warn(
            f"{tiff.filename} holds {found} of the {planned} planes planned. The rest were not acquired, or "
            "lie in files that are not in its folder."
        )


def _with_micro_manager(image: ImageFile, summary: dict[str, Any]) -> ImageFile:
    """The summary fills what the OME-XML leaves open. Not every file of an acquisition has that."""
    luts = tuple(ramp(*(int(colour) % 2**24).to_bytes(3)) for colour in summary.get("ChColors") or ())
    image = replace(
        image,
        channels=image.channels or channel_names(summary.get("ChNames") or ()),
        interval=image.interval or seconds(summary.get("Interval_ms"), "ms"),
        details=replace(image.details, luts=image.details.luts or luts),
    )
    if image.spacing:
        return image
    pixel = (summary.get("PixelSize_um"), "µm")
    known = {letter: (size, image.unit) for letter, size in image.sizes.items()}
    return sized(image, {"Z": (summary.get("z-step_um"), "µm"), "Y": pixel, "X": pixel} | known)


def _with_stk(image: ImageFile, tags: dict[str, Any]) -> ImageFile:
    if not tags.get("SpatialCalibration", True):
        return image
    unit, steps = tags.get("CalibrationUnits"), np.ravel(tags.get("ZDistance", 0))
    sizes = {letter: (tags.get(f"{letter}Calibration"), unit) for letter in "YX"}
    return sized(image, sizes | {"Z": (steps[0], "µm")})


def _with_metaseries(image: ImageFile, tiff: tifffile.TiffFile) -> ImageFile:
    """Each page has its own XML. Their places or times tell what the axis between them is."""

    def facts(number: int) -> dict[str, Any]:
        text = tiff.pages[number].aspage().description
        is_own = text.startswith("<MetaData>")
        return (
            dict(tifffile.tifffile.metaseries_description_metadata(text).get("PlaneInfo", {}))
            if is_own
            else {}
        )

    first, depth = facts(0), None
    optics = Optics(
        numerical_aperture=positive(first.get("_MagNA_")),
        refractive_index=positive(first.get("_MagRI_")),
        emission=positive(first.get("wavelength")),
    )
    if image.axes in ("IYX", "QYX") and len(image.data.shape) == 3 and image.data.shape[0] == len(tiff.pages):
        planes = [facts(number) for number in range(min(len(tiff.pages), _SAMPLED_PLANES))]
        if len({plane.get("wavelength") for plane in planes}) > 1:  # channels of some order
            optics = replace(optics, emission=None)
        elif depth := even_step(plane.get("z-position", math.nan) for plane in planes):
            image = replace(image, axes="ZYX")
    image = replace(image, optics=stated([optics]))
    if not first.get("spatial-calibration-state"):
        return image
    unit = first.get("spatial-calibration-units")
    sizes = {letter: (first.get(f"spatial-calibration-{letter.lower()}"), unit) for letter in "YX"}
    return sized(image, sizes | {"Z": (depth, "µm")})


def _with_lsm(image: ImageFile, info: dict[str, Any]) -> ImageFile:
    colours = info.get("ChannelColors") or {}
    image = replace(
        image,
        interval=positive(info.get("TimeIntervall")) if "T" in str(image.axes) else None,
        channels=channel_names(colours.get("ColorNames", ())),
        optics=stated(_lsm_optics(info.get("ScanInformation") or {}, int(info["DimensionChannels"]))),
        details=replace(image.details, luts=tuple(ramp(*colour[:3]) for colour in colours.get("Colors", ()))),
    )
    return sized(image, {letter: (positive(info.get(f"VoxelSize{letter}"), 1e6), "µm") for letter in "ZYX"})


def _lsm_optics(scan: dict[str, Any], count: int) -> list[Optics]:
    def used(parent: dict[str, Any], key: str) -> list[dict[str, Any]]:
        return [entry for entry in parent.get(key, ()) if entry.get("Acquire", True)]

    objective, channels = from_objective_name(scan.get("Objective")), []
    for track in used(scan, "Tracks"):
        lasers = [laser.get("Wavelength") for laser in used(track, "IlluminationChannels")]
        for detector in used(track, "DetectionChannels"):
            light = wavelengths(detector.get("SpiWavelengthStart"), detector.get("SpiWavelengthStop"), lasers)
            pinhole = positive(detector.get("PinholeDiameter"))
            channels.append(
                replace(objective, **light, pinhole=pinhole, modality="confocal" if pinhole else None)
            )
    # Which detector made which channel is only certain where their numbers agree.
    return channels if len(channels) == count else [objective] * count
