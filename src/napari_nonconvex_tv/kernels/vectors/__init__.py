"""Vectors of `LANES` numbers, for kernels.

    a, b = row(image, i, j), row(out, i, j)
    for x in range(0, width, LANES):
        b[x] = maximum(2 * a[x] + 1, 0)

A row is an address and a length, and `a[x]` the vector that begins at `x`. Lanes beyond the row's end read as
zero and are not written. A number beside a vector takes its precision and fills all lanes.

Left to vectorise plain loops, the compiler makes several versions of each, and gives up on those with many
rows, which might overlap. Array views add much code too. These loops compile several times faster.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import DTypeLike

from ...notices import warn
from . import interpreted
from .interpreted import LANES

# For annotations: in compiled code they are numba types.
Row: TypeAlias = Any
Vector: TypeAlias = Any
_CACHE_LINE = 64  # derived: bytes, on most processors

_own: Any = interpreted
try:
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        from . import compiled as _own
except (ImportError, AttributeError):
    warn(f"numba {numba.__version__} cannot compile this package, so it is very slow. Install an older one.")
#: Whether kernels are compiled, and not run as plain Python.
COMPILED = _own is not interpreted
row, roomy_row, item, put, filled = _own.row, _own.roomy_row, _own.item, _own.put, _own.filled
if_above, maximum, minimum, sqrt, rint = _own.if_above, _own.maximum, _own.minimum, _own.sqrt, _own.rint
shuffle, total = _own.shuffle, _own.total


def whole_vectors(count: int) -> int:
    """`count`, rounded up to a multiple of `LANES`."""
    return count + -count % LANES


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array that begins on a cache line. A vector that lies across two is slower to read and write."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)
