"""The problem of one part among impulses, from its channel's model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....data_terms import L1, RobustTerm
from ....estimate.impulses.fit import HOT, ISOLATED, SPARSE
from ....estimate.impulses.suspects import marked_pixels, trust_in_pixels
from ....estimate.noise.models import NoiseLine
from ....operators.grid import fill_gaps
from ....solvers.problem import Problem
from ...checks import Check, check_image
from ...finishing import Stage
from ...job import Part
from ...model import scaled_bounds
from ..domain import Domain, Scaled, mirrored_into
from ..input import ImageInput
from ..job import ImageModel
from . import defaults
from .screening import evident_impulses, known_defects
from .sound_pixels import from_sound_pixels

# Chosen: a sound pixel's misfit is within so many sigmas, and these shares of the range and of an edge.
_SOUND_SIGMAS, _SOUND_MISFIT, _EDGE_MISFIT = 4, 0.02, 0.5


def automatic_weight(data: ImageInput, model: ImageModel, first: bool = False) -> float:
    """That of the last outer step, or of the `first`, which is the only one of the L1 term."""
    rule: Any = (
        defaults.first_weight if first or isinstance(data.settings.data_term, L1) else defaults.last_weight
    )
    return float(rule(model.prior, model.noise, model.scale, _noise_gain(model), data.ndim))


def _noise_gain(model: ImageModel) -> float | None:
    return model.camera.noise_gain if model.camera.extent else None


def impulse_part(data: ImageInput, model: ImageModel, index: int) -> Part:
    settings, domain = data.settings, data.domain(model.camera, index)
    part, bounds = data.normalised(index, model.scale, data.unpadded(index)), settings.bounds
    suspects, original = _Suspects(data, model, index, part), part.original
    problem = _screened_problem(settings, model, domain, part, suspects)
    write_solved, unchanged = domain.writer(part, bounds), settings.keep_sound and not problem.blurred

    def rejected(image: np.ndarray) -> np.ndarray:
        return suspects.rejected(domain.operator.forward(image)[domain.frame])

    def write_rejected(image: np.ndarray, out: np.ndarray) -> None:
        write_solved(image, out)
        kept = original if bounds is None else np.clip(original.astype(out.dtype), *bounds)
        np.copyto(out, kept, where=~(rejected(image) | suspects.padding))

    def check(image: np.ndarray) -> Check:
        """On the pixels that were judged sound, whose residual is small for that very reason."""
        predicted = domain.operator.forward(image)[domain.frame]
        sound = ~(suspects.rejected(predicted) | suspects.padding)
        predicted = suspects.frame.clip(*problem.bounds or (None, np.inf)) if unchanged else predicted
        found = check_image(suspects.frame, suspects.frame - predicted, sound, NoiseLine(model.sigma))
        found = replace(found, rejected=int(np.count_nonzero(~(sound | suspects.padding))))
        return replace(found, residual=np.nan if unchanged else found.residual, limits=(0, np.inf))

    noise: Any = model.noise
    if not problem.data_term.convex:
        fall = automatic_weight(data, model, first=True) / problem.weight
        easy = not problem.blurred and (noise.share < ISOLATED or noise.kind != "random")
        model = replace(model, solver=defaults.solver_for(model.solver, fall, easy))
    strength = problem.weight / automatic_weight(data, model)
    closing = partial(from_sound_pixels, noise, strength, _noise_gain(model), domain.frame, suspects.rejected)
    stages = (Stage("sound pixels", closing, closing=True),) * model.refine
    views = domain.residual_views(problem, part, NoiseLine(model.sigma)) | {"rejected": rejected}
    return Part(problem, model, write_rejected if unchanged else write_solved, check, views, stages)


def _screened_problem(
    settings: Any, model: Any, domain: Domain, part: Scaled, suspects: _Suspects
) -> Problem:
    """Leave out the pixels that are surely hit, and start from those that their neighbours vouch for."""
    data, weights = domain.on_grid(suspects.frame, ~(suspects.marked | suspects.certain))
    noise, term, start = model.noise, RobustTerm(data, weights, settings.data_term), data
    if settings.screen and noise.kind == "random" and noise.share >= ISOLATED and not term.convex:
        trust = np.pad(trust_in_pixels(suspects.frame, noise.share, model.sigma), domain.margins)
        term.slopes = trust if weights is None else trust * weights
        start = fill_gaps(data, term.slopes > 0.5)
    bounds = scaled_bounds(settings.bounds, part.origin, part.scale)
    return model.problem(domain.grid, domain.operator, term, start, bounds=bounds)


class _Suspects:
    """The pixels of one part that may be impulses."""

    def __init__(self, image: ImageInput, model: Any, index: int, frame: Scaled) -> None:
        self.original, self._noise, self._sigma = frame.original, model.noise, model.sigma
        self.padding = np.False_ if frame.padding is None else frame.padding
        data = frame.data if frame.padding is None else mirrored_into(frame.data, frame.padding[0])
        defects = known_defects(image, index)
        self.frame = fill_gaps(data, np.isfinite(data) & ~defects)
        unpadded = np.where(self.padding, np.nan, self.original) if self.padding.any() else self.original
        self.marked = marked_pixels(unpadded, model.noise)
        self.certain = evident_impulses(image, model, index, self.frame, frame.origin)
        self.certain |= defects | (False if frame.known is None else ~frame.known)
        # A misfit would add only the peaks of real spots to the hot pixels that were found.
        self._all_found = model.noise.kind == HOT and image.settings.screen

    def rejected(self, predicted: np.ndarray) -> np.ndarray:
        """Those that are too far from the restored image to be sound."""
        from scipy import ndimage

        if self._all_found:
            return np.asarray(self.certain & ~self.padding)
        noise, limit = self._noise, _SOUND_SIGMAS * self._sigma + _SOUND_MISFIT
        if noise.share < SPARSE and not noise.extremes:
            # With few impulses, a misfit on an edge is more likely the prior's fault than the pixel's.
            limit = limit + _EDGE_MISFIT * ndimage.morphological_gradient(predicted, 3, axes=(-2, -1))
        found = np.abs(self.frame - predicted) > limit
        if noise.extremes:
            found &= np.isin(self.original, noise.extremes)
            found |= self.marked & (noise.share >= SPARSE)
        return (found | self.certain) & ~self.padding
