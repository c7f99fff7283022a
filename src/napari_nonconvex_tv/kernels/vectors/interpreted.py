"""Vectors in NumPy, for when nothing is compiled, as under NUMBA_DISABLE_JIT=1. `compiled` documents them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

LANES = 8  # chosen: single precision fills a register of AVX2, or two of NEON


class _Lanes(np.ndarray):
    """A vector is a value, so `+=` must not change others that began as the same one."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__  # type: ignore[assignment]


class _Address:
    """A place in an array's memory, which a roomy row reads on either side of."""

    def __init__(self, bounded: bool, array: np.ndarray, *index: int) -> None:
        steps = [stride // array.itemsize for stride in array.strides]
        span = 1 + int(np.dot(np.subtract(array.shape, 1), steps)) if array.size else 0
        memory = np.lib.stride_tricks.as_strided(array, (span,), (array.itemsize,))
        self.memory = memory.view(np.float16) if array.dtype == np.uint16 else memory
        x = int(index[-1]) if len(index) == array.ndim else 0
        places = zip(index, steps[:-1], array.shape, strict=False)
        self.start = x + sum(int(at) * step for at, step, size in places if size > 1)
        self.length = array.shape[-1] - x if bounded else span - self.start

    def _lanes(self, x: int) -> np.ndarray:
        return self.memory[self.start + x :][: min(max(self.length - x, 0), LANES)]

    def __getitem__(self, x: int) -> np.ndarray:
        vector, present = filled(self.memory, 0), self._lanes(x)
        vector[: len(present)] = present
        return vector

    def __setitem__(self, x: int, new: Any) -> None:
        present = self._lanes(x)
        present[:] = np.broadcast_to(new, LANES)[: len(present)]


row, roomy_row = partial(_Address, True), partial(_Address, False)
maximum, minimum, sqrt, rint = np.maximum, np.minimum, np.sqrt, np.rint


def filled(array: np.ndarray, value: float) -> np.ndarray:
    return np.full(LANES, value, np.result_type(array.dtype, np.float32)).view(_Lanes)


def if_above(a: Any, b: Any, yes: Any, no: Any) -> np.ndarray:
    return np.where(a > b, yes, no).astype(np.result_type(a, b)).view(_Lanes)


def item(line: _Address, x: int) -> Any:
    return line.memory[line.start + x]


def put(line: _Address, x: int, value: Any) -> None:
    line.memory[line.start + x] = value


def shuffle(*lanes: int) -> Any:
    return lambda a, b: np.concatenate([a, b])[list(lanes)].view(_Lanes)


def total(vector: np.ndarray) -> Any:
    return np.asarray(vector).sum()
