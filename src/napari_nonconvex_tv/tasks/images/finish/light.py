"""Keeping the light: of each object, and of the whole image above a camera's offset.

These stages add and take away light; under a blur, above a floor, those of `brightness` scale it instead.
A prior spreads a faint object's light over its surroundings. Clipping at the offset lets noise add light but
never take any. The stages here undo both, on any iterate. Images are `(colours, *grid.shape)`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data_terms.photons import Photons
from ....estimate.noise.models import QUIETEST, NoiseLine
from ....kernels import TINY
from ....kernels.threads import one_blas_thread
from ....operators.cells import (
    gathered,
    highest_nearby,
    scale_by_cells,
    smoothed,
    to_cells,
    to_pixels,
)
from ....operators.framelet import coherence
from ....operators.grid import over_slabs
from ....solvers.problem import Problem
from ...finishing import Draft

# All chosen, on simulated spots, cells and tissue of 2 to 400 photons. Widths are Gaussian sigmas, in cells.
_SPOT, _RINGING, _SURROUNDINGS, _BACKGROUND = 0.65, 2, 3, 6
# These are in sigmas of the noise, smoothed to a spot's width.
_SIGNIFICANT = 4.0  # a residual that is given back
_SIGNIFICANT_IN_THE_DARK, _DARK = 1.3, 0.4  # less will do below this level, as the floor clears false finds
_BRIGHT = 3  # an object that fills its own dips
_NEVER_HAZE = 4  # what is brighter in the data stays, even under a wrong offset
_HAZE, _SURE_HAZE, _HAZE_RISE = 1.0, 2.5, 0.35  # surely haze; it rises as the light's sum becomes certain
_HIGHEST_HAZE = 20
# The total may exceed the recorded one by so many standard errors, plus this share of it, before anything
# but clear background is dimmed. The first allowance fades once the total is `_UNSURE` standard errors.
_SUM_SIGMAS, _SLACK, _UNSURE = 1.8, 0.015, 4
_SOFT_HAZE = 1.8  # an estimated floor is lowered rather than dim what is this many times above sure haze
_MOST_SHARED = 0.08  # a larger rest means a wrong offset, and is left for the run's check to report
_HUGE = 1e3  # a ratio is cut off here, so that its powers stay finite
# Derived: the pixels of a plane that the cells and the narrowest smoothing average over.
_SPOT_AREA = 4 * math.pi * (4 * _SPOT**2 + 0.25)


def light_of(
    problem: Problem, measured: np.ndarray | None, noise: NoiseLine, bounded: bool, give_back: bool
) -> Light | None:
    """A user's bound at the dark level is a floor. With any other, the light is meant to change."""
    if isinstance(term := problem.data_term, Photons):
        estimated = noise.estimated and math.isclose(term.dark, noise.dark, abs_tol=QUIETEST) and not bounded
        noise = noise._replace(floor=True, dark=term.dark, estimated=estimated)
    elif bounded and problem.bounds is not None:
        low, high = problem.bounds
        floor = noise.gain > 0 and abs(low - noise.dark) <= noise.read + QUIETEST
        if high < math.inf or (low > noise.dark and not floor):
            return None
        noise = noise._replace(floor=floor, dark=low if floor else noise.dark, estimated=False)
    return Light(problem, measured, noise, give_back)


