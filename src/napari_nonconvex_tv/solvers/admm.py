"""ADMM, and its relatives: split Bregman, DAL, MDAL and penalty decomposition.

The problem is divided by its weight, to `fidelity * data_term(Au) + prior(Ku)`, with `K` the
gradient or the framelet transform. The prior, the data and the bounds each get a split `z = Lu`,
with `L` being `K`, `A` or `I`, unless the image step can handle them. An iteration updates each:

    t     = relaxation * Lu + state
    z     = argmin cost(z) + penalty / 2 |z - t|^2
    state = t - relaxation * z
    pull  = penalty * (2z - t)

The scaled multiplier is `b = t - z`, so `state = b + (1 - relaxation) z` is all that needs storing,
and `pull = penalty * (z - b)`. The image step is then a division in Fourier space:

    (penalty K'K + data_weight A'A + (bounds_penalty + proximal) I) u
        = constant + proximal * anchor + the sum of L' pull

`constant` is `fidelity * A'f` for the least-squares part of the data term that needs no split, and
`data_weight` that part's factor plus `data_penalty`. The `anchor` is the image at the start of the
outer step; in DAL it is the last iterate, and `z` is drawn to the last `z` too.
Where data crowd, each one's penalty is `data_penalty` times its density, which preconditions the image step.

Penalty decomposition has no multiplier for the prior, and raises the penalty instead:

    t = Ku,   pull = penalty * z,   penalty *= penalty_growth at each outer step
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data_terms.proximal import BoundsMap, sweep_split
from ..kernels import kernel
from ..operators.base import Spectrum
from ..priors import GradientPrior
from .framelet_split import FrameletSplit
from .gradient_split import GradientSplit
from .method import Method, norm, over_rows, relative, relative_distance
from .phase_split import PhaseSplit
from .plan import Plan
from .problem import Problem


@dataclass
class Tie:
    """A split that lives outside this solver, and pulls its image to `target`."""

    penalty: float
    target: np.ndarray | float = 0.0


class ADMM(Method):
    """Split Bregman (Goldstein and Osher 2009); with L0, DAL (Dong and Zhang 2011)."""

    def __init__(self, problem: Problem, plan: Plan, tie: Tie | None = None) -> None:
        super().__init__(problem)
        self.plan, self._tie = plan, tie
        term, operator = problem.data_term, problem.operator
        self.image = np.zeros_like(problem.start) if plan.from_zero else problem.start
        self._doubly_augmented = plan.algorithm in ("dal", "mdal")
        self._anchor = self.image if plan.proximal else None
        self._penalty = plan.penalty
        self.split: GradientSplit | FrameletSplit
        if isinstance(problem.prior, GradientPrior):
            self.split = GradientSplit(problem, plan.relaxation)
        else:
            inertia = plan.proximal if self._doubly_augmented else 0
            self.split = FrameletSplit(
                problem, plan.relaxation, inertia, plan.algorithm != "penalty-decomposition"
            )
        # The states start from `z = Lu` and `b = 0`.
        self._bounds_state = None
        if problem.bounds is not None and plan.bounds_penalty:
            self._bounds_state = (1 - plan.relaxation) * self.image
        self._phase = problem.phase and PhaseSplit(problem.phase, self.image, plan.penalty, plan.relaxation)
        self._direct = term.is_quadratic and operator.diagonal
        self._quadratic = term.separable_quadratic if operator.diagonal else 0.0
        if not self._direct:
            self._predicted = operator.forward(self.image)
            self._data_state = (1 - plan.relaxation) * self._predicted
            # Only exact data go an iteration without a new pull, so only they keep it.
            self._pull = plan.data_penalty * term.data if term.exact else None
        self._iterations, self._outer_begun = 0, False
        self._prepare_image_step(1)

    def _prepare_image_step(self, outer: int) -> None:
        plan, operator, term = self.plan, self.problem.operator, self.problem.data_term
        self._fidelity = plan.fidelity(outer)
        kept = self._fidelity * self._quadratic
        self._data_weight = kept + (0 if self._direct else plan.data_penalty)
        self._constant = operator.adjoint(term.data) if kept else None  # but for its factor
        diagonal = plan.proximal + (plan.bounds_penalty if self._bounds_state is not None else 0)
        diagonal += sum(split.penalty for split in (self._phase, self._tie) if split)
        matrix = self._penalty * self.split.gram() + self._data_weight * operator.gram + diagonal
        self._inverse: Spectrum
        if isinstance(matrix, np.ndarray):
            # What neither the data nor the prior see, such as an unmeasured mean, is set to zero.
            self._inverse = np.divide(
                1, matrix, out=np.zeros(matrix.shape, self.image.dtype), where=matrix > 0
            )
        else:
            self._inverse = 1 / matrix

    def change_plan(self, plan: Plan, outer: int) -> None:
        """To one with another weight and data penalty; the tie's penalty may have changed too."""
        self.plan = plan
        self._prepare_image_step(outer)

    def advance(self) -> None:
        before = self.image
        self.image = self._step(before)
        self.change = relative_distance(self.image, before)

    def _step(self, image: np.ndarray) -> np.ndarray:
        plan, problem, rhs = self.plan, self.problem, np.empty_like(image)
        constant = rhs[:0] if self._constant is None else self._constant
        factors = self._penalty * self.split.omitted_gram, self._fidelity * self._quadratic
        over_rows(_begin_rhs, image.size // 8, (image, constant, rhs), *map(image.dtype.type, factors))
        self.split.sweep(image, rhs, self._penalty)
        if self._anchor is not None:
            rhs += plan.proximal * (image if self._doubly_augmented else self._anchor)
        if self._bounds_state is not None and problem.bounds is not None:
            arrays = image, self._bounds_state, rhs, image, None, None
            sweep_split(BoundsMap(*problem.bounds), plan.bounds_penalty, plan.relaxation, *arrays, add=True)
        if self._phase:
            self._phase.sweep(image, rhs, self._fidelity)
        if self._tie:
            rhs += self._tie.penalty * self._tie.target
        image = problem.operator.filter(rhs, self._inverse) if self._direct else self._fit_data(image, rhs)
        if problem.bounds is not None and self._bounds_state is None:
            np.clip(image, *problem.bounds, out=image)
        self._iterations += 1
        return image

    def _fit_data(self, image: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        plan, operator, term = self.plan, self.problem.operator, self.problem.data_term
        pull = np.empty_like(self._data_state) if self._pull is None else self._pull
        if not (term.exact and operator.diagonal and term.weights is None) or self._add_back_due():
            scalars = self._fidelity, plan.data_penalty, plan.relaxation
            arrays = self._predicted, self._data_state, pull
            term.sweep(*arrays, *scalars, whole=not self._quadratic, density=operator.density)
        if not operator.diagonal:
            # `gram` only bounds A'A: the excess acts on the last iterate.
            rhs += self._data_weight * operator.gram * image
            pull -= self._data_weight * self._predicted
            if operator.density is not None:
                pull *= operator.density
        del self._predicted  # a volume less at the peak
        image, self._predicted = operator.solve(
            rhs, pull if self._pull is None else pull.copy(), self._inverse
        )
        return image

    def _add_back_due(self) -> bool:
        if self._iterations == 0:
            return self._outer_begun  # before the first solve there is no residual to add
        return self.plan.algorithm != "bregman" and self._iterations % self.plan.add_back_every == 0

    def begin_outer(self, outer: int) -> None:
        plan, problem = self.plan, self.problem
        image = self.feasible_image()
        self.split.renew(image, plan.majoriser)
        if not problem.data_term.convex:
            problem.data_term.majorise(problem.operator.forward(image), outer, plan.majoriser == "reweight")
        if self._anchor is not None:
            self._anchor = image
        if not plan.warm_start:
            self.split.state.fill(0)
            if self._bounds_state is not None:
                self._bounds_state.fill(0)
            if self._phase:
                self._phase.state.fill(0)
            if not (self._direct or problem.data_term.exact):
                self._data_state.fill(0)
        self._iterations, self._outer_begun = 0, True
        if plan.algorithm == "penalty-decomposition":
            self._penalty = plan.penalty * plan.penalty_growth ** (min(outer, plan.outer_iterations) - 1)
        if plan.algorithm == "penalty-decomposition" or plan.fidelity(outer) != self._fidelity:
            self._prepare_image_step(outer)

    def prior_value(self, image: np.ndarray) -> float:
        return self.split.value(image)

    def split_residual(self) -> float:
        return relative(self.split.residual() ** 2, norm(self.image) ** 2)


class MeanADMM(ADMM):
    """MDAL (Dong and Zhang 2011): DAL keeps oscillating, but the mean of its iterates settles.

        raw_image = one step of DAL
        image    += (raw_image - image) / terms

    `terms` counts the iterates in the mean, which starts anew until `burn_in` is over.
    """

    def __init__(self, problem: Problem, plan: Plan, tie: Tie | None = None) -> None:
        super().__init__(problem, plan, tie)
        self.raw_image, self.image = self.image, self.image.copy()
        self._terms = 1  # the plain mean counts the start

    def advance(self) -> None:
        assert self.raw_image is not None
        before, self.raw_image = self.raw_image, self._step(self.raw_image)
        self._terms = 1 if self._iterations <= self.plan.burn_in else self._terms + 1
        arrays, share = (self.raw_image, before, self.image), before.dtype.type(1 / self._terms)
        sums = np.empty((4, before.size // before.shape[-1]))
        over_rows(_update_mean, before.size // 4, arrays, share, sums)
        totals = sums.sum(1)
        self.change, self.raw_change = relative(*totals[:2]), relative(*totals[2:])

    def settled(self, tolerance: float, inner: int) -> bool:
        return inner > self.plan.burn_in and self.change <= tolerance

    def begin_outer(self, outer: int) -> None:
        super().begin_outer(outer)
        self._terms = 1


@kernel
def _begin_rhs(first: int, last: int, arrays: tuple, factor: float, kept: float) -> None:
    image, constant, rhs = arrays
    for i in range(first, last):
        u, out = image[i], rhs[i]
        base = constant[i] if len(constant) else u
        for x in range(len(u)):
            out[x] = factor * u[x] + kept * base[x] if len(constant) else factor * u[x]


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
