"""Which iterate of a run is on the canvas, and the work of putting it there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..layers import stacking
from ..solving.pieces import CHANGE, DERIVED_VIEWS, RESULT, Iterate, Pieces
from ..solving.recall import Rows, row_before, rows_of
from ..solving.request import Frame, ViewOptions
from ..solving.watcher import Watcher
from .history import HistoryLayer
from .outputs import HISTORY, Outputs
from .views import Views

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
        self._viewer, self._outputs = viewer, outputs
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
        self.history = HistoryLayer(viewer, outputs, watcher.rows, wanted=options.history is not None)
        self._records_on_request = options.history is not None
        self.views = Views(outputs, options)
        self._listed: int | None = None  # the version of the recording that the history layer has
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
        return self.history.frames(self.part)

    @property
    def layer(self) -> Image | None:
        """The layer that holds the iterate."""
        if self._kept is not None:
            return self._kept.layer
        return self._outputs.layers.get(RESULT if self._pinned is None else HISTORY)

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
        self._listed = None
        self.views.expire()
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
        self.history.wanted = False
        self.give_up()
        self.follow(show=False)
        self._outputs.remove(HISTORY)

    def close(self) -> None:
        """Go back to the result for good, and let go of all arrays. Safe within napari's events."""
        self.give_up()
        self._timer.stop()
        self._pin(None)
        if self._frame is not None:
            self.views.put_back(self._frame, self.row)
        self._watcher = self._frame = None
        self._outputs.remove_soon(HISTORY)

    def forget(self, layer: Any, kind: str | None) -> None:
        """A layer has left the viewer; `kind` says which of the run's own it was."""
        if kind == HISTORY:
            self.history.wanted = False
            if self._kept is None:
                self._pin(None)
            if self._watcher is not None and self._records_on_request:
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
        if self._part_in_view() != self.part:
            self.sync()
        elif self.history.was_moved() and (row := self.history.row_at_slider(self.part)) is not None:
            self.pick(row)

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
            if self._watcher is not None and self._frame is not None and self.layout is not None:
                show |= self._settle_wish()
                self._update_history(self._watcher, self._frame, self.layout)
                self._update_views(self._watcher, self._frame)
            unpinned = was_pinned and self._pinned is None and before is not None and before.visible
            if (layer := self.layer) is not None and (show or unpinned):
                stacking.reveal(self._viewer, layer, self.views.layers)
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
            row = self.history.row_at_slider(part)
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
            self.history.wanted = True
        return True

    def _update_history(self, watcher: Watcher, frame: Frame, layout: Layout) -> None:
        history, version = self.history, watcher.recording.version
        if not history.wanted:
            return
        unlisted = self._pinned is not None and self._pinned not in self.frames
        if unlisted or version != self._listed or not history.is_in_place():
            whole, images = frame.image.values, watcher.recording.images()
            images |= {row: whole[layout.region(part)] for part, row in enumerate(frame.rows)}
            if self._pinned is not None:
                images[self._pinned] = self._held[RESULT]
            history.fill(whole, layout, images)
            self._listed = version
        history.slide_to(self.part, self.row)

    def _update_views(self, watcher: Watcher, frame: Frame) -> None:
        """Draw what is at hand, and ask for the rest."""
        pieces, recall, row = watcher.pieces, watcher.recall, self.wanted
        assert pieces is not None and recall is not None
        complete = self.views.draw(frame, pieces, self.part, self.row, partial(self._view_piece, pieces))
        for view in self.views.layers if self.layer is not None and self.layer.visible else ():
            stacking.come_back(view)
        moves_on = self._pinned is None and frame.result is None and self.part == len(frame.rows) - 1
        if row is None and not (complete or moves_on or recall.error):
            row = self.row
        recall.ask(row, self.views.wanted)
        if recall.busy or row is not None:
            self.look_again()

    def _view_piece(self, pieces: Pieces, name: str) -> np.ndarray | None:
        assert self.row is not None
        iterate = self._at_hand(self.row)
        if name in DERIVED_VIEWS:
            return pieces.derived(name, iterate[RESULT], pieces.region(self.part))
        if (
            name == CHANGE
            and name not in iterate
            and (earlier := row_before(self._rows, self.row)) is not None
        ):
            before = self.image(earlier)
            return None if before is None else iterate[RESULT] - before
        return iterate.get(name)


def _step_of(row: dict[str, Any]) -> tuple[int, bool]:
    return row["iteration"], row["refined"]
