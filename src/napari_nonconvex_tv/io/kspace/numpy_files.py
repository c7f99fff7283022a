"""NumPy's .npy and .npz files: anyone's, and our own versioned .npz. Pickles are never loaded."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from ..atomic import atomic_path
from ..claims import DEFLATE, check_claim
from ..images.image_file import RECORD_KEY, ImageFile, UnreadableImage
from ..images.patient import ScanFacts, stored_geometry
from .kspace_file import Contents, KSpace, check_version, described_image, geometry_entries
from .variables import among_variables, trajectory_among

_ARRAYS = ("mask", "noise_scan", "coil_maps", "trajectory")
_WORDS = ("trajectory_units", "spokes", "off_grid")
_PICKLED = "holds pickled Python objects, which are never loaded. Save the complex array itself."


def read(path: Path, variable: str | None) -> Contents:
    plain = _variables(path)
    if str(plain.get("format")) != RECORD_KEY:
        return among_variables(plain, variable)

    check_version(int(plain["version"]))
    axes = str(plain["axes"])
    spacing, crop, shape = (
        tuple(plain[key].tolist()) if key in plain else None for key in ("spacing", "crop", "shape")
    )
    gap = float(plain["slice_spacing"]) if "slice_spacing" in plain else None
    geometry = stored_geometry(plain)
    if "image" in plain:
        return {path.stem: described_image(plain["image"], axes, spacing, gap, ScanFacts(axes, **geometry))}
    rest: dict[str, Any] = {name: plain.get(name) for name in _ARRAYS}
    rest |= {name: str(plain[name]) for name in _WORDS if name in plain}
    return KSpace(
        plain["kspace"], axes, spacing, crop=crop, slice_spacing=gap, shape=shape, **geometry, **rest
    )


def stored_trajectory(path: Path, variable: str | None) -> np.ndarray | None:
    plain = _variables(path)
    return (
        plain.get("trajectory")
        if str(plain.get("format")) == RECORD_KEY
        else trajectory_among(plain, variable)
    )


def _variables(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        if path.suffix.lower() == ".npy":
            arrays = {path.stem: _array(file, path.stat().st_size, 1)}
        else:
            with ZipFile(file) as archive:
                arrays = {}
                for name in archive.namelist():
                    if name.endswith(".npy"):
                        with archive.open(name) as member:
                            arrays[name.removesuffix(".npy")] = _array(
                                member, archive.getinfo(name).compress_size, DEFLATE
                            )
    plain = {name: array for name, array in arrays.items() if array is not None}
    if len(plain) < len(arrays) and not any(array.ndim > 1 for array in plain.values()):
        raise UnreadableImage(f"{path.name} {_PICKLED}")
    return plain


def write_kspace(path: Path, kspace: KSpace, axes: str, overwrite: bool) -> None:
    rest = {name: getattr(kspace, name) for name in (*_ARRAYS, *_WORDS, "crop", "shape")}
    two_sets = kspace.coil_maps is not None and kspace.coil_maps.ndim > kspace.samples.ndim
    version = 1 if kspace.is_cartesian and not two_sets else 2
    entries = {"version": version, "kspace": kspace.samples, "axes": axes}
    _write(path, entries | geometry_entries(kspace) | rest, overwrite)


def write_image(path: Path, image: ImageFile, axes: str, overwrite: bool) -> None:
    _write(path, {"version": 1, "image": image.data, "axes": axes} | geometry_entries(image), overwrite)


def _write(path: Path, entries: dict[str, Any], overwrite: bool) -> None:
    known = {name: value for name, value in entries.items() if value is not None}
    with atomic_path(path, overwrite=overwrite) as scratch, scratch.open("wb") as file:
        np.savez(file, format=RECORD_KEY, **known)


def _array(file: Any, stored: int, expansion: int) -> np.ndarray | None:
    """The array, or None if it is pickled."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)
    check_claim(shape, 0 if dtype.hasobject else dtype.itemsize, stored, expansion)
    file.seek(0)
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise
