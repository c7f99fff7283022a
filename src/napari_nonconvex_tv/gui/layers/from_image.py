"""An `ImageFile` as layers, which remember what its file said."""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils import Colormap

from ...io.images.details import Lut, hex_colour, ramp
from ...io.images.geometry import of_channels, reordered, with_sizes
from ...io.images.image_file import ImageFile, as_dask, middle, per_channel, transposed
from .calibration import DESCRIPTION, OPTICS
from .properties import contrast_limits

_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")


def stack_layers(image: ImageFile, name: str, split: bool) -> list[dict[str, Any]]:
    """Keywords for `viewer.add_image`, with Z, Y and X last. Pixels that are still on disk stay there."""
    axes = str(image.axes)
    order = "".join(sorted(axes, key="ZYXS".find))
    levels = [
        transposed(level if isinstance(level, np.ndarray) else as_dask(level), axes, order)
        for level in (image.data, *image.levels)
    ]
    names, luts = per_channel(image, image.channels), per_channel(image, image.details.luts)
    header = replace(reordered(image, order), data=None, levels=(), record=None)
    if not split or "C" not in order:
        return [_layer(header, levels, name, luts[0] if len(luts) == 1 else None)]
    axis, layers = order.index("C"), []
    count = levels[0].shape[axis]
    # Channels of one colour could not be told apart.
    coloured = len({hex_colour(lut) for lut in luts if lut is not None}) >= min(count, 2)
    for channel in range(count):
        own = [level[(slice(None),) * axis + (channel,)] for level in levels]
        one = replace(of_channels(header, [channel]), axes=order.replace("C", ""))
        label = names[channel] if names else f"channel {channel}"
        layer = _layer(one, own, f"{name} {label}", luts[channel] if coloured else None)
        if count > 1 and "S" not in order:
            layer = {"colormap": _COLOURS[channel % len(_COLOURS)], "blending": "additive"} | layer
        layers.append(layer)
    return layers


def _layer(header: ImageFile, levels: list[Any], name: str, lut: Lut | None) -> dict[str, Any]:
    axes = str(header.axes)
    metadata: dict[str, Any] = {DESCRIPTION: header} | ({OPTICS: header.optics} if header.optics else {})
    if levels[0].dtype.kind == "c":
        metadata["complex"], levels = levels[0], [abs(level) for level in levels]
    letters = axes.replace("S", "")
    # Given part of a voxel size, the widgets would take the rest for 1.
    shown = (
        header if header.spacing or not header.sizes else with_sizes(replace(header, origin=None), {}, None)
    )
    scale, units = shown.scale_by_axis()
    origin = shown.by_axis(shown.origin)
    if origin:  # from now on the layer's place says it
        metadata[DESCRIPTION] = replace(header, origin=None)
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
        in_memory = isinstance(levels[-1], np.ndarray) and not isinstance(levels[-1], np.memmap)
        layer["contrast_limits"] = contrast_limits(levels[-1] if in_memory else middle(levels[-1], axes))
    if "S" not in axes and (lut is not None or header.details.inverted):
        layer["colormap"] = "gray_r" if lut is None else _colormap(lut)
    return layer


def _colormap(lut: Lut) -> Any:
    if np.abs(ramp(*lut[:, -1]).astype(int) - lut).max() > 1:
        return Colormap(lut.T / 255, name=f"table {zlib.crc32(lut.tobytes()):08x}")
    return "gray" if hex_colour(lut) == "FFFFFF" else f"#{hex_colour(lut).lower()}"
