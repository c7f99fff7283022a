"""ADMM, of which split Bregman, DAL, MDAL and penalty decomposition are forms.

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
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...data_terms.proximal import BoundsMap, sweep_split
from ...kernels import kernel
from ...operators.base import Spectrum
from ...priors import FrameletPrior, GradientPrior, Prior
from ..norms import norm, over_rows, relative, relative_distance
from ..plan import PENALTIES, Plan
from ..problem import Problem
from ..splits.framelet import FrameletSplit, packs, state_copies
from ..splits.gradient import GradientSplit
from ..splits.phase import PhaseSplit
from .base import Asked, Length, Method
from .penalties import penalty_unit, usual_penalties

#: Chosen: the over-relaxation of the algorithms that "auto" takes.
RELAXATION = 1.7
# Chosen, without and with outer steps. With noisy data, later ones lower the objective but raise the error.
_LENGTHS = {
    "exact": (Length(1, 3000, 1e-6), Length(40, 100, 1e-6)),
    "denoising": (Length(1, 500, 2e-4), Length(2, 40, 3e-4)),
    "other": (Length(1, 500, 2e-4), Length(4, 40, 3e-4)),
}


@dataclass
class Tie:
    """A split that lives outside this solver, and pulls its image to `target`."""

    penalty: float
    target: np.ndarray | float = 0.0


class ADMM(Method):
    """What the splitting algorithms share. Its `plan` has penalties relative to the prior."""

    #: The default over-relaxation; 1 where the algorithm is offered as it was published.
    relaxation: ClassVar[float] = 1.0
    #: The default penalty on the prior is so many times lower than the usual one.
    lowered: ClassVar[float] = 1.0
    #: Whether the prior's split has a multiplier; whether the proximal term draws to the last iterate.
    multipliers: ClassVar[bool] = True
    doubly_augmented: ClassVar[bool] = False

    @classmethod
    def length(cls, problem: Problem, has_outer_steps: bool) -> Length:
        kind = "denoising" if problem.denoises else "exact" if problem.data_term.exact else "other"
        return _LENGTHS[kind][has_outer_steps]

    @classmethod
    def defaults(cls, problem: Problem, asked: Asked) -> dict[str, Any]:
        penalties = usual_penalties(problem, asked.get("penalty"), cls.lowered)
        relaxation = cls.relaxation if asked.get("add_back_every", 1) == 1 else 1.0
        return dict(zip(PENALTIES, penalties, strict=True), relaxation=relaxation)

    @classmethod
    def copies(cls, prior: Prior, ndim: int, channels: int, asked: Asked, exact: bool) -> int:
        if not isinstance(prior, FrameletPrior):
            return super().copies(prior, ndim, channels, asked, exact)
        plain = cls.multipliers and asked["precision"] == "single" and not (asked.get("proximal") or exact)
        state = state_copies(ndim, packs(prior, ndim, channels, plain)) * (2 if asked.get("proximal") else 1)
        return math.ceil((state + 1) * (prior.levels or 1) + 1)

    def __init__(self, problem: Problem, plan: Plan, tie: Tie | None = None) -> None:
        term, operator, unit = problem.data_term, problem.operator, penalty_unit(problem)
        plan = replace(plan, **{name: getattr(plan, name) * unit for name in (*PENALTIES, "proximal")})
        super().__init__(problem, plan)
        self.image, self._tie, self._penalty = self.start(), tie, plan.penalty
        self._anchor = self.image if plan.proximal else None
        self.split: GradientSplit | FrameletSplit
        if isinstance(problem.prior, GradientPrior):
            self.split = GradientSplit(problem, plan.relaxation)
        else:
            inertia = plan.proximal if self.doubly_augmented else 0
            self.split = FrameletSplit(problem, plan.relaxation, inertia, self.multipliers)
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
        self._fidelity, self._penalty = self.fidelity(outer), self._prior_penalty(outer)
        kept = self._fidelity * self._quadratic
        self._data_weight = kept + (0 if self._direct else plan.data_penalty)
        self._constant = operator.adjoint(term.data) if kept else None  # `_step` applies its factor
        diagonal = plan.proximal + (plan.bounds_penalty if self._bounds_state is not None else 0)
        diagonal += sum(split.penalty for split in (self._phase, self._tie) if split)
        matrix = self._penalty * self.split.gram() + self._data_weight * operator.bound + diagonal
        self._inverse: Spectrum
        if isinstance(matrix, np.ndarray):
            # What neither the data nor the prior see, such as an unmeasured mean, is set to zero.
            self._inverse = np.divide(
                1, matrix, out=np.zeros(matrix.shape, self.image.dtype), where=matrix > 0
            )
        else:
            self._inverse = 1 / matrix

    def reweigh(self, weight: float, data_penalty: float, outer: int) -> None:
        """Go on with another weight and penalty on the data. The tie's penalty may have changed too."""
        self.problem = replace(self.problem, weight=weight)
        self.plan = replace(self.plan, data_penalty=data_penalty)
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
            rhs += plan.proximal * (image if self.doubly_augmented else self._anchor)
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
            # FFTs invert only a bound on A'A, so the excess acts on the last iterate.
            rhs += operator.filter(image, self._data_weight * operator.bound)
            pull -= self._data_weight * self._predicted
            if operator.density is not None:
                pull *= operator.density
        del self._predicted  # freed first, which lowers the peak of memory
        image, self._predicted = operator.solve(
            rhs, pull if self._pull is None else pull.copy(), self._inverse
        )
        return image

    def _add_back_due(self) -> bool:
        if self._iterations == 0:
            return self._outer_begun  # before the first solve there is no residual to add
        return self._iterations % self.plan.add_back_every == 0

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
        if self.fidelity(outer) != self._fidelity or self._prior_penalty(outer) != self._penalty:
            self._prepare_image_step(outer)

    def _prior_penalty(self, outer: int) -> float:
        return self.plan.penalty

    def prior_value(self, image: np.ndarray) -> float:
        return self.split.value(image)

    def split_residual(self) -> float:
        return relative(self.split.residual() ** 2, norm(self.image) ** 2)


@kernel
def _begin_rhs(first: int, last: int, arrays: tuple, factor: float, kept: float) -> None:
    image, constant, rhs = arrays
    for i in range(first, last):
        u, out = image[i], rhs[i]
        base = constant[i] if len(constant) else u
        for x in range(len(u)):
            out[x] = factor * u[x] + kept * base[x] if len(constant) else factor * u[x]
