"""What the experiments share: the priors on trial, and the search for each one's best weight."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import napari_nonconvex_tv as ntv

#: An experiment yields its table's rows, each from heading to cell.
Rows = Iterator[dict[str, object]]

LOU_PRIORS = {"TV": ntv.AnisotropicTV(), "L1 - L2": ntv.L1MinusL2(1.0), "L1 - 0.5 L2": ntv.L1MinusL2(0.5)}
_MOST_STEPS = 12


def zhang_priors(theta: float) -> dict[str, ntv.GradientPrior]:
    return LOU_PRIORS | {"TTV": ntv.AnisotropicTTV(1.0), "GFB": ntv.GFB(theta)}


def best_value(score: Callable[[float], float], start: float, factor: float = 2**0.5) -> tuple[float, float]:
    """Climb from `start` in steps of `factor` to where `score` peaks; return that value and its score."""
    at = cache(lambda step: score(start * factor**step))
    step, direction = 0, 1 if at(1) > at(0) else -1
    while abs(step) < _MOST_STEPS and at(step + direction) > at(step):
        step += direction
    return start * factor**step, at(step)
