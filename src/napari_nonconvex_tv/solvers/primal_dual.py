"""Accelerated primal-dual denoising (Chambolle and Pock 2011, Algorithm 2).

It minimises `1/2 |u - f|^2 + weight * sum(slopes * |Du|)` within bounds, with no FFT and in one
pass over memory: the dual update of a plane follows the primal update of the next.
"""

from __future__ import annotations

import math

import numpy as np

from ..operators.gradient import inverse_spacing
from ..threads import in_parallel, kernel, thread_count
from .gradient_majoriser import GradientMajoriser
from .method import Method, relative
from .plan import Plan
from .problem import Problem

_FIRST_STEP = 1.0
_CONVEXITY = 0.5  # the data term's is 1; claiming less is faster in the first hundred iterations


class PrimalDual(Method):
    """The fast path for least-squares denoising with a gradient prior."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem)
        self.plan = plan
        self.majoriser = GradientMajoriser(problem)
        grid, start = problem.grid, problem.start
        self.image = np.zeros_like(start) if plan.from_zero else start.copy()
        channels, n0, n1, n2 = grid.volume(start).shape
        self._dual = grid.volume(np.zeros((grid.ndim, *start.shape), start.dtype))
        self._steps = inverse_spacing(grid, start.dtype)
        self._norm_squared = 4 * float((self._steps**2).sum())
        slabs = min(thread_count(start.size), max(1, n0 // 8))
        self._planes = np.empty((slabs, 3, channels, n1, n2), start.dtype)
        self._scratch = np.zeros((slabs, 3, n2), start.dtype)
        self._sums = np.zeros((3, n0))
        self._tau, self._weight = _FIRST_STEP, 1 / plan.fidelity(1)

    def advance(self) -> None:
        grid, tv, tau = self.problem.grid, self.majoriser, self._tau
        theta = 1 / math.sqrt(1 + 2 * _CONVEXITY * tau)
        self._tau = theta * tau
        self._sigma = 1 / (self._norm_squared * self._tau)
        low, high = self.problem.bounds or (-np.inf, np.inf)
        values = [tau / (1 + tau), theta, low, high, self._sigma, self._weight * tv.steepness, 1e-30]
        numbers = np.array(values, self.image.dtype)
        shared = self._dual, tv.slopes, self._steps, numbers, tv.prior.isotropic, self._planes, self._scratch
        images = grid.volume(self.image), grid.volume(self.problem.data_term.data)
        in_parallel(_sweep, len(self._planes), self.image.size, *images, *shared, self._sums)
        _close_slabs(*shared, self._sums)
        self._moved, self._size, self._dual_moved = self._sums.sum(1)
        self.change = relative(self._moved, self._size)

    def settled(self, tolerance: float, inner: int) -> bool:
        # The distance to the minimiser falls like 1 / k, so it is about k times the last move.
        return inner > 2 and inner * math.sqrt(self._moved / self.image.size) <= tolerance

    def begin_outer(self, outer: int) -> None:
        self.majoriser.renew(self.image, "reweight")
        if not self.plan.warm_start:
            self._dual.fill(0)
        self._tau, self._weight = _FIRST_STEP, 1 / self.plan.fidelity(outer)

    def prior_value(self, image: np.ndarray) -> float:
        return self.majoriser.value(image)

    def split_residual(self) -> float:
        return relative(self._dual_moved / self._sigma**2, self._size)

    def feasible_image(self) -> np.ndarray:
        return self.image


@kernel
def _primal_plane(
    i: int,
    u: np.ndarray,
    f: np.ndarray,
    dual: np.ndarray,
    steps: np.ndarray,
    numbers: np.ndarray,
    ahead: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Update plane `i` of the image, and put its extrapolation in `ahead`."""
    blend, theta, low, high = numbers[0], numbers[1], numbers[2], numbers[3]
    ndim, channels, _, n1, n2 = dual.shape
    zeros, flow, h0, h1, h2 = scratch[0], scratch[1], steps[0], steps[1], steps[ndim - 1]
    sums[0, i] = sums[1, i] = 0
    for c in range(channels):
        for j in range(n1):
            p, p_before, q = dual[0, c, i, j], dual[0, c, i - 1, j] if i else zeros, dual[ndim - 1, c, i, j]
            flow[0] = h0 * (p[0] - p_before[0]) + h2 * q[0]
            rest, p, p_before, q_here = flow[1:], p[1:], p_before[1:], q[1:]
            for x in range(n2 - 1):
                rest[x] = h0 * (p[x] - p_before[x]) + h2 * (q_here[x] - q[x])
            if ndim == 3:
                p, p_before = dual[1, c, i, j], dual[1, c, i, j - 1] if j else zeros
                for x in range(n2):
                    flow[x] += h1 * (p[x] - p_before[x])
            row, data, out = u[c, i, j], f[c, i, j], ahead[c, j]
            moved = size = zeros[0]
            for x in range(n2):
                new = min(max(row[x] + blend * (data[x] + flow[x] - row[x]), low), high)
                move = new - row[x]
                row[x] = new
                out[x] = new + theta * move
                moved += move * move
                size += new * new
            sums[0, i] += moved
            sums[1, i] += size


