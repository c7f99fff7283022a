"""The layers that a run writes to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Layer

from ..layers.properties import geometry, role_of, tag, with_leading_axes
from .history import FrameStack
from .request import Frame, Picture, Request

if TYPE_CHECKING:
    import napari

    from ...tasks.result import Result

RESULT, HISTORY = "result", "history"
_COLOURS = {"phase": "twilight_shifted", "rejected": "red"}


class Outputs:
    """A run's layers by kind: the result, the history and each view. One that the user deletes stays away."""

    def __init__(self, viewer: napari.Viewer, request: Request) -> None:
        self._viewer, self.request = viewer, request
        self.layers: dict[str, Image] = {}
        self._deleted: set[str] = set()
        self._names: dict[str, str] = {}
        self._limits: dict[str, list[float]] = {}

    def take_over(self, other: Outputs) -> None:
        """Write to the layers of a run that this one replaces."""
        self.layers, other.layers = other.layers, {}
        self._names, self._limits = other._names, other._limits
        for layer in self.layers.values():
            for key in ("settings", "resolved", "stop_reason", "notes"):
                layer.metadata.pop(key, None)

    def forget(self, layer: Layer) -> str | None:
        """Note that a layer has left the viewer; say which of ours it was."""
        kind = next((kind for kind, own in self.layers.items() if own is layer), None)
        if kind is not None:
            del self.layers[kind]
            self._deleted.add(kind)
        return kind

    def keep_views(self, wanted: frozenset[str]) -> None:
        """Remove the views that are no longer wanted, and let those come back once they are."""
        for kind in set(self.layers) - wanted - {RESULT, HISTORY}:
            self._remove(kind)
        self._deleted &= wanted | {RESULT}

    def show(self, frame: Frame) -> None:
        for kind, picture in {RESULT: frame.image, **frame.views}.items():
            if kind not in self._deleted:
                self._show(kind, picture)
        if frame.result is not None and RESULT in self.layers:
            record(self.layers[RESULT], frame.result)

    def label(self, remark: str) -> None:
        """Put a remark after the result's name, unless the user has named it."""
        layer = self.layers.get(RESULT)
        if layer is not None and layer.name == self._names[RESULT]:
            name = f"{self.request.name} ({remark})" if remark else self.request.name
            if layer.name.rsplit(" [", 1)[0] != name:  # napari numbers a name that is taken
                layer.name = name
            self._names[RESULT] = layer.name

    def show_history(self, frames: Sequence[np.ndarray]) -> None:
        """Show iterates along an axis of their own, to the left of every other layer's axes."""
        if not frames or RESULT not in self.layers:
            self._remove(HISTORY)
            return
        result = self.layers[RESULT]
        widest = max(
            (other for other in self._viewer.layers if role_of(other) != HISTORY), key=lambda a: a.ndim
        )
        count = widest.ndim - result.ndim
        # Axes align from the right, so the frames are repeated along those that only other layers have.
        between = self._viewer.dims.range[-widest.ndim :][:count]
        sizes = self._viewer.dims.nsteps[-widest.ndim :][:count]
        placement = with_leading_axes(
            geometry(result),
            ("iterate", *widest.axis_labels[:count]),
            scale=[1, *(axis.step for axis in between)],
            translate=[0, *(axis.start for axis in between)],
            units=["pixel", *widest.units[:count]],
        )
        stack, layer = FrameStack(frames, sizes), self.layers.get(HISTORY)
        if layer is not None and _fits(layer, (len(layer.data), *stack.shape[1:]), placement):
            layer.data, layer.visible = stack, True  # removing a layer makes napari collect garbage, slowly
            return
        self._remove(HISTORY)
        self.layers[HISTORY] = self._viewer.add_image(
            stack,
            name=f"{self.request.name} history",
            rgb=result.rgb,
            multiscale=False,
            metadata=tag(HISTORY),
            colormap=result.colormap,
            gamma=result.gamma,
            contrast_limits=result.contrast_limits,
            **placement,
        )

    def hide_history(self) -> None:
        if HISTORY in self.layers:
            self.layers[HISTORY].visible = False

    def _remove(self, kind: str) -> None:
        layer = self.layers.pop(kind, None)
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _show(self, kind: str, picture: Picture) -> None:
        layer, request = self.layers.get(kind), self.request
        shape = (picture.shown[0] if isinstance(picture.shown, list) else picture.shown).shape
        axes, placement = self._place(kind, shape)
        if layer is not None and not _fits(layer, shape, placement):
            self._remove(kind)
            layer = None
        if layer is None:
            layer = self.layers[kind] = self._add(kind, picture, axes, placement)
            self._names[kind] = layer.name
            if kind == RESULT and request.settings.kspace and request.settings.spacing:
                request.source.visible = False  # an image in mm does not cover its k-space
                _bring_into_view(self._viewer, layer)
        elif isinstance(picture.shown, np.ndarray):
            layer.data = picture.shown
        else:
            layer.refresh()  # a store that is filling
        if picture.complex is not None:
            layer.metadata["complex"] = picture.complex
        like_input = kind == RESULT and not request.settings.kspace
        untouched = self._limits.get(kind) in (None, list(layer.contrast_limits))
        if picture.limits is not None and untouched:
            limits = _like_input(picture.limits, request) if like_input else picture.limits
            if list(limits) != list(layer.contrast_limits):
                layer.contrast_limits_range = (
                    min(limits[0], picture.limits[0]),
                    max(limits[1], picture.limits[1]),
                )
                layer.contrast_limits = limits
            self._limits[kind] = list(layer.contrast_limits)

    def _place(self, kind: str, shape: tuple[int, ...]) -> tuple[str | None, dict[str, Any]]:
        """The axes and geometry of a layer. In MRI some have coils, and the residual is k-space."""
        request = self.request
        input_axes = (request.settings.axes or request.axes).upper()
        if kind == "residual" and request.settings.kspace:
            return input_axes, {}
        if len(shape) == len(request.axes):
            return request.axes, request.placement
        if not input_axes.startswith("C"):
            return input_axes, {}
        # Coil maps cover the whole field, of which the result may be the centre.
        placement, result = dict(request.placement), self.layers.get(RESULT)
        if result is not None:
            margins = np.array(shape[1:]) // 2 - np.array(result.data.shape) // 2
            placement["translate"] = placement["translate"] - margins * placement["scale"]
        return input_axes, with_leading_axes(placement, ["coil"])

    def _add(self, kind: str, picture: Picture, axes: str | None, placement: dict[str, Any]) -> Image:
        request, options = self.request, dict(placement)
        if kind == RESULT and not request.settings.kspace:
            options.update(colormap=request.source.colormap, gamma=request.source.gamma)
        elif kind in _COLOURS:
            options.update(
                colormap=_COLOURS[kind], blending="additive" if kind == "rejected" else "translucent"
            )
        self._limits.pop(kind, None)
        shown = picture.shown
        return self._viewer.add_image(
            shown,
            name=request.name if kind == RESULT else f"{request.name} {kind}",
            rgb=request.source.rgb,
            multiscale=isinstance(shown, list),
            cache=False,
            contrast_limits=picture.limits,
            metadata={**tag(kind), "axes": axes},
            **options,
        )


