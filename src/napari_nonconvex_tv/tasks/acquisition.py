"""How the data were taken. Tasks, tiles and previews ask this one object, whatever the instrument."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike

from .axes import Layout, Region, Shape, resolve_axes

# Chosen: the overlap of tiles, beyond a blur's radius, at which no seam showed.
HALO, BLURRED_HALO = 12, 16


def loaded(data: Any) -> np.ndarray:
    """In memory, with NaN for whatever is masked. NumPy's own conversions would drop the mask."""
    data = data.compute() if hasattr(data, "dask") else data
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biufc" and np.ma.is_masked(data):
        return np.asarray(np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan))
    return np.asarray(data)


class Acquisition(ABC):
    """Owns the arrays that describe a measurement, such as a PSF, or a mask with coil maps."""

    #: Whether the data are k-space: each sample bears on every pixel, and C is coils.
    kspace: ClassVar[bool] = False
    #: The axes along which a tile holds everything.
    whole_axes: ClassVar[str] = "CS"

    @property
    def arrays(self) -> dict[str, Any]:
        """Its arrays, as keywords of `settings.steps`."""
        return {}

    def layout(self, shape: Shape, axes: str | None) -> Layout:
        """How data of this shape fall into independent parts."""
        return Layout(tuple(shape), resolve_axes(shape, axes, self.kspace))

    def calibrated(self, settings: Any, data: Any) -> tuple[Any, Acquisition, list[str]]:
        """With what only the whole of the data can tell; the settings that repeat that; and notes on it.

        `data` may be on disk, and too large to read.
        """
        return settings, self, []

    def at_most(self, shape: Shape, axes: str | None) -> Acquisition:
        """One that needs as much memory as this may, once it is calibrated."""
        return self

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Self:
        """Checked against the data, and in the form that `cut` and the solver need."""
        return self

    def cut(self, layout: Layout, window: Region) -> Self:
        """For this part of the data: a tile, or a preview."""
        return self

    def overlap(self, layout: Layout) -> Shape:
        """Along each axis, how far tiles must overlap for no seam to show. 0 where none is cut through."""
        return (0,) * len(layout.shape)

    def real_parts(self, dtype: DTypeLike) -> int:
        """How many real images data of this type make. `memory` counts the two of k-space itself."""
        return 1 + (np.dtype(dtype).kind == "c" and not self.kspace)

    @abstractmethod
    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        """Peak bytes of a run whose solver needs so many for each real unknown."""
