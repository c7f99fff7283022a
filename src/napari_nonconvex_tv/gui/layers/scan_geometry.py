"""Where a scan's layers lie: its image in mm and in the patient, and what is shown beside that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...io.images.image_file import spatial_letters
from ...io.kspace import KSpace
from ...io.kspace.kspace_file import scan_facts

_LABELS = {"C": "coil", "N": "slice", "T": "time"}
_PITCH = 1.04  # chosen: from a picture to its neighbour, as a share of its size


def voxel_sizes(kspace: KSpace, spacing: tuple[float, ...] | None) -> dict[str, float]:
    """By axis letter, those of the scan's image in mm. Slices at unknown distances are taken to touch."""
    sizes = dict(zip(spatial_letters(kspace.image_axes)[::-1], (spacing or ())[::-1], strict=False))
    step = kspace.slice_spacing or kspace.slice_thickness
    return sizes | {"N": step} if sizes and step else sizes


def along_axes(axes: str, millimetres: dict[str, float], corner: dict[str, float]) -> dict[str, Any]:
    """Keywords for a layer whose first voxel is at `corner`."""
    return {
        "axis_labels": tuple(_LABELS.get(letter, letter.lower()) for letter in axes),
        "scale": tuple(millimetres.get(letter, 1.0) for letter in axes),
        "translate": tuple(corner.get(letter, 0.0) for letter in axes),
        "units": tuple("mm" if letter in millimetres else "pixel" for letter in axes),
    }


def cropped(axes: str, shape: Sequence[int], crop: Sequence[int] | None) -> dict[str, int]:
    """The image's lengths, by axis letter."""
    lengths = dict(zip(axes, shape, strict=True))
    return lengths | dict(zip(spatial_letters(axes)[::-1], (crop or ())[::-1], strict=False))


def of_own_image(
    scan: KSpace, lengths: dict[str, int], spacing: tuple[float, ...] | None, origin: Sequence[int] = ()
) -> dict[str, Any]:
    """The geometry of an image that lies over no layer. It may be a part that begins at `origin`."""
    axes, sizes = scan.image_axes, voxel_sizes(scan, spacing)
    placement = along_axes(axes, sizes, scan_facts(scan).corner(lengths, sizes))
    scale, first = np.array(placement["scale"]), np.pad(origin, (0, len(axes) - len(origin)))
    return placement | {
        "scale": scale,
        "translate": placement["translate"] + first * scale,
        "rotate": np.eye(len(axes)),
        "shear": np.eye(len(axes)),
        "affine": np.eye(len(axes) + 1),
    }


def moved_aside(placement: dict[str, Any], shape: Sequence[int], axis: int, places: int) -> dict[str, Any]:
    """Moved by its own size along `axis`. The affine does that, so a saved image keeps its true place."""
    affine = np.array(placement["affine"])
    affine[axis - 1, -1] += places * _PITCH * shape[axis] * placement["scale"][axis]
    return placement | {"affine": affine}
