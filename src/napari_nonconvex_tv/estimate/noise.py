"""The level, signal dependence and correlation of noise, from the flat patches of an image.

Patches are judged flat by some of their DCT coefficients and measured by others. Under pure noise
the two are independent, so choosing the flattest does not bias the level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..operators.framelet import Correlation
from .noise_models import GaussianNoise, PoissonNoise

_SIZE = 8
_BASIS = fft.dct(np.eye(_SIZE), axis=0, norm="ortho")
_ORDER = np.add.outer(np.arange(_SIZE), np.arange(_SIZE)).ravel()
_LOW, _MIDDLE, _HIGH = (_ORDER > 0) & (_ORDER <= 3), (_ORDER > 3) & (_ORDER < 7), _ORDER >= 7
# Bright pixels are few in fluorescence images, so the bins get finer towards the top.
_QUANTILES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93, 0.97, 0.99, 1])
_FEWEST_IN_BIN = 16
_WEAKEST_CORRELATION = 0.15


def patch_variances(correlation: Correlation) -> np.ndarray:
    """The variance of unit noise in each coefficient of a patch in the last two axes."""
    lines = [
        1
        + sum(
            2 * value * (_BASIS[:, lag:] * _BASIS[:, :-lag]).sum(1) for lag, value in enumerate(lags[:7], 1)
        )
        for lags in (correlation or ((), ()))[-2:]
    ]
    return np.outer(*[np.maximum(line * np.ones(_SIZE), 1e-3) for line in lines])


@dataclass(frozen=True)
class NoiseProfile:
    """The variance at several signal levels, with the number of patches behind each."""

    levels: np.ndarray
    variances: np.ndarray
    counts: np.ndarray
    #: For the last two axes; empty for white noise.
    correlation: Correlation
    #: The level of the dark background, where there is one.
    dark: float | None

    @property
    def sigma(self) -> float:
        """The level, if it is the same everywhere. Texture only ever adds, so low bins count most."""
        order = np.argsort(self.variances)
        share = np.cumsum(self.counts[order]) / self.counts.sum()
        low = self.variances[order][np.searchsorted(share, 0.35)]
        near = self.variances <= 1.15 * low
        return float(np.sqrt(np.average(self.variances[near], weights=self.counts[near])))

    def line(self) -> tuple[float, float]:
        """Slope and intercept of variance against signal, fitted robustly in relative terms."""
        scale = np.maximum(self.variances, 0.05 * np.median(self.variances))
        if len(self.levels) < 2 or np.ptp(self.levels) == 0 or not scale.all():
            return 0.0, self.sigma**2
        trust = np.sqrt(np.minimum(self.counts, 50))
        weights, centre, width = trust / scale, self.levels.mean(), np.ptp(self.levels)
        for _ in range(8):
            slope, middle = np.polyfit((self.levels - centre) / width, self.variances, 1, w=weights)
            misfit = np.abs(middle + slope * (self.levels - centre) / width - self.variances) / scale
            weights = trust / scale / np.sqrt(1 + (misfit / 0.1) ** 2)
        return float(slope / width), float(middle - slope * centre / width)

    @property
    def grows_with_signal(self) -> bool:
        slope, intercept = self.line()
        if slope <= 0 or len(self.levels) < 4:
            return False
        fitted = slope * self.levels + intercept
        floor = 0.05 * np.median(self.variances)
        logs = np.log(np.maximum(self.variances, floor))
        misfit = np.mean((logs - np.log(np.maximum(fitted, floor))) ** 2)
        return bool(fitted.max() > 1.5 * fitted.min() and misfit < 0.3 * logs.var())


def profile_noise(planes: Sequence[np.ndarray]) -> NoiseProfile:
    """Measure the noise of 2D images that share it."""
    means, energies = _patches(planes)
    if len(means) < 4:
        return _rough_profile(planes)
    order = np.argsort(means, kind="stable")
    edges = [0]
    for edge in (_QUANTILES[1:] * len(means)).astype(int):
        if min(edge - edges[-1], len(means) - edge) >= _FEWEST_IN_BIN or edge == len(means):
            edges.append(edge)
    bins = np.split(order, edges[1:-1])
    low, middle, high = (energies[:, band].mean(1) for band in (_LOW, _MIDDLE, _HIGH))
    flat = [_flattest(members, middle + 0.1 * low, high, 0.4) for members in bins]
    variances = np.array([high[members].mean() for members in flat])
    # Edges put more into the middle band than into the high one: drop bins that have no flat patches.
    roughness = np.array([middle[members].mean() for members in flat]) / np.maximum(variances, 1e-300)
    usable = roughness <= 1.6 * max(np.quantile(roughness, 0.25), 0.75)
    levels = np.array([means[members].mean() for members in flat])

    calm = [_flattest(members, low, high, 0.15) for members, use in zip(bins, usable, strict=True) if use]
    correlation = _fit_correlation([energies[members] for members in calm])
    variances /= patch_variances(correlation).ravel()[_HIGH].mean()
    counts = np.array([len(members) for members in flat])
    dark = _dark_level(means[order], np.sqrt(variances[0] * patch_variances(correlation)[0, 0]) / _SIZE)
    return NoiseProfile(levels[usable], variances[usable], counts[usable], correlation, dark)


def _patches(planes: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the squared DCT coefficients of each patch that can tell of the noise."""
    if min(planes[0].shape) < _SIZE:
        return np.empty(0), np.empty((0, _SIZE**2))
    step = int(np.clip(np.sqrt(sum(plane.size for plane in planes) / 4000), 2, _SIZE))
    windows = [sliding_window_view(plane, (_SIZE, _SIZE))[::step, ::step] for plane in planes]
    patches = np.concatenate([window.reshape(-1, _SIZE**2) for window in windows])
    patches = patches[np.isfinite(patches).all(1)]
    if len(patches):
        # Saturated, masked or padded areas hold no noise. In a noiseless image they are most of it.
        highest = (patches == patches.max()).sum(1) > 2
        values = patches[:, 0][np.ptp(patches, axis=1) == 0]
        blank = (patches == np.median(values)).mean(1) > 0.9 if len(values) else np.zeros_like(highest)
        if (highest | blank).mean() < 0.9:
            patches = patches[~(highest | blank)]
    means = patches.mean(1)
    centred = (patches - means[:, None]).reshape(-1, _SIZE, _SIZE)
    return means, fft.dctn(centred, axes=(1, 2), norm="ortho").reshape(-1, _SIZE**2) ** 2


