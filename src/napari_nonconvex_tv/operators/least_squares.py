"""A few Krylov steps on normal equations, for estimates that need no prior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..kernels.threads import one_blas_thread

_SOLVED = 1e-5  # chosen: a relative residual that single precision can still reach


@one_blas_thread
def conjugate_gradients(
    normal: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray, steps: int
) -> np.ndarray:
    """So many steps from zero on `normal(x) = rhs`."""
    from scipy.sparse.linalg import LinearOperator, cg

    size = float(np.abs(rhs).max()) or 1.0
    matrix = LinearOperator((rhs.size,) * 2, lambda x: normal(x.reshape(rhs.shape)).ravel(), dtype=rhs.dtype)
    return np.asarray(
        size * cg(matrix, rhs.ravel() / size, rtol=_SOLVED, maxiter=steps)[0].reshape(rhs.shape)
    )


@one_blas_thread
def largest_eigenvalue(normal: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int) -> float:
    """By so many Lanczos steps, which find an isolated eigenvalue far sooner than a power iteration."""
    from scipy.linalg import eigvalsh_tridiagonal

    vector, before, diagonal, beside = start / np.linalg.norm(start), 0 * start, list[float](), [0.0]
    for _ in range(steps):
        mapped = normal(vector) - beside[-1] * before
        diagonal.append(float(np.vdot(vector, mapped).real))
        mapped -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(mapped)))
        if beside[-1] <= _SOLVED * diagonal[0]:
            break
        before, vector = vector, mapped / beside[-1]
    return float(eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))[-1])
