"""The worker's side of a run: it takes the steps, and looks at as many as it can afford."""

from __future__ import annotations

import dataclasses
import math
import threading
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from ...io.settings.files import array_hash
from ...notices import recorded_warnings
from ...tasks.acquisition import Acquisition
from ...tasks.course import Course, has_settled, thinned
from ...tasks.result import COLUMNS, MEASURES, Result
from ...tasks.search.control import supervised
from ...tasks.steps import Steps
from .pictures import picture
from .pieces import CHANGE, DERIVED_VIEWS, RESULT, SOLVED_VIEWS, Pieces
from .recall import ESTIMATE, Recall, row_before
from .recording import Recording
from .request import Frame, Request, ViewOptions, in_memory

if TYPE_CHECKING:
    from ...tasks.settings import Settings
    from ...tasks.step import Step

# All chosen. Measuring may take as long as solving at this many pixels, and proportionally less above.
_CHEAP_PIXELS = 2**16
_LEAST_SHARE, _MOST_SHARE = 0.06, 2.0
_RECORDING_SHARE = 0.15  # of the solving time, for a history that nobody has asked for yet
# Short runs are looked at in full: they are credited with this much solving beforehand.
_ADVANCE_SECONDS = 0.7
# The error against a reference can turn within an iteration or two, so it has an allowance of its own.
_SCORING_SHARE, _SCORING_ADVANCE_SECONDS = 0.3, 8.0
# Up to this size, the views of finished parts are kept in case they are asked for later.
_KEEP_VIEWS_PIXELS = 2**24
#: What the search chose, so that moving the strength does not search again.
CHOICES: dict[Any, Any] = {}


def plain_row(step: Step) -> dict[str, Any]:
    """What costs nothing to know of a step."""
    return {name: getattr(step, name) for name in (*COLUMNS, "raw_change")}


class _Allowance:
    """Time for looking at steps, earned as a share of the time spent solving."""

    def __init__(self, share: float, advance: float = _ADVANCE_SECONDS) -> None:
        self._share, self._most = share, share * advance
        self._seconds = self._most

    @property
    def is_left(self) -> bool:
        return self._seconds >= 0

    def book(self, solving: float, looking: float) -> None:
        self._seconds = min(self._seconds + self._share * solving - looking, self._most)


