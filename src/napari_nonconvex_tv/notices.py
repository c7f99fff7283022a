"""Warnings that belong to their run.

Python's own hook is one for the whole process, so threads that solve side by side would take each other's.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar


def _to_python(text: str) -> None:
    """Python shows a warning once for each line, so it names the caller's: each call gets its own."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=_to_python)


def warn(text: str) -> None:
    """Tell whoever collects this thread's warnings, or else Python."""
    _listener.get()(text)


@contextmanager
def collected_warnings(tell: Callable[[str], None] | None = None) -> Iterator[list[str]]:
    """A list that receives the distinct warnings of the block. They go no further, except to `tell`."""
    found: list[str] = []

    def hear(text: str) -> None:
        found.extend([text] * (text not in found))
        if tell is not None:
            tell(text)

    token = _listener.set(hear)
    try:
        yield found
    finally:
        _listener.reset(token)


def recorded_warnings() -> AbstractContextManager[list[str]]:
    """As `collected_warnings`, but they also go where they would have gone."""
    return collected_warnings(_listener.get())
