"""Which pixels look like impulses before anything is solved. All tests work within planes.

Images are `(colours, *spatial)`.
"""

from __future__ import annotations

import numpy as np
import scipy  # loads each subpackage on first use
from numpy.lib.stride_tricks import sliding_window_view

from .impulses import SPARSE
from .noise.models import ImpulseNoise

_RADIUS = 2  # chosen: a pixel is judged by the 5 x 5 around it
_SIDE = 2 * _RADIUS + 1
_AGREEMENT, _AGREEMENT_SIGMAS = 0.08, 2  # chosen: neighbours agree within this much of the range, plus noise
_WIDE_WINDOW = 9  # chosen: dense impulses need more than 3 x 3 to tell them from a saturated area
# Chosen: a window is saturated if its marked pixels exceed the expected count by so many sigmas and pixels,
# or if they are this share of it.
_CROWD_SIGMAS, _CROWD_PIXELS, _FULL = 4, 1.5, 0.99
_RIM_SHARE, _RIM_WINDOW = 0.6, 5  # chosen: below this share, an area's rim is sought in a window this wide
# Chosen: a lone pixel exceeds its neighbour by the sum of so many sigmas, this share of the range, and these
# multiples of the neighbour's rise above the window's median and of that median's above the lower quartile.
_LONE_SIGMAS, _LONE_MARGIN, _SPOT_FACTOR, _TEXTURE_FACTOR = 4, 0.02, 2, 4


def marked_pixels(image: np.ndarray, noise: ImpulseNoise) -> np.ndarray:
    """Where the image holds one of the noise's extreme values, outside saturated areas."""
    marked = np.zeros(image.shape, bool)
    share = noise.share or 0.0
    for value in noise.extremes or ():
        found = image == value
        side = 3 if share < SPARSE else _WIDE_WINDOW
        nearby = scipy.ndimage.uniform_filter(found.astype(np.float32), side, axes=(-2, -1), mode="mirror")
        crowded = share + _CROWD_SIGMAS * np.sqrt(share * (1 - share)) / side + _CROWD_PIXELS / side**2
        saturated = nearby >= min(crowded, _FULL)
        if SPARSE <= share < _RIM_SHARE:  # the wide window cannot place the area's rim
            near = scipy.ndimage.uniform_filter(found.astype(np.float32), 3, axes=(-2, -1), mode="mirror")
            saturated = scipy.ndimage.maximum_filter(saturated, _RIM_WINDOW, axes=(-2, -1)) & (near > 0.5)
        marked |= found & ~saturated
    return marked


def lone_pixels(image: np.ndarray, sigma: float) -> np.ndarray:
    """Hot and dead pixels of a normalised image: alone or in pairs, far beyond their neighbours.

    The peak of a real spot also tops its neighbours, but they in turn rise above the surroundings.
    """
    margins = [(0, 0)] * (image.ndim - 2) + [(_RADIUS, _RADIUS)] * 2
    windows = sliding_window_view(np.pad(image, margins, "reflect"), (_SIDE, _SIDE), (-2, -1))
    ring = np.ones((1,) * (image.ndim - 2) + (3, 3), bool)
    ring[..., 1, 1] = False
    lone, least = np.zeros(image.shape, bool), _LONE_SIGMAS * sigma + _LONE_MARGIN
    for sign in (1, -1):
        signed = sign * image
        second = scipy.ndimage.rank_filter(signed, -2, footprint=ring, mode="mirror")
        highest = scipy.ndimage.maximum_filter(signed, footprint=ring, mode="mirror")
        places = np.nonzero(signed - second > least)
        low, middle = np.quantile(sign * windows[places].reshape(-1, _SIDE**2), [0.25, 0.5], axis=1)
        alone, in_pair = np.zeros((2, *image.shape), bool)
        for found, neighbour in ((alone, highest[places]), (in_pair, second[places])):
            spot, texture = _SPOT_FACTOR * (neighbour - middle), _TEXTURE_FACTOR * (middle - low)
            found[places] = signed[places] > neighbour + least + spot + texture
        # The ends of a line of three also top all but one neighbour, but they do not touch each other.
        lone |= alone | (in_pair & scipy.ndimage.binary_dilation(in_pair | alone, ring))
    return lone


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
