"""Normal noise that a detector has cut off at one end. Heights are above the cut, in sigmas."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy  # loads each subpackage on first use
from scipy.special import ndtr

from ..intensity import thinned
from .models import NoiseLine

_HEIGHTS = np.linspace(-3, 6, 181)  # chosen: further down nothing is recorded, and further up all is
_SMOOTHING = 2.0  # chosen: pixels over which the share of clipped ones is taken
PILE_UP = 1.5  # chosen: a cut holds so many times the pixels of the next value
_FEWEST_CLIPPED, _FEWEST_STEPS, _NEAR = 0.01, 2, 0.3  # chosen: a share, a sigma in steps, and a ratio
_KEPT, _DENSITY = ndtr(_HEIGHTS), np.exp(-(_HEIGHTS**2) / 2) / np.sqrt(2 * np.pi)
# Derived: the first three moments of what is recorded, and from them its cumulants.
_MEANS = _HEIGHTS * _KEPT + _DENSITY
_SQUARES = _HEIGHTS * _MEANS + _KEPT
_VARIANCES = _SQUARES - _MEANS**2
_THIRDS = _HEIGHTS * _SQUARES + 2 * _MEANS - 3 * _MEANS * _VARIANCES - _MEANS**3


def true_height(mean: np.ndarray) -> np.ndarray:
    """That of a signal whose recorded mean this is."""
    return np.asarray(mean - np.interp(mean, _MEANS, _MEANS - _HEIGHTS))


def recorded_variance(height: np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(height, _HEIGHTS, _VARIANCES))


def recorded_third(height: np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(height, _HEIGHTS, _THIRDS))


def find_cut(parts: Sequence[np.ndarray], noise: NoiseLine) -> float | None:
    """The lowest value, if read noise piles up there. A photon counter's zeros are no cut."""
    values = 1.0 * np.concatenate([thinned(part) for part in parts])
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if np.iscomplexobj(values) or len(levels) < 2 or noise.l1 is not None:
        return None
    sigma, above = math.sqrt(noise.variance(levels[0])), levels[1:] - levels[0]
    if sigma < _FEWEST_STEPS * max(above[0], noise.gain / _FEWEST_STEPS):
        return None
    # Noise that was cut off also leaves values just above the cut; a flat black area does not.
    near = counts[1:][above <= sigma].sum()
    piles_up = counts[0] > max(_FEWEST_CLIPPED * len(values), PILE_UP * counts[1])
    return float(levels[0]) if piles_up and near > _NEAR * counts[0] else None


def lost_depth(clipped: np.ndarray) -> np.ndarray:
    """How far below the cut the `clipped` pixels lay on average, judged by their share nearby.

    Where more than half are clipped, the scene is taken to lie at the cut, so a black area stays black.
    """
    share = scipy.ndimage.gaussian_filter(clipped.astype(np.float32), _SMOOTHING, axes=(-2, -1))
    lost = np.minimum(_MEANS - _HEIGHTS, _MEANS) / (1 - _KEPT)
    return np.asarray(clipped * np.interp(share, 1 - _KEPT[::-1], lost[::-1]), np.float32)
