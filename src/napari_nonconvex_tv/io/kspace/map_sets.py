"""Coil maps from a file or a layer, with their axes in the order of the k-space's."""

from __future__ import annotations

import numpy as np

from ..images.patient import BartDimensions

SETS_DIMENSION = 4  # from BART's mri.h


class MapSets(np.ndarray):
    """Maps whose first axis is known to count sets, as that of `bart ecalib -m2` does.

    By its shape alone it could as well count two time points.
    """


def with_sets(maps: np.ndarray, dimensions: BartDimensions | None) -> np.ndarray:
    """An array as it was read from a .cfl file, with any sets split off its first axis."""
    count = dict(dimensions[0]).get(SETS_DIMENSION, 1) if dimensions else 1
    if count == 1 or len(maps) % count:
        return maps
    frames = len(maps) // count
    return maps.reshape(count, *[frames] * (frames > 1), *maps.shape[1:]).view(MapSets)


def lined_up(maps: np.ndarray, axes: str, own: str | None = None) -> np.ndarray:
    """Maps with an axis for each of `axes`, after that of any sets; as they are if that cannot be told.

    `own` are their letters. Sets without any are in the order of a .cfl file.
    """
    lead = int(isinstance(maps, MapSets))
    maps = np.asarray(maps)
    count = maps.ndim - lead
    if own is None and lead and count <= len(axes):
        own = "".join(sorted(axes, key=lambda letter: "TNC".find(letter) % 4))[-count:]
    if own is None or len(own) != count or len(set(axes)) < len(axes) or not set(own) <= set(axes):
        return maps
    ordered = maps.transpose(*range(lead), *(lead + own.index(letter) for letter in axes if letter in own))
    return np.expand_dims(ordered, [lead + n for n, letter in enumerate(axes) if letter not in own])
