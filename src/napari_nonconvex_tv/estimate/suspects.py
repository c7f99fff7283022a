"""Which pixels look like impulses before anything is solved. All tests work within planes.

Images are `(colours, *spatial)`.
"""

from __future__ import annotations

import numpy as np

from .impulses import SPARSE
from .noise.models import ImpulseNoise

_RADIUS = 2
_AGREEMENT = 0.08  # of the intensity range


def marked_pixels(image: np.ndarray, noise: ImpulseNoise) -> np.ndarray:
    """Where the image holds one of the noise's extreme values, outside saturated areas."""
    from scipy import ndimage

    marked = np.zeros(image.shape, bool)
    share = noise.share or 0.0
    for value in noise.extremes or ():
        found = image == value
        side = 3 if share < SPARSE else 9
        nearby = ndimage.uniform_filter(found.astype(np.float32), side, axes=(-2, -1), mode="mirror")
        crowded = min(share + 4 * np.sqrt(share * (1 - share)) / side + 1.5 / side**2, 0.99)
        saturated = nearby >= crowded
        if SPARSE <= share < 0.6:  # the wide window cannot place the area's rim
            near = ndimage.uniform_filter(found.astype(np.float32), 3, axes=(-2, -1), mode="mirror")
            saturated = ndimage.maximum_filter(saturated, 5, axes=(-2, -1)) & (near > 0.5)
        marked |= found & ~saturated
    return marked


def lone_pixels(image: np.ndarray, sigma: float) -> np.ndarray:
    """Hot and dead pixels of a normalised image: alone or in pairs, far beyond their neighbours.

    The peak of a real spot also tops its neighbours, but they in turn rise above the surroundings.
    """
    from scipy import ndimage

    margins = [(0, 0)] * (image.ndim - 2) + [(_RADIUS, _RADIUS)] * 2
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(image, margins, "reflect"), (5, 5), (-2, -1))
    ring = np.ones((1,) * (image.ndim - 2) + (3, 3), bool)
    ring[..., 1, 1] = False
    lone, least = np.zeros(image.shape, bool), 4 * sigma + 0.02
    for sign in (1, -1):
        signed = sign * image
        second = ndimage.rank_filter(signed, -2, footprint=ring, mode="mirror")
        highest = ndimage.maximum_filter(signed, footprint=ring, mode="mirror")
        places = np.nonzero(signed - second > least)
        low, middle = np.quantile(sign * windows[places].reshape(-1, 25), [0.25, 0.5], axis=1)
        alone, in_pair = np.zeros((2, *image.shape), bool)
        for found, neighbour in ((alone, highest[places]), (in_pair, second[places])):
            found[places] = signed[places] > neighbour + least + 2 * (neighbour - middle) + 4 * (middle - low)
        # The ends of a line of three also top all but one neighbour, but they do not touch each other.
        lone |= alone | (in_pair & ndimage.binary_dilation(in_pair | alone, ring))
    return lone


def trust_in_pixels(image: np.ndarray, share: float, sigma: float) -> np.ndarray:
    """How likely each pixel of a normalised image is sound, among random-valued impulses.

    Sound neighbours agree with each other and impulses with nothing, so trusted neighbours vote.
    Without this start, L1 fits the local median, which dense impulses drag to the middle of the range.
    """
    width = _AGREEMENT + 2 * sigma
    height, breadth = image.shape[-2:]
    margins = [(0, 0)] * (image.ndim - 2) + [(_RADIUS, _RADIUS)] * 2
    padded = np.pad(image, margins)
    trust = np.ones_like(image)
    for _ in range(2):
        voters, votes, total = np.pad(trust, margins), np.zeros_like(image), np.full_like(image, 1e-6)
        for dy, dx in np.ndindex(2 * _RADIUS + 1, 2 * _RADIUS + 1):
            if dy != _RADIUS or dx != _RADIUS:
                window = (..., slice(dy, dy + height), slice(dx, dx + breadth))
                votes += voters[window] * np.maximum(1 - np.abs(padded[window] - image) / width, 0)
                total += voters[window]
        odds = (1 - share) / share * votes / (total * width)
        trust = odds / (1 + odds)
    return trust
