"""The kind and share of impulses, and the ordinary noise beneath them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .intensity import intensity_range, robust_limits
from .noise import profile_noise
from .noise_models import ImpulseNoise

#: Below this share, a median filter sees through the impulses.
SPARSE = 0.2


def fit_impulses(planes: Sequence[np.ndarray], known: ImpulseNoise) -> tuple[ImpulseNoise, float]:
    """Complete an impulse noise model. Also returns the intensity range of the scene."""
    planes = [plane for plane in planes if np.isfinite(plane).any()] or [np.zeros((1, 1))]
    low, high = min(map(np.nanmin, map(_finite, planes))), max(map(np.nanmax, map(_finite, planes)))
    cleaned, outliers = zip(*map(_without_outliers, planes), strict=True)
    struck = np.concatenate([plane[found] for plane, found in zip(planes, outliers, strict=True)])
    sparse_share = len(struck) / sum(plane.size for plane in planes)
    left = np.concatenate([plane[:, :-1].ravel() for plane in planes])
    right = np.concatenate([plane[:, 1:].ravel() for plane in planes])
    # Salt lies beside pepper in share^2 / 2 of all pairs.
    flipping_share = (
        np.sqrt(2 * np.mean(np.abs(left - right) == high - low)) if len(left) and high > low else 0.0
    )

    kind = known.kind
    if kind == "auto":
        at_extremes = np.isin(struck, (low, high)).mean() if len(struck) else 0.0
        kind = "salt-pepper" if flipping_share > SPARSE or at_extremes > 0.8 else "random"
    extremes = known.extremes
    if extremes is None:
        extremes = (low, high) if kind == "salt-pepper" else ()
    share = known.share
    if share is None and kind == "salt-pepper":
        marked = np.mean([np.isin(plane, extremes).mean() for plane in planes])
        share = marked if flipping_share > SPARSE / 2 and extremes else sparse_share
    elif share is None:
        dense_share = _random_share(left, right, np.ptp(robust_limits(planes)))
        share = dense_share if dense_share > 1.5 * SPARSE else sparse_share
    share = min(float(share), 0.99)

    if share < SPARSE:
        scene, sigma = intensity_range(cleaned), profile_noise(cleaned).sigma
    else:
        sound = [np.where(np.isin(plane, extremes), np.nan, plane) for plane in planes]
        scene = intensity_range(sound)
        sigma = _noise_beneath(sound, 0.0 if extremes else share, scene)
    return ImpulseNoise(kind, share, sigma if known.sigma is None else known.sigma, extremes), scene


def _finite(plane: np.ndarray) -> np.ndarray:
    return plane[np.isfinite(plane)]


def _without_outliers(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plane with its evident impulses replaced by the local median, and where they were."""
    from scipy import ndimage

    plane = np.where(np.isfinite(plane), plane, np.median(_finite(plane)))
    median = ndimage.median_filter(plane, 3, mode="mirror")
    distance = np.abs(plane - median)
    spread = ndimage.maximum_filter(median, 3) - ndimage.minimum_filter(median, 3)
    outliers = distance > 8 * np.median(distance) + 0.05 * intensity_range([median]) + spread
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


def marked_pixels(image: np.ndarray, noise: ImpulseNoise) -> np.ndarray:
    """Where `(colours, *spatial)` holds an extreme value that is not part of a saturated area."""
    from scipy import ndimage

    marked = np.zeros(image.shape, bool)
    share = noise.share or 0.0
    for value in noise.extremes or ():
        found = image == value
        rate = min(share, max(share / 2, float(found.mean())))
        side = 3 if share < SPARSE else 9
        nearby = ndimage.uniform_filter(found.astype(np.float32), side, axes=(-2, -1), mode="mirror")
        crowded = min(rate + 4 * np.sqrt(rate * (1 - rate)) / side + 1.5 / side**2, 0.99)
        marked |= found & (nearby < crowded)
    return marked
