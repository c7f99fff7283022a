"""ADMM on a film: each frame has a solver of its own, and one more split ties them together."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np

from ... import fitted
from ...kernels.threads import each_in_parallel
from ...operators.film.frames import Frames
from ..methods.admm import ADMM, Tie
from ..methods.base import Method
from ..norms import norm, relative, relative_distance
from ..plan import Plan
from ..problem import Problem
from ..splits.phase import SmoothPhase
from .time_split import JUDGED, SETTLING, TimeSplit


class FilmADMM(Method):
    """Runs an algorithm of this `kind` on each frame."""

    def __init__(self, problem: Problem, plan: Plan, kind: type[Method]) -> None:
        super().__init__(problem, plan)
        assert problem.steadiness is not None and issubclass(kind, ADMM)
        penalty = problem.steadiness.penalty / problem.weight
        self._tie = [Tie(penalty) for _ in range(problem.steadiness.frames)]
        self._frames = [kind(_frame(problem, n), plan, tie) for n, tie in enumerate(self._tie)]
        self._gather()
        self._split = TimeSplit(problem.steadiness, self.image)
        self._data_penalty, self._penalty, self._outer = self._frames[0].plan.data_penalty, penalty, 1
        self._stiffness = problem.steadiness.stiffness

    def _gather(self) -> None:
        self.image = np.concatenate([frame.image for frame in self._frames])
        if self._frames[0].raw_image is not None:
            self.raw_image = np.concatenate([np.asarray(frame.raw_image) for frame in self._frames])

    def _each(self, image: np.ndarray) -> list[tuple[ADMM, np.ndarray]]:
        return list(zip(self._frames, np.split(image, len(self._frames)), strict=True))

    def advance(self) -> None:
        before, raw_before = self.image, self.raw_image
        targets = self._split.target(before if raw_before is None else raw_before)
        if self._split.count in (1, JUDGED):
            self._lean()
        for tie, target in zip(self._tie, np.split(targets, len(self._tie)), strict=True):
            tie.target = target
        each_in_parallel(lambda frame: frame.advance(), self._frames, self.problem.data_term.data.size)
        self._gather()
        self.change = relative_distance(self.image, before)
        if self.raw_image is not None and raw_before is not None:
            self.raw_change = relative_distance(self.raw_image, raw_before)

    def _lean(self) -> None:
        """As far as a frame trusts the others, it is tied to them and needs less of its own prior."""
        for frame, tie, trust in zip(self._frames, self._tie, self._split.trust.tolist(), strict=True):
            left = fitted.CINE_WEIGHT**trust
            tie.penalty = trust * self._penalty / left
            on_data = self._data_penalty / left * math.sqrt(left + trust * self._stiffness)
            frame.reweigh(left * self.problem.weight, on_data, self._outer)

    def settled(self, tolerance: float, inner: int) -> bool:
        return self._split.count > SETTLING and self.change <= tolerance

    def begin_outer(self, outer: int) -> None:
        self._outer = outer
        for frame, image in self._each(self.image):
            frame.image[...] = image  # which may have been perturbed
            frame.begin_outer(outer)

    def prior_value(self, image: np.ndarray) -> float:
        """That within the frames."""
        return sum(frame.prior_value(own) for frame, own in self._each(image))

    def split_residual(self) -> float:
        return relative(
            math.fsum(frame.split.residual() ** 2 for frame in self._frames), norm(self.image) ** 2
        )


def _frame(problem: Problem, index: int) -> Problem:
    assert isinstance(problem.operator, Frames)
    term, count, phase = copy.copy(problem.data_term), len(problem.operator.frames), problem.phase
    for name in ("data", "weights", "slopes"):
        if (array := getattr(term, name, None)) is not None:
            setattr(term, name, np.ascontiguousarray(array[:, index]))
    return replace(
        problem,
        operator=problem.operator.frames[index],
        data_term=term,
        start=np.split(problem.start, count)[index].copy(),
        phase=phase and SmoothPhase(*(np.split(array, count)[index] for array in phase)),
        steadiness=None,
    )
