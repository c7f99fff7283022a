"""A bounded, representative part of a large image, on which noise, scale and weight are estimated."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..io.images.image_file import reading
from ..tasks.acquisition import loaded
from ..tasks.axes import Layout, Region, Shape
from .grid import TileGrid

# All chosen: a sample of a few dozen blocks, which takes a second to read.
SAMPLE_PIXELS = 2**22
_BLOCKS = 32
_BLOCK_DEPTH = _SLICES = _FRAME_BLOCKS = 8
_MOST_DRAWS = 8 * _BLOCKS


def read_region(source: Any, region: Region) -> np.ndarray:
    if hasattr(source, "dask"):  # its failures are those of the user's own computation
        return loaded(source[region])
    with reading("The input"):
        return loaded(source[region])


def draw_sample(source: Any, layout: Layout) -> tuple[np.ndarray, str, list[Shape]]:
    """A small image whole, or else evenly spread blocks along a new first axis; the axes; the corners."""
    if math.prod(layout.shape) <= SAMPLE_PIXELS:
        return read_region(source, (slice(None),) * len(layout.shape)), layout.axes, []
    shape = _block_shape(layout)
    wanted = min(_BLOCKS, max(4, 4 * SAMPLE_PIXELS // math.prod(shape)))
    blocks: dict[Shape, np.ndarray] = {}
    for region in _spread(layout.shape, shape):
        block = read_region(source, region)
        finite = block[np.isfinite(block)]
        # The blank margins of a mosaic say nothing about the noise.
        if finite.size and finite.min() != finite.max():
            blocks[tuple(side.start for side in region)] = block
        if len(blocks) == wanted:
            break
    return np.stack([*blocks.values()] or [block]), "N" + layout.axes, list(blocks)


def frame_sample(source: Any, layout: Layout, window: Region) -> np.ndarray:
    """The whole frame that `window` lies in or, if it is large, some blocks of it side by side."""
    frame = tuple(
        slice(0, n) if axis in layout.spatial else window[axis] for axis, n in enumerate(layout.shape)
    )
    shape = tuple(side.stop - side.start for side in frame)
    if math.prod(shape) <= SAMPLE_PIXELS // _FRAME_BLOCKS:
        return read_region(source, frame)
    regions = [
        tuple(block[axis] if axis in layout.spatial else side for axis, side in enumerate(frame))
        for block in islice(_spread(shape, _block_shape(layout)), _FRAME_BLOCKS)
    ]
    return np.concatenate([read_region(source, region) for region in regions], layout.axes.index("X"))


def some_slices(grid: TileGrid, most: int) -> Region:
    """Evenly spread whole tiles, of data that cannot be cut into blocks."""
    window, count = [slice(None)] * len(grid.shape), min(_SLICES, most)
    if math.prod(grid.shape) > SAMPLE_PIXELS:
        for axis in np.flatnonzero(np.array(grid.counts) > 1):
            if axis == grid.time:  # one window, as frames that lie apart would not pool their centres alike
                first = (grid.shape[axis] - grid.largest[axis]) // 2
                window[axis] = slice(first, first + grid.largest[axis])
                continue
            stride = -(-grid.shape[axis] // count)
            window[axis], count = slice(stride // 2, None, stride), 1
    return tuple(window)


def _block_shape(layout: Layout) -> Shape:
    """All channels and colours of a box."""
    lengths = dict(zip(layout.axes, layout.shape, strict=True))
    depth = min(lengths["Z"], _BLOCK_DEPTH) if len(layout.spatial) == 3 else 1
    side = math.isqrt(SAMPLE_PIXELS // _BLOCKS // depth)
    shape = [size if letter in "CS" else 1 for letter, size in zip(layout.axes, layout.shape, strict=True)]
    for axis in layout.spatial:
        shape[axis] = min(layout.shape[axis], depth if layout.axes[axis] == "Z" else side)
    return tuple(shape)


def _spread(shape: Shape, block: Shape) -> Iterator[Region]:
    """Distinct places for a block, in an order whose every beginning covers the array evenly."""
    from scipy.stats import qmc

    counts = -(-np.array(shape) // block)
    free = counts > 1
    places = np.zeros((_MOST_DRAWS, len(shape)), int)
    if free.any():
        places[:, free] = qmc.Halton(int(free.sum()), seed=0).random(_MOST_DRAWS) * counts[free]
    starts = np.minimum(places * block, np.subtract(shape, block))
    for start in dict.fromkeys(map(tuple, starts.tolist())):
        yield tuple(slice(first, first + size) for first, size in zip(start, block, strict=True))
