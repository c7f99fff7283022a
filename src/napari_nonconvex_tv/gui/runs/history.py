"""The history layer: earlier iterates along an axis of their own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image

from ...tasks.axes import Layout
from ..layers.properties import derived_tag, geometry, has_geometry, role_of, with_leading_axes
from .pieces import displayed

if TYPE_CHECKING:
    import napari

HISTORY = "history"
#: What the history has in common with the result, whose place it takes.
LOOKS = ("colormap", "gamma", "contrast_limits", "opacity", "blending")


class FrameStack:
    """Frames as an array that is never assembled, repeated along `between` axes after the first.

    Frame `n` is `image` with each part replaced by the `n`-th of its `pieces`, or by its last.
    """

    def __init__(
        self,
        image: np.ndarray,
        layout: Layout,
        pieces: Mapping[int, Sequence[np.ndarray]],
        between: Sequence[int],
    ) -> None:
        self._image, self._layout, self._pieces = image, layout, pieces
        self.shape = (max(map(len, pieces.values())), *between, *image.shape)
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))
        self.dtype = image.real.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        gap = next((n for n, item in enumerate(key) if item is Ellipsis), len(key))
        after = key[gap + 1 :]
        key = (*key[:gap], *[slice(None)] * (self.ndim - gap - len(after)), *after)
        if not all(isinstance(item, int | np.integer | slice) for item in key):
            return np.asarray(self)[key]
        picked = [np.atleast_1d(np.arange(size)[item]) for size, item in zip(self.shape, key, strict=True)]
        own = self.ndim - self._image.ndim
        cut = tuple(
            item if isinstance(item, slice) else slice(at[0], at[0] + 1)
            for item, at in zip(key[own:], picked[own:], strict=True)
        )
        out = np.empty([len(at) for at in picked], self.dtype)
        for place, frame in enumerate(picked[0]):
            out[place] = displayed(self._frame(frame, cut, picked[own:]))
        return out[tuple(slice(None) if isinstance(item, slice) else 0 for item in key)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def _frame(self, frame: int, cut: tuple[slice, ...], picked: list[np.ndarray]) -> np.ndarray:
        out, axes = self._image[cut].copy(), self._layout.independent
        within = tuple(slice(None) if axis in axes else side for axis, side in enumerate(cut))
        for places in product(*(range(out.shape[axis]) for axis in axes)):
            index, target = [0] * out.ndim, [slice(None)] * out.ndim
            for axis, place in zip(axes, places, strict=True):
                index[axis], target[axis] = picked[axis][place], slice(place, place + 1)
            if pieces := self._pieces.get(self._layout.part_at(index)):
                out[tuple(target)] = pieces[min(frame, len(pieces) - 1)][within]
        return out


def place_history(viewer: napari.Viewer, result: Image) -> tuple[tuple[int, ...], dict[str, Any]]:
    """The lengths of the axes between the history's own and the result's, and the layer's geometry.

    Axes align from the right, so the frames are repeated along those that only other layers have.
    """
    others = [other for other in viewer.layers if role_of(other) != HISTORY]
    widest = max(others, key=lambda other: other.ndim)
    count = widest.ndim - result.ndim
    extent = viewer.layers.get_extent(others)
    starts, ends, steps = extent.world[0, :count], extent.world[1, :count], extent.step[:count]
    sizes = tuple(np.rint((ends - starts) / steps).astype(int) + 1)
    # In a 3D view of flat layers, the iterates must not be drawn as a volume.
    spare = max(viewer.dims.ndisplay - widest.ndim, 0)
    placement = with_leading_axes(
        geometry(result),
        ("iterate", *["z"] * spare, *widest.axis_labels[:count]),
        scale=[1, *[1] * spare, *steps],
        translate=[0, *[0] * spare, *starts],
        units=["pixel", *["pixel"] * spare, *widest.units[:count]],
    )
    return (*[1] * spare, *map(int, sizes)), placement


def fits(layer: Image, result: Image, between: tuple[int, ...], placement: dict[str, Any]) -> bool:
    return layer.data.shape[1:] == (*between, *result.data.shape) and has_geometry(layer, placement)


def add_history(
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
        **{name: getattr(result, name) for name in LOOKS},
        **placement,
    )
    selected, last_used = set(layers.selection), dims.last_used - dims.ndim
    had_slider = dims.ndim > dims.ndisplay
    layers.insert(layers.index(result) + 1, layer)
    layers.selection.clear()
    layers.selection.update(selected)
    dims.last_used = dims.ndim + last_used if had_slider else 0  # the slider that the arrow keys move
    return layer


def replace_frames(layer: Image, stack: FrameStack) -> None:
    resized = len(stack) != len(layer.data)
    layer.data = stack
    if resized and not layer.visible:
        layer.scale = layer.scale  # or napari keeps a hidden layer's old extent, and the slider its range
