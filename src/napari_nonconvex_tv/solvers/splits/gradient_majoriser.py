"""A gradient prior as a solver sees it: weighted or tilted TV, renewed at each outer step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...operators.gradient import gradient, gradient_lengths, inverse_spacing
from ...priors import GradientPrior
from ..problem import Problem

_NEGLIGIBLE = 1e-4  # chosen: a gradient this short, as a share of the range, counts as none


class WeightedTV(NamedTuple):
    """What kernels read of a `GradientMajoriser`."""

    slopes: np.ndarray  # (1 or axes, n0, n1, n2), or one row for all
    tilt: np.ndarray  # (axes, channels, n0, n1, n2), likewise
    steps: np.ndarray  # the inverse spacing of each axis
    isotropic: bool
    periodic: bool


class GradientMajoriser:
    """`steepness * sum(slopes * |Du|) - <tilt, Du>`, which lies above the prior up to a constant.

    It starts as plain TV. `slopes` and `tilt` are a single row while they are the same everywhere.
    """

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.prior, GradientPrior)
        self.prior = problem.prior
        self.grid = problem.grid
        self.local_weight = problem.local_weight
        self.steepness = self.prior.steepest(self.grid.ndim)
        dtype = problem.start.dtype
        self.slopes = np.ones((1, 1, 1, self.grid.shape[-1]), dtype)
        self.tilt = np.zeros((1, *self.slopes.shape), dtype)
        self.steps = inverse_spacing(self.grid, dtype)
        if self.local_weight is not None:
            self.slopes = self.grid.volume(self.local_weight[None].astype(dtype))

    def for_kernels(self) -> WeightedTV:
        return WeightedTV(self.slopes, self.tilt, self.steps, self.prior.isotropic, self.grid.periodic)

    def value(self, image: np.ndarray) -> float:
        total = 0.0
        for slab, lengths in gradient_lengths(image, self.grid, self.prior.isotropic):
            penalties = self.prior.penalty(lengths)
            if self.local_weight is not None:
                penalties = penalties * self.local_weight[slab]
            total += float(penalties.sum())
        return total

    def renew(self, image: np.ndarray, kind: str) -> None:
        """Touch the prior at `image`."""
        if self.prior.convex:
            return
        if kind == "reweight":
            self._reweight(image)
        else:
            self._linearise(image, at_magnitude=kind == "linearise-magnitude")

    def _reweight(self, image: np.ndarray) -> None:
        groups = 1 if self.prior.isotropic else self.grid.ndim
        del self.slopes  # a volume less at the peak
        self.slopes = self.grid.volume(np.empty((groups, *self.grid.shape), image.dtype))
        for slab, lengths in gradient_lengths(image, self.grid, self.prior.isotropic):
            slopes = self.prior.slopes(lengths) / self.steepness
            if not self.prior.isotropic:
                # A vanishing gradient has no direction to favour but that of its rounding errors.
                slopes += (1 - slopes) / (1 + (lengths**2).sum(0) / _NEGLIGIBLE**2)
            if self.local_weight is not None:
                slopes *= self.local_weight[slab]
            self.slopes[:, slab] = self.grid.volume(slopes)

    def _linearise(self, image: np.ndarray, at_magnitude: bool) -> None:
        if at_magnitude and len(image) == 2:
            image = np.stack([np.hypot(*image), np.zeros_like(image[0])])
        tilt = self.prior.tilt(gradient(image, self.grid)) / self.steepness
        if self.local_weight is not None:
            tilt *= self.local_weight
        self.tilt = self.grid.volume(np.ascontiguousarray(tilt, image.dtype))
