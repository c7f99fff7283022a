"""HDF5 files, told apart by their contents: ISMRMRD, fastMRI, or plain arrays."""

from __future__ import annotations

import re
from pathlib import Path

import h5py
import numpy as np

from ..claims import ANY_CODEC, check_claim
from ..images.image_file import UnreadableImage
from . import fastmri
from .kspace_file import NO_READOUTS, Contents, KSpace
from .opening import with_axes
from .scanners import mrd
from .variables import among_variables, may_be_in_parts, trajectory_among, worth_reading

_SMALL_BYTES = 2**26  # chosen: an array up to this size may be one that was never filled
_LABELS = {
    "X": "k?x|k0|ro|read(out)?|col(umn)?s?",
    "Y": "k?y|k1|pe1?|lin(e|es)?|rows?",
    "Z": "k?z|k2|pe2|par(titions?)?",
    "C": "c|coils?|cha(nnels?)?",
    "N": "n|sli(ces?)?",
    "T": "t|time|frames?|rep(etitions?)?|eco|echo(es)?",
}


def read(path: Path, variable: str | None, sequence: Path | None = None) -> Contents:
    with h5py.File(path) as file:
        if groups := _mrd_groups(file):
            name = variable or ("dataset" if "dataset" in groups else groups[0] if len(groups) == 1 else None)
            if name not in groups:
                raise UnreadableImage(
                    f"The file has the ISMRMRD datasets {groups}. Name one as the variable."
                )
            return mrd.read(file[name], sequence)
        if sequence is not None:
            raise UnreadableImage(NO_READOUTS)
        if "kspace" in file and "ismrmrd_header" in file and variable in (None, "kspace"):
            return fastmri.read(file)
        contents = among_variables(needed_datasets(file, variable), variable)
        return (
            _with_labels(contents, file) if isinstance(contents, KSpace) and not contents.axes else contents
        )


def stored_trajectory(path: Path, variable: str | None) -> np.ndarray | None:
    with h5py.File(path) as file:
        if not _mrd_groups(file):
            return trajectory_among(numeric_datasets(file), variable)
    return getattr(read(path, variable), "trajectory", None)


def recognises(path: Path) -> bool:
    def is_complex(name: str, item: h5py.Dataset | h5py.Group) -> bool | None:
        if not (isinstance(item, h5py.Dataset) and item.shape):
            return None
        is_paired = item.dtype.names == ("real", "imag") or may_be_in_parts(name, item.shape, item.dtype)
        return item.dtype.kind == "c" or is_paired or None

    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path) as file:
        return any("data" in file[name] for name in _mrd_groups(file)) or bool(file.visititems(is_complex))


def _mrd_groups(file: h5py.File) -> list[str]:
    return [name for name, item in file.items() if isinstance(item, h5py.Group) and "xml" in item]


def numeric_datasets(file: h5py.File) -> dict[str, np.ndarray]:
    """Every array of numbers, by its path in the file. Pairs named real and imag become complex."""
    return {name: _values(item) for name, item in _datasets(file).items()}


def needed_datasets(file: h5py.File, variable: str | None) -> dict[str, np.ndarray]:
    """Those that may be the k-space or belong to it. A study's file may hold far more."""
    items = _datasets(file)
    types = {name: np.complex64 if item.dtype.names else item.dtype for name, item in items.items()}
    outlines = {name: np.broadcast_to(np.zeros((), types[name]), item.shape) for name, item in items.items()}
    return {name: _values(items[name]) for name in worth_reading(outlines, variable)}


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    items = {}

    def visit(name: str, item: h5py.Dataset | h5py.Group) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and item.shape:
            is_plain = item.dtype.kind in "biufc" and item.attrs.get("MATLAB_class") != b"char"
            if is_plain or item.dtype.names == ("real", "imag"):
                items[name] = item

    file.visititems(visit)
    return items


def _values(item: h5py.Dataset) -> np.ndarray:
    if item.nbytes > _SMALL_BYTES and not item.is_virtual and not item.external:
        check_claim(item.shape, item.dtype.itemsize, item.id.get_storage_size(), ANY_CODEC)
    values = item[()]
    return np.asarray(values["real"] + np.complex64(1j) * values["imag"] if item.dtype.names else values)


def _with_labels(kspace: KSpace, file: h5py.File) -> KSpace:
    """With the axes that its dataset's dimensions are labelled as, if each of those is known."""
    for item in _datasets(file).values():
        labels = [(axis.label.lower(), n) for axis, n in zip(item.dims, item.shape, strict=True) if n > 1]
        letters = [
            next((a for a, own in _LABELS.items() if re.fullmatch(own, label)), "") for label, _ in labels
        ]
        if tuple(n for _, n in labels) == kspace.samples.shape and all(letters) and kspace.trajectory is None:
            return with_axes(kspace, "".join(letters))
    return kspace
