"""Keeping the light: of each object, and of the whole image above a camera's offset.

A prior spreads a faint object's light over its surroundings. A floor at the offset lets noise add light but
never take any. `Light.finish` undoes both, on any iterate, and scales nothing:

1. Where the smoothed residual stands out from its noise, it is added back.
2. What the floor has added is taken from the faintest haze first, until the light is that recorded.
3. Under a blur, light near the border is moved across it, as far as the data cannot tell the sides apart.

Images are `(colours, *grid.shape)`. The statistics are gathered on cells of two pixels a side.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...solvers.problem import Problem
from ...threads import TINY

# All chosen, on simulated spots, cells and tissue of 2 to 400 photons. Widths are Gaussian sigmas, in cells.
_SPOT, _SURROUNDINGS, _BACKGROUND = 0.65, 3, 6
_SIGNIFICANT = 4.0  # in sigmas of the smoothed residual
_SIGNIFICANT_IN_THE_DARK, _DARK = (
    1.5,
    0.4,
)  # step 2 clears false finds where the level is below so many sigmas
_LEAST_HOLD = 0.5  # under a blur, light returns to where there are more than so many sigmas of it already
_LEAST_WIDE_HOLD = 10  # the same for wide areas, in sigmas of the read noise
_HAZE, _SURE_HAZE, _HAZE_RISE = 1.0, 2.5, 0.35  # in sigmas; it rises as the light's sum becomes certain
_NEVER_HAZE, _NEVER_HAZE_PHOTONS = 6, 0.5  # what is brighter stays, even under a wrong offset
_SUM_SIGMAS = 1.8  # objects do not pay for so much noise in the background's sum
_MOST_MOVED, _MOST_GAINED = 0.7, 3  # of the light that crosses the border, out of the frame and into it
# Derived: the pixels of a plane that the cells and the narrowest smoothing average over.
_SPOT_AREA = 4 * math.pi * (4 * _SPOT**2 + 0.25)


@dataclass(frozen=True, eq=False)
class Light:
    """A problem's light. The variance is `gain * (signal - dark) + read**2`, all as shares of the range.

    Attributes
    ----------
    measured
        1 for a measurement and 0 for any other pixel; None if all are measured.
    floor
        Whether the result stays at or above `dark`.
    give_back
        Whether to do steps 1 and 3, which move the result away from the model's minimiser.
    """

    problem: Problem
    measured: np.ndarray | None
    dark: float
    gain: float
    read: float
    floor: bool
    give_back: bool

    def finish(self, image: np.ndarray) -> np.ndarray:
        """A new image with the recorded light."""
        image = self._given_back(image) if self.give_back else image.copy()
        if not self.floor:
            image += self._sum(self._residual(image)) / self._count
            return image
        operator = self.problem.operator
        seen = None if self.measured is None else operator.adjoint(self.measured)
        recorded = self._sum(self._residual(image)) + self._sum(image, seen) - self.dark * self._count
        image -= self.dark
        np.maximum(image, 0, out=image)
        for n, colour in enumerate(image[:, None]):
            own = None if seen is None else seen[n % len(seen)][None]
            self._clear_haze(colour, own, float(recorded[n].item()))
            if self.give_back and own is not None and self.measured is not None and not operator.pointwise:
                _settle_border(colour, self.measured[n % len(self.measured)][None], own)
        image += self.dark
        return image

    def _residual(self, image: np.ndarray) -> np.ndarray:
        residual = self.problem.data_term.residual(self.problem.operator.forward(image))
        return residual if self.measured is None else np.multiply(residual, self.measured, out=residual)

    @staticmethod
    def _sum(image: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        weighted = image if weights is None else image * weights
        return weighted.sum(tuple(range(1, image.ndim)), np.float64, keepdims=True)

    @cached_property
    def _count(self) -> np.ndarray:
        ones = np.broadcast_to(np.float32(1), (1, *self.problem.grid.shape))
        return np.maximum(self._sum(ones if self.measured is None else self.measured), 1)

    @cached_property
    def _dimming(self) -> float:
        """How much lower a small object is in the data. Derived: the squares of widths add."""
        operator, ndim = self.problem.operator, self.problem.grid.ndim
        blur = 0.0 if operator.pointwise else max(operator.noise_gain ** (-2 / ndim) - 1, 0)
        return float((1 + blur / _SPOT_AREA) ** (ndim / 2))

    @cached_property
    def _passed(self) -> float:
        """The share of the noise's variance that is left in a smoothed residual."""
        coherence = math.prod(max(1 + 2 * sum(lags), 1) for lags in self.problem.correlation)
        return min(coherence / (_SPOT_AREA ** (self.problem.grid.ndim / 2) * self._dimming), 1.0)

    @property
    def _dark_sigma(self) -> float:
        """The noise of a smoothed residual in the dark, where a stray photon counts too."""
        return math.sqrt((self.read**2 + self.gain**2 * self._passed) * self._passed) + TINY**0.5

    def _given_back(self, image: np.ndarray) -> np.ndarray:
        from scipy import ndimage

        operator, shape = self.problem.operator, image.shape
        owed = _smoothed(_cells(operator.adjoint(self._residual(image))), _SPOT)
        light = _cells(operator.forward(image)) - self.dark
        level = np.maximum(_smoothed(light, _SPOT), 0)
        scores = owed**2 / (self.gain * self._passed * level + self._dark_sigma**2)
        scores = _smoothed(ndimage.maximum_filter(scores, 3, axes=range(1, len(shape))), _SPOT)
        needed: np.ndarray | float = _SIGNIFICANT
        if self.floor:
            brightness = (_smoothed(light, _BACKGROUND) / (_DARK * self._dark_sigma)).clip(0, 1e3)
            needed = _SIGNIFICANT + (_SIGNIFICANT_IN_THE_DARK - _SIGNIFICANT) / (1 + brightness**2)
        returned = owed * (1 - 1 / (1 + np.minimum(scores / needed**2, 1e3) ** 4))
        if operator.pointwise:
            return _pixels(returned - _smoothed(returned, _SURROUNDINGS), shape) + image
        return self._settled(self._added(image, returned, level, _LEAST_HOLD * self._dark_sigma))

    def _settled(self, image: np.ndarray) -> np.ndarray:
        """With the light of wider areas put right: the solver stops early, and ringing dips below a floor."""
        operator = self.problem.operator
        image = np.maximum(image, self.dark, out=image) if self.floor else image
        owed = _smoothed(_cells(operator.adjoint(self._residual(image))), _SURROUNDINGS)
        seen = (operator.forward(image) - self.dark) * (1 if self.measured is None else self.measured)
        level = np.maximum(_smoothed(_cells(operator.adjoint(seen)), _SURROUNDINGS), 0)
        least = _LEAST_WIDE_HOLD * (self.read * math.sqrt(self._passed) + TINY**0.5)
        image = self._added(image, owed, level, least)
        if self.floor:
            image += _pixels(owed * least / (level + least), image.shape)
        return image

    def _added(self, image: np.ndarray, owed: np.ndarray, level: np.ndarray, least: float) -> np.ndarray:
        """Above a floor, light goes in proportion to what is there, which keeps objects sharp."""
        if not self.floor:
            return _pixels(owed, image.shape) + image
        added = _pixels((owed / (level + least)).clip(-1, _MOST_GAINED), image.shape)
        added *= np.maximum(image - self.dark, 0)
        return np.add(added, image, out=added)

    def _clear_haze(self, light: np.ndarray, seen: np.ndarray | None, recorded: float) -> None:
        """Keep `max(1 - (limit / height)^4, 0)` of each cell, with the limit that leaves `recorded`."""
        from scipy import ndimage, optimize

        masses = _cells(_soft(light if seen is None else light * seen), mean=False).astype(float).ravel()
        if masses.sum() <= max(recorded, 0):
            return
        # The skirt of an object counts as high as its top.
        heights = ndimage.maximum_filter(_smoothed(_cells(light), _SPOT), 3, axes=range(1, light.ndim))
        heights = _smoothed(heights, _SPOT) / self._dark_sigma
        faintness = np.maximum(heights.astype(float), 1e-6) ** -4

        most = self._dimming * max(_NEVER_HAZE, _NEVER_HAZE_PHOTONS * self.gain / self._dark_sigma)

        def limit(total: float) -> float:
            def excess(limit: float) -> float:
                return float(masses @ np.maximum(1 - limit**4 * faintness.ravel(), 0)) - total

            if excess(0) <= 0 or excess(most) >= 0:
                return 0.0 if excess(0) <= 0 else most
            return float(optimize.brentq(excess, 0, most, xtol=1e-7))

        chosen = limit(recorded)
        if doubt := self.read * math.sqrt(self._count.mean()):
            haze = float(np.clip(_HAZE_RISE * recorded / doubt, _HAZE, _SURE_HAZE))
            haze *= self.read * math.sqrt(self._passed) / self._dark_sigma
            chosen = chosen if chosen <= haze else max(haze, limit(recorded + _SUM_SIGMAS * doubt))
        light *= _pixels(np.maximum(1 - chosen**4 * faintness, 0).astype(light.dtype), light.shape)


