"""An image file as layers that know their axes, voxel size and optics: dropped, or from Open stack."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from napari.utils.notifications import show_info

from ....io.images import ImageFile, image_suffix, list_series, loaded, open_image
from ....io.images.geometry import is_section, renamed
from ....io.images.kept_open import keeping_open
from ....tasks.axes import resolve_axes
from ..calibration import DESCRIPTION, FILE
from ..from_image import stack_layers
from ..kspace import LayerData

LARGEST_LOADED_BYTES = 2**29  # chosen: larger images stay on disk
ALL = -1  # among the series


class Opened(NamedTuple):
    """`layers` are keywords of `viewer.add_image`."""

    path: Path
    series: tuple[str, ...]
    layers: list[dict[str, Any]]
    summary: str


def get_reader(path: str | Sequence[str]) -> Callable[[str], list[LayerData]] | None:
    """The reader of one file. Each of these formats holds its own stacks."""
    return _read if isinstance(path, str | Path) and image_suffix(path) else None


def _read(path: str) -> list[LayerData]:
    opened = open_layers(Path(path), 0)
    if len(opened.series) > 1 or is_section(opened.layers[0]["metadata"][DESCRIPTION]):
        show_info(opened.summary)
    return [(layer.pop("data"), layer, "image") for layer in opened.layers]


def open_layers(path: Path, wanted: int, axes: str | None = None, split: bool = True) -> Opened:
    """One of a file's images, or `ALL`. Large ones stay on disk."""
    if path == Path():
        raise ValueError("Choose a file first.")
    with keeping_open():
        return _opened(path, wanted, axes, split)


def _opened(path: Path, wanted: int, axes: str | None, split: bool) -> Opened:
    series, stem = list_series(path), path.name[: len(path.name) - len(image_suffix(path) or "")]
    indices, layers = range(len(series)) if wanted == ALL else [wanted], []
    for index in indices:
        image = open_image(path, series=index)
        image = renamed(image, resolve_axes(image.data.shape, axes or image.axes))
        if math.prod(image.data.shape) * image.data.dtype.itemsize * len(indices) <= LARGEST_LOADED_BYTES:
            image = loaded(image, path.name)
        layers += stack_layers(image, f"{stem} {series[index]}" if len(series) > 1 else stem, split)
    for layer in layers:
        layer["metadata"][FILE] = str(path.absolute())
    if len(indices) > 1:
        return Opened(path, series, layers, f"{len(series)} images. The last is {_summary(image)}")
    more = f"The file holds {len(series)} images: Open stack lists them under Series. " * (len(series) > 1)
    return Opened(path, series, layers, more + _summary(image))


def _summary(image: ImageFile) -> str:
    text = f"{' x '.join(map(str, image.data.shape))} ({image.axes}), {image.data.dtype.name}."
    text += " It is a section, whose rows run through the depth." * is_section(image)
    if image.spacing is None:
        lacking = " or ".join(letter for letter in image.spatial_axes if letter not in image.sizes)
        return f"{text} The file gives no voxel size{f' along {lacking}' if image.sizes else ''}."
    sizes = " x ".join(f"{size:.4g}" for size in image.spacing)
    return f"{text} Voxel size {sizes} {image.unit or 'pixels'}."
