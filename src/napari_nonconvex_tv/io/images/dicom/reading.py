"""A series as one array: its slices in the order of their places, and what was taken again there along T."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....notices import warn
from ...claims import ANY_CODEC, check_claim
from ..details import Details
from ..geometry import sized
from ..image_file import RECORD_KEY, ImageFile, UnreadableImage, parse_record
from ..optics import positive
from ..patient import ScanFacts
from ..pixels import PlaneReader, Planes
from ..series import chosen
from .sets import library, stacks_at

#: Our private block: its group, and the elements that hold the record and the number of images.
OWN_GROUP, RECORD, COUNT = 0x0077, 1, 2
_SAME_PLACE = 0.01  # chosen: mm
_EVEN = 0.02  # chosen, of the step: how far a slice may lie from its place in an even stack
_DEFERRED_BYTES = 64  # chosen: larger elements are not read with the header
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
    **dict.fromkeys(("PixelSpacing", "SliceThickness"), "PixelMeasuresSequence"),
}


class DicomFrame(NamedTuple):
    """One image of a file, which in the enhanced formats holds many."""

    path: Path
    header: Any
    number: int

    def stated(self, keyword: str) -> Any:
        """For this frame, for all frames, or for the file."""
        own = (self.header.get("PerFrameFunctionalGroupsSequence") or [])[self.number :][:1]
        for groups in (*own, *self.header.get("SharedFunctionalGroupsSequence", ())):
            for group in groups.get(_GROUPS[keyword], ()):
                if keyword in group:
                    return group[keyword].value
        return self.header.get(keyword)

    @property
    def rescaling(self) -> tuple[float, float]:
        return float(self.stated("RescaleSlope") or 1), float(self.stated("RescaleIntercept") or 0)

    @property
    def order(self) -> tuple[float, ...]:
        """Among those of one place. Echoes vary fastest, as in a reconstruction."""
        keywords = ("TemporalPositionIdentifier", "AcquisitionNumber", "EchoNumbers", "InstanceNumber")
        return *(float(np.ravel(self.header.get(each) or 0)[0]) for each in keywords), self.number


def series_names(path: Path) -> list[str | None]:
    headers = (library().dcmread(files[0], stop_before_pixels=True) for files in stacks_at(path))
    return [
        f"{own.get('SeriesNumber') or ''} {own.get('SeriesDescription') or ''}".strip() for own in headers
    ]


def read(path: Path, series: int | None) -> ImageFile:
    stacks = stacks_at(path)
    frames = [frame for file in stacks[chosen(path, len(stacks), series)] for frame in _frames(file)]
    first = frames[0].header
    own = _own_block(first)
    if own and len(frames) < own[COUNT].value:
        warn(f"The series has {len(frames)} of the {own[COUNT].value} images that were written.")
    if "MOSAIC" in first.get("ImageType", ()):
        warn("Each image is a mosaic of slices, and is read as one plane.")
    grid, positions, directions = _arranged(frames, path)

    lengths = len(grid), len(grid[0])
    step = (positions[-1] - positions[0]) / max(lengths[1] - 1, 1) if positions is not None else np.zeros(3)
    even = positions is not None and np.allclose(
        np.diff(positions, axis=0), step, rtol=0, atol=_EVEN * np.linalg.norm(step)
    )
    if positions is not None and not even:
        warn("The slices are not evenly spaced, or some are missing. They are read as separate planes.")
    letters = "T" + ("Z" if even else "N")
    axes = "".join(letter for letter, n in zip(letters, lengths, strict=True) if n > 1) + "YX"
    flat, shape = tuple(frame for row in grid for frame in row), tuple(n for n in lengths if n > 1)
    is_scaled = any(frame.rescaling != (1, 0) for frame in flat)
    dtype = np.dtype(np.float32 if is_scaled else library().pixels.utils.pixel_dtype(first)).newbyteorder("=")
    places = tuple((frame.path, frame.number, *frame.rescaling) for frame in flat)
    pixels = Planes(partial(_opened, places, shape), (*shape, first.Rows, first.Columns), dtype, len(shape))

    image = ImageFile(
        pixels,
        axes,
        interval=positive(first.get("TemporalResolution"), 1e-3) if "T" in axes else None,
        record=parse_record(own[RECORD].value) if own and RECORD in own else None,
        details=Details(dicom=flat, inverted=first.PhotometricInterpretation == "MONOCHROME1"),
    )
    rows, columns = flat[0].stated("PixelSpacing") or (None, None)
    sizes = {"Z": np.linalg.norm(step), "Y": rows, "X": columns}
    image = sized(image, {letter: (size, "mm") for letter, size in sizes.items()})
    facts = ScanFacts(axes, positive(flat[0].stated("SliceThickness")))
    if even and positions is not None and image.spacing:
        directions[0] = step / np.linalg.norm(step) if lengths[1] > 1 else directions[0]
        across = np.multiply(pixels.shape[-2:], 0.5).astype(int) * image.spacing[-2:] @ directions[1:]
        middle = positions[lengths[1] // 2] + across
        facts = replace(
            facts, position=tuple(middle.tolist()), orientation=tuple(map(tuple, directions.tolist()))
        )
    return replace(image, details=replace(image.details, scan=facts))


def is_complete(image: ImageFile) -> bool:
    """Whether a series that was written here still has all its images."""
    own = _own_block(image.details.dicom[0].header)
    return not own or len(image.details.dicom) >= own[COUNT].value


def _own_block(header: Any) -> Any:
    with suppress(KeyError):
        return header.private_block(OWN_GROUP, RECORD_KEY)
    return None


def _frames(path: Path) -> list[DicomFrame]:
    pydicom = library()
    pixels = pydicom.dcmread(path, defer_size=_DEFERRED_BYTES).get_item("PixelData", keep_deferred=True)
    header = pydicom.dcmread(path, stop_before_pixels=True)
    if pixels is None:
        raise ValueError(f"{path.name} has no pixels")
    if header.SamplesPerPixel != 1 or not header.PhotometricInterpretation.startswith("MONOCHROME"):
        raise NotImplementedError("it is in colour")
    count, syntax = int(header.get("NumberOfFrames") or 1), header.file_meta.TransferSyntaxUID
    is_plain = not (syntax.is_compressed or syntax.is_deflated)
    stored = path.stat().st_size - pixels.value_tell * is_plain
    check_claim(
        (count, header.Rows, header.Columns), header.BitsAllocated // 8, stored, 1 if is_plain else ANY_CODEC
    )
    return [DicomFrame(path, header, number) for number in range(count)]


def _arranged(frames: list[DicomFrame], path: Path) -> tuple[list[list[DicomFrame]], Any, np.ndarray]:
    """The frames by time and slice, each slice's first pixel if it is stated, and the directions of ZYX."""
    frames = sorted(frames, key=lambda frame: frame.order)
    turn, corners = (
        frames[0].stated("ImageOrientationPatient"),
        [f.stated("ImagePositionPatient") for f in frames],
    )
    if not turn or not all(corners):
        return [frames], None, np.eye(3)
    x, y = np.reshape(np.array(turn, float), (2, 3))
    directions, places = np.array([np.cross(x, y), y, x]), np.array(corners, float)
    levels = places @ directions[0]
    order = np.argsort(levels, kind="stable")
    slices = [
        np.sort(own) for own in np.split(order, np.flatnonzero(np.diff(levels[order]) > _SAME_PLACE) + 1)
    ]
    if len({len(own) for own in slices}) > 1:
        raise UnreadableImage(
            f"The series of {path.name} has from {min(map(len, slices))} to {max(map(len, slices))} images "
            "of each slice, so some are missing. Copy it again."
        )
    return (
        [[frames[n] for n in row] for row in zip(*slices, strict=True)],
        places[[own[0] for own in slices]],
        directions,
    )


@contextmanager
def _opened(
    places: tuple[tuple[Path, int, float, float], ...], shape: tuple[int, ...]
) -> Iterator[PlaneReader]:
    def plane(index: tuple[int, ...]) -> np.ndarray:
        path, number, slope, intercept = places[np.ravel_multi_index(index, shape) if shape else 0]
        stored = library().pixels.pixel_array(path, index=number)
        return np.asarray(stored if (slope, intercept) == (1, 0) else stored * slope + intercept)

    yield plane
