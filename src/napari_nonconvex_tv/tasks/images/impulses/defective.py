"""A camera whose defective pixels are known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....estimate.impulses.defects import defect_mask
from ...acquisition import Acquisition
from ...axes import Layout, Shape
from ..acquisition import Camera


@dataclass(frozen=True, eq=False)
class Defective(Acquisition):
    """`defects` is a dark frame or a mask of the whole sensor. Once `fitted` it is a mask."""

    camera: Camera
    defects: Any
    fitted: bool = False

    @property
    def extent(self) -> Shape:
        return self.camera.extent

    @property
    def arrays(self) -> dict[str, Any]:
        return self.camera.arrays | {"defects": self.defects}

    def layout(self, shape: Shape, axes: str | None) -> Layout:
        return self.camera.layout(shape, axes)

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Defective:
        if self.fitted:
            return self
        mask, plane = defect_mask(self.defects), layout.spatial_shape[-2:]
        if mask.shape != plane:
            raise ValueError(
                f"The dark frame or mask has planes of {mask.shape} pixels, and the image of {plane}. "
                "Record both with the same binning and region."
            )
        return Defective(self.camera.fitted_to(layout, spacing), mask, fitted=True)

    def overlap(self, layout: Layout) -> Shape:
        return self.camera.overlap(layout)

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        return self.camera.memory(layout, periodic, bytes_per_pixel)


def camera_and_mask(
    acquisition: Any, shape: Shape, settings: Any, is_cut: bool
) -> tuple[Camera, np.ndarray | None]:
    """The mask is of the whole image, also where the data of this `shape` were cut from it."""
    if not isinstance(acquisition, Defective):
        return acquisition, None
    if is_cut and not acquisition.fitted:
        return acquisition.camera, defect_mask(acquisition.defects)
    fitted = acquisition.fitted_to(acquisition.layout(shape, settings.axes), settings.spacing)
    return fitted.camera, fitted.defects
