"""The images that are laid side by side, each as it lies on the result's grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from ...report.sections import read_block
from ...tasks.job import RESIDUALS
from ..layers.properties import layer_array
from ..runs.outputs import HISTORY
from ..runs.run import Run

_SHADES = 256


@dataclass(frozen=True, eq=False)
class Pane:
    """`data` has the result's axes, and its first value lies at the result's index `origin`."""

    title: str
    data: Any
    origin: tuple[int, ...]
    limits: tuple[float, float]
    colours: np.ndarray | None
    #: Whether its values are in the image's units, and so belong in the profile.
    is_image: bool = True

    def read(self, axes: str, region: Sequence[slice], letters: str) -> np.ndarray:
        own = [slice(side.start - at, side.stop - at) for side, at in zip(region, self.origin, strict=True)]
        return read_block(self.data, axes, own, letters)


def _pane(title: str, layer: Image, data: Any, origin: Sequence[int] = (), is_image: bool = True) -> Pane:
    """With the layer's own contrast and colours."""
    shades = np.linspace(0, 1, _SHADES) ** layer.gamma
    colours = None if layer.rgb else np.rint(255 * layer.colormap.map(shades)[:, :3]).astype(np.uint8)
    low, high = layer.contrast_limits
    return Pane(
        title, data, (*origin, *[0] * (len(data.shape) - len(origin))), (low, high), colours, is_image
    )


def before(run: Run, zero_filled: np.ndarray | None) -> Pane | None:
    source, result = run.request.source, run.layer
    if result is None or source is None:
        return None
    if run.request.settings.kspace:
        name = "Gridded" if run.request.off_grid else "Zero-filled"
        return None if zero_filled is None else _pane(name, result, zero_filled)
    # A preview begins somewhere within its input.
    start = source.world_to_data(result.data_to_world([0] * result.ndim)) if run.request.trim else ()
    return _pane("Before", source, layer_array(source), [-round(at) for at in start])


def after(run: Run, title: str) -> Pane | None:
    """The iterate under the plot's cursor."""
    cursor = run.cursor
    if (layer := cursor.layer) is None:
        return None
    if layer is not run.layers.get(HISTORY):
        return _pane(title, layer, layer_array(layer))
    assert cursor.row is not None and cursor.layout is not None
    if (piece := cursor.image(cursor.row)) is None:
        return None
    origin = [side.start or 0 for side in cursor.layout.region(cursor.part)]
    return _pane(f"{title}, iteration {run.rows[cursor.row]['iteration']}", layer, piece, origin)


def residual(run: Run) -> Pane | None:
    """If that view is on. A scan's lies in k-space."""
    layer = run.layers.get(RESIDUALS[1])
    if layer is None or run.request.settings.kspace:
        return None
    return _pane(RESIDUALS[1].capitalize(), layer, layer.data, is_image=False)
