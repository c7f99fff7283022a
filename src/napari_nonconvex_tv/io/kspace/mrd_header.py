"""The encodings in an ISMRMRD header, which fastMRI files carry too.

Only the few elements needed are looked up: vendors' headers often fail the full schema.
"""

from __future__ import annotations

from dataclasses import dataclass
from xml.etree import ElementTree

import h5py
import numpy as np

from .kspace_file import non_cartesian


@dataclass(frozen=True)
class Encoding:
    """Triples are (z, y, x), where x is the readout. Fields of view are in mm."""

    trajectory: str
    matrix: tuple[int, ...]
    field_of_view: tuple[float, ...]
    image_matrix: tuple[int, ...]
    image_field_of_view: tuple[float, ...]
    centre_partition: int
    centre_line: int
    calibration_mode: str | None

    def require_cartesian(self) -> None:
        if self.trajectory != "cartesian":
            raise non_cartesian(self.trajectory)


def encodings(dataset: h5py.Dataset) -> list[Encoding]:
    text = np.asarray(dataset[()], object).item()
    return [_encoding(element) for element in ElementTree.fromstring(text).findall("{*}encoding")]


def _encoding(element: ElementTree.Element) -> Encoding:
    def text(*names: str) -> str | None:
        found = element.findtext("/".join("{*}" + name for name in names))
        return found.strip() if found else None

    def triple(*names: str) -> tuple[float, ...]:
        return tuple(float(text(*names, letter) or 0) for letter in "zyx")

    def centre(step: int, size: int) -> int:
        return int(text("encodingLimits", f"kspace_encoding_step_{step}", "center") or size // 2)

    trajectory = text("trajectory") or "cartesian"
    if trajectory == "other":
        trajectory = text("trajectoryDescription", "identifier") or "other"
    matrix = tuple(map(int, triple("encodedSpace", "matrixSize")))
    return Encoding(
        trajectory,
        matrix,
        triple("encodedSpace", "fieldOfView_mm"),
        tuple(map(int, triple("reconSpace", "matrixSize"))),
        triple("reconSpace", "fieldOfView_mm"),
        centre(2, matrix[0]),
        centre(1, matrix[1]),
        text("parallelImaging", "calibrationMode"),
    )
