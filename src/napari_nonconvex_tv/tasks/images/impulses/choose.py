"""Choosing the model of each channel among impulses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....data_terms import IMPULSE_TERMS, L1, SCAD, RobustTerm
from ....estimate.impulses.fit import HOT, SPARSE, fit_impulses
from ....estimate.intensity import sample_planes
from ....estimate.noise.models import ImpulseNoise
from ....priors import Prior
from ...axes import Shape, has_frames
from ...job import RESIDUALS, Job
from ...model import NO_DATA, choose_weight, completed, for_channel, which
from ...search.choice import choose
from ...search.rivals import IMPULSES
from ...search.trial import Candidate, for_trials
from ..film import Film
from ..input import ImageInput, checked_image
from ..job import ImageModel, image_job
from ..sampling import patch_sample
from . import defaults
from .defective import camera_and_mask
from .problem import automatic_weight, impulse_part
from .screening import known_defects

_SAMPLED_PIXELS = 2**19  # chosen: median filters are slow


def impulse_job(settings: Any, image: ArrayLike, acquisition: Any, corners: Sequence[Shape]) -> Job:
    notes: list[str] = []
    camera, defects = camera_and_mask(acquisition, np.shape(image), settings, bool(corners))
    data = replace(checked_image(settings, image, camera, corners, notes), defects=defects)
    loss, priors = settings.data_term, dict[Prior, Prior]()
    if data.is_complex:
        raise ValueError("Impulses are removed from real images only. Take the parts or the magnitude.")
    if defects is not None:
        notes.append(f"Defects: {np.count_nonzero(defects)} known pixels are replaced in every plane.")
    if settings.across_time and has_frames(data.layout, settings.axes is not None):
        data = replace(data, film=Film(data.image, data.layout))
        notes.append(
            "Across time: hot pixels are sought in the median of nearby frames, and rays against it."
        )
    levels = [_level(data, channel, notes) for channel in range(data.layout.channels)]
    if loss == SCAD.name:
        loss = defaults.scad(max((noise.sigma or 0) / scale for scale, noise in levels))
    loss = IMPULSE_TERMS[loss]() if isinstance(loss, str) else loss
    data = replace(data, settings=replace(data.settings, data_term=loss))
    models = [_choose(data, channel, *level, priors, notes) for channel, level in enumerate(levels)]
    return replace(image_job(data, models, impulse_part, notes), views=(*RESIDUALS, "rejected"))


def _planes(data: ImageInput, channel: int) -> list[np.ndarray]:
    parts = data.sampled(channel)
    if data.defects is not None:
        parts = {index: np.where(known_defects(data, index), np.nan, part) for index, part in parts.items()}
    return sample_planes([*parts.values()], _SAMPLED_PIXELS)


def _level(data: ImageInput, channel: int, notes: list[str]) -> tuple[float, ImpulseNoise]:
    """A channel's range and noise."""
    given = for_channel(data.settings, channel, data.layout.channels)
    scale, noise = given.intensity_range, given.noise
    noise = noise if isinstance(noise, ImpulseNoise) else ImpulseNoise(noise)
    if scale is None or _is_open(noise):
        noise, scene = fit_impulses(_planes(data, channel), noise)
        scale = scale or scene
    if noise.threshold:
        noise = replace(noise, threshold=noise.threshold / given.strength)
    found = f"{noise.kind}, {100 * (noise.share or 0):.2g}% of the pixels"
    found = "none were found" if noise.kind == HOT and not noise.share else found
    notes.append(
        f"Impulses{which(channel, data.layout.channels)}: {found}, on noise of sigma {noise.sigma:.3g}."
    )
    return scale, noise


def _is_open(noise: ImpulseNoise) -> bool:
    if noise.kind == "auto" or noise.share is None or None in (noise.sigma, noise.extremes):
        return True
    return noise.share < SPARSE and None in (noise.threshold, noise.least_deviation, noise.tracks)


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
