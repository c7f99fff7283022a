"""The noise level of k-space that came with no noise scan."""

from __future__ import annotations

import numpy as np


def kspace_sigma(samples: np.ndarray, mask: np.ndarray) -> float:
    """The standard deviation of either part, from the outermost measured samples.

    `samples` is centred, `(parts, coils, *spatial)`, and `mask` `(parts, *spatial)`. Fine detail
    that reaches the rim is counted as noise, so this is an upper bound.
    """
    radius = np.sqrt(sum(line**2 for line in np.ix_(*[(np.arange(n) - n // 2) / n for n in mask.shape[1:]])))
    radii = np.broadcast_to(radius, mask.shape)[mask]
    if not len(radii):
        return 0.0
    rim = np.abs(np.moveaxis(samples, 1, 0)[:, mask][:, radii >= np.quantile(radii, 0.9)]).astype(float)
    # The squared magnitude of complex noise has the median 2 sigma^2 log 2.
    return float(np.sqrt(np.mean(np.median(rim**2, axis=1)) / (2 * np.log(2))))
