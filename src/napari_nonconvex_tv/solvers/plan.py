"""Solver options with every automatic choice made."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data_terms import Poisson
from ..operators.base import Identity
from ..priors import FrameletPrior, GradientPrior
from .options import Solver
from .problem import Problem

_FRAMELET_ONLY = ("mdal", "dal", "penalty-decomposition")
_PLAIN = {"proximal": 0.0, "warm_start": True, "add_back_every": 1, "continuation": 1.0}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`Solver`'s fields as numbers. Penalties are relative to a prior of weight 1."""

    algorithm: str
    majoriser: str
    weight: float
    has_outer_steps: bool
    outer_iterations: int
    inner_iterations: int
    tolerance: float
    penalty: float
    data_penalty: float
    bounds_penalty: float
    proximal: float
    relaxation: float
    warm_start: bool
    from_zero: bool
    add_back_every: int
    burn_in: int
    continuation: float
    continuation_steps: int
    penalty_growth: float
    perturbation: float
    seed: int

    def fidelity(self, outer: int) -> float:
        """The factor on the data term in this outer step: the inverse of the weight."""
        remaining = max(0.0, 1 - (outer - 1) / self.continuation_steps)
        return float(1 / (self.weight * self.continuation**remaining))


def make_plan(problem: Problem, solver: Solver) -> Plan:
    """Fill in what `solver` leaves open, and refuse an algorithm that does not suit the problem."""
    algorithm = _algorithm(problem, solver)
    weight = 1.0 if problem.data_term.exact else problem.weight
    unit = 1 / weight if isinstance(problem.prior, FrameletPrior) else 1.0
    has_outer_steps = (
        (isinstance(problem.prior, GradientPrior) and not problem.prior.convex)
        or not problem.data_term.convex
        or algorithm in ("bregman", "penalty-decomposition")
        or (solver.continuation or 1) > 1
        or solver.perturbation > 0
    )
    automatic: dict[str, Any] = _PLAIN | _lengths(problem, algorithm, has_outer_steps)
    automatic |= _penalties(problem, algorithm, solver, unit)
    given = {name: value for name, value in vars(solver).items() if name in automatic and value is not None}
    chosen = automatic | given
    for name in ("penalty", "data_penalty", "bounds_penalty", "proximal"):
        chosen[name] *= unit
    if not has_outer_steps:
        chosen["inner_iterations"] *= chosen["outer_iterations"]
        chosen["outer_iterations"] = 1
    return Plan(
        algorithm=algorithm,
        majoriser="reweight" if solver.majoriser == "auto" else solver.majoriser,
        weight=weight,
        has_outer_steps=has_outer_steps,
        from_zero=solver.start == "zero",
        burn_in=min(chosen["inner_iterations"] // 3, 8) if solver.burn_in is None else solver.burn_in,
        continuation_steps=solver.continuation_steps or max(1, chosen["outer_iterations"] // 2),
        penalty_growth=solver.penalty_growth,
        perturbation=solver.perturbation,
        seed=solver.seed,
        **chosen,
    )


def _denoises(problem: Problem) -> bool:
    return isinstance(problem.operator, Identity) and problem.data_term.is_quadratic


def _algorithm(problem: Problem, solver: Solver) -> str:
    prior, algorithm = problem.prior, solver.algorithm
    needs_no_fft = (
        isinstance(prior, GradientPrior)
        and _denoises(problem)
        and not problem.grid.periodic
        and solver.majoriser in ("auto", "reweight")
        and not solver.proximal
    )
    sparse = isinstance(prior, FrameletPrior) and not prior.convex
    if algorithm == "auto":
        if needs_no_fft and solver.penalty is None:
            return "primal-dual"
        return "mdal" if sparse else "split-bregman"
    if algorithm == "primal-dual" and not needs_no_fft:
        raise ValueError(
            "The primal-dual algorithm only denoises: least squares, a gradient prior by reweighting, "
            "an open boundary, no proximal term and no missing pixels. Use 'split-bregman' or 'auto'."
        )
    if algorithm in _FRAMELET_ONLY and not isinstance(prior, FrameletPrior):
        raise ValueError(
            f"The algorithm {algorithm!r} thresholds framelet coefficients, and the prior {prior.name!r} has "
            "none. Choose a framelet prior, or the algorithm 'auto'."
        )
    if algorithm in ("split-bregman", "bregman") and sparse:
        raise ValueError(
            f"The algorithm {algorithm!r} needs a convex stand-in for the prior, and L0 has none. "
            "Use 'mdal', 'dal' or 'penalty-decomposition'."
        )
    if algorithm == "bregman" and not problem.data_term.exact:
        raise ValueError("The Bregman variant solves the constrained problem: set exact=True.")
    return algorithm


def _lengths(problem: Problem, algorithm: str, has_outer_steps: bool) -> dict[str, Any]:
    """How long to iterate. With noisy data, later outer steps lower the objective but raise the error."""
    if algorithm == "primal-dual":
        # These end within 1e-3 of the minimiser.
        tolerance = (
            1.85e-3 if isinstance(problem.prior, GradientPrior) and problem.prior.isotropic else 2.3e-3
        )
        outer, inner = (2, 60) if has_outer_steps else (1, 2000)
    elif algorithm == "penalty-decomposition":
        outer, inner, tolerance = 5, 50, 1e-4
    elif algorithm in ("mdal", "dal") and has_outer_steps:
        outer, inner, tolerance = 10, 20, 0.0
    elif algorithm in ("mdal", "dal"):
        outer, tolerance = 1, 0.0
        inner = (
            8 if _denoises(problem) else 300 if problem.data_term.exact else (80, 24)[problem.grid.ndim - 2]
        )
    elif problem.data_term.exact:
        outer, inner, tolerance = (40, 100, 1e-6) if has_outer_steps else (1, 3000, 1e-6)
    elif has_outer_steps:
        outer, inner, tolerance = 2 if _denoises(problem) else 4, 40, 3e-4
    else:
        outer, inner, tolerance = 1, 500, 2e-4
    return {"outer_iterations": outer, "inner_iterations": inner, "tolerance": tolerance}


def _prior_penalty(problem: Problem) -> float:
    term = problem.data_term
    if problem.prior.degree > 0:
        # A soft threshold of a few percent of the range converges fastest, whatever the weight.
        return 20.0 if term.exact else 25.0 if term.degree == 2 else 10.0 if term.convex else 50.0
    # For L0 the penalty is part of the model: it sets the threshold, sqrt(2 * band weight / penalty).
    if term.exact or term.degree == 1:
        return 200.0 if term.exact else 20.0 if term.convex else 80.0
    if isinstance(problem.operator, Identity):
        return 1 / problem.weight
    passed = float(np.mean(problem.operator.gram))
    factor = 210.0 if problem.grid.ndim == 2 else 350.0
    factor *= 0.6 if isinstance(problem.prior, FrameletPrior) and problem.prior.isotropic else 1
    return float(min(factor * passed**1.3 * problem.sigma**1.4, 1.0) / problem.weight)


def _penalties(problem: Problem, algorithm: str, solver: Solver, unit: float) -> dict[str, Any]:
    """Penalties in `Solver`'s units, of which `unit` makes one relative to the prior."""
    term = problem.data_term
    prior = _prior_penalty(problem) / (10 if algorithm == "penalty-decomposition" else 1)
    prior = solver.penalty * unit if solver.penalty else prior
    if term.exact:
        data, bounds = 30 * prior, prior
    elif term.degree == 1:
        data, bounds = (12 if term.convex else 6) / problem.weight, prior
    else:
        between = math.sqrt(prior / problem.weight)  # the curvatures of the prior's split and of the data
        # The likelihood of photons curves far more in the dark than at the typical level.
        data, bounds = (6.0 if isinstance(term, Poisson) else 0.35) * between, max(prior, 0.06 * between)
    pointwise = isinstance(problem.operator, Identity) and isinstance(problem.prior, FrameletPrior)
    as_published = (
        algorithm in ("dal", "bregman", "penalty-decomposition") or (solver.add_back_every or 1) > 1
    )
    return {
        "penalty": prior / unit,
        "data_penalty": data / unit,
        "bounds_penalty": 0.0 if pointwise else bounds / unit,
        "relaxation": 1.0 if as_published else 1.7,
    }
