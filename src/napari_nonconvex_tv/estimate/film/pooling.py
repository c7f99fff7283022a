"""A frame averaged with its neighbours in time, as far as they agree with it.

A neighbour is moved and scaled onto the frame, and their difference is split into octave bands. In each band
and place, the neighbour counts less the more that difference exceeds the noise:

    excess = local energy of the band / that of its noise - tolerance
    weight = exp(-steepness * excess - lag / memory)
    pooled = frame + the sum over bands of sum(weight * difference) / (1 + sum(weight))

The coarsest band, and with it the light, is the frame's own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import fitted
from ...operators.octaves import add_weighted, band_variances, blurred, cell_means
from ...operators.warp import spline_coefficients, warped
from ...threads import TINY
from .motion import Motion
from .noise import FrameNoise

# Chosen, for each band: the blur of its energy, on cells; the noise's own scatter there; and its share in
# the variance that the model is told.
_WINDOWS = ((1, 1), (1, 1), (1, 2), (1, 2, 2))
_TOLERANCES = (1.3, 1.5, 1.8, 2.0)
_TELLING = (0.3, 0.5, 0.2, 0.0)
_SPILL = 0.5  # chosen: an object that has changed shows in the next bands too, if only below their noise
_MOST_EXCESS = 30.0  # derived: the weight is nothing by then


class Pooled(NamedTuple):
    """What to add to the frame, and for each cell the share of the noise's variance that is then left."""

    change: np.ndarray
    share: np.ndarray


class Pool:
    """Gathers the neighbours of one frame, which is `(colours, planes, height, width)`."""

    def __init__(self, frame: np.ndarray, noise: FrameNoise) -> None:
        self._frame, self._noise = frame, noise
        self._variance = noise.variance(blurred(np.nan_to_num(cell_means(frame)), 1)).mean(0)
        self._passed = band_variances(len(_WINDOWS), noise.correlation)
        self._totals = np.zeros((len(_WINDOWS), *frame.shape), np.float32)
        self._weights, self._squares = np.ones((2, len(_WINDOWS), *self._variance.shape), np.float32)

    def add(self, neighbour: np.ndarray, motion: Motion, lag: int) -> None:
        difference, gain = (
            warped(spline_coefficients(neighbour), motion.displacement),
            math.exp(motion.fading),
        )
        theirs = gain**2 * self._noise.variance(blurred(np.nan_to_num(cell_means(difference)), 1)).mean(0)
        difference *= gain
        difference -= self._frame
        cells = cell_means(difference)
        known = np.isfinite(cells).all(0)
        if not known.any():
            return
        difference -= cells.mean((1, 2, 3), keepdims=True, where=known)  # or the edge of the known would ring
        if not known.all():
            difference[np.isnan(difference)] = 0
        bands, excess = self._compared(difference, (self._variance + theirs) * known)
        noisier = float(theirs.mean(where=known) / self._variance.mean(where=known))
        weights = np.exp(-fitted.FILM_STEEPNESS * excess - lag / fitted.FILM_MEMORY) * known / max(noisier, 1)
        self._weights += weights
        self._squares += noisier * weights**2
        for total, band, weight in zip(self._totals, bands, weights, strict=True):
            add_weighted(total, band, weight)

    def _compared(self, difference: np.ndarray, variance: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The bands of the difference, which is used up, and their excess."""
        bands, excess = [], np.empty_like(self._weights)
        for n, window in enumerate(_WINDOWS):
            band, difference = difference, blurred(difference, 2**n)
            band -= difference
            bands.append(band)
            energy, expected = blurred(np.stack([cell_means(band * band).mean(0), variance]), *window)
            excess[n] = energy / (self._passed[n] * expected + TINY) - _TOLERANCES[n]
        np.clip(excess, 0, _MOST_EXCESS, out=excess)
        for order in (excess[::-1], excess):
            for n in range(1, len(excess)):
                np.maximum(order[n], _SPILL * order[n - 1], out=order[n])
        return bands, excess

    def result(self) -> Pooled:
        change, known = np.zeros_like(self._frame), np.isfinite(self._frame)
        for total, weight in zip(self._totals, self._weights, strict=True):
            add_weighted(change, total, 1 / weight)
        for colour, measured in zip(change, known, strict=True):
            colour -= colour.sum(dtype=float, where=measured) / max(np.count_nonzero(measured), 1)
        change *= known
        return Pooled(change, np.tensordot(np.float32(_TELLING), self._squares / self._weights**2, 1))
