"""HDF5 files, told apart by their contents: ISMRMRD, fastMRI, or plain arrays."""

from __future__ import annotations

from pathlib import Path

import h5py
import numpy as np

from ..claims import ANY_CODEC, check_claim
from ..images.image_file import UnreadableImage
from . import fastmri
from .kspace_file import Contents
from .scanners import mrd
from .variables import among_variables, trajectory_among

_SMALL_BYTES = 2**26  # chosen: an array up to this size may be one that was never filled


def read(path: Path, variable: str | None) -> Contents:
    with h5py.File(path) as file:
        if groups := _mrd_groups(file):
            name = variable or ("dataset" if "dataset" in groups else groups[0] if len(groups) == 1 else None)
            if name not in groups:
                raise UnreadableImage(
                    f"The file has the ISMRMRD datasets {groups}. Name one as the variable."
                )
            return mrd.read(file[name])
        if "kspace" in file and "ismrmrd_header" in file and variable in (None, "kspace"):
            return fastmri.read(file)
        return among_variables(numeric_datasets(file), variable)


def stored_trajectory(path: Path, variable: str | None) -> np.ndarray | None:
    with h5py.File(path) as file:
        if not _mrd_groups(file):
            return trajectory_among(numeric_datasets(file), variable)
    return getattr(read(path, variable), "trajectory", None)


def recognises(path: Path) -> bool:
    def is_complex(_: str, item: h5py.Dataset | h5py.Group) -> bool | None:
        is_array = isinstance(item, h5py.Dataset) and bool(item.shape)
        return (is_array and (item.dtype.kind == "c" or item.dtype.names == ("real", "imag"))) or None

    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path) as file:
        return any("data" in file[name] for name in _mrd_groups(file)) or bool(file.visititems(is_complex))


def _mrd_groups(file: h5py.File) -> list[str]:
    return [name for name, item in file.items() if isinstance(item, h5py.Group) and "xml" in item]


def numeric_datasets(file: h5py.File) -> dict[str, np.ndarray]:
    """Every array of numbers, by its path in the file. Pairs named real and imag become complex."""
    arrays = {}

    def visit(name: str, item: h5py.Dataset | h5py.Group) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or not item.shape:
            return
        if item.nbytes > _SMALL_BYTES and not item.is_virtual and not item.external:
            check_claim(item.shape, item.dtype.itemsize, item.id.get_storage_size(), ANY_CODEC)
        if item.dtype.names == ("real", "imag"):
            pairs = item[()]
            arrays[name] = pairs["real"] + np.complex64(1j) * pairs["imag"]
        elif item.dtype.kind in "biufc" and item.attrs.get("MATLAB_class") != b"char":
            arrays[name] = item[()]

    file.visititems(visit)
    return arrays
