"""Earlier iterates, offered to napari as one array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from ...tasks.axes import Layout
from ..solving.pieces import displayed


class FrameStack:
    """Frames as an array that is never assembled, repeated along `between` axes after the first.

    Frame `n` is `image` with each part replaced by the `n`-th of its `pieces`, or by its last.
    """

    def __init__(
        self,
        image: np.ndarray,
        layout: Layout,
        pieces: Mapping[int, Sequence[np.ndarray]],
        between: Sequence[int],
    ) -> None:
        self._image, self._layout, self._pieces = image, layout, pieces
        self.shape = (max(map(len, pieces.values())), *between, *image.shape)
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))
        self.dtype = image.real.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        gap = next((n for n, item in enumerate(key) if item is Ellipsis), len(key))
        after = key[gap + 1 :]
        key = (*key[:gap], *[slice(None)] * (self.ndim - gap - len(after)), *after)
        if not all(isinstance(item, int | np.integer | slice) for item in key):
            return np.asarray(self)[key]
        picked = [np.atleast_1d(np.arange(size)[item]) for size, item in zip(self.shape, key, strict=True)]
        own = self.ndim - self._image.ndim
        cut = tuple(
            item if isinstance(item, slice) else slice(at[0], at[0] + 1)
            for item, at in zip(key[own:], picked[own:], strict=True)
        )
        out = np.empty([len(at) for at in picked], self.dtype)
        for place, frame in enumerate(picked[0]):
            out[place] = displayed(self._frame(frame, cut, picked[own:]))
        return out[tuple(slice(None) if isinstance(item, slice) else 0 for item in key)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def _frame(self, frame: int, cut: tuple[slice, ...], picked: list[np.ndarray]) -> np.ndarray:
        out, axes = self._image[cut].copy(), self._layout.independent
        for places in product(*(range(out.shape[axis]) for axis in axes)):
            index, target = [0] * out.ndim, [slice(None)] * out.ndim
            for axis, place in zip(axes, places, strict=True):
                index[axis], target[axis] = picked[axis][place], slice(place, place + 1)
            if pieces := self._pieces.get(part := self._layout.part_at(index)):
                within, region = list(cut), self._layout.region(part)
                for axis in axes:
                    within[axis] = slice(at := index[axis] - region[axis].start, at + 1)
                out[tuple(target)] = pieces[min(frame, len(pieces) - 1)][tuple(within)]
        return out
