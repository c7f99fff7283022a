"""The algorithms that threshold framelet coefficients, and so can minimise L0 (Dong and Zhang 2011)."""

from __future__ import annotations

import numpy as np

from ...kernels import kernel
from ...priors import FrameletL0, FrameletPrior, Prior
from ..films.time_split import SETTLING
from ..norms import over_rows, relative
from ..plan import Plan
from ..problem import Problem
from .admm import ADMM, RELAXATION, Tie
from .base import Length

# All chosen.
_DENOISING_ITERATIONS, _EXACT_ITERATIONS, _ITERATIONS_BY_AXES = 8, 300, {2: 80, 3: 24}
_WITH_OUTER_STEPS, _DECOMPOSITION = Length(10, 20, 0.0), Length(5, 50, 1e-4)
_MOST_BURN_IN = 8


class _ThresholdingADMM(ADMM):
    usual_prior = FrameletL0

    @classmethod
    def prior_refusal(cls, prior: Prior) -> str | None:
        if isinstance(prior, FrameletPrior):
            return None
        return (
            f"The algorithm {cls.name!r} thresholds framelet coefficients, and the prior {prior.name!r} has "
            "none. Choose a framelet prior, or the algorithm 'auto'."
        )


class DAL(_ThresholdingADMM):
    """The doubly augmented Lagrangian. With L0 it keeps oscillating."""

    name, doubly_augmented, runs_full_length = "dal", True, True

    @classmethod
    def length(cls, problem: Problem, has_outer_steps: bool) -> Length:
        usual = _EXACT_ITERATIONS if problem.data_term.exact else _ITERATIONS_BY_AXES[problem.grid.ndim]
        single = Length(1, _DENOISING_ITERATIONS if problem.denoises else usual, 0.0)
        return _WITH_OUTER_STEPS if has_outer_steps else single


class MDAL(DAL):
    """The mean of DAL's iterates, which settles.

        raw_image = one step of DAL
        image    += (raw_image - image) / terms

    `terms` counts the iterates in the mean, which starts anew until `burn_in` is over.
    """

    name, automatic, relaxation = "mdal", True, RELAXATION

    def __init__(self, problem: Problem, plan: Plan, tie: Tie | None = None) -> None:
        super().__init__(problem, plan, tie)
        self.raw_image, self.image = self.image, self.image.copy()
        self._terms = 1  # the plain mean counts the start
        usual = min(plan.inner_iterations // 3, SETTLING if tie else _MOST_BURN_IN)
        self._burn_in = usual if plan.burn_in is None else plan.burn_in

    def advance(self) -> None:
        assert self.raw_image is not None
        before, self.raw_image = self.raw_image, self._step(self.raw_image)
        self._terms = 1 if self._iterations <= self._burn_in else self._terms + 1
        arrays, share = (self.raw_image, before, self.image), before.dtype.type(1 / self._terms)
        sums = np.empty((4, before.size // before.shape[-1]))
        over_rows(_update_mean, before.size // 4, arrays, share, sums)
        totals = sums.sum(1)
        self.change, self.raw_change = relative(*totals[:2]), relative(*totals[2:])

    def settled(self, tolerance: float, inner: int) -> bool:
        return inner > self._burn_in and self.change <= tolerance

    def begin_outer(self, outer: int) -> None:
        super().begin_outer(outer)
        self._terms = 1


class PenaltyDecomposition(_ThresholdingADMM):
    """The prior's split has no multiplier. Its penalty starts low instead, and grows at each outer step."""

    name, multipliers, needs_outer_steps, lowered = "penalty-decomposition", False, True, 10.0

    @classmethod
    def length(cls, problem: Problem, has_outer_steps: bool) -> Length:
        return _DECOMPOSITION

    def _prior_penalty(self, outer: int) -> float:
        plan = self.plan
        return float(plan.penalty * plan.penalty_growth ** (min(outer, plan.outer_iterations) - 1))


@kernel
def _update_mean(first: int, last: int, arrays: tuple, share: float, sums: np.ndarray) -> None:
    raw, before, means = arrays
    for i in range(first, last):
        new, old, mean = raw[i], before[i], means[i]
        moved = size = raw_moved = raw_size = raw.dtype.type(0)
        for x in range(len(new)):
            move = share * (new[x] - mean[x])
            mean[x] += move
            moved += move * move
            size += mean[x] * mean[x]
            raw_moved += (new[x] - old[x]) * (new[x] - old[x])
            raw_size += new[x] * new[x]
        sums[0, i], sums[1, i], sums[2, i], sums[3, i] = moved, size, raw_moved, raw_size
