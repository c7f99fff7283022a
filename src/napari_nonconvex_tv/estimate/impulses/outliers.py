"""How high a score makes a pixel an outlier: one mixture of the ordinary noise's tail and of outliers.

The tail falls exponentially, which allows for single photons and fine texture. Outliers may have any size.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads each subpackage on first use

from ..intensity import grey_step, intensity_range, thinned
from .hot_pixels import local_deviation, median

# All are chosen.
_QUIETEST = 0.003  # of the range: the deviation of a noiseless image
_TAIL = 0.08  # of the pixels
_DECADES, _KNEE = 3, 10  # outliers are spread over so many decades, from so many times the tail's scale
_RAREST = 1e-5  # of the tail: the share of outliers that is assumed where the data show none
_THRESHOLDS = (5.0, 12.0)
_HEAVY = 1.2  # a tail of a larger scale shows that the least deviation was too low; normal noise has 0.5
_APART = 0.3  # the lower quartile of outliers' scores over the upper; an exponential tail has 0.21
_SCATTERED = 0.7  # clusters for each pixel; random ones that cover 5% of a frame have 0.8
_ENOUGH, _NARROWEST = 50, 0.5
_EXTREME, _COMMON = 0.02, 0.001  # shares of the pixels: the darkest or brightest, and those a step off


class Outliers(NamedTuple):
    """The least deviation of any pixel, and the score from which it is an outlier."""

    least: float
    threshold: float


def fit_outliers(planes: Sequence[np.ndarray]) -> Outliers:
    medians = [median(plane) for plane in planes]
    distances = [np.abs(plane - level) for plane, level in zip(planes, medians, strict=True)]
    local, distance = (
        np.concatenate([*map(local_deviation, distances)], None),
        np.concatenate(distances, None),
    )
    step = grey_step(np.concatenate([thinned(plane) for plane in planes]))
    step *= np.mean(np.abs(distance - step) < step / 2) > _COMMON  # else it is the gap to an outlier
    least = max(step, _photon(medians, local), _QUIETEST * intensity_range(medians))
    distance = distance + step * np.random.default_rng(0).uniform(-0.5, 0.5, len(distance))  # against ties
    for _ in range(5):
        scale, threshold = _mixture(_pieces(distance / np.hypot(local, least), planes))
        if scale < _HEAVY:
            break
        least *= scale
    return Outliers(least, float(np.clip(threshold, *_THRESHOLDS)))


def _photon(medians: Sequence[np.ndarray], deviations: np.ndarray) -> float:
    """The size of one photon, from how the variance grows. In the dark, single ones are ordinary."""
    levels = np.concatenate([scipy.ndimage.uniform_filter(plane, 5) for plane in medians], None)
    dark, bright = np.quantile(levels, [_EXTREME, 1 - _EXTREME])
    lit = levels > (dark + bright) / 2
    if not lit.any():
        return 0.0
    added = deviations[lit] ** 2 - np.median(deviations[levels <= dark]) ** 2
    return float(np.median(added / (levels[lit] - dark)))


def _pieces(scores: np.ndarray, planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    ends = np.cumsum([plane.size for plane in planes])[:-1]
    return [piece.reshape(plane.shape) for piece, plane in zip(np.split(scores, ends), planes, strict=True)]


def _mixture(planes: Sequence[np.ndarray]) -> tuple[float, float]:
    """The scale of the ordinary tail, and the score at which an outlier is as likely."""
    scores = np.concatenate(planes, None)
    apart = max(_lying_apart(planes, level) for level in _THRESHOLDS)
    count = min(math.ceil(_TAIL * len(scores)) + 2 * apart, len(scores))  # they must not crowd the tail out
    top = np.partition(scores, -count)[-count:]
    start, spread = top.min(), _DECADES * math.log(10)
    excess, tiny = top - start, np.finfo(np.float32).eps
    scale, share = max(np.quantile(excess, 0.25) / math.log(4 / 3), tiny), 0.01
    if apart > _ENOUGH:  # so many show their own spread
        spread, share = (
            min(max(math.log1p(excess.max() / (_KNEE * scale)), _NARROWEST), spread),
            min(apart / count, 1 - _RAREST),
        )
    for _ in range(30):  # expectation and maximisation
        ordinary = (1 - share) * np.exp(-excess / scale) / scale
        trust = ordinary / (ordinary + share / ((excess + _KNEE * scale) * spread))
        scale, share = (
            max(trust @ excess / trust.sum(), tiny),
            np.clip(1 - trust.mean(), _RAREST, 1 - _RAREST),
        )
    return float(scale), float(start + scale * math.log((1 - share) / share * 2 * _KNEE * spread))


def _lying_apart(scores: Sequence[np.ndarray], level: float) -> int:
    """How many are above this level, if they neither fall off as a tail does nor line up as edges do."""
    excess = np.concatenate([plane[plane > level] for plane in scores]) - level
    clusters = sum(scipy.ndimage.label(plane > level, np.ones((3, 3)))[1] for plane in scores)
    if clusters <= _SCATTERED * len(excess):
        return 0
    return len(excess) * bool(np.quantile(excess, 0.25) > _APART * np.quantile(excess, 0.75))
