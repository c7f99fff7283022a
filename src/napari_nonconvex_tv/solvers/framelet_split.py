"""The ADMM split `z = Wu` of a framelet prior."""

from __future__ import annotations

import numpy as np

from ..operators.base import Spectrum
from ..priors import FrameletPrior
from ..threads import in_parallel
from .framelet_kernels import level_sweep, level_value, smooth
from .problem import Problem


class FrameletSplit:
    """Thresholds the coefficients, and tells the image step where that pulls it.

    `proximal` is DAL's pull on the coefficients. Without `multipliers` the split is a plain
    quadratic penalty, as in penalty decomposition.
    """

    #: The multiple of the image that `sweep` leaves out of its pull.
    image_share = 1.0

    def __init__(self, problem: Problem, relaxation: float, proximal: float, multipliers: bool) -> None:
        assert isinstance(problem.prior, FrameletPrior)
        self.grid = grid = problem.grid
        self._hard = not problem.prior.convex
        # Over-relaxing a hard threshold only makes it oscillate more.
        self.relaxation = 1.0 if self._hard else relaxation
        self.proximal, self.multipliers = proximal, multipliers
        volume = grid.volume(problem.start)
        dtype, (channels, n0, n1, n2) = volume.dtype, volume.shape
        self._groups = problem.prior.groups(grid)
        first_bands = np.unique(self._groups, return_index=True)[1]
        weights = problem.prior.band_weights(grid, problem.correlation)
        self._weights = np.ascontiguousarray(weights[:, first_bands], dtype)
        levels, bands = weights.shape
        local = problem.local_weight
        self._local = np.empty((0, 0, 0), dtype) if local is None else grid.volume(local.astype(dtype))
        self.state = np.zeros((levels, n0, n1, channels, bands, n2), dtype)
        self._previous = np.zeros(self.state.shape if proximal else (levels, 0, 0, 0, 0, 0), dtype)
        self._coarse = np.empty((levels - 1, *volume.shape), dtype)
        self._pulls = np.empty((min(levels - 1, 2), *volume.shape), dtype)
        # Slabs that run together must not reach the same plane, also around a periodic border.
        blocks = max(1, min(grid.blocks, n0 // 2 ** (levels + 1) * 2))
        self._lines = np.zeros((blocks, 18, n2 + 2**levels), dtype)
        self._bands = np.empty((blocks, channels, bands + 1, n2), dtype)
        self._gaps = np.zeros(blocks)
        self._cutoff = 0.0

    def gram(self) -> Spectrum:
        return 1.0

    def renew(self, image: np.ndarray, kind: str) -> None:
        """Nothing to do: thresholding handles L0 as it is."""

    def gap(self) -> float:
        """`|Wu - z|` in the last sweep."""
        return float(np.sqrt(self._gaps.sum()))

    def value(self, image: np.ndarray) -> float:
        """The prior. `Wu` is never exactly sparse, so L0 counts what the threshold would keep."""
        totals = np.zeros(len(self._lines))
        cutoff = image.dtype.type(self._cutoff if self._hard else 0)
        for level, low in enumerate(self._pyramid(image)):
            inputs = (
                low,
                2**level,
                self.grid.periodic,
                self._groups,
                self._weights[level],
                self._local,
                cutoff,
            )
            in_parallel(level_value, len(totals), 4 * image.size, *inputs, self._lines, self._bands, totals)
        return float(totals.sum())

    def sweep(self, image: np.ndarray, rhs: np.ndarray, penalty: float) -> None:
        """Update `z` and its multiplier `b`, and add `penalty * (W'(z - b) - u)` to `rhs`."""
        stiffness = penalty + self.proximal
        self._cutoff = 2 / stiffness
        thresholds = self._weights * (self._cutoff if self._hard else 1 / stiffness)
        values = [penalty, self.relaxation, self.multipliers, self.proximal / stiffness, 1, 1e-30]
        numbers = np.array(values, image.dtype)
        coarser = np.empty((0, 0, 0, 0), image.dtype)
        self._gaps[:] = 0
        for level, low in reversed(list(enumerate(self._pyramid(image)))):
            out = self._pulls[(level - 1) % 2] if level else self.grid.volume(rhs)
            if level:
                out.fill(0)
            inputs = low, coarser, 2**level, self.grid.periodic, self._groups, thresholds[level], self._local
            outputs = self.state[level], self._previous[level], out, self._lines, self._bands, self._gaps
            for phase in range(min(2, len(self._lines))):
                pairs = max(1, len(self._lines) // 2)
                in_parallel(level_sweep, pairs, 2 * image.size, phase, *inputs, self._hard, numbers, *outputs)
            coarser = out

    def _pyramid(self, image: np.ndarray) -> list[np.ndarray]:
        """The input of each level."""
        grid, lows = self.grid, [self.grid.volume(image), *self._coarse]
        for level, coarse in enumerate(self._coarse):
            arguments = lows[level], 2**level, grid.periodic, grid.ndim, coarse, self._lines
            in_parallel(smooth, len(self._lines), image.size // 4, *arguments)
        return lows
