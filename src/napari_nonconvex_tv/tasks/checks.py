"""A run's check of itself: does its result explain the recorded light, and leave the noise it assumed?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

# All chosen. On the project's test images a sound run's residual is 0.55 to 1.1 times the noise.
LIGHT_TOLERANCE = 0.03
RESIDUAL_LIMITS = (0.45, 1.5)
_SIGMAS = 4  # of chance, beyond which a difference counts
_SAMPLED_ROWS = 128


@dataclass(frozen=True)
class Check:
    """One part's figures, or a whole run's.

    Attributes
    ----------
    recorded, predicted, chance
        The light above the dark level in the data and in the result's prediction of them, and the noise of
        the first.
    residual, limits
        The residual over the assumed noise, NaN where that is not known, and what it may be.
    remedy
        What to try if the light differs.
    """

    recorded: float = math.nan
    predicted: float = math.nan
    chance: float = 0.0
    residual: float = math.nan
    limits: tuple[float, float] = (0.0, math.inf)
    remedy: str = "Lower the strength, drop any bounds, or let the run go on."

    @property
    def light(self) -> float:
        """Predicted over recorded; NaN where no light stands out from the noise."""
        return self.predicted / self.recorded if self.recorded > _SIGMAS * self.chance else math.nan

    @property
    def words(self) -> str:
        light = f"accounts for {self.light:.1%} of the recorded light"
        light = "has too little light to compare" if math.isnan(self.light) else light
        residual = f", and its residual is {self.residual:.2f} times the noise"
        return f"Check: the result {light}{'' if math.isnan(self.residual) else residual}."

    def faults(self) -> list[str]:
        faults, excess = [], self.predicted - self.recorded
        if abs(excess) > LIGHT_TOLERANCE * abs(self.recorded) + _SIGMAS * self.chance:
            amount = "" if math.isnan(self.light) else f"{abs(self.light - 1):.0%} "
            faults.append(
                f"The result has {amount}{'more' if excess > 0 else 'less'} light than was recorded, so do "
                f"not measure intensities on it. {self.remedy}"
            )
        found = f"The residual is {self.residual:.2f} times the assumed noise"
        if self.residual > self.limits[1]:
            faults.append(
                f"{found}: real detail was removed, or the noise is stronger. Lower the strength, or check "
                "the noise and any PSF, coil maps or bounds."
            )
        if self.residual < self.limits[0]:
            faults.append(
                f"{found}, so the noise is not what was assumed, and the result may be too smooth or too "
                "grainy. Give the noise that you measured, or leave it to be estimated."
            )
        return faults


def summary(checks: Sequence[Check]) -> Check:
    """The part with most faults if any has one, or else all the light and the middle residual."""
    worst = max(checks, key=lambda check: len(check.faults()))
    if worst.faults():
        return worst
    residuals = [check.residual for check in checks if not math.isnan(check.residual)]
    recorded, predicted, variance = np.nansum(
        [(c.recorded, c.predicted, c.chance**2) for c in checks], 0
    ).tolist()
    return Check(recorded, predicted, math.sqrt(variance), float(np.median(residuals or math.nan)))


def check_image(
    data: np.ndarray,
    residual: np.ndarray,
    measured: np.ndarray | bool,
    variance: tuple[float, float],
    dark: float,
) -> Check:
    """Check `(colours, *spatial)`, whose variance is `variance[0] + variance[1] * (signal - dark)`."""
    measured, (constant, slope) = np.broadcast_to(measured, data.shape), variance
    where = True if measured.all() else measured
    count = data.size if where is True else int(np.count_nonzero(measured))
    recorded = float(data.sum(dtype=float, where=where)) - dark * count
    predicted = recorded - float(residual.sum(dtype=float, where=where))
    check = Check(recorded, predicted, math.sqrt(constant * count))
    rows = (..., slice(None, None, -(-data.size // (data.shape[-1] * _SAMPLED_ROWS)) | 1), slice(None))
    misfits, levels = (array[rows][measured[rows]].astype(float) for array in (residual, data))
    expected = constant + slope * np.maximum(levels - misfits - dark, 0)
    if not expected.any():
        return check
    # Dim areas count too, but no single stray photon in the dark does.
    weights = 1 / (expected + expected.mean() + slope**2)
    ratio = math.sqrt(weights @ misfits**2 / (weights @ expected))
    samples = min(len(misfits), (weights @ expected) * 2 + 1)
    slack = 1 + _SIGMAS / math.sqrt(2 * samples)
    return replace(check, residual=ratio, limits=(RESIDUAL_LIMITS[0] / slack, RESIDUAL_LIMITS[1] * slack))


def check_kspace(data: np.ndarray, residual: np.ndarray, count: int, sigma: float) -> Check:
    """The light of k-space is the amplitude of its signal. Few samples can be fitted to below their noise."""
    total, misfit, fitted = (float(np.linalg.norm(array)) ** 2 for array in (data, residual, data - residual))
    noise = 2 * sigma**2 * max(count, 1)
    signal = math.sqrt(max(total - min(misfit, noise), 0))
    # What the prior shrinks is at most as large as the noise, and coil maps are never exact.
    chance = (math.sqrt(signal**2 + noise) - signal) / 2
    return Check(signal, math.sqrt(fitted), chance, math.sqrt(misfit / noise), (0, 2 * RESIDUAL_LIMITS[1]))
