"""The history layer: earlier iterates along an axis of their own."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Layer

from ...tasks.axes import Layout
from ..layers.properties import derived_tag, geometry, has_geometry, role_of, with_leading_axes
from ..napari_versions import hide_slider_counts
from ..solving.pieces import RESULT
from ..solving.recall import Rows
from .frame_stack import FrameStack
from .outputs import HISTORY, Outputs

if TYPE_CHECKING:
    import napari

# What the history has in common with the result, whose place it takes.
_LOOKS = ("colormap", "gamma", "contrast_limits", "opacity", "blending")
_ITERATION, _CLOSING = "iteration", "Wiener step"


class HistoryLayer:
    """Its slider has the frames at hand of the part in view. There is no layer until it is `wanted`."""

    def __init__(self, viewer: napari.Viewer, outputs: Outputs, rows: Rows, wanted: bool) -> None:
        self._viewer, self._outputs, self._rows, self.wanted = viewer, outputs, rows, wanted
        self._frames: dict[int, list[int]] = {}
        self._slider = 0

    def frames(self, part: int) -> list[int]:
        """The rows along the slider."""
        return self._frames.get(part, []) if HISTORY in self._outputs.layers else []

    def row_at_slider(self, part: int) -> int | None:
        frames = self.frames(part)
        return frames[min(self._slider, len(frames) - 1)] if frames else None

    def was_moved(self) -> bool:
        """Whether the user has moved the slider since this was last asked."""
        position, before = self._position(), self._slider
        self._slider = before if position is None else position
        return self._slider != before

    def is_in_place(self) -> bool:
        layer, result = self._outputs.layers.get(HISTORY), self._outputs.layers[RESULT]
        between, placement = _place(self._viewer, result)
        return (
            layer is not None
            and layer.data.shape[1:] == (*between, *result.data.shape)
            and has_geometry(layer, placement)
        )

    def fill(self, whole: np.ndarray, layout: Layout, images: dict[int, np.ndarray]) -> None:
        """`images` are pieces by row, and `whole` stands in for the parts that have none."""
        self._frames = {}
        for row in sorted(images):
            self._frames.setdefault(self._rows[row]["part"], []).append(row)
        layer, result = self._outputs.layers.get(HISTORY), self._outputs.layers[RESULT]
        between, placement = _place(self._viewer, result)
        pieces = {part: [images[row] for row in rows] for part, rows in self._frames.items()}
        stack = FrameStack(whole, layout, pieces, between)
        if layer is not None and self.is_in_place():
            resized, layer.data = len(stack) != len(layer.data), stack
            if resized and not layer.visible:
                layer.scale = layer.scale  # or napari keeps a hidden layer's extent, and the slider its range
            return
        was_visible, name = layer is not None and layer.visible, f"{self._outputs.request.name} history"
        self._outputs.remove(HISTORY)
        layer = self._outputs.layers[HISTORY] = _add(self._viewer, result, name, stack, placement)
        layer.visible = was_visible

    def slide_to(self, part: int, row: int | None) -> None:
        layer, frames = self._outputs.layers[HISTORY], self.frames(part)
        if row in frames and self.row_at_slider(part) != row:
            self._slider = frames.index(row)
        self._slider = min(self._slider, len(layer.data) - 1)
        if self._position() != self._slider:
            self._viewer.dims.set_point(self._viewer.dims.ndim - layer.ndim, self._slider)
        if (shown := self.row_at_slider(part)) is not None and self._position() is not None:
            at = self._rows[shown]
            _name_slider(
                self._viewer, layer, _CLOSING if at["refined"] else f"{_ITERATION} {at['iteration']}"
            )

    def share_looks(self, changed: Any, name: str) -> None:
        """Keep the result and the history looking alike, whichever of them is adjusted."""
        pair = [self._outputs.layers.get(kind) for kind in (RESULT, HISTORY)]
        if name in _LOOKS and None not in pair and any(layer is changed for layer in pair):
            for layer in pair:
                if getattr(layer, name) != getattr(changed, name):
                    setattr(layer, name, getattr(changed, name))

    def _position(self) -> int | None:
        """None unless the history has its slider to itself."""
        layer = self._outputs.layers.get(HISTORY)
        if layer is None or self._viewer.dims.ndim < layer.ndim:
            return None
        if any(other.ndim >= layer.ndim for other in _other_images(self._viewer)):
            return None
        return max(round(self._viewer.dims.point[-layer.ndim]), 0)


def _name_slider(viewer: napari.Viewer, layer: Image, name: str) -> None:
    """napari's own figure counts the frames at hand, which the plot's axis does not, so it is hidden."""
    if layer.axis_labels[0] != name:
        layer.axis_labels = (name, *layer.axis_labels[1:])
    if viewer.dims.axis_labels[-layer.ndim] != name:
        viewer.dims.set_axis_label(viewer.dims.ndim - layer.ndim, name)
    hide_slider_counts(viewer, (_ITERATION, _CLOSING))


def release_axis(viewer: napari.Viewer, removed: Layer) -> None:
    """Let the axis of a history that has gone be rolled again, if another layer keeps it."""
    dims = viewer.dims
    if role_of(removed) == HISTORY and dims.ndim >= removed.ndim:
        own = dims.ndim - removed.ndim
        dims.rollable = tuple(free or axis == own for axis, free in enumerate(dims.rollable))


def _other_images(viewer: napari.Viewer) -> list[Image]:
    """Labels and shapes do not count: napari gives new ones all the viewer's axes, the history's too."""
    return [other for other in viewer.layers if isinstance(other, Image) and role_of(other) != HISTORY]


def _place(viewer: napari.Viewer, result: Image) -> tuple[tuple[int, ...], dict[str, Any]]:
    """The lengths of the axes between the history's own and the result's, and the layer's geometry.

    Axes align from the right, so the frames are repeated along those that only other layers have.
    """
    others = _other_images(viewer)
    widest = max(others, key=lambda other: other.ndim)
    count = widest.ndim - result.ndim
    extent = viewer.layers.get_extent(others)
    starts, ends, steps = extent.world[0, :count], extent.world[1, :count], extent.step[:count]
    sizes = tuple(np.rint((ends - starts) / steps).astype(int) + 1)
    # In a 3D view of flat layers, the iterates must not be drawn as a volume.
    spare = max(viewer.dims.ndisplay - widest.ndim, 0)
    placement = with_leading_axes(
        geometry(result),
        (_ITERATION, *["z"] * spare, *widest.axis_labels[:count]),
        scale=[1, *[1] * spare, *steps],
        translate=[0, *[0] * spare, *starts],
        units=["pixel", *["pixel"] * spare, *widest.units[:count]],
    )
    return (*[1] * spare, *map(int, sizes)), placement


def _add(
    viewer: napari.Viewer, result: Image, name: str, stack: FrameStack, placement: dict[str, Any]
) -> Image:
    """Add it hidden and unselected, just above the result. The viewer has one such slider, so others go."""
    layers, dims = viewer.layers, viewer.dims
    for other in [other for other in layers if role_of(other) == HISTORY]:
        layers.remove(other)
    layer = Image(
        stack,
        name=name,
        rgb=result.rgb,
        multiscale=False,
        cache=False,
        visible=False,
        metadata=derived_tag(HISTORY, result),
        **{name: getattr(result, name) for name in _LOOKS},
        **placement,
    )
    selected, last_used = set(layers.selection), dims.last_used - dims.ndim
    had_slider = dims.ndim > dims.ndisplay
    layers.insert(layers.index(result) + 1, layer)
    layers.selection.clear()
    layers.selection.update(selected)
    dims.last_used = dims.ndim + last_used if had_slider else 0  # the slider that the arrow keys move
    if dims.ndim == layer.ndim:
        dims.rollable = (False, *dims.rollable[1:])
    return layer
