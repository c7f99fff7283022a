"""The noise of a film's frames, and how much of it they share.

A frame is `(colours, planes, height, width)`, from its dark level, with NaN where there are no data.
"""

from __future__ import annotations

import numpy as np

from ...kernels import TINY
from ...operators.octaves import band_variance, blurred, cell_means
from ..noise.models import NoiseLine

_STRAY = 0.1  # chosen: photons that even a black pixel may have caught
_INDEPENDENT = 0.85  # chosen: frames that differ by this share of their noise's variance share none of it


def frame_variance(noise: NoiseLine, signal: np.ndarray) -> np.ndarray:
    least = np.float32(noise.read**2 + _STRAY * noise.gain**2)
    return np.asarray(np.float32(noise.gain) * np.fmax(signal, 0) + least)


def shared_noise(noise: NoiseLine, frame: np.ndarray, other: np.ndarray) -> float:
    """The share that no mean lowers: a fixed pattern, a repeated frame, or a running average's memory."""
    difference, level = other - frame, cell_means(other + frame)
    known = np.isfinite(level)
    band = np.nan_to_num(difference, copy=False) - blurred(difference, 1)
    level = blurred(np.nan_to_num(level, copy=False), 1)
    expected = np.maximum(2 * noise.read**2 + noise.gain * level, 0) * known
    weights = known / (expected + expected.mean() + TINY)  # so that the dark counts too
    found = float((weights * cell_means(band * band)).sum(dtype=float))
    wanted = float((weights * expected).sum(dtype=float)) * band_variance(0, noise.correlation)
    return max(1 - found / (_INDEPENDENT * wanted), 0.0) if wanted > 0 else 0.0
