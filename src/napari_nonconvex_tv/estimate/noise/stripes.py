"""The offsets that a sensor adds to whole rows or columns, as sCMOS cameras do.

An offset shows as a step between neighbouring rows that is the same all along them. Functions here take rows;
columns are the rows of the transpose. NaN is missing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..intensity import MEDIAN_SIZE, thinned

# All chosen.
_SHORTEST, _FEWEST_ROWS, _MOST_COLUMNS, _MOST_PLANES = 32, 24, 128, 8
_CLIP = 2.5  # steps further than so many sigmas from a row's median belong to the scene
_SIGNIFICANCE = 5  # in standard errors of the agreement between a row's halves
_WEAKEST, _STRONGEST = (
    0.15,
    6,
)  # of the pixels' noise: weaker offsets do no harm, and stronger lines are the scene's
_ORDER = 6  # differences of this order keep little of a line that came through a lens
_WHITE = 0.6  # offsets are independent, so those differences show at least this share of their variance
_LOPSIDED = 0.25  # a skewness beyond chance: offsets go both ways, and a kymograph's tracks are all bright
_QUIETEST = 1e-3  # of the image's spread: less is rounding
_SCENIC = 0.35  # a rank correlation: repeated patterns gave 0.5 to 0.8, and true offsets mostly under 0.3
_SEGMENTS, _SEGMENT, _DISAGREEMENT = 4, 24, 0.25  # of a row: their number, least length, and weight as doubt
_SOFT_PASSES, _SOFTNESS, _HARD_PASSES, _HARDNESS = 12, 0.3, 3, 0.5  # in finding the scene's own steps


def has_stripes(planes: Sequence[np.ndarray]) -> bool:
    """Whether the left and right halves of the rows agree on offsets that are independent from row to row."""
    height, width = planes[0].shape
    if width < _SHORTEST or height < _FEWEST_ROWS:
        return False
    halves, spreads = [], []
    for plane in planes[:: -(-len(planes) // _MOST_PLANES)]:
        sides = [_steps(half) for half in np.array_split(plane[:, :: -(-width // _MOST_COLUMNS)], 2, 1)]
        halves.append([steps for steps, _, _ in sides])
        spreads += [spread for _, spread, _ in sides]
    left, right = (np.concatenate(side) for side in zip(*halves, strict=True))
    both, scatter = np.isfinite(left + right), np.concatenate(spreads)
    noise = np.median(scatter[np.isfinite(scatter)]) if both.any() else 0
    if both.sum() < _FEWEST_ROWS or not noise > _QUIETEST * _spread(planes):
        return False
    shared, apart = (left + right)[both] / 2, (left - right)[both] / 2
    variance = _sigma(shared) ** 2 - _sigma(apart) ** 2
    # Derived: a variance found from a median has a relative error of 2.3 / sqrt(n), and this is between two.
    significant = variance > _SIGNIFICANCE * 2.3 * np.sqrt(2 / len(shared)) * _sigma(apart) ** 2
    independent = 2 * (_white_variance(shared) - _white_variance(apart)) > _WHITE * variance
    bends = np.diff(shared) / (_sigma(np.diff(shared)) or np.inf)
    independent &= abs(np.mean(bends.clip(-_CLIP, _CLIP) ** 3)) < _LOPSIDED + np.sqrt(_CLIP / len(bends))
    plausible = (_WEAKEST * noise) ** 2 < variance < (_STRONGEST * noise) ** 2
    return bool(significant and independent and plausible and not _follow_the_scene(planes[0]))


def _follow_the_scene(plane: np.ndarray) -> bool:
    """Whether the typical steps lean towards the outlying ones, as where a pattern crosses the rows."""
    plane = plane[:, :: -(-plane.shape[1] // _MOST_COLUMNS)].astype(float)
    typical, _, count = _steps(plane)
    outlying = np.nansum(np.diff(plane, axis=0), 1) / np.maximum(count, 1) - typical
    usable = np.isfinite(outlying)
    if usable.sum() < _FEWEST_ROWS:
        return False
    ranks = [values[usable].argsort().argsort() for values in (typical, outlying)]
    return bool(np.corrcoef(ranks)[0, 1] > _SCENIC)


def row_offsets(plane: np.ndarray) -> np.ndarray:
    """The likeliest offsets, as a column. They sum to zero, so taking them off keeps the light.

    A step between rows is that of the offsets plus the scene's, which is mostly nothing and rarely an edge.
    With `D` the difference of neighbouring rows, they solve `(D' trust D + 1 / sigma^2) o = D' trust steps`,
    and the trust in a step falls with what the offsets leave of it.
    """
    from scipy.linalg import solveh_banded

    nothing = np.zeros((len(plane), 1))
    if len(plane) < 3:
        return nothing
    steps, spread, count = _steps(plane)
    usable = np.isfinite(steps) & (spread > 0)
    if not usable.any():
        return nothing
    doubt = np.where(usable, spread**2 / np.maximum(count, 1), np.inf)
    variance = (
        min(_white_variance(steps[usable]), _sigma(steps[usable]) ** 2 / 2) - np.median(doubt[usable]) / 2
    )
    if not variance > 0:
        return nothing
    # An edge that runs along part of a row sets its segments apart.
    segments = np.array_split(plane, np.clip(plane.shape[1] // _SEGMENT, 1, _SEGMENTS), 1)
    apart = np.nan_to_num(np.var([_steps(segment)[0] for segment in segments], 0))
    doubt += _DISAGREEMENT * np.maximum(apart - 2 * len(segments) * doubt, 0)
    steps, left = np.where(usable, steps, 0), np.sqrt(variance) / 2
    for number in range(_SOFT_PASSES + _HARD_PASSES):
        scene = _SOFTNESS * np.sqrt(variance) * np.abs(left) if number < _SOFT_PASSES else _HARDNESS * left**2
        trust = 1 / (doubt + scene)
        bands = np.array([np.r_[0, -trust], np.r_[0, trust] + np.r_[trust, 0] + 1 / variance])
        offsets = solveh_banded(bands, -np.diff(np.r_[0, trust * steps, 0]), check_finite=False)
        left = steps - np.diff(offsets)
    return np.asarray(offsets[:, None])


def _white_variance(steps: np.ndarray) -> float:
    """That of independent offsets with these steps, from the finest detail alone."""
    order = min(_ORDER, len(steps))
    return _sigma(np.diff(steps, order - 1)) ** 2 / math.comb(2 * order, order)


def _steps(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each row to the next: the typical step, the pixels' scatter about it, and how many there are."""
    steps = np.diff(plane.astype(float), axis=0)
    count = np.isfinite(steps).sum(1)
    steps[~np.isfinite(steps)] = np.nan

    def median(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.sort(values), count[:, None] // 2, 1)  # NaN sorts last

    middle = median(steps)
    spread = median(np.abs(steps - middle)) / MEDIAN_SIZE
    # A mean, as the median of whole counts is itself a whole count.
    mean = np.nansum((steps - middle).clip(-_CLIP * spread, _CLIP * spread), 1) / np.maximum(count, 1)
    return (
        np.where(2 * count >= min(_SHORTEST // 2, steps.shape[1]), middle[:, 0] + mean, np.nan),
        spread[:, 0],
        count,
    )


def _spread(planes: Sequence[np.ndarray]) -> float:
    values = np.concatenate([thinned(plane) for plane in planes[:: -(-len(planes) // _MOST_PLANES)]])
    return float(values[np.isfinite(values)].std()) if np.isfinite(values).any() else 0.0


def _sigma(values: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values)))) / MEDIAN_SIZE
