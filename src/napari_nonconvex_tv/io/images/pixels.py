"""Arrays that read from a file whatever they are sliced with. They hold no open file, so they can be sent."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

PlaneReader = Callable[[tuple[int, ...]], np.ndarray]


def index_ranges(key: Any, shape: tuple[int, ...]) -> tuple[list[range], tuple[Any, ...]]:
    """The indices that a key of integers and slices asks for, and the key that drops the integers' axes."""
    parts = list(key) if isinstance(key, tuple) else [key]
    gap = parts.index(...) if ... in parts else len(parts)
    parts[gap : gap + 1] = [slice(None)] * (len(shape) - len(parts) + (gap < len(parts)))
    picked = [range(length)[part] for part, length in zip(parts, shape, strict=True)]
    return (
        [each if isinstance(each, range) else range(each, each + 1) for each in picked],
        tuple(slice(None) if isinstance(each, range) else 0 for each in picked),
    )


def as_slice(indices: range) -> slice:
    return slice(indices.start, indices.stop if indices.stop >= 0 else None, indices.step)


@dataclass(frozen=True)
class Planes:
    """Pixels that a library gives plane by plane.

    `opened()` gives a function from the indices along the first `leading` axes to all the rest.
    """

    opened: Callable[[], AbstractContextManager[PlaneReader]]
    shape: tuple[int, ...]
    dtype: np.dtype
    leading: int

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1,) * self.leading + self.shape[self.leading :]

    def __getitem__(self, key: Any) -> np.ndarray:
        ranges, dropping = index_ranges(key, self.shape)
        result = np.empty([len(each) for each in ranges], self.dtype)
        outer, inner = ranges[: self.leading], tuple(map(as_slice, ranges[self.leading :]))
        if result.size:
            with self.opened() as read:
                places = np.ndindex(result.shape[: self.leading])
                for place, index in zip(places, itertools.product(*outer), strict=True):
                    result[place] = read(index).reshape(self.shape[self.leading :])[inner]
        return result[dropping]


@dataclass(frozen=True)
class Arranged:
    """Part of other pixels, with its axes in another order.

    Each axis is the start of the source's axis that `order` names, or for None a new one of length 1.
    The source's other axes stay at their index in `fixed`, or at 0.
    """

    source: Any
    order: tuple[int | None, ...]
    shape: tuple[int, ...]
    fixed: dict[int, int]

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else self.source.chunks[axis] for axis in self.order)

    def __getitem__(self, key: Any) -> np.ndarray:
        ranges, dropping = index_ranges(key, self.shape)
        shape = [len(each) for each in ranges]
        if 0 in shape:
            return np.empty(shape, self.dtype)[dropping]
        wanted = {
            axis: as_slice(each) for axis, each in zip(self.order, ranges, strict=True) if axis is not None
        }
        part = self.source[
            tuple(wanted.get(axis, self.fixed.get(axis, 0)) for axis in range(self.source.ndim))
        ]
        return part.transpose([sorted(wanted).index(axis) for axis in wanted]).reshape(shape)[dropping]


def picked(source: Any, fixed: dict[int, int]) -> Any:
    """The pixels at one index along some axes."""
    kept = tuple(axis for axis in range(source.ndim) if axis not in fixed)
    return Arranged(source, kept, tuple(source.shape[axis] for axis in kept), fixed) if fixed else source


@dataclass(frozen=True)
class Pointwise:
    """Other pixels, each with a new value."""

    source: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> Any:
        return getattr(self.source, "chunksize", getattr(self.source, "chunks", None))


@dataclass(frozen=True)
class Calibrated(Pointwise):
    """As `offset + slope * value`."""

    offset: float
    slope: float

    @property
    def dtype(self) -> np.dtype:
        signed = self.source.dtype == np.uint16 and (self.offset, self.slope) == (-(2**15), 1)
        return np.dtype(np.int16) if signed else np.result_type(self.source.dtype, np.float32)

    def __getitem__(self, key: Any) -> np.ndarray:
        values = np.asarray(self.source[key], np.result_type(self.dtype, np.float32))
        return (self.offset + self.slope * values).astype(self.dtype, copy=False)


@dataclass(frozen=True)
class Gathered:
    """Pixels of one shape but for `axis`, along which each entry is an index of one of them."""

    entries: tuple[tuple[Any, int], ...]
    axis: int
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        own = self.entries[0][0].shape
        return (*own[: self.axis], len(self.entries), *own[self.axis + 1 :])

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        ranges, dropping = index_ranges(key, self.shape)
        result, wanted = np.empty([len(each) for each in ranges], self.dtype), list(map(as_slice, ranges))
        for place, entry in enumerate(ranges[self.axis]) if result.size else ():
            source, index = self.entries[entry]
            wanted[self.axis] = slice(index, index + 1)
            result[(slice(None),) * self.axis + (slice(place, place + 1),)] = np.asarray(
                source[tuple(wanted)]
            )
        return result[dropping]
