"""A file of many images is parsed once for all of them, for as long as someone asks for that."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


class OpenFile(ExitStack):
    """What has been worked out about the last file. It is dropped when another comes, or that one changes."""

    def __init__(self) -> None:
        super().__init__()
        self._identity: Hashable = None
        self._known: dict[Hashable, Any] = {}

    def recall(self, path: Path, key: Hashable, find: Callable[[], T]) -> T:
        status = path.stat()
        if (identity := (path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)) != self._identity:
            self.close()
            self._identity, self._known = identity, {}
        if key not in self._known:
            self._known[key] = find()
        return self._known[key]


_current = ContextVar[OpenFile | None]("open file", default=None)


@contextmanager
def keeping_open(kept: OpenFile | None = None) -> Iterator[None]:
    """Within the block, in this thread. With `kept`, until its owner closes that."""
    with ExitStack() as stack:
        token = _current.set(kept if kept is not None else stack.enter_context(OpenFile()))
        stack.callback(_current.reset, token)
        yield


@contextmanager
def looking_aside() -> Iterator[None]:
    """Within the block another file is read, and the one that is kept open stays so."""
    token = _current.set(None)
    try:
        yield
    finally:
        _current.reset(token)


def once(path: Path, key: Hashable, find: Callable[[], T]) -> T:
    """What `find` returns about the file."""
    kept = _current.get()
    return find() if kept is None else kept.recall(path, key, find)


@contextmanager
def opened_once(path: Path, opening: Callable[[], AbstractContextManager[T]]) -> Iterator[T]:
    """The file as its library opens it."""
    if (kept := _current.get()) is not None:
        yield kept.recall(path, "file", lambda: kept.enter_context(opening()))
        return
    with opening() as file:
        yield file