@kernel
def _dual_plane(
    i: int,
    here: np.ndarray,
    following: np.ndarray,
    dual: np.ndarray,
    slopes: np.ndarray,
    steps: np.ndarray,
    numbers: np.ndarray,
    isotropic: bool,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Update plane `i` of the dual field from the extrapolated planes `i` and `i + 1`."""
    sigma, weight, tiny = numbers[4], numbers[5], numbers[6]
    ndim, channels, _, n1, n2 = dual.shape
    zero, factor, weighted = scratch[0, 0], scratch[1], len(slopes) > 0
    sums[2, i] = 0
    for j in range(n1):
        moved = zero
        # Grey planes, the commonest case, take one loop with nothing written twice.
        if channels == 1 and ndim == 2 and not isotropic and not weighted:
            row, below, p, q = here[0, j], following[0, j], dual[0, 0, i, j], dual[1, 0, i, j]
            right, s0, s1, end = row[1:], sigma * steps[0], sigma * steps[1], n2 - 1
            for x in range(end):
                a = min(max(p[x] + s0 * (below[x] - row[x]), -weight), weight)
                b = min(max(q[x] + s1 * (right[x] - row[x]), -weight), weight)
                moved += (a - p[x]) * (a - p[x]) + (b - q[x]) * (b - q[x])
                p[x], q[x] = a, b
            p[end] = min(max(p[end] + s0 * (below[end] - row[end]), -weight), weight)
            sums[2, i] += moved
            continue
        if channels == 1 and ndim == 2 and isotropic:
            row, below, p, q = here[0, j], following[0, j], dual[0, 0, i, j], dual[1, 0, i, j]
            right, s0, s1, end = row[1:], sigma * steps[0], sigma * steps[1], n2 - 1
            slope = slopes[0, i, j] if weighted else row
            for x in range(end):
                a, b = p[x] + s0 * (below[x] - row[x]), q[x] + s1 * (right[x] - row[x])
                radius = weight * slope[x] if weighted else weight
                scale = radius / max(np.sqrt(a * a + b * b + tiny), radius)
                moved += (scale * a - p[x]) * (scale * a - p[x]) + (scale * b - q[x]) * (scale * b - q[x])
                p[x], q[x] = scale * a, scale * b
            radius = weight * slope[end] if weighted else weight
            p[end] = min(max(p[end] + s0 * (below[end] - row[end]), -radius), radius)
            sums[2, i] += moved
            continue
        for group in range(1 if isotropic else ndim):
            axes = range(ndim) if isotropic else range(group, group + 1)
            scalar = channels == 1 and not isotropic
            slope = slopes[group % len(slopes), i, j] if weighted else factor
            if not scalar:
                for x in range(n2):
                    factor[x] = tiny
            for finishing in range(1 if scalar else 0, 2):
                for axis in axes:
                    for c in range(channels):
                        row, p, s = here[c, j], dual[axis, c, i, j], sigma * steps[axis]
                        ahead = (
                            row[1:]
                            if axis == ndim - 1
                            else following[c, j]
                            if axis == 0
                            else here[c, min(j + 1, n1 - 1)]
                        )
                        if scalar:
                            for x in range(len(ahead)):
                                radius = weight * slope[x] if weighted else weight
                                new = min(max(p[x] + s * (ahead[x] - row[x]), -radius), radius)
                                moved += (new - p[x]) * (new - p[x])
                                p[x] = new
                        elif finishing:
                            for x in range(len(ahead)):
                                new = factor[x] * (p[x] + s * (ahead[x] - row[x]))
                                moved += (new - p[x]) * (new - p[x])
                                p[x] = new
                        else:
                            for x in range(len(ahead)):
                                new = p[x] + s * (ahead[x] - row[x])
                                factor[x] += new * new
                if not finishing:
                    for x in range(n2):
                        radius = weight * slope[x] if weighted else weight
                        factor[x] = radius / max(np.sqrt(factor[x]), radius)
        sums[2, i] += moved


@kernel
def _place(i: int, start: int) -> int:
    """Where a slab keeps extrapolated plane `i`: its first for the slab before, the others in turn."""
    return 0 if i == start else 1 + i % 2


@kernel
def _sweep(
    first: int,
    last: int,
    u: np.ndarray,
    f: np.ndarray,
    dual: np.ndarray,
    slopes: np.ndarray,
    steps: np.ndarray,
    numbers: np.ndarray,
    isotropic: bool,
    planes: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    n0, slabs = u.shape[1], len(planes)
    for slab in range(first, last):
        start = n0 * slab // slabs
        for i in range(start, n0 * (slab + 1) // slabs):
            ahead = planes[slab, _place(i, start)]
            _primal_plane(i, u, f, dual, steps, numbers, ahead, scratch[slab], sums)
            if i > start:
                behind = planes[slab, _place(i - 1, start)]
                _dual_plane(
                    i - 1, behind, ahead, dual, slopes, steps, numbers, isotropic, scratch[slab], sums
                )


@kernel
def _close_slabs(
    dual: np.ndarray,
    slopes: np.ndarray,
    steps: np.ndarray,
    numbers: np.ndarray,
    isotropic: bool,
    planes: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Update the dual on each slab's last plane, which had to wait for the next slab."""
    n0, slabs = dual.shape[2], len(planes)
    for slab in range(slabs):
        i = n0 * (slab + 1) // slabs - 1
        here = planes[slab, _place(i, n0 * slab // slabs)]
        following = planes[slab + 1, 0] if slab + 1 < slabs else here
        _dual_plane(i, here, following, dual, slopes, steps, numbers, isotropic, scratch[slab], sums)
