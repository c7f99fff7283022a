"""A scan along a trajectory, and how the axes of its samples, maps and image correspond."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...estimate.noise.kspace import NoiseFloor, rim_floor
from ...operators.base import Operator
from ...operators.nonuniform import NonuniformFourier, Places
from ..axes import Shape
from .scan import Scan, joined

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
        order = shot_order(self.sample_axes)
        shape = [parts.shape[1] if self.sample_axes[n] == "C" else self.sample_shape[n] for n in order]
        return parts.reshape(shape).transpose(np.argsort(order))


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
    ordered = whole.transpose(*shot_order(axes), *range(len(shape), array.ndim))
    return ordered.reshape(-1, *sizes, *array.shape[len(shape) :])


def swapped(axes: str) -> str:
    """With the shots and their points exchanged."""
    return axes.translate(str.maketrans("YX", "XY"))


def shot_order(axes: str) -> list[int]:
    """Independent axes, then coils, partitions, shots and points."""
    return sorted(range(len(axes)), key=lambda axis: "CZYX".find(axes[axis]))
