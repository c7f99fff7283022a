"""Telling the time spent on compiling from that spent on solving."""

import sys
import time
from contextlib import suppress
from typing import Any

try:
    from numba.core.event import Listener, register
except ImportError:  # compiling then goes unannounced, and counts as solving
    Listener, register = object, lambda *_: None  # type: ignore[assignment, misc]

_NOTICE = "napari-nonconvex-tv: compiling, which takes some seconds the first time that a model is used.\n"


class _CompileClock(Listener):
    """Adds up the time in which any thread compiles or loads a kernel."""

    seconds = began = 0.0
    depth = 0

    def on_start(self, _: Any) -> None:
        self.began = self.began if self.depth else time.perf_counter()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth = max(self.depth - 1, 0)
        self.seconds += 0 if self.depth else time.perf_counter() - self.began


class _CompileNotice(_CompileClock):
    """Also explains the first wait for one of this package's kernels."""

    wanted = True

    def on_start(self, started: Any) -> None:
        super().on_start(started)
        module = str(started.data["dispatcher"].py_func.__module__)
        if self.wanted and module.startswith("napari_nonconvex_tv"):
            self.wanted = False
            with suppress(AttributeError, OSError, ValueError):  # no stream, or a closed one
                sys.stderr.write(_NOTICE)


_compiling, _without_cache = _CompileClock(), _CompileNotice()
register("numba:compiler_lock", _compiling)
register("numba:compile", _without_cache)


def is_compiling() -> bool:
    """Whether some thread is compiling a kernel, as opposed to loading it from the cache."""
    return _without_cache.depth > 0


def compile_silently() -> None:
    """For a program that tells of compiling in its own way."""
    _without_cache.wanted = False


def solver_clock() -> float:
    """Seconds on a clock that stands still while kernels compile, so a first run is timed like others."""
    return (_compiling.began if _compiling.depth else time.perf_counter()) - _compiling.seconds
