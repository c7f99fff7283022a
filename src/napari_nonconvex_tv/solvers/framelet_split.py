"""The ADMM split `z = Wu` of a framelet prior.

It is the update in `solvers.admm`, with `stiffness = penalty + proximal`:

    t     = relaxation * Wu + state
    drawn = t + inertia * (previous - t),   inertia = proximal / stiffness
    z     = drawn where |drawn|^2 > 2 * weight / stiffness, else 0        for L0
    z     = drawn * max(1 - weight / stiffness / |drawn|, 0)              for L1
    state = memory * (t - relaxation * z),   previous = z
    rhs  += penalty * W'(z - memory * (t - z) - Wu)

A length `|.|` is over a group of bands and all channels. The pull leaves out `W'Wu = u`, so the
coarsest low band, which is not penalised, adds nothing.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Spectrum
from ..priors import FrameletPrior
from ..threads import in_parallel, in_precision, in_two_turns
from .framelet_kernels import LINES, FrameletWork, Level, Thresholding, level_sweep, level_value, smooth
from .problem import Problem


class FrameletSplit:
    """Thresholds the coefficients, and tells the image step where that pulls it.

    `proximal` is DAL's pull on the coefficients. Without `multipliers` the split is a plain
    quadratic penalty, as in penalty decomposition.
    """

    #: The multiple of the image that `sweep` leaves out of its pull.
    omitted_gram = 1.0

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
        self._local = np.empty((n0, n1, 0), dtype) if local is None else grid.volume(local.astype(dtype))
        self.state = np.zeros((levels, n0, n1, channels, bands, n2), dtype)
        self._previous = np.zeros((*self.state.shape[:-1], n2 if proximal else 0), dtype)
        self._coarse = np.empty((levels - 1, *volume.shape), dtype)
        self._pulls = np.empty((min(levels - 1, 2), *volume.shape), dtype)
        # Blocks that run together must not reach the same plane, also around a periodic border.
        blocks = max(1, min(grid.blocks, n0 // 2 ** (levels + 1) * 2))
        lines = np.zeros((blocks, LINES, n2 + 2**levels), dtype)
        self._work = FrameletWork(lines, np.empty((blocks, channels, bands + 1, n2), dtype), np.zeros(blocks))
        self._cutoff = 0.0

    def gram(self) -> Spectrum:
        return 1.0

    def renew(self, image: np.ndarray, kind: str) -> None:
        """Nothing to do: thresholding handles L0 as it is."""

    def residual(self) -> float:
        """`|Wu - z|` in the last sweep."""
        return float(np.sqrt(self._work.sums.sum()))

    def value(self, image: np.ndarray) -> float:
        """The prior. `Wu` is never exactly sparse, so L0 counts what the threshold would keep."""
        work = self._work._replace(sums=np.zeros_like(self._work.sums))
        cutoff = image.dtype.type(self._cutoff if self._hard else 0)
        for level in self._levels(image, self._weights):
            in_parallel(level_value, len(work.sums), 4 * image.size, level, cutoff, work)
        return float(work.sums.sum())

    def sweep(self, image: np.ndarray, rhs: np.ndarray, penalty: float) -> None:
        """Update `z` and its multiplier `b`, and add `penalty * (W'(z - b) - u)` to `rhs`."""
        stiffness = penalty + self.proximal
        self._cutoff = 2 / stiffness
        thresholds = self._weights * (self._cutoff if self._hard else 1 / stiffness)
        scalars = Thresholding(penalty, self.relaxation, self.multipliers, self.proximal / stiffness)
        scalars, work = in_precision(scalars, image.dtype), self._work
        coarser = np.empty((*self.grid.volume(image).shape[:-1], 0), image.dtype)
        work.sums.fill(0)
        for n, level in reversed(list(enumerate(self._levels(image, thresholds)))):
            out = self._pulls[(n - 1) % 2] if n else self.grid.volume(rhs)
            if n:
                out.fill(0)
            arrays = self.state[n], self._previous[n], coarser, out
            in_two_turns(level_sweep, len(work.sums), 2 * image.size, level, scalars, arrays, work)
            coarser = out

    def _levels(self, image: np.ndarray, weights: np.ndarray) -> list[Level]:
        """Smooth the image into the input of each level, the finest first."""
        grid, lines = self.grid, self._work.lines
        levels = [
            Level(low, 2**n, grid.periodic, self._hard, self._groups, weights[n], self._local)
            for n, low in enumerate([grid.volume(image), *self._coarse])
        ]
        for level, coarse in zip(levels[:-1], self._coarse, strict=True):
            in_parallel(smooth, len(lines), image.size // 4, level, grid.ndim, coarse, lines)
        return levels
