"""What "auto" means: the prior, and its weight from the noise and the operator.

Everything here is for an image divided by its intensity range. The constants were fitted on
simulated degradations of photographs, fluorescence images and scans; `benchmarks/priors.py` shows
how near they come to the best weights.
"""

from __future__ import annotations

import dataclasses
import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ..data_terms import SCAD
from ..estimate.impulses import ISOLATED
from ..estimate.noise.models import ImpulseNoise
from ..priors import PRIORS, TV, FrameletL0, FrameletL1, FrameletPrior, GradientPrior, Prior
from ..solvers.options import Solver
from .choices import with_defaults

if TYPE_CHECKING:
    from .settings import Settings

#: Noise is taken to be at least this, so that clean data still give a well-posed problem.
QUIETEST = 1e-4
_FULL_SCAN, _SPARSE_SCAN = 1.0, 0.3


def choose_prior(settings: Settings, ndim: int) -> Prior:
    prior = settings.prior
    if prior == "auto":
        prior = _automatic_prior(settings, ndim)
    elif isinstance(prior, str):
        prior = PRIORS[prior]()
    if isinstance(prior, GradientPrior):
        prior.check(ndim)
    elif not isinstance(prior, FrameletPrior):
        raise ValueError(f"{prior!r} is not a usable prior: derive your own from GradientPrior.")
    elif prior.levels is None:
        # A level costs 8 copies of a plane, but 26 of a volume. L1 flattens what it sees at coarse levels.
        levels = (2, 1) if settings.task != "denoise" else (1, 1) if prior.convex else (4, 2)
        prior = dataclasses.replace(prior, levels=levels[ndim - 2])
    return prior


def _automatic_prior(settings: Settings, ndim: int) -> Prior:
    algorithm = settings.solver.algorithm
    sparse = FrameletL0(isotropic=settings.task == "deblur" and ndim == 2)
    if algorithm in ("mdal", "dal", "penalty-decomposition"):
        return sparse
    if algorithm in ("primal-dual", "bregman") or settings.task == "impulses":
        return TV()
    return FrameletL1() if algorithm == "split-bregman" or settings.exact else sparse


@lru_cache(maxsize=32)
def _relative_weight(prior: Prior, ndim: int) -> float:
    """The weight at which a prior smooths about as much as isotropic TV does at weight 1."""
    if not isinstance(prior, GradientPrior):
        return 1.0
    lengths = np.abs(np.random.default_rng(0).normal(0, 0.03, (ndim, 256)))
    length = np.sqrt((lengths**2).sum(0, keepdims=True))
    return float(length.sum() / prior.penalty(length if prior.isotropic else lengths).sum())


def _passed(psf: np.ndarray) -> float:
    """The share of white noise's power that a blur lets through."""
    return float((psf**2).sum())


def denoising_weight(prior: Prior, sigma: float, ndim: int, colours: int) -> float:
    if prior.degree == 0:
        return 1.75 * ndim * colours**0.7 * sigma**2  # in 2D, a threshold of 2.6 sigma
    factor = 1.6 if isinstance(prior, FrameletPrior) else _relative_weight(prior, ndim)
    return factor * 0.7 * sigma * (sigma / 0.05) ** 0.25 * colours**0.3 * (2 / ndim) ** 0.5


def deblurring_weight(prior: Prior, sigma: float, psf: np.ndarray, colours: int) -> float:
    if prior.degree == 0:
        grouped = isinstance(prior, FrameletPrior) and prior.isotropic
        return (5.0 if grouped else 3.5) * colours**0.7 * sigma**2
    return _relative_weight(prior, psf.ndim) * 6.0 * _passed(psf) ** 0.5 * sigma**1.6 * colours**0.3


def _fullness(sampled: float) -> float:
    """0 for a scan sampled as sparsely as usual, 1 for a full one, which is only denoised."""
    return max(0.0, (sampled - _SPARSE_SCAN) / (_FULL_SCAN - _SPARSE_SCAN))


def mri_weight(prior: Prior, sigma: float, sampled: float, ndim: int) -> float:
    sparse = 2.5 * sigma**2 if prior.degree == 0 else 0.15 * sigma * _relative_weight(prior, ndim)
    return sparse * (denoising_weight(prior, sigma, ndim, 2) / sparse) ** _fullness(sampled)


def mri_l0_solver(solver: Solver, sigma: float, sampled: float) -> Solver:
    """The splitting penalty sets L0's threshold, and is 1 for denoising."""
    penalty = solver.penalty or min(3.5 * sigma**1.4, 1.0) ** (1 - _fullness(sampled))
    data_penalty = (0.1 + 0.5 * _fullness(sampled)) * math.sqrt(penalty)
    iterations = 50 if sampled > 0.12 else 150  # wide gaps fill slowly
    return with_defaults(solver, penalty=penalty, data_penalty=data_penalty, inner_iterations=iterations)


def first_impulse_weight(
    prior: Prior, noise: ImpulseNoise, scale: float, psf: np.ndarray | None, ndim: int
) -> float:
    """The weight for the L1 data term, with which every run starts."""
    if noise.kind == "salt-pepper" and noise.extremes:
        return impulse_weight(prior, noise, scale, psf, ndim)  # the impulses are already out of the data
    if psf is not None:
        return _as_impulse_weight(prior, 1.2 * _passed(psf) ** 0.5, ndim)
    share = noise.share or 0.0
    # Beyond 0.3, TV-L1 removes single pixels; beyond 0.75, squares of nine.
    return _as_impulse_weight(prior, 0.15 if share < ISOLATED else min(0.48 + 2 * share, 1.2), ndim)


def impulse_weight(
    prior: Prior, noise: ImpulseNoise, scale: float, psf: np.ndarray | None, ndim: int
) -> float:
    """The weight once the impulses are rejected: small, but enough for those that slip through."""
    share, sigma = noise.share or 0.0, (noise.sigma or 0.0) / scale
    if psf is None:
        return _as_impulse_weight(prior, 0.15 if share < ISOLATED else 0.03, ndim)
    undetected = 0.0 if noise.extremes else share
    for_impulses = (0.015 + 0.25 * undetected**2) * _passed(psf) ** 0.5
    # L1 ignores the size of ordinary noise, so nearly any amount of it needs the same weight.
    for_noise = 0.055 * math.sqrt(min(2 * (1 - share), 1)) * sigma**2 / (sigma**2 + 0.004**2)
    return _as_impulse_weight(prior, for_impulses + for_noise, ndim)


def _as_impulse_weight(prior: Prior, tv_weight: float, ndim: int) -> float:
    return tv_weight * (0.5 if prior.degree == 0 else _relative_weight(prior, ndim)) * (2 / ndim) ** 0.5


def scad(sigma: float) -> SCAD:
    """Thresholds that start wider than the published ones and close in on the noise."""
    return SCAD(0.04, 0.4, decay=0.87, gamma2_floor=max(0.03, 5 * sigma))


def impulse_solver(solver: Solver, continuation: float, easy: bool) -> Solver:
    """Many short outer steps: the multipliers carry over, so none needs to converge."""
    outer = solver.outer_iterations or (3 if easy else 20)
    return with_defaults(
        solver,
        outer_iterations=outer,
        inner_iterations=20,
        tolerance=0.0,
        continuation=max(continuation, 1.0),
        continuation_steps=max(1, int(0.9 * outer)),
    )