def _settle_border(light: np.ndarray, measured: np.ndarray, seen: np.ndarray) -> None:
    """Trade light across the border until the frame holds what it recorded, leaving the prediction's sum."""
    seen = seen.clip(0, 1)
    leaving, entering = light * measured * (1 - seen), light * (1 - measured) * seen
    sums = [float(array.sum(dtype=float)) for array in (leaving, entering, leaving * seen, entering * seen)]
    if min(sums) > 0:
        rate = sums[2] / sums[3]
        moved = np.clip(
            sums[1] / sums[0] - 1, -min(_MOST_MOVED, _MOST_GAINED / rate), min(_MOST_MOVED, 1 / rate)
        )
        light += float(moved) * (leaving - rate * entering)


def _cells(image: np.ndarray, mean: bool = True) -> np.ndarray:
    """The mean of each cell, or its sum."""
    for axis in range(1, image.ndim):
        lines = np.moveaxis(image, axis, 0)
        cells = lines[::2].copy("K")
        cells[: len(lines) // 2] += lines[1::2]
        if mean:
            cells[: len(lines) // 2] *= 0.5
        image = np.moveaxis(cells, 0, axis)
    return image


def _pixels(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Linear interpolation: the adjoint of summing the cells of `_soft`."""
    for axis in range(1, cells.ndim):
        cells = _soft(cells.repeat(2, axis)[(slice(None),) * axis + (slice(shape[axis]),)], axis)
    return cells


def _soft(image: np.ndarray, *axes: int) -> np.ndarray:
    from scipy import ndimage

    for axis in axes or range(1, image.ndim):
        image = ndimage.correlate1d(image, [0.25, 0.5, 0.25], axis)
    return image


def _smoothed(cells: np.ndarray, width: float) -> np.ndarray:
    from scipy import ndimage

    return ndimage.gaussian_filter(cells, width, axes=range(1, cells.ndim), truncate=3)
