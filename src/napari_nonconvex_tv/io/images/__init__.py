"""Reading and writing images, in the format that a file's name implies."""

from __future__ import annotations

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from ..atomic import atomic_path, is_zarr_folder
from .image_file import ImageFile, UnreadableImage, as_dask, check_spacing, reading

__all__ = ["IMAGE_SUFFIXES", "WRITTEN_SUFFIXES", "ImageFile", "image_suffix", "read_image", "write_image"]

# Suffix: (module, its writer). Modules are imported on first use, as their libraries are slow to load.
_FORMATS = {
    ".ome.tif": ("tiff", "write_ome"),
    ".ome.tiff": ("tiff", "write_ome"),
    ".tif": ("tiff", "write"),
    ".tiff": ("tiff", "write"),
    ".ome.zarr": ("ome_zarr", "write"),
    ".zarr": ("ome_zarr", "write"),
    ".nii.gz": ("nifti", "write"),
    ".nii": ("nifti", "write"),
    ".png": ("pictures", "write"),
    ".jpg": ("pictures", None),
    ".jpeg": ("pictures", None),
    ".bmp": ("pictures", None),
    ".npy": (None, None),
}
IMAGE_SUFFIXES = tuple(_FORMATS)
WRITTEN_SUFFIXES = tuple(suffix for suffix, (_, writer) in _FORMATS.items() if writer)


def image_suffix(path: str | os.PathLike[str]) -> str | None:
    """The image format's suffix that ends the name, in lower case, or None."""
    name = Path(path).name.lower()
    return next((suffix for suffix in _FORMATS if name.endswith(suffix)), None)


def read_image(path: str | os.PathLike[str], lazy: bool = False) -> ImageFile:
    """Open a TIFF, OME-TIFF, OME-Zarr, Zarr, NIfTI, PNG, JPEG, BMP or .npy image.

    Parameters
    ----------
    path : path
        The file, or the folder of a Zarr image.
    lazy : bool
        Leave the pixels on disk, and give them as a dask array.

    Returns
    -------
    ImageFile
        The pixels at full resolution, with the file's axes and voxel size.
    """
    image = open_image(path)
    if lazy:
        return replace(image, data=as_dask(image.data), levels=tuple(map(as_dask, image.levels)))
    return loaded(image, Path(path).name)


def open_image(path: str | os.PathLike[str]) -> ImageFile:
    """An image whose `data` reads from the file whatever it is sliced with."""
    path = Path(path).absolute()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    suffix = ".zarr" if is_zarr_folder(path) else image_suffix(path)
    if suffix is None:
        raise UnreadableImage(f"{path.name} is not of a known image format: {', '.join(IMAGE_SUFFIXES)}.")
    module = _FORMATS[suffix][0]
    with reading(path.name):
        if module is None:
            return ImageFile(np.lib.format.open_memmap(path, mode="r"))
        return import_module(f".{module}", __package__).read(path)


def loaded(image: ImageFile, name: str) -> ImageFile:
    """An opened image with its pixels in memory. `name` is for the message if they cannot be read."""
    with reading(name):
        data = image.data[(slice(None),) * image.data.ndim]
    return replace(image, data=np.array(data) if isinstance(data, np.memmap) else np.asarray(data), levels=())


def write_image(
    path: str | os.PathLike[str], image: ImageFile | np.ndarray, *, overwrite: bool = False
) -> None:
    """Write an image whole or not at all, with its axes and voxel size.

    Parameters
    ----------
    path : path
        Ends in .tif, .ome.tif, .zarr, .nii, .nii.gz or .png.
    image : ImageFile or array
        A dask or zarr array is written piece by piece. Axes default to YX or ZYX, with N before them.
    overwrite : bool
        Replace an existing image.
    """
    module, writer = _FORMATS.get(image_suffix(path) or "", (None, None))
    if writer is None:
        raise ValueError(f"{Path(path).name} must end in one of {', '.join(WRITTEN_SUFFIXES)}.")
    if not isinstance(image, ImageFile):
        image = ImageFile(image)
    ndim = image.data.ndim
    axes = image.axes or "ZYX"[-ndim:].rjust(ndim, "N")
    if len(axes) != ndim or not {"Y", "X"} <= set(axes):
        raise ValueError(
            f"The axes {axes} do not suit the shape {image.data.shape}. Name each, Y and X among them."
        )
    check_spacing(image.spacing, axes)
    data = as_dask(image.data).astype(np.uint8) if image.data.dtype == bool else image.data
    write = getattr(import_module(f".{module}", __package__), writer)
    with atomic_path(path, overwrite=overwrite) as scratch:
        write(scratch, replace(image, data=data, axes=axes))
