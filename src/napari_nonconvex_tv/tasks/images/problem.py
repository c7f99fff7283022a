"""The problem of one part in denoising and deblurring, from its channel's model."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...data_terms import DataTerm, Poisson
from ...data_terms.photons import Photons
from ...estimate.intensity import robust_limits
from ...estimate.noise.clipping import lost_depth
from ...estimate.noise.models import QUIETEST, NoiseLine
from ...estimate.psf.check import colour, sections
from ...priors import Nonnegative
from ...solvers.problem import Problem
from ..checks import Check, check_image
from ..finishing import Stage
from ..job import Part
from ..model import scaled_bounds
from . import above_floor, photons, sensor
from .domain import Domain, Scaled, mirrored_into
from .film import Quieter
from .finish.light import light_of
from .finish.stages import light_stages, wiener_stages
from .finish.wiener import Wiener
from .input import ImageInput
from .job import ImageModel
from .model import at_brightness_of, carried, data_term, strength_of

_NOISE_LEFT = 0.9  # chosen: a smaller residual is coloured by what the solver took of the noise
_GENTLE = 0.7  # chosen: below this share of the automatic weight, a small residual was asked for


def restoration_part(data: ImageInput, model: ImageModel, index: int) -> Part:
    settings, values, domain = data.settings, data.unpadded(index), data.domain(model.camera, index)
    if settings.follow_brightness:
        model = at_brightness_of(data, model, [values])
    part, ceiling = data.normalised(index, model.scale, values), data.ceilings[data.layout.channel(index)]
    saturated = None if ceiling is None else values >= ceiling
    _unclip(data, model, index, values, part.data)
    sensor.remove_stripes(part.data, data.stripes, saturated)
    problem, measured = _problem(data, model, domain, part, saturated)
    line = model.noise.line(part.origin, model.scale)
    check = partial(_check, data, model, line, domain, problem, measured)
    views = domain.residual_views(problem, part, line)
    of_image: Any = None
    of_data: Any = None
    if line.gain and not settings.exact:
        of_image = partial(photons.relative_variance, line)
        of_data = partial(photons.relative_variance_of_data, line)
    if data.film is not None:  # the check and the residual stay those of the frame as it was recorded
        part, quieter = _pooled(data, model, domain, index, part)
        model = carried(data, model, model.scale, model.noise.pooled(quieter.share))
        problem, measured = _problem(data, model, domain, part, saturated)
        problem, of_image, of_data = quieter.raised(problem), quieter.on(of_image), quieter.on(of_data)

    stages, lowest = _finishing(data, model, domain, part, problem, measured, of_image)
    write = domain.writer(part, settings.bounds or (None if lowest is None else (lowest, None)))
    if saturated is not None and not model.camera.extent and settings.bounds is None:
        # Only an inverted blur can tell how far above the ceiling they lie.
        write = partial(_at_least, write, ceiling, sensor.plateaus(saturated))
    return Part(problem, model, write, check, views, stages, of_data)


def _unclip(data: ImageInput, model: ImageModel, index: int, values: np.ndarray, scaled: np.ndarray) -> None:
    """In `scaled`, give each clipped pixel the value that it had on average."""
    cut = data.cuts[data.layout.channel(index)] if data.cuts else None
    if cut is not None and not data.is_complex:
        scaled -= math.sqrt(model.noise.line().variance(cut)) / model.scale * lost_depth(values <= cut)


def _finishing(
    data: ImageInput,
    model: ImageModel,
    domain: Domain,
    part: Scaled,
    problem: Problem,
    measured: np.ndarray | None,
    relative_variance: Any,
) -> tuple[tuple[Stage, ...], float | None]:
    """The stages, and the level in the data's units that the result never falls below, if there is one."""
    settings, line, prior = data.settings, model.noise.line(part.origin, model.scale), model.prior
    bounded, give_back = settings.bounds is not None, bool(settings.return_light)
    light = None if settings.exact else light_of(problem, measured, line, bounded, give_back)
    floor = light.noise if light is not None and light.noise.floor else None
    stages = light_stages(light, domain.inside(part) if data.has_missing else measured)
    if model.refine:
        built_in, scales = isinstance(prior, Nonnegative), getattr(settings, "refine_scales", 1)
        strength = 1.0 if built_in else strength_of(data, model)
        limits = None if floor and not built_in else problem.bounds
        stray = (line.gain / line.typical_sigma) ** 2
        wiener = Wiener(strength, scales, relative_variance, domain.frame, limits, stray)
        stages = wiener_stages(wiener, peaks=data.ndim == 3 and not problem.blurred) + stages
    if floor is None or (floor.estimated and line.read):
        return stages, None
    return stages, prior.floor if isinstance(prior, Nonnegative) else model.noise.line().dark


