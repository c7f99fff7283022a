"""Impulse removal, with or without a blur."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..data_terms import IMPULSE_TERMS, RobustTerm
from ..estimate.impulses import SPARSE, fit_impulses, marked_pixels
from ..estimate.intensity import sample_planes
from ..estimate.noise_models import ImpulseNoise
from ..solvers.problem import Problem
from . import choices, defaults
from .choices import Channel
from .image_job import ImageJob
from .job import Part

if TYPE_CHECKING:
    from .settings import ImpulseSettings


class ImpulseJob(ImageJob):
    views = ("residual", "rejected")

    def __init__(
        self,
        settings: ImpulseSettings,
        image: ArrayLike,
        psf: ArrayLike | None,
        psf_spacing: tuple[float, ...] | None,
    ) -> None:
        super().__init__(settings, image, psf, psf_spacing)
        if self.is_complex:
            raise ValueError("Impulses are removed from real images only. Take the parts or the magnitude.")
        self.loss = (
            IMPULSE_TERMS[settings.data_term]() if isinstance(settings.data_term, str) else settings.data_term
        )
        self.channels = [self._choose(channel) for channel in range(self.layout.channels)]
        self.notes.append(choices.describe_model(self.prior, self.channels, False, False))
        self.resolved = choices.resolved_settings(
            settings, self.prior, self.channels, data_term=self.loss, axes=self.layout.axes
        )

    def _choose(self, channel: int) -> Channel:
        settings = self.settings
        scale, noise, weight = (
            choices.for_channel(getattr(settings, name), channel, self.layout.channels, name)
            for name in ("intensity_range", "noise", "weight")
        )
        noise = ImpulseNoise(noise) if isinstance(noise, str) else noise
        planes = partial(sample_planes, self.channel_parts(channel), 2**19)
        if scale is None or noise.kind == "auto" or None in vars(noise).values():
            noise, scene = fit_impulses(planes(), noise)
            scale = choices.choose_scale(settings, scale, lambda: scene)
        where = f" in channel {channel}" if self.layout.channels > 1 else ""
        self.notes.append(
            f"Impulses{where}: {noise.kind}, {noise.share:.2%} of the pixels, on noise of sigma {noise.sigma:.3g}."
        )
        self.prior = choices.complete_prior(self.prior, planes, scale * noise.share**0.5)
        automatic = partial(
            defaults.impulse_weight, self.prior, noise.sigma / scale, noise.share, self.psf, self.grid.ndim
        )
        return Channel(
            scale, noise, choices.choose_weight(settings, weight, scale, 1 - self.prior.degree, automatic)
        )

    def part(self, index: int) -> Part:
        settings, channel = self.settings, self.channels[self.layout.channel(index)]
        scale, noise = channel.scale, channel.noise
        original = self.layout.view(self.image, index)
        data, known, origin = self.normalised(index, scale)
        if noise.extremes:
            sound = ~marked_pixels(original, noise)
            known = sound if known is None else known & sound
        data, weights = self.on_grid(data, known)
        bounds = settings.bounds
        if bounds is None and settings.preset is not None:
            bounds = 0.0, scale
        problem = Problem(
            self.grid,
            self.operator,
            RobustTerm(data, weights, self.loss),
            self.prior,
            channel.weight / scale ** (1 - self.prior.degree),
            start=data,
            sigma=noise.sigma / scale,
            bounds=choices.scaled_bounds(bounds, origin, scale),
        )
        solver = choices.with_defaults(
            settings.solver,
            outer_iterations=16,
            inner_iterations=30,
            continuation=(
                0.7 / problem.weight
                if self.psf is not None
                and self.prior.degree
                and problem.weight < 0.7
                and not problem.data_term.convex
                else 1.0
            ),
        )
        write = self.writer(origin, scale)

        def write_rejected(image: np.ndarray, out: np.ndarray) -> None:
            write(image, out)
            np.copyto(out, original, where=~self._rejected(problem, noise, image))
            if bounds is not None:
                np.clip(out, *bounds, out=out)

        chosen = write_rejected if self.psf is None else write
        return Part(problem, solver, scale, self.dtype, chosen, problem.sigma**2)

    def _rejected(self, problem: Problem, noise: ImpulseNoise, image: np.ndarray) -> np.ndarray:
        """Where in the frame the data are impulses, judging by `image`."""
        from scipy import ndimage

        term, predicted = problem.data_term, problem.operator.forward(image)
        limit: np.ndarray | float = 4 * problem.sigma + 0.03
        if (noise.share or 0) < SPARSE:
            limit = limit + ndimage.morphological_gradient(predicted, 5, axes=(-2, -1))
        rejected = np.abs(term.data - predicted) > limit
        return (rejected if term.weights is None else rejected | (term.weights == 0))[self.frame]

    def view(self, name: str, index: int, part: Part, image: np.ndarray) -> np.ndarray:
        if name != "rejected":
            return super().view(name, index, part, image)
        whole = np.zeros(self.layout.shape, bool)
        noise = self.channels[self.layout.channel(index)].noise
        self.layout.view(whole, index)[...] = self._rejected(part.problem, noise, image)
        return whole
