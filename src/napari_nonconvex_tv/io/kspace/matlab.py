"""MATLAB files. Arrays keep the shape that MATLAB shows; a struct's fields are named struct/field."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from . import hdf5
from .kspace_file import Contents
from .variables import among_variables, trajectory_among


def read(path: Path, variable: str | None) -> Contents:
    if not h5py.is_hdf5(path):
        return among_variables(variables(path), variable)
    with h5py.File(path) as file:
        return among_variables(
            {name: a.T for name, a in hdf5.needed_datasets(file, variable).items()}, variable
        )


def stored_trajectory(path: Path, variable: str | None) -> np.ndarray:
    return trajectory_among(variables(path), variable)


def recognises(path: Path) -> bool:
    """By a complex array, or a mask, which comes with the test images of papers."""
    with path.open("rb") as file:
        if file.read(6) != b"MATLAB" and not h5py.is_hdf5(path):
            return False
    if h5py.is_hdf5(path) and hdf5.recognises(path):  # without reading its arrays
        return True
    return any(array.dtype.kind == "c" or _is_mask(array) for array in variables(path).values())


def _is_mask(array: np.ndarray) -> bool:
    is_plane = array.dtype.kind in "biuf" and array.squeeze().ndim >= 2
    return is_plane and np.array_equal(np.unique(array), (0, 1))


def variables(path: Path) -> dict[str, np.ndarray]:
    if not h5py.is_hdf5(path):
        return dict(_flattened(loadmat(path, simplify_cells=True)))
    with h5py.File(path) as file:  # version 7.3, whose first index runs fastest
        return {name: array.T for name, array in hdf5.numeric_datasets(file).items()}


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            yield prefix + name, value
