"""The baseline of parallel MRI. It has no prior, so unfolding amplifies the noise."""

from __future__ import annotations

import math

import numpy as np

from ...data_terms import LeastSquares
from ...priors import Prior, Unregularised
from ..norms import norm
from ..plan import Plan
from ..problem import Problem
from .base import Asked, Length, Method

_ITERATIONS = 30  # chosen: as many as BART's pics takes
_ROUNDING = 10  # chosen, in units of the precision: a smaller residual has no direction left to go in


class ConjugateGradients(Method):
    """On the normal equations `A'A u = A'f`, from zero: iterative SENSE (Pruessmann et al. 2001)."""

    name, automatic, runs_full_length = "conjugate-gradients", True, True
    usual_prior = Unregularised

    @classmethod
    def prior_refusal(cls, prior: Prior) -> str | None:
        if isinstance(prior, Unregularised):
            return None
        return f"The algorithm {cls.name!r} has no prior. Set prior='auto', or use the algorithm 'auto'."

    @classmethod
    def refusal(cls, problem: Problem, asked: Asked) -> str | None:
        if type(problem.data_term) is not LeastSquares or problem.bounds or problem.steadiness:
            return "SENSE is plain least squares: it takes no bounds, exact, hybrid noise or across_time."
        return cls.prior_refusal(problem.prior)

    @classmethod
    def suits(cls, problem: Problem, asked: Asked) -> bool:
        """No other solves it, so its refusal is the one to give."""
        return not cls.prior_refusal(problem.prior)

    @classmethod
    def length(cls, problem: Problem, has_outer_steps: bool) -> Length:
        return Length(1, _ITERATIONS, 0.0)

    @classmethod
    def copies(cls, prior: Prior, ndim: int, channels: int, asked: Asked, exact: bool) -> int:
        return 0

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        self.image = np.zeros_like(problem.start)
        self._residual = self._back(problem.data_term.data)
        self._direction, self._size = self._residual.copy(), norm(self._residual)
        self._least = _ROUNDING * np.finfo(self.image.dtype).eps * self._size

    def _back(self, data: np.ndarray) -> np.ndarray:
        weights = self.problem.data_term.weights
        return self.problem.operator.adjoint(data if weights is None else data * weights)

    def advance(self) -> None:
        if self._size <= self._least:
            self.change = 0.0
            return
        mapped = self._back(self.problem.operator.forward(self._direction))
        step = self._size**2 / float((self._direction * mapped).sum(dtype=float))
        self.image += step * self._direction
        self.change = math.fabs(step) * norm(self._direction) / norm(self.image)
        self._residual -= step * mapped
        before, self._size = self._size, norm(self._residual)
        self._direction = self._residual + (self._size / before) ** 2 * self._direction

    def prior_value(self, image: np.ndarray) -> float:
        return 0.0
