"""Sparse linear B-spline framelet coefficients (Dong and Zhang 2011)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..operators.framelet import Correlation, band_noise, band_spacing
from ..operators.grid import Grid
from ..parameters import parameter
from .base import Prior


@dataclass(frozen=True, repr=False)
class FrameletPrior(Prior):
    """A penalty on groups of high-pass coefficients. The low-pass band is free."""

    levels: int | None = parameter(
        None, "Framelet levels; more see coarser structure. None: automatic.", 1, 6
    )
    bands: Literal["noise", "halved"] = parameter(
        "noise", "Weigh each band by the noise it carries, or halve the weight at each level as published."
    )

    def band_weights(self, grid: Grid, correlation: Correlation) -> np.ndarray:
        """The weight of each high-pass band, `(levels, bands)`. White noise has no `correlation`."""
        spacing = band_spacing(grid)
        levels = range(self.levels or 1)
        if self.bands == "halved":
            return np.array([0.5**level / spacing for level in levels])
        variances = np.array([band_noise(level, correlation or ((),) * grid.ndim) for level in levels])
        return self._noise_weights(variances, spacing)

    def _noise_weights(self, variances: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def groups(self, grid: Grid) -> np.ndarray:
        """For each band of a level, the number of the group it is penalised with."""
        return np.arange(3**grid.ndim - 1)


@dataclass(frozen=True, repr=False)
class FrameletL0(FrameletPrior):
    """The number of nonzero framelet coefficients. What it keeps, it does not shrink."""

    name = "framelet-l0"
    label = "Framelet L0"
    degree = 0

    def _noise_weights(self, variances: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        return variances / spacing


@dataclass(frozen=True, repr=False)
class FrameletL1(FrameletPrior):
    """Isotropic L1: at each pixel and level, the length of the vector of high-pass coefficients."""

    name = "framelet-l1"
    label = "Framelet L1"
    convex = True

    def _noise_weights(self, variances: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        return np.sqrt(variances.sum(1, keepdims=True)) / spacing

    def groups(self, grid: Grid) -> np.ndarray:
        # Bands that differ in weight cannot share a length.
        return np.unique(band_spacing(grid), return_inverse=True)[1]
