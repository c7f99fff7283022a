"""The offsets of lines, taken from whole planes, so that tiles side by side get the same."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..estimate.unmeasured import padded_pixels
from ..tasks.axes import Layout, Region, Shape
from ..tasks.images.sensor import line_offsets, telling_strips
from ..tasks.model import one_a_channel
from .sampling import read_region

#: For each plane of a tile: its index there, its offsets, and the values of its padding and saturation.
TileOffsets = list[tuple[tuple[Any, ...], list[np.ndarray], float | None, float | None]]


class Stripes:
    """Each plane is read once, when its first tile is planned."""

    def __init__(self, source: Any, layout: Layout, settings: Any) -> None:
        self._source, self._layout, self._settings = source, layout, settings
        self._lateral = layout.spatial[-2:]
        self._offsets: dict[Shape, list[np.ndarray]] = {}

    def within(self, window: Region) -> TileOffsets:
        counts = [1 if axis in self._lateral else side.stop - side.start for axis, side in enumerate(window)]
        if self._layout.has_alpha:
            counts[self._layout.axes.index("S")] -= 1
        found = []
        for place in np.ndindex(*counts):
            plane = tuple(0 if n in self._lateral else window[n].start + at for n, at in enumerate(place))
            if plane not in self._offsets:
                self._offsets[plane] = line_offsets(self._settings.stripes, partial(self._strips, plane))
            rows, columns = (window[axis] for axis in self._lateral)
            offsets = [
                line[rows] if line.shape[1] == 1 else line[:, columns] for line in self._offsets[plane]
            ]
            index = tuple(slice(None) if n in self._lateral else at for n, at in enumerate(place))
            found.append((index, offsets, *self._levels(plane)))
        return found

    def _levels(self, plane: Shape) -> tuple[float | None, float | None]:
        axes, channels = self._layout.axes, self._layout.channels
        channel = plane[axes.index("C")] if "C" in axes else 0
        levels = (
            one_a_channel(n, getattr(self._settings, n), channels)[channel] for n in ("padding", "saturation")
        )
        padding, ceiling = (None if isinstance(level, str) else level for level in levels)
        return padding, ceiling

    def _strips(self, plane: Shape, axis: int) -> np.ndarray:
        across, along, pieces = self._lateral[axis], self._lateral[-3 - axis], []
        for strip in telling_strips(self._layout.shape[along]):
            sides: dict[int, Any] = {across: slice(None), along: strip}
            piece = read_region(self._source, tuple(sides.get(n, at) for n, at in enumerate(plane)))
            pieces.append(
                np.where(_unmeasured(piece, *self._levels(plane)), np.nan, piece).swapaxes(axis, -2)
            )
        return np.concatenate(pieces, 1)


def without_offsets(given: np.ndarray, planes: TileOffsets) -> np.ndarray:
    even = given.astype(np.result_type(given.dtype, np.float32))
    for index, offsets, padding, ceiling in planes:
        even[index] -= np.where(_unmeasured(given[index], padding, ceiling), 0, sum(offsets))
    return even


def _unmeasured(plane: np.ndarray, padding: float | None, ceiling: float | None) -> np.ndarray:
    saturated = plane >= (np.inf if ceiling is None else ceiling)
    return np.asarray(saturated if padding is None else saturated | padded_pixels(plane[None], padding)[0])
