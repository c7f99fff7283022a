"""The ADMM split `z = Du` of a gradient prior, in one pass over memory.

It is the update in `solvers.admm`, with `threshold = steepness / penalty`:

    t      = relaxation * Du + state
    factor = max(1 - threshold * slopes / |t + threshold * tilt|, 0)
    z      = factor * (t + threshold * tilt)
    state  = t - relaxation * z
    rhs   += penalty * D'(2z - t)

A length `|.|` is over a group: a pixel's channels and, if the prior is isotropic, its axes.
`D` always wraps, so that FFTs solve for `u`. Where the border does not, the differences across it
are simply not penalised.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..operators.base import Spectrum
from ..operators.gradient import gradient_gram, neighbours
from ..threads import TINY, block_range, entry, in_parallel, in_precision, kernel, subkernel
from .gradient_majoriser import GradientMajoriser, WeightedTV
from .problem import Problem


class _Shrinkage(NamedTuple):
    threshold: float
    penalty: float
    relaxation: float


class _SplitWork(NamedTuple):
    t: np.ndarray  # (blocks, axes, channels, n2), of each block's current row
    z: np.ndarray  # likewise
    factors: np.ndarray  # (blocks, axes, n2)
    last_row: np.ndarray  # (blocks, channels, n2): the pull along the middle axis, a row before
    last_plane: np.ndarray  # (blocks, channels, n1, n2): that along the first axis, a plane before


class GradientSplit(GradientMajoriser):
    """Shrinks the gradient, and tells the image step where that pulls it."""

    omitted_gram = 0.0

    def __init__(self, problem: Problem, relaxation: float) -> None:
        super().__init__(problem)
        self.relaxation, grid = relaxation, self.grid
        self._half_spectrum = problem.operator.half_spectrum
        dtype, (channels, _, n1, n2) = problem.start.dtype, grid.volume(problem.start).shape
        self.state = grid.volume(np.zeros((grid.ndim, *problem.start.shape), dtype))
        rows = (grid.ndim, channels, n2)
        shapes = rows, rows, (grid.ndim, n2), (channels, n2), (channels, n1, n2)
        self._work = _SplitWork(*(np.empty((grid.blocks, *shape), dtype) for shape in shapes))
        self._moved = np.zeros(grid.blocks)

    def gram(self) -> Spectrum:
        return gradient_gram(self.grid, self._half_spectrum)

    def residual(self) -> float:
        """`|Du - z|` in the last sweep."""
        return float(np.sqrt(self._moved.sum())) / self.relaxation

    def sweep(self, image: np.ndarray, rhs: np.ndarray, penalty: float) -> None:
        """Update `z` and its multiplier `b`, and add `penalty * D'(z - b)` to `rhs`."""
        blocks, out = self.grid.blocks, self.grid.volume(rhs)
        scalars = in_precision(_Shrinkage(self.steepness / penalty, penalty, self.relaxation), image.dtype)
        arrays = self.grid.volume(image), self.state, out, self._moved
        in_parallel(_sweep, blocks, image.size, arrays, self.for_kernels(), scalars, self._work)
        # Each block's last plane pulls on the next block's first.
        firsts = np.arange(1, blocks + 1) * out.shape[1] // blocks % out.shape[1]
        out[:, firsts] += self._work.last_plane.swapaxes(0, 1)


@kernel
def _sweep(
    first: int, last: int, arrays: tuple, tv: WeightedTV, scalars: _Shrinkage, work: _SplitWork
) -> None:
    u, state, out, moved = arrays
    ndim, channels, n0, n1, n2 = state.shape
    for block in range(first, last):
        rows, last_row = (work.t[block], work.z[block], work.factors[block]), work.last_row[block]
        work.last_plane[block] = moved[block] = 0
        for i in block_range(block, len(moved), n0):
            if ndim == 3:
                last_row[:] = 0
            for j in range(n1):
                _aim(u, state, i, j, tv, scalars, rows)
                moved[block] += _shrink(state, i, j, tv, scalars, rows)
                for c in range(channels):
                    _add_divergence(work.z[block], c, work.last_plane[block, c, j], last_row[c], out[c, i, j])
            for c in range(channels if ndim == 3 else 0):  # the middle axis wraps
                for x in range(n2):
                    out[c, i, 0, x] += last_row[c, x]


@subkernel
def _penalised(state: np.ndarray, axis: int, i: int, j: int, periodic: bool) -> int:
    """How many of a row's differences are penalised: the rest cross a border that does not wrap."""
    ndim, _, n0, n1, n2 = state.shape
    if axis == ndim - 1:
        return n2 if periodic else n2 - 1
    return n2 if periodic or (i < n0 - 1 if axis == 0 else j < n1 - 1) else 0


