"""Compiling a task's default kernels ahead, while the user is still choosing layers."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ... import simulate
from ...kernels.clock import compile_silently
from ...tasks.settings import Settings
from ..background import is_working, start_thread

_log = logging.getLogger(__name__)
_SIDE = 64  # the least that is searched, so that the rivals' kernels are compiled too
_WAIT_SECONDS = 0.3  # chosen
_begun: set[str] = set()


def compile_ahead(kind: type[Settings]) -> None:
    """Once a task. It waits while there is real work, which compiles just what it needs."""
    compile_silently()  # a run's bar says so
    if kind.function in _begun:
        return
    _begun.add(kind.function)
    cancelled = threading.Event()

    def should_end() -> bool:
        while is_working() and not cancelled.wait(_WAIT_SECONDS):
            pass
        return cancelled.is_set()

    start_thread(lambda: _solve_examples(kind, should_end), cancelled.set)


def _solve_examples(kind: Any, should_end: Callable[[], bool]) -> None:
    try:
        for arrays in _examples(kind):
            if should_end():
                return
            for _ in kind().steps(*arrays):
                if should_end():
                    return
    except Exception:  # a run will meet the same trouble, and report it
        _log.debug("Compiling ahead failed", exc_info=True)


def _examples(kind: type[Settings]) -> Iterator[tuple[np.ndarray, ...]]:
    for shape in ((_SIDE, _SIDE), (_SIDE // 8, _SIDE, _SIDE)):
        scene = simulate.cells(shape).astype(np.float32)
        psf = (simulate.gaussian_psf((1.0,) * len(shape), 5),) if kind.needs_psf else ()
        if kind.kspace:
            mask = simulate.variable_density_mask(shape, 2, centre=12)
            yield simulate.to_kspace(scene, sigma=0.02) * mask, mask
            return
        if kind.task == "impulses":
            yield (simulate.add_impulses(simulate.add_gaussian_noise(scene, 0.02), "salt-pepper", 0.3),)
            return
        scene = simulate.blur(scene, *psf) if psf else scene
        yield simulate.add_photon_noise(100 + 300 * scene, 2, 100, 3), *psf
        yield simulate.add_gaussian_noise(scene, 0.05), *psf
