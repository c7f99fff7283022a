"""The closing step among impulses: the usual denoising or deblurring, of the pixels that proved sound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ... import fitted
from ...data_terms import LeastSquares
from ...estimate.noise.models import ImpulseNoise
from ...priors import FrameletL0
from ...solvers.iteration import Iteration
from ...solvers.options import Solver
from ...solvers.plan import make_plan
from ...solvers.problem import Problem
from ..weights import deblurring_weight, denoising_weight
from .refinement import refine

_ITERATIONS = 40  # chosen: half the usual, as the start is good
_LIMIT_SIGMAS, _LIMIT = 3.0, 0.01


def from_sound_pixels(
    noise: ImpulseNoise,
    strength: float,
    noise_gain: float | None,
    frame: tuple[slice, ...],
    rejected: Callable[[np.ndarray], np.ndarray],
    problem: Problem,
    image: np.ndarray,
) -> np.ndarray:
    """`image` is the robust solution. `rejected` marks the frame's impulses, given a prediction of it."""
    term, ndim, colours = problem.data_term, problem.grid.ndim, len(image)
    predicted = problem.operator.forward(image)
    sound = np.zeros(image.shape, image.dtype)
    sound[frame] = ~rejected(predicted[frame])
    if term.weights is not None:
        sound *= term.weights > 0
    if not sound.any():
        return image
    misfit = math.sqrt(((term.data - predicted) ** 2 * sound).sum(dtype=float) / sound.sum(dtype=float))
    sigma = max(problem.sigma, misfit, fitted.SOUND_SIGMA)
    prior = FrameletL0(levels=2 if ndim == 2 else 1, isotropic=noise_gain is not None and ndim == 2)
    if noise_gain is None:
        weight = denoising_weight(prior, sigma, ndim, colours)
    else:
        weight = deblurring_weight(prior, sigma, ndim, colours, noise_gain)
    data = np.where(sound > 0, term.data, predicted)
    plain = replace(
        problem,
        data_term=LeastSquares(data, sound),
        prior=prior,
        weight=strength * weight,
        start=image.copy(),
        sigma=sigma,
    )
    solver = Iteration(plain, make_plan(plain, Solver(inner_iterations=_ITERATIONS)))
    while not solver.exhausted:
        solver.advance()
    pilot = solver.method.feasible_image()
    if noise_gain is not None and ndim == 3:
        return pilot
    return refine(strength, 1, None, frame, problem.bounds, plain, pilot)
