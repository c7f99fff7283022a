"""The likelihood of photon counts, for solvers that follow its slope."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..kernels import TINY, in_precision, kernel
from ..kernels.threads import in_parallel
from ..kernels.vectors import LANES, maximum, row
from .lamp import Lamp
from .poisson import Poisson


class _Levels(NamedTuple):
    """The variance at a height `h` above `dark`, over the typical one, is `read + gain * h`."""

    dark: float
    read: float
    gain: float


class Photons(Poisson):
    """Shifted Poisson for a scene above `dark`, whose light each plane records with its own gain.

    Read noise can put a datum below `floor`. It then counts as it is, since clipping it would add light.
    `variance` is the noise's, at the typical signal.
    """

    def __init__(self, term: Poisson, dark: float, variance: float, lamp: Lamp | None) -> None:
        super().__init__(term.data, term.weights, term.floor, term.typical)
        self.dark, self.variance, self.lamp = dark, variance, lamp

    def penalty(self, predicted: np.ndarray, data: np.ndarray) -> np.ndarray:
        counts = np.subtract(data, self.floor, dtype=float)
        expected = np.maximum(predicted, self.dark, dtype=float) - self.floor
        return self.typical * (expected - counts + counts * np.log(np.maximum(abs(counts), TINY) / expected))

    def as_recorded(self, predicted: np.ndarray) -> np.ndarray:
        self.follow(predicted)
        return predicted if self.lamp is None else self._lit(predicted, self._gains(predicted, self.weights))

    def slopes_using_up(self, predicted: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """The term's derivative by each predicted value, with these weights in place of its own."""
        self.follow(predicted)
        gains = self._gains(predicted, weights)
        if self.is_censored:
            self._lit(predicted, gains)
        arrays = (*self._arrays(predicted, weights), _volume(gains))
        in_parallel(_slopes, predicted.shape[1], predicted.size, self._levels, *arrays)
        return predicted

    def _lit(self, predicted: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The prediction times the gains. Censored data follow it."""
        lit = predicted - self.dark
        lit *= gains
        lit += self.dark
        self.follow(lit)
        return lit

    @property
    def _levels(self) -> _Levels:
        levels = _Levels(self.dark, (self.dark - self.floor) / self.typical, 1 / self.typical)
        return in_precision(levels, self.data.dtype)

    def _ones(self) -> np.ndarray:
        return np.ones((1,) * (self.data.ndim - 1) + self.data.shape[-1:], self.data.dtype)

    def _arrays(self, predicted: np.ndarray, weights: np.ndarray | None) -> list[np.ndarray]:
        return [*map(_volume, (predicted, self.data, self._ones() if weights is None else weights))]

    def _gains(self, predicted: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Shaped to broadcast, but with whole rows."""
        if self.lamp is None:
            return self._ones()
        (_, n0, n1, width), axis = predicted.shape, self.lamp.axis
        sums = np.zeros((2, n0, n1 if axis == 1 else 1, width), predicted.dtype)
        in_parallel(_evidence, n0, predicted.size, self._levels, *self._arrays(predicted, weights), sums)
        others = tuple(1 + n for n in range(3) if n != axis)
        gains = self.lamp.gains(*sums.sum(others, dtype=float) / self.variance)
        return np.expand_dims(gains.astype(predicted.dtype), (0, *others)) * self._ones()


def _volume(array: np.ndarray) -> np.ndarray:
    return array.reshape(*array.shape[:2], math.prod(array.shape[2:-1]), array.shape[-1])


@kernel
def _slopes(
    first: int,
    last: int,
    levels: _Levels,
    predicted: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    gains: np.ndarray,
) -> None:
    for c in range(len(predicted)):
        for i in range(first, last):
            for j in range(predicted.shape[2]):
                ours, theirs = row(predicted, c, i, j), row(data, c, i, j)
                counted, gain = row(weights, c, i, j), row(gains, c, i, j)
                for x in range(0, predicted.shape[3], LANES):
                    light = gain[x] * maximum(ours[x] - levels.dark, 0)
                    misfit = light - (theirs[x] - levels.dark)
                    ours[x] = counted[x] * gain[x] * misfit / (levels.read + levels.gain * light)


@kernel
def _evidence(
    first: int,
    last: int,
    levels: _Levels,
    predicted: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    for c in range(len(predicted)):
        for i in range(first, last):
            for j in range(predicted.shape[2]):
                ours, theirs, counted = row(predicted, c, i, j), row(data, c, i, j), row(weights, c, i, j)
                score, information = row(sums, 0, i, j), row(sums, 1, i, j)
                for x in range(0, predicted.shape[3], LANES):
                    light = maximum(ours[x] - levels.dark, 0)
                    share = counted[x] * light / (levels.read + levels.gain * light)
                    score[x] += share * (theirs[x] - levels.dark - light)
                    information[x] += share * light
