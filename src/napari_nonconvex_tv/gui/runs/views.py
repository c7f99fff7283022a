"""The layers of a run's views, kept on the cursor's iterate."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..layers import stacking
from ..solving.pictures import picture
from ..solving.pieces import MOVING_VIEWS, Pieces
from ..solving.request import Frame, ViewOptions
from .outputs import Outputs

if TYPE_CHECKING:
    from napari.layers import Image


class Views:
    """Each shows the cursor's iterate in the part in view, or is hidden until that is at hand."""

    def __init__(self, outputs: Outputs, options: ViewOptions) -> None:
        self._outputs, self._options = outputs, options
        self._drawn: dict[str, int | None] = {}  # the row that each one shows

    @property
    def wanted(self) -> frozenset[str]:
        return self._options.views - self._outputs.deleted

    @property
    def layers(self) -> list[Image]:
        """Those that follow the cursor, and are up to date."""
        own = self._outputs.layers
        return [own[name] for name in MOVING_VIEWS if name in own and name in self._drawn]

    def expire(self) -> None:
        self._drawn = {}

    def draw(
        self,
        frame: Frame,
        pieces: Pieces,
        part: int,
        row: int | None,
        find: Callable[[str], np.ndarray | None],
    ) -> bool:
        """Say whether all were at hand. `find` gives a view's piece at `row`, where the frame lacks it."""
        for name in sorted(self.wanted):
            if self._drawn.get(name, -1) == row:
                continue
            shown = frame.views.get(name)
            posted = shown is not None and frame.row_of(part) == row and part not in frame.lacking[name]
            moves = name in MOVING_VIEWS and (name != "error" or pieces.reference is not None)
            if moves and row is not None and not posted:
                if (piece := find(name)) is None:
                    self._drawn.pop(name, None)
                    stacking.step_aside(self._outputs.layers.get(name))
                    continue
                whole = pieces.empty_view(piece) if shown is None else shown.values.copy()
                whole[pieces.region(part, whole.ndim)] = piece
                shown = picture(name, whole)
            if shown is not None:
                self._outputs.show(name, shown)
            self._drawn[name] = row
        return self.wanted <= self._drawn.keys()

    def put_back(self, frame: Frame, row: int | None) -> None:
        """Leave the layers as the frame has them, whose iterate is in `row`."""
        for name in frame.views.keys() & self._outputs.layers.keys():
            if self._drawn.get(name, -1) != row:
                self._outputs.show(name, frame.views[name])
                self._drawn[name] = row
