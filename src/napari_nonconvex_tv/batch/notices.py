"""Collecting the warnings of one thread, so that each is reported with the file or tile it concerns."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_local = threading.local()
_lock = threading.Lock()


class _Router:
    """Stays in place of `warnings.showwarning`, because `catch_warnings` is not safe among threads."""

    def __init__(self, fallback: Any) -> None:
        self.fallback = fallback

    def __call__(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        found = getattr(_local, "found", None)
        if found is None or not issubclass(category, UserWarning):
            self.fallback(message, category, *where, **more)
        elif str(message) not in found:
            found.append(str(message))


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that receives the distinct warnings which this thread gives in the block."""
    with _lock:
        if not isinstance(warnings.showwarning, _Router):
            warnings.showwarning = _Router(warnings.showwarning)
        # Python shows a warning once, but it concerns the second file as much as the first.
        warnings.filterwarnings("always", category=UserWarning, module="napari_nonconvex_tv", append=True)
    outer, _local.found = getattr(_local, "found", None), []
    try:
        yield _local.found
    finally:
        _local.found = outer
