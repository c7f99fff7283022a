"""NIfTI. Its first index runs fastest, so its (x, y, z, t) is an array with the axes TZYX."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ..claims import DEFLATE, check_claim
from .details import Details, NiftiSpace
from .geometry import sized, stored_axes
from .image_file import ImageFile, parse_record, record_text, slabs, transposed
from .units import LENGTH_UNITS, seconds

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
    is_packed, size = path.suffix.lower() == ".gz", path.stat().st_size
    check_claim(file.shape, stored.dtype.itemsize, size - stored.offset * (not is_packed), DEFLATE**is_packed)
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
        details=Details(nifti=NiftiSpace(*codes, _to_qform(header, file.affine), header)),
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
    original = _original_header(image, shape)
    header: Any = nibabel.Nifti1Header() if max(shape) <= _LONGEST_NIFTI1_AXIS else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    _set_geometry(header, image, lengths)
    header = header if original is None else _updated(original, header, image)
    header.set_data_dtype(dtype)
    if image.record:
        comment = record_text(image.record).encode()
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment))
    with nibabel.openers.ImageOpener(str(path), "wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for slab in slabs(transposed(image.data, axes, "".join(sorted(axes, key="CTZYX".index)))):
            file.write(slab.astype(dtype, copy=False).tobytes())


def _original_header(image: ImageFile, shape: list[int]) -> Any:
    """The input's, if the image still has its shape but for axes of length 1."""
    header = None if image.details.nifti is None else image.details.nifti.header
    if header is None:
        return None
    pairs = zip_longest(header.get_data_shape(), shape, fillvalue=1)
    return header if all(before == now for before, now in pairs) else None


def _updated(original: Any, fresh: Any, image: ImageFile) -> Any:
    """The input's header, with the geometry of `fresh` where the image has one, for unscaled values."""
    header = original.as_byteswapped("=") if original.endianness != fresh.endianness else original.copy()
    header.extensions[:] = [own for own in original.extensions if not parse_record(own.content.rstrip(b"\0"))]
    header.set_slope_inter(1, 0)
    header["vox_offset"] = 0
    header["magic"] = header.single_magic
    if image.affine is not None and not np.array_equal(image.affine, original.get_best_affine()):
        header.set_sform(fresh.get_sform(), int(fresh["sform_code"]))
        header.set_qform(fresh.get_qform(), int(fresh["qform_code"]))
    length, time = original.get_xyzt_units()
    for place, letter in enumerate("XYZ", 1):
        if letter in image.sizes:
            header["pixdim"][place] = fresh["pixdim"][place]
    length = fresh.get_xyzt_units()[0] if image.sizes else length
    if image.interval and image.interval != seconds(float(str(original["pixdim"][4])), time):
        # The slices' times are in the same unit.
        header["pixdim"][4] = image.interval / (seconds(1, time) or 1)
        time = time if seconds(1, time) else "sec"
    header.set_xyzt_units(length, time)
    factor = ((image.record or {}).get("stored") or {}).get("factor", 1)
    for key in ("cal_min", "cal_max"):
        header[key] *= factor
    return header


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