@subkernel
def _aim(
    u: np.ndarray, state: np.ndarray, i: int, j: int, tv: WeightedTV, scalars: _Shrinkage, rows: tuple
) -> None:
    """Set `t`, put the tilted `t` in `z`, and find each group's factor."""
    (ndim, channels, _, _, n2), (ts, zs, factors) = state.shape, rows
    zero, one, tiny = u.dtype.type(0), u.dtype.type(1), u.dtype.type(TINY)
    for axis in range(ndim):
        squares, scale = factors[0 if tv.isotropic else axis], scalars.relaxation * tv.steps[axis]
        for c in range(channels):
            row, ahead = neighbours(u[c], i, j, axis, ndim, True)
            t, z, kept, tilt = ts[axis, c], zs[axis, c], state[axis, c, i, j], tv.tilt[axis, c, i, j]
            for x in range(len(ahead)):
                t[x] = z[x] = scale * (ahead[x] - row[x]) + kept[x]
            if axis == ndim - 1:
                t[-1] = z[-1] = scale * (row[0] - row[-1]) + kept[-1]
            for x in range(len(tilt)):
                z[x] += scalars.threshold * tilt[x]
            z[_penalised(state, axis, i, j, tv.periodic) :] = zero
            begins_group = c == 0 and (axis == 0 or not tv.isotropic)
            for x in range(n2):
                squares[x] = (tiny if begins_group else squares[x]) + z[x] * z[x]
    for group in range(1 if tv.isotropic else ndim):
        factor, slope = factors[group], tv.slopes[group % len(tv.slopes), i, j]
        for x in range(n2):
            factor[x] = max(one - scalars.threshold * entry(slope, x, one) / np.sqrt(factor[x]), zero)


@subkernel
def _shrink(state: np.ndarray, i: int, j: int, tv: WeightedTV, scalars: _Shrinkage, rows: tuple) -> float:
    """Shrink `z`, renew the state, and leave the pull in `z`. Return the state's squared move."""
    (ndim, channels, _, _, n2), (ts, zs, factors) = state.shape, rows
    moved = state.dtype.type(0)
    for axis in range(ndim):
        factor, scale = factors[0 if tv.isotropic else axis], scalars.penalty * tv.steps[axis]
        penalised = _penalised(state, axis, i, j, tv.periodic)
        for c in range(channels):
            t, z, kept = ts[axis, c], zs[axis, c], state[axis, c, i, j]
            for x in range(penalised):
                z[x] *= factor[x]
            for x in range(penalised, n2):
                z[x] = t[x]
            for x in range(n2):
                renewed = t[x] - scalars.relaxation * z[x]
                moved += (renewed - kept[x]) * (renewed - kept[x])
                kept[x] = renewed
                z[x] = scale * (z[x] + z[x] - t[x])
    return moved


@subkernel
def _add_divergence(
    pulls: np.ndarray, c: int, last_plane: np.ndarray, last_row: np.ndarray, out: np.ndarray
) -> None:
    """Add `D' pulls` to one row, and keep the pulls that the next row and the next plane need."""
    for axis in range(len(pulls) - 1):
        pull, behind = pulls[axis, c], last_plane if axis == 0 else last_row
        for x in range(len(out)):
            out[x] += behind[x] - pull[x]
            behind[x] = pull[x]
    pull, rest, here = pulls[-1, c], out[1:], pulls[-1, c][1:]
    out[0] += pull[-1] - pull[0]
    for x in range(len(rest)):
        rest[x] += pull[x] - here[x]
