"""What an MRI scan hands on to its images: their place in the patient, and their place among BART's axes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

Vector = tuple[float, ...]
#: For each axis of an array, the (dimension, size) pairs of a .cfl file that it merges, the slowest first.
BartDimensions = tuple[tuple[tuple[int, int], ...], ...]

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class ScanFacts:
    """The fields of `KSpace` of the same names, for an image with these `axes`.

    The position is that of the middle voxel, so it holds for every crop about the centre.
    """

    axes: str
    slice_thickness: float | None = None
    position: Vector | None = None
    orientation: tuple[Vector, ...] | None = None
    bart_dimensions: BartDimensions | None = None

    def for_axes(self, axes: str) -> ScanFacts:
        """What still holds for an image whose axes have other letters, or that has more of them."""
        if _in_space(axes) == _in_space(self.axes):
            return self
        return replace(self, slice_thickness=None, position=None, orientation=None)

    def corner(self, lengths: Mapping[str, int], sizes: Mapping[str, float]) -> dict[str, float]:
        """By axis letter, how far the first voxel lies from the isocentre along that axis, in mm."""
        if self.position is None or self.orientation is None:
            return {}
        centre = zip(_letters(lengths), self._along_own_axes(), strict=True)
        return {a: float(mm - lengths[a] // 2 * sizes[a]) for a, mm in centre if a in lengths and a in sizes}

    def moved(
        self, corner: Mapping[str, float], lengths: Mapping[str, int], sizes: Mapping[str, float]
    ) -> ScanFacts:
        """The facts of an image whose first voxel is at `corner`."""
        if self.position is None or self.orientation is None:
            return self
        centre = [
            corner[a] + lengths[a] // 2 * sizes[a] if a in lengths and a in sizes else mm
            for a, mm in zip(_letters(lengths), self._along_own_axes(), strict=True)
        ]
        return replace(self, position=tuple((centre @ np.array(self.orientation)).tolist()))

    def nifti_affine(self, lengths: Mapping[str, int], zooms: list[float]) -> np.ndarray | None:
        """From voxels (x, y, z) of the sizes `zooms` to NIfTI's right, anterior and superior."""
        if self.position is None or self.orientation is None:
            return None
        affine = np.eye(4)
        affine[:3, :3] = np.array(self.orientation)[::-1].T * zooms
        affine[:3, 3] = self.position - affine[:3, :3] @ [lengths.get(letter, 1) // 2 for letter in "XYZ"]
        return LPS_TO_RAS @ affine

    def _along_own_axes(self) -> np.ndarray:
        return np.linalg.solve(np.array(self.orientation).T, np.array(self.position))


def stored_geometry(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The geometry among the entries of one of our own files, checked."""
    thickness, position, orientation = map(entries.get, ("slice_thickness", "position", "orientation"))
    found: dict[str, Any] = {"slice_thickness": None if thickness is None else float(thickness)}
    if position is None and orientation is None:
        return found
    position, orientation = np.asarray(position, float), np.asarray(orientation, float)
    if (
        (position.shape, orientation.shape) != ((3,), (3, 3))
        or not np.isfinite([position, *orientation]).all()
        or np.linalg.matrix_rank(orientation) < 3
    ):
        raise ValueError(
            "A position needs 3 numbers, and its orientation 3 independent directions of 3 each."
        )
    return found | {
        "position": tuple(position.tolist()),
        "orientation": tuple(map(tuple, orientation.tolist())),
    }


def _letters(lengths: Mapping[str, int]) -> str:
    return "ZYX" if "Z" in lengths else "NYX"


def _in_space(axes: str) -> str:
    return "".join(letter for letter in axes if letter in "NZYX")
