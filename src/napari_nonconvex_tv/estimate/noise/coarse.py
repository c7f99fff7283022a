"""Noise that compression or interpolation has wiped from the finest detail.

It survives at lower frequencies, and averaging squares of pixels makes it nearly white again. Unlike a
scene, whose spectrum keeps rising towards the low frequencies, it levels off there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import gammaincinv

from ...operators.framelet import Correlation
from .blocks import Blocks, measure_blocks
from .line import Probe, fit_line

_TILE = 8  # derived: the side of JPEG's tiles
# The rest are chosen.
PROBE = Probe(side=4, first=3, decay=0.5)
_FACTORS = (2, 3, 4, 6)  # the sides of the squares
_ENOUGH = 2**13  # blocks at each scale
_LEAST_SIDE = 48  # of an image
_LOW, _MIDDLE, _HIGH, _TOP = slice(4, 5), slice(6, 7), slice(7, 8), slice(9, 11)  # orders of 6x6 blocks
_WIPED, _FALLING = 10, 3  # the energy of low and of middle orders, over that of the highest
_CHANCE = 2.5  # over the root of the blocks' number: how far two orders differ by chance
_ROUNDING = 0.2  # in squared steps: a variance that rounding alone may leave
_MISSED = 1.2  # a coarser scale overrules the finest once it shows this many times its sigma
_LEVEL, _RISING = 0.4, 1.0  # slopes of sigma against scale; white noise has 0, a typical scene 1
_EVERYWHERE = 0.25  # noise is not only at edges: the median block has at least this share of it
_SCENE = 3  # noise leaves a scene: the image's variance is at least this many times its own
_SEAMS, _UNDER_TILES = 1.1, 3  # tiles show if their borders are this much rougher; the square used then


@dataclass(frozen=True)
class Scale:
    """Planes averaged over squares, and their blocks."""

    planes: np.ndarray
    blocks: Blocks
    #: That of the noise in single pixels.
    correlation: Correlation
    #: The variance of the noise over that in single pixels.
    passed: float
    #: The noise of single pixels that this scale implies at the mean brightness. NaN if it shows no noise.
    sigma: float


def where_noise_survives(planes: np.ndarray, fine: Blocks, lattice: bool, sigma: float) -> Scale | None:
    """The scale at which the spectrum levels off, if it shows more noise than `sigma`."""
    if min(planes.shape[1:]) < _LEAST_SIDE or not fine.varied.any() or not _is_wiped(fine, lattice):
        return None
    scale = cache(lambda factor: _scale(planes, fine.correlation, factor))
    found, flattest = None, _RISING
    if _has_tiles(planes):  # compression keeps noise in fits and starts, which no correlation describes
        found = _scale(planes, (), _UNDER_TILES)
    elif not scale(_FACTORS[0]).sigma < _MISSED * sigma:
        for finer, coarser in pairwise(_FACTORS):
            slope = np.log(scale(coarser).sigma / scale(finer).sigma) / np.log(coarser / finer)
            if abs(slope) < flattest:
                found, flattest = scale(coarser if slope > 0 else finer), abs(slope)
            if found and (flattest < _LEVEL or flattest != abs(slope)):
                break
    return found if found and found.sigma > _MISSED * sigma else None


def has_white_floor(blocks: Blocks, lattice: bool) -> bool:
    """Whether the spectrum ends level, though the correlation that was assumed would have it fall."""
    high, top = _quiet(blocks, _HIGH), _quiet(blocks, _TOP)
    expected = blocks.spectrum[_HIGH].mean() / blocks.spectrum[_TOP].mean()
    chance = 1 + _CHANCE / np.sqrt(len(blocks.means) / blocks.overlap)
    level = high < max(expected**_LEVEL, chance) * top
    return bool(expected > _MISSED and level and not (lattice and top < _ROUNDING))


def _is_wiped(blocks: Blocks, lattice: bool) -> bool:
    """Whether the spectrum falls steeply to its very end, or down to what rounding leaves."""
    low, middle, top = (_quiet(blocks, orders) for orders in (_LOW, _MIDDLE, _TOP))
    return low > _WIPED * top and (middle > _FALLING * top or (lattice and top < _ROUNDING))


def _quiet(blocks: Blocks, orders: slice) -> float:
    """The variance in these orders, from the quietest quarter of the blocks."""
    energies = (blocks.sizes * blocks.spectrum)[orders] @ blocks.energies[orders]
    return float(np.quantile(energies, 0.25) / (2 * gammaincinv(blocks.sizes[orders].sum() / 2, 0.25)))


def _has_tiles(planes: np.ndarray) -> bool:
    """Whether the steps between neighbours are larger at the borders of JPEG's tiles, along both axes."""
    for lines in (planes, planes.swapaxes(1, 2)):
        steps = np.nansum(np.abs(np.diff(lines[:, ::_UNDER_TILES])) ** 0.5, (0, 1))  # the root tames edges
        phases = np.sort(steps[: len(steps) // _TILE * _TILE].reshape(-1, _TILE).sum(0))
        if phases[-1] <= _SEAMS * phases[-2]:
            return False
    return True


def _scale(planes: np.ndarray, correlation: Correlation, factor: int) -> Scale:
    rows, columns = (n // factor * factor for n in planes.shape[1:])
    means = np.mean([planes[:, n:rows:factor, :columns] for n in range(factor)], 0)
    means = np.mean([means[..., n::factor] for n in range(factor)], 0)
    window = np.convolve(np.ones(factor), np.ones(factor)) / factor**2
    covariances = [np.convolve([*lags[::-1], 1, *lags], window) for lags in correlation or ((), ())]
    covariances = [line[len(line) // 2 :: factor] for line in covariances]
    blocks = measure_blocks(
        means, tuple(tuple(line[1:] / line[0]) for line in covariances), PROBE.side, _ENOUGH
    )
    passed, sigma = math.prod(line[0] for line in covariances), np.nan
    if blocks.varied.any():
        line = fit_line(blocks, PROBE)
        variance, typical = line.at(blocks.means.mean()), blocks.energies[PROBE.first] / line.at(blocks.means)
        if np.median(typical) > _EVERYWHERE and np.nanvar(means) > _SCENE * variance:
            sigma = np.sqrt(variance / passed)
    return Scale(means, blocks, correlation, passed, sigma)
