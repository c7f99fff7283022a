"""Which iterate of a run is on the canvas, and the work of putting it there."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..layers import stacking
from . import history
from .history import HISTORY
from .outputs import Outputs
from .pictures import picture
from .pieces import CHANGE, DERIVED_VIEWS, MOVING_VIEWS, RESULT, Iterate
from .recall import Rows, row_before, rows_of
from .request import Frame, ViewOptions
from .watcher import Watcher

if TYPE_CHECKING:
    import napari
    from napari.layers import Image

    from ...tasks.axes import Layout

_POLL_MS = 20  # chosen


@dataclass(frozen=True)
class _Kept:
    layer: Image
    image: np.ndarray
    step: tuple[int, bool]


class Cursor:
    """`row` is only ever an iterate that a layer holds: the result, the history or one that was kept.

    Attributes
    ----------
    part
        The channel, time point or slice in view.
    wanted
        The row that it will move to once that is solved for again, or None.
    picks
        Counts how often it was sent somewhere.
    """

    moved = Signal()

    def __init__(
        self, viewer: napari.Viewer, outputs: Outputs, watcher: Watcher, options: ViewOptions
    ) -> None:
        self._viewer, self._outputs, self._options = viewer, outputs, options
        self._watcher: Watcher | None = watcher
        self._rows: Rows = watcher.rows
        self.layout: Layout | None = None
        self.part = self.picks = 0
        self.wanted: int | None = None
        self._frame: Frame | None = None
        self._present: tuple[int, ...] = ()  # for each part begun, the row that the result layer holds
        self._pinned: int | None = None  # None while it follows the result
        self._held: Iterate = {}  # of the pinned row, which the recording may drop
        self._kept: _Kept | None = None
        self._wants_history = options.history is not None
        self._frames: dict[int, list[int]] = {}
        self._slider = 0
        self._drawn: dict[str, Any] = {}
        self._syncing = False
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def row(self) -> int | None:
        """None if the part in view has no iterate yet."""
        return self._pinned if self._pinned is not None or self._kept else self.result_row

    @property
    def result_row(self) -> int | None:
        return self._present[self.part] if self.part < len(self._present) else None

    @property
    def frames(self) -> list[int]:
        """The rows along the history layer's slider, for the part in view."""
        return self._frames.get(self.part, []) if HISTORY in self._outputs.layers else []

    @property
    def layer(self) -> Image | None:
        """The layer that holds the iterate."""
        if self._kept is not None:
            return self._kept.layer
        return self._outputs.layers.get(RESULT if self._pinned is None else HISTORY)

    @property
    def views(self) -> list[Image]:
        return [layer for kind, layer in self._outputs.layers.items() if kind in MOVING_VIEWS]

    @property
    def can_move(self) -> bool:
        return self._watcher is not None and self._watcher.recall is not None and self._frame is not None

    @property
    def busy(self) -> bool:
        return self._timer.isActive()

    def arrive(self, frame: Frame) -> None:
        """The result layer now holds this frame."""
        assert self._watcher is not None
        first, self._frame, self._present = self._frame is None, frame, frame.rows
        self.layout = None if self._watcher.pieces is None else self._watcher.pieces.layout
        self._drawn = {}
        self.sync(show=first and not self._outputs.hidden)
        if first:
            self._outputs.lower_still_views()

    def pick(self, row: int) -> None:
        """Show an iterate: at once if it is at hand, and otherwise once it is solved for again."""
        if self.can_move and (part := self._rows[row]["part"]) != self.part:
            self._slide_to(part)
        self.wanted = row if self.can_move else None
        self.picks += 1
        self.sync(show=not self.can_move)

    def follow(self, show: bool = True) -> None:
        """Go back to the result, and move with it."""
        self._pin(None)
        self.wanted, self.picks = None, self.picks + 1
        self.sync(show)

    def rest_on(self, layer: Image, image: np.ndarray, row: int) -> None:
        """Let a kept layer stand for the iterate in `row`, and for the same iteration of the other parts."""
        if self.can_move:
            self.wanted = None
            self._pin_kept(_Kept(layer, image, _step_of(self._rows[row])))
            self.sync(show=True)
        else:
            stacking.reveal(self._viewer, layer)

    def give_up(self) -> None:
        """Stop solving again."""
        self.wanted = None
        if self._watcher is not None and self._watcher.recall is not None:
            self._watcher.recall.cancel()

    def leave(self) -> None:
        """Another run is being looked into: take the history away, and leave the views on the result."""
        self._wants_history = False
        self.give_up()
        self.follow(show=False)
        self._outputs.remove(HISTORY)

    def close(self) -> None:
        """Go back to the result for good, and let go of all arrays. Safe within napari's events."""
        self.give_up()
        self._timer.stop()
        self._pin(None)
        stale = [name for name in MOVING_VIEWS if self._drawn.get(name, -1) != self.row]
        for name in stale if self._frame is not None else ():
            if self._frame is not None and name in self._frame.views and name in self._outputs.layers:
                self._outputs.show(name, self._frame.views[name])
        self._watcher = self._frame = None
        self._outputs.remove_soon(HISTORY)

    def forget(self, layer: Any, kind: str | None) -> None:
        """A layer has left the viewer; `kind` says which of the run's own it was."""
        if kind == HISTORY:
            self._wants_history = False
            if self._kept is None:
                self._pin(None)
            if self._watcher is not None:
                self._watcher.recording.clear()
        elif self._kept is not None and layer is self._kept.layer:
            self._pin(None)
        self.look_again()
        self.moved.emit()

    def look_again(self) -> None:
        """Catch up with layers and recall in a moment: napari's events are no place to add a layer."""
        if self._watcher is not None and not self._timer.isActive():
            self._timer.start()

    def sliders_moved(self) -> None:
        if self._syncing or self.layout is None:
            return
        position = self._slider_position()
        if self._part_in_view() != self.part:
            self.sync()
        elif position is not None and position != self._slider and self.frames:
            self._slider = position
            self.pick(self.frames[min(position, len(self.frames) - 1)])

    def share_looks(self, changed: Any, name: str) -> None:
        """Keep the result and the history looking alike, whichever of them is adjusted."""
        pair = [self._outputs.layers.get(kind) for kind in (RESULT, HISTORY)]
        if name in history.LOOKS and None not in pair and any(layer is changed for layer in pair):
            for layer in pair:
                if getattr(layer, name) != getattr(changed, name):
                    setattr(layer, name, getattr(changed, name))

    def image(self, row: int) -> np.ndarray | None:
        """A part's image at a row, if it is at hand."""
        return self._at_hand(row).get(RESULT)

    def sync(self, show: bool = False) -> None:
        """Bring the layers into line. Only with `show` is one uncovered that the user has hidden."""
        if self._syncing or RESULT not in self._outputs.layers:
            return
        self._syncing, before, was_pinned = True, self.layer, self._pinned is not None
        try:
            self._follow_part()
            if self.can_move:
                show |= self._settle_wish()
                self._update_history()
                self._update_views()
            unpinned = was_pinned and self._pinned is None and before is not None and before.visible
            if (layer := self.layer) is not None and (show or unpinned):
                stacking.reveal(self._viewer, layer, self._ready_views())
        finally:
            self._syncing = False
        self.moved.emit()

    def _poll(self) -> None:
        recall = None if self._watcher is None else self._watcher.recall
        was_busy = recall is not None and recall.busy
        if recall is not None and recall.error:
            self.wanted = None
        self.sync()
        if was_busy:
            self.look_again()

    def _pin(self, row: int | None, held: Iterate | None = None) -> None:
        self._pinned, self._held, self._kept = row, held or {}, None

    def _pin_kept(self, kept: _Kept) -> None:
        assert self.layout is not None
        rows = rows_of(self._rows, self.part)
        row = next((n for n in rows if _step_of(self._rows[n]) == kept.step), None)
        self._pin(row, {RESULT: kept.image[self.layout.region(self.part)]})
        self._kept = kept

    def _at_hand(self, row: int) -> Iterate:
        if self._watcher is None or self._frame is None or self.layout is None:
            return {}
        part, iterate = self._rows[row]["part"], self._watcher.recording.get(row)
        if self._present[part : part + 1] == (row,):
            iterate = iterate | {RESULT: self._frame.image.values[self.layout.region(part)]}
        return iterate | self._held if row == self._pinned else iterate

    def _part_in_view(self) -> int:
        result = self._outputs.layers.get(RESULT)
        if self.layout is None or result is None or self.layout.parts == 1:
            return self.part
        point = self._viewer.dims.point
        if len(point) < result.ndim:  # napari is in the middle of removing layers
            return self.part
        return self.layout.part_at(np.rint(result.world_to_data(point)).astype(int).tolist())

    def _slide_to(self, part: int) -> None:
        assert self.layout is not None
        result, dims = self._outputs.layers[RESULT], self._viewer.dims
        world = result.data_to_world([side.start or 0 for side in self.layout.region(part)[: result.ndim]])
        for axis in self.layout.independent:
            dims.set_point(dims.ndim - result.ndim + axis, world[axis])

    def _follow_part(self) -> None:
        """In another part, stay on the result, on the kept iteration, or at the same place on the slider."""
        part = self._part_in_view()
        if part == self.part:
            return
        self.part, self.wanted, self.picks = part, None, self.picks + 1
        if self._kept is not None:
            self._pin_kept(self._kept)
        elif self._pinned is not None:
            frames = self.frames
            row = frames[min(self._slider, len(frames) - 1)] if frames else None
            iterate = {} if row is None else self._at_hand(row)
            self._pin(row if RESULT in iterate else None, iterate)

    def _settle_wish(self) -> bool:
        row = self.wanted
        if row is None or RESULT not in (iterate := self._at_hand(row)):
            return False
        self.wanted = None
        assert self._frame is not None
        if row == self.result_row and self._frame.result is not None:
            self._pin(None)
        else:
            self._pin(row, iterate)
            self._wants_history = True
        return True

    def _slider_position(self) -> int | None:
        """None unless the history has the leftmost slider to itself."""
        layer = self._outputs.layers.get(HISTORY)
        if layer is None or self._viewer.dims.ndim != layer.ndim:
            return None
        if any(other is not layer and other.ndim >= layer.ndim for other in self._viewer.layers):
            return None
        return max(round(self._viewer.dims.point[0]), 0)

    def _update_history(self) -> None:
        assert self._watcher is not None and self._frame is not None and self.layout is not None
        if not self._wants_history:
            return
        result, layer = self._outputs.layers[RESULT], self._outputs.layers.get(HISTORY)
        between, placement = history.place_history(self._viewer, result)
        was_visible = layer is not None and layer.visible
        if layer is not None and not history.fits(layer, result, between, placement):
            self._outputs.remove(HISTORY)
            layer = None
        unlisted = self._pinned is not None and self._pinned not in self.frames
        if layer is None or unlisted or self._drawn.get(HISTORY) != self._watcher.recording.version:
            stack = self._stack(between)
            if layer is None:
                name = f"{self._outputs.request.name} history"
                layer = self._outputs.layers[HISTORY] = history.add_history(
                    self._viewer, result, name, stack, placement
                )
                layer.visible = was_visible
            else:
                history.replace_frames(layer, stack)
        frames, row = self.frames, self.row
        if row in frames and frames[min(self._slider, len(frames) - 1)] != row:
            self._slider = frames.index(row)
        self._slider = min(self._slider, len(layer.data) - 1)
        if self._slider_position() != self._slider:
            self._viewer.dims.set_point(self._viewer.dims.ndim - layer.ndim, self._slider)

    def _stack(self, between: tuple[int, ...]) -> history.FrameStack:
        assert self._watcher is not None and self._frame is not None and self.layout is not None
        self._drawn[HISTORY] = self._watcher.recording.version
        whole = self._frame.image.values
        images = self._watcher.recording.images()
        images |= {row: whole[self.layout.region(part)] for part, row in enumerate(self._present)}
        if self._pinned is not None:
            images[self._pinned] = self._held[RESULT]
        frames = defaultdict(list)
        for row in sorted(images):
            frames[self._rows[row]["part"]].append(row)
        self._frames = dict(frames)
        pieces = {part: [images[row] for row in rows] for part, rows in frames.items()}
        return history.FrameStack(whole, self.layout, pieces, between)

    def _update_views(self) -> None:
        """Each view shows the cursor's iterate, or is hidden until that is solved for again."""
        assert self._watcher is not None and self._watcher.recall is not None and self._frame is not None
        names, missing = self._options.views - self._outputs.deleted, set()
        for name in sorted(names):
            if self._drawn.get(name, -1) != self.row and not self._draw_view(name):
                missing.add(name)
                self._drawn.pop(name, None)
                stacking.step_aside(self._outputs.layers.get(name))
        recall, row = self._watcher.recall, self.wanted
        moves_on = self._pinned is None and self._frame.result is None and self.part == len(self._present) - 1
        if row is None and missing and not moves_on and not recall.error:
            row = self.row
        recall.ask(row, frozenset(names))
        if recall.busy or row is not None:
            self.look_again()

    def _draw_view(self, name: str) -> bool:
        assert self._watcher is not None and self._watcher.pieces is not None and self._frame is not None
        pieces, row, shown = self._watcher.pieces, self.row, self._frame.views.get(name)
        as_posted = row == self.result_row and self.part not in self._frame.lacking.get(name, ())
        applies = name in MOVING_VIEWS and (name != "error" or pieces.reference is not None)
        if applies and row is not None and (shown is None or not as_posted):
            if (piece := self._view_piece(name, row)) is None:
                return False
            whole = pieces.empty_view(piece) if shown is None else shown.values.copy()
            whole[pieces.region(self.part, whole.ndim)] = piece
            shown = picture(name, whole)
        if shown is not None:
            self._outputs.show(name, shown)
            if (layer := self.layer) is not None and layer.visible and name in MOVING_VIEWS:
                stacking.come_back(self._outputs.layers[name])
        self._drawn[name] = row
        return True

    def _view_piece(self, name: str, row: int) -> np.ndarray | None:
        assert self._watcher is not None and self._watcher.pieces is not None
        pieces, iterate = self._watcher.pieces, self._at_hand(row)
        if name in DERIVED_VIEWS:
            return pieces.derived(name, iterate[RESULT], pieces.region(self.part))
        if name == CHANGE and name not in iterate and (earlier := row_before(self._rows, row)) is not None:
            before = self.image(earlier)
            return None if before is None else iterate[RESULT] - before
        return iterate.get(name)

    def _ready_views(self) -> list[Image]:
        ready = self._drawn if self._watcher is not None else MOVING_VIEWS
        return [
            layer for kind, layer in self._outputs.layers.items() if kind in MOVING_VIEWS and kind in ready
        ]

    def redraw_views(self) -> None:
        self._drawn = {}
        self.sync()


def _step_of(row: dict[str, Any]) -> tuple[int, bool]:
    return row["iteration"], row["refined"]
