"""One part's share of a run's image and views."""

from __future__ import annotations

import numpy as np

from ...tasks.axes import Region
from ...tasks.job import RESIDUALS, Job
from ...tasks.part_solver import PartSolver

RESULT, CHANGE = "result", "change"
#: The views that need a solver's arrays, that the image alone gives, and all that differ between iterates.
SOLVED_VIEWS, DERIVED_VIEWS = (*RESIDUALS, "rejected"), ("error", "phase")
MOVING_VIEWS = (*SOLVED_VIEWS, *DERIVED_VIEWS, CHANGE)

#: One part at one step: its image under `RESULT`, and views by name.
Iterate = dict[str, np.ndarray]


def displayed(image: np.ndarray) -> np.ndarray:
    """What a layer can hold: complex values become their magnitude."""
    return np.abs(image) if np.iscomplexobj(image) else image


class Pieces:
    """A piece has all the axes of its layer, and its part's length along those that are independent."""

    def __init__(self, job: Job, trim: Region, reference: np.ndarray | None) -> None:
        self.job, self.layout, self._trim = job, job.layout, trim
        self.reference = None if reference is None else reference[trim]

    def region(self, part: int, ndim: int = 0) -> Region:
        """Where a part lies in the result, or in a view of `ndim` axes, which may have coils."""
        region = list(self.layout.region(part))
        if 0 < ndim < len(region):  # the samples of a 3D trajectory
            return tuple(region[:ndim])
        if ndim > len(region):
            region.insert(str(self.job.resolved.axes).index("C"), slice(None))
        return tuple(region)

    def empty_view(self, piece: np.ndarray) -> np.ndarray:
        """Zeros for the whole view that this is a piece of."""
        last = self.region(self.layout.parts - 1, piece.ndim)
        return np.zeros([side.stop or n for side, n in zip(last, piece.shape, strict=True)], piece.dtype)

    def image(self, solver: PartSolver) -> np.ndarray:
        single = self.layout.of_one(solver.index)
        if self.layout.has_alpha:
            piece = self.job.canvas()[self.region(solver.index)].copy()
        else:
            piece = np.empty(single.shape, self.job.dtype)
        solver.part.write(solver.image(), single.view(piece, 0))
        return piece[self._trim].copy() if self._trim else piece

    def solved_views(self, solver: PartSolver, names: frozenset[str]) -> Iterate:
        """Those of `names` that need the solver."""
        views = {}
        for name in names & solver.part.views.keys():
            whole = self.job.gather(name, {solver.index: solver.part.views[name](solver.image())})
            views[name] = whole[self.region(solver.index, whole.ndim)][self._trim].copy()
        return views

    def derived(self, name: str, image: np.ndarray, region: Region = ()) -> np.ndarray | None:
        """The phase or error of the result, or of its piece in `region`."""
        if name == "phase":
            return np.angle(image)
        if self.reference is None:
            return None
        both_complex = np.iscomplexobj(self.reference)
        return displayed((image if both_complex else displayed(image)) - self.reference[region])
