"""The one form of k-space that reconstruction works on, however it was sampled."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ....data_terms import LeastSquares
from ....estimate.coils import mix, principal_coils
from ....operators.grid import Grid, to_sets
from ....priors import Prior
from ....solvers.problem import Problem
from ...axes import Layout, Shape
from .acquisition import KSpaceAcquisition
from .arrays import axis_order


@dataclass(frozen=True, eq=False)
class Scan:
    """Checked samples, split into independent parts."""

    #: Complex, `(parts, coils, ...)`, zero outside the mask, whitened and compressed.
    samples: np.ndarray
    acquisition: KSpaceAcquisition
    #: The standard deviation of the real or imaginary part of a sample, if there was a noise scan.
    sigma: float | None
    #: That of the whole image, before any crop.
    layout: Layout
    #: That of the input, after any padding.
    sample_layout: Layout
    notes: tuple[str, ...]
    #: The settings that were worked out.
    found: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        """That of a part's image."""
        return self.acquisition.solved

    @property
    def mask(self) -> np.ndarray:
        return self.acquisition.mask

    @property
    def maps(self) -> np.ndarray | None:
        """Of length at most 1 over the coils. None for one coil without a map."""
        return self.acquisition.coil_maps

    def data(self, index: int) -> np.ndarray:
        return self.acquisition.as_data(self.samples[index])

    def plane(self, index: int) -> tuple[Scan, list[int]]:
        """A part, or a telling slice of it where one can be cut; and the spatial axes that are left."""
        part, shape, kept = slice(index, index + 1), self.shape, list(range(len(self.shape)))
        samples, taken = self.samples[part], self.acquisition.of_part(part)
        if (axis := taken.of_part(0).readout()) is not None:
            kept.remove(axis)
            whole = taken.mask.all(axis + 1)
            samples = samples.sum(axis + 2) * whole[:, None] / math.sqrt(shape[axis])
            maps = None if self.maps is None else np.take(taken.coil_maps, shape[axis] // 2, axis + 3)
            shape = tuple(shape[n] for n in kept)
            taken = replace(taken, mask=whole, coil_maps=maps, solved=shape)
        return replace(
            self, samples=samples, acquisition=taken, layout=Layout(shape, "ZYX"[-len(shape) :])
        ), kept

    def with_one_set(self) -> Scan:
        """With no prior, the samples would leave a second set's image open."""
        if self.maps is None or self.maps.shape[1] == 1:
            return self
        notes = (*self.notes, "SENSE takes the first set alone.")
        return replace(self, acquisition=replace(self.acquisition, coil_maps=self.maps[:, :1]), notes=notes)

    def one_coil(self) -> Scan:
        """As the strongest combination of the coils sees it."""
        strongest = principal_coils(self.samples[0], 1)
        samples = np.array([mix(strongest, part) for part in self.samples])
        return replace(self, samples=samples, acquisition=replace(self.acquisition, coil_maps=None))

    def zero_filled(self, index: int, gridded: bool = False) -> np.ndarray:
        """The image with no prior. If `gridded`, a sample off the grid also stands for the gaps around it."""
        operator, data = (
            self.acquisition.of_part(index).operator(False, self.samples.real.dtype)[0],
            self.data(index),
        )
        coverage = operator.coverage if gridded else None
        return joined(operator.back_projection(data if coverage is None else data / coverage), False)

    def problem(self, index: int, prior: Prior, weight: float, scale: float) -> Problem:
        """A plain model in single precision, for the rough solutions that estimates rest on."""
        operator, weights = self.acquisition.of_part(index).operator(False, np.float32)
        data = (self.data(index) / scale).astype(np.complex64)
        grid = Grid(self.shape, (1.0,) * len(self.shape))
        return Problem(
            grid, operator, LeastSquares(data, weights), prior, weight, operator.back_projection(data)
        )

    def arrange(self, parts: np.ndarray) -> np.ndarray:
        """Put an array of the shape (parts, *spatial) into the order of the whole image."""
        return arranged(parts, self.layout.shape, axis_order(self.layout.axes))

    def arrange_samples(self, parts: np.ndarray) -> np.ndarray:
        """Put an array like `samples` into the order of the input's axes."""
        axes, sizes = self.sample_layout.axes, self.sample_layout.shape
        shape = tuple(parts.shape[1] if a == "C" else n for a, n in zip(axes, sizes, strict=True))
        return arranged(parts, shape, self.acquisition.sample_order(axes))


def arranged(parts: np.ndarray, shape: Shape, order: list[int]) -> np.ndarray:
    """An array of this shape, from `parts` that hold its axes in this order."""
    return parts.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))


def joined(image: np.ndarray, real: bool) -> np.ndarray:
    """A solver's image as one array: the root sum of squares of its sets, with the strongest one's phase."""
    sets = image if real else to_sets(image, len(image) // 2)
    if len(sets) == 1:
        return np.asarray(sets[0])
    sizes = np.abs(sets)
    strongest = np.take_along_axis(sets, sizes.argmax(0)[None], 0)[0]
    return np.asarray(np.sign(strongest) * np.linalg.norm(sizes, axis=0))
