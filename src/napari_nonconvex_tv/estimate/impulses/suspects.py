"""Which pixels look like dense impulses before anything is solved. All tests work within planes.

Images are `(colours, *spatial)`.
"""

from __future__ import annotations

import numpy as np
import scipy  # loads each subpackage on first use

from ..noise.models import ImpulseNoise
from .fit import SPARSE

_RADIUS = 2  # chosen: a pixel is judged by the 5 x 5 around it
_SIDE = 2 * _RADIUS + 1
_AGREEMENT, _AGREEMENT_SIGMAS = 0.08, 2  # chosen: neighbours agree within this much of the range, plus noise
_WIDE_WINDOW = 9  # chosen: dense impulses need more than 3 x 3 to tell them from a saturated area
# Chosen: a window is saturated if its marked pixels exceed the expected count by so many sigmas and pixels,
# or if they are this share of it.
_CROWD_SIGMAS, _CROWD_PIXELS, _FULL = 4, 1.5, 0.99
_RIM_SHARE, _RIM_WINDOW = 0.6, 5  # chosen: below this share, an area's rim is sought in a window this wide
_PATTERN = np.array([[1, 5, 1], [5, 0, 5], [1, 5, 1]])  # derived: it counts sides and corners apart
_SURE = 2  # chosen: standard errors


def marked_pixels(image: np.ndarray, noise: ImpulseNoise) -> np.ndarray:
    """Where the image holds one of the noise's extreme values, outside saturated areas."""
    marked, share = np.zeros(image.shape, bool), noise.share or 0.0
    for value in noise.extremes or ():
        found = image == value
        sound = _in_company(found, np.isfinite(image), share) if share < SPARSE else _in_a_crowd(found, share)
        marked |= found & ~sound
    return marked


def _in_company(found: np.ndarray, measured: np.ndarray, share: float) -> np.ndarray:
    """Where the neighbours make the value more than twice as common as impulses do, so most there are sound.

    Impulses ignore their neighbours, so their rate is the lowest beside any pattern of them.
    """
    shape = (1,) * (found.ndim - 2) + _PATTERN.shape
    patterns = scipy.ndimage.correlate(found.astype(np.uint8), _PATTERN.reshape(shape), mode="constant")
    seen, hit = (np.bincount(patterns.ravel(), which.ravel()) for which in (measured, found))
    rate = min(((hit + _SURE * np.sqrt(hit + 1)) / np.maximum(seen, 1)).min(), share)
    return np.asarray((hit > 2 * rate * seen + _SURE * np.sqrt(rate * seen))[patterns] & (patterns > 0))


def _in_a_crowd(found: np.ndarray, share: float) -> np.ndarray:
    def nearby(side: int) -> np.ndarray:
        return scipy.ndimage.uniform_filter(found.astype(np.float32), side, axes=(-2, -1), mode="mirror")

    chance = _CROWD_SIGMAS * np.sqrt(share * (1 - share)) / _WIDE_WINDOW + _CROWD_PIXELS / _WIDE_WINDOW**2
    crowded = nearby(_WIDE_WINDOW) >= min(share + chance, _FULL)
    if share < _RIM_SHARE:  # the wide window cannot place the area's rim
        crowded = scipy.ndimage.maximum_filter(crowded, _RIM_WINDOW, axes=(-2, -1)) & (nearby(3) > 0.5)
    return np.asarray(crowded)


def trust_in_pixels(image: np.ndarray, share: float, sigma: float) -> np.ndarray:
    """How likely each pixel of a normalised image is clean, among random-valued impulses.

    Clean neighbours agree with each other and impulses with nothing, so trusted neighbours vote.
    Without this start, L1 fits the local median, which dense impulses drag to the middle of the range.
    """
    width = _AGREEMENT + _AGREEMENT_SIGMAS * sigma
    height, breadth = image.shape[-2:]
    margins = [(0, 0)] * (image.ndim - 2) + [(_RADIUS, _RADIUS)] * 2
    padded = np.pad(image, margins)
    trust = np.ones_like(image)
    for _ in range(2):
        voters, votes, total = np.pad(trust, margins), np.zeros_like(image), np.full_like(image, 1e-6)
        for dy, dx in np.ndindex(_SIDE, _SIDE):
            if dy != _RADIUS or dx != _RADIUS:
                window = (..., slice(dy, dy + height), slice(dx, dx + breadth))
                votes += voters[window] * np.maximum(1 - np.abs(padded[window] - image) / width, 0)
                total += voters[window]
        odds = (1 - share) / share * votes / (total * width)
        trust = odds / (1 + odds)
    return trust
