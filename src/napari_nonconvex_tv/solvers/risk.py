"""An estimate of an iterate's error that needs no truth."""

from __future__ import annotations

import copy
import dataclasses
import math

import numpy as np

from ..operators.grid import fill_gaps
from .iteration import Iteration
from .plan import Plan
from .problem import Problem

_PROBE_SIZE = 0.3  # chosen, of the noise level: far smaller, and hard thresholds make the estimate erratic
_HELD_OUT = 0.05  # chosen
_TRUSTED = 0.5  # chosen: the weight of a pixel that is more likely sound than hit
_LARGEST_MISFIT = 0.1  # chosen: of the range, since many held-out pixels are impulses
# Chosen: a mean square below this share of the noise's is lost in the error of the noise level. It may even
# come out negative, so it is bent towards zero, which keeps the order of the iterates.
_RESOLVED = 0.01
_DAMPING, _LEAST_DAMPING = 0.25, 1e-3  # chosen: of the inverse that weighs the error, times sigma


class Risk:
    """Runs a twin of a solver on slightly different data, which doubles the cost.

    For ordinary noise this is Stein's unbiased risk estimate with one Monte Carlo probe (Ramani, Blu
    and Unser 2008), of the error as a regularised inverse of the operator sees it. For impulses it
    is the twin's misfit on pixels that it was not shown.
    """

    def __init__(self, problem: Problem, plan: Plan, variance: np.ndarray | float) -> None:
        self._problem = problem
        self._robust = problem.data_term.degree == 1
        random = np.random.default_rng(plan.seed)
        term, start = copy.copy(problem.data_term), problem.start
        if self._robust:
            known = np.ones_like(term.data[:1]) if term.weights is None else term.weights
            # A stream of its own, or it would pick the impulses that were simulated with the same seed.
            self._held_out = (random.spawn(1)[0].random(known.shape) < _HELD_OUT) & (known > 0)
            trusted = getattr(term, "slopes", None)
            trusted = (known if trusted is None else trusted) * ~self._held_out
            term.weights, term.slopes = known * ~self._held_out, trusted  # type: ignore[attr-defined]
            # A start that holds the hidden pixels would make the first iterates look best.
            start = fill_gaps(start, np.broadcast_to(trusted > _TRUSTED, start.shape))
        else:
            probe = self._noise(random, variance)
            term.data = term.data + _PROBE_SIZE * probe
            spatial = probe.shape == start.shape and not np.iscomplexobj(probe)
            start = start + _PROBE_SIZE * (probe if spatial else problem.operator.adjoint(probe))
            self._sharp_probe = self._sharpen(probe)
            self._noise_energy = _inner(self._sharp_probe, self._sharp_probe)
        self.twin = Iteration(dataclasses.replace(problem, data_term=term, start=start), plan)

    def _noise(self, random: np.random.Generator, variance: np.ndarray | float) -> np.ndarray:
        term = self._problem.data_term
        parts = term.data.view(term.data.real.dtype)
        # Single precision draws other numbers than noise that was simulated with the same seed.
        probe = random.standard_normal(parts.shape, np.float32).astype(parts.dtype).view(term.data.dtype)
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

    def estimate(self, image: np.ndarray, twin_image: np.ndarray) -> float:
        """The root mean square error of `image`; for impulses, the mean misfit."""
        operator, term = self._problem.operator, self._problem.data_term
        twin_data = operator.forward(twin_image)
        if self._robust:
            misfit = np.minimum(np.abs(twin_data - term.data) * self._held_out, _LARGEST_MISFIT)
            count = np.count_nonzero(np.broadcast_to(self._held_out, misfit.shape))
            return float(misfit.sum(dtype=np.float64) / max(count, 1))
        residual = term.residual(operator.forward(image))
        response = self._sharpen((residual - term.residual(twin_data)) / _PROBE_SIZE)
        residual = self._sharpen(residual)
        energy = _inner(residual, residual) + 2 * _inner(self._sharp_probe, response) - self._noise_energy
        energy = (energy + math.hypot(energy, 2 * _RESOLVED * self._noise_energy)) / 2
        return math.sqrt(energy / max(term.count, 1))

    def _sharpen(self, data: np.ndarray) -> np.ndarray:
        operator = self._problem.operator
        if operator.pointwise or np.iscomplexobj(data):
            return data
        damping = max(_DAMPING * self._problem.sigma, _LEAST_DAMPING)
        return operator.filter(operator.adjoint(data), 1 / (operator.gram + damping))


def _inner(first: np.ndarray, second: np.ndarray) -> float:
    return float((first.conj() * second).real.sum(dtype=np.float64))
