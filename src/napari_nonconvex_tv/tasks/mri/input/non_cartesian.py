"""K-space that was taken along spokes, spirals or any other trajectory."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ....estimate.noise.kspace import NoiseFloor, rim_floor
from ....operators.base import Operator
from ....operators.nonuniform import NonuniformFourier, Places
from ....simulate.trajectories import Spokes
from ...acquisition import loaded
from ...axes import Layout, Region, Shape
from .acquisition import BYTES_PER_COIL, BYTES_PER_SAMPLE, KSpaceAcquisition, cut_to
from .off_grid import points_axis
from .scan import Scan
from .shot_axes import into_shots, map_axes, shot_order, swapped
from .shots import plane_of, prepare_shots, stack_of
from .trajectory import Units, fit_trajectory, named_trajectory, placed, runs_along_y

# Derived from measured runs: for each pixel of the doubled grid that gives the density, and for each place.
_BYTES_PER_DOUBLED_PIXEL, _BYTES_PER_PLACE = 40, 120
_KEPT_PLACES = 8  # chosen: as many parts as the estimates look at
_WORK_PER_PIXEL, _WORK_PER_SAMPLE = 2, 3  # derived from timed runs


@dataclass(frozen=True, eq=False)
class NonCartesian(KSpaceAcquisition):
    """Samples whose Y axis is shots, and whose X axis the points of a shot. The other fields are settings."""

    on_grid = False

    trajectory: Any = None
    spokes: Spokes | None = None
    units: Units = "auto"
    widen: float | None = None
    turning: dict[str, Any] = field(default_factory=dict)
    _known: list[Places] = field(default_factory=list)

    @property
    def arrays(self) -> dict[str, Any]:
        return super().arrays | {"trajectory": self.trajectory}

    def layout(self, shape: Shape, axes: str | None) -> Layout:
        return super().layout(shape, "CYX" if axes is None and len(shape) == 3 else axes)

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Self:
        fitted = replace(self, solved=self._layout_of_maps(layout).spatial_shape)
        trajectory = None if self.trajectory is None else self._fitted(layout)
        return replace(KSpaceAcquisition.fitted_to(fitted, layout, spacing), trajectory=trajectory)

    def cut(self, layout: Layout, window: Region) -> Self:
        sides = zip(layout.axes, layout.shape, window, strict=True)
        frames = [range(n)[side] != range(n) for a, n, side in sides if a == "T"]
        if self.trajectory is None and not any(frames):  # a name means the same for every slice
            return super().cut(layout, window)
        components = cut_to(np.moveaxis(self._fitted(layout), -1, 0), layout.shape, window)
        return replace(super().cut(layout, window), trajectory=np.moveaxis(components, 0, -1))

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        image = self._layout_of_maps(layout).spatial_shape
        samples = math.prod(layout.shape)
        wider = (self.widen or 1) ** len(image)
        own = round(_BYTES_PER_DOUBLED_PIXEL * wider * 2 ** len(image) * math.prod(image))
        own += BYTES_PER_SAMPLE * samples + _BYTES_PER_PLACE * samples // layout.channels
        own += BYTES_PER_COIL * math.prod(layout.spatial_shape) * layout.channels * layout.window
        return round(wider * super().memory(layout, periodic, bytes_per_pixel)) + own

    def scan(self, kspace: Any, settings: Any) -> Scan:
        axes, shape = settings.axes, np.shape(kspace)
        if self.trajectory is not None:
            trajectory = fit_trajectory(self.trajectory, axes, shape)
            return prepare_shots(self, kspace, trajectory, _shots_along_y(trajectory, axes), settings)
        samples = into_shots(loaded(kspace), axes, shape)
        if points_axis(samples[len(samples) // 2, :, samples.shape[2] // 2]) == 1:
            axes = swapped(axes)
        settings = replace(settings, trajectory_units="cycles-per-pixel")
        scan = prepare_shots(self, kspace, self._fitted(Layout(shape, axes)), axes, settings)
        notes = (*[assumed_turning(self.spokes)] * (settings.clockwise is None), *scan.notes)
        return replace(scan, notes=notes, found=scan.found | {"spokes": self.spokes})

    def _fitted(self, layout: Layout) -> np.ndarray:
        if self.trajectory is not None:
            return fit_trajectory(self.trajectory, layout.axes, layout.shape)
        assert self.spokes is not None
        ndim = 3 if len(self.shape or ()) == 3 and "Z" not in layout.axes else 2
        return named_trajectory(self.spokes, layout.axes, layout.shape, ndim, **self.turning)

    def _layout_of_maps(self, layout: Layout) -> Layout:
        axes, spatial = layout.axes, self.solved
        if not spatial:
            trajectory = self._fitted(layout)
            units = "cycles-per-pixel" if self.trajectory is None else self.units
            order = _shots_along_y(trajectory, axes)
            shots = np.moveaxis(trajectory, [order.index(a) for a in "YX"], (-3, -2))
            depth = layout.shape[axes.index("Z")] if "Z" in axes and shots.shape[-1] == 2 else 1
            plane = placed(shots, units, plane_of(self.shape, depth), [])[2]
            spatial = stack_of(plane, self.shape, depth)
        others = (n for letter, n in zip(axes, layout.shape, strict=True) if letter not in "ZYX")
        return Layout((*others, *spatial), map_axes(axes, len(spatial)))

    def map_axes(self, sample_axes: str) -> str:
        return map_axes(sample_axes, len(self.solved))

    def sample_order(self, sample_axes: str) -> list[int]:
        return shot_order(sample_axes)

    def noise_floor(self, samples: np.ndarray) -> NoiseFloor:
        if not self.mask.any():
            return NoiseFloor(0.0, 0.0)
        return rim_floor(np.moveaxis(samples, 1, 0)[:, self.mask], self.radii()[self.mask])

    def operator(self, real: bool, dtype: Any) -> tuple[Operator, np.ndarray | None]:
        return NonuniformFourier(self._places(), self._maps(dtype), real, dtype), self.mask[None].astype(
            dtype
        )

    def radii(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.trajectory / self.solved, axis=-1))

    def sampled(self) -> float:
        places = self._places()
        return min(round(float(places.density.sum(where=self.mask)) / places.pixels, 3), 1.0)

    def redundancy(self) -> float:
        density = self._places().density[self.mask]
        return float(f"{density.sum() / np.square(density).sum():.2g}") if density.size else 1.0

    def work(self, coils: int) -> int:
        return _WORK_PER_PIXEL * super().work(coils) + _WORK_PER_SAMPLE * coils * int(self.mask.sum())

    def _places(self) -> Places:
        """Parts that were sampled alike share them, and so their density weights."""
        for known in list(self._known):
            if np.array_equal(known.measured, self.mask) and np.array_equal(
                known.trajectory, self.trajectory
            ):
                return known
        places = Places(self.trajectory, self.mask, self.solved, math.prod(self.shape or self.solved))
        self._known[:] = [*self._known[-_KEPT_PLACES:], places]
        return places


def assumed_turning(spokes: Spokes | None) -> str:
    return (
        f"The {spokes} spokes are taken to turn towards -Y, and unless you say otherwise to start along X. "
        "If they did not, the image is mirrored or turned. Set clockwise and first_spoke to say how they ran."
    )


def _shots_along_y(trajectory: np.ndarray, axes: str) -> str:
    """MATLAB and BART have the points first."""
    return swapped(axes) if runs_along_y(trajectory, axes) else axes
