"""Reconstructing across time: a window of frames as one problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...data_terms import DataTerm
from ...operators.frames import Frames, side_by_side
from ...solvers.films.time_split import Steadiness
from ...solvers.phase_split import SmoothPhase
from ..axes import Layout, Window
from ..checks import Check, summary
from ..job import Part

#: Chosen, by the number of spatial axes: the frames that a window gives, and those on either side that it
#: needs for no seam to show. Volumes are dear.
_WINDOWS = {2: Window(24, 8), 3: Window(8, 4)}


def window_of(layout: Layout) -> Window:
    """A film that would hardly be cut is one window."""
    window = _WINDOWS[len(layout.spatial)]
    return Window(layout.frames, 0) if layout.frames <= window.core + 2 * window.halo else window


def as_one(
    frames: Sequence[Part],
    core: slice,
    steadiness: Steadiness,
    data_term: Callable[[np.ndarray, np.ndarray | None], DataTerm],
) -> Part:
    """The frames' parts as one, whose result is the frames in `core`."""
    problems, count = [frame.problem for frame in frames], len(frames)
    operator, data = Frames([each.operator for each in problems]), [each.data_term.data for each in problems]
    weights = [each.data_term.weights for each in problems if each.data_term.weights is not None]
    term = data_term(side_by_side(data), side_by_side(weights) if weights else None)
    for n, problem in enumerate(problems):  # or the samples would be held twice
        problem.data_term.data = problem.start = term.data[:, n]
    problem = replace(
        problems[0],
        operator=operator,
        data_term=term,
        start=operator.back_projection(term.data),
        steadiness=steadiness,
    )
    if phases := [each.phase for each in problems if each.phase]:
        stiffness = [np.broadcast_to(phase.stiffness, phase.direction.shape) for phase in phases]
        problem.phase = SmoothPhase(np.concatenate([p.direction for p in phases]), np.concatenate(stiffness))

    def kept(image: np.ndarray) -> list[tuple[Part, np.ndarray]]:
        return list(zip(frames, np.split(image, count), strict=True))[core]

    def write(image: np.ndarray, out: np.ndarray) -> None:
        for n, (frame, own) in enumerate(kept(image)):
            frame.write(own, out[n : n + 1])

    def check(image: np.ndarray) -> Check:
        return summary([frame.check(own) for frame, own in kept(image)])

    def residual(image: np.ndarray) -> np.ndarray:
        return np.stack([frame.views["residual"](own) for frame, own in kept(image)])

    return replace(frames[0], problem=problem, write=write, check=check, views={"residual": residual})
