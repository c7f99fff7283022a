"""The worker's side of a run: it takes the steps, and looks at as many as it can afford. No Qt here."""

from __future__ import annotations

import dataclasses
import math
import threading
from time import perf_counter
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...tasks.result import COLUMNS, MEASURES, Result
from ..layers.properties import contrast_limits
from .history import History, displayed
from .request import Frame, Picture, Request, ViewOptions

if TYPE_CHECKING:
    from ...tasks.settings import Settings
    from ...tasks.step import Step
    from ...tasks.steps import Steps

# Measuring may take as long as solving at this many pixels, and proportionally less above.
_CHEAP_PIXELS = 2**16
_LEAST_SHARE, _MOST_SHARE = 0.06, 2.0
# Short runs are measured in full: they are credited with this much solving beforehand.
_ADVANCE_SECONDS = 0.7
# Up to this size, the views of finished parts are kept in case they are asked for later.
_KEEP_VIEWS_PIXELS = 2**24
_SIGNED_VIEWS = ("residual", "change", "error")


class Watcher:
    """Drives `settings.steps(...)`. The GUI thread reads its attributes, and sets `halt` and `wants_frame`.

    Attributes
    ----------
    rows
        The history so far; only ever appended to.
    wants_frame
        Only then is an image copied for `take_frame`, so a fast solver piles up nothing.
    """

    unit = "Iteration"

    def __init__(self, request: Request, view_options: ViewOptions) -> None:
        self._request, self._view_options = request, view_options
        self.halt, self.abandoned = threading.Event(), False
        self.wants_frame = True
        self._frame_due: Frame | None = None
        self._handover = threading.Lock()
        self.rows: list[dict[str, Any]] = []
        self.history = History(view_options.megabytes)
        self.expected = 0
        self.notes: tuple[str, ...] = ()
        self.finished = False
        self._steps: Steps | None = None
        self._step: Step | None = None
        self._reference: np.ndarray | None = None
        self._recent: list[tuple[Step, np.ndarray]] = []  # the last two iterates that were looked at
        self._share = _LEAST_SHARE
        self._credit = 0.0
        self._is_small = False

    @property
    def done(self) -> int:
        return len(self.rows)

    def advance(self, limit: int | None = None, extra: int = 0) -> None:
        """Take steps until the end, `halt` or `limit` of them, having extended the run by `extra`."""
        steps = self._steps or self._begin()
        if extra:
            steps.extend(extra)
        self.notes = steps.notes  # the check is of an earlier iterate
        self.expected, self.finished, goal = steps.expected, False, limit and self.done + limit
        while not self.abandoned:
            steps.keep_views = self._is_small or bool(self._view_options.views)
            began = perf_counter()
            step = next(steps, None)
            if step is None:
                self.finished = True
                break
            self._look(step, perf_counter() - began)
            if self.halt.is_set() or self.done == goal:
                break
        if not self.abandoned:
            self.rest()

    def interrupt(self) -> None:
        self.halt.set()

    def abandon(self) -> None:
        """End as soon as possible: nobody waits for the result."""
        self.abandoned = True
        self.interrupt()

    def take_frame(self) -> Frame | None:
        with self._handover:
            frame, self._frame_due = self._frame_due, None
        return frame

    def _post(self, frame: Frame) -> None:
        with self._handover:
            self._frame_due = frame

    def rest(self) -> None:
        """Post the result as it stands, with the views that are wished for now."""
        assert self._steps is not None
        step = self._step
        assert step is not None
        self.rows[-1].update(step.measure())
        result = self._steps.result()
        self.notes = result.notes
        if self._request.trim:
            result = dataclasses.replace(result, image=result.image[self._request.trim])
        went_back = result.iteration != step.iteration
        image = self._image(step) if went_back else result.image
        self._remember(step, image)
        if self._view_options.history is not None:
            self.history.end_with(self.done - 1, image)
        self._post(dataclasses.replace(self._frame(result.image, with_limits=True), result=result))

    def settings_at(self, index: int) -> Settings:
        """Settings that give the image of the step in `rows[index]`; with several parts, take each as far."""
        assert self._steps is not None
        step: Any = SimpleNamespace(**self.rows[index])  # the step itself is long gone
        return self._steps.settings_at(step)

    @property
    def parts(self) -> int:
        return 1 if self._steps is None else self._steps.parts

    def _begin(self) -> Steps:
        request = self._request
        arrays: dict[str, Any] = {
            name: array if array is None else np.asarray(array) for name, array in request.arrays().items()
        }
        reference = arrays.pop("reference", None)
        first, *_ = arrays
        self._is_small = arrays[first].size <= _KEEP_VIEWS_PIXELS
        settings: Any = request.prepare(request.settings)  # each task's `steps` has its own arguments
        steps = settings.steps(arrays.pop(first), reference=reference, **arrays)
        self._steps, self.notes = steps, steps.notes
        self._reference = None if reference is None else reference[request.trim]
        return steps

    def _look(self, step: Step, seconds: float) -> None:
        began = perf_counter()
        row = {name: getattr(step, name) for name in (*COLUMNS, "raw_change")}
        every = self._request.settings.solver.measure_every
        if self._credit >= 0 or (every and step.iteration % every == 0):
            row.update(step.measure())
        elif step.ends_outer:  # the engine has measured these already
            row.update({name: getattr(step, name) for name in MEASURES})
        spent = perf_counter() - began
        self._step = step
        keep = self._is_candidate(step) and self.history.wants_next()
        show = self.wants_frame
        if keep or show or "change" in self._view_options.views:
            image = self._image(step)
            self._remember(step, image)
            self._share = min(max(_CHEAP_PIXELS / image.size, _LEAST_SHARE), _MOST_SHARE)
            if keep:
                self.history.add(self.done, image)
            if show:
                self.wants_frame = False
                self._post(self._frame(image, with_limits=not self.rows))
        # The first step's times are those of compiling and importing.
        credit = self._credit + self._share * seconds - spent if self.rows else math.inf
        self._credit = min(credit, self._share * _ADVANCE_SECONDS)
        self.rows.append(row)

    def _is_candidate(self, step: Step) -> bool:
        every = self._view_options.history
        if every is None:
            return False
        return step.refined or (step.ends_outer if every == "outer" else step.iteration % every == 0)

    def _image(self, step: Step) -> np.ndarray:
        return step.image()[self._request.trim]

    def _remember(self, step: Step, image: np.ndarray) -> None:
        if not step.refined and (not self._recent or self._recent[-1][0] is not step):
            self._recent = [*self._recent[-1:], (step, image)]

    def _frame(self, image: np.ndarray, with_limits: bool) -> Frame:
        views = {name: self._view(name, image) for name in self._view_options.views}
        return Frame(
            _picture("result", image, with_limits),
            {name: _picture(name, view, True) for name, view in views.items() if view is not None},
        )

    def _view(self, name: str, image: np.ndarray) -> np.ndarray | None:
        assert self._steps is not None
        if name == "phase":
            return np.angle(image)
        if name == "change":
            return displayed(self._recent[-1][1] - self._recent[0][1])
        if name == "error" and self._reference is not None:
            both_complex = np.iscomplexobj(self._reference)
            return displayed((image if both_complex else displayed(image)) - self._reference)
        return self._steps.view(name)[self._request.trim] if name in self._steps.views else None


class KnownWatcher(Watcher):
    """Hands over an iterate that the history holds, without solving for it again."""

    def advance(self, limit: int | None = None, extra: int = 0) -> None:
        settings, known = self._request.settings, self._request.known
        assert known is not None and isinstance(settings.stop.at_iteration, int)
        iteration = settings.stop.at_iteration
        reason = f"Reached iteration {iteration}, as asked."
        result = Result(
            image=known.copy(), settings=settings, resolved=settings, stop_reason=reason, iteration=iteration
        )
        self._post(Frame(_picture("result", result.image, True), result=result))
        self.finished = True


def _picture(name: str, values: np.ndarray, with_limits: bool) -> Picture:
    shown, is_complex = displayed(values), np.iscomplexobj(values)
    shown = shown.astype(np.uint8) if shown.dtype == bool else shown
    limits = None
    if name == "phase":
        limits = (-np.pi, np.pi)
    elif with_limits:
        limits = contrast_limits(shown, symmetric=name in _SIGNED_VIEWS and bool((shown < 0).any()))
    return Picture(shown, limits, values if is_complex else None)
