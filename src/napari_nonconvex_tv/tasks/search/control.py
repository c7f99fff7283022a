"""A caller's hold on the searches that it starts: stopping them, watching them, and keeping their choices."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..job import Part

T = TypeVar("T")
ShowPSF = Callable[[int, np.ndarray, bool], None]

_MOST_KEPT = 64  # chosen: channels of a few images


class _Hold(NamedTuple):
    stop: threading.Event | None = None
    memory: dict[Hashable, Any] | None = None
    show: ShowPSF | None = None


_UNSUPERVISED = _Hold()
_control = ContextVar[_Hold]("search", default=_UNSUPERVISED)


@contextmanager
def supervised(
    stop: threading.Event | None, memory: dict[Hashable, Any] | None = None, show: ShowPSF | None = None
) -> Iterator[None]:
    """Searches in this block end once `stop` is set. They look in `memory` first, and add to it.

    Estimates of a blur call `show` with the channel, the PSF, and whether it is final.
    """
    token = _control.set(_Hold(stop, memory, show))
    try:
        yield
    finally:
        _control.reset(token)


def show_psf(channel: int, psf: np.ndarray, is_final: bool) -> None:
    if show := _control.get().show:
        show(channel, psf, is_final)


def stop_signal() -> threading.Event:
    return _control.get().stop or threading.Event()


def recalled(parts: Callable[[], Sequence[Part]], question: Hashable, search: Callable[[], T]) -> T:
    """A choice is known by the problem that it was made for, so edited data or another PSF get their own."""
    if _control.get().memory is None:
        return search()
    digest = hashlib.sha256()
    for part in parts():
        problem = part.problem
        probe = problem.operator.forward(problem.start)
        for array in (problem.data_term.data, problem.data_term.weights, probe, part.data_variance()):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        about = problem.grid, type(problem.data_term), problem.weight, problem.bounds, problem.correlation
        digest.update(repr((about, part.model.solver)).encode())
    return remembered((question, digest.digest()), search)


def remembered(key: Hashable, search: Callable[[], T]) -> T:
    """What a search that was stopped returns is not kept."""
    if (memory := _control.get().memory) is None:
        return search()
    if (choice := memory.get(key)) is None:
        choice = search()
        if not stop_signal().is_set():
            memory[key] = choice
        for old in list(memory)[:-_MOST_KEPT]:
            memory.pop(old, None)
    return choice
