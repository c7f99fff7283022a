"""What a file says beyond axes and voxel size, which only has to reach the output."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .patient import ScanFacts

Lut = np.ndarray  # (3, 256) uint8: red, green and blue for each grey level


@dataclass(frozen=True, eq=False)
class NiftiSpace:
    """A NIfTI header's two maps, the codes that say which spaces they lead to, and the header itself."""

    sform_code: int
    qform_code: int
    #: The qform is `ImageFile.affine @ to_qform`, so that the two move together.
    to_qform: np.ndarray
    #: As nibabel read it, for the timing, the intent and all else that restoring leaves true.
    header: Any = None


@dataclass(frozen=True, eq=False)
class Details:
    #: By axis letter, the sizes that `spacing` cannot hold: those of a partly known voxel, or N for slices.
    sizes: dict[str, float] = field(default_factory=dict)
    #: For each axis of a renamed image, its letter now and its letter in the file.
    renaming: tuple[tuple[str, str], ...] = ()
    #: A table and a display range for each channel, and ImageJ's way of showing them.
    luts: tuple[Lut | None, ...] = ()
    ranges: tuple[tuple[float, float], ...] = ()
    mode: str | None = None
    #: Zero is white.
    inverted: bool = False
    #: The value of the TIFF and EXIF tag.
    orientation: int | None = None
    value_unit: str | None = None
    #: Offset and slope that the pixels still need in order to be the values that ImageJ measures.
    value_line: tuple[float, float] | None = None
    nifti: NiftiSpace | None = None
    scan: ScanFacts | None = None
    #: The source of each plane, with its header.
    dicom: tuple[Any, ...] = ()


def ramp(red: int, green: int, blue: int) -> Lut:
    """From black to a colour."""
    return np.rint(np.outer((red, green, blue), np.linspace(0, 1, 256))).astype(np.uint8)


def ramp_from_hex(text: object) -> Lut | None:
    """From RRGGBB, perhaps after # and an opacity."""
    found = re.fullmatch("#?(?:[0-9a-f]{2})?([0-9a-f]{6})", str(text), re.IGNORECASE)
    return ramp(*bytes.fromhex(found[1])) if found else None


def hex_colour(lut: Lut) -> str:
    """RRGGBB of the brightest value, for formats that hold one colour in place of a table."""
    return bytes(lut[:, -1].tolist()).hex().upper()
