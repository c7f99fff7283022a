"""Spikes: a spark or a loose contact raises a few samples of one readout, and lays stripes over the image.

The object ends within the field of view, so its own peaks, such as those of tags, are more than one sample
wide along every axis. Most also have a twin opposite them.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ....notices import warn

# All chosen.
_ABOVE, _FAR_ABOVE = 16, 100  # times the power of the strongest sample around it
_LINES, _ALONG, _LONGEST = 2, 5, 2  # how far that is sought across and along a readout; half a spike's length
_TWIN = 0.1  # of its power: an opposite sample that is stronger shows a pattern in the object
_CENTRE = 0.03  # of each side, and at least four samples: there the object's own peak may be as narrow
_SCREEN = 4  # a spike has at least so many times the mean power around it


def without_spikes(samples: np.ndarray, measured: np.ndarray, on_grid: bool = True) -> None:
    """Take the sure ones out of `(parts, coils, ...)` and of its mask, in place, and warn of the others."""
    sure = doubtful = 0
    for part, mask in zip(samples, measured, strict=True):
        # Shots lie side by side only within their partition.
        for own, taken in [(part, mask)] if on_grid else zip(part.swapaxes(0, 1), mask, strict=True):
            power = np.square(np.abs(own), dtype=float).sum(0)
            peaks = [
                each for each in _peaks(power, taken, on_grid) if not (on_grid and _is_own(power, each[0]))
            ]
            narrow = [place for place, _ in peaks if _is_narrow(power, taken, place, on_grid)]
            doubtful += sum(height > _FAR_ABOVE for place, height in peaks if place not in narrow)
            sure += len(narrow)
            for place in narrow:
                own[:, *place], taken[place] = 0, False
    if sure:
        warn(f"Spikes stand far above the samples around them. {sure} found, and treated as unmeasured.")
    if doubtful:
        warn(
            f"K-space may have spikes: {doubtful} found, but kept, since a pattern in the object would "
            "look the same. If the image has stripes, take them out of the mask."
        )


def _peaks(power: np.ndarray, mask: np.ndarray, on_grid: bool) -> list[tuple[tuple[int, ...], float]]:
    """Each with its power over that around it. A line's neighbours are the next ones that were measured."""
    from scipy import ndimage

    kept = [np.flatnonzero(mask.any(tuple(set(range(mask.ndim)) - {axis}))) for axis in range(mask.ndim)]
    if mask.ndim < 2 or min(map(len, kept)) <= _LINES:
        return []
    close, side = power[np.ix_(*kept)], 2 * _LINES + 3
    share = ndimage.uniform_filter(1.0 * mask[np.ix_(*kept)], side)
    places = np.argwhere(close * share > _SCREEN * ndimage.uniform_filter(close, side))
    readouts = range(mask.ndim) if on_grid else [mask.ndim - 1]
    around = np.min([_strongest_around(close, places, axis) for axis in readouts], axis=0)
    heights = np.divide(close[*places.T], around, out=np.zeros_like(around), where=around > 0)
    found = zip(places[heights > _ABOVE], heights[heights > _ABOVE].tolist(), strict=True)
    return [(tuple(int(own[n]) for own, n in zip(kept, at, strict=True)), height) for at, height in found]


def _strongest_around(power: np.ndarray, places: np.ndarray, readout: int) -> np.ndarray:
    """In the lines beside each place, and in its own beyond a spike's length."""
    reaches = [_ALONG if axis == readout else _LINES for axis in range(power.ndim)]
    padded = np.pad(power, [(n, n) for n in reaches])
    strongest = np.zeros(len(places))
    for step in itertools.product(*(range(-n, n + 1) for n in reaches)):
        if abs(step[readout]) > _LONGEST or np.count_nonzero(step) > (step[readout] != 0):
            np.maximum(strongest, padded[*(places + reaches + step).T], out=strongest)
    return strongest


def _is_narrow(power: np.ndarray, mask: np.ndarray, place: tuple[int, ...], on_grid: bool) -> bool:
    """Whether, along some axis, the very next samples on both sides were measured and are weak."""
    for axis in range(power.ndim) if on_grid else [power.ndim - 1]:
        beside: Any = (
            *place[:axis],
            [place[axis] - 1, (place[axis] + 1) % power.shape[axis]],
            *place[axis + 1 :],
        )
        if mask[beside].all() and _ABOVE * power[beside].max() < power[place]:
            return True
    return False


def _is_own(power: np.ndarray, place: tuple[int, ...]) -> bool:
    """Whether it is the object's: its centre, or one of twins."""
    shape = np.array(power.shape)
    if (np.abs(place - shape // 2) <= np.maximum(_CENTRE * shape, 4)).all():
        return True
    twin = tuple(slice(max(n - _LINES, 0), n + _LINES + 1) for n in (2 * (shape // 2) - place) % shape)
    return bool(power[twin].max() > _TWIN * power[place])
