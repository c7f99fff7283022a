"""Values along a line through an image, and the width of a peak among them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads each subpackage on first use

_PER_PIXEL = 8  # chosen: samples along the line
_FAINTEST = 1e-3  # chosen, of a profile's range: a lower peak is rounding


class Peak(NamedTuple):
    """Where a profile crosses `level`, which is half way from the higher of its two feet to its top."""

    start: float
    end: float
    level: float

    @property
    def width(self) -> float:
        return self.end - self.start


def profile(
    plane: np.ndarray, ends: Sequence[Sequence[float]], sizes: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The distances and values from one (row, column) to another. `sizes` are those of a pixel."""
    first, last = np.asarray(ends, float)
    shares = np.linspace(0, 1, math.ceil(_PER_PIXEL * np.abs(last - first).max()) + 1)
    places = first[:, None] + (last - first)[:, None] * shares
    # Straight lines between pixels would make a narrow peak's width depend on where the pixels lie.
    values = scipy.ndimage.map_coordinates(plane.astype(float), places, order=3, mode="nearest")
    return shares * float(np.linalg.norm((last - first) * sizes)), values


def main_peak(distances: np.ndarray, values: np.ndarray, near: Peak | None = None) -> Peak | None:
    """The most prominent one, or the most prominent whose top lies within `near`. None if there is none."""
    tops, facts = scipy.signal.find_peaks(values, prominence=_FAINTEST * (np.ptp(values) or 1), width=0)
    inside = np.ones(len(tops), bool)
    if near is not None:  # a blurred peak's top may lie beside the sharp one
        inside = np.abs(distances[tops] - (near.start + near.end) / 2) <= near.width
    if not inside.any():
        return None
    chosen = int(np.argmax(np.where(inside, facts["prominences"], -1)))
    start, end = np.interp(
        [facts["left_ips"][chosen], facts["right_ips"][chosen]], range(len(values)), distances
    )
    return Peak(float(start), float(end), float(facts["width_heights"][chosen]))
