"""OME-XML: voxel size, channels and optics, read and written."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from ..details import Lut, hex_colour, ramp
from ..geometry import sized
from ..image_file import ImageFile, channel_names, parse_record, per_channel, record_text
from ..optics import Optics, immersion, modality, positive, stated
from ..units import LENGTH_UNITS, even_step, metres, seconds

_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning-disk": "SpinningDiskConfocal",
    "multiphoton": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
    "tirf": "TIRF",
    "sted": "STED",
    "sim": "StructuredIllumination",
    "bright-field": "BrightField",
}
_MEDIA = {"oil": "Oil", "water": "Water", "glycerol": "Glycerol", "air": "Air"}
# Fields of `Optics` for which the schema has no attribute, or too few values. They go in annotations.
_ANNOTATED = ("pinhole_airy", "immersion")
# Chosen: an acquisition that was stopped may have planned so many planes more than its files could hold.
_MOST_PLANNED, _LEAST_PLANE_BYTES = 2**20, 64
_NAMESPACE = "napari-nonconvex-tv/optics"


def parsed(xml: str) -> tuple[Element, list[Element]]:
    """The root, and the images that have pixels."""
    root = ElementTree.fromstring(xml)
    return root, [each for each in root.findall("{*}Image") if each.find("{*}Pixels/{*}TiffData") is not None]


def suits_pages(root: Element, tiff: Any) -> bool:
    """Whether the planes in this file have the size stated. A program that crops them may keep the XML."""
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        first = pixels.find("{*}TiffData")
        if first is None or first.findtext("{*}UUID") not in (None, root.get("UUID")):
            continue
        with suppress(IndexError):  # a missing plane is told of later
            page = tiff.pages[int(first.get("IFD", 0))].keyframe
            if (float(pixels.get("SizeY", 0)), float(pixels.get("SizeX", 0))) != page.shaped[2:4]:
                return False
    return True


def check_planes(root: Element, stored: int) -> None:
    """tifffile makes a list of all the planes that are claimed, before it looks for any."""

    def number(element: Element, key: str, default: float = 1) -> float:
        return abs(float(element.get(key, default)))

    claimed = sum(math.prod(number(p, f"Size{a}") for a in "ZCT") for p in root.iterfind(".//{*}Pixels"))
    counts = [
        number(data, key) for data in root.iterfind(".//{*}TiffData") for key in ("PlaneCount", "NumPlanes")
    ]
    for along in (each for each in root.iter() if "ModuloAlong" in each.tag):
        counts.append((number(along, "End") + number(along, "Start")) / (number(along, "Step") or 1))
    most = _MOST_PLANNED + stored // _LEAST_PLANE_BYTES
    if not claimed <= most or not sum(counts) <= 2 * most:
        planes = max(claimed, *counts)
        raise ValueError(f"its header claims {planes:.0f} planes, which its {stored} bytes cannot hold")


def described(image: ImageFile, root: Element, images: list[Element], series: int) -> ImageFile:
    """The image with what the XML says of that series."""
    if series >= len(images):
        return image
    entry = images[series]
    pixels = _found(entry, "{*}Pixels")
    channels = pixels.findall("{*}Channel")
    luts = tuple(_lut(channel.get("Color")) for channel in channels)
    image = replace(
        image,
        interval=seconds(positive(pixels.get("TimeIncrement")), pixels.get("TimeIncrementUnit", "s"))
        or _time_step(pixels),
        channels=channel_names(channel.get("Name") for channel in channels),
        optics=stated(_optics(root, entry, channel) for channel in channels or [Element("")]),
        record=parse_record(entry.findtext("{*}Description")),
        details=replace(
            image.details, luts=luts if any(lut is not None for lut in luts) else image.details.luts
        ),
    )
    keys = {letter: f"PhysicalSize{letter}" for letter in "ZYX"}
    return sized(image, {a: (pixels.get(key), pixels.get(f"{key}Unit", "µm")) for a, key in keys.items()})


def _time_step(pixels: Element) -> float | None:
    """From the times of the first plane of each time point."""
    firsts = pixels.findall("{*}Plane[@TheZ='0'][@TheC='0'][@DeltaT]")
    times = [
        positive(plane.get("DeltaT"), seconds(1, plane.get("DeltaTUnit", "s")) or 0) or 0 for plane in firsts
    ]
    return even_step(sorted(times))


def _found(parent: Element, path: str) -> Element:
    found = parent.find(path)
    return Element("") if found is None else found


def _referred(root: Element, path: str, reference: Element) -> Element:
    return next((each for each in root.iterfind(path) if each.get("ID") == reference.get("ID")), Element(""))


def _lut(colour: str | None) -> Lut | None:
    """A colour is RGBA in one signed 32-bit integer."""
    if colour is None or not colour.removeprefix("-").isdecimal():
        return None
    return ramp(*(int(colour) % 2**32).to_bytes(4)[:3])


def _optics(root: Element, entry: Element, channel: Element) -> Optics:
    def length(key: str, unit: str) -> float | None:
        own = metres(channel.get(f"{key}Unit", unit))
        return positive(channel.get(key), own / LENGTH_UNITS[unit][0]) if own else None

    settings, objectives = _found(entry, "{*}ObjectiveSettings"), root.findall("{*}Instrument/{*}Objective")
    objective = (
        objectives[0] if len(objectives) == 1 else _referred(root, "{*}Instrument/{*}Objective", settings)
    )
    annotation = _referred(root, ".//{*}MapAnnotation", _found(channel, "{*}AnnotationRef"))
    notes = {pair.get("K"): pair.text for pair in annotation.iterfind("{*}Value/{*}M")}
    return Optics(
        numerical_aperture=positive(objective.get("LensNA")),
        magnification=positive(objective.get("NominalMagnification")),
        immersion=immersion(notes.get("immersion") or settings.get("Medium"))
        or immersion(objective.get("Immersion")),
        refractive_index=positive(settings.get("RefractiveIndex")),
        emission=length("EmissionWavelength", "nm"),
        excitation=length("ExcitationWavelength", "nm"),
        modality=modality(
            notes.get("modality"), channel.get("AcquisitionMode"), channel.get("ContrastMethod")
        ),
        pinhole=length("PinholeSize", "µm"),
        pinhole_airy=positive(notes.get("pinhole_airy")),
    )


def keys(image: ImageFile) -> dict[str, Any]:
    """What tifffile can put in the XML."""
    facts = (per_channel(image, each) for each in (image.channels, image.details.luts, image.optics))
    described: dict[str, Any] = {
        "axes": image.axes,
        "TimeIncrement": image.interval,
        "Channel": [
            _channel_keys(name, lut, optics or Optics()) for name, lut, optics in zip_longest(*facts)
        ],
        "Description": image.record and record_text(image.record),
    }
    for letter, size in image.sizes.items():
        described |= {f"PhysicalSize{letter}": size, f"PhysicalSize{letter}Unit": image.unit or "pixel"}
    return {key: value for key, value in described.items() if value}


def _channel_keys(name: str | None, lut: Lut | None, optics: Optics) -> dict[str, Any]:
    colour = None if lut is None else int.from_bytes(bytes.fromhex(f"{hex_colour(lut)}FF"), signed=True)
    return _attributes(
        Name=name,
        Color=colour,
        AcquisitionMode=_MODES.get(optics.modality or ""),
        EmissionWavelength=optics.emission,
        ExcitationWavelength=optics.excitation,
        PinholeSize=optics.pinhole,
    )


def _attributes(**values: Any) -> dict[str, str]:
    return {key: str(value) for key, value in values.items() if value is not None}


def with_objective(xml: str, optics: tuple[Optics, ...]) -> bytes:
    """tifffile's XML with the instrument, which it cannot write. The schema fixes the elements' order."""
    root = ElementTree.fromstring(xml)
    root.set("xmlns", root.tag[1:].partition("}")[0])
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    first, medium = optics[0], _MEDIA.get(optics[0].immersion or "")
    instrument, annotations = Element("Instrument", ID="Instrument:0"), Element("StructuredAnnotations")
    lens = _attributes(
        LensNA=first.numerical_aperture, NominalMagnification=first.magnification, Immersion=medium
    )
    SubElement(instrument, "Objective", lens, ID="Objective:0")
    for entry in root.findall("Image"):
        settings = _attributes(ID="Objective:0", Medium=medium, RefractiveIndex=first.refractive_index)
        entry.insert(len(entry) - 1, Element("InstrumentRef", ID="Instrument:0"))
        entry.insert(len(entry) - 1, Element("ObjectiveSettings", settings))
        for channel, own in zip(entry.iterfind("Pixels/Channel"), optics, strict=False):
            beyond = {name: getattr(own, name) for name in _ANNOTATED}
            if notes := _attributes(**beyond, modality=None if own.modality in _MODES else own.modality):
                name = f"Annotation:{len(annotations)}"
                channel.insert(0, Element("AnnotationRef", ID=name))
                pairs = SubElement(
                    SubElement(annotations, "MapAnnotation", ID=name, Namespace=_NAMESPACE), "Value"
                )
                for key, text in notes.items():
                    SubElement(pairs, "M", K=key).text = text
    root.insert(0, instrument)
    if len(annotations):
        root.append(annotations)
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)
