"""The one loop: inner iterations within outer (DCA) steps."""

from __future__ import annotations

import numpy as np

from .admm import ADMM, MeanADMM
from .films.admm import FilmADMM
from .method import Method
from .plan import Plan
from .primal_dual import PrimalDual
from .problem import Problem

# Chosen: an outer step that settles this fast found nothing left to change.
_IDLE_STEP = 3


class Iteration:
    """A solver's position. It can always advance, also after the end that its plan foresaw."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        self.method: Method
        if plan.algorithm == "primal-dual":
            self.method = PrimalDual(problem, plan)
        elif problem.steadiness is not None:
            self.method = FilmADMM(problem, plan)
        else:
            self.method = (MeanADMM if plan.algorithm == "mdal" else ADMM)(problem, plan)
        self.count, self.outer, self.inner = 0, 1, 0
        self.ends_outer = self.converged = self.exhausted = False
        self._random = np.random.default_rng(plan.seed)

    def advance(self) -> None:
        plan = self.plan
        if self.ends_outer and plan.has_outer_steps:
            self._perturb()
            self.outer, self.inner = self.outer + 1, 0
            self.method.begin_outer(self.outer)
        self.method.advance()
        self.count, self.inner = self.count + 1, self.inner + 1
        settled = self.method.settled(plan.tolerance, self.inner)
        if plan.has_outer_steps:
            settled = settled and self.inner >= min(_IDLE_STEP, plan.inner_iterations)
            self.ends_outer = settled or self.inner >= plan.inner_iterations
            steady = self.outer > 1 and plan.fidelity(self.outer - 1) == plan.fidelity(self.outer)
            self.converged = settled and steady and self.inner <= _IDLE_STEP
            self.exhausted = self.ends_outer and self.outer >= plan.outer_iterations
        else:
            # A start at the data does not move in the first iteration, before the multipliers act.
            settled = settled and self.inner >= _IDLE_STEP
            first_end = not (self.converged or self.exhausted)
            self.converged |= settled
            self.exhausted = self.inner >= plan.inner_iterations
            self.ends_outer = first_end and (self.converged or self.exhausted)

    def _perturb(self) -> None:
        """Decaying random perturbation (Lou et al. 2015, section 4.2)."""
        if self.plan.perturbation:
            image = self.method.image
            image += (
                self.plan.perturbation / self.outer * self._random.standard_normal(image.shape, image.dtype)
            )

    def objective(self, image: np.ndarray, predicted: np.ndarray) -> float:
        """The model's value at `image`, whose data are `predicted`."""
        weight = 1 / self.plan.fidelity(self.outer)
        astray = self.problem.phase.value(image) if self.problem.phase else 0.0
        return self.problem.data_term.value(predicted) + astray + weight * self.method.prior_value(image)
