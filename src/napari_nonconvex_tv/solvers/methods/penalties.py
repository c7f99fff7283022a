"""The splitting penalties that ADMM takes by default. They do not depend on the data's values."""

from __future__ import annotations

import math

import numpy as np

from ... import fitted
from ...data_terms import Poisson
from ...priors import FrameletPrior
from ..problem import Problem

# Chosen for quick convergence, by data term. A soft threshold of a few percent of the range does best.
_SOFT_PENALTY = {"exact": 20.0, "squares": 25.0, "l1": 10.0, "concave": 50.0}
_HARD_PENALTY = {"exact": 200.0, "l1": 20.0, "concave": 80.0}
_DATA_PENALTY = {"exact": 30, "l1": 12, "concave": 6}
_SUPPLE, _STIFF, _LEAST_BOUNDS_PENALTY = 0.35, 6.0, 0.06  # a likelihood curves far more in the dark


def penalty_unit(problem: Problem) -> float:
    """What makes a penalty in `Solver`'s units relative to the prior."""
    relative_to_data = isinstance(problem.prior, FrameletPrior) and not problem.data_term.exact
    return 1 / problem.weight if relative_to_data else 1.0


def usual_penalties(problem: Problem, asked: float | None, lowered: float) -> tuple[float, ...]:
    """On the prior, the data and the bounds, in `Solver`'s units. The first is `asked`, or else `lowered`."""
    term, unit = problem.data_term, penalty_unit(problem)
    kind = "exact" if term.exact else "squares" if term.degree == 2 else "l1" if term.convex else "concave"
    prior = bounds = asked * unit if asked else _prior_penalty(problem, kind) / lowered
    if kind == "squares":
        between = math.sqrt(prior / problem.weight)  # the curvatures of the prior's split and of the data
        data = (_STIFF if isinstance(term, Poisson) else _SUPPLE) * between
        bounds = max(prior, _LEAST_BOUNDS_PENALTY * between)
    else:
        data = _DATA_PENALTY[kind] * prior if term.exact else _DATA_PENALTY[kind] / problem.weight
    if problem.operator.pointwise and isinstance(problem.prior, FrameletPrior):
        bounds = 0.0  # clipping is exact here
    return prior / unit, data / unit, bounds / unit


def _prior_penalty(problem: Problem, kind: str) -> float:
    if problem.prior.degree > 0:
        return _SOFT_PENALTY[kind]
    if kind in _HARD_PENALTY:
        return _HARD_PENALTY[kind]
    if problem.operator.pointwise:
        return 1 / problem.weight
    factor = fitted.L0_PENALTY_2D if problem.grid.ndim == 2 else fitted.L0_PENALTY_3D
    factor *= fitted.L0_PENALTY_GROUPED if getattr(problem.prior, "isotropic", False) else 1
    factor *= float(np.mean(problem.operator.spectrum)) ** fitted.L0_PENALTY_GAIN_POWER
    return float(min(factor * problem.sigma**fitted.L0_PENALTY_SIGMA_POWER, 1.0) / problem.weight)
