"""What "auto" means among impulses, for an image of range 1. `noise_gain` is None without a blur."""

from __future__ import annotations

import math

from .... import fitted
from ....data_terms import SCAD
from ....estimate.impulses.fit import HOT, ISOLATED
from ....estimate.noise.models import ImpulseNoise
from ....priors import Prior
from ....solvers.options import Solver
from ...model import with_defaults
from ...weights import like_tv

# Chosen, for no blur. Beyond a weight of 0.3, TV-L1 removes single pixels; beyond 0.75, squares of nine.
_KEEPS_PIXELS, _REMOVES_PAIRS, _RISE_WITH_SHARE, _MOST, _ONLY_FILLS = 0.15, 0.48, 2, 1.2, 0.03
NOTICEABLE_SIGMA = 0.004  # chosen: one grey level of 8 bits
_L0_LIKE_TV = 0.5  # chosen
# Chosen: thresholds that start wider than the published ones, and close in on the noise.
_WIDE_SCAD, _LEAST_GAMMA, _GAMMA_SIGMAS = {"gamma1": 0.04, "gamma2": 0.4, "decay": 0.87}, 0.03, 5
# Chosen: many short outer steps. The multipliers carry over, so none needs to converge.
_OUTER_STEPS, _EASY_OUTER_STEPS, _INNER_STEPS, _FALLING_STEPS = 20, 3, 20, 0.9


def first_weight(
    prior: Prior, noise: ImpulseNoise, scale: float, noise_gain: float | None, ndim: int
) -> float:
    """The weight for the L1 data term, with which every run starts."""
    if noise.kind == "salt-pepper" and noise.extremes:
        return last_weight(prior, noise, scale, noise_gain, ndim)  # the impulses are already out of the data
    if noise_gain is not None:
        return _for_prior(prior, fitted.IMPULSE_FIRST * math.sqrt(noise_gain), ndim)
    share = _unfound(noise)
    dense = min(_REMOVES_PAIRS + _RISE_WITH_SHARE * share, _MOST)
    return _for_prior(prior, _KEEPS_PIXELS if share < ISOLATED else dense, ndim)


def last_weight(
    prior: Prior, noise: ImpulseNoise, scale: float, noise_gain: float | None, ndim: int
) -> float:
    """The weight once the impulses are rejected: small, but enough for those that slip through."""
    share, sigma = _unfound(noise), (noise.sigma or 0.0) / scale
    if noise_gain is None:
        return _for_prior(prior, _KEEPS_PIXELS if share < ISOLATED else _ONLY_FILLS, ndim)
    undetected = 0.0 if noise.extremes else share
    for_impulses = (fitted.IMPULSE_LAST + fitted.IMPULSE_UNDETECTED * undetected**2) * math.sqrt(noise_gain)
    # L1 ignores the size of ordinary noise, so nearly any amount of it needs the same weight.
    for_noise = fitted.IMPULSE_NOISE * math.sqrt(min(2 * (1 - share), 1)) * sigma**2
    return _for_prior(prior, for_impulses + for_noise / (sigma**2 + NOTICEABLE_SIGMA**2), ndim)


def _unfound(noise: ImpulseNoise) -> float:
    """The share of impulses that is left to the solver."""
    return 0.0 if noise.kind == HOT else noise.share or 0.0


def _for_prior(prior: Prior, tv_weight: float, ndim: int) -> float:
    return tv_weight * (_L0_LIKE_TV if prior.degree == 0 else like_tv(prior, ndim)) * math.sqrt(2 / ndim)


def scad(sigma: float) -> SCAD:
    return SCAD(**_WIDE_SCAD, gamma2_floor=max(_LEAST_GAMMA, _GAMMA_SIGMAS * sigma))  # type: ignore[arg-type]


def solver_for(solver: Solver, continuation: float, easy: bool) -> Solver:
    outer = solver.outer_iterations or (_EASY_OUTER_STEPS if easy else _OUTER_STEPS)
    falling = {
        "continuation": max(continuation, 1.0),
        "continuation_steps": max(1, int(_FALLING_STEPS * outer)),
    }
    return with_defaults(
        solver, outer_iterations=outer, inner_iterations=_INNER_STEPS, tolerance=0.0, **falling
    )
