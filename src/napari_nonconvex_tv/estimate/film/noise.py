"""The noise of a film's frames, and how much of it they share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels import TINY
from ...operators.framelet import Correlation
from ...operators.octaves import band_variance, blurred, cell_means

_STRAY = 0.1  # chosen: photons that even a black pixel may have caught
_INDEPENDENT = 0.85  # chosen: frames that differ by this share of their noise's variance share none of it


class FrameNoise(NamedTuple):
    """A frame is `(colours, planes, height, width)`, from its dark level, with NaN where there are no data.

    Its variance is `constant + slope * signal`.
    """

    constant: float
    slope: float = 0.0
    correlation: Correlation = ()

    def variance(self, signal: np.ndarray) -> np.ndarray:
        least = np.float32(self.constant + _STRAY * self.slope**2)
        return np.asarray(np.float32(self.slope) * np.fmax(signal, 0) + least)

    def shared(self, frame: np.ndarray, other: np.ndarray) -> float:
        """The share that no mean lowers: a fixed pattern, a repeated frame, or a running average's memory."""
        difference, level = other - frame, cell_means(other + frame)
        known = np.isfinite(level)
        band = np.nan_to_num(difference, copy=False) - blurred(difference, 1)
        level = blurred(np.nan_to_num(level, copy=False), 1)
        expected = np.maximum(2 * self.constant + self.slope * level, 0) * known
        weights = known / (expected + expected.mean() + TINY)  # so that the dark counts too
        found = float((weights * cell_means(band * band)).sum(dtype=float))
        wanted = float((weights * expected).sum(dtype=float)) * band_variance(0, self.correlation)
        return max(1 - found / (_INDEPENDENT * wanted), 0.0) if wanted > 0 else 0.0
