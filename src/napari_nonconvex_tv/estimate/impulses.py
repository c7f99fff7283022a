"""The kind and share of impulses, and the ordinary noise beneath them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy  # loads each subpackage on first use
from numpy.lib.stride_tricks import sliding_window_view

from .intensity import grey_step, intensity_range, robust_limits, thinned
from .noise.models import ImpulseNoise
from .noise.profile import profile_noise

SPARSE = 0.2  # chosen: below this share, a median filter sees through the impulses
ISOLATED = 0.005  # chosen: below this share, impulses seldom touch each other
_MOST_SHARE = 0.99  # chosen: some pixels must be left to restore from
_AT_EXTREMES = 0.4  # chosen: with this share of the outliers at two values, they are salt and pepper
_EXTREME_MARGIN = 0.2  # chosen: of the range; salt and pepper are sought this near its ends
_EXTREME_EXCESS = 4  # chosen: they are this many times as common as any other value there
_RANGE_WINDOW, _RANGE_EXCESS = 5, 1.5  # chosen: a median this wide leaves at least 1 / 1.5 of a scene's range
# Chosen: an outlier is further from its median than these multiples of the median distance, in the plane
# and nearby, and by this share of the range besides.
_PLANE_DISTANCES, _LOCAL_DISTANCES, _OUTLIER_MARGIN = 8, 5, 0.05
_AGREEMENT = 0.1  # chosen: of the range; neighbours this near agree
_CHANCE_AGREEMENT = 0.19  # derived: 1 - (1 - _AGREEMENT)^2, for two values uniform over the range
_LARGE_DIFFERENCE = 0.2  # chosen: of the range; larger second differences are put down to impulses
_QUARTILE = 0.3186  # derived: a quarter of normal values lie within so many sigmas
_FEWEST_DIFFERENCES = 10  # chosen: fewer say nothing of the noise
# Chosen: the side of the windows in which lone values are counted, and how many to take, or need.
_LONE_WINDOW, _WINDOWS, _FEWEST_WINDOWS = 7, 15_000, 200
_CALM, _FAR = 0.08, 0.3  # chosen, of the range: a third of a calm window's values, and a lone one's distance
_FURTHER, _EVEN = 0.45, 0.7  # chosen: impulses are about as common further out; the tails of noise are not
_SURE_LONE, _MOST_LONE = 0.05, 0.55  # chosen: texture can mimic less, and more hides the scene
_FALLBACK_SIGMA = 0.05  # chosen: of the range, when too few second differences are small


def fit_impulses(planes: Sequence[np.ndarray], known: ImpulseNoise) -> tuple[ImpulseNoise, float]:
    """Complete an impulse noise model. Also returns the intensity range of the scene."""
    planes = [plane for plane in planes if np.isfinite(plane).any()] or [np.zeros((1, 1))]
    low, high = _commonest_extremes(np.concatenate([_finite(plane) for plane in planes]))
    cleaned, outliers = zip(*map(_without_outliers, planes), strict=True)
    outlying = np.concatenate([plane[found] for plane, found in zip(planes, outliers, strict=True)])
    sparse_share = len(outlying) / sum(plane.size for plane in planes)
    left = np.concatenate([plane[:, :-1].ravel() for plane in planes])
    right = np.concatenate([plane[:, 1:].ravel() for plane in planes])
    # Salt lies beside pepper in share^2 / 2 of all pairs.
    paired_share = (
        np.sqrt(2 * np.mean((np.minimum(left, right) == low) & (np.maximum(left, right) == high)))
        if len(left) and high > low
        else 0.0
    )

    kind = known.kind
    if kind == "auto":
        at_extremes = np.isin(outlying, (low, high)).mean() if len(outlying) else 0.0
        kind = "salt-pepper" if paired_share > SPARSE or at_extremes > _AT_EXTREMES else "random"
    extremes = known.extremes
    if extremes is None:
        extremes = (low, high) if kind == "salt-pepper" else ()
    share, among_noise = known.share, False
    if share is None and kind == "salt-pepper":
        marked = np.mean([np.isin(plane, (low, high)).mean() for plane in planes])
        share = marked if paired_share > SPARSE / 2 else sparse_share
    elif share is None:
        dense_share = _random_share(left, right, np.ptp(robust_limits(planes)))
        share = dense_share if sparse_share > SPARSE / 2 or dense_share > 2 * SPARSE else sparse_share
        lone_share = _share_of_lone_values(planes)
        among_noise = _SURE_LONE < lone_share < _MOST_LONE
        share = lone_share if among_noise else share
    share = min(float(share), _MOST_SHARE)

    if share < SPARSE / 2 and not among_noise:
        scene, sigma = intensity_range(cleaned), profile_noise(cleaned).sigma
    else:
        marks = (low, high) if kind == "salt-pepper" else ()
        unmarked = [np.where(np.isin(plane, marks), np.nan, plane) for plane in planes]
        scene = intensity_range(unmarked)
        sigma = _noise_beneath(unmarked, 0.0 if marks else share, scene)
        if share < 2 * SPARSE:  # impulses far above the scene must not set its range
            smooth = [_median(plane, _RANGE_WINDOW) for plane in cleaned]
            scene = min(scene, _RANGE_EXCESS * intensity_range(smooth))
    return ImpulseNoise(kind, share, sigma if known.sigma is None else known.sigma, extremes), scene


def _finite(plane: np.ndarray) -> np.ndarray:
    return plane[np.isfinite(plane)]


def _commonest_extremes(values: np.ndarray) -> tuple[float, float]:
    """Pepper and salt, if there are any. Ordinary noise may reach a little beyond them."""
    levels, counts = np.unique(values, return_counts=True)
    margin = _EXTREME_MARGIN * (levels[-1] - levels[0])
    ends = []
    for order in (slice(None), slice(None, None, -1)):
        near = np.abs(levels[order] - levels[order][0]) <= margin
        ranked = np.sort(counts[order][near])
        stands_out = len(ranked) > 1 and ranked[-1] > _EXTREME_EXCESS * ranked[-2]
        ends.append(float(levels[order][counts[order][near].argmax() if stands_out else 0]))
    return ends[0], ends[1]


def _median(plane: np.ndarray, size: int) -> np.ndarray:
    return scipy.ndimage.median_filter(plane, size, mode="mirror")


def _without_outliers(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plane with its evident impulses replaced by the local median, and where they were."""
    plane = np.where(np.isfinite(plane), plane, np.median(_finite(plane)))
    median = _median(plane, 3)
    distance = np.abs(plane - median)
    spread = scipy.ndimage.maximum_filter(median, 3) - scipy.ndimage.minimum_filter(median, 3)
    nearby = _median(distance, 3)  # photon noise varies
    noise = np.maximum(_PLANE_DISTANCES * np.median(distance), _LOCAL_DISTANCES * nearby)
    outliers = distance > noise + _OUTLIER_MARGIN * intensity_range([median]) + spread
    return np.where(outliers, median, plane), outliers


