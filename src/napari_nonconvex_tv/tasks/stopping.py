"""The stopping rules at work: they watch one part's steps and say when and why it ends."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from ..solvers.iteration import Iteration
from ..solvers.options import Stopping
from .job import Part
from .step import Step

# Chosen: iterations, and outer steps, without a better risk before the error counts as having turned up.
_PATIENCE, _OUTER_PATIENCE = 25, 2
# Chosen, under a blur: earlier iterates are too noisy to judge; the patience in the first outer step.
_FIRST_JUDGED, _CONVEX_PATIENCE = 6, 10
_EARLY_STEPS, _RISK_EVERY = 20, 5  # chosen: the risk changes fast at first, and costs as much as a step


class Ending(IntEnum):
    """How a part ended, from best to worst."""

    CONVERGED = 0
    PLANNED = 1
    RULE = 2
    LIMIT = 3
    INTERRUPTED = 4


@dataclass(frozen=True)
class Stop:
    """Why a part ended."""

    ending: Ending
    reason: str
    #: Whether the same settings end at the same iterate, with no reference and on any machine.
    repeatable: bool = True


@dataclass(frozen=True)
class Snapshot:
    score: float
    iteration: int
    outer: int
    refined: bool
    image: np.ndarray


class StopRules:
    """Applies `rules` to one part. `best` holds the iterate to return, where that is an earlier one."""

    def __init__(self, rules: Stopping, part: Part, solver: Iteration, last_iteration: int | None) -> None:
        self._rules, self._part, self._solver = rules, part, solver
        self.last_iteration = last_iteration
        self.best: Snapshot | None = None
        self._objective = self._residual = math.nan
        self.needs_estimate = rules.oscillation and not rules.best_reference and last_iteration is None

    def check(self, step: Step) -> Stop | None:
        """The stop, if the part ends with this step."""
        if self.last_iteration is not None:
            reached = step.iteration >= self.last_iteration
            return Stop(Ending.PLANNED, f"Reached iteration {step.iteration}, as asked.") if reached else None
        stop = self._rule(step) or self._limit(step)
        if self._rules.best_reference:
            self.consider(step, step.error)
        elif self.needs_estimate:
            stop = self._watch(step, stop)
        return stop

    def consider(self, step: Step, score: float) -> None:
        if self.best is None or score < self.best.score:
            self.best = Snapshot(score, step.iteration, step.outer, step.refined, step._iterate().copy())

    def _watch(self, step: Step, stop: Stop | None) -> Stop | None:
        problem = self._part.problem
        half_blind = problem.blurred and problem.data_term.degree == 2
        if half_blind and step.iteration < _FIRST_JUDGED and not stop:
            return None
        due = step.ends_outer or step.inner <= _EARLY_STEPS or step.inner % _RISK_EVERY == 0
        if stop or due:
            self.consider(step, step.estimated_error)
        best = self.best
        assert best is not None
        waited = step.iteration - best.iteration >= _PATIENCE
        if self._solver.plan.has_outer_steps:
            waited &= step.ends_outer and step.outer - best.outer >= _OUTER_PATIENCE
            # Once the convex step stops gaining, later ones invent detail that the estimate cannot see.
            waited |= half_blind and step.outer == 1 and step.iteration - best.iteration >= _CONVEX_PATIENCE
        if waited or (stop and best.iteration < step.iteration):
            reason = (
                f"The estimated error was lowest at iteration {best.iteration} and rose or oscillated "
                f"from there to iteration {step.iteration}."
            )
            return Stop(Ending.RULE, reason, repeatable=False)
        if stop:
            self.best = None  # the last iterate is the best
        return stop

    def _rule(self, step: Step) -> Stop | None:
        rules, at = self._rules, f"at iteration {step.iteration}"
        if rules.change is not None and step.iteration > 1 and step.change < rules.change:
            return Stop(Ending.RULE, f"The relative change fell below {rules.change:g} {at}.")
        if rules.objective is not None:
            before, self._objective = self._objective, step.objective
            if abs(self._objective - before) < rules.objective * abs(before):
                return Stop(
                    Ending.RULE, f"The objective's relative change fell below {rules.objective:g} {at}."
                )
        if rules.discrepancy:
            level = self._noise_level
            before, self._residual = self._residual, step.data_residual
            # Denoising starts on the data and deblurring far from them, so either crossing counts.
            if (before - level) * (self._residual - level) <= 0:
                return Stop(Ending.RULE, f"The residual reached the noise level, {level:.3g}, {at}.")
        return None

    @cached_property
    def _noise_level(self) -> float:
        parts = 2 if np.iscomplexobj(self._part.problem.data_term.data) else 1
        return self._part.model.scale * math.sqrt(parts * np.mean(self._part.data_variance()))

    def _limit(self, step: Step) -> Stop | None:
        rules, solver = self._rules, self._solver
        if solver.converged:
            return Stop(Ending.CONVERGED, f"Converged after {step.iteration} iterations.")
        if solver.exhausted:
            if solver.plan.has_outer_steps:
                reason = f"Finished its {step.outer} outer steps after {step.iteration} iterations."
                return Stop(Ending.PLANNED, reason)
            if solver.kind.runs_full_length:
                return Stop(Ending.PLANNED, f"Finished its {step.iteration} iterations.")
            return Stop(
                Ending.LIMIT, f"Reached the solver's limit of {step.iteration} iterations before converging."
            )
        if rules.max_iterations is not None and step.iteration >= rules.max_iterations:
            return Stop(Ending.LIMIT, f"Reached the limit of {rules.max_iterations} iterations.")
        if rules.max_seconds is not None and step.seconds >= rules.max_seconds:
            reason = f"Reached the time limit of {rules.max_seconds:g} s at iteration {step.iteration}."
            return Stop(Ending.LIMIT, reason, repeatable=False)
        return None
