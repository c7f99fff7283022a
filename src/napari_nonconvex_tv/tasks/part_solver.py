"""The steps of one independent part, with no rule for when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..kernels.clock import solver_clock
from ..solvers.iteration import Iteration, make_plan
from ..solvers.norms import relative_distance
from ..solvers.risk import Risk, risk_of
from .job import Job, Part
from .step import Step


class PartSolver:
    """Two of these on one part take the same steps, so an iterate that was not kept can be had again.

    `paint` puts the part's image into a whole result.
    """

    def __init__(
        self,
        job: Job,
        index: int,
        paint: Callable[[int, Part, np.ndarray], np.ndarray],
        reference: np.ndarray | None = None,
    ) -> None:
        self.index, self.part = index, job.part(index)
        self.iteration = Iteration(self.part.problem, make_plan(self.part.problem, self.part.model.solver))
        self.step: Step | None = None
        self.risk: Risk | None = None
        self._paint = partial(paint, index, self.part)
        self._reference = None if reference is None else (job.layout.view(reference, index), job.dtype)
        self._seconds = 0.0

    def estimate_errors(self) -> None:
        """Give the steps an estimated error, at twice the cost. It is too late after the first."""
        if self.risk is None and not self.iteration.count:
            self.risk = risk_of(self.part.problem, self.iteration.plan, self.part.data_variance())

    def take(self, refined: bool = False) -> Step:
        """One iteration, or else the Wiener step, which leaves the solver where it is."""
        self.expire()
        part, solver = self.part, self.iteration
        began, image, change = solver_clock(), None, None
        if refined:
            pilot = solver.method.feasible_image()
            image = part.refine(part.problem, pilot)
            change = relative_distance(image, pilot)
        else:
            solver.advance()
        self._seconds += solver_clock() - began
        if self.risk is not None and not refined:
            self.risk.follow(solver)
        self.step = Step(
            self.index, part, solver, self._seconds, self._paint, self._reference, image, change, self.risk
        )
        if not math.isfinite(self.step.change):
            raise ValueError(
                f"The solver diverged at iteration {solver.count}. "
                "Set its penalties and the weight back to automatic."
            )
        return self.step

    def image(self) -> np.ndarray:
        """The present step's image in the solver's terms, or the start."""
        return self.iteration.method.feasible_image() if self.step is None else self.step._finished()

    def expire(self) -> None:
        if self.step is not None:
            self.step._expire()
            self.step = None
