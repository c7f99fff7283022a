"""Choosing the model of each channel, for denoising and deblurring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.intensity import intensity_range, sample_planes
from ...estimate.noise.models import Noise
from ...priors import GradientPrior, L1MinusL2, Nonnegative, Prior, RootHessian
from ...solvers.risk import TWIN_VARIANCE
from ..axes import Shape, has_frames
from ..job import Job
from ..model import completed, for_channel, which, with_defaults
from ..search.choice import choose
from ..search.rivals import DEBLURRING, DEBLURRING_VOLUMES, DENOISING
from ..search.trial import Candidate, for_trials
from . import above_floor, sensor
from .acquisition import Camera
from .fields import RestorationSettings
from .film import Film
from .input import ImageInput, checked_image
from .job import ImageModel, image_job
from .model import at_brightness_of, weighted_model
from .noise import choose_noise, describe_noise
from .optical.verdict import check_psf
from .problem import restoration_part
from .sampling import patch_sample


def restoration_job(
    settings: RestorationSettings, image: ArrayLike, camera: Camera, corners: Sequence[Shape]
) -> Job:
    notes: list[str] = []
    data = checked_image(settings, image, camera, corners, notes)
    layout, blurred, film = data.layout, bool(data.camera.extent), None
    if settings.across_time and has_frames(layout, settings.axes is not None):
        film = Film(data.image, layout)
        notes.append(f"Across time: each frame is pooled with up to {film.reach} on either side.")
    as_stated = settings.exact or (settings.weight is not None and settings.prior != "auto")
    sampled = [data.sampled(channel) for channel in range(layout.channels)]
    parts = [list(own.values()) for own in sampled]
    may_saturate = not (settings.exact or (as_stated and not blurred))
    ceilings, saturation = sensor.ceilings(settings.saturation, parts, may_saturate, notes)
    corners = [*map(data.corner, sampled[0])]
    shift = sensor.line_shift(settings.line_shift, parts, corners, not as_stated, notes)
    data, priors = replace(data, ceilings=ceilings, line_shift=shift, film=film), dict[Prior, Prior]()
    if shift or any(ceiling is not None for ceiling in ceilings):
        sampled = [data.sampled(channel) for channel in range(layout.channels)]
        parts = [list(own.values()) for own in sampled]
    stripes = sensor.stripes(settings.stripes, parts, not as_stated, notes)
    data = replace(data, stripes=stripes)
    if blurred and len(data.corners) != 1:  # a tile or a preview leaves that to the whole image
        for channel, own in enumerate(parts):
            psf, where = data.camera.of_channel(channel).point_image, which(channel, layout.channels)
            notes.append(check_psf(own, psf, data.depth_axis, where))
    models = [_choose(data, channel, own, priors, notes) for channel, own in enumerate(sampled)]

    series = any(n > 1 and letter not in "CSZYX" for letter, n in zip(layout.axes, layout.shape, strict=True))
    settings = with_defaults(
        data.settings,
        return_light=not as_stated
        and any(m.noise.line().gain > 0 or isinstance(m.prior, RootHessian) for m in models),
        follow_brightness=not as_stated and series and blurred and not settings.weight,
    )
    if settings.follow_brightness and layout.parts == layout.channels:  # one frame is adapted to at once
        models = [at_brightness_of(data, model, own) for model, own in zip(models, parts, strict=True)]
        settings = replace(settings, follow_brightness=False)
    cuts, clipping = sensor.cuts(settings.clipping, parts, [m.noise for m in models], not as_stated, notes)
    found = {"saturation": saturation, "clipping": clipping, "stripes": stripes, "line_shift": shift}
    return image_job(replace(data, settings=settings, cuts=cuts), models, restoration_part, notes, **found)


def _choose(
    data: ImageInput,
    channel: int,
    sampled: dict[int, np.ndarray],
    priors: dict[Prior, Prior],
    notes: list[str],
) -> ImageModel:
    given, camera = for_channel(data.settings, channel, data.layout.channels), data.camera.of_channel(channel)
    parts, where = list(sampled.values()), which(channel, data.layout.channels)
    scale = given.intensity_range or intensity_range(parts)
    refines = (given.refines_by_default(camera) and not given.exact) if given.refine is None else given.refine
    usual = Candidate(given.chosen_prior(data.ndim), refine=refines)
    sound = cache(partial(sensor.for_noise, parts, data.ceilings[channel], data.stripes))
    needed = given.weight is None or _needs_level(given, usual)
    psf = camera.point_image if camera.extent else None
    # What is left of stripes would dip below an estimated offset.
    even_dark, ceiling = data.stripes == "off", data.ceilings[channel]
    noise, source = choose_noise(given.noise, sound, scale, data.ndim, needed, even_dark, psf, ceiling)
    if level := describe_noise(noise, source):
        notes.append(f"Noise{where}: {level}.")
    line, plain = noise.line(0.0, scale), for_trials(given)
    if given.weight is None and not given.exact:
        sensor.warn_of_pick_up(sound(), scale * line.typical_sigma, where)
    prior = completed(usual.prior, partial(sample_planes, parts), scale * line.typical_sigma, priors)
    chosen, root, contested = replace(usual, prior=prior), None, True
    if isinstance(prior, Nonnegative):
        chosen = above_floor.candidate(chosen, data, camera, noise, sound(), scale)[0]
    elif _may_be_light(data, given, noise):
        root, contested = above_floor.favourite(data, camera, noise, sound(), scale)

    def tried(patches: ImageInput, candidate: Candidate) -> ImageModel:
        """The estimate is of the twin's error, so the weight is the one for the twin's noise."""
        rise = TWIN_VARIANCE ** (1 - candidate.prior.degree / 2)
        candidate = replace(candidate, strength=rise * candidate.strength)
        return weighted_model(patches, plain, camera, scale, noise, candidate)

    if root and not (contested or given.search):
        chosen = root
        notes.append(
            f"The weight{where} is raised: the noise is stronger at the PSF's scale than between pixels."
        )
    elif line.l1 is None:  # the estimate of the error does not know heavy tails
        still = replace(data, settings=replace(data.settings, follow_brightness=False))
        sample = partial(patch_sample, still, channel, sampled, tried, restoration_part, scale)
        rivals = {0: DENOISING, 2: DEBLURRING, 3: DEBLURRING_VOLUMES}[len(camera.extent)]
        chosen, words = choose(given, chosen, rivals, sample, root)
        notes += [f"Search{where}: {words}"] * bool(words)
    return weighted_model(data, given, camera, scale, noise, chosen)


def _may_be_light(data: ImageInput, given: RestorationSettings, noise: Noise) -> bool:
    """Whether "auto" may take the prior on the root. Whoever asks for Gaussian noise gets no floor."""
    asked = given.noise in ("auto", "poisson") or getattr(given.noise, "nonnegative", False) is not False
    suits = data.layout.colours == 1 and not above_floor.refusal(data, noise)
    return asked and suits and given.leaves_prior_open and not given.refine


def _needs_level(settings: RestorationSettings, usual: Candidate) -> bool:
    """Whether anything but the weight depends on the noise level."""
    open_alpha = isinstance(usual.prior, L1MinusL2) and usual.prior.alpha is None
    wanted = usual.refine or settings.search or settings.return_light or settings.follow_brightness
    rules = settings.stop.discrepancy or settings.stop.oscillation or settings.across_time
    return bool(wanted or rules or open_alpha or not isinstance(usual.prior, GradientPrior))
