"""The share of impulses that hit pixels regardless of the scene.

Such impulses turn up beside every level of brightness alike, so a level beside which they are missing refutes
them. A flat background, an edge or plain noise always leaves such a level.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

# All are chosen.
_LEVELS, _FAR = 10, 4  # the range is cut into so many levels, and sound neighbours are seldom so many apart
_TRIMS = (0.001, 0.005)  # of the pixels: so many at either end may lie beyond the impulses' range
_EDGES = 1.5  # a pair of levels that is this much more common than impulses explain is that of an edge
_CLOSE = 0.7  # of the sound pairs: so many lie on the same or adjacent levels, or else it is all noise
_CROWDED = 0.4  # from this share, three neighbours often agree by chance
_BANDS, _EVEN = (2.5, 3.7), 0.65  # in levels: where two bands begin, and the least ratio of their densities
_SURE = 3  # standard errors
_CLEAR_SIGMAS = 3  # ordinary noise seldom reaches this far
_FEWEST_PLACES = 30

_SIDES = ((0, 1), (1, 0), (1, 2), (2, 1))
_CORNERS = ((0, 0), (0, 2), (2, 0), (2, 2))


def random_share(planes: Sequence[np.ndarray], certain: bool = False) -> float:
    """Of values spread evenly over the range. Unless they are `certain`, neighbours must bear them out."""
    own, *sides = _neighbours(planes, _SIDES)
    rough = 0.0
    for trim in _TRIMS if len(own) >= _FEWEST_PLACES else ():
        low, high = np.quantile(own, [trim, 1 - trim])
        if len(np.unique(own[(own >= low) & (own <= high)])) < 2 * _LEVELS:  # a few photons
            break
        level, *around = ((values - low) * (_LEVELS / (high - low)) for values in (own, *sides))
        counts = np.histogram2d(np.tile(level, 2), np.concatenate(around[:2]), _LEVELS, [[0, _LEVELS]] * 2)[0]
        share, shows_scene = _share_from_pairs(counts + counts.T)
        rough = rough or share
        share = _share_in_calm_places(level, np.sort(around, 0)) if 0 < share < _CROWDED else share
        if share and shows_scene:
            return share
    return rough * certain


def _share_from_pairs(counts: np.ndarray) -> tuple[float, bool]:
    """Also returns whether the other pairs agree, as those of a scene do.

    With `u` of the pixels hit on each level, `u (m + n) - u^2` of the pairs join two far levels whose
    frequencies are `m` and `n`.
    """
    total, frequencies = counts.sum(), counts.sum(0) / counts.sum()
    either, apart = np.add.outer(frequencies, frequencies), np.abs(np.subtract(*np.indices(counts.shape)))
    used = apart >= _FAR
    for _ in range(3):
        half = either[used].mean() / 2
        hit = half - math.sqrt(max(half**2 - counts[used].mean() / total, 0))
        hit = min(hit, _EDGES * frequencies.min() + _SURE / math.sqrt(total))
        expected = total * hit * np.maximum(either - hit, 0)
        used = (apart >= _FAR) & (counts <= _EDGES * expected + _SURE * np.sqrt(expected))
        if not used.any():
            return 0.0, False
    sound = counts - expected
    close = sound[apart <= 1].sum()
    return float(hit * _LEVELS), close > max(_CLOSE * sound.sum(), _SURE * math.sqrt(2 * total))


def _share_in_calm_places(level: np.ndarray, around: np.ndarray) -> float:
    """Where three neighbours agree there is no edge. Impulses are as common far off, and noise is not."""
    calm = (np.minimum(around[2] - around[0], around[3] - around[1]) < 1) & (level >= 0) & (level <= _LEVELS)
    scene = around[1:3, calm].mean(0).clip(0, _LEVELS)
    beyond = [np.count_nonzero(np.abs(level[calm] - scene) > band) for band in _BANDS]
    room = [(np.maximum(scene - band, 0) + np.maximum(_LEVELS - band - scene, 0)).sum() for band in _BANDS]
    if not room[1] or beyond[1] < _SURE**2:
        return 0.0
    near, far = (beyond[0] - beyond[1]) / (room[0] - room[1]), beyond[1] / room[1]
    return float(far * _LEVELS) if far * (1 - beyond[1] ** -0.5) > _EVEN * near else 0.0


def _neighbours(planes: Sequence[np.ndarray], offsets: Sequence[tuple[int, int]]) -> np.ndarray:
    """The pixels, and in further rows their neighbours, wherever none is missing."""
    values = np.array(
        [
            np.concatenate([p[y : len(p) - 2 + y, x : p.shape[1] - 2 + x].ravel() for p in planes])
            if min(planes[0].shape) > 2
            else np.empty(0)
            for y, x in ((1, 1), *offsets)
        ]
    )
    return values[:, np.isfinite(values).all(0)]


def surroundings(planes: Sequence[np.ndarray]) -> np.ndarray:
    """What `scattered_share` takes."""
    return _neighbours(planes, _SIDES + _CORNERS)


def scattered_share(pixels: np.ndarray, value: float, sign: int, sigma: float) -> float:
    """Of pixels that were set to `value`, the highest for a `sign` of 1 and the lowest for -1.

    They are counted among neighbours that lie clear of that value, where the scene would not put them.
    """
    depths = sign * (value - pixels)
    own, clear = depths[0], depths[1:] > _CLEAR_SIGMAS * sigma

    def among(places: np.ndarray) -> tuple[float, float]:
        """Ordinary noise that reaches the value comes near to it about as often."""
        depth, count = own[places], max(int(places.sum()), 1)
        at, near = np.count_nonzero(depth == 0), np.count_nonzero((depth > 0) & (depth <= sigma))
        return (at / count if at - near > _SURE * math.sqrt(near) else 0.0), _SURE * math.sqrt(at + 1) / count

    apart = clear[: len(_SIDES)].all(0)
    (share, error), (alone, doubt) = among(apart), among(clear.all(0))
    if apart.sum() < _FEWEST_PLACES or share < error:
        return 0.0
    if alone + doubt < share:  # thin slanting lines touch only at their corners
        return alone if alone > doubt else 0.0
    overall = float(np.mean(own == 0))
    return overall if overall < share + error else share
