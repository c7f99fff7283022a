"""The ADMM split `z = Du` of a gradient prior, in one pass over memory.

It is the update in `methods.admm`, with `threshold = steepness / penalty`:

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

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...kernels import TINY, block_range, in_precision, kernel
from ...kernels.threads import in_parallel
from ...kernels.vectors import (
    LANES,
    aligned_zeros,
    filled,
    item,
    maximum,
    roomy_row,
    row,
    sqrt,
    total,
    whole_vectors,
)
from ...operators.base import Spectrum
from ...operators.gradient import gradient_gram
from ..problem import Problem
from .gradient_majoriser import GradientMajoriser, WeightedTV


class _Shrinkage(NamedTuple):
    threshold: float
    penalty: float
    relaxation: float


class _SplitWork(NamedTuple):
    rows: np.ndarray  # (blocks, 4, width): what the channels share for each axis, and the pull along the row
    last_row: np.ndarray  # (blocks, channels, width): the pull along the middle axis, a row before
    last_plane: np.ndarray  # (blocks, channels, n1, width): that along the first axis, a plane before
    marks: np.ndarray  # (2, width): 1 for the differences along a row that are penalised, and for its last


class GradientSplit(GradientMajoriser):
    """Shrinks the gradient, and tells the image step where that pulls it."""

    omitted_gram = 0.0

    def __init__(self, problem: Problem, relaxation: float) -> None:
        super().__init__(problem)
        self.relaxation, grid = relaxation, self.grid
        self._half_spectrum = problem.operator.half_spectrum
        dtype, (channels, _, n1, n2) = problem.start.dtype, grid.volume(problem.start).shape
        self.state = grid.volume(aligned_zeros((grid.ndim, *problem.start.shape), dtype))
        width = whole_vectors(n2) + LANES
        shapes = (4, width), (channels, width), (channels, n1, width)
        marks = np.array([np.arange(width) < n2 - 1 + grid.periodic, np.arange(width) == n2 - 1], dtype)
        self._work = _SplitWork._make(
            [*(aligned_zeros((grid.blocks, *shape), dtype) for shape in shapes), marks]
        )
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
        self._work.last_plane.fill(0)
        sweep = _sweep_with(self.grid.ndim == 3, len(image) > 1)
        in_parallel(sweep, blocks, image.size, arrays, self.for_kernels(), scalars, self._work)
        # Each block's last plane pulls on the next block's first.
        firsts = np.arange(1, blocks + 1) * out.shape[1] // blocks % out.shape[1]
        out[:, firsts] += self._work.last_plane[..., : out.shape[-1]].swapaxes(0, 1)


@cache
def _sweep_with(volume: bool, coupled: bool) -> Callable[..., None]:
    """The case is built in, so that only its code is compiled.

    Names that end in 0, 1 and 2 are of the first, the middle and the last axis. Of `coupled` channels, all
    but the last take two turns: one adds up their squares, and one applies the factors that the last found.
    """
    along = 2 if volume else 1

    @kernel
    def sweep(
        first: int, last: int, arrays: tuple, tv: WeightedTV, scalars: _Shrinkage, work: _SplitWork
    ) -> None:
        u, state, out, sums = arrays
        (channels, n0, n1, n2), (threshold, penalty, relaxation) = u.shape, scalars
        h0, h1, h2 = tv.steps[0], tv.steps[1], tv.steps[along]
        counts2, is_last, tilted = roomy_row(work.marks, 0), roomy_row(work.marks, 1), len(tv.tilt) > 1
        for block in range(first, last):
            shared0, shared1 = roomy_row(work.rows, block, 0), roomy_row(work.rows, block, 1)
            shared2, pulls = roomy_row(work.rows, block, 2), roomy_row(work.rows, block, 3, LANES)
            own, moved = block_range(block, len(sums), n0), 0.0
            for place in range(own.start * n1, own.stop * n1):
                i, j, moves = place // n1, place % n1, filled(u, 0)
                counts0, counts1 = filled(u, tv.periodic or i + 1 < n0), filled(u, tv.periodic or j + 1 < n1)
                slope0, slope1, slope2 = (
                    row(tv.slopes, 0, i, j),
                    row(tv.slopes, 1, i, j),
                    row(tv.slopes, along, i, j),
                )
                for turn in range(2 * channels - 1):
                    c = turn - channels * (turn >= channels)
                    here, right, target = row(u, c, i, j), row(u, c, i, j, 1), row(out, c, i, j)
                    ahead0, ahead1 = (
                        row(u, c, (i + 1) * (i + 1 < n0), j),
                        row(u, c, i, (j + 1) * (j + 1 < n1)),
                    )
                    kept0, kept1, kept2 = (
                        row(state, 0, c, i, j),
                        row(state, 1, c, i, j),
                        row(state, along, c, i, j),
                    )
                    tilt0, tilt1, tilt2 = (
                        row(tv.tilt, 0, c, i, j),
                        row(tv.tilt, 1, c, i, j),
                        row(tv.tilt, along, c, i, j),
                    )
                    behind0, behind1 = (
                        roomy_row(work.last_plane, block, c, j),
                        roomy_row(work.last_row, block, c),
                    )
                    wrapped, carried = item(here, 0), filled(u, j > 0)
                    for x in range(0, n2, LANES):
                        pixel, old0, old2 = here[x], kept0[x], kept2[x]
                        z0 = t0 = relaxation * h0 * (ahead0[x] - pixel) + old0
                        z2 = t2 = relaxation * h2 * (right[x] + wrapped * is_last[x] - pixel) + old2
                        z1 = t1 = old1 = filled(u, 0)
                        if volume:
                            old1 = kept1[x]
                            t1 = relaxation * h1 * (ahead1[x] - pixel) + old1
                            z1 = counts1 * (t1 + threshold * tilt1[x] if tilted else t1)
                        if tilted:
                            z0, z2 = t0 + threshold * tilt0[x], t2 + threshold * tilt2[x]
                        z0, z2 = counts0 * z0, counts2[x] * z2
                        if coupled and turn >= channels:
                            factor0, factor1, factor2 = shared0[x], shared1[x], shared2[x]
                        else:
                            square0, square1, square2 = z0 * z0 + TINY, z1 * z1, z2 * z2
                            if coupled and c:
                                square0, square1, square2 = (
                                    square0 + shared0[x],
                                    square1 + shared1[x],
                                    square2 + shared2[x],
                                )
                            if coupled and c < channels - 1:
                                shared0[x], shared1[x], shared2[x] = square0, square1, square2
                                continue
                            length = sqrt(square0 + square1 + square2 if tv.isotropic else square0)
                            factor0 = factor1 = factor2 = maximum(1 - threshold * slope0[x] / length, 0)
                            if volume and not tv.isotropic:
                                factor1 = maximum(1 - threshold * slope1[x] / sqrt(square1 + TINY), 0)
                            if not tv.isotropic:
                                factor2 = maximum(1 - threshold * slope2[x] / sqrt(square2 + TINY), 0)
                            if coupled:
                                shared0[x], shared1[x], shared2[x] = factor0, factor1, factor2
                        z0, z2 = factor0 * z0 + (1 - counts0) * t0, factor2 * z2 + (1 - counts2[x]) * t2
                        new0, new2, pull = (
                            t0 - relaxation * z0,
                            t2 - relaxation * z2,
                            penalty * h0 * (z0 + z0 - t0),
                        )
                        moves += (new0 - old0) * (new0 - old0) + (new2 - old2) * (new2 - old2)
                        flow = behind0[x] - pull
                        kept0[x], kept2[x], behind0[x], pulls[x] = (
                            new0,
                            new2,
                            pull,
                            penalty * h2 * (z2 + z2 - t2),
                        )
                        if volume:
                            z1 = factor1 * z1 + (1 - counts1) * t1
                            new1, pull = t1 - relaxation * z1, penalty * h1 * (z1 + z1 - t1)
                            moves += (new1 - old1) * (new1 - old1)
                            flow += carried * behind1[x] - pull
                            kept1[x], behind1[x] = new1, pull
                        target[x] += flow
                    if turn >= channels - 1:
                        pulls[-LANES], top = item(pulls, n2 - 1), row(out, c, i, 0)  # the axes wrap
                        for x in range(0, n2, LANES):
                            target[x] += pulls[x - 1] - pulls[x]
                            if volume and j == n1 - 1:
                                top[x] += behind1[x]
                moved += total(moves)
            sums[block] = moved

    return sweep
