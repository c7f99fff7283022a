"""How k-space was taken, whatever the sampling."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ....estimate.noise.kspace import NoiseFloor
from ....operators.base import Operator
from ...acquisition import Acquisition
from ...axes import Layout, Region, Shape
from .arrays import fit_maps
from .masks import fit_mask

# Derived from the peak of measured runs: for each coil of a part, and for each sample of the whole scan.
BYTES_PER_COIL, BYTES_PER_SAMPLE = 96, 32


@dataclass(frozen=True, eq=False)
class KSpaceAcquisition(Acquisition):
    """The arrays of `reconstruct_mri`; what is None is found from the samples.

    In a `Scan` they are complete, with the parts along the first axis: the mask is like a coil's samples, and
    the maps are `(parts, sets, coils, *solved)`. The methods from `operator` on are for the one `of_part`.
    """

    kspace = True
    whole_axes = "TCZYX"  # time points stay with their slice, since they share its coil maps
    on_grid: ClassVar[bool]

    mask: Any = None
    coil_maps: Any = None
    noise_scan: Any = None
    #: The shape of the image that was asked for, and of the one that is solved for, which may be wider.
    shape: Shape | None = None
    solved: Shape = ()
    #: Whether a part keeps a set of maps that it does not use, so that all images have one shape.
    all_sets: bool = False

    @property
    def arrays(self) -> dict[str, Any]:
        return {"mask": self.mask, "coil_maps": self.coil_maps, "noise_scan": self.noise_scan}

    def image_layout(self, layout: Layout) -> Layout:
        """That of the image of these samples, before any padding or crop."""
        of_maps = self._layout_of_maps(layout)
        shape = tuple(n for letter, n in zip(of_maps.axes, of_maps.shape, strict=True) if letter != "C")
        return Layout(shape, of_maps.axes.replace("C", ""))

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Self:
        mask = None if self.mask is None else fit_mask(self.mask, layout.shape, layout.axes)
        of_maps = self._layout_of_maps(layout)
        maps = self.coil_maps
        maps = None if maps is None else fit_maps(maps, of_maps.axes, of_maps.shape, any_plane=True)
        return replace(self, mask=mask, coil_maps=maps)

    def cut(self, layout: Layout, window: Region) -> Self:
        of_maps = self._layout_of_maps(layout)
        kept = iter(side for letter, side in zip(layout.axes, window, strict=True) if letter not in "ZYX")
        in_maps = tuple(slice(None) if letter in "ZYX" else next(kept) for letter in of_maps.axes)
        maps = cut_to(self.coil_maps, of_maps.shape, in_maps)
        return replace(self, mask=cut_to(self.mask, layout.shape, window), coil_maps=maps)

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        sets = 1 + (layout.channels > 1)
        each = 2 * sets * bytes_per_pixel + BYTES_PER_COIL * layout.channels
        of_maps = self._layout_of_maps(layout)
        of_samples = BYTES_PER_SAMPLE * math.prod(of_maps.shape)
        return each * layout.window * math.prod(of_maps.spatial_shape) + of_samples

    def _layout_of_maps(self, layout: Layout) -> Layout:
        return layout

    def map_axes(self, sample_axes: str) -> str:
        """The axes of one set of coil maps, as users give and get them."""
        return sample_axes

    @abstractmethod
    def sample_order(self, sample_axes: str) -> list[int]:
        """The order that a scan keeps the axes of its samples in."""

    def of_part(self, index: Any) -> Self:
        """The acquisition of one part of a scan; for a list or a slice, of those parts."""
        own = {name: array[index] for name, array in self.arrays.items() if array is not None}
        return replace(self, **own)

    @abstractmethod
    def noise_floor(self, samples: np.ndarray) -> NoiseFloor:
        """What the samples of its parts show of their noise."""

    @abstractmethod
    def operator(self, real: bool, dtype: Any) -> tuple[Operator, np.ndarray | None]:
        """The forward model, and the data term's weights if they are to hold the mask."""

    def as_data(self, samples: np.ndarray) -> np.ndarray:
        """Samples as the operator gives them, in a new array."""
        return np.array(samples)

    def as_samples(self, data: np.ndarray) -> np.ndarray:
        return data

    @abstractmethod
    def radii(self) -> np.ndarray:
        """How far each datum is from the centre of k-space, in cycles a pixel."""

    @abstractmethod
    def sampled(self) -> float:
        """The share of k-space that the samples cover."""

    def redundancy(self) -> float:
        """How many samples measure each frequency, where those are fewest."""
        return 1.0

    def work(self, coils: int) -> int:
        """The cost of applying the operator, in pixels of a plain FFT."""
        return coils * math.prod(self.solved)

    def readout(self) -> int | None:
        """An axis of a volume along which all is sampled, so that a slice can be cut across it."""
        return None

    def _maps(self, dtype: Any) -> np.ndarray | None:
        """`(sets, coils, *solved)`, without the sets that this part does not use."""
        if self.coil_maps is None:
            return None
        sets = [one for n, one in enumerate(self.coil_maps) if n == 0 or self.all_sets or one.any()]
        return np.array(sets, np.result_type(dtype, np.complex64)).reshape(len(sets), -1, *self.solved)


def cut_to(array: Any, shape: Shape, window: Region) -> Any:
    """`array` has the axes of `shape` last, with a length of 1 along those that share it."""
    if array is None:
        return None
    sides = zip(array.shape[-len(window) :], shape, window, strict=True)
    return array[..., *(kept if own == size else slice(None) for own, size, kept in sides)]
