"""The model of denoising and deblurring: its automatic weight, and how it carries over to other frames."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ... import fitted
from ...data_terms import DataTerm
from ...estimate.intensity import intensity_range
from ...estimate.noise.models import Noise
from ...priors import Nonnegative
from ...solvers.plan import PENALTIES
from ..model import NO_DATA, choose_weight
from ..search.trial import Candidate
from ..weights import deblurring_weight, denoising_weight, root_weight
from . import photons
from .acquisition import Camera
from .input import ImageInput
from .job import ImageModel

_LIKE_FRAMES = 1.3  # chosen: frames whose ranges are within this factor get the very same model


def weighted_model(
    data: ImageInput, given: Any, camera: Camera, scale: float, noise: Noise, candidate: Candidate
) -> ImageModel:
    """`given` are one channel's settings."""
    sigma = noise.line(0.0, scale).typical_sigma
    model = ImageModel(scale, noise, sigma, candidate.prior, 1, given.solver, candidate.refine, camera)
    weight = choose_weight(given, _unit(model), _automatic_weight(data, model) * candidate.anchor)
    return _with_penalties(data, replace(model, weight=weight * candidate.strength))


def strength_of(data: ImageInput, model: ImageModel) -> float:
    """The weight as a multiple of the automatic one."""
    return model.weight / _unit(model) / _automatic_weight(data, model)


def data_term(data: ImageInput, model: ImageModel, origin: float, values: Any, weights: Any) -> DataTerm:
    """Photons under a blur get their likelihood, and all else least squares."""
    line = model.noise.line(origin, model.scale)
    if model.camera.extent and line.floor and not data.settings.exact:
        return photons.likelihood(line, values, weights)
    return model.squared_error(data.settings.exact, values, weights)


def at_brightness_of(data: ImageInput, model: ImageModel, parts: list[np.ndarray]) -> ImageModel:
    """Adapt the model of a series to the range of one frame, as "auto" would for that frame alone."""
    distance = math.log(intensity_range(parts) / model.scale)
    followed = min(abs(distance), 2 * (abs(distance) - math.log(_LIKE_FRAMES)))
    if followed <= 0:
        return model
    return carried(data, model, model.scale * math.exp(math.copysign(followed, distance)), model.noise)


def carried(data: ImageInput, model: ImageModel, scale: float, noise: Noise) -> ImageModel:
    """The model at the same strength for another range and noise."""
    own = replace(model, scale=scale, noise=noise, sigma=noise.line(0.0, scale).typical_sigma)
    own = replace(own, weight=strength_of(data, model) * _unit(own) * _automatic_weight(data, own))
    if model.prior.degree > 0:
        return own
    bare = replace(model.solver, penalty=None, data_penalty=None, bounds_penalty=None)
    before, after = (vars(_with_penalties(data, replace(m, solver=bare)).solver) for m in (model, own))
    moved = {
        name: vars(model.solver)[name] * after[name] / before[name] for name in PENALTIES if before[name]
    }
    return replace(own, solver=replace(model.solver, **moved))


def _with_penalties(data: ImageInput, model: ImageModel) -> ImageModel:
    domain = data.domain(model.camera)
    return model.with_penalties(domain.grid, domain.operator, data_term(data, model, 0.0, NO_DATA, None))


def _automatic_weight(data: ImageInput, model: ImageModel) -> float:
    about, camera = (model.prior, model.sigma, data.ndim, data.layout.colours + data.is_complex), model.camera
    if isinstance(model.prior, Nonnegative):
        return root_weight(model.sigma, data.ndim, bool(model.camera.extent))
    weight = deblurring_weight(*about, camera.noise_gain) if camera.extent else denoising_weight(*about)
    return weight * (1 + fitted.HYBRID_RISE * (model.noise.line().l1 or 0) / (model.sigma * model.scale))


def _unit(model: ImageModel) -> float:
    """Converts a weight for an intensity range of 1 to the data's units."""
    return float(model.scale ** (2 - model.prior.degree))