def record(layer: Image, result: Result) -> None:
    """Store with a layer how it came about."""
    layer.metadata.update(
        settings=result.settings, resolved=result.resolved, stop_reason=result.stop_reason, notes=result.notes
    )


def _bring_into_view(viewer: napari.Viewer, layer: Image) -> None:
    """As `fit_to_view(layers=...)`, which fails for a layer with fewer axes than the viewer."""
    axes = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    if len(axes) == 2 and min(axes) >= -layer.ndim:
        viewer.fit_to_view()
        own, whole = layer.extent.world[:, axes], viewer.layers.extent.world[:, axes]
        viewer.scene.camera.center = tuple(own.mean(0))
        viewer.scene.camera.zoom *= min(np.ptp(whole, axis=0) / np.maximum(np.ptp(own, axis=0), 1e-9))


def _fits(layer: Image, shape: tuple[int, ...], placement: dict[str, Any]) -> bool:
    own = geometry(layer)
    same_place = all(np.array_equal(own[key], value) for key, value in placement.items() if key != "units")
    return layer.data.shape == shape and same_place


def _like_input(limits: tuple[float, float], request: Request) -> tuple[float, float]:
    """The input's contrast, so that before and after compare, unless it would hide or saturate the result."""
    source = request.source
    low, high = source.contrast_limits
    if low >= limits[1] or high <= limits[0]:
        return limits
    # Ringing below the input's black would grey the background. Only deblurring raises peaks for good.
    own = max(limits[0], low), limits[1] if request.settings.needs_psf else min(limits[1], high)
    ratio = (high - low) / (own[1] - own[0])
    narrowed = list(source.contrast_limits) != list(source.contrast_limits_range)
    return (low, high) if ratio <= 1.5 and (narrowed or ratio >= 0.8) else own
