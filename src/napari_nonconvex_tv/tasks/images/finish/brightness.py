"""Keeping the light of a scene above a floor. Multiplying by smooth fields keeps it above, and sharp."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # loads each subpackage on first use

from ....estimate.noise.models import NoiseLine
from ....kernels import TINY
from ....kernels.threads import one_blas_thread
from ....operators.cells import gathered, highest_nearby, scale_by_cells, smoothed, to_cells, to_pixels
from ....operators.framelet import coherence
from ....operators.grid import over_slabs
from ....solvers.problem import Problem
from ...finishing import Draft

_NEARBY, _SPOT = 1.3, 0.65  # chosen: the sigmas of Gaussians, in cells of two pixels
_SURE = 1.5  # chosen: in standard errors, the light at which half of what is missing is given back
_MOST_MOVED, _MOST_GAINED = 0.7, 3  # chosen: the share of its light that a pixel may lose, or gain
_MOST_MISFIT = 0.02  # chosen, of the noise's variance: a move across the border that costs this is halved
_MOST_SHARED = 0.08  # chosen: a larger loss is left for the run's check to report
_LEAST_SEEN = 0.01  # chosen
# Chosen: standard errors by which the recorded total may be too low, while it is no more than so many.
_CHANCE, _UNSURE = 2.0, 4.0
# Chosen, in read noises: the highest light that is faded above a known floor, and above an estimated one.
_HIGHEST, _HIGHEST_IN_DOUBT = 2.0, 0.45


@dataclass(frozen=True, eq=False)
class Brightness:
    """`noise.dark` is the floor. `measured` is 1 for a measurement and 0 otherwise; None if all are."""

    problem: Problem
    measured: np.ndarray | None
    noise: NoiseLine
    #: The same, but 1 for missing pixels too: only margins and padding lie beyond the border.
    inside: np.ndarray | None

    def keep_above_floor(self, draft: Draft) -> np.ndarray:
        image = draft.writable()
        return np.maximum(image, self.noise.dark, out=image)

    def refit(self, draft: Draft) -> np.ndarray:
        """One Richardson-Lucy step for a smooth gain: each area gets back the light that it lost."""
        operator, dark, image = self.problem.operator, self.noise.dark, draft.writable()
        predicted = operator.forward(image)
        owed = smoothed(to_cells(self._measured(self.problem.data_term.residual(predicted))), _NEARBY)
        predicted -= dark
        explained = np.maximum(smoothed(to_cells(self._measured(predicted)), _NEARBY), 0)
        del predicted  # a volume less at the peak
        pixels = (4 * math.pi * (2 * _NEARBY) ** 2) ** (self.problem.grid.ndim / 2)
        chance = self.noise.read * math.sqrt(coherence(self.noise.correlation) / pixels)
        shares = smoothed(
            (owed * explained / (explained**2 + (_SURE * chance) ** 2 + TINY)).clip(-1, 1), _NEARBY
        )
        shares = to_cells(operator.adjoint_using_up(self._measured(to_pixels(shares, image.shape))))
        return self._scaled(
            image, np.maximum(1 + shares / np.maximum(to_cells(self._seen(draft)), _LEAST_SEEN), 0)
        )

    def drop_noise(self, draft: Draft) -> np.ndarray:
        """Read noise above the floor can be fitted as light, but none below it, so the dark gains some."""
        return self._faded(draft, self._excess(draft)) if self.noise.read else draft.image

    def keep_total(self, draft: Draft) -> np.ndarray:
        """Fade what is still too much. Light that is missing, as of stray photons, is shared by all."""
        excess, image = self._excess(draft), draft.image
        if excess >= 0:
            return self._faded(draft, excess) if self.noise.read else image
        light = image - self.noise.dark
        predicted = float((light * self._seen(draft)).sum(dtype=float))
        light *= 1 + min(-excess / (predicted + TINY), _MOST_SHARED)
        return np.add(light, self.noise.dark, out=light)

    def _excess(self, draft: Draft) -> float:
        """The light that the image predicts, less that which was recorded."""
        residual = self.problem.data_term.residual(self.problem.operator.forward(draft.image))
        return -float(self._measured(residual).sum(dtype=float))

    @one_blas_thread
    def _faded(self, draft: Draft, excess: float) -> np.ndarray:
        """The image with its faintest light faded until the excess is gone."""
        image, read, dark = draft.writable(), self.noise.read, self.noise.dark
        count = max(image.size if self.measured is None else float(self.measured.sum(dtype=float)), 1)
        light, chance = image - dark, read * math.sqrt(count)
        heights = smoothed(highest_nearby(smoothed(to_cells(light), _SPOT)), _SPOT) / read
        light *= self._seen(draft)
        masses, powers = gathered(light).astype(float), np.minimum(heights, 1e3).astype(float) ** 4
        # A total that hardly stands out from its noise is no reason to fade objects.
        doubt = _CHANCE * chance * min(_UNSURE * chance / max(masses.sum() - excess, TINY), 1) ** 2

        def faded(limit: float) -> float:
            return float(np.vdot(masses, limit**4 / (limit**4 + powers + TINY)))

        limit = 0.0 if excess <= doubt else _HIGHEST_IN_DOUBT if self.noise.estimated else _HIGHEST
        if limit and faded(limit) > excess - doubt:
            limit = scipy.optimize.brentq(lambda limit: faded(limit) - excess + doubt, 0, limit, xtol=1e-6)
        image = self._scaled(image, 1 - limit**4 / (limit**4 + powers + TINY))
        if self.noise.estimated:  # then the rest tells that the floor is a little too high
            image -= float(np.clip((excess - faded(limit)) / count, 0, read))
        return image

    def settle_border(self, draft: Draft) -> np.ndarray:
        """Move light across the frame's border, as far as the data cannot tell the two sides apart."""
        image = draft.writable()
        if self.inside is not None:
            image -= self.noise.dark
            seen = (
                self._seen(draft)
                if self.inside is self.measured
                else self.problem.operator.adjoint(self.inside)
            )
            for n, colour in enumerate(image[:, None]):
                self._settle_border(colour, self.inside[n % len(seen)][None], seen[n % len(seen)][None], n)
            image += self.noise.dark
        return image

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
        doubt = 1 + min(cost / max(float(measured.sum(dtype=float)), 1) / _MOST_MISFIT, 1e3) ** 4
        over_slabs(lambda slab: np.add(light[:, slab], trade(slab) / doubt, light[:, slab]), light.shape[1:])

    def _measured(self, data: np.ndarray) -> np.ndarray:
        return data if self.measured is None else np.multiply(data, self.measured, out=data)

    def _seen(self, draft: Draft) -> np.ndarray:
        """The share of each pixel's light that falls on measured ones."""
        if "seen" not in draft.shared:
            measured = np.ones_like(draft.image[:1]) if self.measured is None else self.measured
            draft.shared["seen"] = self.problem.operator.adjoint(measured)
        return np.asarray(draft.shared["seen"])

    def _scaled(self, image: np.ndarray, gains: np.ndarray) -> np.ndarray:
        image -= self.noise.dark
        scale_by_cells(image, gains.astype(image.dtype))
        return np.add(image, self.noise.dark, out=image)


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
