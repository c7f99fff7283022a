"""The layers that a run writes to."""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils import Colormap
from qtpy.QtCore import QTimer

from ...io.settings.record import evidence_of
from ...tasks.job import RESIDUALS
from ..layers import stacking
from ..layers.calibration import TYPED_VOXEL, inherited_facts
from ..layers.properties import derived_tag, geometry, has_geometry, with_leading_axes
from ..layers.psf import add_used_psfs
from ..layers.scan_geometry import moved_aside
from ..solving.pictures import picture as picture_of
from ..solving.pieces import CHANGE, MOVING_VIEWS, RESULT
from ..solving.request import Frame, Picture, Request

if TYPE_CHECKING:
    import napari

    from ...tasks.result import Result

HISTORY = "history"
_GRIDDED = "zero-filled"  # the engine's name for both
_LOOKS: dict[str, dict[str, Any]] = {
    "phase": {"colormap": "twilight_shifted"},
    "rejected": {"colormap": "red", "blending": "additive"},
    # Black adds nothing, so the iterate stays in sight where it has settled.
    CHANGE: {"colormap": Colormap(["#0080ff", "black", "#ff7000"], name="change"), "blending": "additive"},
}


class Outputs:
    """A run's layers by kind: the result, the history and each view. One that the user deletes stays away."""

    def __init__(self, viewer: napari.Viewer, request: Request) -> None:
        self._viewer, self.request = viewer, request
        self.layers: dict[str, Image] = {}
        self.deleted: set[str] = set()
        #: Whether new layers are added out of sight.
        self.hidden = self._psf_shown = False
        self._names: dict[str, str] = {}
        self._limits: dict[str, list[float]] = {}

    def take_over(self, other: Outputs) -> None:
        """Write to the layers of a run that this one replaces."""
        self.layers, other.layers = other.layers, {}
        self._names, self._limits = other._names, other._limits
        for layer in self.layers.values():
            for key in ("settings", "resolved", "stop_reason", "notes", "evidence"):
                layer.metadata.pop(key, None)

    def forget(self, layer: Layer) -> str | None:
        """Note that a layer has left the viewer; say which of ours it was."""
        kind = next((kind for kind, own in self.layers.items() if own is layer), None)
        if kind is not None:
            del self.layers[kind]
            self.deleted.add(kind)
        return kind

    def keep_views(self, wanted: frozenset[str]) -> None:
        """Remove the views that are no longer wanted, and let those come back once they are."""
        for kind in set(self.layers) - wanted - {RESULT, HISTORY}:
            self.remove(kind)
        self.deleted &= wanted | {RESULT}

    def show_result(self, frame: Frame, hashes: dict[str, str]) -> None:
        if RESULT not in self.deleted:
            self.show(RESULT, frame.image)
            if frame.result is not None:
                record(self.layers[RESULT], frame.result)
                self.layers[RESULT].metadata.update(
                    {"arrays": hashes, "unsolved": frame.unsolved, TYPED_VOXEL: self.request.voxel}
                )
        used = None if frame.result is None else frame.result.psf  # a kept iterate comes without
        if used is not None and self.request.shows_psf and not self._psf_shown:
            self._psf_shown = True
            add_used_psfs(self._viewer, used, self.request.source)

    def label(self, remark: str) -> None:
        """Put a remark after the result's name, unless the user has named it."""
        for kind, layer in self.layers.items():  # views that were taken over have another run's name
            if layer.name == self._names.get(kind):
                name = f"{self._name(kind)} ({remark})" if remark and kind == RESULT else self._name(kind)
                if layer.name.rsplit(" [", 1)[0] != name:  # napari numbers a name that is taken
                    layer.name = name
                self._names[kind] = layer.name

    def lower_still_views(self) -> None:
        """Views that are the same for every iterate must not cover the result."""
        layers = self._viewer.layers
        for kind in set(self.layers) - {RESULT, HISTORY, *MOVING_VIEWS}:
            if layers.index(self.layers[kind]) > layers.index(self.layers[RESULT]):
                layers.move(layers.index(self.layers[kind]), layers.index(self.layers[RESULT]))
            stacking.come_back(self.layers[kind])

    def remove(self, kind: str) -> None:
        layer = self.layers.pop(kind, None)
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def remove_soon(self, kind: str) -> None:
        """For use within napari's own removals, such as clearing the list, which must not lose count."""
        layer, viewer = self.layers.pop(kind, None), self._viewer
        if layer is not None:
            layer.visible, gone = False, weakref.ref(layer)
            stacking.refill(viewer, layer)
            QTimer.singleShot(0, lambda: viewer.layers.remove(gone()) if gone() in viewer.layers else None)

    def show(self, kind: str, picture: Picture) -> None:
        layer, request = self.layers.get(kind), self.request
        if kind == CHANGE and request.source.rgb and picture.limits is not None:  # colours cannot be signed
            picture = replace(picture, limits=(0, picture.limits[1]))
        picture, axes, placement = self._arranged(kind, picture)
        shape = _shape(picture)
        if layer is not None and not (layer.data.shape == shape and has_geometry(layer, placement)):
            self.remove(kind)
            layer = None
        if layer is None:
            layer = self.layers[kind] = self._add(kind, picture, axes, placement)
            self._names[kind] = layer.name
            self._frame(kind, layer)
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

    def _frame(self, kind: str, new: Image) -> None:
        """Point the camera at a new MRI image, which may not lie where its k-space does."""
        request = self.request
        if request.off_grid:
            if kind in (RESULT, _GRIDDED) and not self.hidden:
                beside = (request.source, self.layers.get(RESULT), self.layers.get(_GRIDDED))
                stacking.bring_into_view(self._viewer, *(each for each in beside if each is not None))
        elif kind == RESULT and request.settings.kspace and request.settings.spacing:
            stacking.step_aside(request.source)  # an image in mm does not cover its k-space
            stacking.bring_into_view(self._viewer, new)

    def _name(self, kind: str) -> str:
        view = "gridded" if kind == _GRIDDED and self.request.off_grid else kind
        return self.request.name if kind == RESULT else f"{self.request.name} {view}"

    def _arranged(self, kind: str, picture: Picture) -> tuple[Picture, str | None, dict[str, Any]]:
        """The picture as its layer has it, with its axes and geometry."""
        request, shape = self.request, _shape(picture)
        if not request.off_grid:
            return picture, *self._place(kind, shape)
        axes = str(request.settings.axes).upper()
        if kind in RESIDUALS and request.spread is not None:
            shown, placement = request.spread(picture.values)
            return picture_of(kind, shown), request.axes, placement
        if kind == _GRIDDED:
            if RESULT in self.layers:  # so that the two compare
                picture = replace(picture, limits=tuple(self.layers[RESULT].contrast_limits))
            return picture, request.axes, moved_aside(request.placement, shape, -2, 1)
        if kind not in RESIDUALS and len(shape) > len(request.axes):  # napari aligns axes from the right
            picture = picture_of(kind, np.moveaxis(picture.values, axes.index("C"), 0))
            return picture, f"C{request.axes}", self._with_coils(_shape(picture))
        return picture, *self._place(kind, shape)

    def _place(self, kind: str, shape: tuple[int, ...]) -> tuple[str | None, dict[str, Any]]:
        """The axes and geometry of a layer. In MRI some have coils, and the residual is k-space."""
        request = self.request
        input_axes = (request.settings.axes or request.axes).upper()
        if kind in RESIDUALS and request.settings.kspace:
            return input_axes, geometry(request.source) if len(shape) == request.source.ndim else {}
        if len(shape) == len(request.axes):
            return request.axes, request.placement
        if not input_axes.startswith("C"):
            return input_axes, {}
        return input_axes, self._with_coils(shape)

    def _with_coils(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """Coil maps cover the whole field, of which the result may be the centre."""
        placement, result = dict(self.request.placement), self.layers.get(RESULT)
        if result is not None:
            margins = np.array(shape[1:]) // 2 - np.array(result.data.shape) // 2
            placement["translate"] = placement["translate"] - margins * placement["scale"]
        return with_leading_axes(placement, ["coil"])

    def _add(self, kind: str, picture: Picture, axes: str | None, placement: dict[str, Any]) -> Image:
        request, options = self.request, dict(placement)
        source, metadata = request.source, {**derived_tag(kind, request.source), "axes": axes}
        if kind == RESULT and not request.settings.kspace:
            blending = "translucent" if request.inset else stacking.blending_for(self._viewer, source)
            options.update(
                colormap=source.colormap, gamma=source.gamma, opacity=source.opacity, blending=blending
            )
            metadata |= inherited_facts(source)
        options |= _LOOKS.get(kind, {})
        self._limits.pop(kind, None)
        shown = picture.shown
        return self._viewer.add_image(
            shown,
            name=self._name(kind),
            rgb=source.rgb,
            multiscale=isinstance(shown, list),
            cache=False,
            contrast_limits=picture.limits,
            metadata=metadata,
            visible=not self.hidden,
            **options,
        )


def _shape(picture: Picture) -> tuple[int, ...]:
    return tuple((picture.shown[0] if isinstance(picture.shown, list) else picture.shown).shape)


def record(layer: Image, result: Result) -> None:
    """Store with a layer how it came about."""
    layer.metadata.update(
        settings=result.settings, resolved=result.resolved, stop_reason=result.stop_reason, notes=result.notes
    )
    layer.metadata["evidence"] = evidence_of(result)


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
