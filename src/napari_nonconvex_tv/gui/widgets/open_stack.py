"""The Open stack widget: an image file as layers that know their axes and voxel size."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, FileEdit
from qtpy.QtWidgets import QFileDialog

from ...batch.inputs import renamed
from ...io.images import IMAGE_SUFFIXES, image_suffix, loaded, open_image
from ...io.images.image_file import ImageFile, as_dask, transposed
from ...tasks.axes import resolve_axes
from ..background import Background
from ..forms.controls import button, row, text_box
from ..forms.panel import Panel
from ..layers.calibration import DESCRIPTION, FILE
from ..layers.properties import contrast_limits

LARGEST_LOADED_BYTES = 2**29  # chosen: larger images stay on disk

_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_CONTRAST_SIDE = 1024  # chosen: the square that is read to set the contrast


class OpenStack(Panel):
    """Opens a TIFF, ImageJ, OME-TIFF, OME-Zarr or NIfTI image with its axes and voxel size."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.path = FileEdit(
            label="File",
            filter=f"Images ({' '.join('*' + suffix for suffix in IMAGE_SUFFIXES)})",
            tooltip="TIFF, ImageJ, OME-TIFF, OME-Zarr, NIfTI or PNG.",
        )
        letters = "T time, C channels, N positions, Z, Y, X, S RGB"
        tooltip = f"A letter an axis, where the file's are missing or wrong: {letters}."
        self.axes = text_box("from the file; or ZYX, TCYX...", tooltip, "Axes")
        self.split = CheckBox(
            value=True,
            text="A layer for each channel",
            label="",
            tooltip="Otherwise channels are on a slider.",
        )
        start = button("Open", "Add the image as layers.", self.open)
        tooltip = "A Zarr image is a folder, which the file dialog cannot pick."
        pick = button("Open a Zarr folder...", tooltip, self._pick)
        self.extend([self.path, self.axes, self.split, row(start, pick), self.message])

    def open(self) -> Background:
        """Read the file in the background, and add its layers."""
        path, axes, split = Path(str(self.path.value)), self.axes.value.strip() or None, self.split.value

        def read() -> tuple[list[dict[str, Any]], str]:
            if path == Path():
                raise ValueError("Choose a file first.")
            image = _opened(path, axes)
            name = path.name[: len(path.name) - len(image_suffix(path) or "")]
            layers = stack_layers(image, name, split)
            for layer in layers:
                layer["metadata"][FILE] = str(path.absolute())
            return layers, _summary(image)

        return self.in_background(read, self._show)

    def _pick(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, "Open a Zarr folder"):
            self.path.value = Path(folder)
            self.open()

    def _show(self, outcome: tuple[list[dict[str, Any]], str]) -> None:
        layers, summary = outcome
        for layer in layers:
            self.viewer.add_image(**layer)
        if len(layers[0]["axis_labels"]) == self.viewer.dims.ndim:
            self.viewer.dims.axis_labels = layers[0]["axis_labels"]
        self.message.conclude(summary)


def _opened(path: Path, axes: str | None) -> ImageFile:
    image = open_image(path)
    image = renamed(image, resolve_axes(image.data.shape, axes or image.axes))
    if math.prod(image.data.shape) * image.data.dtype.itemsize > LARGEST_LOADED_BYTES:
        return image
    return loaded(image, path.name)


def stack_layers(image: ImageFile, name: str, split: bool) -> list[dict[str, Any]]:
    """Keywords for `viewer.add_image`, with Z, Y and X last. Pixels that are still on disk stay there."""
    axes = str(image.axes)
    order = "".join(sorted(axes, key="ZYXS".find))
    levels = [
        level if isinstance(level, np.ndarray) else as_dask(level) for level in (image.data, *image.levels)
    ]
    levels = [transposed(level, axes, order) for level in levels]
    if not split or "C" not in order:
        return [_layer(image, levels, order, name)]
    axis, layers = order.index("C"), []
    count = levels[0].shape[axis]
    for channel in range(count):
        label = image.channels[channel] if len(image.channels) == count else f"channel {channel}"
        own = [level[(slice(None),) * axis + (channel,)] for level in levels]
        layer = _layer(image, own, order.replace("C", ""), f"{name} {label}")
        if count > 1 and "S" not in order:
            layer |= {"colormap": _COLOURS[channel % len(_COLOURS)], "blending": "additive"}
        layers.append(layer)
    return layers


def _layer(image: ImageFile, levels: list[Any], axes: str, name: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    if levels[0].dtype.kind == "c":
        metadata, levels = {"complex": levels[0]}, [abs(level) for level in levels]
    if "C" in axes and image.channels:  # a layer has no place for their names
        metadata[DESCRIPTION] = ImageFile(None, axes, channels=image.channels)
    letters = axes.replace("S", "")
    scale, units = image.scale_by_axis()
    origin = image.by_axis(image.origin)
    layer = {
        "data": levels if len(levels) > 1 else levels[0],
        "multiscale": len(levels) > 1,
        "name": name,
        "rgb": "S" in axes,
        "axis_labels": tuple(letters.lower()),
        "scale": [scale.get(letter, 1.0) for letter in letters],
        "translate": [origin.get(letter, 0.0) for letter in letters],
        "units": [units.get(letter, "pixel") for letter in letters],
        "metadata": metadata,
    }
    if "S" not in axes or levels[0].dtype != np.uint8:
        layer["contrast_limits"] = contrast_limits(_middle(levels[-1], axes))
    return layer


def _middle(data: Any, axes: str) -> np.ndarray:
    """Of an image on disk, only the middle of its middle plane."""
    if isinstance(data, np.ndarray) and not isinstance(data, np.memmap):
        return data
    halves = [_CONTRAST_SIDE // 2 if letter in "YXS" else 0 for letter in axes]
    sides = zip(data.shape, halves, strict=True)
    return np.asarray(data[tuple(slice(max(n // 2 - half, 0), n // 2 + half + 1) for n, half in sides)])


def _summary(image: ImageFile) -> str:
    text = f"{' x '.join(map(str, image.data.shape))} ({image.axes}), {image.data.dtype.name}."
    if image.spacing is None:
        return f"{text} The file gives no voxel size."
    sizes = " x ".join(f"{size:.4g}" for size in image.spacing)
    return f"{text} Voxel size {sizes} {image.unit or 'pixels'}."
