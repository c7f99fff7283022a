"""Compiled kernels, and the threads that share their work.

Kernels release the GIL and run on a pool of our own. numba's `parallel=True` is not an option:
napari uses it too, and two overlapping calls abort the process under the `workqueue` layer.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any

import numba
from numba.core import event

# Below this many elements, waking a thread costs more than it saves.
_FEWEST_PER_THREAD = 50_000
_local = threading.local()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`. It may take views of arrays but not allocate any."""
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # infinite bounds must stay meaningful
        "_nrt": False,  # threads would fight over the reference count of every row they view
    }
    try:
        return numba.njit(cache=True, **options)(function)  # type: ignore[call-overload]
    except RuntimeError:  # no folder to cache in
        return numba.njit(**options)(function)  # type: ignore[call-overload]


class _CompileClock(event.Listener):
    """Adds up the time in which any thread compiles or loads a kernel."""

    seconds = began = 0.0
    depth = 0

    def on_start(self, _: event.Event) -> None:
        self.began = self.began if self.depth else time.perf_counter()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth = max(self.depth - 1, 0)
        self.seconds += 0 if self.depth else time.perf_counter() - self.began


_compiling = _CompileClock()
event.register("numba:compiler_lock", _compiling)


def solver_clock() -> float:
    """Seconds on a clock that stands still while kernels compile, so a first run is timed like others."""
    return (_compiling.began if _compiling.depth else time.perf_counter()) - _compiling.seconds


@cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), thread_name_prefix="nonconvex-tv")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use at most `count` threads for the work that the calling thread starts in this block."""
    if count < 1:
        raise ValueError(f"At least one thread is needed, not {count}.")
    before = getattr(_local, "limit", None)
    _local.limit = count
    try:
        yield
    finally:
        _local.limit = before


def thread_count(elements: int) -> int:
    """How many threads are worth using on an array of this size."""
    limit = getattr(_local, "limit", None) or _cores()
    return max(1, min(limit, elements // _FEWEST_PER_THREAD))


def in_parallel(function: Callable[..., Any], count: int, elements: int, *args: Any) -> None:
    """Call `function(first, last, *args)` on ranges that together cover `range(count)`."""
    threads = min(count, thread_count(elements))
    if threads <= 1:
        function(0, count, *args)
        return
    own, *others = pairwise(count * n // threads for n in range(threads + 1))
    futures = [_pool().submit(function, *limits, *args) for limits in others]
    try:
        function(*own, *args)
    finally:
        for future in futures:
            future.result()
