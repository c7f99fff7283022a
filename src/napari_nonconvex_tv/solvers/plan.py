"""Solver options with every automatic choice made."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import fitted
from ..data_terms import Poisson
from ..priors import FrameletPrior, GradientPrior
from .films.time_split import SETTLING
from .options import FRAMELET_ALGORITHMS, Solver
from .problem import Problem

PENALTIES = ("penalty", "data_penalty", "bounds_penalty")
_PLAIN = {"proximal": 0.0, "warm_start": True, "add_back_every": 1, "continuation": 1.0}


class _Length(NamedTuple):
    outer_iterations: int
    inner_iterations: int
    tolerance: float


# All chosen. With noisy data, later outer steps lower the objective but raise the error.
_LENGTHS = {  # each without and with outer steps
    "primal-dual": (_Length(1, 2000, 1.85e-3), _Length(2, 60, 1.85e-3)),  # within 1e-3 of the minimiser
    "anisotropic primal-dual": (_Length(1, 2000, 2.3e-3), _Length(2, 60, 2.3e-3)),
    "penalty-decomposition": (_Length(5, 50, 1e-4),) * 2,
    "L0 denoising": (_Length(1, 8, 0.0), _Length(10, 20, 0.0)),
    "L0 exact": (_Length(1, 300, 0.0), _Length(10, 20, 0.0)),
    "L0 2D": (_Length(1, 80, 0.0), _Length(10, 20, 0.0)),
    "L0 3D": (_Length(1, 24, 0.0), _Length(10, 20, 0.0)),
    "exact": (_Length(1, 3000, 1e-6), _Length(40, 100, 1e-6)),
    "denoising": (_Length(1, 500, 2e-4), _Length(2, 40, 3e-4)),
    "other": (_Length(1, 500, 2e-4), _Length(4, 40, 3e-4)),
}
_MOST_BURN_IN = 8
_RELAXATION = 1.7
# Chosen for quick convergence, by data term. A soft threshold of a few percent of the range does best.
_SOFT_PENALTY = {"exact": 20.0, "squares": 25.0, "l1": 10.0, "concave": 50.0}
_HARD_PENALTY = {"exact": 200.0, "l1": 20.0, "concave": 80.0}
_DATA_PENALTY = {"exact": 30, "l1": 12, "concave": 6}
_SUPPLE, _STIFF, _LEAST_BOUNDS_PENALTY = 0.35, 6.0, 0.06  # a likelihood curves far more in the dark
_DECOMPOSITION_START = 10  # its penalty grows, so it starts this many times lower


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
    solver, unit = with_penalties(problem, solver), _unit(problem)
    has_outer_steps = (
        (isinstance(problem.prior, GradientPrior) and not problem.prior.convex)
        or not problem.data_term.convex
        or algorithm in ("bregman", "penalty-decomposition")
        or (solver.continuation or 1) > 1
        or solver.perturbation > 0
    )
    as_published = (
        algorithm in ("dal", "bregman", "penalty-decomposition") or (solver.add_back_every or 1) > 1
    )
    automatic: dict[str, Any] = _PLAIN | _LENGTHS[_kind_of_run(problem, algorithm)][has_outer_steps]._asdict()
    automatic |= dict.fromkeys(PENALTIES) | {"relaxation": 1.0 if as_published else _RELAXATION}
    given = {name: value for name, value in vars(solver).items() if name in automatic and value is not None}
    chosen = automatic | given
    for name in (*PENALTIES, "proximal"):
        chosen[name] *= unit
    if not has_outer_steps:
        chosen["inner_iterations"] *= chosen["outer_iterations"]
        chosen["outer_iterations"] = 1
    burn_in = min(chosen["inner_iterations"] // 3, SETTLING if problem.steadiness else _MOST_BURN_IN)
    return Plan(
        algorithm=algorithm,
        majoriser="reweight" if solver.majoriser == "auto" else solver.majoriser,
        weight=1.0 if problem.data_term.exact else problem.weight,
        has_outer_steps=has_outer_steps,
        from_zero=solver.start in ("zero", "dark"),
        burn_in=burn_in if solver.burn_in is None else solver.burn_in,
        continuation_steps=solver.continuation_steps or max(1, chosen["outer_iterations"] // 2),
        penalty_growth=solver.penalty_growth,
        perturbation=solver.perturbation,
        seed=solver.seed,
        **chosen,
    )


def _denoises(problem: Problem) -> bool:
    return problem.operator.pointwise and problem.data_term.is_quadratic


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
    if algorithm in FRAMELET_ALGORITHMS and not isinstance(prior, FrameletPrior):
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


def _kind_of_run(problem: Problem, algorithm: str) -> str:
    if algorithm == "primal-dual":
        return algorithm if getattr(problem.prior, "isotropic", True) else "anisotropic primal-dual"
    if algorithm == "penalty-decomposition":
        return algorithm
    kind = "denoising" if _denoises(problem) else "exact" if problem.data_term.exact else None
    return f"L0 {kind or f'{problem.grid.ndim}D'}" if algorithm in ("mdal", "dal") else kind or "other"


def _unit(problem: Problem) -> float:
    """What makes a penalty in `Solver`'s units relative to the prior."""
    return (
        1 / problem.weight
        if isinstance(problem.prior, FrameletPrior) and not problem.data_term.exact
        else 1.0
    )


def _prior_penalty(problem: Problem, kind: str) -> float:
    if problem.prior.degree > 0:
        return _SOFT_PENALTY[kind]
    if kind in _HARD_PENALTY:
        return _HARD_PENALTY[kind]
    if problem.operator.pointwise:
        return 1 / problem.weight
    factor = fitted.L0_PENALTY_2D if problem.grid.ndim == 2 else fitted.L0_PENALTY_3D
    factor *= fitted.L0_PENALTY_GROUPED if getattr(problem.prior, "isotropic", False) else 1
    factor *= float(np.mean(problem.operator.gram)) ** fitted.L0_PENALTY_GAIN_POWER
    return float(min(factor * problem.sigma**fitted.L0_PENALTY_SIGMA_POWER, 1.0) / problem.weight)


def with_penalties(problem: Problem, solver: Solver) -> Solver:
    """`solver` with its splitting penalties chosen. They do not depend on the data's values."""
    term, unit = problem.data_term, _unit(problem)
    kind = "exact" if term.exact else "squares" if term.degree == 2 else "l1" if term.convex else "concave"
    if isinstance(solver.penalty, float | int):
        prior = solver.penalty * unit
    else:
        prior = _prior_penalty(problem, kind)
        prior /= _DECOMPOSITION_START if solver.algorithm == "penalty-decomposition" else 1
    if kind == "squares":
        between = math.sqrt(prior / problem.weight)  # the curvatures of the prior's split and of the data
        data, bounds = (
            (_STIFF if isinstance(term, Poisson) else _SUPPLE) * between,
            max(prior, _LEAST_BOUNDS_PENALTY * between),
        )
    else:
        data, bounds = (
            _DATA_PENALTY[kind] * prior if term.exact else _DATA_PENALTY[kind] / problem.weight,
            prior,
        )
    if problem.operator.pointwise and isinstance(problem.prior, FrameletPrior):
        bounds = 0.0  # clipping is exact here
    chosen: Any = zip(PENALTIES, (prior, data, bounds), strict=True)
    return replace(solver, **{name: value / unit for name, value in chosen if getattr(solver, name) is None})
