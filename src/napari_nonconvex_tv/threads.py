"""Compiled kernels, and the threads that share their work.

Kernels release the GIL and run on a pool of our own. numba's `parallel=True` is not an option:
napari uses it too, and two overlapping calls abort the process under the `workqueue` layer.

Kernels see an image as `(channels, n0, n1, n2)`, indexed `[c, i, j, x]`, and work a row at a time.
Threads take whole blocks of planes. An optional array that is absent has empty rows, or one row for all.
Long kernels are written in `vectors`. numba renews a cached kernel only when its own file changes, not when
that module or a subkernel from another file does.
"""

from __future__ import annotations

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager, suppress
from functools import cache
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from .compiler import KernelCompiler, SubkernelCompiler
from .limits import cpu_count

TINY = 1e-30  # chosen: keeps a divisor from zero, and single precision still holds it
_FEWEST_PER_THREAD = 50_000  # chosen: with fewer elements, waking a thread costs more than it saves
_MOST_BLOCKS = 16  # chosen: enough for the threads of a laptop
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # infinite bounds must stay meaningful
    "_nrt": False,  # threads would fight over the reference count of every row they view
    "no_cfunc_wrapper": True,  # nothing calls from C, and it takes time to compile
}
_NOTICE = "napari-nonconvex-tv: compiling, which takes some seconds the first time that a model is used.\n"
_local = threading.local()


class _OptionalCache(FunctionCache):
    """The cache only saves time, so one that is full, protected or damaged must not end a run."""

    # The last two: the index of another version names classes that are gone.
    _FAULTS = (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*self._FAULTS):
            return super().load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except self._FAULTS:
            with suppress(OSError):
                self.flush()  # the index is written first, and may now name an older kernel's file


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`. It may take views of arrays but not allocate any."""
    compiled = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)  # type: ignore[call-overload]
    with suppress(RuntimeError, OSError):  # no folder to cache in
        compiled._cache = _OptionalCache(function)  # where `cache=True` puts numba's own
    return compiled


def subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` into the kernels that call it. Called from Python, it stays plain Python."""
    return register_jitable(pipeline_class=SubkernelCompiler, **_OPTIONS)(function)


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


class _CompileNotice(_CompileClock):
    """Also explains the first wait for one of this package's kernels."""

    wanted = True

    def on_start(self, started: event.Event) -> None:
        super().on_start(started)
        if self.wanted and str(started.data["dispatcher"].py_func.__module__).startswith(__package__):
            self.wanted = False
            with suppress(AttributeError, OSError, ValueError):  # no stream, or a closed one
                sys.stderr.write(_NOTICE)


_compiling, _without_cache = _CompileClock(), _CompileNotice()
event.register("numba:compiler_lock", _compiling)
event.register("numba:compile", _without_cache)


def is_compiling() -> bool:
    """Whether some thread is compiling a kernel, as opposed to loading it from the cache."""
    return _without_cache.depth > 0


def compile_silently() -> None:
    """For a program that tells of compiling in its own way."""
    _without_cache.wanted = False


def solver_clock() -> float:
    """Seconds on a clock that stands still while kernels compile, so a first run is timed like others."""
    return (_compiling.began if _compiling.depth else time.perf_counter()) - _compiling.seconds


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cpu_count(), thread_name_prefix="nonconvex-tv")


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


class _OneBlasThread(ContextDecorator):
    """On small matrices BLAS's threads gain nothing, and on a busy machine they take fifty times as long.

    The limit holds for the whole process, so overlapping blocks share it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController()
            if not self._users:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def thread_count(elements: int) -> int:
    """How many threads are worth using on an array of this size."""
    if elements < 2 * _FEWEST_PER_THREAD:
        return 1
    limit = getattr(_local, "limit", None) or cpu_count()
    return max(1, min(limit, elements // _FEWEST_PER_THREAD))


def in_parallel(function: Callable[..., Any], count: int, elements: int, *args: Any) -> None:
    """Call `function(first, last, *args)` on ranges that together cover `range(count)`.

    `elements` measures the work: callers scale their size by a rough, chosen cost of one element.
    """
    threads = min(max(count, 1), thread_count(elements))
    if threads == 1:
        function(0, count, *args)
        return
    own, *others = pairwise(count * n // threads for n in range(threads + 1))
    futures = [_pool().submit(function, *limits, *args) for limits in others]
    try:
        function(*own, *args)
    finally:
        for future in futures:
            future.result()


def each_in_parallel(function: Callable[[Any], Any], items: Sequence[Any], elements: int) -> None:
    """Call `function` on each item. The pool is then taken, so a call's own work stays in its thread."""

    def take(first: int, last: int) -> None:
        with limit_threads(1):
            for item in items[first:last]:
                function(item)

    in_parallel(take, len(items), elements)


def turn_blocks(size: int, thinnest: int) -> int:
    """How many blocks `in_two_turns` gets, so that those of one turn never meet, even around a border.

    It is not tied to the number of threads, so that results are not. Two threads share each turn evenly.
    """
    most = min(_MOST_BLOCKS, size // thinnest)
    return most // 4 * 4 or most // 2 * 2 or 1


def in_two_turns(function: Callable[..., Any], blocks: int, elements: int, *args: Any) -> None:
    """The even blocks in parallel, then the odd ones, for a `function` that adds to its neighbours.

    `function(first, last, *args)` takes the blocks in `range(first, last, 2)`.
    """

    def take_turn(first: int, last: int, turn: int) -> None:
        function(2 * first + turn, 2 * last + turn, *args)

    for turn in range(min(2, blocks)):
        in_parallel(take_turn, len(range(turn, blocks, 2)), elements, turn)
