"""The weight and the penalties that suit a scan's sampling."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import fitted
from ...operators.least_squares import conjugate_gradients
from ...priors import Prior
from ...solvers.films.time_split import Steadiness
from ...solvers.options import Solver
from ..model import Model, with_defaults
from ..weights import fullness, mri_weight
from .input.masks import folds
from .input.scan import Scan

# Chosen: L0's penalty on a sparse scan's data and its rise to a full one; wide gaps in a grid are slow.
_DATA_PENALTY, _DATA_PENALTY_RISE = 0.1, 0.5
_ITERATIONS, _WIDE_GAPS, _WIDE_GAP_ITERATIONS = 50, 0.12, 150
# Chosen: the solve that amplifies noise about as a reconstruction does; the object's edge, of its mean.
_DAMPING, _STEPS, _INSIDE = 0.01, 6, 0.5
_OFF_GRID = 3.0  # chosen: typical of a few spokes or spirals, for which that solve would be dear
_DISC = math.pi / 4  # derived: all that they can cover


class Sampling(NamedTuple):
    """The share of k-space that is covered, the samples for each frequency, and the gain in noise power."""

    sampled: float
    redundancy: float = 1.0
    amplification: float = 1.0
    on_grid: bool = True

    def weight(self, prior: Prior, sigma: float, ndim: int) -> float:
        plain = mri_weight(prior, sigma / math.sqrt(self.redundancy), ndim, self.sampled)
        return float(plain * self.redundancy * self.amplification**fitted.MRI_AMPLIFICATION_POWER)

    def solver(self, solver: Any, prior: Prior, sigma: float) -> Solver:
        """L0's splitting penalty sets its threshold, and is 1 for a full scan, which is only denoised."""
        if prior.degree > 0:
            return solver
        penalty = solver.penalty or self._penalty(sigma)
        on_data = (_DATA_PENALTY + _DATA_PENALTY_RISE * fullness(self.sampled)) * math.sqrt(
            penalty * self.redundancy
        )
        iterations = _ITERATIONS if self.sampled > _WIDE_GAPS or not self.on_grid else _WIDE_GAP_ITERATIONS
        return with_defaults(solver, penalty=penalty, data_penalty=on_data, inner_iterations=iterations)

    def steadiness(self, frames: int, sigma: float) -> Steadiness:
        full = math.sqrt(fullness(self.sampled))
        sigmas = fitted.CINE_THRESHOLD ** (1 - full) * fitted.CINE_THRESHOLD_FULL**full
        threshold = sigmas * sigma / math.sqrt(self.redundancy)
        stiffness = fitted.CINE_PENALTY ** (1 - full) * fitted.CINE_PENALTY_FULL**full
        return Steadiness(frames, threshold, stiffness * self._penalty(sigma), stiffness)

    def _penalty(self, sigma: float) -> float:
        sigma /= math.sqrt(self.redundancy)
        sparse = min(fitted.L0_PENALTY_MRI * sigma**fitted.L0_PENALTY_SIGMA_POWER, 1.0)
        damped = sparse ** (1 - fullness(self.sampled)) * min(self.amplification, fitted.MRI_MOST_DAMPING)
        return float(self.redundancy * min(damped, 1.0))


@dataclass(frozen=True)
class MRIModel(Model):
    #: That of a typical part.
    sampling: Sampling


def sampling_of(scan: Scan, index: int, amplification: float) -> Sampling:
    taken = scan.acquisition.of_part(index)
    return Sampling(taken.sampled(), taken.redundancy(), amplification, taken.on_grid)


def amplification(scan: Scan) -> float:
    """The power, within the object, that unfolding the first part's coils makes of unit noise.

    On the grid it is 1 unless the sampling folds, since the plain weights were fitted on irregular sampling.
    """
    if scan.samples.shape[1] == 1:
        return 1.0
    if not (taken := scan.acquisition.of_part(0)).on_grid:
        return _OFF_GRID ** (1 - fullness(taken.sampled() / _DISC)) if taken.sampled() < _DISC else 1.0
    if not folds(scan.mask[0]):
        return 1.0
    operator, weights = taken.operator(False, np.float32)
    assert weights is not None
    noise = np.random.default_rng(0).standard_normal((scan.samples.shape[1], *scan.shape, 2), np.float32)
    image = conjugate_gradients(
        lambda u: operator.adjoint(operator.forward(u) * weights) + _DAMPING * u,
        operator.adjoint(noise.view(np.complex64)[..., 0] * weights),
        _STEPS,
    )
    size = np.abs(scan.zero_filled(0))
    inside = size >= _INSIDE * size.mean()
    # Rounded, so that the same scan in another unit gets the very same weight.
    return max(1.0, float(f"{np.square(image[:, inside]).sum(0).mean() / 2:.2g}"))
