"""The lifetime of a run: its worker, its layers, and every way in which it can end."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...kernels.clock import is_compiling
from ...tasks.result import Result
from ..background import Background, explain, wait_until
from ..solving.pieces import RESULT
from ..solving.request import Request, ViewOptions
from ..solving.tiles import TileWatcher
from ..solving.watcher import KnownWatcher, Watcher
from .cursor import Cursor
from .kernels import Kernels
from .outputs import Outputs
from .pacing import TICK_SECONDS, Pacer

if TYPE_CHECKING:
    import napari
    from napari.layers import Image

State = Literal["running", "paused", "stopped", "finished", "failed", "closed"]
NO_STEPS = "This image is solved in tiles, which have no steps. Press Preview, and then Step."


class Run:
    """A restoration in the viewer, as `widget.run()` returns it.

    Attributes
    ----------
    state
        "running", "paused", "stopped", "finished", "failed", or "closed" if its layer or widget went first.
    result
        The `Result` when the run last came to rest; None before that.
    error
        Why it failed, or None.
    warnings
        What was doubtful about the input, and what the check found.
    discarded
        Whether its layer was deleted.
    rows
        The history so far.
    cursor
        Which of those rows is on the canvas.
    """

    changed = Signal()

    def __init__(
        self,
        viewer: napari.Viewer,
        request: Request,
        view_options: ViewOptions,
        *,
        steps: int | None = None,
        replacing: Run | None = None,
    ) -> None:
        self.state: State = "running"
        self.result: Result | None = None
        self.error: str | None = None
        self.discarded = False
        self.warnings = list(request.warnings)
        self._notes: tuple[str, ...] = ()
        self._viewer, self.request, self._view_options = viewer, request, view_options
        self.input_type = np.dtype(np.complex64 if request.settings.kspace else request.source.dtype)
        self._outputs, self._kernels = Outputs(viewer, request), Kernels(viewer)
        if replacing is not None:
            replacing.close()
            self._outputs.take_over(replacing._outputs)
        kind = TileWatcher if request.tiling else Watcher if request.known is None else KnownWatcher
        self.watcher: Watcher | None = kind(request, view_options)
        self.rows = self.watcher.rows
        self.cursor = Cursor(viewer, self._outputs, self.watcher, view_options)
        self._background: Background | None = None
        self._resting_state: State = "paused"
        self._afterwards: list[Callable[[], None]] = []
        self._retiring: Literal["solver", "all"] | None = None
        self._is_stepping = self._views_due = False
        self._pacer = Pacer()
        self._timer = QTimer()
        self._timer.setInterval(round(1000 * TICK_SECONDS))
        self._timer.timeout.connect(self._tick)
        viewer.layers.events.removed.connect(self._layer_removed)
        self._advance(steps)

    @property
    def layer(self) -> Image | None:
        """The result layer; None until the first iterate, and once deleted."""
        return self._outputs.layers.get(RESULT)

    @property
    def layers(self) -> dict[str, Image]:
        """All of the run's layers: "result", "history" and the views, by name."""
        return dict(self._outputs.layers)

    @property
    def frames(self) -> list[int]:
        """The rows that the history layer shows, for the part in view."""
        return self.cursor.frames

    @property
    def estimates(self) -> int:
        """Grows as estimated errors are filled in."""
        return 0 if self.watcher is None or self.watcher.recall is None else self.watcher.recall.estimates

    @property
    def is_estimating(self) -> bool:
        return self.watcher is not None and self.watcher.recall is not None and self.watcher.recall.estimating

    @property
    def is_solving_again(self) -> bool:
        return self.is_estimating or self.cursor.wanted is not None

    @property
    def busy(self) -> bool:
        """Whether it is still solving, or solving again for the cursor."""
        return self.cursor.busy or (self._background is not None and self._background.running)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was estimated and chosen."""
        if self.watcher is not None:
            about_history = self.watcher.recording.note if self._view_options.history else ""
            self._notes = (*self.watcher.notes, *filter(None, [about_history]))
        return self._notes

    def wait(self, timeout: float | None = None) -> Result | None:
        """Keep the window alive until the run rests, and return its result."""
        wait_until(lambda: not self.busy, timeout)
        return self.result

    def stop(self) -> None:
        """End after the current iteration and keep that iterate. Returns at once: follow it with `wait`."""
        self.cursor.give_up()
        self._halt("stopped")

    def pause(self) -> None:
        """Rest after the current iteration."""
        self._halt("paused")

    def step(self) -> None:
        """Take one iteration, and pause."""
        if self.request.tiling is not None:
            raise ValueError(NO_STEPS)
        self._go_on(1, 1)

    def resume(self, iterations: int = 100) -> None:
        """Go on: to the end if paused or stopped, for `iterations` more if finished."""
        self._go_on(None, iterations)

    def keep(self, index: int) -> Run:
        """Make the iterate in row `index` of the history a result, with settings that repeat it."""
        watcher = self.watcher
        if watcher is None or watcher.pieces is None or not -len(self.rows) <= index < len(self.rows):
            raise ValueError(
                f"This run has no iterate {index} to keep. Run it again, and choose one in the plot."
            )
        index %= len(self.rows)
        request = dataclasses.replace(
            self.request,
            settings=watcher.settings_at(index),
            prepare=lambda settings: settings,
            name=f"{self.request.name} at {self.rows[index]['iteration']}",
            known=self.cursor.image(index) if watcher.pieces.layout.parts == 1 else None,
        )
        if request.known is not None:  # it is not solved again, so it must not lose what was said of this run
            course = watcher.course_until(index)
            notes, warnings = (*request.notes, *watcher.pieces.job.notes), tuple(self.warnings)
            request = dataclasses.replace(request, notes=notes, warnings=warnings, courses=(course,))
        kept = Run(self._viewer, request, ViewOptions(megabytes=0))
        # Its own iterates must not pass over the canvas.
        kept._outputs.hidden, picks = True, self.cursor.picks

        def show() -> None:
            if kept.state != "running":
                kept.changed.disconnect(show)
                finished = kept.state == "finished" and self.cursor.picks == picks
                if finished and kept.layer is not None and kept.result is not None:
                    self.cursor.rest_on(kept.layer, kept.result.image, index)

        kept.changed.connect(show)
        return kept

    def estimate_errors(self, parts: Iterable[int]) -> None:
        """Fill in the estimated errors of these parts, by solving them again in the background."""
        if self.watcher is not None and self.watcher.recall is not None:
            self.watcher.recall.estimate(parts)
            if self.watcher.recall.busy:
                self.cursor.look_again()

    @property
    def can_go_on(self) -> bool:
        if self.watcher is None or self._retiring is not None or self.request.known is not None:
            return False
        return self.request.tiling is None or not self.watcher.finished

    @property
    def halting(self) -> State | None:
        """The state that it has been told to rest in, while its worker is still at it."""
        told = self.state == "running" and self.watcher is not None and self.watcher.halt.is_set()
        return self._resting_state if told else None

    def _halt(self, state: State) -> None:
        self._afterwards = []
        if self.state == "running" and self.watcher is not None:
            self._resting_state = state
            self.watcher.interrupt(stopping=state == "stopped")
            self.changed.emit()
        elif self.state == "paused":
            self._resting_state = state
            self._settle()

    def _go_on(self, steps: int | None, extra: int) -> None:
        if self.watcher is None or not self.can_go_on:
            raise ValueError("This run cannot go on. Start a new one.")
        if self._background is None:
            self._advance(steps, extra if self.watcher.finished else 0)
        elif self.state != "running" or self.halting or self._is_stepping:
            self._afterwards.append(partial(self._go_on, steps, extra))
        elif steps:
            self.pause()

    def _advance(self, steps: int | None, extra: int = 0) -> None:
        assert self.watcher is not None
        self.watcher.halt.clear()
        self.state, self._resting_state = "running", "paused"
        self._outputs.label("")
        self._is_stepping = steps is not None
        self.cursor.follow()
        self._start(partial(self.watcher.advance, steps, extra))
        self._timer.start()
        self._pacer = Pacer()
        self.changed.emit()

    def _start(self, work: Callable[[], None]) -> None:
        # A resting run holds no thread: each stretch of work gets a worker of its own.
        assert self.watcher is not None
        self._background = Background(work, self._rested, self._failed, self._warned, self.watcher.abandon)

    def update_views(self) -> None:
        """Follow a change in the wished views."""
        self._outputs.keep_views(self._view_options.views)
        self._views_due = self.can_go_on
        if self._background is None:
            self._carry_on()
        if self._background is None:
            self.cursor.views.expire()
            self.cursor.sync()

    def _tick(self) -> None:
        watcher = self.watcher
        if watcher is None or not self._pacer.tick():
            return
        # A frame is asked for only when it is due, so that it is fresh.
        watcher.wants_frame = not self._show(watcher)
        if self.request.tiling is not None and self.rows:
            self.cursor.part = self.rows[-1]["part"]
        if not watcher.wants_frame or not watcher.done or self.request.tiling or is_compiling():
            self._pacer.updated()
            self.changed.emit()

    def _show(self, watcher: Watcher) -> bool:
        for channel, (psf, is_final) in watcher.take_psfs().items():
            if not self.request.corners:  # a preview adds no layer but its own
                self._kernels.show(self.request.source, channel, psf, is_final)
        frame = watcher.take_frame()
        if frame is not None:
            try:
                self._outputs.show_result(frame, watcher.hashes)
                if frame.result is not None:  # the faults of an earlier rest may be gone
                    stale = set(() if self.result is None else self.result.warnings) - set(
                        frame.result.warnings
                    )
                    warnings = dict.fromkeys([*self.warnings, *frame.result.warnings])
                    self.result, self.warnings = (
                        frame.result,
                        [text for text in warnings if text not in stale],
                    )
                self.cursor.arrive(frame)
            except Exception as error:  # left to Qt, it would repeat on every tick
                self._failed(explain(error))
        return frame is not None

    def _rested(self, _: Any) -> None:
        watcher, self._background = self.watcher, None
        assert watcher is not None
        self._timer.stop()
        self._show(watcher)
        if self.state == "running" and watcher.finished:
            self._resting_state = "finished"
        self._settle()
        self._carry_on()

    def _carry_on(self) -> None:
        """Do what had to wait for the worker."""
        if self._background is not None or self.watcher is None:
            return
        if self._retiring == "all":
            self._release()
        elif self._retiring == "solver":
            self.watcher.free_solver()
        elif self._afterwards:
            self._afterwards.pop(0)()
        elif self._views_due:
            self._views_due = False
            self._start(self.watcher.rest)

    def _settle(self) -> None:
        self.state = self._resting_state
        self._outputs.label("" if self.state == "finished" else self.state)
        self.changed.emit()

    def _warned(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.changed.emit()

    def _failed(self, text: str) -> None:
        if self._background is not None:
            self._background.cancel()
        self.error, self.result, self._resting_state = text, None, "failed"
        self._release()
        self._settle()

    def _layer_removed(self, event: Any) -> None:
        kind = self._outputs.forget(event.value)
        if kind == RESULT:
            self.discarded = True
            self.close()
        elif event.value is self.request.source:
            self.retire()
        else:
            self.cursor.forget(event.value, kind)

    def retire(self, keep_iterates: bool = False) -> None:
        """Stop, keep the result, and then free the solver. With `keep_iterates` it can be solved again."""
        self._retiring = "solver" if keep_iterates else "all"
        self.stop()
        self._carry_on()

    def give_way(self) -> None:
        """Another run takes the canvas."""
        self._outputs.hidden = self.layer is None
        self.cursor.leave()

    def close(self) -> None:
        """End at once, and write to no layer again."""
        if self._background is not None:
            self._background.cancel()
        elif self.state == "paused" and self.watcher is not None:
            self.watcher.abandon()
        if self.state in ("running", "paused"):
            self.state = "closed"
            self._outputs.label("interrupted")
        self._release()

    def _release(self) -> None:
        self._timer.stop()
        self.cursor.close()
        self._kernels.drop_unfinished()
        self.watcher, self._afterwards = None, []
        deleted = not any(layer is self.request.source for layer in self._viewer.layers)
        self.request = self.request.without_layers() if deleted else self.request.without_arrays()
        self._outputs.request = self.request
        self.changed.emit()
