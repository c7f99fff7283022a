"""The brightness of each plane of a stack: a lamp that flickers, and a sample that bleaches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..kernels.threads import one_blas_thread

_FLICKER, _BLEACHING = 0.03, 0.3  # chosen: the spreads that are expected of them, as shares of the light
_REMOVED = 0.05  # chosen: a PSF that passes less of an axial wave leaves it to the lamp
_FLAT = 0.25  # chosen: a cone's outer planes hold at least this share of the focal plane's light
_FREE, _DIMMEST = 10.0, 0.05  # chosen: a spread that constrains nothing; the least gain
_FEWEST_PLANES = 6  # chosen


@dataclass(frozen=True, eq=False)
class Lamp:
    """The gains of the planes along `axis` are 1 plus a unit normal mix of `modes`, `(planes, count)`.

    The first `of_scene` modes are changes that the scene can make. They are fitted freely and then left out,
    or the lamp could brighten the planes that matter and dim those that hold no light.
    """

    axis: int
    modes: np.ndarray
    of_scene: int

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
        waves = np.sqrt(2 / count) * np.cos(np.pi * np.outer(places, orders))
        lamps = np.column_stack([_FLICKER * waves[:, lost], *[_BLEACHING * (places - 0.5)] * bool(is_cone)])
        scenes = _FREE * waves[:, ~lost & ~(is_cone & (orders == 1))]
        modes = np.zeros((planes, count))
        modes[frame] = np.column_stack([scenes, lamps])
        return cls(axis, modes, scenes.shape[1]) if lamps.size else None

    @one_blas_thread
    def gains(self, score: np.ndarray, information: np.ndarray) -> np.ndarray:
        """The likeliest, from the slope and the curvature of each plane's log likelihood at a gain of 1."""
        precision = (self.modes.T * information) @ self.modes + np.eye(self.modes.shape[1])
        mix = np.linalg.solve(precision, score @ self.modes)
        return np.maximum(1 + self.modes[:, self.of_scene :] @ mix[self.of_scene :], _DIMMEST)
