"""The DCT of square patches, in which noise is measured and the Wiener step filters."""

import numpy as np
from scipy import fft

from .framelet import Correlation

PATCH = 8  # chosen, as in JPEG and BM3D
#: The orthonormal DCT along one side, a frequency a row.
DCT = fft.dct(np.eye(PATCH), axis=0, norm="ortho")
_LEAST_VARIANCE = 1e-3  # chosen: rounded correlations may give a coefficient none


def patch_variances(correlation: Correlation) -> np.ndarray:
    """The variance of unit noise in each coefficient of a patch in the last two axes."""
    lines = np.ones((2, PATCH))
    for line, lags in zip(lines, (correlation or ((), ()))[-2:], strict=True):
        for lag, value in enumerate(lags[: PATCH - 1], 1):
            line += 2 * value * (DCT[:, lag:] * DCT[:, :-lag]).sum(1)
    return np.outer(*np.maximum(lines, _LEAST_VARIANCE))


def filtered_variances(power: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The same, of noise with this power on the half spectrum of an image of this shape."""
    covariance = fft.irfft2(power.mean(0) if power.ndim == 3 else power, shape[-2:])
    lags = np.subtract.outer(np.arange(PATCH), np.arange(PATCH))
    pairs = DCT[:, :, None] * DCT[:, None, :]
    table = covariance[(lags % shape[-2])[:, :, None, None], lags % shape[-1]]
    return np.asarray(np.einsum("vab,abcd,ucd->vu", pairs, table, pairs, optimize=True))
