"""The layers that show a blur while it is estimated, and then stay as PSFs."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtCore import QTimer

from ..layers.psf import add_estimated_psf, holds_used_psf
from ..layers.stacking import bring_into_view

if TYPE_CHECKING:
    import napari
    from napari.layers import Image, Layer

_UNFINISHED = " (estimating)"


class Kernels:
    """One layer a channel. One that the user deletes stays away."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = viewer
        self._growing: dict[int, Image] = {}

    def show(self, source: Layer, channel: int, psf: np.ndarray, is_final: bool) -> None:
        layer = self._growing.pop(channel, None)
        if is_final and (psf.size == 1 or holds_used_psf(self._viewer, psf, but=layer)):
            self._remove(layer)
            return
        if layer is None:
            layer = add_estimated_psf(self._viewer, psf, source, channel, _UNFINISHED * (not is_final))
        else:
            layer.data = psf
            layer.contrast_limits_range = layer.contrast_limits = (0, psf.max())
        if layer in self._viewer.layers and _is_wholly_in_view(self._viewer, source):
            bring_into_view(self._viewer, source, layer)
        if is_final:
            layer.name = layer.name.replace(_UNFINISHED, "")
        else:
            self._growing[channel] = layer

    def drop_unfinished(self) -> None:
        """A run that ends early must leave no half-made PSF. This may happen within napari's own removals."""
        for layer in self._growing.values():
            QTimer.singleShot(0, partial(self._remove, layer))
        self._growing = {}

    def _remove(self, layer: Image | None) -> None:
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)


def _is_wholly_in_view(viewer: napari.Viewer, layer: Layer) -> bool:
    """If not, the user has zoomed in, and the camera must stay."""
    axes = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    if layer.multiscale or axes != [-2, -1]:
        return False
    first, last = layer.corner_pixels[:, axes]
    return not first.any() and bool((last + 1 >= layer.data.shape[: layer.ndim][-2:]).all())
