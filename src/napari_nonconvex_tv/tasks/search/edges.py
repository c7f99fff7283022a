"""Where a sample's edges are, and of which kind.

Without their own verdict, a model could win by its clean background while it flattens the spots that the
image was taken for. What a blur hides from the estimate of the error lies on them too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels import TINY

_WIDTH, _SHARE = 1.5, 0.1  # chosen: pixels of smoothing; of a typical edge's squared slope
_GROUPS = 24  # chosen: as many as the whole sample has
_FINE, _COARSE = 2.0, 5.0  # chosen: pixels of smoothing
_STEPS = 0.6  # chosen: long steps give 1, and spots below 0.4


class Edges(NamedTuple):
    """For each part, the group of each pixel on an edge, or else 0; whether they are steps and not spots."""

    groups: Sequence[np.ndarray]
    are_steps: bool


def find_edges(patches: np.ndarray, groups: np.ndarray) -> Edges:
    """Among the grouped pixels of `(count, colours, *spatial)`. The new groups are equally large."""
    from scipy import ndimage

    slopes = ndimage.gaussian_filter(_squared_slopes(patches, _WIDTH), _WIDTH, axes=range(2, patches.ndim))
    slopes *= groups > 0
    slopes /= slopes.max() or 1
    on_edge = slopes * slopes.sum() > _SHARE * (slopes**2).sum()
    ranks = np.argsort(np.argsort(groups[on_edge], kind="stable"))
    edges = np.zeros_like(groups)
    edges[on_edge] = 1 + ranks * _GROUPS // max(len(ranks), 1)
    # Smoothing leaves a step's squared slopes in inverse proportion to its width. A spot's fade faster.
    fine, coarse = (width * _squared_slopes(patches, width)[groups > 0].sum() for width in (_FINE, _COARSE))
    return Edges(list(edges), bool(coarse > _STEPS * fine))


def _squared_slopes(patches: np.ndarray, width: float) -> np.ndarray:
    from scipy import ndimage

    axes = [axis for axis in range(2, patches.ndim) if patches.shape[axis] > 1]
    smooth, known = partial(ndimage.gaussian_filter, sigma=width, axes=axes), np.isfinite(patches)
    image = smooth(np.where(known, patches, 0) * np.float64(1)) / np.maximum(smooth(1.0 * known), TINY)
    slopes = sum(np.abs(np.gradient(image, axis=axis)) ** 2 for axis in axes)
    return np.asarray((slopes * known).sum(1, keepdims=True))
