"""How k-space was taken: on a Cartesian grid or along a trajectory, by one coil or several."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...simulate.trajectories import Spokes
from ..acquisition import Acquisition
from ..axes import Layout, Region, Shape
from .arrays import fit_maps
from .cartesian import prepare_scan
from .masks import fit_mask
from .non_cartesian import plane_of, prepare_shots, stack_of
from .off_grid import points_axis
from .scan import Scan
from .shot_scan import into_shots, map_axes, swapped
from .trajectory import Units, fit_trajectory, named_trajectory, placed, runs_along_y

# Derived from the peak of measured runs: for each coil of a part, and for each sample of the whole scan.
_BYTES_PER_COIL, _BYTES_PER_SAMPLE = 96, 32
# Likewise, off the grid: for each pixel of the doubled grid that gives the density, and each place.
_BYTES_PER_DOUBLED_PIXEL, _BYTES_PER_PLACE = 40, 120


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
        return {"mask": self.mask, "coil_maps": self.coil_maps, "noise_scan": self.noise_scan}

    def image_layout(self, layout: Layout) -> Layout:
        """That of the image of these samples, before any padding or crop."""
        of_maps = self._layout_of_maps(layout)
        shape = tuple(n for letter, n in zip(of_maps.axes, of_maps.shape, strict=True) if letter != "C")
        return Layout(shape, of_maps.axes.replace("C", ""))

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Self:
        mask = None if self.mask is None else fit_mask(self.mask, layout.shape, layout.axes)
        of_maps = self._layout_of_maps(layout)
        maps = (
            None
            if self.coil_maps is None
            else fit_maps(self.coil_maps, of_maps.axes, of_maps.shape, any_plane=True)
        )
        return replace(self, mask=mask, coil_maps=maps)

    def cut(self, layout: Layout, window: Region) -> Self:
        of_maps = self._layout_of_maps(layout)
        kept = iter(side for letter, side in zip(layout.axes, window, strict=True) if letter not in "ZYX")
        in_maps = tuple(slice(None) if letter in "ZYX" else next(kept) for letter in of_maps.axes)
        maps = _part(self.coil_maps, of_maps.shape, in_maps)
        return replace(self, mask=_part(self.mask, layout.shape, window), coil_maps=maps)

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        sets = 1 + (layout.channels > 1)
        each = 2 * sets * bytes_per_pixel + _BYTES_PER_COIL * layout.channels
        of_maps = self._layout_of_maps(layout)
        return each * layout.window * math.prod(of_maps.spatial_shape) + _BYTES_PER_SAMPLE * math.prod(
            of_maps.shape
        )

    def scan(self, kspace: Any, settings: Any) -> Scan:
        """The samples checked and put in order, with coil maps."""
        if (
            settings.shape is not None
            and settings.shape != self.layout(np.shape(kspace), settings.axes).spatial_shape
        ):
            raise ValueError(
                f"shape={settings.shape} is for samples along a trajectory. Give one, or use crop."
            )
        options = ("axes", "centred", "pad_to_centre", "virtual_coils", "across_time")
        return prepare_scan(kspace, **self.arrays, **{name: getattr(settings, name) for name in options})

    def _layout_of_maps(self, layout: Layout) -> Layout:
        return layout


@dataclass(frozen=True, eq=False)
class NonCartesian(Cartesian):
    """Samples whose Y axis is shots, and whose X axis the points of a shot. The other fields are settings."""

    trajectory: Any = None
    spokes: Spokes | None = None
    shape: Shape | None = None
    units: Units = "auto"
    widen: float | None = None
    _spatial: Shape | None = None  # the image's, once it is fitted to whole data

    @property
    def arrays(self) -> dict[str, Any]:
        return super().arrays | {"trajectory": self.trajectory}

    def layout(self, shape: Shape, axes: str | None) -> Layout:
        return super().layout(shape, "CYX" if axes is None and len(shape) == 3 else axes)

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Self:
        fitted = replace(self, _spatial=self._layout_of_maps(layout).spatial_shape)
        trajectory = None if self.trajectory is None else self._fitted(layout)
        return replace(Cartesian.fitted_to(fitted, layout, spacing), trajectory=trajectory)

    def cut(self, layout: Layout, window: Region) -> Self:
        frames = [
            range(n)[side] != range(n)
            for a, n, side in zip(layout.axes, layout.shape, window, strict=True)
            if a == "T"
        ]
        if self.trajectory is None and not any(frames):  # a name means the same for every slice
            return super().cut(layout, window)
        components = _part(np.moveaxis(self._fitted(layout), -1, 0), layout.shape, window)
        return replace(super().cut(layout, window), trajectory=np.moveaxis(components, 0, -1))

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        image = self._layout_of_maps(layout).spatial_shape
        samples = math.prod(layout.shape)
        wider = (self.widen or 1) ** len(image)
        own = (
            round(_BYTES_PER_DOUBLED_PIXEL * wider * 2 ** len(image) * math.prod(image))
            + _BYTES_PER_SAMPLE * samples
        )
        own += (
            _BYTES_PER_PLACE * samples // layout.channels
            + _BYTES_PER_COIL * math.prod(layout.spatial_shape) * layout.channels * layout.window
        )
        return round(wider * super().memory(layout, periodic, bytes_per_pixel)) + own

    def scan(self, kspace: Any, settings: Any) -> Scan:
        axes, shape = settings.axes, np.shape(kspace)
        if self.trajectory is not None:
            trajectory = fit_trajectory(self.trajectory, axes, shape)
            return prepare_shots(kspace, trajectory, _shots_along_y(trajectory, axes), self.arrays, settings)
        samples = into_shots(np.asarray(kspace), axes, shape)
        if points_axis(samples[len(samples) // 2, :, samples.shape[2] // 2]) == 1:
            axes = swapped(axes)
        settings = replace(settings, trajectory_units="cycles-per-pixel")
        scan = prepare_shots(kspace, self._fitted(Layout(shape, axes)), axes, self.arrays, settings)
        note = (
            f"The {self.spokes} spokes are taken to start along X and to turn towards -Y. If they did not, "
            "the image is turned or mirrored."
        )
        return replace(scan, notes=(note, *scan.notes), found=scan.found | {"spokes": self.spokes})

    def _fitted(self, layout: Layout) -> np.ndarray:
        if self.trajectory is not None:
            return fit_trajectory(self.trajectory, layout.axes, layout.shape)
        assert self.spokes is not None
        ndim = 3 if len(self.shape or ()) == 3 and "Z" not in layout.axes else 2
        return named_trajectory(self.spokes, layout.axes, layout.shape, ndim)

    def _layout_of_maps(self, layout: Layout) -> Layout:
        axes, spatial = layout.axes, self._spatial
        if spatial is None:
            trajectory, units = (
                self._fitted(layout),
                "cycles-per-pixel" if self.trajectory is None else self.units,
            )
            shots = np.moveaxis(
                trajectory, [_shots_along_y(trajectory, axes).index(a) for a in "YX"], (-3, -2)
            )
            depth = layout.shape[axes.index("Z")] if "Z" in axes and shots.shape[-1] == 2 else 1
            plane = placed(shots, units, plane_of(self.shape, depth), [])[2]
            spatial = stack_of(plane, self.shape, depth)
        others = (n for letter, n in zip(axes, layout.shape, strict=True) if letter not in "ZYX")
        return Layout((*others, *spatial), map_axes(axes, len(spatial)))


def _shots_along_y(trajectory: np.ndarray, axes: str) -> str:
    """MATLAB and BART have the points first."""
    return swapped(axes) if runs_along_y(trajectory, axes) else axes


def _part(array: Any, shape: Shape, window: Region) -> Any:
    """`array` has the axes of `shape` last, with a length of 1 along those that share it."""
    if array is None:
        return None
    sides = zip(array.shape[-len(window) :], shape, window, strict=True)
    return array[..., *(kept if own == size else slice(None) for own, size, kept in sides)]
