"""A scan along a trajectory, and how the axes of its samples, maps and image correspond."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ...estimate.centre import gridded_centre
from ...estimate.delays import delay_matrix, estimate_delays
from ...estimate.espirit import espirit, stacked
from ...estimate.extent import needed_width
from ...estimate.noise.kspace import NoiseFloor, rim_floor
from ...operators.base import Operator
from ...operators.nonuniform import NonuniformFourier, Places
from ..axes import Shape
from .arrays import complex_samples, drop_broken, maps_of_parts, measured_of, slice_labels
from .cartesian import prepare_scan
from .coils import with_maps
from .masks import fit_mask
from .scan import Scan, arranged, joined
from .trajectory import are_spokes, directions_of, placed

_KEPT_PLACES = 8  # chosen: as many parts as the estimates look at
_WORK_PER_PIXEL, _WORK_PER_SAMPLE = 2, 3  # derived from timed runs


@dataclass(frozen=True, eq=False)
class NonCartesianScan(Scan):
    """`samples` are `(parts, coils, shots, points)`, and `trajectory` is in cycles per field of view."""

    trajectory: np.ndarray
    #: The image that was asked for, which `shape` may be wider than.
    asked_shape: Shape
    _known: list[Places] = field(default_factory=list)

    def places(self, index: int) -> Places:
        """Parts that were sampled alike share them, and so their density weights."""
        trajectory, measured = self.trajectory[index], self.mask[index]
        for known in list(self._known):
            if np.array_equal(known.measured, measured) and np.array_equal(known.trajectory, trajectory):
                return known
        self._known[:] = [
            *self._known[-_KEPT_PLACES:],
            places := Places(trajectory, measured, self.shape, math.prod(self.asked_shape)),
        ]
        return places

    def data(self, index: int) -> np.ndarray:
        return np.array(self.samples[index])

    def as_samples(self, data: np.ndarray) -> np.ndarray:
        return data

    def operator(self, index: int, real: bool, dtype: Any) -> tuple[Operator, np.ndarray | None]:
        operator = NonuniformFourier(self.places(index), self.maps_of(index, dtype), real, dtype)
        return operator, self.mask[index][None].astype(dtype)

    def radii(self, index: int) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.trajectory[index] / self.shape, axis=-1))

    def sampled(self, index: int) -> float:
        covered = float(self.places(index).density.sum(where=self.mask[index])) / math.prod(self.asked_shape)
        return min(round(covered, 3), 1.0)

    def redundancy(self, index: int) -> float:
        measured = self.mask[index]
        if not measured.any():
            return 1.0
        density = self.places(index).density[measured]
        return float(f"{density.sum() / np.square(density).sum():.2g}")

    def noise_floor(self, parts: list[int]) -> NoiseFloor:
        mask, radii = self.mask[parts], np.stack([self.radii(n) for n in parts])
        if not mask.any():
            return NoiseFloor(0.0, 0.0)
        return rim_floor(np.moveaxis(self.samples[parts], 1, 0)[:, mask], radii[mask])

    def plain_image(self, index: int) -> np.ndarray:
        """Gridding, in which a sample also stands for the gaps around it."""
        operator = self.operator(index, False, self.samples.real.dtype)[0]
        return joined(operator.back_projection(self.data(index) / self.places(index).coverage), False)

    @property
    def work(self) -> int:
        return _WORK_PER_PIXEL * super().work + _WORK_PER_SAMPLE * self.samples.shape[1] * int(
            self.mask[0].sum()
        )

    def one_part(self, index: int) -> Self:
        return replace(super().one_part(index), trajectory=self.trajectory[index : index + 1])

    @property
    def field_of_view(self) -> Shape:
        return self.asked_shape

    @property
    def map_axes(self) -> str:
        return map_axes(self.sample_axes, len(self.shape))

    def arrange_samples(self, parts: np.ndarray) -> np.ndarray:
        order = _order(self.sample_axes)
        shape = [parts.shape[1] if self.sample_axes[n] == "C" else self.sample_shape[n] for n in order]
        return parts.reshape(shape).transpose(np.argsort(order))


def map_axes(self) -> str:
        return map_axes(self.sample_axes, len(self.shape))

    def arrange_samples(self, parts: np.ndarray) -> np.ndarray:
        order = _order(self.sample_axes)
        shape = [parts.shape[1] if self.sample_axes[n] == "C" else self.sample_shape[n] for n in order]
        return parts.reshape(shape).transpose(np.argsort(order))


def image_axes(axes: str, ndim: int) -> str:
    """Those of the image whose samples have these."""
    return map_axes(axes, ndim).replace("C", "")


def into_shots(array: np.ndarray, axes: str, shape: Shape) -> np.ndarray:
    """An array whose first axes broadcast to `shape`, as `(parts, coils, Z, shots, points, ...)`."""
    sizes = [shape[axes.index(letter)] if letter in axes else 1 for letter in "CZYX"]
    whole = np.broadcast_to(array, (*shape, *array.shape[len(shape) :]))
    ordered = whole.transpose(*_order(axes), *range(len(shape), array.ndim))
    return ordered.reshape(-1, *sizes, *array.shape[len(shape) :])


def prepare_shots(
    kspace: Any, trajectory: np.ndarray, axes: str, arrays: dict[str, Any], settings: Any
) -> Scan:
    """`trajectory` is from `fit_trajectory`; `arrays` and `settings` are those of `reconstruct_mri`."""
    data, notes = complex_samples(kspace), list[str]()
    no_coils = tuple(1 if letter == "C" else n for letter, n in zip(axes, data.shape, strict=True))
    samples = np.array(into_shots(data, axes, data.shape), order="C")
    chosen = None
    if arrays["mask"] is not None:
        chosen = np.asarray(into_shots(fit_mask(arrays["mask"], data.shape, axes), axes, data.shape).any(1))
    measured = measured_of(samples, drop_broken(samples, chosen), None if chosen is None else notes)

    shots = into_shots(trajectory, axes, no_coils)[:, 0]
    components = shots.shape[-1]
    partitions = samples.shape[2] if components == 2 else 1  # of a stack of stars or spirals
    shots, units, shape = placed(
        shots, settings.trajectory_units, plane_of(settings.shape, partitions), notes
    )
    shots, delay = _with_delays(samples, measured, shots, shape, settings.gradient_delay, notes)
    if partitions > 1:
        heights = np.broadcast_to((np.arange(partitions) - partitions // 2)[:, None, None], shots.shape[:-1])
        shots, shape = (
            np.concatenate([heights[..., None], shots], -1),
            stack_of(shape, settings.shape, partitions),
        )
    samples = samples.reshape(*samples.shape[:2], -1, samples.shape[-1])
    measured, shots = (
        measured.reshape(len(samples), *samples.shape[2:]),
        shots.reshape(len(samples), *samples.shape[2:], -1),
    )

    found: dict[str, Any] = {"shape": shape, "trajectory_units": units, "gradient_delay": delay}
    with_coils = map_axes(axes, len(shape))
    map_shape = (*(n for letter, n in zip(axes, data.shape, strict=True) if letter not in "ZYX"), *shape)
    if (cells := _cells(shots, measured, shape)) is not None:
        notes.append("The trajectory lies on the grid, so the samples are reconstructed as Cartesian ones.")
        scan = _on_grid(samples, measured, cells, with_coils, map_shape, arrays, settings.virtual_coils)
        return replace(scan, notes=(*notes, *scan.notes), found=found)

    maps = (
        None
        if arrays["coil_maps"] is None
        else maps_of_parts(arrays["coil_maps"], with_coils, map_shape, samples.dtype)
    )
    found["widen"] = widen = _widening(
        samples, measured, shots, components, settings.widen, maps is None, notes
    )
    wide = (*shape[:-components], *(n + 2 * round(n * (widen - 1) / 2) for n in shape[-components:]))
    shots = shots * (np.array(wide) / shape)
    estimate = partial(_estimated_maps, measured, shots, slice_labels(axes, data.shape), wide)
    samples, maps, sigma = with_maps(
        samples, maps, estimate, arrays["noise_scan"], settings.virtual_coils, notes
    )
    whole = (*(n for letter, n in zip(axes, data.shape, strict=True) if letter not in "CZYX"), *wide)
    about = whole, image_axes(axes, len(shape)), tuple(notes), data.shape, axes
    return NonCartesianScan(samples, measured, maps, sigma, *about, shots, shape, found=found)


def _order(axes: str) -> list[int]:
    return sorted(range(len(axes)), key=lambda axis: "CZYX".find(axes[axis]))


def map_axes(axes: str, ndim: int) -> str:
    """Those of the coil maps of samples that have these."""
    return "".join(letter for letter in axes if letter not in "ZYX") + "ZYX"[-ndim:]


def image_axes(axes: str, ndim: int) -> str:
    """Those of the image whose samples have these."""
    return map_axes(axes, ndim).replace("C", "")


def into_shots(array: np.ndarray, axes: str, shape: Shape) -> np.ndarray:
    """An array whose first axes broadcast to `shape`, as `(parts, coils, Z, shots, points, ...)`."""
    sizes = [shape[axes.index(letter)] if letter in axes else 1 for letter in "CZYX"]
    whole = np.broadcast_to(array, (*shape, *array.shape[len(shape) :]))
    ordered = whole.transpose(*_order(axes), *range(len(shape), array.ndim))
    return ordered.reshape(-1, *sizes, *array.shape[len(shape) :])


