"""Which layers cover or add to which, and getting one of them into sight.

An input and all that was made from it are a family. Only one of them is meant to be seen at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Layer

from ..napari_versions import camera, fit_to_view, grid
from .calibration import FILE
from .properties import family_of, group_of, layer_array, role_of

if TYPE_CHECKING:
    import napari

_MIXING = ("additive", "minimum", "multiplicative")
_COVERED = 0.5  # chosen: the share of a layer that must lie under another to count as covered
_PICTURES = ("image", "kspace", "result")
# Hidden by the plugin, not by the user, so the plugin may show them again.
_aside: WeakSet[Layer] = WeakSet()


def step_aside(layer: Layer | None) -> None:
    if layer is not None and layer.visible:
        layer.visible = False
        _aside.add(layer)


def come_back(layer: Layer) -> None:
    if layer in _aside:
        _aside.discard(layer)
        layer.visible = True


def reveal(viewer: napari.Viewer, layer: Layer, overlays: Sequence[Layer] = ()) -> None:
    """Hide the relatives that cover or show through `layer`, and lift it over other layers that cover it."""
    layers = viewer.layers
    make_room(viewer, layer, overlays)
    _aside.discard(layer)
    if not layer.visible:
        layer.visible = True
    for overlay in overlays:
        come_back(overlay)
    if covering(viewer, layer, overlays) is not None:
        lift(viewer, layer)
    for overlay in overlays:
        if layers.index(overlay) < layers.index(layer):
            layers.move(layers.index(overlay), layers.index(layer) + 1)


def make_room(viewer: napari.Viewer, layer: Layer, overlays: Sequence[Layer] = ()) -> None:
    place = viewer.layers.index(layer)
    for number, other in enumerate(viewer.layers):
        related = other is not layer and family_of(other) == family_of(layer) and other not in overlays
        in_the_way = number > place or _shows_through(layer)
        if (related and in_the_way) or (role_of(other) == "psf" and _shows_through(layer)):
            step_aside(other)


def lift(viewer: napari.Viewer, layer: Layer) -> None:
    if viewer.layers[-1] is not layer:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


def covering(viewer: napari.Viewer, layer: Layer, but: Sequence[Layer] = ()) -> Layer | None:
    """The topmost image that hides `layer`."""
    if grid(viewer).enabled:
        return None
    above = list(viewer.layers)[: viewer.layers.index(layer) : -1]
    solid = (each for each in above if isinstance(each, Image) and each.visible and not _shows_through(each))
    return next((other for other in solid if other not in but and _overlap(layer, other) > _COVERED), None)


def refill(viewer: napari.Viewer, removed: Layer) -> None:
    """If a family has lost the only picture that was in sight, show the newest that had stepped aside."""
    family = [
        each for each in viewer.layers if family_of(each) == family_of(removed) and role_of(each) in _PICTURES
    ]
    if not any(each.visible for each in family):
        for layer in [each for each in family if each in _aside][-1:]:
            come_back(layer)


def channels_of(viewer: napari.Viewer, layer: Layer) -> list[Layer]:
    """The inputs that make a composite with `layer`, itself included, from the bottom up."""
    alike = [each for each in viewer.layers if isinstance(each, Image) and role_of(each) == "image"]
    alike = [each for each in alike if _place(each) == _place(layer)]
    of_one_file = [each for each in alike if _file(each) == _file(layer)]
    composite: list[Layer] = []
    for other in of_one_file if len(of_one_file) > 1 else alike:
        if other.blending not in _MIXING:  # as napari has the first of several channels
            if layer in composite:
                break
            composite = []
        composite.append(other)
    return composite if layer in composite else [layer]


def blending_for(viewer: napari.Viewer, source: Layer) -> str:
    """A result lies on top, so in a composite it must mix even if its input, at the bottom, did not."""
    return str(source.blending if source.blending in _MIXING else channels_of(viewer, source)[-1].blending)


def uncover_mask(viewer: napari.Viewer, mask: Layer, kspace: Layer | None) -> None:
    """Put a mask on top for painting, over its k-space."""
    if kspace is not None:
        was_hidden = not kspace.visible
        reveal(viewer, kspace)
        if was_hidden:
            bring_into_view(viewer, kspace)
    lift(viewer, mask)
    if not mask.visible:
        mask.visible = True


def bring_into_view(viewer: napari.Viewer, *layers: Layer) -> None:
    """As `fit_to_view(layers=...)`, which fails for a layer with fewer axes than the viewer."""
    axes = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    if len(axes) == 2 and all(min(axes) >= -layer.ndim for layer in layers):
        fit_to_view(viewer)
        corners = np.concatenate([layer.extent.world[:, axes] for layer in layers])
        own, whole = np.array([corners.min(0), corners.max(0)]), viewer.layers.extent.world[:, axes]
        camera(viewer).center = tuple(own.mean(0))
        camera(viewer).zoom *= min(np.ptp(whole, axis=0) / np.maximum(np.ptp(own, axis=0), 1e-9))


def _shows_through(layer: Layer) -> bool:
    return layer.blending in _MIXING or layer.opacity < 1


def _place(layer: Layer) -> tuple[Any, ...]:
    return layer_array(layer).shape, tuple(layer.scale), tuple(layer.translate), group_of(layer)


def _file(layer: Layer) -> str | None:
    return layer.metadata.get(FILE) or layer.source.path


def _overlap(layer: Layer, other: Layer) -> float:
    (low, high), (other_low, other_high) = (each.extent.world[:, -2:] for each in (layer, other))
    shared = np.minimum(high, other_high) - np.maximum(low, other_low)
    return float(np.prod(np.where(high > low, shared.clip(0) / np.maximum(high - low, 1e-30), shared >= 0)))
