"""Denoising and deblurring: Gaussian, photon or heavy-tailed noise."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ... import fitted
from ...data_terms import DataTerm
from ...estimate.intensity import intensity_range, sample_planes
from ...estimate.noise.fit import fit_noise
from ...estimate.noise.models import NOISES, GaussianNoise, HybridNoise, Noise, PoissonNoise
from ...estimate.noise.profile import profile_noise
from ...priors import GradientPrior, L1MinusL2
from .. import choices
from ..choices import NO_DATA, Channel
from ..job import Part
from ..settings import Settings
from ..weights import QUIETEST, deblurring_weight, denoising_weight
from .acquisition import Camera
from .job import ImageJob
from .photons import Photons, stays_above_offset, typical_sigma
from .refinement import refine


class RestorationJob(ImageJob):
    def __init__(self, settings: Settings, image: ArrayLike, camera: Camera) -> None:
        super().__init__(settings, image, camera)
        # Under a 3D blur the Wiener step, whose patches are flat, gains nothing.
        worthwhile = settings.prior == "auto" and not settings.exact and len(self.camera.extent) < 3
        self.refine = worthwhile if settings.refine is None else settings.refine
        self.channels = [self._choose(channel) for channel in range(self.layout.channels)]
        self.resolve(self.channels, refine=self.refine)

    def _choose(self, index: int) -> Channel:
        given, parts = (
            choices.for_channel(self.settings, index, self.layout.channels),
            self.channel_parts(index),
        )
        scale = given.intensity_range or intensity_range(parts)
        noise = self._choose_noise(given.noise, given.weight, parts, scale, self.which(index))
        sigma = _sigma(noise, scale)
        self.prior = choices.complete_prior(self.prior, partial(sample_planes, parts), scale * sigma)
        weight = choices.choose_weight(
            given, scale ** (2 - self.prior.degree), self._automatic_weight(noise, scale)
        )
        channel = Channel(scale, noise, sigma, weight, given.solver)
        return self.with_penalties(channel, self.operator, self._data_term(channel, 0.0, NO_DATA, None))

    def _choose_noise(
        self, asked: str | Noise, weight: float | None, parts: list[np.ndarray], scale: float, where: str
    ) -> Noise:
        noise = None if asked == "auto" else NOISES[asked]() if isinstance(asked, str) else asked
        ndim, source = self.grid.ndim, "as given"
        if isinstance(noise, HybridNoise):
            sigma = profile_noise(sample_planes(parts)).sigma if noise.sigma is None else noise.sigma
            self.notes.append(f"Noise{where}: heavy-tailed, sigma {sigma:.3g}.")
            return choices.complete_hybrid(noise, sigma, scale)
        assert noise is None or isinstance(noise, GaussianNoise | PoissonNoise)
        if noise and noise.correlation and len(noise.correlation) != ndim:
            noise = dataclasses.replace(noise, correlation=(((),) * ndim + noise.correlation)[-ndim:])
        if isinstance(noise, PoissonNoise) and self.is_complex:
            raise ValueError("Photon noise needs a real image. For a complex one use noise='gaussian'.")
        if isinstance(noise, GaussianNoise) and noise.sigma is None and weight and not self._needs_level():
            return noise
        offset_given = isinstance(noise, PoissonNoise) and noise.offset is not None
        if noise is None or any(
            getattr(noise, name, 0) is None for name in ("sigma", "gain", "offset", "read_noise")
        ):
            noise, source = fit_noise(parts, noise, ndim)
        if isinstance(noise, PoissonNoise):
            if noise.nonnegative is None:
                wanted = offset_given or not self.operator.pointwise
                noise = dataclasses.replace(noise, nonnegative=wanted and stays_above_offset(noise, parts))
            level = (
                f"photon, gain {noise.gain:.3g}, read noise {noise.read_noise:.3g}, "
                f"offset {noise.offset:z.4g} ({source})"
            )
        else:
            level = f"Gaussian, sigma {noise.sigma:.3g}"
        noise = choices.with_defaults(noise, correlation=())
        self.notes.append(
            f"Noise{where}: {level}{', correlated between pixels' if noise.correlation else ''}."
        )
        return noise

    def _needs_level(self) -> bool:
        """Whether anything but the weight depends on the noise level."""
        stop, prior = self.settings.stop, self.prior
        open_alpha = isinstance(prior, L1MinusL2) and prior.alpha is None
        return (
            self.refine
            or stop.discrepancy
            or stop.oscillation
            or open_alpha
            or not isinstance(prior, GradientPrior)
        )

    def _automatic_weight(self, noise: Noise, scale: float) -> float:
        sigma = _sigma(noise, scale)
        model = self.prior, sigma, self.grid.ndim, self.layout.colours + self.is_complex
        weight = (
            deblurring_weight(*model, self.camera.noise_gain)
            if self.camera.extent
            else denoising_weight(*model)
        )
        return weight * (1 + fitted.HYBRID_RISE * getattr(noise, "l1", 0) / (sigma * scale))

    def _photons(self, channel: Channel, origin: float) -> Photons | None:
        counted = isinstance(channel.noise, PoissonNoise) and not self.settings.exact
        return Photons(channel.noise, origin, channel.scale, bool(self.camera.extent)) if counted else None

    def _data_term(
        self, channel: Channel, origin: float, data: np.ndarray, weights: np.ndarray | None
    ) -> DataTerm:
        photons = self._photons(channel, origin)
        if photons and photons.by_likelihood:
            return photons.likelihood(data, weights)
        return choices.squared_error(self.settings.exact, channel, data, weights)

    def part(self, index: int) -> Part:
        settings, channel = self.settings, self.channels[self.layout.channel(index)]
        scale, noise, sigma = channel.scale, channel.noise, channel.sigma
        data, known, origin = self.normalised(index, scale)
        data, weights = self.on_grid(data, known)
        problem = self.problem(channel, self.operator, self._data_term(channel, origin, data, weights), data)
        problem.bounds = choices.scaled_bounds(settings.bounds, origin, scale)
        problem.correlation = getattr(noise, "correlation", None) or ()
        variance: np.ndarray | float = sigma**2
        relative_variance, bounds = None, settings.bounds
        if photons := self._photons(channel, origin):
            photons.apply(problem)
            relative_variance = photons.relative_variance
            # Clipping the result, and not each iterate, leaves dim areas unbiased.
            bounds = bounds or ((noise.offset, None) if noise.nonnegative else None)
            if settings.stop.discrepancy or settings.stop.oscillation:
                variance = sigma**2 * photons.relative_variance_of_data(data)
        refinement = None
        if self.refine:
            strength = problem.weight / self._automatic_weight(noise, scale)
            refinement = partial(refine, problem, strength, relative_variance, self.frame)
        write, views = self.writer(origin, scale, bounds), {"residual": self.residual_view(problem, scale)}
        return Part(problem, channel.solver, scale, self.dtype, write, variance, refinement, views)


def _sigma(noise: Noise, scale: float) -> float:
    """The typical noise level, as a share of the range."""
    if isinstance(noise, PoissonNoise):
        return typical_sigma(noise, scale)
    return max((getattr(noise, "sigma", None) or 0.0) / scale, QUIETEST)
