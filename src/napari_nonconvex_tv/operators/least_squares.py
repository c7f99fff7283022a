"""A few steps towards the solution of normal equations, for estimates that need no prior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

_SOLVED = 1e-5  # chosen: a relative residual that single precision can still reach


def conjugate_gradients(
    normal: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray, steps: int
) -> np.ndarray:
    """So many steps from zero on `normal(x) = rhs`."""
    size = float(np.abs(rhs).max()) or 1.0
    matrix = LinearOperator((rhs.size,) * 2, lambda x: normal(x.reshape(rhs.shape)).ravel(), dtype=rhs.dtype)
    return np.asarray(
        size * cg(matrix, rhs.ravel() / size, rtol=_SOLVED, maxiter=steps)[0].reshape(rhs.shape)
    )
