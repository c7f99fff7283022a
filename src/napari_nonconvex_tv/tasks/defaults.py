"""What "auto" means: the prior, and its weight from the noise and the operator.

Everything here is for an image divided by its intensity range. `benchmarks/priors.py` shows how
close the weights come to the best ones.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from ..priors import PRIORS, FrameletL0, FrameletL1, FrameletPrior, GradientPrior, Prior

if TYPE_CHECKING:
    from .settings import Settings

#: Noise is taken to be at least this, so that clean data still give a well-posed problem.
QUIETEST = 1e-4


def choose_prior(settings: Settings, ndim: int, blurred: bool) -> Prior:
    prior = settings.prior
    if prior == "auto":
        prior = _automatic_prior(settings, ndim, blurred)
    elif isinstance(prior, str):
        prior = PRIORS[prior]()
    if isinstance(prior, FrameletPrior) and prior.levels is None:
        prior = dataclasses.replace(
            prior,
            levels=3
            if settings.task == "denoise" and ndim == 2
            else 2
            if settings.task == "denoise" or ndim == 2
            else 1,
        )
    if isinstance(prior, GradientPrior):
        prior.check(ndim)
    elif not isinstance(prior, FrameletPrior):
        raise ValueError(f"{prior!r} is not a usable prior: derive your own from GradientPrior.")
    return prior


def _automatic_prior(settings: Settings, ndim: int, blurred: bool) -> Prior:
    algorithm = settings.solver.algorithm
    if algorithm in ("mdal", "dal", "penalty-decomposition"):
        return FrameletL0()
    if algorithm in ("primal-dual", "bregman") or settings.task == "impulses":
        return PRIORS["tv"]()
    if algorithm == "split-bregman" or settings.task == "mri":
        return FrameletL1()
    return FrameletL0()


def _relative_weight(prior: Prior, ndim: int) -> float:
    """The weight that makes a prior act about as strongly as isotropic TV of weight 1."""
    if not isinstance(prior, GradientPrior):
        return 1.0
    lengths = np.abs(np.random.default_rng(0).normal(0, 0.03, (ndim, 256)))
    length = np.sqrt((lengths**2).sum(0, keepdims=True))
    return float(length.sum() / prior.penalty(length if prior.isotropic else lengths).sum())


def denoising_weight(prior: Prior, sigma: float, ndim: int, colours: int) -> float:
    if prior.degree == 0:
        return 3.0 * colours**0.7 * sigma**2
    return _relative_weight(prior, ndim) * 0.7 * sigma * (sigma / 0.05) ** 0.25 * (colours * 2 / ndim) ** 0.5


def deblurring_weight(prior: Prior, sigma: float, psf: np.ndarray, colours: int) -> float:
    if prior.degree == 0:
        return 0.3 * colours**0.7 * sigma**2
    return _relative_weight(prior, psf.ndim) * 0.0015 * (sigma / 0.0157) ** 1.4 * colours**0.5


def impulse_weight(prior: Prior, sigma: float, share: float, psf: np.ndarray | None, ndim: int) -> float:
    if prior.degree == 0:
        return 1e-3
    return _relative_weight(prior, ndim) * (0.3 if psf is None else 0.02)


def mri_weight(prior: Prior, sigma: float, ndim: int) -> float:
    if prior.degree == 0:
        return 0.3 * sigma**2
    return _relative_weight(prior, ndim) * 0.2 * sigma
