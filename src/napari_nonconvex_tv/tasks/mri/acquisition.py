"""How k-space was taken: on a Cartesian grid, by one coil or several."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from ..acquisition import Acquisition
from ..axes import Layout, Region
from .arrays import fit_maps
from .cartesian import prepare_scan
from .masks import fit_mask
from .scan import Scan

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
        maps = (
            None
            if self.coil_maps is None
            else fit_maps(self.coil_maps, layout.axes, layout.shape, any_plane=True)
        )
        return replace(self, mask=mask, coil_maps=maps)

    def cut(self, layout: Layout, window: Region) -> Cartesian:
        def part(array: Any) -> Any:
            if array is None:
                return None
            sides = zip(array.shape[-len(window) :], layout.shape, window, strict=True)
            return array[..., *(kept if own == size else slice(None) for own, size, kept in sides)]

        return replace(self, mask=part(self.mask), coil_maps=part(self.coil_maps))

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        each = 2 * bytes_per_pixel + _BYTES_PER_COIL * layout.channels
        return each * math.prod(layout.spatial_shape) + _BYTES_PER_SAMPLE * math.prod(layout.shape)

    def scan(self, kspace: Any, settings: Any) -> Scan:
        """The samples checked and centred, with coil maps."""
        options = {
            name: getattr(settings, name) for name in ("axes", "centred", "pad_to_centre", "virtual_coils")
        }
        return prepare_scan(kspace, **self.arrays, **options)
