"""Solver options with every automatic choice made."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ..operators.base import Identity
from ..priors import FrameletPrior, GradientPrior
from .options import Solver
from .problem import Problem

_FRAMELET_ONLY = ("mdal", "dal", "penalty-decomposition")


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

    def strength(self, outer: int) -> float:
        """The factor on the data term in this outer step: the inverse of the weight."""
        remaining = max(0.0, 1 - (outer - 1) / self.continuation_steps)
        return 1 / (self.weight * self.continuation**remaining)


def make_plan(problem: Problem, solver: Solver) -> Plan:
    """Fill in what `solver` leaves open, and refuse an algorithm that does not suit the problem."""
    algorithm = _algorithm(problem, solver)
    weight = 1.0 if problem.data_term.exact else problem.weight
    unit = 1 / weight if isinstance(problem.prior, FrameletPrior) else 1.0
    reweighted = isinstance(problem.prior, GradientPrior) and not problem.prior.convex
    continued = (solver.continuation or 1) > 1 or solver.perturbation > 0
    has_outer_steps = (
        reweighted
        or continued
        or not problem.data_term.convex
        or algorithm in ("bregman", "penalty-decomposition")
    )
    automatic = _lengths(problem, algorithm, has_outer_steps) | _penalties(problem, algorithm, solver, unit)
    if automatic["relaxation"] != 1 and (solver.add_back_every > 1 or algorithm == "bregman"):
        automatic["relaxation"] = 1.0
    chosen = {
        name: value if getattr(solver, name) is None else getattr(solver, name)
        for name, value in automatic.items()
    }
    for name in ("penalty", "data_penalty", "bounds_penalty"):
        chosen[name] *= unit
    if not has_outer_steps:
        chosen["inner_iterations"] *= chosen["outer_iterations"]
        chosen["outer_iterations"] = 1
    return Plan(
        algorithm=algorithm,
        majoriser=solver.majoriser,
        weight=weight,
        has_outer_steps=has_outer_steps,
        proximal=solver.proximal * unit,
        warm_start=solver.warm_start,
        from_zero=solver.start == "zero",
        add_back_every=solver.add_back_every,
        continuation=solver.continuation or 1.0,
        continuation_steps=solver.continuation_steps or max(1, chosen["outer_iterations"] // 2),
        penalty_growth=solver.penalty_growth,
        perturbation=solver.perturbation,
        seed=solver.seed,
        **chosen,
    )


def _algorithm(problem: Problem, solver: Solver) -> str:
    prior, algorithm = problem.prior, solver.algorithm
    plain_denoising = (
        isinstance(prior, GradientPrior)
        and isinstance(problem.operator, Identity)
        and problem.data_term.is_quadratic
        and not problem.grid.periodic
        and solver.majoriser == "reweight"
        and not solver.proximal
    )
    sparse = isinstance(prior, FrameletPrior) and not prior.convex
    if algorithm == "auto":
        if plain_denoising and solver.penalty is None:
            return "primal-dual"
        return "mdal" if sparse else "split-bregman"
    if algorithm == "primal-dual" and not plain_denoising:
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
    """How long to iterate."""
    denoising = isinstance(problem.operator, Identity) and problem.data_term.is_quadratic
    if algorithm == "primal-dual":
        outer, inner, tolerance = (4, 40, 2e-3) if has_outer_steps else (1, 2000, 2e-3)
    elif algorithm == "penalty-decomposition":
        outer, inner, tolerance = 5, 50, 1e-4
    elif problem.data_term.exact:
        outer, inner, tolerance = (40, 100, 1e-6) if has_outer_steps else (1, 3000, 1e-6)
    elif algorithm in ("mdal", "dal"):
        outer, inner, tolerance = (10, 20, 0.0) if has_outer_steps else (1, 12 if denoising else 60, 1e-4)
    else:
        outer, inner, tolerance = (6, 40, 3e-4) if has_outer_steps else (1, 500, 2e-4)
    return {
        "outer_iterations": outer,
        "inner_iterations": inner,
        "tolerance": tolerance,
        "burn_in": min(inner // 4, 15),
    }


def _penalties(problem: Problem, algorithm: str, solver: Solver, unit: float) -> dict[str, Any]:
    """Penalties in `Solver`'s units, of which `unit` makes one relative to the prior."""
    term, convex_steps = problem.data_term, algorithm not in _FRAMELET_ONLY
    denoising = isinstance(problem.operator, Identity)
    if problem.prior.degree == 0:
        # The penalty sets the threshold, sqrt(2 * band weight / penalty).
        relative = (
            2 / 0.1**2 if term.degree == 1 or term.exact else (1.0 if denoising else 0.05) / problem.weight
        )
    else:
        relative = 20.0
    if algorithm == "penalty-decomposition":
        relative /= 10
    relative = solver.penalty * unit if solver.penalty else relative
    if term.exact:
        data = 30 * relative
    elif term.degree == 1:
        data = 30 / problem.weight
    else:
        data = math.sqrt(relative / problem.weight)
    pointwise = denoising and isinstance(problem.prior, FrameletPrior)
    return {
        "penalty": relative / unit,
        "data_penalty": data / unit,
        "bounds_penalty": 0.0 if pointwise else relative / unit,
        "relaxation": 1.7 if convex_steps else 1.0,
    }
