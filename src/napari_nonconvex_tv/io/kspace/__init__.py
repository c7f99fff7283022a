"""Reading and writing k-space and complex images, in the format that a file's name implies."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from ...tasks.axes import resolve_axes
from ..images.image_file import ImageFile, UnreadableImage, check_spacing, reading, spatial_letters
from .kspace_file import Contents, KSpace, full_mask
from .variables import listing

__all__ = ["KSPACE_SUFFIXES", "KSpace", "read_kspace", "write_complex_image", "write_kspace"]

# Modules are imported on first use, as their libraries are slow to load.
_FORMATS = {
    ".cfl": "bart",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".mrd": "hdf5",
    ".mat": "matlab",
    ".npy": "numpy_files",
    ".npz": "numpy_files",
    ".dat": "scanners.twix",
}
KSPACE_SUFFIXES = tuple(_FORMATS)


def read_kspace(path: str | os.PathLike[str], variable: str | None = None, axes: str | None = None) -> KSpace:
    """Open Cartesian k-space: BART, ISMRMRD, fastMRI, MATLAB, NumPy or Siemens TWIX.

    Parameters
    ----------
    path : path
    variable : str, optional
        The array or ISMRMRD dataset to read, in a file with several.
    axes : str, optional
        A letter for each axis longer than 1, such as "YXC", for a file that does not name its axes.

    Returns
    -------
    KSpace
    """
    contents = read_contents(path, variable, axes)
    if not isinstance(contents, KSpace):
        found = listing({name: image.data for name, image in contents.items()})
        raise UnreadableImage(f"{Path(path).name} holds no complex k-space, only images or masks: {found}.")
    return contents


def read_contents(
    path: str | os.PathLike[str], variable: str | None = None, axes: str | None = None
) -> Contents:
    """As `read_kspace`, but a file without k-space gives its images and masks."""
    path = Path(path).absolute()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    module = {**_FORMATS, ".hdr": "bart"}.get(path.suffix.lower())
    if module is None:
        raise UnreadableImage(f"{path.name} is not of a known k-space format: {', '.join(KSPACE_SUFFIXES)}.")
    with reading(path.name):
        contents = import_module(f".{module}", __package__).read(path, variable)
    return with_axes(contents, axes) if axes and isinstance(contents, KSpace) else contents


def with_axes(kspace: KSpace, axes: str) -> KSpace:
    """The k-space with its axes named, or named anew."""
    axes = resolve_axes(kspace.samples.shape, axes, kspace=True)
    mask = kspace.mask
    if mask is not None and kspace.axes is not None and "C" in kspace.axes and mask.ndim == len(axes) - 1:
        mask = np.expand_dims(mask, kspace.axes.index("C"))
    mask = None if mask is None else full_mask(mask, kspace.samples.shape, axes)
    named = replace(kspace, axes=axes, mask=mask)
    if re.sub("[TC]", "", kspace.axes or axes) != re.sub("[TC]", "", axes):
        named = replace(named, slice_thickness=None, position=None, orientation=None)
    if spatial_letters(kspace.axes or axes) != spatial_letters(axes):
        return replace(named, spacing=None, crop=None)
    return named


def write_kspace(path: str | os.PathLike[str], kspace: KSpace, *, overwrite: bool = False) -> None:
    """Write k-space whole or not at all.

    Parameters
    ----------
    path : path
        Ends in .npz, which keeps everything, or in .cfl for BART.
    kspace : KSpace
        Beyond 2D it must name its axes.
    overwrite : bool
        Replace an existing file.
    """
    if not np.iscomplexobj(kspace.samples):
        raise ValueError(f"K-space is complex, and these samples are {kspace.samples.dtype}.")
    axes = resolve_axes(kspace.samples.shape, kspace.axes, kspace=True)
    check_spacing(kspace.spacing, replace(kspace, axes=axes).image_axes)
    _writer(path).write_kspace(Path(path), kspace, axes, overwrite)


def write_complex_image(
    path: str | os.PathLike[str],
    image: ArrayLike | ImageFile,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a reconstruction or coil maps, with their phase, to .npz or .cfl. `spacing` is in mm.

    An image from `KSpace.image_file` brings its axes, its geometry and its dimensions in BART.
    """
    file = image if isinstance(image, ImageFile) else ImageFile(image)
    values = np.asarray(file.data)
    axes = resolve_axes(values.shape, axes or file.axes, kspace=True)
    if spacing is not None:
        file = replace(file, spacing=tuple(spacing), unit="mm")
    check_spacing(file.spacing, axes)
    _writer(path).write_image(Path(path), replace(file, data=values, axes=axes), axes, overwrite)


def _writer(path: str | os.PathLike[str]) -> ModuleType:
    suffix = Path(path).suffix.lower()
    if suffix not in (".cfl", ".npz"):
        raise ValueError(f"{Path(path).name} must end in .cfl or .npz to keep complex values.")
    return import_module(f".{_FORMATS[suffix]}", __package__)
