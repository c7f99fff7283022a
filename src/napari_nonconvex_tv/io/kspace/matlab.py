"""MATLAB files. Arrays keep the shape that MATLAB shows; a struct's fields are named struct/field."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from .hdf5 import numeric_datasets
from .kspace_file import Contents
from .variables import among_variables


def read(path: Path, variable: str | None) -> Contents:
    if not h5py.is_hdf5(path):
        return among_variables(dict(_flattened(loadmat(path, simplify_cells=True))), variable)
    with h5py.File(path) as file:  # version 7.3, whose first index runs fastest
        return among_variables({name: array.T for name, array in numeric_datasets(file).items()}, variable)


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            yield prefix + name, value
