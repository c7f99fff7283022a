"""Noise that compression or interpolation has wiped from the finest detail.

It survives at lower frequencies, and averaging squares of pixels makes it nearly white again. Unlike a
scene, whose spectrum keeps rising towards the low frequencies, it levels off there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from ...operators.framelet import Correlation
from .blocks import Blocks, measure_blocks
from .line import Probe, fit_line

# All are chosen.
PROBE = Probe(side=4, first=3, decay=0.5)
_FACTORS = np.array([2, 3, 4, 6])  # the sides of the squares
_LEAST_SIDE = 48  # of an image
_WIPED, _FALLING = 10, 3  # the energy of low and of middle orders, over that of the highest
_ROUNDING = 0.2  # in squared steps: a variance that rounding alone may leave
_LEVEL, _RISING = 0.7, 1.0  # slopes of amplitude against scale; white noise has 0, a typical scene 1
_EVERYWHERE = 0.25  # noise is not only at edges: the median block has at least this share of it
_SCENE = 3  # noise leaves a scene: the image's variance is at least this many times its own


@dataclass(frozen=True)
class Binned:
    """Planes averaged over squares, and what that does to noise."""

    planes: np.ndarray
    correlation: Correlation
    #: The variance of the noise over that in single pixels.
    passed: float


def _is_wiped(blocks: Blocks, lattice: bool) -> bool:
    """Whether the spectrum of quiet blocks falls to its very end. White noise would put a floor under it."""

    def quiet(orders: slice) -> float:
        count = blocks.sizes[orders].sum()
        energies = (blocks.sizes * blocks.spectrum)[orders] @ blocks.energies[orders]
        return float(np.quantile(energies, 0.25) / (2 * gammaincinv(count / 2, 0.25)))

    low, middle, top = quiet(slice(4, 5)), quiet(slice(6, 7)), quiet(slice(-2, None))
    return low > _WIPED * top and (middle > _FALLING * top or (lattice and top < _ROUNDING))


def where_noise_survives(planes: np.ndarray, fine: Blocks, lattice: bool) -> Binned | None:
    """The planes at the finest scale at which their spectrum has levelled off, if it ever does."""
    if min(planes.shape[1:]) < _LEAST_SIDE or not fine.varied.any() or not _is_wiped(fine, lattice):
        return None
    level, variances, typical = np.nanmean(planes), [], []
    for factor in _FACTORS:
        blocks = measure_blocks(binned(planes, (), factor).planes, (), PROBE.side)
        if not blocks.varied.any():
            return None
        line = fit_line(blocks, PROBE)
        variances.append(float(line.at(level)))
        typical.append(np.median(blocks.energies[PROBE.first] / line.at(blocks.means)))
    amplitudes = _FACTORS * np.sqrt(variances)
    slopes = np.diff(np.log(amplitudes)) / np.diff(np.log(_FACTORS))
    step = np.maximum(slopes, _LEVEL).argmin()
    chosen = step + (slopes[step] > 0)
    if slopes[step] > _RISING or typical[chosen] < _EVERYWHERE:
        return None
    found = binned(planes, fine.correlation, _FACTORS[chosen])
    return found if np.nanvar(found.planes) > _SCENE * variances[chosen] else None


def binned(planes: np.ndarray, correlation: Correlation, factor: int) -> Binned:
    rows, columns = (n // factor * factor for n in planes.shape[1:])
    sums = sum(planes[:, n:rows:factor, :columns] for n in range(factor))
    sums = sum(sums[..., n::factor] for n in range(factor))
    window = np.convolve(np.ones(factor), np.ones(factor)) / factor**2
    covariances = []
    for lags in correlation or ((), ()):
        both = np.convolve([*lags[::-1], 1, *lags], window)
        covariances.append(both[len(both) // 2 :: factor])
    lags = tuple(tuple(line[1:] / line[0]) for line in covariances)
    return Binned(sums / factor**2, lags, math.prod(line[0] for line in covariances))
