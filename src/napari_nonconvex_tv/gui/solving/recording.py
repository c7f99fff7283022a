"""Earlier iterates, kept under a memory cap."""

from __future__ import annotations

import threading

import numpy as np

from .pieces import RESULT, Iterate


class Recording:
    """Iterates by their row in the history. Once full, every second one goes and half as many are taken.

    Those that were solved for again are kept while there is room, and the newest of them always.
    """

    def __init__(self, megabytes: float) -> None:
        self._megabytes = megabytes
        self._taken: dict[int, Iterate] = {}
        self._recalled: dict[int, Iterate] = {}
        self._lock = threading.Lock()
        self._offered = self._bytes = 0
        self._stride, self._has_room = 1, megabytes > 0
        #: Grows with every change.
        self.version = 0

    def wants_next(self) -> bool:
        """Count one candidate, and say whether to `add` it."""
        self._offered += 1
        return self._has_room and (self._offered - 1) % self._stride == 0

    def add(self, row: int, iterate: Iterate) -> None:
        with self._lock:
            self._taken[row] = iterate
            self._bytes += _size(iterate)
            if self._bytes + _size(iterate) > 1e6 * self._megabytes:  # one place is for the latest
                self._has_room = len(self._taken) > 1
                self._taken = dict(list(self._taken.items())[::2]) if self._has_room else {}
                self._stride, self._bytes = 2 * self._stride, sum(map(_size, self._taken.values()))
            self.version += 1

    def add_recalled(self, row: int, iterate: Iterate) -> None:
        with self._lock:
            self._recalled[row] = self._recalled.pop(row, {}) | iterate
            excess = self._bytes + sum(map(_size, self._recalled.values())) - 1e6 * self._megabytes
            while excess > 0 and len(self._recalled) > 1:
                excess -= _size(self._recalled.pop(next(iter(self._recalled))))
            self.version += 1

    def get(self, row: int) -> Iterate:
        with self._lock:
            return self._taken.get(row, {}) | self._recalled.get(row, {})

    def images(self) -> dict[int, np.ndarray]:
        with self._lock:
            return {row: iterate[RESULT] for row, iterate in (self._taken | self._recalled).items()}

    def clear(self) -> None:
        with self._lock:
            self._taken, self._recalled, self._bytes = {}, {}, 0
            self.version += 1

    @property
    def note(self) -> str:
        cap = f"{self._megabytes:g} MB"
        if not self._has_room:
            return f"No history: {cap} does not hold two iterates. Raise Memory (MB) under Inspect."
        thinned = f"History thinned to one frame in {self._stride}, to stay under {cap}."
        return thinned if self._stride > 1 else ""


def _size(iterate: Iterate) -> int:
    return sum(piece.nbytes for piece in iterate.values())
