"""The ADMM split `z = Wu` of a framelet prior.

It is the update in `methods.admm`, with `stiffness = penalty + proximal`:

    t     = relaxation * Wu + state
    drawn = t + inertia * (previous - t),   inertia = proximal / stiffness
    z     = drawn where |drawn|^2 > 2 * weight / stiffness, else 0        for L0
    z     = drawn * max(1 - weight / stiffness / |drawn|, 0)              for L1
    state = memory * (t - relaxation * z),   previous = z
    rhs  += penalty * W'(z - memory * (t - z) - Wu)

A length `|.|` is over a group of bands and all channels. The pull leaves out `W'Wu = u`, so the
coarsest low band, which is not penalised, adds nothing.

A volume's state is 26 copies of it a level. But a hard threshold leaves a multiplier below that threshold,
so there it is *packed*: rounded to a whole number of steps of the threshold. The point of rounding moves from
sweep to sweep, so that coefficients smaller than half a step still add up.
"""

from __future__ import annotations

import math

import numpy as np

from ...kernels import TINY, in_precision
from ...kernels.threads import in_parallel, in_two_turns, turn_blocks
from ...kernels.vectors import aligned_zeros, whole_vectors
from ...operators.base import Spectrum
from ...priors import FrameletPrior
from ..problem import Problem
from . import framelet_kernels as kernels
from .framelet_kernels import FrameletWork, Level, Thresholding, Weights

_GOLDEN = (math.sqrt(5) - 1) / 2  # derived: its multiples spread most evenly over the unit interval
_MOST_DITHER = 0.499  # derived: with half a step, the largest multiplier could round out of its range


def packs(prior: FrameletPrior, ndim: int, channels: int, plain: bool) -> bool:
    """Whether the state is packed. A `plain` run is (M)DAL in single precision, inexact and not proximal."""
    return plain and ndim == 3 and channels == 1 and not (prior.convex or prior.isotropic)


def state_copies(ndim: int, packed: bool) -> float:
    """The size of one level's state, in copies of the image. Packed, three bands take half a float."""
    return float(3**ndim / 6 if packed else 3**ndim - 1)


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
        local = np.ones((1, 1, n2)) if problem.local_weight is None else grid.volume(problem.local_weight)
        self._local = np.ascontiguousarray(local, np.float16).view(np.uint16)
        plain = multipliers and dtype == np.float32 and not (proximal or problem.data_term.exact)
        self._packed = packs(problem.prior, grid.ndim, channels, plain)
        rows = (levels, n0, n1, channels)
        if self._packed:
            self.state = aligned_zeros((*rows, (bands + 1) // 3, whole_vectors(n2)), np.int16)
        else:
            self.state = aligned_zeros((*rows, bands, n2), dtype)
        self._previous = np.zeros((*rows, bands, n2 if proximal else 0), dtype)
        self._places = [_places((n0, n1, n2), 2**n, grid.periodic) for n in range(levels)]
        blocks = turn_blocks(n0, 2**levels)
        self._margin = 2 * whole_vectors(2 ** (levels - 1))
        lines = aligned_zeros((blocks, kernels.LINES, whole_vectors(n2) + 2 * self._margin), dtype)
        self._work = FrameletWork(
            lines, aligned_zeros((blocks, channels, bands + 1, n2), dtype), np.zeros(blocks)
        )
        self._cutoff, self._sweeps = 0.0, 0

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
        for level, values in zip(self._levels(image), self._weights, strict=True):
            weights = Weights(self._hard, self._groups, values, self._local)
            in_parallel(kernels.level_value, len(work.sums), 4 * image.size, level, weights, cutoff, work)
        return float(work.sums.sum())

    def sweep(self, image: np.ndarray, rhs: np.ndarray, penalty: float) -> None:
        """Update `z` and its multiplier `b`, and add `penalty * (W'(z - b) - u)` to `rhs`."""
        stiffness = penalty + self.proximal
        self._cutoff, self._sweeps = 2 / stiffness, self._sweeps + 1
        thresholds = self._weights * (self._cutoff if self._hard else 1 / stiffness)
        if self._packed:
            thresholds = np.pad(np.sqrt(thresholds + TINY) / kernels.STEPS, [(0, 0), (1, 0)])
        dither = _MOST_DITHER * (2 * (self._sweeps * _GOLDEN % 1) - 1)
        scalars = Thresholding(penalty, self.relaxation, self.multipliers, self.proximal / stiffness, dither)
        scalars, work, levels = in_precision(scalars, image.dtype), self._work, self._levels(image)
        sweep = kernels.packed_sweep if self._packed else kernels.level_sweep
        coarser = np.empty((*self.grid.volume(image).shape[:-1], 0), image.dtype)
        work.sums.fill(0)
        for n in reversed(range(len(levels))):
            level, weights = levels.pop(), Weights(self._hard, self._groups, thresholds[n], self._local)
            out = np.zeros_like(level.u) if n else self.grid.volume(rhs)
            arrays = self.state[n], self._previous[n], coarser, out
            in_two_turns(sweep, len(work.sums), 2 * image.size, level, weights, scalars, arrays, work)
            coarser = out

    def _levels(self, image: np.ndarray) -> list[Level]:
        """Smooth the image into the input of each level, the finest first."""
        work, lines = self._work.lines, 3 ** (self.grid.ndim - 1)
        levels = [Level(self.grid.volume(image), 1, self._margin, lines, self._places[0])]
        for n, places in enumerate(self._places[1:], 1):
            coarse = np.empty_like(levels[-1].u)
            in_parallel(kernels.smooth, len(work), image.size // 4, levels[-1], coarse, work)
            levels.append(Level(coarse, 2**n, self._margin, lines, places))
        return levels


def _places(shape: tuple[int, ...], distance: int, periodic: bool) -> np.ndarray:
    """Mirroring about the border keeps the frame tight."""
    index, sizes = np.arange(-distance, max(shape) + distance), np.array(shape)[:, None]
    mirrored = index % (2 * sizes)
    return index % sizes if periodic else np.minimum(mirrored, 2 * sizes - 1 - mirrored)
