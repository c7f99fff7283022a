"""fastMRI files: k-space as (slices, [coils,] readout, lines), with zeros for lines not measured."""

from __future__ import annotations

import h5py
import numpy as np

from ..images.image_file import UnreadableImage
from .kspace_file import KSpace
from .scanners.mrd_header import encodings


def read(file: h5py.File) -> KSpace:
    encoding = encodings(file["ismrmrd_header"])[0]
    if encoding.trajectory != "cartesian":
        raise UnreadableImage(
            f"The scan is not Cartesian, as fastMRI's are: its trajectory is {encoding.trajectory}."
        )
    samples = file["kspace"][()]
    if samples.ndim not in (3, 4) or samples.dtype.kind != "c":
        raise ValueError(f"its k-space is {samples.dtype} of shape {samples.shape}, unlike fastMRI's")
    mask = samples.any(1) if samples.ndim == 4 else samples != 0
    if "mask" in file:
        mask &= np.ravel(file["mask"]) != 0
    plane = samples.shape[-2:]
    # The header's x, the readout, runs down the rows.
    spacing = tuple(length / n for length, n in zip(encoding.field_of_view[:0:-1], plane, strict=True))
    crop = tuple(min(size or n, n) for size, n in zip(encoding.image_matrix[:0:-1], plane, strict=True))
    axes = "NCYX" if samples.ndim == 4 else "NYX"
    return KSpace(
        samples,
        axes,
        spacing if all(spacing) else None,
        mask,
        crop=None if crop == plane else crop,
        slice_thickness=encoding.image_field_of_view[0] or encoding.field_of_view[0] or None,
    )