def _problem(
    data: ImageInput, model: ImageModel, domain: Domain, part: Scaled, saturated: np.ndarray | None
) -> tuple[Problem, np.ndarray | None]:
    """Also returns the weights of the pixels that were measured, if not all were."""
    values, known, blurred = part.data, part.known, bool(model.camera.extent)
    if part.padding is not None:
        values = mirrored_into(values, part.padding[0])
        # Mirrored data stand in for padding as they do for a border, and keep denoising on its fast path.
        known = known if blurred else np.isfinite(values)
    values, weights = domain.on_grid(values, known, None if known is None else np.isfinite(values))
    line = model.noise.line(part.origin, part.scale)
    if isinstance(model.prior, Nonnegative):
        term: DataTerm = above_floor.data_term(data, model, domain, part.origin, values, weights)
    else:
        term = data_term(data, model, part.origin, values, weights)
    if saturated is not None and blurred and saturated.any():
        term.censor(np.pad(saturated, domain.margins))
    bounds, local = scaled_bounds(data.settings.bounds, part.origin, part.scale), None
    grid = domain.grid
    if isinstance(term, Photons):
        bounds, grid = (term.dark, np.inf), above_floor.grid_of(data, grid)
    elif isinstance(term, Poisson):
        bounds = bounds or (line.dark, np.inf)
    elif line.gain and not term.exact:
        local = photons.local_weight(line, values, model.prior.degree)
    more = {"bounds": bounds, "local_weight": local, "correlation": line.correlation}
    problem = model.problem(grid, domain.operator, term, values, **more)
    return problem, weights if blurred or part.known is None else part.known.astype(values.dtype)


def _pooled(
    data: ImageInput, model: ImageModel, domain: Domain, index: int, part: Scaled
) -> tuple[Scaled, Quieter]:
    """A neighbour is read in the same way whichever frame asks for it, since its motion is kept."""
    assert data.film is not None
    channel, line = data.layout.channel(index), model.noise.line(0.0, model.scale)

    def sound(frame: np.ndarray) -> np.ndarray:
        values, ceiling = data.without_padding(frame, index), data.ceilings[channel]
        origin = line.dark * model.scale if line.gain or data.is_complex else robust_limits([values])[0]
        scaled, saturated = data.scaled(values, origin, model.scale), None
        if ceiling is not None:
            saturated = values >= ceiling
            scaled[sensor.plateaus(saturated)] = np.nan
        _unclip(data, model, index, values, scaled)
        sensor.remove_stripes(scaled, data.stripes, saturated)
        return np.where(np.isinf(scaled), np.nan, scaled) if data.has_missing else scaled

    noise = line._replace(read=line.read if line.gain else line.typical_sigma)
    change, quieter = data.film.pool(data.layout.region(index), sound, noise, domain.margins[1:])
    return replace(part, data=part.data + change), quieter


def _check(
    data: ImageInput,
    model: ImageModel,
    line: NoiseLine,
    domain: Domain,
    problem: Problem,
    measured: np.ndarray | None,
    image: np.ndarray,
) -> Check:
    term, frame = problem.data_term, domain.frame
    residual = term.residual(problem.operator.forward(image))[frame]
    check = check_image(term.data[frame], residual, True if measured is None else measured[frame] > 0, line)
    if data.is_complex:  # its parts have no dark level
        check = replace(check, recorded=math.nan, predicted=math.nan)
    if line.floor and check.predicted > check.recorded:
        remedy = "The camera's offset is probably too high: give the one you measure in the dark."
        check = replace(check, remedy=remedy)
    if term.exact or model.sigma <= QUIETEST:
        return replace(check, residual=math.nan)
    if problem.blurred and check.residual > _NOISE_LEFT:
        planes = sections([residual], data.depth_axis)
        if measured is not None:
            weights = sections([np.broadcast_to(measured[frame], residual.shape)], data.depth_axis)
            planes = [plane * (own > 0) for plane, own in zip(planes, weights, strict=True)]
        check = replace(check, colour=colour(planes, line.correlation))
    return replace(check, limits=(check.limits[0] * (strength_of(data, model) > _GENTLE), check.limits[1]))


def _at_least(write: Any, ceiling: Any, where: np.ndarray, image: np.ndarray, out: np.ndarray) -> None:
    write(image, out)
    np.maximum(out, ceiling, out=out, where=where)
