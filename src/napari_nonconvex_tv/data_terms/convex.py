"""Least squares, the exact constraint, and the L1 + L2 hybrid."""

from __future__ import annotations

import numpy as np

from .base import ElasticTerm


class LeastSquares(ElasticTerm):
    """`1/2 |Au - f|^2`."""

    quadratic = 1.0


class Exact(ElasticTerm):
    """The constraint `Au = f`. It adds nothing to the objective; the data residual shows its breach."""

    exact = True


class Hybrid(ElasticTerm):
    """`1/2 |Au - f|^2 + l1 |Au - f|_1` (Yu and Zhang)."""

    quadratic = 1.0

    def __init__(self, data: np.ndarray, weights: np.ndarray | None, l1: float) -> None:
        self.absolute = l1
        super().__init__(data, weights)
