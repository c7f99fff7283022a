"""The ADMM split `z = Du` of a gradient prior, in one pass over memory.

`D` always wraps, so that FFTs solve for `u`. Where the border does not, the differences across it
are simply not penalised.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Spectrum
from ..operators.gradient import gradient_gram, inverse_spacing
from ..threads import in_parallel, kernel
from .gradient_majoriser import GradientMajoriser
from .problem import Problem


class GradientSplit:
    """Shrinks the gradient, and tells the image step where that pulls it."""

    image_share = 0.0

    def __init__(self, problem: Problem, relaxation: float) -> None:
        self.majoriser = GradientMajoriser(problem)
        self.grid = grid = problem.grid
        self.relaxation = relaxation
        self._half_spectrum = problem.operator.half_spectrum
        dtype, (channels, _, height, width) = problem.start.dtype, grid.volume(problem.start).shape
        self.state = grid.volume(np.zeros((grid.ndim, *problem.start.shape), dtype))
        self._steps = inverse_spacing(grid, dtype)
        self._outflow = np.empty((grid.blocks, channels, height, width), dtype)
        self._scratch = np.empty((grid.blocks, 4, grid.ndim, channels, width), dtype)
        self._gaps = np.zeros(grid.blocks)

    def gram(self) -> Spectrum:
        return gradient_gram(self.grid, self._half_spectrum)

    def value(self, image: np.ndarray) -> float:
        return self.majoriser.value(image)

    def renew(self, image: np.ndarray, kind: str) -> None:
        self.majoriser.renew(image, kind)

    def gap(self) -> float:
        """`|Du - z|` in the last sweep."""
        return float(np.sqrt(self._gaps.sum())) / self.relaxation

    def sweep(self, image: np.ndarray, rhs: np.ndarray, penalty: float) -> None:
        """Update `z` and its multiplier `b`, and add `penalty * D'(z - b)` to `rhs`."""
        grid, tv = self.grid, self.majoriser
        out = grid.volume(rhs)
        numbers = np.array([tv.steepness / penalty, penalty, self.relaxation, 1, 1e-30], image.dtype)
        inputs = (
            grid.volume(image),
            tv.slopes,
            tv.tilt,
            self._steps,
            numbers,
            tv.prior.isotropic,
            grid.periodic,
        )
        outputs = self.state, out, self._outflow, self._scratch, self._gaps
        in_parallel(_sweep, grid.blocks, image.size, *inputs, *outputs)
        _pass_on(self._outflow, out)


@kernel
def _pass_on(outflow: np.ndarray, out: np.ndarray) -> None:
    """Add what each slab's last plane owes to the next slab's first."""
    blocks, channels, n1, n2 = outflow.shape
    n0 = out.shape[1]
    for block in range(blocks):
        for c in range(channels):
            for j in range(n1):
                row, owed = out[c, n0 * (block + 1) // blocks % n0, j], outflow[block, c, j]
                for x in range(n2):
                    row[x] += owed[x]


@kernel
def _sweep(
    first: int,
    last: int,
    u: np.ndarray,
    slopes: np.ndarray,
    tilt: np.ndarray,
    steps: np.ndarray,
    numbers: np.ndarray,
    isotropic: bool,
    periodic: bool,
    state: np.ndarray,
    out: np.ndarray,
    outflow: np.ndarray,
    scratch: np.ndarray,
    gaps: np.ndarray,
) -> None:
    threshold, penalty, relaxation, one, tiny = numbers
    zero = one - one
    ndim, channels, n0, n1, n2 = state.shape
    end, blocks = n2 - 1, len(outflow)
    for block in range(first, last):
        targets, shrunk, factors, carried = (
            scratch[block, 0],
            scratch[block, 1],
            scratch[block, 2],
            scratch[block, 3],
        )
        outflow[block] = zero
        gaps[block] = 0
        for i in range(n0 * block // blocks, n0 * (block + 1) // blocks):
            if ndim == 3:
                carried[1] = zero
            for j in range(n1):
                # Each difference's target, and the squared length of its group.
                for axis in range(ndim):
                    along_row = axis == ndim - 1
                    free = not (periodic or along_row) and (i == n0 - 1 if axis == 0 else j == n1 - 1)
                    squares, scale = factors[0 if isotropic else axis, 0], relaxation * steps[axis]
                    for c in range(channels):
                        row, kept, t, z = u[c, i, j], state[axis, c, i, j], targets[axis, c], shrunk[axis, c]
                        ahead = (
                            row[1:]
                            if along_row
                            else u[c, (i + 1) % n0, j]
                            if axis == 0
                            else u[c, i, (j + 1) % n1]
                        )
                        for x in range(len(ahead)):
                            t[x] = z[x] = scale * (ahead[x] - row[x]) + kept[x]
                        if along_row:
                            t[end] = z[end] = scale * (row[0] - row[end]) + kept[end]
                        if len(tilt):
                            q = tilt[axis, c, i, j]
                            for x in range(n2):
                                z[x] += threshold * q[x]
                        if free:
                            z[:] = zero
                        elif along_row and not periodic:
                            z[end] = zero
                        if c == 0 and (axis == 0 or not isotropic):
                            for x in range(n2):
                                squares[x] = tiny + z[x] * z[x]
                        else:
                            for x in range(n2):
                                squares[x] += z[x] * z[x]
                for group in range(1 if isotropic else ndim):
                    factor = factors[group, 0]
                    if len(slopes):
                        slope = slopes[group % len(slopes), i, j]
                        for x in range(n2):
                            factor[x] = max(one - threshold * slope[x] / np.sqrt(factor[x]), zero)
                    else:
                        for x in range(n2):
                            factor[x] = max(one - threshold / np.sqrt(factor[x]), zero)
                # Shrink, update the multiplier, and take the divergence.
                gap = zero
                for axis in range(ndim):
                    along_row = axis == ndim - 1
                    free = not (periodic or along_row) and (i == n0 - 1 if axis == 0 else j == n1 - 1)
                    factor, scale = factors[0 if isotropic else axis, 0], penalty * steps[axis]
                    for c in range(channels):
                        total, kept, t, z = (
                            out[c, i, j],
                            state[axis, c, i, j],
                            targets[axis, c],
                            shrunk[axis, c],
                        )
                        for x in range(n2):
                            z[x] = t[x] if free else z[x] * factor[x]
                        if along_row and not periodic:
                            z[end] = t[end]
                        for x in range(n2):
                            renewed = t[x] - relaxation * z[x]
                            gap += (renewed - kept[x]) * (renewed - kept[x])
                            kept[x] = renewed
                            z[x] = scale * (z[x] + z[x] - t[x])
                        if along_row:
                            total[0] += z[end] - z[0]
                            rest, here = total[1:], z[1:]
                            for x in range(end):
                                rest[x] += z[x] - here[x]
                        else:
                            behind = outflow[block, c, j] if axis == 0 else carried[1, c]
                            for x in range(n2):
                                total[x] += behind[x] - z[x]
                                behind[x] = z[x]
                gaps[block] += gap
            if ndim == 3:
                for c in range(channels):
                    total, behind = out[c, i, 0], carried[1, c]
                    for x in range(n2):
                        total[x] += behind[x]
