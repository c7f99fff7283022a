"""Trying a model on a sample: an ordinary run, and the estimate of its error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...kernels import TINY
from ...kernels.threads import in_parallel, limit_threads
from ...priors import Nonnegative, Prior
from ...solvers.iteration import Iteration, make_plan
from ...solvers.risk import Errors, risk_of
from ..job import Part
from ..settings import Settings
from .control import stop_signal
from .edges import Edges

S = TypeVar("S", bound=Settings)

_WORK = 100  # chosen: a run costs at least so many plain passes over its image
_OUTLYING = 2  # chosen: times the median gain or loss
_MOST_ITERATIONS = 160  # chosen: a convex model has all but settled by then
_MOST_IN_VOLUMES = 24  # chosen: of each outer step under a 3D blur, which is as long as all of L0's run
_MOST_ON_ROOTS = 40  # chosen: later steps change little but what the blur has removed
_LOWEST_RATIO = 0.01  # chosen: no estimate resolves more than 20 dB


class SearchStopped(Exception):
    """The search was given up on request."""


@dataclass(frozen=True)
class Candidate:
    """A prior, a multiple of its automatic weight, and whether the Wiener step follows.

    `anchor` is a factor in the automatic weight that was measured on the whole channel.
    """

    prior: Prior
    strength: float = 1.0
    refine: bool = False
    anchor: float = 1.0

    def times(self, factor: float) -> Candidate:
        return replace(self, strength=float(f"{self.strength * factor:.2g}"))


@dataclass(frozen=True)
class Score:
    """The estimated squared error in each group of the data, and the least that their sum can be.

    Differences between models are far surer than the sum itself, which hangs on the exact noise level.
    `at_edges` is the same for the sample's edges alone, if it marks them.
    """

    groups: np.ndarray
    least: float
    at_edges: Score | None = None

    @property
    def total(self) -> float:
        return float(self.groups.sum())

    def lead(self, other: Score) -> float:
        """In decibels."""
        better, worse = sorted((self, other), key=lambda score: score.total)
        gap = worse.total - better.total
        level = max(better.total, better.least, _LOWEST_RATIO * gap, TINY)
        return math.copysign(10 * math.log10(1 + gap / level), other.total - self.total)

    def evidence(self, other: Score) -> float:
        """How evenly it is ahead, in standard errors. No group counts for much more than the usual one."""
        gains = other.groups - self.groups
        gains = np.clip(gains, *np.median(np.abs(gains)) * np.array([-_OUTLYING, _OUTLYING]))
        return float(gains.mean() * math.sqrt(len(gains)) / (gains.std() + TINY))


@dataclass(frozen=True)
class Sample:
    """The data that models are tried on.

    Attributes
    ----------
    parts
        Sets up their problems for a model.
    groups
        For each part, the group of each datum, counted from 1 over all parts; 0 where it does not count.
    trials
        How many models it is worth trying unasked.
    edges
        Those of an image, which get a verdict of their own.
    """

    parts: Callable[[Candidate], Sequence[Part]]
    groups: Sequence[np.ndarray]
    trials: float = math.inf
    edges: Edges | None = None

    def scores(self, model: Candidate, early: Sequence[int] = ()) -> Iterator[Score]:
        """After those outer steps that are not the last, and at the end."""
        runs = [_Trial(part) for part in self.parts(model)]
        errors: dict[int, Errors] = {}

        def advance(first: int, last: int, outer: float) -> None:
            with limit_threads(1) if len(runs) > 1 else nullcontext():
                errors.update((n, runs[n].errors_after(outer)) for n in range(first, last))

        planned = runs[0].leader.plan.outer_iterations
        for outer in [*early, math.inf] if max(early, default=0) < planned else [math.inf]:
            in_parallel(advance, len(runs), _WORK * sum(labels.size for labels in self.groups), outer)
            yield _score(errors, self.groups, _score(errors, self.edges.groups) if self.edges else None)


def _score(errors: dict[int, Errors], groups: Sequence[np.ndarray], at_edges: Score | None = None) -> Score:
    sums = np.zeros((2, max(int(labels.max()) for labels in groups) + 1))
    for part, labels in enumerate(groups):
        labels = np.broadcast_to(labels, errors[part].shares.shape).ravel()
        sums += [np.bincount(labels, each.ravel(), sums.shape[1]) for each in errors[part]]
    return Score(sums[0, 1:], float(sums[1, 1:].sum()), at_edges)


def for_trials(settings: S) -> S:
    """Neither the strength that was asked for nor the length of the run bears on the choice."""
    solver = replace(settings.solver, outer_iterations=None, inner_iterations=None, tolerance=None)
    return replace(settings, strength=1.0, solver=solver)


class _Trial:
    def __init__(self, part: Part) -> None:
        plan = make_plan(part.problem, part.model.solver)
        costly = plan.has_outer_steps and part.problem.blurred and part.problem.grid.ndim == 3
        most = _MOST_IN_VOLUMES if costly else _MOST_ITERATIONS
        most = _MOST_ON_ROOTS if isinstance(part.problem.prior, Nonnegative) else most
        plan = replace(plan, inner_iterations=min(plan.inner_iterations, most))
        self._part, self._stop = part, stop_signal()
        self._risk = risk = risk_of(part.problem, plan, part.data_variance())
        self.leader = Iteration(part.problem, plan) if risk.compares else risk.twin

    def errors_after(self, outer: float) -> Errors:
        leader, risk = self.leader, self._risk
        for _ in leader:
            if self._stop.is_set():
                raise SearchStopped
            if risk.compares:
                risk.follow(leader)
            if leader.ends_outer and leader.outer >= outer:
                break
        image = self._result(leader)
        return risk.errors(image, self._result(risk.twin) if risk.compares else image)

    def _result(self, solver: Iteration) -> np.ndarray:
        return self._part.refine(solver.problem, solver.method.feasible_image())
