"""The closing Wiener step of denoising and deblurring."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..estimate.noise import patch_variances
from ..operators.convolution import Convolution
from ..solvers.problem import Problem
from ..solvers.wiener import PATCH, collaborative_wiener

TUNE = {"denoise": 1.0, "deblur": 1.0, "damp": 0.1, "group": 16, "reach": 7}


def refine(
    problem: Problem,
    strength: float,
    relative_variance: Callable[[np.ndarray], np.ndarray] | None,
    frame: tuple[slice, ...],
    pilot: np.ndarray,
) -> np.ndarray:
    """Put back into `pilot` the detail that the data support. `strength` scales the noise assumed."""
    operator, term = problem.operator, problem.data_term
    predicted = operator.forward(pilot)
    residual = term.residual(predicted)
    variance = strength * problem.sigma**2
    if isinstance(operator, Convolution):
        damping = TUNE["damp"] * problem.sigma
        inverse = 1 / (operator.gram + damping)
        noisy = pilot + operator.filter(residual, operator.transfer.conj() * inverse)
        bands = (
            TUNE["deblur"] * variance * _filtered_variances(operator.gram * inverse**2, problem.grid.shape)
        )
    else:
        noisy, bands = pilot + residual, TUNE["denoise"] * variance * patch_variances(problem.correlation)
    local = None if relative_variance is None else relative_variance(predicted)
    # Colours are filtered as their mean and two differences, which are mostly empty.
    mixing = fft.dct(np.eye(len(pilot), dtype=pilot.dtype), axis=0, norm="ortho")
    mixed = [
        np.einsum("ab,b...->a...", mixing, image) if len(pilot) > 1 else image for image in (noisy, pilot)
    ]
    refined = collaborative_wiener(
        *mixed, np.maximum(bands, 1e-6 * bands.max()), local, TUNE["reach"], TUNE["group"]
    ).astype(pilot.dtype, copy=False)
    if len(pilot) > 1:
        refined = np.einsum("ab,a...->b...", mixing, refined)
    if problem.bounds is not None:
        return np.clip(refined, *problem.bounds, out=refined)
    spatial = tuple(range(1, pilot.ndim))
    refined += (pilot[frame] - refined[frame]).mean(spatial, np.float64, keepdims=True).astype(pilot.dtype)
    return refined


def _filtered_variances(power: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The variance in each coefficient of a patch, of noise with this power on the half spectrum."""
    covariance = fft.irfft2(power.mean(0) if power.ndim == 3 else power, shape[-2:])
    lags = np.subtract.outer(np.arange(PATCH), np.arange(PATCH))
    basis = fft.dct(np.eye(PATCH), axis=0, norm="ortho")
    pairs = basis[:, :, None] * basis[:, None, :]
    table = covariance[(lags % shape[-2])[:, :, None, None], lags % shape[-1]]
    return np.asarray(np.einsum("vab,abcd,ucd->vu", pairs, table, pairs, optimize=True))
