"""Part of a TIFF series, decoded from only the strips or tiles that it touches.

tifffile's zarr store does this too, but each release of it works with only a few releases of zarr.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..pixels import index_ranges


def read_part(series: Any, key: Any) -> np.ndarray:
    """What a key of integers and slices selects."""
    ranges, dropping = index_ranges(key, series.shape)
    shape = [len(each) for each in ranges]
    if 0 in shape:
        return np.empty(shape, series.dtype)[dropping]
    # Series and pages differ in their axes of length 1, so they are matched without them.
    lengths = [n for n in series.shape if n > 1]
    wanted = [each for each, n in zip(ranges, series.shape, strict=True) if n > 1]
    in_page = [n for n in series.keyframe.shaped if n > 1]
    leading = len(lengths) - len(in_page)
    if lengths[leading:] != in_page or series.transform is not None:
        return np.array(series.asarray().reshape(series.shape)[key])
    rest = iter(wanted[leading:])
    inner = [next(rest) if n > 1 else range(1) for n in series.keyframe.shaped]
    numbers = np.arange(math.prod(lengths[:leading])).reshape(lengths[:leading])[np.ix_(*wanted[:leading])]
    ends = [sorted((each[0], each[-1])) for each in inner]
    box = [range(first, last + 1) for first, last in ends]
    steps = tuple(slice(None, None, each.step) for each in inner)
    result = np.empty((numbers.size, *map(len, inner)), series.dtype)
    for plane, number in zip(result, numbers.flat, strict=True):
        page = series[int(number)]
        plane[:] = series.keyframe.nodata if page is None else _read_box(page, box)[steps]
    return result.reshape(shape)[dropping]


def _read_box(page: Any, box: list[range]) -> np.ndarray:
    """The box is along tifffile's five axes of a page: planar samples, depth, rows, columns, samples."""
    layout = page.keyframe
    size: tuple[int, ...]
    if layout.is_tiled:
        size = (1, layout.tiledepth, layout.tilelength, layout.tilewidth, layout.shaped[4])
    else:
        size = (1, 1, layout.rowsperstrip or layout.imagelength, *layout.shaped[3:])
    counts = [math.ceil(length / n) for length, n in zip(layout.shaped, size, strict=True)]
    with _open_handle(page.parent.filehandle) as file:
        if tuple(map(len, box)) == layout.shaped or len(page.dataoffsets) != math.prod(counts):
            return page.asarray().reshape(layout.shaped)[tuple(slice(at.start, at.stop) for at in box)]
        result = np.full([len(at) for at in box], layout.nodata, layout.dtype)
        touched = (range(at[0] // n, at[-1] // n + 1) for at, n in zip(box, size, strict=True))
        for place in itertools.product(*touched):
            number = int(np.ravel_multi_index(place, counts))
            if page.dataoffsets[number] and page.databytecounts[number]:  # else it was left empty
                file.seek(page.dataoffsets[number])
                stored = file.read(page.databytecounts[number])
                segment, corner, _ = layout.decode(
                    stored, number, jpegtables=page.jpegtables, jpegheader=layout.jpegheader
                )
                _paste(
                    segment[None], [start - at.start for start, at in zip(corner, box, strict=True)], result
                )
        return result


def _paste(segment: np.ndarray, corner: list[int], target: np.ndarray) -> None:
    """The corner may lie before the target's, and the segment may reach past its end."""
    segment = segment[tuple(slice(max(-at, 0), n - at) for at, n in zip(corner, target.shape, strict=True))]
    spans = (slice(max(at, 0), max(at, 0) + n) for at, n in zip(corner, segment.shape, strict=True))
    target[tuple(spans)] = segment


@contextmanager
def _open_handle(file: Any) -> Iterator[Any]:
    """tifffile keeps the other files of a set closed."""
    was_closed = file.closed
    if was_closed:
        file.open()
    try:
        yield file
    finally:
        if was_closed:
            file.close()
