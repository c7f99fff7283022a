"""How often the window may be updated, so that watching a run hardly slows it."""

from __future__ import annotations

from time import perf_counter

TICK_SECONDS = 0.015
_SHORTEST_REST, _LONGEST_REST = 0.08, 1.5
# After the GUI thread was busy, updates wait this many times as long.
_REST_FACTOR = 12


class Pacer:
    """Judges by how late its ticks come. That counts painting, which without a GPU is most of the cost."""

    def __init__(self) -> None:
        self._ticked = self._due = self._updated = perf_counter()

    def tick(self) -> bool:
        """Call this every `TICK_SECONDS`; it says whether an update is due."""
        now = perf_counter()
        late, self._ticked = now - self._ticked - TICK_SECONDS, now
        if late > TICK_SECONDS / 2:
            self._due = min(max(self._due, now) + _REST_FACTOR * late, self._updated + _LONGEST_REST)
        return now >= self._due

    def updated(self) -> None:
        self._updated = perf_counter()
        self._due = self._updated + _SHORTEST_REST
