"""A run as an iterator of steps. Functions drain it, the viewer shows it, the command line counts it."""

from __future__ import annotations

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..parameters import unknown_name
from ..solvers.iteration import Iteration
from ..solvers.method import relative_distance
from ..solvers.options import Stopping
from ..solvers.plan import make_plan
from ..threads import solver_clock
from .acquisition import Acquisition
from .checks import Check, summary
from .job import Job, Part
from .result import MEASURES, Result
from .settings import Settings
from .step import Step
from .stopping import Ending, Stop, StopRules
from .warn import warn


@dataclasses.dataclass
class _Canvas:
    """The finished parts, onto a copy of which the current one is painted."""

    job: Job
    finished: np.ndarray | None = None

    def paint(self, index: int, part: Part, image: np.ndarray) -> np.ndarray:
        whole = self.job.canvas() if self.finished is None else self.finished.copy()
        part.write(image, self.job.layout.view(whole, index))
        return whole

    def keep(self, index: int, part: Part, image: np.ndarray) -> None:
        if self.finished is None:
            self.finished = self.job.canvas()
        part.write(image, self.job.layout.view(self.finished, index))


class Steps:
    """The steps of a run, from `settings.steps(...)`. Independent parts are solved one after another.

    Attributes
    ----------
    parts
        How many independent problems (channels, time points, slices) there are.
    expected
        Roughly how many steps there will be.
    resolved
        The settings with what "auto" chose.
    notes
        Those choices in words.
    views
        The names that `view` takes.
    keep_views
        Set it to have `view` cover the finished parts too, at the cost of their memory.
    """

    # Of the part that is being solved.
    _index: int
    _part: Part
    _solver: Iteration
    _stopper: StopRules
    _stop: Stop | None
    _refinement_due: bool

    def __init__(
        self,
        settings: Settings,
        data: ArrayLike,
        acquisition: Acquisition,
        reference: ArrayLike | None = None,
    ) -> None:
        job: Job = settings.job(data, acquisition)
        self._settings, self._job = settings, job
        self.resolved, self.notes, self.views = job.resolved, tuple(job.notes), job.views
        self.parts = job.layout.parts
        self._rules = self.resolved.stop
        self._reference = _checked_reference(reference, job, self._rules)
        asked = self._rules.at_iteration
        if isinstance(asked, tuple) and len(asked) != self.parts:
            raise ValueError(
                f"at_iteration names {len(asked)} iterations for {self.parts} independent parts."
            )
        self._last_iterations = asked if isinstance(asked, tuple) else (asked,) * self.parts
        self._canvas = _Canvas(job)
        self._pieces: dict[str, dict[int, np.ndarray]] = {name: {} for name in self.views}
        self.keep_views = False
        self._rows: list[dict[str, Any]] = []
        self._stops: list[Stop] = []
        self._returned: list[int] = []
        self._checks: list[Check] = []
        self._warned: set[str] = set()
        self._step: Step | None = None
        self._begin_part(0)
        plan = self._solver.plan
        planned = plan.outer_iterations * plan.inner_iterations
        planned = min(planned, self._rules.max_iterations or planned)
        self.expected = sum((last or planned) + bool(self._part.refine) for last in self._last_iterations)

    def __iter__(self) -> Steps:
        return self

    def __next__(self) -> Step:
        if self._stop is not None and not self._refinement_due:
            if self._index + 1 == self.parts:
                raise StopIteration
            self._stops.append(self._final_stop())
            image, iteration, _ = self._chosen()
            self._returned.append(iteration)
            self._checks.append(self._check(image))
            self._canvas.keep(self._index, self._part, image)
            for name, view in self._part.views.items() if self.keep_views else ():
                self._pieces[name][self._index] = view(image)
            self._begin_part(self._index + 1)
        step = self._take_step()
        if step.refined:
            self._refinement_due = False
            if self._rules.best_reference and self._stopper.best is not None:
                self._stopper.consider(step, step.error)
        else:
            self._stop = self._stopper.check(step)
            # The oscillation rule may have gone back to an earlier iterate, which stays as it was.
            went_back = self._stopper.best is not None and not self._rules.best_reference
            self._refinement_due = self._stop is not None and self._part.refine is not None and not went_back
        self._record(step)
        return step

    def result(self) -> Result:
        """The result as it stands; before the end, of a run that was stopped here."""
        if self._step is None:
            image, iteration, refined = self._solver.method.feasible_image(), 0, False
        else:
            self._measure(self._step)
            image, iteration, refined = self._chosen()
        stops = [*self._stops, self._final_stop()]
        if len(stops) < self.parts and stops[-1].ending != Ending.INTERRUPTED:
            stops.append(Stop(Ending.INTERRUPTED, "Stopped on request before it began.", repeatable=False))
        index, worst = max(enumerate(stops), key=lambda pair: pair[1].ending)
        singled_out = any(stop.reason != worst.reason for stop in stops)
        resolved = self.resolved
        if iteration and not all(stop.repeatable for stop in stops):
            iterations = (*self._returned, *[iteration] * (self.parts - self._index))
            resolved = self._settings_for(iterations if self.parts > 1 else iteration, refined)
        self.check = check = summary([*self._checks, self._check(image)])
        for fault in check.faults() if worst.ending != Ending.INTERRUPTED else ():
            if fault not in self._warned:
                self._warned.add(fault)
                warn(fault)
        return Result(
            image=self._canvas.paint(self._index, self._part, image),
            settings=self._settings,
            resolved=resolved,
            stop_reason=worst.reason + (f" (Part {index + 1} of {self.parts}.)" if singled_out else ""),
            notes=self.notes,
            iteration=iteration,
            rows=tuple(map(dict, self._rows)),
        ).checked(check)

    def extend(self, iterations: int) -> None:
        """Go on with the current part for this many iterations, whatever ended it."""
        if iterations < 1:
            raise ValueError(f"A run is extended by at least one iteration, not {iterations}.")
        self._stopper = StopRules(Stopping(), self._part, self._solver, self._solver.count + iterations)
        self._stop, self._refinement_due, self._extended = None, False, True
        self.expected = len(self._rows) + iterations + bool(self._part.refine)

    def settings_at(self, step: Step) -> Settings:
        """Settings that give this step's image; with several parts, that take each as far."""
        return self._settings_for(step.iteration, step.refined)

    def view(self, name: str) -> np.ndarray:
        """One of `views` at the current step, such as the residual `f - Au`."""
        if name not in self.views:
            raise unknown_name("view", name, self.views)
        image = self._solver.method.feasible_image() if self._step is None else self._chosen()[0]
        current = {self._index: self._part.views[name](image)} if name in self._part.views else {}
        return self._job.gather(name, self._pieces[name] | current)

    def _begin_part(self, index: int) -> None:
        if self._step is not None:
            self._step._expire()
            self._step = None
            del self._part, self._solver, self._stopper
        self._index, self._part = index, self._job.part(index)
        self._solver = Iteration(self._part.problem, make_plan(self._part.problem, self._part.solver))
        self._stopper = StopRules(self._rules, self._part, self._solver, self._last_iterations[index])
        self._stop = None
        self._refinement_due = self._extended = False
        self._seconds = 0.0

    def _take_step(self) -> Step:
        if self._step is not None:
            self._step._expire()
            self._step = None
        index, part, solver = self._index, self._part, self._solver
        began, refined, change = solver_clock(), None, None
        if self._refinement_due and part.refine is not None:
            pilot = solver.method.feasible_image()
            refined = part.refine(pilot)
            change = relative_distance(refined, pilot)
        else:
            solver.advance()
        self._seconds += solver_clock() - began
        reference = None if self._reference is None else self._job.layout.view(self._reference, index)
        paint = partial(self._canvas.paint, index, part)
        self._step = Step(index, part, solver, self._seconds, paint, reference, refined, change)
        if not math.isfinite(self._step.change):
            raise ValueError(
                f"The solver diverged at iteration {solver.count}. "
                "Set its penalties and the weight back to automatic."
            )
        return self._step

    def _record(self, step: Step) -> None:
        self._rows.append(step._row)
        every = self.resolved.solver.measure_every
        if every is not None and (step.iteration % every == 0 or step.refined):
            step.measure()
        elif step.ends_outer and not self._refinement_due:
            self._measure(step)
        if self._reference is not None and self._stop is not None:
            step.measure()

    @staticmethod
    def _measure(step: Step) -> None:
        for name in MEASURES:
            getattr(step, name)

    def _chosen(self) -> tuple[np.ndarray, int, bool]:
        """The image that the current part returns, its iteration, and whether it is refined."""
        best, step = self._stopper.best, self._step
        assert step is not None
        if best is not None and self._stop is not None:
            return (
                self._part.finish(best.image) if self._part.finish else best.image,
                best.iteration,
                best.refined,
            )
        return step._finished(), step.iteration, step.refined

    def _check(self, image: np.ndarray) -> Check:
        """An early iterate is not meant to leave the noise, so only its light is judged."""
        check, solver = self._part.check(image), self._solver
        return (
            check if solver.converged or solver.exhausted else dataclasses.replace(check, limits=Check.limits)
        )

    def _final_stop(self) -> Stop:
        stop, best = self._stop, self._stopper.best
        if stop is None or self._refinement_due:
            reason = f"Stopped on request at iteration {self._solver.count}."
            return Stop(Ending.INTERRUPTED, reason, repeatable=False)
        if self._rules.best_reference and best is not None:
            reason = f"Iteration {best.iteration} of {self._solver.count} was the nearest to the reference."
            return Stop(Ending.RULE, reason, repeatable=False)
        return dataclasses.replace(stop, repeatable=False) if self._extended else stop

    def _settings_for(self, iteration: int | tuple[int, ...], refined: bool) -> Settings:
        return dataclasses.replace(self.resolved, stop=Stopping(at_iteration=iteration), refine=refined)


def _checked_reference(reference: ArrayLike | None, job: Job, rules: Stopping) -> np.ndarray | None:
    if reference is None:
        if rules.best_reference and rules.at_iteration is None:
            raise ValueError(
                "Stopping at the best iterate needs a reference image: pass one, or drop that rule."
            )
        return None
    reference = np.asarray(reference)
    if reference.shape != job.layout.shape:
        raise ValueError(
            f"The reference has the shape {reference.shape}, but the result has {job.layout.shape}."
        )
    if not np.isfinite(reference).all():
        raise ValueError("The reference holds NaN or infinite values.")
    return reference
