"""The one driver: it plans a run, and takes inner iterations within outer (DCA) steps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from ..priors import GradientPrior
from .films.admm import FilmADMM
from .methods import ALGORITHMS
from .methods.base import Method
from .options import Solver
from .plan import PENALTIES, Plan
from .problem import Problem

# Chosen: an outer step that settles this fast found nothing left to change.
_IDLE_STEP = 3


def make_plan(problem: Problem, solver: Solver) -> Plan:
    """Fill in what `solver` leaves open, and refuse an algorithm that does not suit the problem."""
    asked = solver.asked
    if (method := ALGORITHMS.get(solver.algorithm)) is None:
        method = next(method for method in ALGORITHMS.values() if method.suits(problem, asked))
    if refusal := method.refusal(problem, asked):
        raise ValueError(refusal)
    has_outer_steps = (
        (isinstance(problem.prior, GradientPrior) and not problem.prior.convex)
        or not problem.data_term.convex
        or method.needs_outer_steps
        or (solver.continuation or 1) > 1
        or solver.perturbation > 0
    )
    chosen = method.length(problem, has_outer_steps)._asdict() | method.defaults(problem, asked)
    chosen |= {field.name: asked[field.name] for field in fields(Plan) if field.name in asked}
    if not has_outer_steps:
        chosen["inner_iterations"] *= chosen["outer_iterations"]
        chosen["outer_iterations"] = 1
    chosen.update(algorithm=method.name, has_outer_steps=has_outer_steps)
    return Plan(**chosen)


def with_penalties(problem: Problem, solver: Solver) -> Solver:
    """`solver` with its splitting penalties chosen."""
    plan = make_plan(problem, solver)
    return replace(solver, **{name: getattr(plan, name) for name in PENALTIES})


def solve(problem: Problem, solver: Solver) -> np.ndarray:
    """The image at the end of a run that nobody watches."""
    *_, last = Iteration(problem, make_plan(problem, solver))
    return last.method.feasible_image()


class Iteration:
    """A solver's position. Iterating takes it to the end of its plan; `advance` also goes beyond."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, self.kind = problem, plan, ALGORITHMS[plan.algorithm]
        in_film = problem.steadiness is not None
        self.method: Method = FilmADMM(problem, plan, self.kind) if in_film else self.kind(problem, plan)
        self.count, self.outer, self.inner = 0, 1, 0
        self.ends_outer = self.converged = self.exhausted = False
        self._random = np.random.default_rng(plan.seed)

    @property
    def ended(self) -> bool:
        return self.converged or self.exhausted

    def __iter__(self) -> Iterator[Iteration]:
        while not self.ended:
            self.advance()
            yield self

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
            steady = self.outer > 1 and plan.continued(self.outer - 1) == plan.continued(self.outer)
            self.converged = settled and steady and self.inner <= _IDLE_STEP
            self.exhausted = self.ends_outer and self.outer >= plan.outer_iterations
        else:
            # A start at the data does not move in the first iteration, before the multipliers act.
            settled = settled and self.inner >= _IDLE_STEP
            first_end = not self.ended
            self.converged |= settled
            self.exhausted = self.inner >= plan.inner_iterations
            self.ends_outer = first_end and self.ended

    def _perturb(self) -> None:
        """Decaying random perturbation (Lou et al. 2015, section 4.2)."""
        if self.plan.perturbation:
            image = self.method.image
            image += (
                self.plan.perturbation / self.outer * self._random.standard_normal(image.shape, image.dtype)
            )

    def objective(self, image: np.ndarray, predicted: np.ndarray) -> float:
        """The model's value at `image`, whose data are `predicted`."""
        weight = 1 / self.method.fidelity(self.outer)
        astray = self.problem.phase.value(image) if self.problem.phase else 0.0
        return self.problem.data_term.value(predicted) + astray + weight * self.method.prior_value(image)
