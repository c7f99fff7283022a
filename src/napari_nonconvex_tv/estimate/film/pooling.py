"""A frame averaged with its neighbours in time, as far as they agree with it.

A neighbour is moved and scaled onto the frame, and their difference is split into octave bands. In each band
and place, the neighbour counts less the more that difference exceeds the noise:

    excess = local energy of the band / that of its noise - tolerance
    weight = exp(-steepness * excess - lag / memory)
    pooled = frame + the sum over bands of sum(weight * difference) / (1 + sum(weight))

A faint event can hide in the noise of each pair. So the past and the future are each tested again as a whole,
and dropped wherever a spot stands out. Both are dropped where a spot has just appeared or is about to go, so
that a transient's peak is not averaged with its tail. The coarsest band, with the light, is the frame's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ... import fitted
from ...kernels import TINY
from ...operators.film.warp import warped
from ...operators.octaves import (
    add_weighted,
    band_variance,
    blurred,
    cell_energy,
    cell_means,
    noise_covariance,
)
from ..noise.models import NoiseLine
from .motion import Motion
from .noise import frame_variance

# Chosen, for each band: the blur of its energy, on cells; the noise's own scatter there; and its share in
# the variance that the model is told.
_WINDOWS = ((1, 1), (1, 1), (1, 2), (1, 2, 2))
_TOLERANCES = (1.3, 1.5, 1.8, 2.0)
_TELLING = (0.3, 0.5, 0.2, 0.0)
# Chosen: a faint change all over the frame is sure only in the median ratio, whose excess counts this much.
_OVERALL_TOLERANCE, _OVERALL = 1.1, 2.0
_SPILL = 0.5  # chosen: an object that has changed shows in the next bands too, if only below their noise
# Chosen: an event's tail is below the noise, so this share of an excess, up to the most, lasts a frame more.
_LINGERING, _MOST_DOUBT = 0.7, 2.0
_MOST_EXCESS = 30.0  # derived: the weight is nothing by then
_LEAST_WEIGHT = 0.05  # chosen: a side that counts less does not need a second test
# Chosen: the blurs that match spots of 0.7 to 1.6 pixels' sigma, and the sigmas at which one counts half.
_SPOTS, _SPOT_SIGMAS = ((1,), (1, 2)), 3.3


class Neighbour(NamedTuple):
    spline: np.ndarray
    motion: Motion
    lag: int


class Pooled(NamedTuple):
    """What to add to the frame, and for each cell the share of the noise's variance that is then left."""

    change: np.ndarray
    share: np.ndarray


class _Side:
    """For each band of the past or the future: the weighted differences, the weights, and their variance.

    `doubt` is what lingers of the nearer frames' excess.
    """

    def __init__(self, frame: np.ndarray, cells: tuple[int, ...]) -> None:
        self.differences = np.zeros((len(_WINDOWS), *frame.shape), np.float32)
        self.weights, self.squares, self.doubt = np.zeros((3, len(_WINDOWS), *cells), np.float32)

    def add_to(self, image: np.ndarray, factors: np.ndarray) -> np.ndarray:
        for difference, factor in zip(self.differences, factors, strict=True):
            add_weighted(image, difference, factor)
        return image


