"""How a part's iterations went, in few enough numbers to be saved with its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

#: Chosen: an iteration that moves the image by less than this share of it changes nothing that shows.
SETTLED = 1e-3
_MOST_POINTS = 40  # chosen: enough for a small plot


@dataclass(frozen=True)
class Course:
    """`changes` are the relative changes at some `iterations`, which end with the one that was returned."""

    channel: int
    algorithm: str
    converged: bool
    #: Whether it ended where it was meant to, and not at a limit or on request.
    as_planned: bool
    iterations: tuple[int, ...]
    changes: tuple[float, ...]

    @property
    def last_change(self) -> float:
        return self.changes[-1] if self.changes else 0.0


def has_settled(rows: Sequence[Mapping[str, Any]]) -> bool:
    """A start at the data does not move in its first iteration, so that one does not count."""
    return len(rows) > 1 and bool(rows[-1]["change"] <= SETTLED)


def thinned(rows: Sequence[Mapping[str, Any]]) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The largest change of each stretch, so that no jolt is lost, and the last."""
    stretches = np.array_split(np.arange(max(len(rows) - 1, 0)), _MOST_POINTS - 1)
    kept = [max((rows[n] for n in own), key=lambda row: row["change"]) for own in stretches if len(own)]
    kept += rows[-1:]
    return tuple(row["iteration"] for row in kept), tuple(float(f"{row['change']:.3g}") for row in kept)


def least_settled(courses: Iterable[Course]) -> tuple[Course, ...]:
    """One for each channel."""
    ranked = sorted(
        courses,
        key=lambda course: (course.channel, not course.converged, not course.as_planned, course.last_change),
    )
    return tuple({course.channel: course for course in ranked}.values())
