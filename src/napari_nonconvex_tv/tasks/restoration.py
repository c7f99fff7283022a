"""Denoising and deblurring: Gaussian, photon or heavy-tailed noise."""

from __future__ import annotations

import dataclasses
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..data_terms import Poisson
from ..estimate.intensity import intensity_range, sample_planes
from ..estimate.noise import fit_gaussian, fit_poisson, profile_noise
from ..estimate.noise_models import NOISES, GaussianNoise, HybridNoise, Noise, PoissonNoise
from ..priors import GradientPrior, L1MinusL2
from ..solvers.problem import Problem
from . import choices, defaults
from .choices import Channel
from .image_job import ImageJob
from .job import Part
from .refinement import refine

if TYPE_CHECKING:
    from .settings import Settings

# Photon noise varies; weights are stated for a signal this share of the range above the offset.
_TYPICAL_SIGNAL = 0.25
# Nowhere is the variance taken to be less than this share of that typical one.
_LEAST_VARIANCE = 0.003


class RestorationJob(ImageJob):
    def __init__(
        self,
        settings: Settings,
        image: ArrayLike,
        psf: ArrayLike | None,
        psf_spacing: tuple[float, ...] | None,
    ) -> None:
        super().__init__(settings, image, psf, psf_spacing)
        self.refine = (
            settings.prior == "auto" and not settings.exact if settings.refine is None else settings.refine
        )
        self.channels = [self._choose(channel) for channel in range(self.layout.channels)]
        self.notes.append(choices.describe_model(self.prior, self.channels, settings.exact, self.refine))
        self.resolved = choices.resolved_settings(
            settings, self.prior, self.channels, refine=self.refine, axes=self.layout.axes
        )

    def _choose(self, channel: int) -> Channel:
        settings = self.settings
        given = {
            name: choices.for_channel(getattr(settings, name), channel, self.layout.channels, name)
            for name in ("intensity_range", "noise", "weight")
        }
        parts = self.channel_parts(channel)
        scale = choices.choose_scale(settings, given["intensity_range"], partial(intensity_range, parts))
        noise = self._choose_noise(given["noise"], given["weight"], parts, scale, channel)
        self.prior = choices.complete_prior(
            self.prior, partial(sample_planes, parts), scale * _sigma(noise, scale)
        )
        automatic = partial(self._automatic_weight, noise, scale)
        return Channel(
            scale,
            noise,
            choices.choose_weight(settings, given["weight"], scale, 2 - self.prior.degree, automatic),
        )

    def _choose_noise(
        self, asked: str | Noise, weight: float | None, parts: list[np.ndarray], scale: float, channel: int
    ) -> Noise:
        profile = cache(lambda: profile_noise(sample_planes(parts)))
        if asked == "auto":
            asked = "poisson" if profile().grows_with_signal and not self.is_complex else "gaussian"
        noise = NOISES[asked]() if isinstance(asked, str) else asked
        ndim = self.grid.ndim
        where = f" in channel {channel}" if self.layout.channels > 1 else ""
        if isinstance(noise, HybridNoise):
            sigma = profile().sigma if noise.sigma is None else noise.sigma
            self.notes.append(f"Noise{where}: heavy-tailed, sigma {sigma:.3g}.")
            return choices.complete_hybrid(self.settings, noise, sigma, scale)
        assert isinstance(noise, GaussianNoise | PoissonNoise)
        if noise.correlation and len(noise.correlation) != ndim:
            noise = dataclasses.replace(noise, correlation=(((),) * ndim + noise.correlation)[-ndim:])
        if isinstance(noise, PoissonNoise):
            if self.is_complex:
                raise ValueError("Photon noise needs a real image. For a complex one use noise='gaussian'.")
            source = "as given"
            if None in vars(noise).values():
                noise, source = fit_poisson(profile(), noise, ndim)
            level = f"photon, gain {noise.gain:.3g}, read noise {noise.read_noise:.3g}, offset {noise.offset:.4g} ({source})"
        elif noise.sigma is None and weight is not None and not self._needs_level():
            return noise
        else:
            if noise.sigma is None:
                noise = fit_gaussian(profile(), noise, ndim)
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
        relative_variance = None
        if isinstance(noise, PoissonNoise) and not settings.exact:
            relative_variance = partial(_relative_variance, noise, origin, scale)
            self._use_photon_noise(problem, noise, origin, scale)
            if settings.stop.discrepancy or settings.stop.oscillation:
                variance = sigma**2 * relative_variance(_smoothed(data))
        strength = problem.weight / self._automatic_weight(noise, scale) if self.refine else 1.0
        refinement = (
            partial(refine, problem, strength, relative_variance, self.frame) if self.refine else None
        )
        return Part(
            problem, settings.solver, scale, self.dtype, self.writer(origin, scale), variance, refinement
        )

    def _use_photon_noise(self, problem: Problem, noise: PoissonNoise, origin: float, scale: float) -> None:
        assert noise.gain is not None and noise.offset is not None and noise.read_noise is not None
        term = problem.data_term
        if self.psf is None:
            # Least squares with a local weight keeps the flux; the likelihood with TV would lose some.
            local = _relative_variance(noise, origin, scale, _smoothed(term.data))
            problem.local_weight = local if self.prior.degree == 0 else np.sqrt(local, out=local)
            return
        typical = (problem.sigma * scale) ** 2 / noise.gain
        floor = noise.offset - max(noise.read_noise**2 / noise.gain, _LEAST_VARIANCE * typical)
        problem.data_term = Poisson(term.data, term.weights, (floor - origin) / scale, typical / scale)
        if self.settings.bounds is None:
            problem.bounds = (noise.offset - origin) / scale, np.inf


def _sigma(noise: Noise, scale: float) -> float:
    """The typical noise level, as a share of the range."""
    if isinstance(noise, PoissonNoise):
        level = float(np.sqrt(noise.variance((noise.offset or 0) + _TYPICAL_SIGNAL * scale)))
    else:
        level = getattr(noise, "sigma", None) or 0.0
    return max(level / scale, defaults.QUIETEST)


def _relative_variance(noise: PoissonNoise, origin: float, scale: float, image: np.ndarray) -> np.ndarray:
    """The variance at each pixel of a normalised image, relative to the typical one."""
    variance = noise.variance(image.mean(0) * scale + origin) / (scale * _sigma(noise, scale)) ** 2
    return np.maximum(variance, _LEAST_VARIANCE, out=variance)


def _smoothed(data: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return ndimage.gaussian_filter(data, 1.5, axes=(-2, -1), truncate=3)