class Watcher:
    """Drives `settings.steps(...)`. The GUI thread reads its attributes, and sets `halt` and `wants_frame`.

    Attributes
    ----------
    rows
        The history so far; only ever appended to.
    wants_frame
        Only then is an image copied for `take_frame`, so a fast solver piles up nothing.
    hashes
        Those of the PSF, mask and coil maps, for the record of a saved result.
    rating
        The estimated error of the result, if the request asks for it.
    pieces, recall
        None until the solver is set up.
    """

    def __init__(self, request: Request, view_options: ViewOptions) -> None:
        self._request, self._view_options = request, view_options
        self.halt, self.abandoned = threading.Event(), False
        self._given_up, self.wants_frame = threading.Event(), True
        self._frame_due: Frame | None = None
        self._psfs_due: dict[int, tuple[np.ndarray, bool]] = {}
        self._handover = threading.Lock()
        self.rows: list[dict[str, Any]] = []
        self.recording = Recording(view_options.megabytes)
        self.pieces: Pieces | None = None
        self.recall: Recall | None = None
        self.expected, self.rating = 0, math.nan
        self.hashes: dict[str, str] = {}
        self.notes: tuple[str, ...] = ()
        self.finished = False
        self._warnings, self._algorithm = request.warnings, ""
        self._steps: Steps | None = None
        self._is_small = self._stepping_on = False
        self._before: tuple[int, np.ndarray] | None = None
        self._changes: dict[int, tuple[int, np.ndarray]] = {}  # by part: a row, and its change

    @property
    def done(self) -> int:
        return len(self.rows)

    def advance(self, limit: int | None = None, extra: int = 0) -> None:
        """Take steps until the end, `halt` or `limit` of them, having extended the run by `extra`."""
        steps = self._steps or self._begin()
        # Stepping beyond the end gives an iteration each time, not a Wiener step every other time.
        self._stepping_on = bool(limit and (extra or self._stepping_on))
        if extra or self._stepping_on:
            steps.extend(extra or limit or 1)
        self.notes = (*self._request.notes, *steps.notes)  # the check is of an earlier iterate
        self.expected, self.finished, goal = steps.expected, False, limit and self.done + limit
        while not (self.abandoned or steps.ended):
            steps.keep_views = self._is_small or bool(self._view_options.views)
            steps.estimate_errors = self._view_options.estimate
            began = perf_counter()
            step = next(steps)
            self._look(steps, step, perf_counter() - began)
            if self.halt.is_set() or self.done == goal:
                break
        self.finished = steps.ended
        if not self.abandoned:
            self.rest()

    def interrupt(self, stopping: bool = True) -> None:
        """A pause waits for a search to end, so that the run goes on with the model it would have had."""
        self.halt.set()
        if stopping:
            self._given_up.set()

    def abandon(self) -> None:
        """End as soon as possible: nobody waits for the result."""
        self.abandoned = True
        self.interrupt()

    def free_solver(self) -> None:
        """Keep only what it takes to solve again."""
        self._steps = self._before = None
        self._changes = {}
        self.recording.clear()

    def take_frame(self) -> Frame | None:
        with self._handover:
            frame, self._frame_due = self._frame_due, None
        return frame

    def take_psfs(self) -> dict[int, tuple[np.ndarray, bool]]:
        """By channel, the latest state of a blur that is being estimated, and whether that is final."""
        with self._handover:
            psfs, self._psfs_due = self._psfs_due, {}
        return psfs

    def _post_psf(self, channel: int, psf: np.ndarray, is_final: bool) -> None:
        with self._handover:
            self._psfs_due[channel] = psf.copy(), is_final

    def _post(self, frame: Frame) -> None:
        with self._handover:
            self._frame_due = frame

    def rest(self) -> None:
        """Post the result as it stands, with the views that are wished for now."""
        steps = self._steps
        assert steps is not None and steps.current.step is not None
        self.rows[-1].update(steps.current.step.measure())
        result = steps.result().with_words(self._request.notes, self._warnings)
        self.notes, self.rating = result.notes, steps.rating()
        if self._request.trim:
            result = dataclasses.replace(result, image=result.image[self._request.trim])
        self._post(dataclasses.replace(self._frame(steps, result.image, with_limits=True), result=result))

    def settings_at(self, index: int) -> Settings:
        """Settings that give the image of the step in `rows[index]`; with several parts, take each as far."""
        assert self.pieces is not None
        row = self.rows[index]
        return self.pieces.job.settings_at(row["iteration"], row["refined"])

    def course_until(self, index: int) -> Course:
        """That of a run of one part, if it had been asked to end with the step in `rows[index]`."""
        rows = [row for row in self.rows[: index + 1] if not row["refined"]]
        return Course(0, self._algorithm, has_settled(rows), True, *thinned(rows))

    def _arrays(self) -> dict[str, Any]:
        arrays = self._request.arrays()
        named = (name for name in self._request.settings.saved_arrays if arrays.get(name) is not None)
        named = (name for name in named if not isinstance(arrays[name], Acquisition))
        self.hashes = {name: array_hash(np.asarray(arrays[name])) for name in named}
        return arrays

    def _begin(self) -> Steps:
        request = self._request
        with recorded_warnings() as warnings, supervised(self._given_up, CHOICES, self._post_psf):
            arrays = {name: in_memory(array) for name, array in self._arrays().items()}
            reference = arrays.pop("reference", None)
            settings, data = request.prepare(request.settings), arrays.pop(next(iter(arrays)))
            job = settings.job(data, settings.acquisition(**arrays), request.corners)
        self._is_small, self._warnings = data.size <= _KEEP_VIEWS_PIXELS, (*self._warnings, *warnings)
        steps = Steps(settings, job, reference=reference, frames=request.frames)
        steps.rate_result = request.rated
        self._steps, self._algorithm = steps, steps.current.iteration.plan.algorithm
        self.pieces = Pieces(steps.job, request.trim, reference)
        self.recall = Recall(self.pieces, self.rows, self.recording)
        pixels = np.prod(self.pieces.layout.spatial_shape)
        self._measuring = _Allowance(min(max(_CHEAP_PIXELS / pixels, _LEAST_SHARE), _MOST_SHARE))
        self._recording = _Allowance(_RECORDING_SHARE)
        self._scoring = _Allowance(_SCORING_SHARE, _SCORING_ADVANCE_SECONDS)
        return steps

    def _look(self, steps: Steps, step: Step, seconds: float) -> None:
        assert self.pieces is not None
        index, scoring = self.done, perf_counter()
        is_scored = self.pieces.reference is not None and self._scoring.is_left
        scores = {"error": step.error, "psnr": step.psnr} if is_scored else {}
        began = perf_counter()
        self.rows.append(self._row(step) | scores)
        measured = perf_counter()
        self._record(steps, step, index)
        if index:  # the first step's times are those of compiling and importing
            self._scoring.book(seconds, began - scoring)
            self._measuring.book(seconds, measured - began)
            self._recording.book(seconds, perf_counter() - measured)
        # At the end of a part the views may be those of an earlier iterate, which the part returns.
        if self.wants_frame and not steps.ended and steps.returned_row() == index:
            self.wants_frame = False
            self._post(self._frame(steps, step.image()[self._request.trim], with_limits=not index))

    def _row(self, step: Step) -> dict[str, Any]:
        row = plain_row(step)
        every = self._request.settings.solver.measure_every
        if self._measuring.is_left or (every and step.iteration % every == 0):
            row.update(step.measure())
        elif step.ends_outer:  # the engine has measured these already
            row.update({name: getattr(step, name) for name in MEASURES})
        if self._view_options.estimate and not np.isnan(step.estimated_error):
            row[ESTIMATE] = step.estimated_error
        return row

    def _record(self, steps: Steps, step: Step, index: int) -> None:
        assert self.pieces is not None
        views = self._view_options.views
        keep = self._is_candidate(step) and self.recording.wants_next()
        if not keep and CHANGE not in views:
            self._before = None
            return
        iterate = {RESULT: self.pieces.image(steps.current)}
        if self._before is not None and self._before[0] == row_before(self.rows, index):
            self._changes[step.part] = index, iterate[RESULT] - self._before[1]
        if not step.refined:
            self._before = (index, iterate[RESULT]) if CHANGE in views else None
        if keep:
            self.recording.add(index, iterate | self.pieces.solved_views(steps.current, views))

    def _is_candidate(self, step: Step) -> bool:
        every = self._view_options.history
        if every is None:
            return self._recording.is_left
        return step.refined or (step.ends_outer if every == "outer" else step.iteration % every == 0)

    def _frame(self, steps: Steps, image: np.ndarray, with_limits: bool) -> Frame:
        rows = (*steps.closed_rows, steps.returned_row())
        views, lacking = {}, {}
        for name in self._view_options.views:
            if (view := self._view(steps, name, image, rows)) is not None:
                views[name], known = picture(name, view[0]), view[1]
                lacking[name] = frozenset(range(len(rows))) - known
        return Frame(
            picture(RESULT, image, with_limits),
            views,
            rows=rows,
            lacking=lacking,
            unsolved=steps.parts - len(rows),
        )

    def _view(
        self, steps: Steps, name: str, image: np.ndarray, rows: tuple[int, ...]
    ) -> tuple[np.ndarray, set[int]] | None:
        """A view of the whole, and the parts for which it is filled in."""
        assert self.pieces is not None
        parts = set(range(len(rows)))
        if name in DERIVED_VIEWS:
            derived = self.pieces.derived(name, image)
            return None if derived is None else (derived, parts)
        if name == CHANGE:
            whole = np.zeros_like(image)
            parts = {part for part, (row, _) in self._changes.items() if row == rows[part]}
            for part in parts:
                whole[self.pieces.region(part)] = self._changes[part][1]
            return whole, parts
        if name in SOLVED_VIEWS and name in steps.views:
            parts = {*steps.view_pieces[name], len(rows) - 1}
        return (steps.view(name)[self._request.trim], parts) if name in steps.views else None


class KnownWatcher(Watcher):
    """Hands over an iterate that the history holds, without solving for it again."""

    def advance(self, limit: int | None = None, extra: int = 0) -> None:
        settings, known = self._request.settings, self._request.known
        assert known is not None and isinstance(settings.stop.at_iteration, int)
        self._arrays()
        iteration = settings.stop.at_iteration
        reason = f"Reached iteration {iteration}, as asked."
        result = Result(
            image=known.copy(), settings=settings, resolved=settings, stop_reason=reason, iteration=iteration
        )
        result = dataclasses.replace(result, courses=self._request.courses)
        result = result.with_words(self._request.notes, self._request.warnings)
        self._post(Frame(picture(RESULT, result.image), result=result))
        self.finished = True
