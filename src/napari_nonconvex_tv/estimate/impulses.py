"""The kind and share of impulses, and the ordinary noise beneath them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .intensity import intensity_range, robust_limits
from .noise.models import ImpulseNoise
from .noise.profile import profile_noise

#: Below this share, a median filter sees through the impulses.
SPARSE = 0.2
#: Below this share, impulses seldom touch each other.
ISOLATED = 0.005


def fit_impulses(planes: Sequence[np.ndarray], known: ImpulseNoise) -> tuple[ImpulseNoise, float]:
    """Complete an impulse noise model. Also returns the intensity range of the scene."""
    planes = [plane for plane in planes if np.isfinite(plane).any()] or [np.zeros((1, 1))]
    low, high = _commonest_extremes(np.concatenate([_finite(plane) for plane in planes]))
    cleaned, outliers = zip(*map(_without_outliers, planes), strict=True)
    struck = np.concatenate([plane[found] for plane, found in zip(planes, outliers, strict=True)])
    sparse_share = len(struck) / sum(plane.size for plane in planes)
    left = np.concatenate([plane[:, :-1].ravel() for plane in planes])
    right = np.concatenate([plane[:, 1:].ravel() for plane in planes])
    # Salt lies beside pepper in share^2 / 2 of all pairs.
    flipping_share = (
        np.sqrt(2 * np.mean((np.minimum(left, right) == low) & (np.maximum(left, right) == high)))
        if len(left) and high > low
        else 0.0
    )

    kind = known.kind
    if kind == "auto":
        at_extremes = np.isin(struck, (low, high)).mean() if len(struck) else 0.0
        kind = "salt-pepper" if flipping_share > SPARSE or at_extremes > 0.4 else "random"
    extremes = known.extremes
    if extremes is None:
        extremes = (low, high) if kind == "salt-pepper" else ()
    share = known.share
    if share is None and kind == "salt-pepper":
        marked = np.mean([np.isin(plane, (low, high)).mean() for plane in planes])
        share = marked if flipping_share > SPARSE / 2 else sparse_share
    elif share is None:
        dense_share = _random_share(left, right, np.ptp(robust_limits(planes)))
        share = dense_share if sparse_share > SPARSE / 2 or dense_share > 2 * SPARSE else sparse_share
    share = min(float(share), 0.99)

    if share < SPARSE / 2:
        scene, sigma = intensity_range(cleaned), profile_noise(cleaned).sigma
    else:
        marks = (low, high) if kind == "salt-pepper" else ()
        sound = [np.where(np.isin(plane, marks), np.nan, plane) for plane in planes]
        scene = intensity_range(sound)
        sigma = _noise_beneath(sound, 0.0 if marks else share, scene)
        if share < 2 * SPARSE:  # impulses far above the scene must not set its range
            scene = min(scene, 1.5 * intensity_range([_median(plane, 5) for plane in cleaned]))
    return ImpulseNoise(kind, share, sigma if known.sigma is None else known.sigma, extremes), scene


def _finite(plane: np.ndarray) -> np.ndarray:
    return plane[np.isfinite(plane)]


def _commonest_extremes(values: np.ndarray) -> tuple[float, float]:
    """Pepper and salt, if there are any. Ordinary noise may reach a little beyond them."""
    levels, counts = np.unique(values, return_counts=True)
    margin = 0.2 * (levels[-1] - levels[0])
    ends = []
    for order in (slice(None), slice(None, None, -1)):
        near = np.abs(levels[order] - levels[order][0]) <= margin
        ranked = np.sort(counts[order][near])
        stands_out = len(ranked) > 1 and ranked[-1] > 4 * ranked[-2]
        ends.append(float(levels[order][counts[order][near].argmax() if stands_out else 0]))
    return ends[0], ends[1]


def _median(plane: np.ndarray, size: int) -> np.ndarray:
    from scipy import ndimage

    return ndimage.median_filter(plane, size, mode="mirror")


def _without_outliers(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plane with its evident impulses replaced by the local median, and where they were."""
    from scipy import ndimage

    plane = np.where(np.isfinite(plane), plane, np.median(_finite(plane)))
    median = _median(plane, 3)
    distance = np.abs(plane - median)
    spread = ndimage.maximum_filter(median, 3) - ndimage.minimum_filter(median, 3)
    noise = np.maximum(8 * np.median(distance), 5 * _median(distance, 3))  # photon noise varies
    outliers = distance > noise + 0.05 * intensity_range([median]) + spread
    return np.where(outliers, median, plane), outliers


def _random_share(left: np.ndarray, right: np.ndarray, width: float) -> float:
    """From how often neighbours agree: sound ones nearly always, others only by chance."""
    if not len(left) or width <= 0:
        return 0.0
    reach = 0.1 * width
    agreeing = np.mean(np.abs(left - right) < reach)
    by_chance = 0.19  # of two values, one uniform over the width
    return float(1 - np.sqrt(max(agreeing - by_chance, 0) / (1 - by_chance)))


def _noise_beneath(planes: Sequence[np.ndarray], share: float, width: float) -> float:
    """From the smallest second differences, which come from triples of sound pixels.

    Triples with a random impulse spread evenly, so their density further out is taken off.
    """
    bends = np.abs(np.concatenate([np.diff(plane, 2, axis).ravel() for plane in planes for axis in (0, 1)]))
    bends = np.sort(bends[np.isfinite(bends)])
    if len(bends) < 10:
        return 0.0
    chance = np.mean((bends > 0.2 * width) & (bends < 0.4 * width)) / (0.2 * width) if share else 0.0
    sound_below = (np.arange(1, len(bends) + 1) / len(bends) - chance * bends) / (1 - share) ** 3
    # A quarter of normal values lie within 0.3186 sigma, and second differences have variance 6 sigma^2.
    reached = np.flatnonzero((sound_below >= 0.25) & (bends < 0.2 * width))
    return float(bends[reached[0]] / (0.3186 * np.sqrt(6))) if len(reached) else 0.05 * width
