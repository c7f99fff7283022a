"""NIfTI. Its first index runs fastest, so its (x, y, z, t) is an array with the axes TZYX."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from .details import Details, NiftiSpace
from .geometry import sized, stored_axes
from .image_file import LENGTH_UNITS, ImageFile, parse_record, record_text, seconds, slabs, transposed

_UNIT_NAMES = {"µm": "micron", "mm": "mm", "m": "meter"}
_LONGEST_NIFTI1_AXIS = 32767
_SCANNER, _ALIGNED = 1, 2  # NIfTI's codes of spaces; 0 claims none
_SHEAR = 1e-3  # chosen: axes whose cosine is smaller are at right angles, as a qform needs


@dataclass(frozen=True)
class NiftiPixels:
    """Reads parts of a NIfTI file, scaled as its header says, without its unused axes."""

    stored: Any
    kept: tuple[int, ...]
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape[index] for index in self.kept)

    @property
    def ndim(self) -> int:
        return len(self.kept)

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        full: list[Any] = [slice(None) if i in self.kept else 0 for i in range(len(self.stored.shape))]
        for index, part in zip(self.kept, key, strict=False):
            full[index] = part
        return np.asarray(self.stored[tuple(full)], self.dtype).T


def read(path: Path) -> ImageFile:
    file: Any = nibabel.load(path, mmap=False)
    stored, header = file.dataobj, file.header
    if stored.dtype.names or not 2 <= len(file.shape) <= 5:
        raise NotImplementedError("it is not made of plain numbers along two to five axes")
    if path.suffix.lower() != ".gz":
        stored[(-1,) * len(file.shape)]  # Fails now, not hours into a run, if the end is missing.
    kept = tuple(i for i, size in enumerate(file.shape) if i < 2 or size > 1)[::-1]
    axes = "".join("XYZTC"[index] for index in kept)
    scaled = (stored.slope, stored.inter) != (1, 0)
    dtype = np.result_type(stored.dtype, np.float32) if scaled else stored.dtype.newbyteorder("=")
    length, time = header.get_xyzt_units()
    # The header's float32 0.1 is meant as 0.1.
    sizes = dict(zip("XYZTC", (float(str(size)) for size in header.get_zooms()), strict=False))
    records = (parse_record(extension.content.rstrip(b"\0")) for extension in header.extensions)
    codes = int(header["sform_code"]), int(header["qform_code"])
    image = ImageFile(
        NiftiPixels(stored, kept, dtype),
        axes,
        interval=seconds(sizes["T"], time) if "T" in axes else None,
        affine=file.affine if any(codes) else None,
        record=next(filter(None, records), None),
        details=Details(nifti=NiftiSpace(*codes, _to_qform(header, file.affine))),
    )
    return sized(image, {letter: (size, length) for letter, size in sizes.items()})


def _to_qform(header: Any, affine: np.ndarray) -> np.ndarray:
    if header["sform_code"] and header["qform_code"]:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(affine, header.get_qform())
    return np.eye(4)


def write(path: Path, image: ImageFile) -> None:
    # An affine counts voxels as its file stored them, whatever they were called since.
    stored = None if image.affine is None else stored_axes(image)
    axes = stored or str(image.axes).replace("N", "T" if "Z" in str(image.axes) else "Z")
    if len(set(axes)) < len(axes) or not set(axes) <= set("CTZYX"):
        raise ValueError(f"NIfTI has no room for the axes {image.axes}. Write .tif or .zarr.")
    lengths = dict(zip(axes, image.data.shape, strict=True))
    # Programs drop the third direction of a 2D file, so a slice with a known place is a volume of one plane.
    placed = image.details.scan is not None and image.details.scan.position is not None
    shape = [lengths.get(letter, 1) for letter in "XYZTC"[: 1 + max(map("XYZTC".index, axes + "Z" * placed))]]
    dtype = image.data.dtype.newbyteorder("=")
    header: Any = nibabel.Nifti1Header() if max(shape) <= _LONGEST_NIFTI1_AXIS else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    header.set_data_dtype(dtype)
    _set_geometry(header, image, lengths)
    if image.record:
        comment = record_text(image.record).encode()
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment))
    with nibabel.openers.ImageOpener(str(path), "wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for slab in slabs(transposed(image.data, axes, "".join(sorted(axes, key="CTZYX".index)))):
            file.write(slab.astype(dtype, copy=False).tobytes())


def _set_geometry(header: Any, image: ImageFile, lengths: dict[str, int]) -> None:
    unit, factor = image.unit, 1.0
    if unit in LENGTH_UNITS and unit not in _UNIT_NAMES:
        unit, factor = "µm", LENGTH_UNITS[unit][0] / 1e-6
    sizes = image.sizes
    zooms = [sizes[letter] * factor if letter in sizes else 1.0 for letter in "XYZ"]
    affine, space, scan = image.affine, image.details.nifti, image.details.scan
    if affine is None and scan is not None and unit == "mm":
        if scan.slice_thickness:
            header["descrip"] = f"slice thickness {scan.slice_thickness:g} mm"
            zooms[2] = sizes.get("Z", scan.slice_thickness)
        if (affine := scan.nifti_affine(lengths, zooms)) is not None:
            directions = affine[:3, :3] / zooms
            square = np.allclose(directions.T @ directions, np.eye(3), atol=_SHEAR)
            space = NiftiSpace(_SCANNER, _SCANNER if square else 0, np.eye(4))
    if affine is None:
        affine, space = np.diag([*zooms, 1.0]), NiftiSpace(0, 0, np.eye(4))
    elif space is None or not (space.sform_code or space.qform_code):
        space = NiftiSpace(_ALIGNED, 0, np.eye(4))
    header.set_sform(affine, space.sform_code)
    header.set_qform(affine @ space.to_qform, space.qform_code)
    header["pixdim"][4] = image.interval or 1.0
    header.set_xyzt_units(_UNIT_NAMES.get(unit or ""), "sec" if image.interval else None)
