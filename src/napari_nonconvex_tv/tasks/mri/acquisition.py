"""How k-space was taken: on a Cartesian grid, by one coil or several."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ...operators.base import Operator
from ...operators.fourier import CoilFourier, SampledFourier
from ..acquisition import Acquisition
from ..axes import Layout, Region, Shape
from .masks import fit_mask
from .scan import Scan, prepare_scan

# Derived from the peak of measured runs: for each coil of a part, and for each sample of the whole scan.
_BYTES_PER_COIL, _BYTES_PER_SAMPLE = 64, 32


@dataclass(frozen=True, eq=False)
class Cartesian(Acquisition):
    """The arrays of `reconstruct_mri`; what is None is found from the samples."""

    kspace = True
    whole_axes = "TCZYX"  # time points stay with their slice, since they share its coil maps

    mask: Any = None
    coil_maps: Any = None
    noise_scan: Any = None

    @property
    def arrays(self) -> dict[str, Any]:
        return dict(vars(self))

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Cartesian:
        mask = None if self.mask is None else fit_mask(self.mask, layout.shape, layout.axes)
        maps = None if self.coil_maps is None else _with_every_axis(self.coil_maps, layout)
        return replace(self, mask=mask, coil_maps=maps)

    def cut(self, layout: Layout, window: Region) -> Cartesian:
        def part(array: Any) -> Any:
            if array is None:
                return None
            sides = zip(array.shape, layout.shape, window, strict=True)
            return array[tuple(kept if own == size else slice(None) for own, size, kept in sides)]

        return replace(self, mask=part(self.mask), coil_maps=part(self.coil_maps))

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        each = 2 * bytes_per_pixel + _BYTES_PER_COIL * layout.channels
        return each * math.prod(layout.spatial_shape) + _BYTES_PER_SAMPLE * math.prod(layout.shape)

    def scan(self, kspace: Any, **options: Any) -> Scan:
        """The samples checked and centred, with coil maps."""
        return prepare_scan(kspace, **self.arrays, **options)

    @staticmethod
    def operator(scan: Scan, index: int, shape: Shape, real: bool, dtype: DTypeLike) -> tuple[Operator, Any]:
        """One part's forward model, and the data term's weights if they are to hold the mask."""
        mask = fft.ifftshift(scan.mask[index].reshape(shape))
        if scan.maps is None:
            return SampledFourier(mask, real), None
        maps = scan.maps[index].reshape(-1, *shape).astype(np.result_type(dtype, np.complex64))
        return CoilFourier(maps, real), mask[None].astype(dtype)


def _with_every_axis(maps: Any, layout: Layout) -> Any:
    """Coil maps with a length of 1 along the axes that share them."""
    shape, axes = layout.shape, layout.axes
    if np.ndim(maps) == len(axes):
        return maps
    maps = np.asarray(maps).squeeze()
    for own in (axes, axes.replace("T", ""), "CZYX"):
        varying = [letter in own and n > 1 for letter, n in zip(axes, shape, strict=True)]
        if sum(varying) == maps.ndim:
            return np.expand_dims(maps, [axis for axis, varies in enumerate(varying) if not varies])
    raise ValueError(f"The coil maps have the shape {maps.shape}. Give them that of the k-space, {shape}.")
