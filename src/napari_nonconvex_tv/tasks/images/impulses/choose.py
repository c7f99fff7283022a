"""Choosing the model of each channel among impulses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....data_terms import IMPULSE_TERMS, L1, SCAD, RobustTerm
from ....estimate.impulses import SPARSE, fit_impulses
from ....estimate.intensity import sample_planes
from ....estimate.noise.models import ImpulseNoise
from ....priors import Prior
from ...axes import Shape
from ...job import Job
from ...model import NO_DATA, choose_weight, completed, for_channel, which
from ...search.choice import choose
from ...search.rivals import IMPULSES
from ...search.trial import Candidate, for_trials
from ..acquisition import Camera
from ..input import ImageInput, checked_image
from ..job import ImageModel, image_job
from ..sampling import patch_sample
from . import defaults
from .problem import automatic_weight, impulse_part

_SAMPLED_PIXELS = 2**19  # chosen: median filters are slow


def impulse_job(settings: Any, image: ArrayLike, camera: Camera, corners: Sequence[Shape]) -> Job:
    notes: list[str] = []
    data, loss, priors = (
        checked_image(settings, image, camera, corners, notes),
        settings.data_term,
        dict[Prior, Prior](),
    )
    if data.is_complex:
        raise ValueError("Impulses are removed from real images only. Take the parts or the magnitude.")
    levels = [_level(data, channel, notes) for channel in range(data.layout.channels)]
    if loss == SCAD.name:
        loss = defaults.scad(max((noise.sigma or 0) / scale for scale, noise in levels))
    loss = IMPULSE_TERMS[loss]() if isinstance(loss, str) else loss
    data = replace(data, settings=replace(data.settings, data_term=loss))
    models = [_choose(data, channel, *level, priors, notes) for channel, level in enumerate(levels)]
    return replace(image_job(data, models, impulse_part, notes), views=("residual", "rejected"))


def _planes(data: ImageInput, channel: int) -> list[np.ndarray]:
    return sample_planes([*data.sampled(channel).values()], _SAMPLED_PIXELS)


def _level(data: ImageInput, channel: int, notes: list[str]) -> tuple[float, ImpulseNoise]:
    """A channel's range and noise."""
    given = for_channel(data.settings, channel, data.layout.channels)
    scale, noise = given.intensity_range, given.noise
    noise = noise if isinstance(noise, ImpulseNoise) else ImpulseNoise(noise)
    if scale is None or noise.kind == "auto" or None in vars(noise).values():
        noise, scene = fit_impulses(_planes(data, channel), noise)
        scale = scale or scene
    level = f"{100 * (noise.share or 0):.2g}% of the pixels, on noise of sigma {noise.sigma:.3g}"
    notes.append(f"Impulses{which(channel, data.layout.channels)}: {noise.kind}, {level}.")
    return scale, noise


def _choose(
    data: ImageInput,
    channel: int,
    scale: float,
    noise: ImpulseNoise,
    priors: dict[Prior, Prior],
    notes: list[str],
) -> ImageModel:
    given, camera = for_channel(data.settings, channel, data.layout.channels), data.camera.of_channel(channel)
    share, sigma = noise.share or 0.0, (noise.sigma or 0.0) / scale
    prior = completed(
        given.chosen_prior(data.ndim), partial(_planes, data, channel), scale * share**0.5, priors
    )
    few = share < SPARSE and given.keep_sound and not camera.extent  # any model fills a few pixels well
    closes = given.leaves_prior_open and sigma >= defaults.NOTICEABLE_SIGMA and not few
    closes = closes and not isinstance(given.data_term, L1)
    usual = Candidate(prior, refine=bool(closes if given.refine is None else given.refine))

    def model_of(given: Any, data: ImageInput, candidate: Candidate) -> ImageModel:
        model = ImageModel(scale, noise, sigma, candidate.prior, 1, given.solver, candidate.refine, camera)
        weight = choose_weight(given, scale ** (1 - model.prior.degree), automatic_weight(data, model))
        model, domain = replace(model, weight=weight * candidate.strength), data.domain(camera)
        return model.with_penalties(domain.grid, domain.operator, RobustTerm(NO_DATA, None, given.data_term))

    tried = partial(model_of, for_trials(given))
    chosen, words = choose(
        given,
        usual,
        IMPULSES.with_refine(usual.refine),
        lambda: None if few else patch_sample(data, channel, data.sampled(channel), tried, impulse_part),
    )
    notes += [f"Search{which(channel, data.layout.channels)}: {words}"] * bool(words)
    return model_of(given, data, chosen)
