"""Keeping the light: of each object, and of the whole image above a camera's offset.

A prior spreads a faint object's light over its surroundings. Clipping at the offset lets noise add light but
never take any. The stages here undo both, on any iterate. Images are `(colours, *grid.shape)`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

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
    with_pixels,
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
_LEAST_HOLD, _LEAST_WIDE_HOLD = 0.5, 20  # under a blur, light returns in proportion to what is above these
_BRIGHT = 3  # an object that fills its own dips
_NEVER_HAZE = 4  # what is brighter in the data stays, even under a wrong offset
_HAZE, _SURE_HAZE, _HAZE_RISE = 1.0, 2.5, 0.35  # surely haze; it rises as the light's sum becomes certain
_HIGHEST_HAZE = 20
# The total may exceed the recorded one by so many standard errors, plus this share of it, before anything
# but clear background is dimmed. The first allowance fades once the total is `_UNSURE` standard errors.
_SUM_SIGMAS, _SLACK, _UNSURE = 1.8, 0.015, 4
_SOFT_HAZE = 1.8  # an estimated floor is lowered rather than dim what is this many times above sure haze
_MOST_SHARED = 0.08  # a larger rest means a wrong offset, and is left for the run's check to report
_MOST_MOVED, _MOST_GAINED = 0.7, 3  # the share of its light that a pixel may lose, or gain
_MOST_MISFIT = 0.02  # of the noise's variance: a move across the border that costs this is halved
_HUGE = 1e3  # a ratio is cut off here, so that its powers stay finite
# Derived: the pixels of a plane that the cells and the narrowest smoothing average over.
_SPOT_AREA = 4 * math.pi * (4 * _SPOT**2 + 0.25)


def light_of(
    problem: Problem, measured: np.ndarray | None, noise: NoiseLine, bounded: bool, give_back: bool
) -> Light | None:
    """A user's bound at the dark level is a floor. With any other, the light is meant to change."""
    if bounded and problem.bounds is not None:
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
        """Clip at the dark level. The light that this adds is taken from bright objects and faint haze."""
        image, operator, term = draft.writable(), self.problem.operator, self.problem.data_term
        if term.is_censored:
            term.follow(operator.forward(image))
        recorded = self._sum(term.data, self.measured) - self.noise.dark * self._count
        shown, seen = self._shown, self._seen(draft)  # in this order, to keep the peak of memory low
        image -= self.noise.dark
        _without_dips(image, _BRIGHT * self.noise.read * math.sqrt(self._passed))
        for n, colour in enumerate(image[:, None]):
            own = None if seen is None else seen[n % len(seen)][None]
            lowering = self._clear_haze(colour, own, float(recorded[n].item()), shown[n])
            colour += draft.shared.setdefault(f"floor {n}", self.noise.dark - lowering)
        return image

    def settle_border(self, draft: Draft) -> np.ndarray:
        """Move light across the frame's border, as far as the data cannot tell the two sides apart."""
        image, seen = draft.writable(), self._seen(draft)
        if seen is not None and self.measured is not None:
            for n, colour in enumerate(image[:, None]):
                colour -= (floor := draft.shared.get(f"floor {n}", self.noise.dark))
                self._settle_border(colour, self.measured[n % len(seen)][None], seen[n % len(seen)][None], n)
                colour += floor
        return image

    def _seen(self, draft: Draft) -> np.ndarray | None:
        """The share of each pixel's light that falls on measured ones."""
        if "seen" not in draft.shared and self.measured is not None:
            draft.shared["seen"] = self.problem.operator.adjoint(self.measured)
        return draft.shared.get("seen")

    def _settle_border(self, light: np.ndarray, measured: np.ndarray, seen: np.ndarray, colour: int) -> None:
        """In place. A frame may truly hold more than it recorded, and then the trade spoils the fit."""
        trade, change = _border_trade(light, measured, seen), np.empty_like(light)
        over_slabs(lambda slab: np.copyto(change[:, slab], trade(slab)), light.shape[1:])
        change, data = (
            self.problem.operator.forward_using_up(change),
            self.problem.data_term.data[colour][None],
        )

        def misfit(slab: slice) -> float:
            variance = self.noise.variance(data[:, slab]) + (self.noise.gain**2 + TINY)
            return float((measured[:, slab] * change[:, slab] ** 2 / variance).sum(dtype=float))

        cost = sum(over_slabs(misfit, light.shape[1:]))
        doubt = 1 + min(cost / float(self._count.mean()) / _MOST_MISFIT, _HUGE) ** 4
        over_slabs(lambda slab: np.add(light[:, slab], trade(slab) / doubt, light[:, slab]), light.shape[1:])

    def _residual(self, predicted: np.ndarray) -> np.ndarray:
        residual = self.problem.data_term.residual(predicted)
        return residual if self.measured is None else np.multiply(residual, self.measured, out=residual)

    def _compared(
        self, image: np.ndarray, summary: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A summary of the prediction, and the cells that its residual came from."""
        operator = self.problem.operator
        predicted = operator.forward(image)
        residual, cells = self._residual(predicted), summary(predicted)
        del predicted  # a volume less at the peak
        return cells, to_cells(operator.adjoint_using_up(residual))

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
        light, owed = self._compared(image, to_cells)
        light, owed = light - self.noise.dark, smoothed(owed, _SPOT)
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
        return self._added(image, returned, level, _LEAST_HOLD * self._dark_sigma)

    def return_to_areas(self, draft: Draft) -> np.ndarray:
        """Put the light of wider areas right: the solver stops early, and ringing dips below a floor."""
        if draft.refined:
            return draft.image
        image = draft.writable()
        image = np.maximum(image, self.noise.dark, out=image) if self.noise.floor else image
        level, owed = self._compared(image, self._traced_back)
        level, owed = np.maximum(smoothed(level, _SURROUNDINGS), 0), smoothed(owed, _SURROUNDINGS)
        least = _LEAST_WIDE_HOLD * (self.noise.read * math.sqrt(self._passed) + TINY**0.5)
        image = self._added(image, owed, level, least)
        if self.noise.floor:
            rest = owed * least / (level + least)
            with_pixels(rest, image.shape, lambda slab, more: np.add(image[:, slab], more, image[:, slab]))
        return image

    def _added(self, image: np.ndarray, owed: np.ndarray, level: np.ndarray, least: float) -> np.ndarray:
        """Above a floor, light goes in proportion to what is there, which keeps objects sharp."""
        if not self.noise.floor:
            return to_pixels(owed, image.shape) + image
        out = np.empty_like(image)

        def add(slab: slice, shares: np.ndarray) -> None:
            np.add(image[:, slab], shares * np.maximum(image[:, slab] - self.noise.dark, 0), out[:, slab])

        with_pixels((owed / (level + least)).clip(-1, _MOST_GAINED), image.shape, add)
        return out

    def _traced_back(self, data: np.ndarray) -> np.ndarray:
        """The cells that the measured light of `data` came from. Uses up `data`."""
        data -= self.noise.dark
        data *= 1 if self.measured is None else self.measured
        return to_cells(self.problem.operator.adjoint_using_up(data))

    @cached_property
    def _shown(self) -> np.ndarray:
        """The light that the data show at each cell."""
        return smoothed(self._traced_back(self.problem.data_term.data.copy()), _SPOT)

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
        # A wide blur shows an object's light far from it, so the image must hold some there too.
        cells = to_cells(light)
        evidence = np.minimum(shown, smoothed(cells, _SPOT) / self._dimming)
        doubtful = 1 / (1 + (evidence / (_NEVER_HAZE * self._dark_sigma)).clip(0, _HUGE) ** 8)
        masses = (masses * doubtful).astype(float).ravel()
        faintness = np.maximum(_tops(cells).astype(float) / self._dark_sigma, _HUGE**-2) ** -4
        del cells, evidence  # to keep the peak of memory low
        most = _HIGHEST_HAZE * self._dimming

        def limit(wanted: float) -> float:
            def excess(limit: float) -> float:
                return total - float(masses @ np.minimum(limit**4 * faintness.ravel(), 1)) - wanted

            if total <= wanted or excess(most) >= 0:
                return 0.0 if total <= wanted else most
            return float(optimize.brentq(excess, 0, most, xtol=1e-7))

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


def _border_trade(light: np.ndarray, measured: np.ndarray, seen: np.ndarray) -> Callable[[slice], np.ndarray]:
    """What to add to a slab for the frame to hold what it recorded. The prediction's sum stays."""

    def crossing(slab: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, inside, share = light[:, slab], measured[:, slab], seen[:, slab].clip(0, 1)
        return own * inside * (1 - share), own * (1 - inside) * share, share

    def totals(slab: slice) -> list[float]:
        leaving, entering, share = crossing(slab)
        return [array.sum(dtype=float) for array in (leaving, entering, leaving * share, entering * share)]

    sums, moved, rate = np.sum(over_slabs(totals, light.shape[1:]), 0), 0.0, 0.0
    if sums.min() > 0:
        rate = float(sums[2] / sums[3])
        moved = np.clip(
            sums[1] / sums[0] - 1, -min(_MOST_MOVED, _MOST_GAINED / rate), min(_MOST_MOVED, 1 / rate)
        )

    def trade(slab: slice) -> np.ndarray:
        leaving, entering, _ = crossing(slab)
        return float(moved) * (leaving - rate * entering)

    return trade
