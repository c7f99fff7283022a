"""The closing step among impulses: the usual denoising or deblurring, of the pixels that proved sound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .... import fitted
from ....data_terms import LeastSquares
from ....estimate.impulses.fit import HOT
from ....estimate.noise.models import ImpulseNoise
from ....priors import FrameletL0, FrameletL1, Prior
from ....solvers.iteration import solve
from ....solvers.options import Solver
from ...finishing import Draft, through
from ...weights import deblurring_weight, denoising_weight
from ..finish.stages import wiener_stages
from ..finish.wiener import Wiener

_ITERATIONS = 40  # chosen: half the usual, as the start is good
_NEGLIGIBLE = 0.02  # chosen: a pixel of less weight is dropped
_BEND = np.array([1, -2, 1]) / math.sqrt(6)  # derived: it keeps the variance of white noise
_NEARBY = 2  # chosen: pixels over which the local variance is taken


def from_sound_pixels(
    noise: ImpulseNoise,
    strength: float,
    noise_gain: float | None,
    frame: tuple[slice, ...],
    rejected: Callable[[np.ndarray], np.ndarray],
    draft: Draft,
) -> np.ndarray:
    """The draft is the robust solution. `rejected` marks the frame's impulses, given a prediction of it.

    A convex prior, which is what finds impulses best, gives way to the usual one.
    """
    problem, image = draft.problem, draft.image
    term, ndim, colours = problem.data_term, problem.grid.ndim, len(image)
    predicted, sound = problem.operator.forward(image), np.zeros_like(image)
    sound[frame] = ~rejected(predicted[frame])
    sound *= True if term.weights is None else term.weights > 0
    if not sound.any():
        return image
    squares = (term.data - predicted) ** 2
    misfit = math.sqrt((squares * sound).sum(dtype=float) / sound.sum(dtype=float))
    sigma = max(problem.sigma, misfit, fitted.SOUND_SIGMA)
    if not noise.extremes and noise.kind != HOT:
        sound *= _trust(squares, sigma, noise.share or 0.0, predicted if noise_gain is None else None)
    elif noise.kind == HOT:
        sound *= _evenness((term.data - predicted) * sound, sigma)
    usual: Prior = FrameletL0(levels=2 if ndim == 2 else 1, isotropic=noise_gain is not None and ndim == 2)
    if noise.kind == HOT and noise_gain is not None:  # a hard threshold rings around dim spots
        usual = FrameletL1(levels=1)
    prior = usual if problem.prior.convex else problem.prior
    model = prior, sigma, ndim, colours
    weight = denoising_weight(*model) if noise_gain is None else deblurring_weight(*model, noise_gain)
    squared = LeastSquares(np.where(sound > 0, term.data, predicted), sound)
    plain = replace(
        problem, data_term=squared, prior=prior, weight=strength * weight, start=image.copy(), sigma=sigma
    )
    pilot = solve(plain, Solver(inner_iterations=_ITERATIONS))
    if prior.degree > 0 or (noise_gain is not None and ndim == 3):  # where the Wiener step gains nothing
        return pilot
    return through(wiener_stages(Wiener(strength, 1, None, frame, problem.bounds)), plain, pilot)


def _evenness(residual: np.ndarray, sigma: float) -> np.ndarray:
    """Photons make bright places noisier, so those count as much less as their finest detail says."""
    from scipy import ndimage

    for axis in (-2, -1):
        residual = ndimage.correlate1d(residual, _BEND, axis, mode="mirror")
    variance = ndimage.gaussian_filter(residual**2, _NEARBY, axes=(-2, -1))
    return np.asarray(1 / np.maximum(variance / sigma**2, 1))


def _trust(squares: np.ndarray, sigma: float, share: float, sharp: np.ndarray | None) -> np.ndarray:
    """Random values may fall near the truth, so weigh each pixel by the odds that it is sound.

    A `sharp` prediction is unsure at its edges: pixels there may be further off, and count for less.
    """
    from scipy import ndimage

    variance = least = fitted.SOUND_WIDTH * sigma**2
    if sharp is not None:
        variance = least + fitted.SOUND_EDGES * ndimage.morphological_gradient(sharp, 3, axes=(-2, -1)) ** 2
    against = share / (1 - share) * np.sqrt(2 * np.pi * variance) + _NEGLIGIBLE**2
    likelihood = np.exp(-squares / (2 * variance))
    trust = likelihood * (1 + against) / (likelihood + against) * least / variance
    return np.asarray(trust * (trust > _NEGLIGIBLE), squares.dtype)
