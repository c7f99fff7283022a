"""Solving a part again, for an iterate that was not recorded or for estimated errors."""

from __future__ import annotations

import threading
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from ...tasks.job import Part
from ...tasks.part_solver import PartSolver
from ..background import explain, start_thread
from .pieces import CHANGE, RESULT, Pieces
from .recording import Recording

ESTIMATE = "estimated_error"
Rows = list[dict[str, Any]]


def rows_of(rows: Sequence[dict[str, Any]], part: int) -> range:
    """Parts are solved one after another, so each has a stretch of the history."""
    return range(*(bisect_left(rows, n, key=itemgetter("part")) for n in (part, part + 1)))


def row_before(rows: Rows, row: int) -> int | None:
    """The iterate that the one in `row` was made from. No step builds on a Wiener step."""
    earlier = (n for n in range(row - 1, row - 3, -1) if n >= 0 and rows[n]["part"] == rows[row]["part"])
    return next((n for n in earlier if not rows[n]["refined"]), None)


class _Replay:
    """A part's solver, taken through the rows of its history. `row` is the one it stands on."""

    def __init__(self, pieces: Pieces, rows: Rows, part: int, estimating: bool) -> None:
        self.solver, self._rows = PartSolver(pieces.job, part, _not_painted), rows
        self.row = rows_of(rows, part).start - 1
        if estimating:
            self.solver.estimate_errors()

    def advance(self, needed: bool = True) -> None:
        self.row += 1
        refined = self._rows[self.row]["refined"]
        if needed or not refined:
            self.solver.take(refined)


def _not_painted(index: int, part: Part, image: np.ndarray) -> np.ndarray:
    return image


class Recall:
    """Works in a thread of its own while something is asked for. An iterate goes before estimates.

    Attributes
    ----------
    estimates
        Counts the rows that it has given an estimated error.
    error
        Why it last gave up, or None.
    """

    def __init__(self, pieces: Pieces, rows: Rows, recording: Recording) -> None:
        self._pieces, self._rows, self._recording = pieces, rows, recording
        self._lock = threading.Lock()
        self._wish: tuple[int, frozenset[str]] | None = None
        self._parts: list[int] = []
        self.busy, self.estimates = False, 0
        self.error: str | None = None

    @property
    def estimating(self) -> bool:
        return bool(self._parts)

    def ask(self, row: int | None, views: frozenset[str] = frozenset()) -> None:
        """Have an iterate put into the recording, in place of the one asked for before."""
        with self._lock:
            self._wish = None if row is None else (row, views)
            self._wake()

    def estimate(self, parts: Iterable[int]) -> None:
        """Have the estimated error put into those rows of these parts that lack it."""
        with self._lock:
            self._parts = [part for part in parts if self._last_unestimated(part) >= 0]
            self._wake()

    def cancel(self) -> None:
        with self._lock:
            self._wish, self._parts = None, []

    def _last_unestimated(self, part: int) -> int:
        return next((n for n in rows_of(self._rows, part)[::-1] if ESTIMATE not in self._rows[n]), -1)

    def _wake(self) -> None:
        if not self.busy and (self._wish or self._parts):
            self.busy, self.error = True, None
            start_thread(self._work, self.cancel)

    def _work(self) -> None:
        replay, goal = None, -1
        while True:
            with self._lock:
                wish, parts = self._wish, self._parts[:1]
                if wish is None and not parts:
                    self.busy = False
                    return
            try:
                part = parts[0] if wish is None else self._rows[wish[0]]["part"]
                if replay is not None and not self._serves(replay, part, wish):
                    replay = None  # first, so that two solvers are never held
                if replay is None:
                    replay = _Replay(self._pieces, self._rows, part, estimating=wish is None)
                    goal = self._last_unestimated(part)
                if wish is None:
                    self._estimate_next(replay, goal)
                else:
                    self._approach(replay, wish)
            except Exception as error:  # the thread must end in order, whatever it is
                replay, self.error = None, explain(error)
                self.cancel()

    @staticmethod
    def _serves(replay: _Replay, part: int, wish: tuple[int, frozenset[str]] | None) -> bool:
        suits = replay.solver.index == part and (replay.solver.risk is None) == (wish is not None)
        on_a_branch = replay.solver.step is not None and replay.solver.step.refined
        return suits and (wish is None or (replay.row < wish[0] and not on_a_branch))

    def _approach(self, replay: _Replay, wish: tuple[int, frozenset[str]]) -> None:
        (row, views), solver = wish, replay.solver
        if replay.row + 1 < row:
            replay.advance(needed=False)
            return
        before = self._pieces.image(solver) if CHANGE in views else None
        replay.advance()
        iterate = {RESULT: self._pieces.image(solver), **self._pieces.solved_views(solver, views)}
        self._recording.add_recalled(
            row, iterate | ({} if before is None else {CHANGE: iterate[RESULT] - before})
        )
        with self._lock:
            self._wish = None if self._wish == wish else self._wish

    def _estimate_next(self, replay: _Replay, goal: int) -> None:
        if replay.row < goal:
            row = self._rows[replay.row + 1]
            replay.advance(needed=ESTIMATE not in row)
            if ESTIMATE not in row and replay.solver.step is not None:
                row[ESTIMATE] = replay.solver.step.estimated_error
                self.estimates += 1
        if replay.row >= goal:
            with self._lock:
                self._parts = [part for part in self._parts if part != replay.solver.index]
