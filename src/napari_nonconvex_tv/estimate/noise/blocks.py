"""Small blocks of pixels, each split into a smooth first pass and the residual that it leaves.

A block is expanded in orthonormal polynomials. The low orders hold the scene and the high ones the noise.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...kernels.threads import one_blas_thread
from ...operators.framelet import Correlation

# All are chosen.
_ENOUGH = 2**14  # blocks
_LEAST_VARIANCE = 1e-3  # rounded correlations may give a coefficient none
_FEW_COUNTS = 8  # so low a highest value is shared by chance
_SATURATED = 3  # pixels of a block at the highest value


@dataclass(frozen=True)
class Blocks:
    """What is measured of each block, along the last axis."""

    #: That of the noise, which the measurements allow for.
    correlation: Correlation
    #: The number of coefficients of each order.
    sizes: np.ndarray
    #: By order: the variance that noise of unit variance has in them.
    spectrum: np.ndarray
    #: How many blocks cover a pixel.
    overlap: int
    #: The variance of a block's mean under noise of unit variance.
    scatter: float
    #: By order: the mean square of the coefficients, which for noise alone is its variance.
    energies: np.ndarray
    #: By order: the brightness, with the pixels weighted as they are in that energy.
    levels: np.ndarray
    #: The third cumulant of the pixels about a smooth surface.
    thirds: np.ndarray
    #: The mean of the adjacent blocks, which shares none of a block's own noise.
    around: np.ndarray
    lowest: np.ndarray

    @property
    def means(self) -> np.ndarray:
        return np.asarray(self.levels[0])

    @property
    def varied(self) -> np.ndarray:
        return np.asarray(self.energies[1:].any(0))

    def only(self, chosen: np.ndarray) -> Blocks:
        names = ("energies", "levels", "thirds", "around", "lowest")
        return dataclasses.replace(self, **{name: getattr(self, name)[..., chosen] for name in names})


@one_blas_thread
def measure_blocks(planes: np.ndarray, correlation: Correlation, side: int, enough: int = _ENOUGH) -> Blocks:
    """Measure the blocks that are neither missing nor saturated. Few overlap, until there are `enough`."""
    roomy = 2 * side <= min(planes.shape[1:])
    stride = next(
        n
        for n in range(1, side + 1)
        if n == side or (roomy and side % n == 0 and planes.size <= enough * n**2)
    )
    shifts = list(product(range(0, side, stride), repeat=2))
    rows, columns = (np.array(planes.shape[1:]) - shifts[-1]) // side
    grid = (len(shifts) * len(planes), rows, columns)
    pixels = np.stack([planes[:, y : y + rows * side, x : x + columns * side] for y, x in shifts])
    pixels = pixels.reshape(grid[0], rows, side, columns, side).transpose(2, 4, 0, 1, 3).reshape(side**2, -1)
    means = pixels.mean(0)
    whole = np.isfinite(means)
    top = pixels.max(initial=-np.inf, where=whole)
    used = whole & ((pixels == top).sum(0) < _SATURATED) if top > _FEW_COUNTS else whole
    pixels = pixels if used.all() else pixels[:, used]

    line = np.linalg.qr(np.vander(np.arange(side), increasing=True))[0].T
    basis, orders = np.kron(line, line), np.add.outer(np.arange(side), np.arange(side)).ravel()
    sizes, rough = np.bincount(orders), orders >= side // 2
    average = (np.arange(len(sizes))[:, None] == orders) / sizes[:, None]
    variances = _coefficient_variances(line, correlation)
    centred = pixels - pixels[0]  # so that a constant block has exactly no energy
    high_pass = basis[rough].T @ basis[rough]
    residual = high_pass @ centred
    passed = (high_pass**3).sum() * variances[rough].mean() ** 1.5
    return Blocks(
        correlation=correlation,
        sizes=sizes,
        spectrum=average @ variances,
        overlap=len(shifts),
        scatter=variances[0] / side**2,
        energies=(average / variances) @ (basis @ centred) ** 2,
        levels=(average @ basis**2) @ centred + pixels[0],
        thirds=np.einsum("pn,pn,pn->n", residual, residual, residual) / passed,
        around=_around(means.reshape(grid)).ravel()[used],
        lowest=pixels.min(0),
    )


def _around(means: np.ndarray) -> np.ndarray:
    def total(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, [(0, 0), (1, 1), (1, 1)])
        rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
        return np.asarray(rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:] - values)

    whole = np.isfinite(means)
    counts = total(whole.astype(np.int8))
    return np.asarray(np.divide(total(np.where(whole, means, 0)), counts, out=means.copy(), where=counts > 0))


def _coefficient_variances(line: np.ndarray, correlation: Correlation) -> np.ndarray:
    variances = np.ones((2, len(line)))
    for variance, lags in zip(variances, (correlation or ((), ()))[-2:], strict=True):
        for lag, value in enumerate(lags[: len(line) - 1], 1):
            variance += 2 * value * (line[:, lag:] * line[:, :-lag]).sum(1)
    return np.outer(*np.maximum(variances, _LEAST_VARIANCE)).ravel()
