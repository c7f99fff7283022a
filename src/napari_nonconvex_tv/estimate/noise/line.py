"""The variance of the noise in bins of brightness. A rough line through them tells noise from structure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .blocks import Blocks

# All are chosen.
_TINY = 1e-6  # of the range: less than this is rounding
_STRAY = 20  # in variances: more energy than this is an impulse
_LUMPS = 0.4  # in squared gains: what single photons add to a block's energy by chance
_DARKEST, _DIM = 0.03, 0.3  # the shares of the blocks below the first bin, and that count as dim
_STANDS_OUT = 2.5  # in scatters: a block this far from its neighbours has a brightness of its own
_BINS, _WELL_FILLED = 20, 300  # the latter in coefficients
_MISFIT = 0.04  # how far a real camera strays from a line
_OUTLIER = 2  # in errors: a bin this far from the line has half its weight
_SHARED = 0.75  # shifted blocks share pixels but not coefficients, so n of them count as n**0.25
_PASSES, _REWEIGHTINGS = 8, 5


@dataclass(frozen=True)
class Probe:
    """A way to tell noise from structure in blocks."""

    side: int
    #: Lower orders show structure, and from this one on they measure noise.
    first: int
    #: The share of a structure's energy that is taken to reach the next order.
    decay: float


class Bins(NamedTuple):
    """Their brightness and variance, and the relative standard error of that."""

    levels: np.ndarray
    variances: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True)
class Line:
    """The variance is `variance + gain * (brightness - level)`, and never below `least`."""

    level: float
    variance: float
    gain: float
    least: float
    #: The standard error of the gain.
    error: float = np.inf
    #: What it was fitted to, and the variance that single photons add to a dim bin by chance.
    bins: Bins | None = None
    lumps: float = 0.0

    def at(self, levels: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.maximum(self.variance + self.gain * (levels - self.level), self.least))

    def room(self, levels: np.ndarray | float) -> np.ndarray:
        """The energy that noise may well have in one block."""
        doubt = self.error if self.error < np.inf else 0
        return (
            self.at(levels)
            + doubt * np.maximum(levels - self.level, 0)
            + _LUMPS * max(self.gain + doubt, 0) ** 2
        )


@dataclass(frozen=True)
class Residual:
    """For each block, the number of coefficients that hold noise alone, their level and their energy."""

    counts: np.ndarray
    levels: np.ndarray
    energies: np.ndarray


def fit_line(blocks: Blocks, probe: Probe) -> Line:
    """Fit the line, leave out what it shows to be structure, and fit again."""
    bottom, dim = np.quantile(blocks.around, [_DARKEST, _DIM])
    is_dim = blocks.around <= dim
    line = _first_guess(blocks, probe, is_dim)
    for _ in range(_PASSES):
        bins = _binned(blocks, residual(blocks, probe, line), line, bottom, is_dim)
        line, last = _through(*bins, line, blocks.scatter), line
        if abs(line.gain - last.gain) < line.error / 2 and last.error < np.inf:
            break
    return line


def residual(blocks: Blocks, probe: Probe, line: Line) -> Residual:
    """An order is left out where the lower ones predict more structure in it than there is noise."""
    orders, high = np.arange(len(blocks.sizes)), slice(probe.first, None)
    below = orders[high, None] - orders
    leaks = np.where((below > 0) & (orders > 0), probe.decay ** np.maximum(below, 0), 0)
    room = line.room(blocks.means)
    calm = (leaks @ blocks.energies <= room) & (blocks.energies[high].max(0) <= _STRAY * room)
    weights = blocks.sizes[high, None] * calm.astype(float)
    counts = weights.sum(0)
    levels, energies = (
        np.einsum("kn,kn->n", weights, values[high]) / np.maximum(counts, 1)
        for values in (blocks.levels, blocks.energies)
    )
    return Residual(counts, levels, energies)


def _first_guess(blocks: Blocks, probe: Probe, is_dim: np.ndarray) -> Line:
    """From medians, which neither edges nor impulses can move far."""
    energies = np.average(blocks.energies[probe.first :], 0, blocks.sizes[probe.first :])
    level, variance = np.median(blocks.means[is_dim]), np.median(energies[is_dim])
    height = blocks.means - level
    least = max(variance, _TINY**2 * max(height.max() ** 2, energies.max()), _TINY**4)
    lit = height > 2 * _STANDS_OUT * np.sqrt(least * blocks.scatter)
    gain = np.median((energies[lit] - variance) / height[lit]) if lit.any() else 0.0
    return Line(level, variance, max(gain, 0.0), least)


def _binned(
    blocks: Blocks, noise: Residual, line: Line, bottom: float, is_dim: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Brightness, variance and the number of independent coefficients, in bins of brightness."""
    counts, around = noise.counts, blocks.around
    margin = _STANDS_OUT**2 * blocks.scatter * line.room(around)
    unit = np.sqrt(line.room(bottom) * blocks.scatter)
    top = np.log1p(max(blocks.means.max(initial=bottom, where=counts > 0) - bottom, unit) / unit)

    def bins(shift: float) -> np.ndarray:
        excess = blocks.means + shift - around
        brightness = around + excess - excess / (1 + (excess**2 / margin) ** 2)
        places = np.log1p(np.maximum(brightness - bottom, 0) / unit) * ((_BINS - 0.5) / top)
        return np.minimum(places.astype(int), _BINS - 1)

    index = bins(0)
    total, level, energy = (np.bincount(index, counts * x, _BINS) for x in (1, noise.levels, noise.energies))
    # Read noise lifts some blocks into a higher bin, and brings no variance with it. Stein's lemma gives
    # the brightness that it adds from how a bin's size changes with a shift. Photons alone are skewed.
    weights = counts * is_dim
    variance, third = (weights @ x / max(weights.sum(), 1) for x in (noise.energies, blocks.thirds))
    from_photons = third / max(line.gain, line.error if line.error < np.inf else 0, unit)
    read = np.sqrt(np.clip(variance - from_photons, 0, variance) * blocks.scatter)
    level -= read * (np.bincount(bins(read / 2), counts, _BINS) - np.bincount(bins(-read / 2), counts, _BINS))
    filled = total >= np.clip(total.max(), 1, counts.max() * blocks.overlap or 1)
    return (
        level[filled] / total[filled],
        energy[filled] / total[filled],
        total[filled] / blocks.overlap**_SHARED,
    )


