"""The level and correlation of noise, from the flat patches of an image.

Patches are judged flat by some of their DCT coefficients and measured by others. Under pure noise
the two are independent, so choosing the flattest does not bias the level.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...operators.framelet import Correlation
from ...operators.patches import PATCH, patch_variances
from ..intensity import MEDIAN_SIZE, grey_step, thinned

_ORDER = np.add.outer(np.arange(PATCH), np.arange(PATCH)).ravel()
_LOW, _MIDDLE, _HIGH = (_ORDER > 0) & (_ORDER <= 3), (_ORDER > 3) & (_ORDER < 7), _ORDER >= 7
_TOP = _ORDER >= 10
# Bright pixels are few in fluorescence images, so the bins get finer towards the top.
_QUANTILES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93, 0.97, 0.99, 1])
_CHI2_MEDIAN = MEDIAN_SIZE**2  # derived: the median of a squared unit normal
_CHI2_QUARTILE = 0.1015  # derived: its lower quartile
# The rest are chosen.
_PATCHES, _SPREAD_PATCHES, _FEWEST_IN_BIN, _FEWEST_FOR_CORRELATION = 4000, 200, 16, 30
_ROUNDING = 1e-20  # of the largest energy
_RANKS = 10007.3  # steps of brightness; not round, so that whole numbers avoid their borders
_NEARLY_ALL = 0.9  # of a blank patch's pixels, and of a noiseless image's patches
_FLAT_SHARE, _QUIET_SHARE = 0.4, 0.15  # of a bin's patches, for the level and for the correlation
_LOW_WEIGHT = 0.1  # of the low band, in judging flatness
_STRAY = 6  # times the upper quartile of energy: an impulse
_LEAST_FALL, _FALL_SLACK, _TOP_SLACK = 0.9, 1.6, 1.25  # how much faster than others a spectrum may fall
_EDGE_FALL, _EDGE_SPREAD = 1.5, 0.6  # a steeper spectrum from fewer pixels is that of edges
_LOW_SHARE, _SAME_LEVEL = 0.35, 1.15  # sigma pools the bins up to this factor above this quantile
_NEIGHBOURS = np.arange(0, 0.81, 0.02)  # the correlations tried
_WEAKEST_CORRELATION, _CHANCE_CORRELATION = 0.15, 1.2  # the latter over the root of the patches' number
_FEWEST_BLOCKS, _MOST_BLOCKS, _STEP_SAMPLES = 30, 30_000, 4000


@dataclass(frozen=True)
class NoiseProfile:
    """The variance at several signal levels, with the number of patches behind each."""

    variances: np.ndarray
    counts: np.ndarray
    #: For the last two axes; empty for white noise.
    correlation: Correlation

    @property
    def sigma(self) -> float:
        """The level, if it is the same everywhere. Texture only ever adds, so low bins count most."""
        order = np.argsort(self.variances)
        share = np.cumsum(self.counts[order]) / self.counts.sum()
        low = self.variances[order][np.searchsorted(share, _LOW_SHARE)]
        near = self.variances <= _SAME_LEVEL * low
        return float(np.sqrt(np.average(self.variances[near], weights=self.counts[near])))


def profile_noise(planes: Sequence[np.ndarray]) -> NoiseProfile:
    """Measure the noise of 2D images that share it."""
    patches = _patches(planes)
    if len(patches) < 4:
        return _rough_profile(planes)
    means = patches.mean((1, 2))
    energies = (
        fft.dctn(patches - means[:, None, None], axes=(1, 2), norm="ortho").reshape(len(means), -1) ** 2
    )
    low, middle, high = (energies[:, band].mean(1) for band in (_LOW, _MIDDLE, _HIGH))
    bins = _bins(means)
    flat = [_flattest(members, middle + _LOW_WEIGHT * low, high, _FLAT_SHARE) for members in bins]
    spectra = np.array([energies[members].mean(0) for members in flat])
    spectra += _ROUNDING * spectra.max()  # a band may hold nothing at all
    variances, top = spectra[:, _HIGH].mean(1), spectra[:, _TOP].mean(1)

    # Structure makes the spectrum fall faster than in other bins. That of an edge falls to the very
    # end, so its bin is dropped; a smooth spot leaves the top of the band to the noise.
    falls = spectra[:, _MIDDLE].mean(1) / np.maximum(variances, 1e-300)
    calm = _like_the_rest(falls, _FALL_SLACK)
    top_falls = variances / np.maximum(top, 1e-300)
    usable = calm | _like_the_rest(top_falls, _TOP_SLACK)
    variances = np.where(calm, variances, top * np.median(top_falls[calm]))
    # Edges mimic correlated noise, but touch only a few pixels of a patch.
    spread = np.array([_spread(patches[members]) for members in flat])
    edgy = (falls > _EDGE_FALL) & (spread < _EDGE_SPREAD)
    quietest = [_flattest(bins[index], low, high, _QUIET_SHARE) for index in np.flatnonzero(calm & ~edgy)]
    correlation = _fit_correlation([energies[members] for members in quietest])
    variances /= patch_variances(correlation).ravel()[_HIGH].mean()

    counts = np.array([len(members) for members in flat])
    # Noise below one grey level hides wherever the signal sits on such a level.
    step = grey_step(patches[:: max(1, len(patches) // 100)])
    hidden = min(np.average(variances[usable], weights=counts[usable]), step**2 / 4)
    variances = np.maximum(variances, hidden)
    return NoiseProfile(variances[usable], counts[usable], correlation)


def corner_ceiling(planes: np.ndarray, correlation: Correlation) -> float:
    """The most that sigma can be, from the finest detail of 2x2 blocks.

    Sharp, dense detail can leave no patch flat, and pass for noise. These blocks fit between such
    details, so their quietest quarter puts a ceiling on what the patches found.
    """
    rows, columns = (n // 2 * 2 for n in planes.shape[1:])
    stride = 2 * (planes.size // (4 * _MOST_BLOCKS) + 1)
    blocks = np.array([planes[:, y:rows:stride, x:columns:2].ravel() for y in (0, 1) for x in (0, 1)])
    highest = blocks.max(0)
    blocks = blocks[:, (highest < np.nanmax(highest, initial=-np.inf)) & (highest > blocks.min(0))]
    if blocks.shape[1] < _FEWEST_BLOCKS:
        return np.inf
    square = np.quantile(([0.5, -0.5, -0.5, 0.5] @ blocks) ** 2, 0.25)
    square += (grey_step(thinned(blocks, _STEP_SAMPLES)) / 4) ** 2  # what rounding to grey levels hides
    return math.sqrt(square / _CHI2_QUARTILE / math.prod(1 - lags[0] for lags in correlation if lags))


def _bins(means: np.ndarray) -> list[np.ndarray]:
    """The indices of patches, grouped by brightness."""
    # Integer data have ties, which rounding in another unit must not reorder.
    ranks = np.round((means - means.min()) * (_RANKS / (np.ptp(means) or 1)))
    edges = [0]
    for edge in (_QUANTILES[1:-1] * len(means)).astype(int):
        if min(edge - edges[-1], len(means) - edge) >= _FEWEST_IN_BIN:
            edges.append(edge)
    return np.split(np.argsort(ranks, kind="stable"), edges[1:])


def _spread(patches: np.ndarray) -> float:
    """The median square of the finest detail over its mean square: 1 for Gaussian noise."""
    squares = np.diff(np.diff(patches[:_SPREAD_PATCHES], axis=1), axis=2) ** 2
    return float(np.median(squares) / _CHI2_MEDIAN / squares.mean()) if squares.any() else 1.0


def _like_the_rest(falls: np.ndarray, slack: float) -> np.ndarray:
    return np.asarray(falls <= slack * max(np.quantile(falls, 0.25), _LEAST_FALL))


def _patches(planes: Sequence[np.ndarray]) -> np.ndarray:
    """The patches that can tell of the noise."""
    if min(planes[0].shape) < PATCH:
        return np.empty((0, PATCH, PATCH))
    step = int(np.clip(np.sqrt(sum(plane.size for plane in planes) / _PATCHES), 2, PATCH))
    windows = [sliding_window_view(plane, (PATCH, PATCH))[::step, ::step] for plane in planes]
    patches = np.concatenate([window.reshape(-1, PATCH**2) for window in windows])
    patches = patches[np.isfinite(patches).all(1)]
    if len(patches):
        # Saturated, masked or padded areas hold no noise. In a noiseless image they are most of it.
        highest = (patches == patches.max()).sum(1) > 2
        values = patches[:, 0][np.ptp(patches, axis=1) == 0]
        blank = (
            (patches == np.median(values)).mean(1) > _NEARLY_ALL if len(values) else np.zeros_like(highest)
        )
        if (highest | blank).mean() < _NEARLY_ALL:
            patches = patches[~(highest | blank)]
    return patches.reshape(-1, PATCH, PATCH)


def _flattest(members: np.ndarray, structure: np.ndarray, high: np.ndarray, share: float) -> np.ndarray:
    chosen = members[np.argsort(structure[members], kind="stable")[: max(2, round(share * len(members)))]]
    return chosen[high[chosen] <= _STRAY * np.quantile(high[chosen], 0.75)]  # no stray impulse


@cache
def _correlation_table() -> tuple[np.ndarray, np.ndarray]:
    """Neighbour correlations, and the log spectrum of each pair of them on the measured coefficients."""
    values = _NEIGHBOURS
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
    if sum(map(len, bins)) < _FEWEST_FOR_CORRELATION:
        return ()
    values, spectra = _correlation_table()
    shapes = [energies / energies.mean() for energies in bins]
    slopes = np.array([shape[:, _MIDDLE[_MIDDLE | _HIGH]].mean() for shape in shapes])
    whitest = np.concatenate(
        [shape for shape, slope in zip(shapes, slopes, strict=True) if slope <= np.median(slopes)]
    )
    misfit = (np.log(np.maximum(whitest.mean(0), 1e-6)) - spectra).var(-1)
    found = values[list(np.unravel_index(misfit.argmin(), misfit.shape))]
    significant = max(_WEAKEST_CORRELATION, _CHANCE_CORRELATION / np.sqrt(len(whitest)))
    return tuple(_lags(value) for value in found) if found.max() >= significant else ()


def _rough_profile(planes: Sequence[np.ndarray]) -> NoiseProfile:
    """For images too small or too gappy for patches: from the differences of neighbours."""
    steps = np.concatenate([np.diff(plane, axis=axis).ravel() for plane in planes for axis in (0, 1)])
    steps = steps[np.isfinite(steps)]
    sigma = np.median(np.abs(steps)) / np.sqrt(2 * _CHI2_MEDIAN) if len(steps) else 0.0
    return NoiseProfile(np.array([sigma**2]), np.array([1]), ())
