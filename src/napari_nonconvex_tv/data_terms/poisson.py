"""The likelihood of photon counts with read noise."""

from __future__ import annotations

import numpy as np

from ..threads import in_parallel, kernel
from .base import DataTerm, rows


class Poisson(DataTerm):
    """Shifted Poisson: data whose variance is proportional to their height above `floor`.

    The term is `typical * KL(f - floor, Au - floor)`. Where the signal is `typical` above the
    floor it curves like least squares, so weights mean the same for both.
    """

    def __init__(self, data: np.ndarray, weights: np.ndarray | None, floor: float, typical: float) -> None:
        super().__init__(data, weights)
        self.floor = floor
        self.typical = typical

    def penalty(self, predicted: np.ndarray, data: np.ndarray) -> np.ndarray:
        counts = np.maximum(data - self.floor, 0)
        expected = np.maximum(predicted - self.floor, 1e-6 * self.typical)
        return self.typical * (expected - counts + counts * np.log(np.maximum(counts, 1e-30) / expected))

    def sweep(
        self,
        predicted: np.ndarray,
        state: np.ndarray,
        pull: np.ndarray,
        fidelity: float,
        penalty: float,
        relaxation: float,
        whole: bool = True,
    ) -> None:
        arrays = [rows(array, state.dtype) for array in (predicted, self.data, self.weights, state, pull)]
        step = self.typical * fidelity / penalty
        numbers = np.array([step, self.floor, penalty, relaxation, 0.5], state.dtype)
        in_parallel(_poisson_sweep, state.shape[1], state.size, *arrays, numbers)


@kernel
def _poisson_sweep(
    first: int,
    last: int,
    predicted: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    state: np.ndarray,
    pull: np.ndarray,
    numbers: np.ndarray,
) -> None:
    step, floor, penalty, relaxation, half = numbers
    zero, weighted = half - half, len(weights) > 0
    for c in range(len(data)):
        for i in range(first, last):
            au, f, kept, out = predicted[c, i], data[c, i], state[c, i], pull[c, i]
            weight = weights[c % len(weights), i] if weighted else f
            for x in range(len(f)):
                t = relaxation * au[x] + kept[x]
                reach = step * weight[x] if weighted else step
                middle = half * (t - floor - reach)
                z = floor + middle + np.sqrt(middle * middle + reach * max(f[x] - floor, zero))
                z = z if reach > zero else t
                kept[x] = t - relaxation * z
                out[x] = penalty * (z + z - t)