class Pool:
    """Gathers the neighbours of one frame, which is `(colours, planes, height, width)`."""

    def __init__(self, frame: np.ndarray, noise: NoiseLine) -> None:
        self._frame, self._noise = frame, noise
        self._variance = self._variance_of(frame)
        self._sides: list[tuple[_Side, np.ndarray]] = []
        self._steady = np.ones_like(self._variance)

    def add_side(self, neighbours: Iterable[Neighbour]) -> None:
        """Those of the past, or of the future."""
        side = _Side(self._frame, self._variance.shape)
        for neighbour in neighbours:
            self._add(neighbour, side)
        weights = side.weights + _LEAST_WEIGHT
        mean = side.add_to(np.zeros_like(self._frame), 1 / weights)
        variance = self._variance * (1 + side.squares[1] / weights[1] ** 2)
        self._sides.append((side, self._without_spots(mean, variance)))

    def result(self) -> Pooled:
        sides = [(side, np.minimum(kept, self._steady)) for side, kept in self._sides]
        weights = 1 + sum(kept * side.weights for side, kept in sides)
        shares = (1 + sum(kept**2 * side.squares for side, kept in sides)) / weights**2
        change, known = np.zeros_like(self._frame), np.isfinite(self._frame)
        for side, kept in sides:
            side.add_to(change, kept / weights)
        for colour, measured in zip(change, known, strict=True):
            colour -= colour.sum(dtype=float, where=measured) / max(np.count_nonzero(measured), 1)
        change *= known
        return Pooled(change, np.einsum("b,b...->...", np.array(_TELLING, np.float32), shares))

    def _variance_of(self, frame: np.ndarray) -> np.ndarray:
        return _grey(frame_variance(self._noise, blurred(np.nan_to_num(cell_means(frame), copy=False), 1)))

    def _add(self, neighbour: Neighbour, side: _Side) -> None:
        difference = warped(neighbour.spline, neighbour.motion.displacement)
        gain = math.exp(neighbour.motion.fading)
        theirs = gain**2 * self._variance_of(difference)
        difference *= gain
        difference -= self._frame
        cells = cell_means(difference)
        known = np.isfinite(cells).all(0)
        if not known.any():
            return
        if not known.all():
            difference -= cells.mean((1, 2, 3), keepdims=True, where=known)  # or the known area's edge rings
            difference[np.isnan(difference)] = 0
        bands, excess = self._compared(difference, (self._variance + theirs) * known)
        if neighbour.lag == 1:
            steady = self._without_spots(sum(bands[1:], bands[0]), self._variance + theirs, most=0)
            np.minimum(self._steady, steady, out=self._steady)
        noisier = float((theirs * known).sum() / (self._variance * known).sum())
        np.maximum(excess, side.doubt, out=excess)
        side.doubt = _LINGERING * np.minimum(excess, _MOST_DOUBT)
        weights = np.exp(-fitted.FILM_STEEPNESS * excess)
        weights *= known * np.float32(math.exp(-neighbour.lag / fitted.FILM_MEMORY) / max(noisier, 1))
        for total, band, weight in zip(side.differences, bands, weights, strict=True):
            add_weighted(total, band, weight)
        side.weights += weights
        side.squares += noisier * weights**2

    def _compared(self, difference: np.ndarray, variance: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The bands of the difference, which is used up, and their excess."""
        bands, excess = [], np.empty((len(_WINDOWS), *variance.shape), np.float32)
        expected = {window: blurred(variance, *window) for window in set(_WINDOWS)}
        some = np.flatnonzero(variance)[::7]  # a step that no usual width is a multiple of
        for n, window in enumerate(_WINDOWS):
            band, difference = difference, blurred(difference, 2**n)
            band -= difference
            bands.append(band)
            ratios = blurred(cell_energy(band), *window)
            ratios /= band_variance(n, self._noise.correlation) * expected[window] + TINY
            median = float(np.partition(ratios.take(some), len(some) // 2)[len(some) // 2])
            excess[n] = np.maximum(ratios - _TOLERANCES[n], 0) + _OVERALL * max(
                median - _OVERALL_TOLERANCE, 0
            )
        np.minimum(excess, _MOST_EXCESS, out=excess)
        for order in (excess[::-1], excess):
            for n in range(1, len(excess)):
                np.maximum(order[n], _SPILL * order[n - 1], out=order[n])
        return bands, excess

    def _without_spots(
        self, difference: np.ndarray, variance: np.ndarray, most: float = np.inf
    ) -> np.ndarray:
        """For each cell, 1 unless the difference has a spot nearby, whose values count up to `most`."""
        from scipy import ndimage

        scores = np.zeros_like(variance)
        for gaps in _SPOTS:
            spots = np.minimum(blurred(difference, *gaps), most)
            passed = noise_covariance(gaps, gaps, self._noise.correlation)
            np.maximum(scores, cell_means(spots * spots).max(0) / passed, out=scores)
        scores = ndimage.maximum_filter(scores / variance, 3, axes=(-2, -1)) / _SPOT_SIGMAS**2
        kept = 1 / (1 + np.minimum(scores, _MOST_EXCESS) ** 6)
        return np.minimum(kept, blurred(kept, 1))


def _grey(colours: np.ndarray) -> np.ndarray:
    return colours[0] if len(colours) == 1 else colours.mean(0)
