"""The ADMM splits that act on each element alone: those of the data terms and of the bounds.

Each map's `point` is the `z` that minimises its cost plus `1/2 |z - t|^2`, for a datum `f`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..kernels import entry, in_precision, kernel, subkernel
from ..kernels.threads import in_parallel


class ElasticMap(NamedTuple):
    """The cost `weight * (quadratic / 2 |z - f|^2 + absolute |z - f|) - step * tilt * z`."""

    quadratic: float
    absolute: float
    step: float

    @subkernel
    def point(self, t: complex, f: complex, weight: float, tilt: float) -> complex:
        zero, one = type(weight)(0), type(weight)(1)
        r = t - f + self.step * tilt
        keep = one / (one + weight * self.quadratic)
        if self.absolute > zero:
            size, threshold = np.abs(r), weight * self.absolute
            keep *= one - threshold / size if size > threshold else zero
        return f + keep * r


class PoissonMap(NamedTuple):
    """The cost `weight * step * KL(f - floor, z - floor)`."""

    step: float
    floor: float

    @subkernel
    def point(self, t: float, f: float, weight: float, tilt: float) -> float:
        zero, reach = type(t)(0), self.step * weight
        middle = type(t)(0.5) * (t - self.floor - reach)
        z = self.floor + middle + np.sqrt(middle * middle + reach * max(f - self.floor, zero))
        return z if reach > zero else t


class BoundsMap(NamedTuple):
    """No cost from `low` to `high`, and an infinite one outside."""

    low: float
    high: float

    @subkernel
    def point(self, t: float, f: float, weight: float, tilt: float) -> float:
        return min(max(t, self.low), self.high)


ProximalMap = ElasticMap | PoissonMap | BoundsMap


def sweep_split(
    proximal: ProximalMap, penalty: float, relaxation: float, *arrays: np.ndarray | None, add: bool = False
) -> None:
    """Update a split `z = predicted`, as `methods.admm` describes, and set its pull or `add` to it.

    `arrays` are `predicted, state, pull, data, weights, tilt`, of which the last two may be None.
    """
    assert arrays[0] is not None
    real, planes = arrays[0].real.dtype, arrays[0].shape[1]
    rows = [np.empty((1, planes, 0), real) if a is None else a.reshape(len(a), planes, -1) for a in arrays]
    scalars = in_precision(proximal, real), real.type(penalty), real.type(relaxation)
    in_parallel(_sweep_with(type(proximal).point, add), planes, rows[0].size, tuple(rows), *scalars)


@cache
def _sweep_with(point: Callable[..., complex], add: bool) -> Callable[..., None]:
    """The map is built in, since numba cannot cache a kernel that takes a function."""

    @kernel
    def sweep(
        first: int, last: int, arrays: tuple, proximal: ProximalMap, penalty: float, relaxation: float
    ) -> None:
        predicted, state, pull, data, weights, tilts = arrays
        zero, one = type(penalty)(0), type(penalty)(1)
        for c in range(len(data)):
            for i in range(first, last):
                au, kept, out, f = predicted[c, i], state[c, i], pull[c, i], data[c, i]
                weight, tilt = weights[c % len(weights), i], tilts[c % len(tilts), i]
                for x in range(len(f)):
                    t = relaxation * au[x] + kept[x]
                    z = point(proximal, t, f[x], entry(weight, x, one), entry(tilt, x, zero))
                    kept[x] = t - relaxation * z
                    out[x] = out[x] + penalty * (z + z - t) if add else penalty * (z + z - t)

    return sweep
