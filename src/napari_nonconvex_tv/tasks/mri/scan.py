"""The one form of k-space that reconstruction works on, however it was sampled."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...data_terms import LeastSquares
from ...estimate.coils import mix, principal_coils
from ...estimate.noise.kspace import NoiseFloor
from ...operators.base import Operator
from ...operators.grid import Grid, to_sets
from ...priors import Prior
from ...solvers.problem import Problem
from ..axes import Layout, Shape
from .arrays import axis_order


@dataclass(frozen=True, eq=False)
class Scan(ABC):
    """Samples, split into independent parts.

    Attributes
    ----------
    samples : ndarray
        Complex, (parts, coils, ...), zero outside the mask, whitened and compressed.
    mask : ndarray
        Boolean, like `samples` without the coils.
    maps : ndarray or None
        (parts, sets, coils, *spatial), of length at most 1 over the coils. None for one coil without a map.
    sigma : float or None
        The standard deviation of the real or imaginary part of a sample, if there was a noise scan.
    image_shape, image_axes
        Those of the whole image, before any crop.
    notes : tuple of str
        What was done to the data.
    sample_shape, sample_axes
        Those of the input, after any padding.
    found : dict
        The settings that were worked out.
    all_sets : bool
        Whether a part keeps a set of maps that it does not use, so that all images have one shape.
    """

    samples: np.ndarray
    mask: np.ndarray
    maps: np.ndarray | None
    sigma: float | None
    image_shape: Shape
    image_axes: str
    notes: tuple[str, ...]
    sample_shape: Shape
    sample_axes: str
    found: dict[str, Any] = field(default_factory=dict, kw_only=True)
    all_sets: bool = field(default=False, kw_only=True)

    @property
    def layout(self) -> Layout:
        return Layout(self.image_shape, self.image_axes.replace("S", "N"))

    @property
    def shape(self) -> Shape:
        """That of a part's image."""
        return self.layout.spatial_shape

    @property
    def field_of_view(self) -> Shape:
        """The middle of `shape` that belongs to the result."""
        return self.shape

    @property
    def map_axes(self) -> str:
        """The axes of one set of coil maps, as users give and get them."""
        return self.sample_axes

    @abstractmethod
    def data(self, index: int) -> np.ndarray:
        """A part's samples as its operator gives them, in a new array."""

    @abstractmethod
    def as_samples(self, data: np.ndarray) -> np.ndarray:
        """The inverse of `data`."""

    @abstractmethod
    def operator(self, index: int, real: bool, dtype: Any) -> tuple[Operator, np.ndarray | None]:
        """A part's forward model, and the data term's weights if they are to hold the mask."""

    @abstractmethod
    def radii(self, index: int) -> np.ndarray:
        """How far each of a part's `data` is from the centre of k-space, in cycles a pixel."""

    @abstractmethod
    def sampled(self, index: int) -> float:
        """The share of a part's k-space that its samples cover."""

    def redundancy(self, index: int) -> float:
        """How many samples measure each frequency, where those are fewest."""
        return 1.0

    @abstractmethod
    def noise_floor(self, parts: list[int]) -> NoiseFloor:
        """What the samples of these parts show of their noise."""

    def one_part(self, index: int) -> Self:
        """As a scan of its own."""
        part = slice(index, index + 1)
        return replace(
            self,
            samples=self.samples[part],
            mask=self.mask[part],
            maps=None if self.maps is None else self.maps[part],
            image_shape=self.shape,
            image_axes="ZYX"[-len(self.shape) :],
        )

    def plane(self, index: int) -> tuple[Self, list[int]]:
        """A part, or a telling slice of it where one can be cut; and the spatial axes that are left."""
        return self.one_part(index), list(range(len(self.shape)))

    def one_coil(self) -> Self:
        """As the strongest combination of the coils sees it."""
        strongest = principal_coils(self.samples[0], 1)
        return replace(self, samples=np.array([mix(strongest, part) for part in self.samples]), maps=None)

    def maps_of(self, index: int, dtype: Any) -> np.ndarray | None:
        """`(sets, coils, *shape)`, without the sets that this part does not use."""
        if self.maps is None:
            return None
        sets = [one for n, one in enumerate(self.maps[index]) if n == 0 or self.all_sets or one.any()]
        return np.array(sets, np.result_type(dtype, np.complex64)).reshape(len(sets), -1, *self.shape)

    def zero_filled(self, index: int) -> np.ndarray:
        """The image with no prior, in which all that was not measured is zero."""
        operator = self.operator(index, False, self.samples.real.dtype)[0]
        return joined(operator.back_projection(self.data(index)), False)

    def plain_image(self, index: int) -> np.ndarray:
        """What users compare a reconstruction with."""
        return self.zero_filled(index)

    @property
    def work(self) -> int:
        """The cost of applying a part's operator, in pixels of a plain FFT."""
        return self.samples.shape[1] * math.prod(self.shape)

    def problem(self, index: int, prior: Prior, weight: float, scale: float, real: bool = False) -> Problem:
        """A plain model in single precision, for the rough solutions that estimates rest on."""
        operator, weights = self.operator(index, real, np.float32)
        data = (self.data(index) / scale).astype(np.complex64)
        grid = Grid(self.shape, (1.0,) * len(self.shape))
        return Problem(
            grid, operator, LeastSquares(data, weights), prior, weight, operator.back_projection(data)
        )

    def arrange(self, parts: np.ndarray) -> np.ndarray:
        """Put an array of the shape (parts, *spatial) into the order of `image_shape`."""
        return arranged(parts, self.image_shape, self.image_axes)

    def arrange_samples(self, parts: np.ndarray) -> np.ndarray:
        """Put an array like `samples` into the order of the input's axes."""
        sizes = zip(self.sample_axes, self.sample_shape, strict=True)
        return arranged(parts, tuple(parts.shape[1] if a == "C" else n for a, n in sizes), self.sample_axes)


def arranged(parts: np.ndarray, shape: Shape, axes: str) -> np.ndarray:
    """The inverse of `into_parts`."""
    order = axis_order(axes)
    return parts.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))


def joined(image: np.ndarray, real: bool) -> np.ndarray:
    """A solver's image as one array: the root sum of squares of its sets, with the strongest one's phase."""
    sets = image if real else to_sets(image, len(image) // 2)
    if len(sets) == 1:
        return np.asarray(sets[0])
    sizes = np.abs(sets)
    strongest = np.take_along_axis(sets, sizes.argmax(0)[None], 0)[0]
    return np.asarray(np.sign(strongest) * np.linalg.norm(sizes, axis=0))
