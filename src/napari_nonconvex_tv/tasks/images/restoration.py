"""Denoising and deblurring: Gaussian, photon or heavy-tailed noise."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.intensity import intensity_range, sample_planes
from ...estimate.noise.fit import fit_noise
from ...estimate.noise.models import NOISES, GaussianNoise, HybridNoise, Noise, PoissonNoise
from ...estimate.noise.profile import profile_noise
from ...priors import GradientPrior, L1MinusL2
from ...solvers.problem import Problem
from .. import choices, defaults
from ..choices import Channel
from ..job import Part
from .job import ImageJob
from .photons import Photons, stays_above_offset, typical_sigma
from .refinement import refine

if TYPE_CHECKING:
    from ..settings import Settings


class RestorationJob(ImageJob):
    def __init__(
        self,
        settings: Settings,
        image: ArrayLike,
        psf: ArrayLike | None,
        psf_spacing: tuple[float, ...] | None,
    ) -> None:
        super().__init__(settings, image, psf, psf_spacing)
        # Under a 3D blur the Wiener step, whose patches are flat, gains nothing.
        worthwhile = settings.prior == "auto" and not settings.exact and (psf is None or self.grid.ndim == 2)
        self.refine = worthwhile if settings.refine is None else settings.refine
        self.channels = [self._choose(channel) for channel in range(self.layout.channels)]
        self.notes.append(choices.describe_model(self.prior, self.channels, settings.exact, self.refine))
        self.resolved = choices.resolved_settings(
            settings, self.prior, self.channels, refine=self.refine, axes=self.layout.axes
        )

    def _choose(self, channel: int) -> Channel:
        settings = self.settings
        scale, noise, weight = choices.given_for_channel(settings, channel, self.layout.channels)
        parts = self.channel_parts(channel)
        scale = choices.choose_scale(settings, scale, partial(intensity_range, parts))
        noise = self._choose_noise(noise, weight, parts, scale, self.which(channel))
        self.prior = choices.complete_prior(
            self.prior, partial(sample_planes, parts), scale * _sigma(noise, scale)
        )
        automatic = partial(self._automatic_weight, noise, scale)
        return Channel(
            scale, noise, choices.choose_weight(settings, weight, scale, 2 - self.prior.degree, automatic)
        )

    def _choose_noise(
        self, asked: str | Noise, weight: float | None, parts: list[np.ndarray], scale: float, where: str
    ) -> Noise:
        noise = None if asked == "auto" else NOISES[asked]() if isinstance(asked, str) else asked
        ndim, source = self.grid.ndim, "as given"
        if isinstance(noise, HybridNoise):
            sigma = profile_noise(sample_planes(parts)).sigma if noise.sigma is None else noise.sigma
            self.notes.append(f"Noise{where}: heavy-tailed, sigma {sigma:.3g}.")
            return choices.complete_hybrid(self.settings, noise, sigma, scale)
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
                wanted = offset_given or self.psf is not None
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
        sigma, colours = _sigma(noise, scale), self.layout.colours + self.is_complex
        if self.psf is None:
            weight = defaults.denoising_weight(self.prior, sigma, self.grid.ndim, colours)
        else:
            weight = defaults.deblurring_weight(self.prior, sigma, self.psf, colours)
        return weight * (1 + 0.7 * (noise.l1 or 0) / (sigma * scale) if isinstance(noise, HybridNoise) else 1)

    def part(self, index: int) -> Part:
        settings, channel = self.settings, self.channels[self.layout.channel(index)]
        scale, noise = channel.scale, channel.noise
        data, known, origin = self.normalised(index, scale)
        data, weights = self.on_grid(data, known)
        sigma = _sigma(noise, scale)
        problem = Problem(
            self.grid,
            self.operator,
            choices.squared_error_term(settings, noise, data, weights, scale),
            self.prior,
            channel.weight / scale ** (2 - self.prior.degree),
            start=data,
            sigma=sigma,
            bounds=choices.scaled_bounds(settings.bounds, origin, scale),
            correlation=getattr(noise, "correlation", None) or (),
        )
        variance: np.ndarray | float = sigma**2
        relative_variance, bounds = None, settings.bounds
        if isinstance(noise, PoissonNoise) and not settings.exact:
            photons = Photons(noise, origin, scale)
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
        return Part(problem, settings.solver, scale, self.dtype, write, variance, refinement, views)


def _sigma(noise: Noise, scale: float) -> float:
    """The typical noise level, as a share of the range."""
    if isinstance(noise, PoissonNoise):
        return typical_sigma(noise, scale)
    return max((getattr(noise, "sigma", None) or 0.0) / scale, defaults.QUIETEST)
