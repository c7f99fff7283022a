"""Compiled kernels. This folder holds all that knows numba's insides.

Kernels see an image as `(channels, n0, n1, n2)`, indexed `[c, i, j, x]`, and work a row at a time.
Threads take whole blocks of planes. An optional array that is absent has empty rows, or one row for all.
Long kernels are written in `vectors`. numba renews a cached kernel only when its own file changes, not when
`vectors` or a subkernel from another file does.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from . import vectors

try:
    from .compiler import KERNEL_OPTIONS, SUBKERNEL_OPTIONS, keep_on_disk
except (ImportError, AttributeError):  # a later numba's plain `njit` only compiles more slowly
    KERNEL_OPTIONS, SUBKERNEL_OPTIONS = {}, {}

    def keep_on_disk(compiled: Any) -> None:
        compiled.enable_caching()


TINY = 1e-30  # chosen: keeps a divisor from zero, and single precision still holds it
# Not all of fastmath, since infinite bounds must stay meaningful.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`. It may take views of arrays but not allocate any."""
    if not vectors.COMPILED:
        return np.errstate(all="ignore")(function)
    compiled = numba.njit(nogil=True, **_ARITHMETIC, **KERNEL_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder to cache in
        keep_on_disk(compiled)
    return compiled


def subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` into the kernels that call it. Called from Python, it stays plain Python."""
    return register_jitable(**_ARITHMETIC, **SUBKERNEL_OPTIONS)(function)


def in_precision(scalars: Any, dtype: np.dtype) -> Any:
    """Cast a named tuple of scalars: one double in a single-precision loop would halve its speed."""
    return scalars._make(map(dtype.type, scalars))


@subkernel
def entry(row: np.ndarray, x: int, default: float) -> float:
    """`row[x]`, or `default` if the row is of an absent array."""
    return row[x] if len(row) else default


@subkernel
def block_range(block: int, blocks: int, count: int) -> range:
    """One of `blocks` nearly equal parts of `range(count)`."""
    return range(count * block // blocks, count * (block + 1) // blocks)
