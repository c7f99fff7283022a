"""Split Bregman (Goldstein and Osher 2009), for priors that have a convex stand-in."""

from __future__ import annotations

from ...priors import TV, FrameletL1, Nonnegative, Prior, Unregularised
from ..problem import Problem
from .admm import ADMM, RELAXATION
from .base import Asked


class SplitBregman(ADMM):
    name, automatic, usual_prior, relaxation = "split-bregman", True, FrameletL1, RELAXATION

    @classmethod
    def prior_refusal(cls, prior: Prior) -> str | None:
        if isinstance(prior, Nonnegative | Unregularised):
            return f"The algorithm {cls.name!r} cannot solve the prior {prior.name!r}. Use 'auto'."
        if prior.degree > 0:
            return None
        return (
            f"The algorithm {cls.name!r} needs a convex stand-in for the prior, and L0 has none. "
            "Use 'mdal', 'dal' or 'penalty-decomposition'."
        )


class Bregman(SplitBregman):
    """Algorithm 3 of Lou et al. 2015: the residual of exact data is added back once an outer step."""

    name, automatic, relaxation, needs_outer_steps = "bregman", False, 1.0, True
    usual_prior = TV  # type: ignore[assignment]

    @classmethod
    def refusal(cls, problem: Problem, asked: Asked) -> str | None:
        inexact = "The Bregman variant solves the constrained problem: set exact=True."
        return super().refusal(problem, asked) or (None if problem.data_term.exact else inexact)

    def _add_back_due(self) -> bool:
        return self._iterations == 0 and self._outer_begun
