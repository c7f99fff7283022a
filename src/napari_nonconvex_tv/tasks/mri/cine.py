"""Reconstructing across time: a window of frames as one problem."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...operators.film.frames import Frames, side_by_side
from ...solvers.splits.phase import SmoothPhase
from ..axes import Layout, Window
from ..checks import Check, summary
from ..job import Part
from ..model import scaled_bounds
from .model import MRIModel
from .problem import MRIInput, WayBack, readout, residual_views, with_solver

#: Chosen, by the number of spatial axes: the frames that a window gives, and those on either side that it
#: needs for no seam to show. Volumes are dear.
_WINDOWS = {2: Window(24, 8), 3: Window(8, 4)}


def window_of(layout: Layout) -> Window:
    """A film that would hardly be cut is one window."""
    window = _WINDOWS[len(layout.spatial)]
    return Window(layout.frames, 0) if layout.frames <= window.core + 2 * window.halo else window


def window_part(data: MRIInput, model: MRIModel, frames: Sequence[int], core: slice) -> Part:
    """These parts of the scan as one, whose result is the frames in `core`."""
    operators, samples, weights = zip(*(data.measured(model, n) for n in frames), strict=True)
    operator, phase = Frames(operators), None
    term = model.squared_error(
        False, side_by_side(samples), None if weights[0] is None else side_by_side(weights)
    )
    del samples  # or they would be held twice
    if phases := [phase for n in frames if (phase := data.phase(model, n))]:
        stiffness = [np.broadcast_to(each.stiffness, each.direction.shape) for each in phases]
        phase = SmoothPhase(np.concatenate([each.direction for each in phases]), np.concatenate(stiffness))
    more = {
        "bounds": scaled_bounds(data.settings.bounds, 0.0, model.scale),
        "steadiness": model.sampling.steadiness(len(frames), model.sigma),
    }
    problem = model.problem(
        data.grid, operator, term, operator.back_projection(term.data), phase=phase, **more
    )
    readouts = [
        readout(data, model, index, operators[n], model.squared_error(False, term.data[:, n], weights[n]))
        for n, index in enumerate(frames)
    ]

    def kept(image: np.ndarray) -> list[tuple[WayBack, np.ndarray]]:
        return list(zip(readouts, np.split(image, len(frames)), strict=True))[core]

    def write(image: np.ndarray, out: np.ndarray) -> None:
        for n, (frame, own) in enumerate(kept(image)):
            frame.write(own, out[n : n + 1])

    def check(image: np.ndarray) -> Check:
        return summary([frame.check(own) for frame, own in kept(image)])

    def residual(image: np.ndarray) -> np.ndarray:
        return np.stack([frame.residual(own) for frame, own in kept(image)])

    return Part(problem, with_solver(data, model, 0), write, check, residual_views(model, residual))
