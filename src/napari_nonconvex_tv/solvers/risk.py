"""An estimate of an iterate's error that needs no truth."""

from __future__ import annotations

import copy
import dataclasses

import numpy as np

from .iteration import Iteration
from .plan import Plan
from .problem import Problem

_PROBE_SIZE = 0.3  # chosen, of the noise level: far smaller, and hard thresholds make the estimate erratic
_HELD_OUT = 0.05  # chosen
_LARGEST_MISFIT = 0.1  # chosen: of the range, since many held-out pixels are impulses
_DAMPING, _LEAST_DAMPING = 0.25, 1e-3  # chosen: of the inverse that weighs the error, times sigma


class Risk:
    """Runs a twin of a solver on slightly different data, which doubles the cost.

    For ordinary noise this is Stein's unbiased risk estimate with one Monte Carlo probe (Ramani, Blu
    and Unser 2008), of the error as a regularised inverse of the operator sees it. For impulses it
    is the twin's misfit on pixels that it was not shown. Both are right only up to a constant.
    """

    def __init__(self, problem: Problem, plan: Plan, variance: np.ndarray | float) -> None:
        self._problem = problem
        self._robust = problem.data_term.degree == 1
        random = np.random.default_rng(plan.seed)
        term, start = copy.copy(problem.data_term), problem.start
        if self._robust:
            known = np.ones_like(term.data[:1]) if term.weights is None else term.weights
            self._held_out = (random.random(known.shape) < _HELD_OUT) & (known > 0)
            term.weights = term.slopes = known * ~self._held_out  # type: ignore[attr-defined]
        else:
            self._probe = self._noise(random, variance)
            term.data = term.data + _PROBE_SIZE * self._probe
            spatial = self._probe.shape == start.shape and not np.iscomplexobj(self._probe)
            start = start + _PROBE_SIZE * (self._probe if spatial else problem.operator.adjoint(self._probe))
        self.twin = Iteration(dataclasses.replace(problem, data_term=term, start=start), plan)

    def _noise(self, random: np.random.Generator, variance: np.ndarray | float) -> np.ndarray:
        term = self._problem.data_term
        parts = term.data.view(term.data.real.dtype)
        probe = random.standard_normal(parts.shape, parts.dtype).view(term.data.dtype)
        probe *= np.sqrt(variance)
        present = (
            term.weights > 0
            if term.weights is not None
            else term.data != 0
            if np.iscomplexobj(probe)
            else True
        )
        return np.asarray(probe * present)

    def follow(self, leader: Iteration) -> None:
        """Do the iteration that `leader` just did."""
        self.twin.advance()
        self.twin.ends_outer = leader.ends_outer

    def estimate(self, image: np.ndarray) -> float:
        operator, term = self._problem.operator, self._problem.data_term
        twin_data = operator.forward(self.twin.method.feasible_image())
        if self._robust:
            misfit = np.abs(twin_data - term.data) * self._held_out
            return float(np.minimum(misfit, _LARGEST_MISFIT).sum(dtype=np.float64))
        residual = term.residual(operator.forward(image))
        response = (residual - term.residual(twin_data)) / _PROBE_SIZE
        residual, response, probe = map(self._sharpen, (residual, response, self._probe))
        return float((residual.conj() * residual + 2 * probe.conj() * response).real.sum(dtype=np.float64))

    def _sharpen(self, data: np.ndarray) -> np.ndarray:
        operator = self._problem.operator
        if operator.pointwise or np.iscomplexobj(data):
            return data
        damping = max(_DAMPING * self._problem.sigma, _LEAST_DAMPING)
        return operator.filter(operator.adjoint(data), 1 / (operator.gram + damping))
