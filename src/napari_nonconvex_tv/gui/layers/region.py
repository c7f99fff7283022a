"""The part of a layer that a preview solves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Layer, Shapes

from .properties import layer_array

if TYPE_CHECKING:
    import napari

# Chosen: a preview solves this many planes fewer on either side than a tile does, to be quick.
_DEPTH_SAVING = 8


@dataclass(frozen=True)
class Region:
    """`solved` cuts the input; `shown` cuts the margin off its result, which begins at `origin`."""

    solved: tuple[slice, ...]
    shown: tuple[slice, ...]
    origin: tuple[int, ...]

    def without_margin(self, axis: int) -> Region:
        solved, shown, first = list(self.solved), list(self.shown), self.origin[axis]
        solved[axis], shown[axis] = slice(first, first + shown[axis].stop - shown[axis].start), slice(None)
        return Region(tuple(solved), tuple(shown), self.origin)


def region_in_view(
    viewer: napari.Viewer,
    layer: Layer,
    axes: str,
    rectangle: Shapes | None = None,
    overlap: Sequence[int] | None = None,
    whole: str = "CS",
) -> Region:
    """What is on screen, or inside the last drawn shape, with a margin. The axes in `whole` are not cut."""
    shape = layer_array(layer).shape
    low, high = _corners(viewer, layer, rectangle)
    solved, shown, origin = [], [], []
    for axis, (letter, size) in enumerate(zip(axes, shape, strict=True)):
        first, last = (0, size) if letter in whole else (max(low[axis], 0), min(high[axis] + 1, size))
        if first >= last:
            raise ValueError(
                f"No part of {layer.name} is in the preview's region. Move the view or the shape."
            )
        margin = max(overlap[axis] - _DEPTH_SAVING * (letter == "Z"), 0) if overlap else 0
        start = max(first - margin, 0)
        solved.append(slice(start, min(last + margin, size)))
        shown.append(slice(first - start, last - start))
        origin.append(first)
    return Region(tuple(solved), tuple(shown), tuple(origin[: layer.ndim]))


def _corners(viewer: napari.Viewer, layer: Layer, rectangle: Shapes | None) -> tuple[list[int], list[int]]:
    """The first and last full-resolution index along each of the layer's axes."""
    last = np.array(layer_array(layer).shape[: layer.ndim]) - 1
    low = np.clip(np.rint(layer.world_to_data(viewer.dims.point)), 0, last)
    high = low.copy()
    offset = viewer.dims.ndim - layer.ndim
    displayed = [axis - offset for axis in viewer.dims.displayed if axis >= offset]
    if rectangle is not None:
        if not rectangle.nshapes:
            raise ValueError(f"{rectangle.name} is empty. Draw a rectangle in it.")
        world = np.tile(viewer.dims.point, (len(rectangle.data[-1]), 1))
        world[:, -rectangle.ndim :] = [rectangle.data_to_world(point) for point in rectangle.data[-1]]
        points = np.rint([layer.world_to_data(point) for point in world])
    elif viewer.dims.ndisplay == 3:
        points = np.array([0 * last, last])
    else:
        factors = layer.downsample_factors[layer.data_level] if layer.multiscale else 1
        points = np.array([layer.corner_pixels[0] * factors, (layer.corner_pixels[1] + 1) * factors - 1])
    low[displayed], high[displayed] = points.min(0)[displayed], points.max(0)[displayed]
    return low.astype(int).tolist(), high.astype(int).tolist()
