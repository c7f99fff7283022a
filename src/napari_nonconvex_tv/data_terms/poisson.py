"""The likelihood of photon counts with read noise."""

from __future__ import annotations

import numpy as np

from ..kernels import TINY
from .base import DataTerm
from .proximal import PoissonMap, ProximalMap

_LEAST_EXPECTED = 1e-6  # chosen: a share of the typical signal, to keep the logarithm finite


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
        expected = np.maximum(predicted - self.floor, _LEAST_EXPECTED * self.typical)
        return self.typical * (expected - counts + counts * np.log(np.maximum(counts, TINY) / expected))

    def proximal_map(self, step: float, whole: bool) -> ProximalMap:
        return PoissonMap(self.typical * step, self.floor)