def _random_share(left: np.ndarray, right: np.ndarray, width: float) -> float:
    """From how often neighbours agree: clean ones nearly always, others only by chance."""
    if not len(left) or width <= 0:
        return 0.0
    agreeing = np.mean(np.abs(left - right) < _AGREEMENT * width)
    return float(1 - np.sqrt(max(agreeing - _CHANCE_AGREEMENT, 0) / (1 - _CHANCE_AGREEMENT)))


def _share_of_lone_values(planes: Sequence[np.ndarray]) -> float:
    """From values far from all around them, in calm places. Ordinary noise hardly changes their number."""
    low, high = robust_limits(planes)
    if min(min(plane.shape) for plane in planes) < _LONE_WINDOW:
        return 0.0
    if grey_step(_finite(thinned(planes[0]))) >= _CALM * (high - low):  # a few photons, or a binary image
        return 0.0
    step, middle = max(1, math.isqrt(sum(plane.size for plane in planes) // _WINDOWS)), _LONE_WINDOW // 2
    views = (sliding_window_view(plane, (_LONE_WINDOW,) * 2)[::step, ::step] for plane in planes)
    windows = (np.concatenate([view.reshape(-1, *view.shape[2:]) for view in views]) - low) / (high - low)
    windows = windows[np.isfinite(windows).all((1, 2))]
    values, adjacent = (
        windows[:, middle, middle],
        windows[:, middle - 1 : middle + 2, middle - 1 : middle + 2],
    )
    # The level of the scene is the middle of the narrowest span that holds a third of the window.
    ranked, third = np.sort(windows.reshape(len(windows), _LONE_WINDOW**2)), _LONE_WINDOW**2 // 3
    spans = ranked[:, third:] - ranked[:, :-third]
    levels, calm = ranked[np.arange(len(ranked)), spans.argmin(1) + third // 2], spans.min(1) < _CALM
    beside = np.abs(adjacent.reshape(-1, 9) - levels[:, None]) < _AGREEMENT
    calm &= (beside[:, :4] & beside[:, :4:-1]).any(1)  # on two opposite sides, as at no edge
    agreeing = (np.abs(adjacent - values[:, None, None]) < _AGREEMENT).sum((1, 2)) - 1
    distances, levels = (np.abs(values - levels) * (agreeing <= 1))[calm], levels[calm]

    def share_beyond(distance: float) -> float:
        """If they are spread evenly over the range."""
        possible = np.maximum(levels - distance, 0) + np.maximum(1 - distance - levels, 0)
        return float((distances > distance).sum() / max(possible.sum(), 1))

    share = seen = share_beyond(_FAR)
    if len(levels) < _FEWEST_WINDOWS or share_beyond(_FURTHER) < _EVEN * seen:
        return 0.0
    for _ in range(3):  # an impulse is not lone if two of the eight beside it happen to agree
        chance = 2 * _AGREEMENT * min(share, 1)
        share = seen / ((1 - chance) ** 8 + 8 * chance * (1 - chance) ** 7)
    return float(share)


def _noise_beneath(planes: Sequence[np.ndarray], share: float, width: float) -> float:
    """From the smallest second differences, which come from triples of clean pixels.

    Triples with a random impulse spread evenly, so their density further out is taken off.
    """
    sizes = np.abs(np.concatenate([np.diff(plane, 2, axis).ravel() for plane in planes for axis in (0, 1)]))
    sizes = np.sort(sizes[np.isfinite(sizes)])
    if len(sizes) < _FEWEST_DIFFERENCES:
        return 0.0
    large = _LARGE_DIFFERENCE * width
    chance = np.mean((sizes > large) & (sizes < 2 * large)) / large if share else 0.0
    clean_below = (np.arange(1, len(sizes) + 1) / len(sizes) - chance * sizes) / (1 - share) ** 3
    # Second differences have variance 6 sigma^2.
    reached = np.flatnonzero((clean_below >= 0.25) & (sizes < large))
    return float(sizes[reached[0]] / (_QUARTILE * np.sqrt(6))) if len(reached) else _FALLBACK_SIGMA * width
