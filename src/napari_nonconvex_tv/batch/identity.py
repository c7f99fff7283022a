"""Telling files apart by what they are, not by how their paths are spelt."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

from ..io.atomic import new_folder
from ..tiles.tile import Stopped

_BLOCK_BYTES = 2**22  # chosen: read between two looks at the stop flag
# The hash for a stamp, so that a file of many series is read once for all of them.
_last_read: dict[str, str] = {}
# Chosen: the stamp of a set of more files lasts so many times as long as it took.
_FEW_FILES, _STAMP_LASTS = 32, 20
_last_stamp: dict[int, tuple[Sequence[Path], str, float]] = {}


def aliases(path: Path) -> set[Hashable]:
    """What any two paths to one file have in common, through links, mounts or a disk that ignores case."""
    found: set[Hashable] = {os.path.realpath(path)}
    with suppress(OSError):
        if (status := path.stat()).st_ino:  # some network disks number no files
            found.add((status.st_dev, status.st_ino))
    return found


def enclosing(path: Path) -> set[Hashable]:
    """The aliases of `path` and of all folders above it."""
    real = Path(os.path.realpath(path))
    return set().union(*map(aliases, (real, *real.parents)))


def is_same_folder(writable: Path, other: Path) -> bool:
    """Found by trying, since two mounts of one network share have no alias in common."""
    probe = new_folder(writable, ".probe-")
    try:
        return (other / probe.name).exists()
    finally:
        probe.rmdir()


def stamp(paths: Sequence[Path]) -> str:
    """Changes when one of these files or folders is changed, or swapped for another. It reads no content."""
    digest = hashlib.sha256(ascii([os.path.realpath(path) for path in paths]).encode())
    for name, file in _files(paths):
        status = file.stat()
        facts = name, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
        digest.update(ascii(facts).encode())
    return digest.hexdigest()


def _recent_stamp(paths: Sequence[Path]) -> str:
    """A set of many files may hold as many images, and stamping it for each would take quadratic time.

    A change that an old stamp hides is noticed by the next run, since the output then records that stamp.
    """
    if len(paths) <= _FEW_FILES:
        return stamp(paths)
    known, until = _last_stamp.get(id(paths), ((), "", 0.0))[1:]
    if monotonic() > until:
        began, known = monotonic(), stamp(paths)
        _last_stamp.clear()
        _last_stamp[id(paths)] = paths, known, began + _STAMP_LASTS * (monotonic() - began)
    return known


def _files(paths: Sequence[Path]) -> Iterator[tuple[str, Path]]:
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                yield file.relative_to(path).as_posix(), file


class Source:
    """The data behind one output: `members` are all the files or folders that are read for it."""

    def __init__(self, path: Path, members: Sequence[Path], stop: Event) -> None:
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist.")
        self.path, self.members, self._stop = path, members, stop
        self._stamp, self._hash = _recent_stamp(members), ""
        own = [file.stat() for _, file in _files(members if path.is_dir() else [path])]
        self._outline = {
            "name": path.name,
            "bytes": sum(status.st_size for status in own),
            "modified": max((status.st_mtime_ns for status in own), default=0) / 1e9,
        }

    def described(self) -> dict[str, Any]:
        """For a record. The first call reads the data."""
        if not self._hash:
            self._hash = _last_read.get(self._stamp) or self._read()
            _last_read.clear()
            _last_read[self._stamp] = self._hash
        return self._outline | {"stamp": self._stamp, "sha256": self._hash}

    def matches(self, described: dict[str, Any]) -> bool:
        """Whether these very data were described. They are read only if they were moved or touched since."""
        if not self.has_outline(described) or "sha256" not in described:
            return False
        if described.get("stamp") == self._stamp:
            self._hash = described["sha256"]
        return bool(described["sha256"] == self.described()["sha256"])

    def resembles(self, described: dict[str, Any], output: Path) -> bool:
        """The best that can be told from a record of version 0.1.0, which knows one member and no hash."""
        others = _files([member for member in self.members if member.name != self.path.name])
        return (
            "sha256" not in described
            and self.has_outline(described)
            and all(file.stat().st_mtime_ns <= output.stat().st_mtime_ns for _, file in others)
        )

    def check_unchanged(self) -> None:
        if _recent_stamp(self.members) != self._stamp and self._read() != self._hash:
            raise ValueError(
                f"{self.path.name} changed while it was restored. Run it again once it is whole."
            )

    def has_outline(self, described: dict[str, Any]) -> bool:
        return all(described.get(key) == value for key, value in self._outline.items())

    def _read(self) -> str:
        digest = hashlib.sha256()
        for name, file in _files(self.members):
            digest.update(ascii((name, file.stat().st_size)).encode())
            with file.open("rb") as stream:
                while block := stream.read(_BLOCK_BYTES):
                    if self._stop.is_set():
                        raise Stopped
                    digest.update(block)
        return digest.hexdigest()
