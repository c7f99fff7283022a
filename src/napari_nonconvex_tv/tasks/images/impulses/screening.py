"""The impulses of one part that need no solver: known defects, lone pixels, and the tracks of rays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ....estimate.impulses.fit import DENSE, SPARSE
from ....estimate.impulses.hot_pixels import SHORTEST_TRACK, deviations, lone_pixels, sharp_lines
from ....operators.grid import fill_gaps
from ..input import ImageInput

_PAIR, _CROWDED_CLUSTER = 2, 8  # chosen: the most pixels of a cluster, among few impulses and among many
_FEWEST_FRAMES = 3  # derived: a median of fewer would keep part of a ray


def known_defects(data: ImageInput, index: int) -> np.ndarray | np.bool_:
    if data.defects is None:
        return np.False_
    (top, left), (height, width) = data.corner(index)[-2:], data.layout.spatial_shape[-2:]
    return data.defects[top : top + height, left : left + width]


def evident_impulses(
    data: ImageInput, model: Any, index: int, frame: np.ndarray, origin: float
) -> np.ndarray:
    """`frame` is the part with its gaps filled, over the model's scale."""
    found, noise = np.zeros(frame.shape, bool), model.noise
    if not data.settings.screen or noise.share >= SPARSE:
        return found
    least, most = noise.least_deviation / model.scale, _PAIR if noise.share < DENSE else _CROWDED_CLUSTER
    film = _film_around(data, index, origin, model.scale)
    for place in np.ndindex(frame.shape[:-2]):
        plane, local = frame[place], deviations(frame[place], least)
        found[place] = lone_pixels(plane, local, noise.threshold, most)
        if len(film) + 1 >= _FEWEST_FRAMES:
            others = np.stack([other[place] for other in film])
            found[place] |= _in_time(plane, others, local, least, noise.threshold, noise.tracks)
        elif noise.tracks:
            found[place] |= sharp_lines(plane, local, SHORTEST_TRACK)[0]
    return found


def _film_around(data: ImageInput, index: int, origin: float, scale: float) -> list[np.ndarray]:
    """The nearby frames, the adjacent ones first."""
    frames = [] if data.film is None else data.film.around(data.layout.region(index))
    frames = [data.scaled(data.without_padding(f, index), origin, scale) for f in frames]
    return [fill_gaps(frame, known) for frame in frames if (known := np.isfinite(frame)).any()]


def _in_time(
    plane: np.ndarray, others: np.ndarray, local: np.ndarray, least: float, threshold: float, rays: bool
) -> np.ndarray:
    """A hot pixel stays, so it shows where the noise is averaged away. A ray is gone in the next frame."""
    still = np.median([plane, *others], 0)
    found = lone_pixels(still, deviations(still, least / math.sqrt(len(others) + 1)), threshold)
    if rays:
        passing = sharp_lines(plane - still, local, 1, threshold)[0]
        found |= passing & (plane - still > 2 * (others[:2].max(0) - still))
    return found
