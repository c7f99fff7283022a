"""Collecting the warnings of one thread, so that each is reported with the file or tile it concerns.

`warnings.catch_warnings` cannot do this: it is not safe among threads.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_local = threading.local()
_lock = threading.Lock()


class _Router:
    """Stands in for `warnings.showwarning` while any thread collects."""

    def __init__(self) -> None:
        self.users = 0
        self.fallback: Any = warnings.showwarning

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
        current: Any = warnings.showwarning
        router = warnings.showwarning = current if isinstance(current, _Router) else _Router()
        router.users += 1
        # Python shows a warning once, but it concerns the second file as much as the first.
        warnings.filterwarnings("always", category=UserWarning, module="napari_nonconvex_tv", append=True)
    outer, _local.found = getattr(_local, "found", None), []
    try:
        yield _local.found
    finally:
        _local.found = outer
        with _lock:
            router.users -= 1
            # Left in place, it and the hook of napari's workers would end up calling each other.
            if not router.users and warnings.showwarning is router:
                warnings.showwarning = router.fallback
