"""Telling radial and spiral samples from Cartesian ones, in an array that does not say which it holds."""

from __future__ import annotations

import numpy as np

# All chosen. Each shot passes through the centre of k-space, whereas only one line of a grid does.
_FEWEST_SHOTS, _FEWEST_POINTS = 2, 16
_NARROW = 0.2  # of a shot: the most that its peak may span
_ALIKE = 0.1  # of the strongest shots' power: relaxation and contrast agents change it, but not by more
_FALLEN = 0.6  # of the power: less is a fall, and more is a match
_OUTSTANDING = 20  # times the usual sample's power; in noise alone all lines would be alike
_COHERENT = 0.3  # the centre has one phase; the equally flat spectrum of a thin line has a ramp


def looks_non_cartesian(samples: np.ndarray) -> bool:
    """Whether `(coils, lines, points)`, in either order of the last two, are spokes or spirals."""
    return points_axis(samples) is not None


def points_axis(samples: np.ndarray) -> int | None:
    """Of the last two axes of `(coils, ., .)`, the one along which shots run; None if neither seems to."""
    samples = np.nan_to_num(samples, posinf=0, neginf=0)
    for axis, shots in ((2, samples), (1, samples.swapaxes(1, 2))):
        if _all_peak_alike(shots):
            return axis
    return None


def _all_peak_alike(samples: np.ndarray) -> bool:
    power = np.square(np.abs(samples), dtype=float).sum(0)
    measured = power.any(1)
    if measured.sum() < _FEWEST_SHOTS or power.shape[1] < _FEWEST_POINTS:
        return False
    power = power[measured]
    profile = power.mean(0)
    centre = int(profile.argmax())
    if profile.sum() > _NARROW * len(profile) * profile[centre]:
        return False
    peaks = power[:, max(centre - 2, 0) : centre + 3].max(1)
    if np.median(peaks) < _OUTSTANDING * np.median(power):
        return False
    stretches = [np.median(some) for some in np.array_split(peaks, min(len(peaks), 8))]
    if min(stretches) < _ALIKE * max(*stretches, peaks.mean()):
        return False
    # A thin slab has a broad spectrum, but one that falls alike to both sides of the middle line.
    ends, middle = sorted((stretches[0], stretches[-1])), np.median(stretches[len(stretches) // 2 - 1 :][:2])
    if ends[1] < _FALLEN * middle and ends[0] > _FALLEN * ends[1] and middle >= _FALLEN * max(stretches):
        return False
    # A few lines around the centre of a grid are alike too, but they are all that was measured of it.
    if (
        measured.mean() < 0.5
        and np.ptp(np.flatnonzero(measured)) < len(measured) / 2
        and measured[len(measured) // 2]
    ):
        return False
    squares = samples[:, measured, centre].astype(complex) ** 2  # receivers may flip every other shot
    return bool(np.abs(squares.sum(1)).sum() > _COHERENT * np.abs(squares).sum())
