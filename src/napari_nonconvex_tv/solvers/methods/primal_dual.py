"""Accelerated primal-dual denoising (Chambolle and Pock 2011, Algorithm 2).

It minimises `1/2 |u - f|^2 + weight * sum(slopes * |Du|)` within bounds, with no FFT and in one
pass over memory: the dual update of a row follows the primal update of that row in the next plane.

    new   = clip(u + blend * (f - D' dual - u), low, high),   blend = tau / (1 + tau)
    theta = 1 / sqrt(1 + 2 * _CONVEXITY * tau),   tau *= theta,   sigma = _BOLDNESS / (tau * |D|^2)
    extrapolated = new + theta * (new - u),   u = new
    dual  = dual + sigma * D extrapolated, each group shortened to at most radius = weight * slopes

A group is a pixel's channels and, if the prior is isotropic, its axes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...kernels import TINY, block_range, in_precision, kernel, subkernel
from ...kernels.threads import in_parallel, thread_count
from ...kernels.vectors import (
    LANES,
    Vector,
    aligned_zeros,
    filled,
    maximum,
    minimum,
    roomy_row,
    row,
    sqrt,
    total,
    whole_vectors,
)
from ...priors import GradientPrior, Prior
from ..norms import relative
from ..plan import Plan
from ..problem import Problem
from ..splits.gradient_majoriser import GradientMajoriser, WeightedTV
from .base import Asked, Length, Method

_FIRST_STEP = 1.0  # chosen: the first tau
_CONVEXITY = 0.5  # chosen: the data term's is 1; claiming less is faster in the first hundred iterations
# Chosen: the paper takes 1, but where nothing is clipped the iteration is stable up to 4 / 3.
_BOLDNESS = 1.3
_FEWEST_PLANES = 8  # chosen: each block's last plane needs a second call
_TOLERANCE, _ANISOTROPIC_TOLERANCE = 1.85e-3, 2.3e-3  # chosen: they end within 1e-3 of the minimiser
_ONLY_DENOISES = (
    "The primal-dual algorithm only denoises: least squares, a gradient prior by reweighting, "
    "an open boundary, no proximal term and no missing pixels. Use 'split-bregman' or 'auto'."
)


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
    dual: np.ndarray  # (axes, channels, n0, n1, width); a row begins at `LANES`, after zeros
    extrapolated: np.ndarray  # (blocks, 3, channels, n1, width): a block's first plane, and two more in turn
    inside: np.ndarray  # (width,): 1 for the pixels of a row, and 0 beyond
    factors: np.ndarray  # (blocks, width): a row to work in


class PrimalDual(Method):
    """The fast path for least-squares denoising with a gradient prior."""

    name, automatic = "primal-dual", True

    @classmethod
    def prior_refusal(cls, prior: Prior) -> str | None:
        return None if isinstance(prior, GradientPrior) else _ONLY_DENOISES

    @classmethod
    def refusal(cls, problem: Problem, asked: Asked) -> str | None:
        reweights = asked.get("majoriser", "reweight") == "reweight"
        fits = problem.denoises and reweights and not (problem.grid.periodic or asked.get("proximal"))
        return super().refusal(problem, asked) if fits else _ONLY_DENOISES

    @classmethod
    def suits(cls, problem: Problem, asked: Asked) -> bool:
        return super().suits(problem, asked) and "penalty" not in asked

    @classmethod
    def length(cls, problem: Problem, has_outer_steps: bool) -> Length:
        tolerance = _TOLERANCE if getattr(problem.prior, "isotropic", True) else _ANISOTROPIC_TOLERANCE
        return Length(2, 60, tolerance) if has_outer_steps else Length(1, 2000, tolerance)

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        self.majoriser = GradientMajoriser(problem)
        grid, start = problem.grid, problem.start
        self.image = aligned_zeros(start.shape, start.dtype)
        self.image[...] = self.start()
        self._norm_squared = 4 * float((self.majoriser.steps**2).sum())  # a difference has norm 2 at most
        u, f = grid.volume(self.image), grid.volume(problem.data_term.data)
        channels, n0, n1, n2 = u.shape
        blocks = min(thread_count(u.size), max(1, n0 // _FEWEST_PLANES))
        width = LANES + whole_vectors(n2)
        dual = aligned_zeros((grid.ndim, channels, n0, n1, width), u.dtype)
        extrapolated = aligned_zeros((blocks, 3, channels, n1, width), u.dtype)
        inside = (np.arange(width) < n2).astype(u.dtype)
        self._iterate = _Iterate(
            u, f, np.zeros((3, n0)), dual, extrapolated, inside, np.zeros((blocks, width), u.dtype)
        )
        self._sweep = _sweep_with(grid.ndim == 3, channels > 1)
        self._tau, self._weight = _FIRST_STEP, 1 / self.fidelity(1)

    def advance(self) -> None:
        iterate, tv, tau = self._iterate, self.majoriser, self._tau
        theta = 1 / math.sqrt(1 + 2 * _CONVEXITY * tau)
        self._tau = theta * tau
        self._sigma = _BOLDNESS / (self._norm_squared * self._tau)
        low, high = self.problem.bounds or (-np.inf, np.inf)
        scalars = _StepScalars(tau / (1 + tau), theta, low, high, self._sigma, self._weight * tv.steepness)
        arguments = iterate, tv.for_kernels(), in_precision(scalars, self.image.dtype)
        blocks = len(iterate.extrapolated)
        iterate.sums.fill(0)
        in_parallel(self._sweep, blocks, self.image.size, False, *arguments)
        in_parallel(self._sweep, blocks, blocks * iterate.u[:, 0].size, True, *arguments)
        self._moved, self._size, self._dual_moved = iterate.sums.sum(1).tolist()
        self.change = relative(self._moved, self._size)

    def settled(self, tolerance: float, inner: int) -> bool:
        # The distance to the minimiser falls like 1 / k, so it is about k times the last move.
        return inner > 2 and inner * math.sqrt(self._moved / self.image.size) <= tolerance

    def begin_outer(self, outer: int) -> None:
        self.majoriser.renew(self.image, "reweight")
        if not self.plan.warm_start:
            self._iterate.dual.fill(0)
        self._tau, self._weight = _FIRST_STEP, 1 / self.fidelity(outer)

    def prior_value(self, image: np.ndarray) -> float:
        return self.majoriser.value(image)

    def split_residual(self) -> float:
        return relative(self._dual_moved / self._sigma**2, self._size)

    def feasible_image(self) -> np.ndarray:
        return self.image


@cache
def _sweep_with(volume: bool, coupled: bool) -> Callable[..., None]:
    """The case is built in, so that only its loops are compiled."""
    along = 2 if volume else 1

    @kernel
    def sweep(
        first: int, last: int, closing: bool, iterate: _Iterate, tv: WeightedTV, scalars: _StepScalars
    ) -> None:
        """Update blocks but for the dual of their last planes, which waits for the `closing` call."""
        u, f, sums, dual, extrapolated, inside, _ = iterate
        channels, n0, n1, n2 = u.shape
        blend, theta, low, high, sigma, weight = scalars
        h0, h1, h2, mask = tv.steps[0], tv.steps[1], tv.steps[along], roomy_row(inside, 0)
        s0, s1, s2, isotropic = sigma * h0, sigma * h1, sigma * h2, tv.isotropic
        for block in range(first, last):
            own = block_range(block, len(extrapolated), n0)
            for i in range(own.stop, own.stop + 1) if closing else own:
                here = 0 if i - 1 == own.start else 2 - (i & 1)
                behind = block, 0 if i == own.start else 1 + (i & 1)
                if closing:
                    behind = (block + 1, 0) if i < n0 else (block, here)
                moved = size = dual_moved = filled(u, 0)
                for j in range(n1):
                    for c in range(0 if closing else channels):
                        # The dual across the last border is zero, so it stands for that across the first.
                        p, p_before = (
                            roomy_row(dual, 0, c, i, j, LANES),
                            roomy_row(dual, 0, c, (i or n0) - 1, j, LANES),
                        )
                        q, q_before = (
                            roomy_row(dual, 1, c, i, j, LANES),
                            roomy_row(dual, 1, c, i, (j or n1) - 1, LANES),
                        )
                        r, out = (
                            roomy_row(dual, along, c, i, j, LANES),
                            roomy_row(extrapolated, block, behind[1], c, j),
                        )
                        image, data = row(u, c, i, j), row(f, c, i, j)
                        for x in range(0, n2, LANES):
                            flow = h0 * (p[x] - p_before[x]) + h2 * (r[x] - r[x - 1])  # -D' dual
                            if volume:
                                flow += h1 * (q[x] - q_before[x])
                            old = image[x]
                            new = mask[x] * minimum(maximum(old + blend * (data[x] - old + flow), low), high)
                            move = new - old
                            image[x], out[x] = new, new + theta * move
                            moved += move * move
                            size += new * new
                    if i == own.start:
                        continue
                    if coupled:
                        dual_moved += _dual_coupled(iterate, tv, scalars, i - 1, j, (block, here), behind)
                        continue
                    p, r = roomy_row(dual, 0, 0, i - 1, j, LANES), roomy_row(dual, along, 0, i - 1, j, LANES)
                    q, slope = roomy_row(dual, 1, 0, i - 1, j, LANES), row(tv.slopes, 0, i - 1, j)
                    q_slope, r_slope = row(tv.slopes, 1, i - 1, j), row(tv.slopes, along, i - 1, j)
                    line, next_plane = (
                        roomy_row(extrapolated, block, here, 0, j),
                        roomy_row(extrapolated, behind[0], behind[1], 0, j),
                    )
                    next_row = roomy_row(extrapolated, block, here, 0, j + (j + 1 < n1))
                    for x in range(0, n2, LANES):
                        pixel, old_p, old_r, radius = line[x], p[x], r[x], weight * slope[x]
                        a, b = (
                            old_p + s0 * (next_plane[x] - pixel),
                            old_r + s2 * mask[x + 1] * (line[x + 1] - pixel),
                        )
                        squares = a * a + (b * b + TINY)
                        if volume:
                            old_q = q[x]
                            d = old_q + s1 * (next_row[x] - pixel)
                            squares += d * d
                        if isotropic:
                            factor = minimum(radius / sqrt(squares), 1)
                            a, b = factor * a, factor * b
                        else:
                            a, b = _clip(a, radius), _clip(b, weight * r_slope[x])
                        if volume:
                            q[x] = d = factor * d if isotropic else _clip(d, weight * q_slope[x])
                            dual_moved += (d - old_q) * (d - old_q)
                        p[x], r[x] = a, b
                        dual_moved += (a - old_p) * (a - old_p) + (b - old_r) * (b - old_r)
                if not closing:
                    sums[0, i], sums[1, i] = total(moved), total(size)
                if i > own.start:
                    sums[2, i - 1] = total(dual_moved)

    return sweep


@subkernel
def _clip(value: Vector, radius: Vector) -> Vector:
    return minimum(maximum(value, 0 - radius), radius)


@subkernel
def _dual_coupled(
    iterate: _Iterate, tv: WeightedTV, scalars: _StepScalars, i: int, j: int, here: tuple, behind: tuple
) -> Vector:
    """Update a row of the dual from the extrapolated planes `here` and `behind`. Return its squared move.

    With several channels, one pass finds a group's factor and another applies it.
    """
    dual, planes, (channels, _, n1, n2), ndim = (
        iterate.dual,
        iterate.extrapolated,
        iterate.u.shape,
        len(tv.steps),
    )
    factor, moved = roomy_row(iterate.factors, here[0]), filled(dual, 0)
    for group in range(1 if tv.isotropic else ndim):
        slope = row(tv.slopes, group, i, j)
        for applying in range(2):
            for axis in range(group, ndim if tv.isotropic else group + 1):
                along, step = int(axis == ndim - 1), scalars.sigma * tv.steps[axis]
                plane, k = behind if axis == 0 else here, j + (axis == 1 and j + 1 < n1)
                has_next = roomy_row(iterate.inside, along)
                for c in range(channels):
                    p, u = roomy_row(dual, axis, c, i, j, LANES), roomy_row(planes, here[0], here[1], c, j)
                    ahead, begun = roomy_row(planes, plane[0], plane[1], c, k, along), c > 0 or axis > group
                    for x in range(0, n2, LANES):
                        old = p[x]
                        new = old + step * has_next[x] * (ahead[x] - u[x])
                        if applying:
                            p[x] = new = factor[x] * new
                            moved += (new - old) * (new - old)
                        else:
                            factor[x] = factor[x] + new * new if begun else new * new
            for x in range(0, 0 if applying else n2, LANES):
                factor[x] = minimum(scalars.weight * slope[x] / sqrt(factor[x] + TINY), 1)
    return moved
