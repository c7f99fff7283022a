"""Pixels and tracks that are sharper than any lens allows.

A pixel's score is its distance from the median around it, over the local deviation. A high score alone is not
enough: the peak of a real spot has one too, but its neighbours rise towards it.
"""

from __future__ import annotations

import numpy as np
import scipy  # loads each subpackage on first use

_RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
_OUTER_RING = np.pad(np.zeros((3, 3), bool), 1, constant_values=True)
_SIGMAS_PER_DISTANCE = 1.6  # derived: normal noise over its median distance from the 3 x 3 median
_SPOT_PEAK = 4  # derived: a spot of sigma 0.55 pixels tops its neighbours by so many times their own rise
_FLANK = 0.12  # derived: a line of sigma 0.5 pixels has a little more of its height beside it
# The rest are chosen.
_NOISE_WINDOW = 7
_RAISED, _BY_CHANCE = 3.5, 2  # in local deviations: a pixel of a cluster, and the rise that noise gives
_TRACK_SCORE = 8
SHORTEST_TRACK, _LONGEST_TRACK = 4, 48  # pixels: a shorter one may be a spot, and a longer one a line


def median(plane: np.ndarray, size: int = 3) -> np.ndarray:
    return scipy.ndimage.median_filter(plane, size, mode="mirror")


def local_deviation(distances: np.ndarray) -> np.ndarray:
    """That of the noise and the finest texture, from the pixels' distances from their `median`."""
    typical = scipy.ndimage.uniform_filter(median(distances), _NOISE_WINDOW, mode="mirror")
    return np.asarray(_SIGMAS_PER_DISTANCE * np.maximum(typical, 0))


def deviations(plane: np.ndarray, least: float) -> np.ndarray:
    return np.asarray(np.hypot(local_deviation(np.abs(plane - median(plane))), least))


def lone_pixels(plane: np.ndarray, noise: np.ndarray, threshold: float, most: int = 2) -> np.ndarray:
    """Hot and dead pixels, in clusters of at `most` so many."""
    found = np.zeros(plane.shape, bool)
    for signed in (plane.copy(), -plane):
        for _ in range(2):  # the weaker of a pair stands out once the stronger is gone
            labels = _clusters(signed, noise)
            places = np.nonzero((labels > 0) & (np.bincount(labels.ravel()) <= most)[labels])
            value, level, beside = signed[places], *_surroundings(signed, labels, places)
            further = np.sort(_around(signed, places, _OUTER_RING))[:, -4]  # on an edge this is no lower
            rise = np.maximum(beside - further - _BY_CHANCE * noise[places], 0)
            least = threshold * noise[places]
            hit = (value - level > least) & (value - beside > least / 2 + _SPOT_PEAK * rise)
            if not hit.any():
                break
            places = tuple(axis[hit] for axis in places)
            found[places], signed[places] = True, level[hit]
    return found


def sharp_lines(
    plane: np.ndarray, noise: np.ndarray, shortest: int, threshold: float = _TRACK_SCORE
) -> tuple[np.ndarray, np.ndarray]:
    """Bright clusters with no flanks: those that have the length of a ray's track, and the longer ones."""
    labels = _clusters(plane, noise)
    if not labels.any():
        return labels > 0, labels > 0
    places = np.nonzero(labels)
    ground = np.sort(_around(plane, places, _OUTER_RING))[:, 4]
    height, flank = plane[places] - ground, _surroundings(plane, labels, places)[1] - ground
    clusters, numbers = labels[places], np.arange(1, labels.max() + 1)
    score, excess = (
        np.asarray(scipy.ndimage.median(values / noise[places], clusters, numbers))
        for values in (height, flank - _FLANK * height)
    )
    lengths = np.array(
        [max(y.stop - y.start, x.stop - x.start) for y, x in scipy.ndimage.find_objects(labels)]
    )
    sharp = (score > threshold) & (excess < _BY_CHANCE) & (lengths >= shortest)
    tracks, lines = (
        np.r_[False, sharp & which][labels] for which in (lengths <= _LONGEST_TRACK, lengths > _LONGEST_TRACK)
    )
    if tracks.any():  # a ray leaves less charge in the pixels that it only grazes
        tracks |= scipy.ndimage.binary_dilation(tracks, _RING) & (plane - median(plane, 5) > _RAISED * noise)
    return tracks, lines


def abrupt_steps(plane: np.ndarray, noise: np.ndarray) -> int:
    """How many pixels lie on an edge that no lens has blurred."""
    count, level = 0, median(plane)
    for rows, local in ((level, noise), (level.T, noise.T)):
        steps = np.abs(np.diff(rows))
        flanks = np.maximum(steps[:, :-2], steps[:, 2:])
        count += int(np.count_nonzero(steps[:, 1:-1] > _RAISED * local[:, 1:-2] + _SPOT_PEAK * flanks))
    return count


def _clusters(plane: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Labels of the pixels well above most of their neighbours, without the flanks of higher ones."""
    base = scipy.ndimage.rank_filter(plane, 3, footprint=_RING, mode="mirror")
    height = plane - base
    raised = (height > _RAISED * noise) & (2 * height > scipy.ndimage.maximum_filter(plane, 3) - base)
    return np.asarray(scipy.ndimage.label(raised, np.ones((3, 3)))[0])


def _surroundings(
    plane: np.ndarray, labels: np.ndarray, places: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The median of each pixel's neighbours, and the highest of those that are in no cluster."""
    near = _around(plane, places, _RING)
    beside = np.where(_around(labels, places, _RING), -np.inf, near).max(1)
    return np.minimum(np.median(near, 1), beside), beside


def _around(plane: np.ndarray, places: tuple[np.ndarray, ...], footprint: np.ndarray) -> np.ndarray:
    padded, (down, right) = np.pad(plane, len(footprint) // 2, "reflect"), np.nonzero(footprint)
    return np.asarray(padded[places[0][:, None] + down, places[1][:, None] + right])
