"""The noise model of one channel: what was asked for, completed from the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ...estimate.detail import Spectra
from ...estimate.intensity import sample_planes
from ...estimate.noise.fit import fit_noise
from ...estimate.noise.models import NOISES, GaussianNoise, HybridNoise, Noise, PoissonNoise
from ...estimate.noise.profile import profile_noise
from ..model import with_defaults
from .photons import stays_above_offset

_GIVEN = "as given"


def choose_noise(
    asked: str | Noise,
    parts: Callable[[], list[np.ndarray]],
    scale: float,
    ndim: int,
    level_needed: bool,
    even_dark: bool,
    psf: np.ndarray | None,
    ceiling: float | None,
) -> tuple[Noise, str]:
    """The model, and where a photon model's offset came from."""
    parts, source = cache(parts), _GIVEN
    noise = None if asked == "auto" else NOISES[asked]() if isinstance(asked, str) else asked
    if isinstance(noise, HybridNoise):
        sigma = profile_noise(sample_planes(parts())).sigma if noise.sigma is None else noise.sigma
        return noise.completed(sigma, scale), source
    assert noise is None or isinstance(noise, GaussianNoise | PoissonNoise)
    if isinstance(noise, PoissonNoise) and np.iscomplexobj(parts()[0]):
        raise ValueError("Photon noise needs a real image. For a complex one use noise='gaussian'.")
    if noise and noise.correlation and len(noise.correlation) != ndim:
        noise = replace(noise, correlation=(((),) * ndim + noise.correlation)[-ndim:])
    if isinstance(noise, GaussianNoise) and noise.sigma is None and not level_needed:
        return noise, source
    offset_given = getattr(noise, "offset", None) is not None
    levels = ("sigma", "gain", "offset", "read_noise")
    if noise is None or any(getattr(noise, name, 0) is None for name in levels):
        noise, source = fit_noise(parts(), noise, ndim, ceiling)
    if asked == "auto" and not noise.correlation and psf is not None and not np.iscomplexobj(parts()[0]):
        noise, estimate = Spectra(parts(), psf).corrected(noise), noise
        if noise is not estimate:
            source = "taken where the variance vanishes, as measured beyond the PSF's pass band"
    noise = with_defaults(noise, correlation=())
    if isinstance(noise, PoissonNoise):
        noise = with_defaults(noise, exact_offset=offset_given)
        if noise.nonnegative is None:
            stays = (offset_given or even_dark) and stays_above_offset(noise, parts(), offset_given)
            noise = replace(noise, nonnegative=stays)
    return noise, source


def describe_noise(noise: Noise, source: str) -> str:
    correlated = ", correlated between pixels" if getattr(noise, "correlation", None) else ""
    if isinstance(noise, PoissonNoise):
        camera = f"gain {noise.gain:.3g}, read noise {noise.read_noise:.3g}, offset {noise.offset:z.4g}"
        return f"photon, {camera} ({source}){correlated}"
    sigma, kind = vars(noise)["sigma"], "heavy-tailed" if isinstance(noise, HybridNoise) else "Gaussian"
    return "" if sigma is None else f"{kind}, sigma {sigma:.3g}{correlated}"
