"""Noise models completed from a measured profile."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...operators.framelet import Correlation
from ..intensity import grey_step, sample_planes
from .models import GaussianNoise, PoissonNoise
from .profile import NoiseProfile, profile_noise

_FEWEST_BLOCKS, _STEP_BLOCKS, _MOST_BLOCKS = 30, 1000, 30_000  # chosen: sample sizes
_CHI2_QUARTILE = 0.1015  # derived: the lower quartile of a squared unit normal
_SIGMA_SLACK, _GAIN_SLACK = 0.6, 0.5  # chosen: a ceiling counts once it is below this share of the fit
_FEWEST_PHOTONS = 1.5  # chosen: fewer are too far from Gaussian
_LEAST_SHARE, _NO_GAIN = 1e-3, 1e-30  # chosen: they keep the gain positive


def fit_noise(
    parts: Sequence[np.ndarray], known: GaussianNoise | PoissonNoise | None, ndim: int
) -> tuple[GaussianNoise | PoissonNoise, str]:
    """Complete a noise model, or choose one, and say where a photon model's offset came from.

    `parts` are the time points or slices of one channel, each `(colours, *spatial)` with `ndim` spatial axes.
    """
    planes = sample_planes(parts)
    profile = profile_noise(planes)
    if known is None:
        photons = profile.grows_with_signal and not np.iscomplexobj(parts[0])
        known = PoissonNoise() if photons else GaussianNoise()
    if isinstance(known, PoissonNoise):
        return fit_poisson(profile, planes, known, ndim)
    return fit_gaussian(profile, planes, known, ndim), ""


def fit_gaussian(
    profile: NoiseProfile, planes: Sequence[np.ndarray], known: GaussianNoise, ndim: int
) -> GaussianNoise:
    """Complete a Gaussian noise model. Noise that grows with the signal gets its level in bright parts."""
    sigma, correlation = known.sigma, _correlation(profile, known.correlation, ndim)
    if sigma is None and profile.grows_with_signal:
        sigma = float(np.sqrt(np.average(profile.variances, weights=profile.counts * profile.variances)))
    elif sigma is None:
        sigma = _plausible_sigma(profile.sigma, correlation, planes)
    return GaussianNoise(sigma, correlation)


def fit_poisson(
    profile: NoiseProfile, planes: Sequence[np.ndarray], known: PoissonNoise, ndim: int
) -> tuple[PoissonNoise, str]:
    """Complete a photon noise model, and say where its offset came from.

    The line gives the gain and `read_noise**2 - gain * offset`, but not those two apart.
    """
    gain, offset, read = known.gain, known.offset, known.read_noise
    level, variance = (
        np.average(values, weights=profile.counts) for values in (profile.levels, profile.variances)
    )
    slope, intercept = profile.line()
    if gain is None and not profile.grows_with_signal:
        # One point of the line only: draw it to the dark value.
        height = level - (offset if offset is not None else min(0.0, 2 * profile.levels.min()))
        slope = max(variance - (read or 0) ** 2, _LEAST_SHARE * variance) / height if height > 0 else 0.0
    if gain is not None or not profile.grows_with_signal:
        slope = gain or slope or _NO_GAIN
        intercept = (
            np.median(profile.variances - slope * profile.levels) if gain else variance - slope * level
        )
    source = "as given"
    if offset is None and read is not None:
        offset, source = (read**2 - intercept) / slope, "from the read noise and the variance line"
    elif offset is None and profile.dark is not None and profile.grows_with_signal:
        offset, source = profile.dark, "taken from the dark background"
    elif offset is None:
        offset, source = (
            -intercept / slope,
            "taken where the variance vanishes, as no dark background was found",
        )
    if read is None and offset in profile.levels:
        read = np.sqrt(profile.variances[profile.levels == offset].mean())
    elif read is None:
        read = np.sqrt(max(slope * offset + intercept, 0))
    noise = PoissonNoise(
        slope, offset, read, _correlation(profile, known.correlation, ndim), known.nonnegative
    )
    return dataclasses.replace(noise, gain=gain or _plausible_gain(noise, planes)), source


def _blocks(planes: Sequence[np.ndarray], correlation: Correlation | None) -> tuple[np.ndarray, np.ndarray]:
    """The means of 2x2 blocks, and their squared finest detail, scaled so its quartile is the variance.

    Sharp, dense detail can leave no patch flat, and pass for noise. These blocks fit between such
    details, so their quietest quarter puts a ceiling on what the patches found.
    """
    windows = [sliding_window_view(plane, (2, 2))[::2, ::2] for plane in planes if min(plane.shape) > 1]
    blocks = np.concatenate([window.reshape(-1, 4) for window in windows] or [np.empty((0, 4))])
    blocks = blocks[:: len(blocks) // _MOST_BLOCKS + 1]
    blocks = blocks[np.isfinite(blocks).all(1)]
    blocks = blocks[(blocks.max(1) < blocks.max(initial=-np.inf)) & (np.ptp(blocks, axis=1) > 0)]
    step = grey_step(blocks[:: len(blocks) // _STEP_BLOCKS + 1])
    squares = (blocks @ [0.5, -0.5, -0.5, 0.5]) ** 2
    squares += (step / 4) ** 2  # what rounding to grey levels hides
    quartile = _CHI2_QUARTILE * math.prod(1 - lags[0] for lags in correlation or () if lags)
    return blocks.mean(1), squares / quartile


def _plausible_sigma(sigma: float, correlation: Correlation, planes: Sequence[np.ndarray]) -> float:
    _, squares = _blocks(planes, correlation)
    ceiling = math.sqrt(np.quantile(squares, 0.25)) if len(squares) >= _FEWEST_BLOCKS else sigma
    return ceiling if ceiling < _SIGMA_SLACK * sigma else sigma


def _plausible_gain(noise: PoissonNoise, planes: Sequence[np.ndarray]) -> float:
    assert noise.gain is not None and noise.offset is not None
    levels, squares = _blocks(planes, noise.correlation)
    gain = noise.gain
    for _ in range(4):
        bright = levels - noise.offset > _FEWEST_PHOTONS * gain
        if bright.sum() < _FEWEST_BLOCKS:
            break
        share = np.quantile(
            squares[bright] / dataclasses.replace(noise, gain=gain).variance(levels[bright]), 0.25
        )
        if share > _GAIN_SLACK:
            break
        gain *= max(float(share), _LEAST_SHARE)
    return gain


def _correlation(profile: NoiseProfile, known: Correlation | None, ndim: int) -> Correlation:
    if known is not None:
        return known
    return ((),) * (ndim - 2) + profile.correlation if profile.correlation else ()
