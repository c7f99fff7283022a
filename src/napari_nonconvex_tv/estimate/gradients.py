"""The weight alpha of L1 - alpha L2, from how an image's differences are distributed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_BLOCKS = (1, 2, 4)  # chosen: the sides of the blocks to average over, tried in turn
_LITTLE_NOISE = 0.1  # chosen: of the differences' power
_FLAT_ALPHA = 0.5  # chosen: the prior's default, for an image with no differences


def estimate_alpha(planes: Sequence[np.ndarray], sigma: float) -> float:
    """`E|d| / sqrt(E d^2)` over the differences `d` (Lou et al. 2015, equation 4.16).

    Noise would draw the ratio to the Gaussian's 0.8, so a noisy image is first averaged over blocks
    until its noise is small beside its differences.
    """
    for block in _BLOCKS:
        coarse = [_block_means(plane, block) for plane in planes]
        steps = np.concatenate([np.diff(plane, axis=axis).ravel() for plane in coarse for axis in (0, 1)])
        steps = steps[np.isfinite(steps)]
        power = np.mean(steps**2) if len(steps) else 0.0
        if power == 0:
            return _FLAT_ALPHA
        if 2 * (sigma / block) ** 2 < _LITTLE_NOISE * power:
            break
    return float(np.abs(steps).mean() / np.sqrt(power))


def _block_means(plane: np.ndarray, block: int) -> np.ndarray:
    rows, columns = (n // block for n in plane.shape)
    return plane[: rows * block, : columns * block].reshape(rows, block, columns, block).mean((1, 3))