@dataclass(frozen=True, eq=False)
class Light:
    """A problem's light. `measured` is 1 for a measurement and 0 for any other pixel; None if all are."""

    problem: Problem
    measured: np.ndarray | None
    noise: NoiseLine
    #: Whether light may be added, which moves the result away from the model's minimiser.
    give_back: bool

    def keep_total(self, draft: Draft) -> np.ndarray:
        """Add the mean residual."""
        image = draft.writable()
        image += self._sum(self._residual(self.problem.operator.forward(image))) / self._count
        return image

    def keep_above_floor(self, draft: Draft) -> np.ndarray:
        """Clip a denoised image at the dark level, and take what that adds from bright objects and haze."""
        image, data = draft.writable(), self.problem.data_term.data
        recorded = self._sum(data, self.measured) - self.noise.dark * self._count
        seen = self.measured
        shown = smoothed(to_cells((data - self.noise.dark) * (1 if seen is None else seen)), _SPOT)
        image -= self.noise.dark
        _without_dips(image, _BRIGHT * self.noise.read * math.sqrt(self._passed))
        for n, colour in enumerate(image[:, None]):
            own = None if seen is None else seen[n % len(seen)][None]
            lowering = self._clear_haze(colour, own, float(recorded[n].item()), shown[n])
            colour += self.noise.dark - lowering
        return image

    def _residual(self, predicted: np.ndarray) -> np.ndarray:
        residual = self.problem.data_term.residual(predicted)
        return residual if self.measured is None else np.multiply(residual, self.measured, out=residual)

    @staticmethod
    def _sum(image: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        def of_slab(slab: slice) -> np.ndarray:
            part = image[:, slab] if weights is None else image[:, slab] * weights[:, slab]
            return part.sum(tuple(range(1, image.ndim)), np.float64, keepdims=True)

        return np.sum(over_slabs(of_slab, image.shape[1:]), 0)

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
        pixels = _SPOT_AREA ** (self.problem.grid.ndim / 2) * self._dimming
        return min(coherence(self.problem.correlation) / pixels, 1.0)

    @property
    def _dark_sigma(self) -> float:
        """The noise of a smoothed residual in the dark, where a stray photon counts too."""
        return math.sqrt((self.noise.read**2 + self.noise.gain**2 * self._passed) * self._passed) + TINY**0.5

    def return_to_objects(self, draft: Draft) -> np.ndarray:
        """Add the smoothed residual where it stands out from its noise."""
        operator, image, shape = self.problem.operator, draft.image, draft.image.shape
        predicted = operator.forward(image)
        light, residual = to_cells(predicted) - self.noise.dark, self._residual(predicted)
        del predicted  # a volume less at the peak
        owed = smoothed(to_cells(operator.adjoint_using_up(residual)), _SPOT)
        del residual
        level = np.maximum(smoothed(light, _SPOT), 0)
        scores = owed**2 / (self.noise.gain * self._passed * level + self._dark_sigma**2)
        scores = smoothed(highest_nearby(scores), _SPOT)
        needed: np.ndarray | float = _SIGNIFICANT
        if self.noise.floor:
            brightness = (smoothed(light, _BACKGROUND) / (_DARK * self._dark_sigma)).clip(0, _HUGE)
            needed = _SIGNIFICANT + (_SIGNIFICANT_IN_THE_DARK - _SIGNIFICANT) / (1 + brightness**2)
        if draft.refined:
            needed = needed * (1 + (needed / _SIGNIFICANT) ** 32)
        returned = owed * (1 - 1 / (1 + np.minimum(scores / needed**2, _HUGE) ** 4))
        if operator.pointwise:
            added = to_pixels(returned - smoothed(returned, _SURROUNDINGS), shape)
            return np.add(added, image, out=added)
        return to_pixels(returned, shape) + image

    @one_blas_thread
    def _clear_haze(
        self, light: np.ndarray, seen: np.ndarray | None, recorded: float, shown: np.ndarray
    ) -> float:
        """Dim the background until the total is the `recorded` one, and return how far to lower the floor.

        A cell that may be haze loses the share `min((limit / height)^4, 1)`. A small rest is scaled away.
        """
        from scipy import optimize

        masses = gathered(light if seen is None else light * seen)
        total = float(masses.sum(dtype=float))
        count = float(self._count.mean())
        if total <= recorded:
            return (total - recorded) / count if self.noise.read and self.give_back else 0.0
        cells = to_cells(light)
        evidence = np.minimum(shown, smoothed(cells, _SPOT))
        doubtful = 1 / (1 + (evidence / (_NEVER_HAZE * self._dark_sigma)).clip(0, _HUGE) ** 8)
        masses = (masses * doubtful).astype(float).ravel()
        faintness = np.maximum(_tops(cells).astype(float) / self._dark_sigma, _HUGE**-2) ** -4
        del cells, evidence  # to keep the peak of memory low

        def limit(wanted: float) -> float:
            def excess(limit: float) -> float:
                return total - float(masses @ np.minimum(limit**4 * faintness.ravel(), 1)) - wanted

            if total <= wanted or excess(_HIGHEST_HAZE) >= 0:
                return 0.0 if total <= wanted else _HIGHEST_HAZE
            return float(optimize.brentq(excess, 0, _HIGHEST_HAZE, xtol=1e-7))

        chance = self.noise.read * math.sqrt(count)
        unsure = 1 if self.noise.estimated else min(_UNSURE * chance / max(recorded, TINY), 1)
        allowed = recorded + _SLACK * abs(recorded) + _SUM_SIGMAS * chance * unsure**2
        haze = float(np.clip(_HAZE_RISE * recorded / (chance + TINY), _HAZE, _SURE_HAZE))
        chosen = limit(recorded)
        chosen = chosen if chosen <= haze else max(haze, limit(allowed))
        if self.noise.estimated and self.noise.read:
            chosen = min(chosen, _SOFT_HAZE * haze)
        faintness = np.minimum(chosen**4 * faintness, 1, out=faintness)
        left = total - float(masses @ faintness.ravel())
        scale_by_cells(light, (1 - doubtful * faintness).astype(light.dtype))
        lowering = min(max(left - recorded, 0) / count, self.noise.read) if self.noise.estimated else 0.0
        allowed += lowering * count
        if (1 - _MOST_SHARED) * left < allowed < left:
            light *= allowed / left
        return lowering


def _without_dips(light: np.ndarray, noise: float) -> None:
    """Clip at zero, in place. Around bright objects the dips are their ringing, so they pay for it."""
    before = smoothed(to_cells(light), _RINGING)
    np.maximum(light, 0, out=light)
    after = smoothed(to_cells(light), _RINGING)
    scale_by_cells(light, (1 - (after - before) * after / (after**2 + noise**2 + TINY)).clip(0, 1))


def _tops(cells: np.ndarray) -> np.ndarray:
    """Smoothed, and with the skirt of an object as high as its top."""
    return smoothed(highest_nearby(smoothed(cells, _SPOT)), _SPOT)
