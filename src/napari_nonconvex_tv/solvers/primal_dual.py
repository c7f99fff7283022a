"""Accelerated primal-dual denoising (Chambolle and Pock 2011, Algorithm 2).

It minimises `1/2 |u - f|^2 + weight * sum(slopes * |Du|)` within bounds, with no FFT and in one
pass over memory: the dual update of a plane follows the primal update of the next.

    new   = clip(u + blend * (f - D' dual - u), low, high),   blend = tau / (1 + tau)
    theta = 1 / sqrt(1 + 2 * _CONVEXITY * tau),   tau *= theta,   sigma = 1 / (tau * |D|^2)
    extrapolated = new + theta * (new - u),   u = new
    dual  = dual + sigma * D extrapolated, each group shortened to at most radius = weight * slopes

A group is a pixel's channels and, if the prior is isotropic, its axes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..operators.gradient import neighbours
from ..threads import TINY, block_range, entry, in_parallel, in_precision, kernel, subkernel, thread_count
from .gradient_majoriser import GradientMajoriser, WeightedTV
from .method import Method, relative
from .plan import Plan
from .problem import Problem

_FIRST_STEP = 1.0  # chosen: the first tau
_CONVEXITY = 0.5  # chosen: the data term's is 1; claiming less is faster in the first hundred iterations
_FEWEST_PLANES = 8  # chosen: each block's last plane is left to a single thread


class _StepScalars(NamedTuple):
    blend: float
    theta: float
    low: float
    high: float
    sigma: float
    weight: float


class _Iterate(NamedTuple):
    u: np.ndarray
    f: np.ndarray
    sums: np.ndarray  # (3, n0): each plane's squared move and size, and the squared move of its dual
    dual: np.ndarray  # (axes, channels, n0, n1, n2)
    extrapolated: np.ndarray  # (blocks, 3, channels, n1, n2): a block's first plane, and two more in turn
    scratch: np.ndarray  # (blocks, 2, n2): a row of zeros, and one to work in


class PrimalDual(Method):
    """The fast path for least-squares denoising with a gradient prior."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem)
        self.plan = plan
        self.majoriser = GradientMajoriser(problem)
        grid, start = problem.grid, problem.start
        self.image = np.zeros_like(start) if plan.from_zero else start.copy()
        self._norm_squared = 4 * float((self.majoriser.steps**2).sum())  # a difference has norm 2 at most
        u, f = grid.volume(self.image), grid.volume(problem.data_term.data)
        channels, n0, n1, n2 = u.shape
        blocks = min(thread_count(u.size), max(1, n0 // _FEWEST_PLANES))
        shapes = (grid.ndim, *u.shape), (blocks, 3, channels, n1, n2), (blocks, 2, n2)
        self._iterate = _Iterate(u, f, np.zeros((3, n0)), *(np.zeros(shape, u.dtype) for shape in shapes))
        self._tau, self._weight = _FIRST_STEP, 1 / plan.fidelity(1)

    def advance(self) -> None:
        iterate, tv, tau = self._iterate, self.majoriser, self._tau
        theta = 1 / math.sqrt(1 + 2 * _CONVEXITY * tau)
        self._tau = theta * tau
        self._sigma = 1 / (self._norm_squared * self._tau)
        low, high = self.problem.bounds or (-np.inf, np.inf)
        scalars = _StepScalars(tau / (1 + tau), theta, low, high, self._sigma, self._weight * tv.steepness)
        arguments = iterate, tv.for_kernels(), in_precision(scalars, self.image.dtype)
        iterate.sums.fill(0)
        in_parallel(_sweep, len(iterate.scratch), self.image.size, False, *arguments)
        _sweep(0, len(iterate.scratch), True, *arguments)
        self._moved, self._size, self._dual_moved = iterate.sums.sum(1)
        self.change = relative(self._moved, self._size)

    def settled(self, tolerance: float, inner: int) -> bool:
        # The distance to the minimiser falls like 1 / k, so it is about k times the last move.
        return inner > 2 and inner * math.sqrt(self._moved / self.image.size) <= tolerance

    def begin_outer(self, outer: int) -> None:
        self.majoriser.renew(self.image, "reweight")
        if not self.plan.warm_start:
            self._iterate.dual.fill(0)
        self._tau, self._weight = _FIRST_STEP, 1 / self.plan.fidelity(outer)

    def prior_value(self, image: np.ndarray) -> float:
        return self.majoriser.value(image)

    def split_residual(self) -> float:
        return relative(self._dual_moved / self._sigma**2, self._size)

    def feasible_image(self) -> np.ndarray:
        return self.image


@kernel
def _sweep(
    first: int, last: int, closing: bool, iterate: _Iterate, tv: WeightedTV, scalars: _StepScalars
) -> None:
    """Update blocks but for the dual of their last planes, which waits for the `closing` call."""
    _, n0, n1, _ = iterate.u.shape
    for block in range(first, last):
        own = block_range(block, len(iterate.scratch), n0)
        kept, scratch = iterate.extrapolated[block], iterate.scratch[block]
        for i in range(own.stop, own.stop + 1) if closing else own:
            here = kept[0 if i - 1 == own.start else 1 + (i - 1) % 2]
            following = kept[0 if i == own.start else 1 + i % 2]
            if closing:
                following = iterate.extrapolated[block + 1, 0] if i < n0 else here
            else:
                _primal_plane(iterate, i, tv.steps, scalars, following, scratch)
            for j in range(n1 if i > own.start else 0):
                moved = _dual_row(iterate.dual, i - 1, j, (here, following), tv, scalars, scratch[1])
                iterate.sums[2, i - 1] += moved


@subkernel
def _primal_plane(
    iterate: _Iterate, i: int, steps: np.ndarray, scalars: _StepScalars, out: np.ndarray, scratch: np.ndarray
) -> None:
    """Update plane `i` of the image, and put its extrapolation in `out`."""
    dual, sums = iterate.dual, iterate.sums
    ndim, channels, _, n1, n2 = dual.shape
    zeros, flow, h0, h1, h2 = scratch[0], scratch[1], steps[0], steps[1], steps[ndim - 1]
    for c in range(channels):
        for j in range(n1):
            # flow = -D' dual
            p, p_before, q = dual[0, c, i, j], dual[0, c, i - 1, j] if i else zeros, dual[ndim - 1, c, i, j]
            flow[0] = h0 * (p[0] - p_before[0]) + h2 * q[0]
            rest, p, p_before, q_here = flow[1:], p[1:], p_before[1:], q[1:]
            for x in range(n2 - 1):
                rest[x] = h0 * (p[x] - p_before[x]) + h2 * (q_here[x] - q[x])
            if ndim == 3:
                p, p_before = dual[1, c, i, j], dual[1, c, i, j - 1] if j else zeros
                for x in range(n2):
                    flow[x] += h1 * (p[x] - p_before[x])
            u, f, extrapolated = iterate.u[c, i, j], iterate.f[c, i, j], out[c, j]
            moved = size = zeros[0]
            for x in range(n2):
                new = min(max(u[x] + scalars.blend * (f[x] + flow[x] - u[x]), scalars.low), scalars.high)
                move = new - u[x]
                u[x] = new
                extrapolated[x] = new + scalars.theta * move
                moved += move * move
                size += new * new
            sums[0, i] += moved
            sums[1, i] += size


@subkernel
def _dual_row(
    dual: np.ndarray, i: int, j: int, planes: tuple, tv: WeightedTV, scalars: _StepScalars, factor: np.ndarray
) -> float:
    """Update a row of the dual from the extrapolated `planes` `i` and `i + 1`. Return its squared move."""
    ndim, channels, _, _, n2 = dual.shape
    if channels == 1 and ndim == 2:
        return _dual_grey_row(dual, i, planes[0][0, 0], planes[1][0, 0], tv, scalars)
    if channels == 1 and ndim == 3 and tv.isotropic:
        return _dual_volume_row(dual, i, j, planes, tv, scalars)
    moved, one = dual.dtype.type(0), dual.dtype.type(1)
    single = channels == 1 and not tv.isotropic  # a group of one is clipped, and needs no length
    for group in range(1 if tv.isotropic else ndim):
        axes = range(ndim) if tv.isotropic else range(group, group + 1)
        slope = tv.slopes[group % len(tv.slopes), i, j]
        if not single:
            factor[:] = TINY
            for axis in axes:
                for c in range(channels):
                    p, step = dual[axis, c, i, j], scalars.sigma * tv.steps[axis]
                    row, ahead = _neighbours(planes, c, j, axis, ndim)
                    for x in range(len(ahead)):
                        new = p[x] + step * (ahead[x] - row[x])
                        factor[x] += new * new
            for x in range(n2):
                radius = scalars.weight * entry(slope, x, one)
                factor[x] = radius / max(np.sqrt(factor[x]), radius)
        for axis in axes:
            for c in range(channels):
                p, step = dual[axis, c, i, j], scalars.sigma * tv.steps[axis]
                row, ahead = _neighbours(planes, c, j, axis, ndim)
                for x in range(len(ahead)):
                    new = p[x] + step * (ahead[x] - row[x])
                    new = _clip(new, scalars.weight * entry(slope, x, one)) if single else factor[x] * new
                    moved += (new - p[x]) * (new - p[x])
                    p[x] = new
    return moved


@subkernel
def _neighbours(planes: tuple, c: int, j: int, axis: int, ndim: int) -> tuple:
    here, following = planes
    return (here[c, j], following[c, j]) if axis == 0 else neighbours(here, c, j, axis, ndim, False)


@subkernel
def _clip(value: float, radius: float) -> float:
    return min(max(value, -radius), radius)


@subkernel
def _dual_grey_row(
    dual: np.ndarray, i: int, row: np.ndarray, below: np.ndarray, tv: WeightedTV, scalars: _StepScalars
) -> float:
    """Grey planes, the commonest case, take one loop with nothing written twice."""
    p, q, p_slope, q_slope = dual[0, 0, i, 0], dual[1, 0, i, 0], tv.slopes[0, i, 0], tv.slopes[-1, i, 0]
    right, s0, s1, weight = row[1:], scalars.sigma * tv.steps[0], scalars.sigma * tv.steps[1], scalars.weight
    moved, one, tiny = p.dtype.type(0), p.dtype.type(1), p.dtype.type(TINY)
    for x in range(len(right)):
        a, b = p[x] + s0 * (below[x] - row[x]), q[x] + s1 * (right[x] - row[x])
        radius = weight * entry(p_slope, x, one)
        if tv.isotropic:
            factor = radius / max(np.sqrt(a * a + b * b + tiny), radius)
            a, b = factor * a, factor * b
        else:
            a, b = _clip(a, radius), _clip(b, weight * entry(q_slope, x, one))
        moved += (a - p[x]) * (a - p[x]) + (b - q[x]) * (b - q[x])
        p[x], q[x] = a, b
    p[-1] = _clip(p[-1] + s0 * (below[-1] - row[-1]), weight * entry(p_slope, -1, one))
    return moved


@subkernel
def _dual_volume_row(
    dual: np.ndarray, i: int, j: int, planes: tuple, tv: WeightedTV, scalars: _StepScalars
) -> float:
    """The same for isotropic TV of a grey volume."""
    p, q, r, slope = dual[0, 0, i, j], dual[1, 0, i, j], dual[2, 0, i, j], tv.slopes[0, i, j]
    row, behind, below = planes[0][0, j], planes[1][0, j], _neighbours(planes, 0, j, 1, 3)[1]
    s0, s1, s2 = scalars.sigma * tv.steps[0], scalars.sigma * tv.steps[1], scalars.sigma * tv.steps[2]
    moved, one, tiny = p.dtype.type(0), p.dtype.type(1), p.dtype.type(TINY)
    # The last pixel is its own right neighbour.
    for start, right in ((0, row[1:]), (len(row) - 1, row[len(row) - 1 :])):
        for n in range(len(right)):
            x = np.uint64(start + n)
            a, b = p[x] + s0 * (behind[x] - row[x]), q[x] + s1 * (below[x] - row[x])
            c, radius = r[x] + s2 * (right[n] - row[x]), scalars.weight * entry(slope, x, one)
            factor = radius / max(np.sqrt(a * a + b * b + c * c + tiny), radius)
            a, b, c = factor * a, factor * b, factor * c
            moved += (a - p[x]) * (a - p[x]) + (b - q[x]) * (b - q[x]) + (c - r[x]) * (c - r[x])
            p[x], q[x], r[x] = a, b, c
    return moved
