"""Leica LIF. Each image of the project is one, and so is each tile of a scan that was not merged."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from ...claims import check_claim
from ..details import Details, ramp_from_hex
from ..geometry import sized
from ..image_file import ImageFile
from ..kept_open import once, opened_once
from ..optics import Optics, immersion, positive, stated, wavelengths
from ..pixels import PlaneReader, Planes, picked
from ..series import chosen
from .library import axis_letters, library

_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_COLOURS = {
    "red": "FF0000", "green": "00FF00", "blue": "0000FF", "cyan": "00FFFF", "magenta": "FF00FF",
    "yellow": "FFFF00", "gray": "FFFFFF",
}  # fmt: skip
_CONFOCAL, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"


def _entries(file: Any) -> list[tuple[int, int, str]]:
    """Each image's number, tile and name. Lifetime histograms and curves are no images."""
    return [
        (number, tile, f"{image.path}_tile{tile}" if "M" in image.sizes else image.path)
        for number, image in enumerate(file.images)
        if not image.is_flim and len(image.sizes) > 1
        for tile in range(image.sizes.get("M", 1))
    ]


def _file(path: Path) -> AbstractContextManager[Any]:
    return opened_once(path, lambda: library("liffile", path).LifFile(path))


def series_names(path: Path) -> list[str]:
    with _file(path) as file:
        return [name for _, _, name in _entries(file)]


def read(path: Path, series: int | None) -> ImageFile:
    with _file(path) as file:
        entries = once(path, "entries", partial(_entries, file))
        number, tile, _ = entries[chosen(path, len(entries), series)]
        stored = file.images[number]
        if stored.memory_block.offset + stored.memory_block.size > path.stat().st_size:
            raise ValueError("the file ends before its pixels do")
        check_claim(stored.shape, stored.dtype.itemsize, stored.memory_block.size)
        names, plane = stored.dims, stored.frames.frame_dims
        leading = names[: -len(plane)] if plane and names[-len(plane) :] == plane else ()
        pixels = Planes(partial(_opened, path, number, leading), stored.shape, stored.dtype, len(leading))
        image = ImageFile(
            picked(pixels, {names.index("M"): tile} if "M" in names else {}),
            axis_letters(name for name in names if name != "M"),
        )
        return _described(image, stored.xml_element.find("Data/Image"))


@contextmanager
def _opened(path: Path, number: int, leading: tuple[str, ...]) -> Iterator[PlaneReader]:
    with _file(path) as file:
        stored = file.images[number]
        yield (
            lambda index: (
                stored.frame(**dict(zip(leading, index, strict=True))) if leading else stored.asarray()
            )
        )


def _described(image: ImageFile, entry: Element) -> ImageFile:
    steps = {}
    for axis in entry.iterfind("ImageDescription/Dimensions/DimensionDescription"):
        # The length is from the first sample to the last.
        if (gaps := int(axis.attrib["NumberOfElements"]) - 1) and axis.get("Unit") in ("m", "s"):
            steps[_DIMENSIONS.get(axis.attrib["DimID"], "")] = abs(float(axis.attrib["Length"])) / gaps
    channels = entry.findall("ImageDescription/Channels/ChannelDescription")
    channels.sort(key=lambda channel: int(channel.attrib["BytesInc"]))
    luts = tuple(ramp_from_hex(_COLOURS.get(channel.get("LUTName", "").lower())) for channel in channels)
    rgb = "S" in str(image.axes)
    image = replace(
        image,
        interval=positive(steps.get("T")),
        optics=stated(_optics(entry, 1 if rgb else len(channels))),
        details=Details(luts=() if rgb else luts),
    )
    return sized(image, {letter: (positive(step, 1e6), "µm") for letter, step in steps.items()})


def _optics(entry: Element, count: int) -> list[Optics]:
    main = next(iter(entry.findall(f"Attachment/{_CONFOCAL}") + entry.findall(f"Attachment/{_CAMERA}")), None)
    if main is None:
        return [_from_records(entry)] * count
    shared = Optics(
        numerical_aperture=positive(main.get("NumericalAperture")),
        magnification=positive(main.get("Magnification")),
        immersion=immersion(main.get("Immersion")),
        refractive_index=positive(main.get("RefractionIndex")),
        modality="sted"
        if main.get("IsSTEDActive") == "1"
        else "confocal"
        if main.tag == _CONFOCAL
        else "widefield",
        pinhole=positive(main.get("Pinhole"), 1e6),
        pinhole_airy=positive(main.get("PinholeAiry")),
    )
    channels = [_through_camera(shared, own) for own in main.iterfind(".//WideFieldChannelInfo")]
    for scan in entry.findall(f".//LDM_Block_Sequential_List/{_CONFOCAL}") or [main]:
        # A wavelength scan also keeps the bands from before it, under another name.
        found = (band for part in (main, scan) for band in part.iterfind("Spectro/MultiBand"))
        bands = {band.get("Channel"): band for band in found}
        lit = [
            line.get("LaserLine")
            for line in scan.iter("LaserLineSetting")
            if positive(line.get("IntensityDev"))
        ]
        for detector in scan.iterfind(".//Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), Element(""))
            own = replace(shared, **wavelengths(band.get("LeftWorld"), band.get("RightWorld"), lit))
            # The file counts Airy units at one wavelength for all channels.
            counted_at = positive(main.get("EmissionWavelengthForPinholeAiryCalculation"))
            if counted_at and own.emission:
                own = replace(own, pinhole_airy=positive(own.pinhole_airy, counted_at / own.emission))
            depleted = scan.get("IsSTEDActive", main.get("IsSTEDActive")) == "1"
            channels.append(replace(own, modality="sted" if depleted else "confocal"))
    # Which detector made which channel is only certain where their numbers agree.
    return channels if len(channels) == count else [shared] * count


def _through_camera(shared: Optics, channel: Element) -> Optics:
    """Leica's names for the methods of transmitted light begin with TL."""
    if channel.get("ContrastingMethodName", "").startswith("TL"):
        return replace(shared, modality="bright-field")
    return replace(shared, emission=positive(channel.get("EmissionWavelength")))


def _from_records(entry: Element) -> Optics:
    """As LAS AF wrote them, before LAS X."""
    records = [*entry.iter("ScannerSettingRecord"), *entry.iter("FilterSettingRecord")]
    values = {each.get("Identifier") or each.get("Attribute"): each.get("Variant") for each in records}
    pinhole = positive(values.get("dblPinhole"), 1e6)
    return Optics(
        numerical_aperture=positive(values.get("NumericalAperture")),
        immersion=immersion(values.get("Objective")),
        refractive_index=positive(values.get("RefractionIndex")),
        modality="confocal" if pinhole else None,
        pinhole=pinhole,
    )
