"""The brightness of each plane of a stack: a lamp that flickers, and a sample that bleaches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

_FLICKER, _BLEACHING = 0.03, 0.3  # chosen: the spreads that are expected of them, as shares of the light
_REMOVED = 0.05  # chosen: a PSF that passes less of an axial wave leaves it to the lamp
_FLAT = 0.25  # chosen: a cone's outer planes hold at least this share of the focal plane's light
_FEWEST_PLANES = 6  # chosen


@dataclass(frozen=True, eq=False)
class Lamp:
    """The gains of the planes along `axis` are 1 plus a unit normal mix of `modes`, `(planes, count)`."""

    axis: int
    modes: np.ndarray

    @classmethod
    def behind(cls, profile: np.ndarray, axis: int, frame: slice, planes: int) -> Self | None:
        """The changes that no scene could make through a PSF with this much light in each of its planes.

        `frame` holds the measured ones of the grid's `planes`. A cone of defocus puts an object's light into
        every plane alike, so there even a steady decline is the lamp's or the dye's.
        """
        count = len(range(planes)[frame])
        if count < _FEWEST_PLANES:
            return None
        orders, places = np.arange(count), (np.arange(count) + 0.5) / count
        passed = np.abs(np.exp(1j * np.pi * np.outer(orders / count, np.arange(len(profile)))) @ profile)
        # The sharp ends of a cropped PSF ring, which a real one does not, so all beyond the first dip counts.
        lost = np.maximum.accumulate((passed < _REMOVED) | (np.diff(passed, prepend=np.inf) > 0))
        is_cone = len(profile) >= count and min(profile[0], profile[-1]) > _FLAT * profile.max()
        lost &= orders > 2
        waves = _FLICKER * np.sqrt(2 / count) * np.cos(np.pi * np.outer(places, orders[lost]))
        modes = np.column_stack([waves, *[_BLEACHING * (places - 0.5)] * bool(is_cone)])
        on_grid = np.zeros((planes, modes.shape[1]))
        on_grid[frame] = modes
        return cls(axis, on_grid) if modes.size else None

    def gains(self, score: np.ndarray, information: np.ndarray) -> np.ndarray:
        """The likeliest, from the slope and the curvature of each plane's log likelihood at a gain of 1."""
        precision = np.einsum("pi,p,pj->ij", self.modes, information, self.modes) + np.eye(
            self.modes.shape[1]
        )
        return np.maximum(1 + self.modes @ np.linalg.solve(precision, score @ self.modes), _REMOVED)
