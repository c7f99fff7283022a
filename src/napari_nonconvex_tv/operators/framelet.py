"""The undecimated linear B-spline framelet transform `W`, a tight frame: `W'W = I`.

A level filters every axis with `FILTERS`, with taps `2**level` apart. Band 0 is the low-pass one
and feeds the next level. The transform itself is fused into the solver's sweep; this module holds
its definition and what follows from it.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce
from itertools import product

import numpy as np

from .grid import Grid

#: Of noise: for each axis, between pixels 1, 2, ... apart.
Correlation = tuple[tuple[float, ...], ...]

FILTERS = np.array([[1, 2, 1], [-np.sqrt(2), 0, np.sqrt(2)], [-1, 2, -1]]) / 4
#: Where noise spectra are sampled. Chosen: several to a period of the coarsest level.
FREQUENCIES = np.pi * (np.arange(256) + 0.5) / 256
_LEAST_POWER = 1e-3  # chosen: rounded correlations may give a frequency none


def band_filters(ndim: int) -> list[tuple[int, ...]]:
    """For each high-pass band, which filter it applies along each axis."""
    return list(product(range(3), repeat=ndim))[1:]


@lru_cache(maxsize=64)
def band_noise(level: int, correlation: Correlation) -> np.ndarray:
    """Variance in each high-pass band of unit noise with these correlations (lag 1, 2, ...) an axis."""

    def power(taps: np.ndarray, gap: int) -> np.ndarray:
        return np.abs(np.exp(-1j * gap * np.outer(FREQUENCIES, range(3))) @ taps) ** 2

    finer = reduce(np.multiply, (power(FILTERS[0], 2**n) for n in range(level)), np.ones_like(FREQUENCIES))
    responses = np.array([finer * power(taps, 2**level) for taps in FILTERS])
    variances = [(responses * noise_spectrum(lags, FREQUENCIES)).mean(1) for lags in correlation]
    return reduce(np.multiply.outer, variances).ravel()[1:]


def noise_spectrum(lags: tuple[float, ...], frequency: np.ndarray) -> np.ndarray:
    """The power spectrum along one axis of unit noise with these correlations."""
    waves = (2 * value * np.cos(lag * frequency) for lag, value in enumerate(lags, 1))
    return np.maximum(sum(waves, np.ones_like(frequency)), _LEAST_POWER)


def coherence(correlation: Correlation) -> float:
    """How many times more variance a wide mean of this noise has than one of white noise; at least 1."""
    return math.prod(max(1 + 2 * sum(lags), 1) for lags in correlation)


def band_spacing(grid: Grid) -> np.ndarray:
    """For each high-pass band, the finest spacing among the axes it differentiates."""
    return np.array(
        [
            min(spacing for spacing, index in zip(grid.spacing, band, strict=True) if index)
            for band in band_filters(grid.ndim)
        ]
    )
