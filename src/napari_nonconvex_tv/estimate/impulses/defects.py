"""A camera's defective pixels, from a mask or from dark frames."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..intensity import MEDIAN_SIZE, grey_step, thinned
from .hot_pixels import median

# All are chosen.
_WINDOW, _SIGMAS = 7, 6  # a defect lies so far from the median of a window this wide
_MOST = 0.25  # of the pixels


def defect_mask(given: ArrayLike) -> np.ndarray:
    """An image of zero and one other value is a mask. Any other is a dark frame, or a stack of them."""
    values = np.squeeze(np.asarray(given))
    if values.ndim < 2 or values.dtype.kind not in "biuf":
        raise ValueError(
            f"The defects must be a dark frame or a mask, not {values.dtype} of the shape {np.shape(given)}."
        )
    frames = values.reshape(-1, *values.shape[-2:])
    if np.all((frames == 0) | (frames == frames.max())):
        found = np.asarray(frames.any(0))
    else:
        dark = np.median(frames.astype(np.float32), 0)
        known = np.isfinite(dark)
        dark = np.where(known, dark, np.median(dark[known]) if known.any() else 0)
        distance = np.abs(dark - median(dark, _WINDOW))
        step = grey_step(thinned(dark))
        sigma = max(np.median(distance) / MEDIAN_SIZE, step * (np.mean(distance > 0) > _MOST / 10))
        found = ~known | (distance > _SIGMAS * sigma)
    if found.mean() > _MOST:
        raise ValueError(
            f"The defects cover {found.mean():.0%} of the pixels. Give a dark frame, or a mask that is "
            "nonzero at the defective pixels."
        )
    return found