def _through(
    levels: np.ndarray, variances: np.ndarray, counts: np.ndarray, last: Line, scatter: float
) -> Line:
    """The line through the bins, by least squares that gives way to outliers."""
    if not variances.any():
        return Line(last.level, 0.0, 0.0, last.least)
    least = max(variances[counts >= min(counts.max(), _WELL_FILLED)].min(), _TINY * variances.max())
    lumps, relative = max(last.gain, 0) ** 2 * scatter, np.sqrt(2 / counts + _MISFIT**2)
    errors, misfit = (np.maximum(last.at(levels), least) + lumps) * relative, np.zeros_like(levels)
    sloped = np.ptp(levels) > _TINY * np.sqrt(least)
    for _ in range(_REWEIGHTINGS):
        weights = 1 / (errors**2 * (1 + misfit))
        level, variance = (weights @ values / weights.sum() for values in (levels, variances))
        spread = weights @ (levels - level) ** 2
        gain = weights @ ((levels - level) * variances) / spread if sloped else 0.0
        fitted = variance + gain * (levels - level)
        errors = (np.maximum(fitted, least) + lumps) * relative
        misfit = ((variances - fitted) / (_OUTLIER * errors)) ** 2
    error = spread**-0.5 if sloped else np.inf
    return Line(level, variance, gain, least, error, Bins(levels, variances, relative), lumps)