def _flattest(members: np.ndarray, structure: np.ndarray, high: np.ndarray, share: float) -> np.ndarray:
    chosen = members[np.argsort(structure[members], kind="stable")[: max(2, round(share * len(members)))]]
    return chosen[high[chosen] <= 6 * np.quantile(high[chosen], 0.75)]  # no stray impulse


@cache
def _correlation_table() -> tuple[np.ndarray, np.ndarray]:
    """Neighbour correlations, and the log spectrum of each pair of them on the measured coefficients."""
    values = np.arange(0, 0.81, 0.02)
    lines = np.log([patch_variances((_lags(value), ()))[:, 0] for value in values])
    spectra = (lines[:, None, :, None] + lines[None, :, None, :]).reshape(len(values), len(values), -1)
    return values, spectra[..., _MIDDLE | _HIGH]


def _lags(neighbours: float) -> tuple[float, ...]:
    """Correlation of the kind that smoothing gives: Gaussian in the lag."""
    return tuple(
        round(float(neighbours ** (lag * lag)), 4) for lag in range(1, 5) if neighbours ** (lag * lag) > 1e-3
    )


def _fit_correlation(bins: list[np.ndarray]) -> Correlation:
    """The correlation along both axes, from flat patches by bin. Texture mimics it, so bins must agree."""
    bins = [energies[:, _MIDDLE | _HIGH] for energies in bins if energies[:, _MIDDLE | _HIGH].any()]
    if sum(map(len, bins)) < 30:
        return ()
    values, spectra = _correlation_table()
    shapes = [energies / energies.mean() for energies in bins]
    slopes = np.array([shape[:, _MIDDLE[_MIDDLE | _HIGH]].mean() for shape in shapes])
    whitest = np.concatenate(
        [shape for shape, slope in zip(shapes, slopes, strict=True) if slope <= np.median(slopes)]
    )
    misfit = (np.log(np.maximum(whitest.mean(0), 1e-6)) - spectra).var(-1)
    found = values[list(np.unravel_index(misfit.argmin(), misfit.shape))]
    significant = max(_WEAKEST_CORRELATION, 1.2 / np.sqrt(len(whitest)))
    return tuple(_lags(value) for value in found) if found.max() >= significant else ()


def _dark_level(means: np.ndarray, scatter: float) -> float | None:
    """The level of the darkest patches, sorted by mean, if enough of them share it to be a background."""
    darkest = means[len(means) // 100]
    background = means[means <= darkest + 3 * scatter]
    return float(np.median(background)) if len(background) >= 0.08 * len(means) else None


def _rough_profile(planes: Sequence[np.ndarray]) -> NoiseProfile:
    """For images too small or too gappy for patches: from the differences of neighbours."""
    steps = np.concatenate([np.diff(plane, axis=axis).ravel() for plane in planes for axis in (0, 1)])
    values = np.concatenate([plane.ravel() for plane in planes])
    steps, values = steps[np.isfinite(steps)], values[np.isfinite(values)]
    sigma = np.median(np.abs(steps)) / (0.6745 * np.sqrt(2)) if len(steps) else 0.0
    level = values.mean() if len(values) else 0.0
    return NoiseProfile(np.array([level]), np.array([sigma**2]), np.array([1]), (), None)


def fit_gaussian(profile: NoiseProfile, known: GaussianNoise, ndim: int) -> GaussianNoise:
    sigma = profile.sigma if known.sigma is None else known.sigma
    return GaussianNoise(sigma, _correlation(profile, known.correlation, ndim))


def fit_poisson(profile: NoiseProfile, known: PoissonNoise, ndim: int) -> tuple[PoissonNoise, str]:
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
        slope = max(variance - (read or 0) ** 2, 1e-3 * variance) / height if height > 0 else 0.0
    if gain is not None or not profile.grows_with_signal:
        slope = gain or slope or 1e-30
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
    if read is None:
        read = np.sqrt(max(slope * offset + intercept, 0))
    return PoissonNoise(slope, offset, read, _correlation(profile, known.correlation, ndim)), source


def _correlation(profile: NoiseProfile, known: Correlation | None, ndim: int) -> Correlation:
    if known is not None:
        return known
    return ((),) * (ndim - 2) + profile.correlation if profile.correlation else ()
