"""The baseline of deconvolution. It has no prior: only its early end keeps the noise down."""

from __future__ import annotations

import numpy as np

from ...data_terms.photons import Photons
from ...kernels import TINY
from ...priors import Nonnegative, Prior
from ..norms import norm, relative_distance
from ..plan import Plan
from ..problem import Problem
from .base import Asked, Length, Method

_LEAST_SEEN = 1e-3  # chosen: a pixel with less of its light in the frame moves as slowly as if it had this
_LEAST_PREDICTED = 1e-6  # chosen, of the range: above the rounding of an FFT in single precision


class RichardsonLucy(Method):
    """`u <- u A'(f / Au) / A'1` from a flat start (Richardson 1972, Lucy 1974), for light above the floor.

    Dividing by `A'1` solves for the scene outside the frame too (Bertero and Boccacci 2005).
    """

    name, runs_full_length = "richardson-lucy", True
    usual_prior = Nonnegative
    iterations = 50  # chosen: scikit-image's default

    @classmethod
    def prior_refusal(cls, prior: Prior) -> str | None:
        if type(prior) is Nonnegative:
            return None
        return f"The algorithm {cls.name!r} has no prior. Set prior='auto', or use the algorithm 'auto'."

    @classmethod
    def length(cls, problem: Problem, has_outer_steps: bool) -> Length:
        return Length(1, cls.iterations, 0.0)

    @classmethod
    def copies(cls, prior: Prior, ndim: int, channels: int, asked: Asked, exact: bool) -> int:
        return 0

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        term = problem.data_term
        assert isinstance(term, Photons)
        self._dark = term.dark
        self._seen = 1 if term.weights is None else problem.operator.adjoint(term.weights).clip(_LEAST_SEEN)
        self._light = np.full_like(problem.start, max((problem.start - self._dark).clip(0).mean(), TINY))
        self.image = self._light + self._dark

    def advance(self) -> None:
        self._show(self._updated(self._light))

    def _show(self, light: np.ndarray) -> None:
        self.change, self._light = relative_distance(light, self._light), light
        self.image = light + self._dark

    def _updated(self, light: np.ndarray) -> np.ndarray:
        operator, term = self.problem.operator, self.problem.data_term
        predicted = np.maximum(operator.forward(light), _LEAST_PREDICTED)
        if term.is_censored:
            term.follow(predicted + self._dark)
        excess = np.maximum(term.data - self._dark, 0) / predicted - 1
        excess *= 1 if term.weights is None else term.weights
        return np.asarray(light * np.maximum(1 + operator.adjoint_using_up(excess) / self._seen, 0))

    def prior_value(self, image: np.ndarray) -> float:
        return 0.0


class AcceleratedRichardsonLucy(RichardsonLucy):
    """Each step starts further along the last, by how alike the last two were (Biggs and Andrews 1997)."""

    name, automatic, iterations = "richardson-lucy-accelerated", True, 20

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        self._earlier, self._step, self._momentum = self._light, np.zeros_like(self._light), 0.0

    def advance(self) -> None:
        ahead = self._light + self._momentum * (self._light - self._earlier)
        ahead = np.where(ahead > 0, ahead, self._light)  # a pixel that reached zero would stay there
        self._earlier = self._light
        self._show(self._updated(ahead))
        before, self._step = self._step, self._light - ahead
        likeness = float((self._step * before).sum(dtype=float)) / (norm(before) ** 2 + TINY)
        self._momentum = min(max(likeness, 0.0), 1.0)
