"""The weight that "auto" gives a prior, from the noise and the operator, for an image of range 1."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from .. import fitted
from ..estimate.detail import Detail
from ..priors import FrameletPrior, GradientPrior, Prior
from ..solvers.methods.root_descent import root_noise

_USUAL_SIGMA, _USUAL_GRADIENT = 0.05, 0.03  # chosen: where the rules are anchored
_USUAL_SAMPLING = 0.3  # chosen: the share of k-space at which the MRI weights were fitted


@lru_cache(maxsize=32)
def like_tv(prior: Prior, ndim: int) -> float:
    """The weight at which a prior smooths about as much as isotropic TV does at weight 1."""
    if not isinstance(prior, GradientPrior):
        return 1.0
    lengths = np.abs(np.random.default_rng(0).normal(0, _USUAL_GRADIENT, (ndim, 256)))
    length = np.sqrt((lengths**2).sum(0, keepdims=True))
    return float(length.sum() / prior.penalty(length if prior.isotropic else lengths).sum())


def denoising_weight(prior: Prior, sigma: float, ndim: int, colours: int) -> float:
    if prior.degree == 0:
        return fitted.L0_DENOISE * ndim * colours**fitted.L0_COLOUR_POWER * sigma**2
    factor = fitted.FRAMELET_L1_DENOISE if isinstance(prior, FrameletPrior) else like_tv(prior, ndim)
    grey = factor * fitted.TV_DENOISE * sigma * (sigma / _USUAL_SIGMA) ** fitted.TV_DENOISE_POWER
    return grey * colours**fitted.TV_COLOUR_POWER * math.sqrt(2 / ndim)


def deblurring_weight(prior: Prior, sigma: float, ndim: int, colours: int, noise_gain: float) -> float:
    if prior.degree == 0:
        grouped = isinstance(prior, FrameletPrior) and prior.isotropic
        factor = fitted.L0_DEBLUR_GROUPED if grouped else fitted.L0_DEBLUR
        return factor * colours**fitted.L0_COLOUR_POWER * sigma**2
    grey = like_tv(prior, ndim) * fitted.TV_DEBLUR * math.sqrt(noise_gain) * sigma**fitted.TV_DEBLUR_POWER
    return grey * colours**fitted.TV_COLOUR_POWER


def root_weight(sigma: float, ndim: int, blurred: bool) -> float:
    """The part of the weight on the root that follows the noise, from one frame of a series to the next."""
    return sigma**2 / root_noise(sigma) * _with_contrast(sigma**-2, ndim) ** blurred


def root_anchor(detail: Detail, sigma: float, ndim: int, noise_gain: float) -> float:
    """The multiple of `root_weight` for a blurred image. Its measured contrast replaces the one assumed."""
    if ndim == 2:
        blur = fitted.ROOT_2D * detail.width**fitted.ROOT_2D_WIDTH_POWER
    else:
        blur = (
            fitted.ROOT_3D * min(noise_gain * 4 * math.pi * detail.width**2, 1) ** fitted.ROOT_3D_FOCUS_POWER
        )
    contrast = _with_contrast(detail.contrast * sigma**2, ndim)
    return float(blur * contrast * detail.noise**0.75)  # derived: the weight goes with sigma^(2 - degree)


def _with_contrast(contrast: float, ndim: int) -> float:
    """The more the detail stands out from the noise, the less is smoothed."""
    return float(contrast ** -(fitted.ROOT_2D_CONTRAST_POWER if ndim == 2 else fitted.ROOT_3D_CONTRAST_POWER))


def fullness(sampled: float) -> float:
    """0 for a scan sampled as sparsely as usual, 1 for a full one, which is only denoised."""
    return max(0.0, (sampled - _USUAL_SAMPLING) / (1 - _USUAL_SAMPLING))


def mri_weight(prior: Prior, sigma: float, ndim: int, sampled: float) -> float:
    sparse = fitted.L0_MRI * sigma**2 if prior.degree == 0 else fitted.TV_MRI * sigma * like_tv(prior, ndim)
    return sparse * (denoising_weight(prior, sigma, ndim, 2) / sparse) ** fullness(sampled)
