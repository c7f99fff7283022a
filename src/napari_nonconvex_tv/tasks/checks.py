"""A run's check of itself: does its result explain the recorded light, and leave the noise it assumed?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..estimate.noise.models import QUIETEST, NoiseLine
from ..operators.framelet import Correlation

# All chosen. A sound run's residual is mostly 0.7 to 1.1 times the noise, and less on bright, sharp scenes.
_LIGHT_TOLERANCE = 0.03
_TINY_RESIDUAL, _SMALL_RESIDUAL, _LARGE_RESIDUAL, _LARGE_IN_KSPACE = 0.3, 0.55, 1.5, 3.0
_COLOURED = 8  # under the right PSF a residual's strongest frequencies have up to 5 times its mean power
_DETAIL_SLACK = 1.7
_WIPED = 0.2  # of the residual: less of the finest detail than this means compression or resampling
_SIGMAS = 4  # of chance, beyond which a difference counts
_BLOCK, _BLOCKS = 4, 2048
_SQUARE_QUANTILES = (0.1015, 0.455)  # derived: the quartile and median of squared unit normal values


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
    rejected
        How many pixels were taken for impulses, if any were sought.
    colour
        Under a blur, the power of the residual's strongest frequencies over its mean.
    """

    recorded: float = math.nan
    predicted: float = math.nan
    chance: float = 0.0
    residual: float = math.nan
    limits: tuple[float, float] = (0.0, math.inf)
    remedy: str = "Lower the strength, drop any bounds, or let the run go on."
    rejected: int | None = None
    colour: float = math.nan

    @property
    def light(self) -> float:
        """Predicted over recorded; NaN where no light stands out from the noise."""
        return self.predicted / self.recorded if self.recorded > _SIGMAS * self.chance else math.nan

    @property
    def words(self) -> str:
        light = f"accounts for {self.light:.1%} of the recorded light"
        light = "has too little light to compare" if math.isnan(self.light) else light
        residual = f", and its residual is {self.residual:.2f} times the noise"
        count = "" if self.rejected is None else f" Pixels replaced: {self.rejected:,}."
        return f"Check: the result {light}{'' if math.isnan(self.residual) else residual}.{count}"

    def faults(self) -> list[str]:
        faults, excess = [], self.predicted - self.recorded
        if abs(excess) > _LIGHT_TOLERANCE * abs(self.recorded) + _SIGMAS * self.chance:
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
        elif self.colour > _COLOURED and self.limits[1] < math.inf:
            faults.append(
                f"The residual is not noise: some of its frequencies have {self.colour:.0f} times its mean "
                "power. The PSF may be too wide or of another shape, or the strength too high."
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
    rejected = None if worst.rejected is None else sum(check.rejected or 0 for check in checks)
    if worst.faults():
        return replace(worst, rejected=rejected)
    residuals = [check.residual for check in checks if not math.isnan(check.residual)]
    recorded, predicted, variance = np.nansum(
        [(c.recorded, c.predicted, c.chance**2) for c in checks], 0
    ).tolist()
    return Check(
        recorded, predicted, math.sqrt(variance), float(np.median(residuals or math.nan)), rejected=rejected
    )


def check_image(
    data: np.ndarray, residual: np.ndarray, measured: np.ndarray | bool, noise: NoiseLine
) -> Check:
    """Check `(colours, *spatial)` on its `measured` pixels."""
    where, measured = measured, np.broadcast_to(measured, data.shape)
    count = data.size if where is True else int(np.count_nonzero(measured))
    recorded = float(data.sum(dtype=float, where=where)) - noise.dark * count
    predicted = recorded - float(residual.sum(dtype=float, where=where))
    check = Check(recorded, predicted, max(noise.read, QUIETEST) * math.sqrt(count))
    if not (noise.read or noise.gain) or min(data.shape[-2:]) < _BLOCK:
        return check
    misfits, levels, used = (_blocks(array).astype(float) for array in (residual, data, measured))
    misfits, levels = (np.where(used, array, 0) for array in (misfits, levels))
    expected = used * noise.variance(levels - misfits)
    if not expected.any():
        return check
    # Dim areas count too, but no single stray photon in the dark does.
    weights = 1 / (expected.mean((1, 2), keepdims=True) + expected.mean() + noise.gain**2)
    assumed = float((weights * expected).sum())
    ratio = math.sqrt((weights * misfits**2).sum() / assumed)
    slack = 1 + _SIGMAS / math.sqrt(min(used.sum(), 2 * assumed + 1))
    # A small residual is no fault where a gentle prior left noise that is as assumed, or where compression
    # or resampling has wiped the finest detail and left noise only at coarser scales.
    coarse = math.sqrt((weights * misfits.sum((1, 2), keepdims=True) ** 2).sum() / assumed)
    wiped = _WIPED * ratio if coarse > _SMALL_RESIDUAL else 0
    least = _least_residual(levels, expected, noise.correlation, wiped)
    return replace(check, residual=ratio, limits=(least / slack, _LARGE_RESIDUAL * slack))


def _blocks(array: np.ndarray) -> np.ndarray:
    """A sample of small squares from all over the array."""
    windows = sliding_window_view(array, (_BLOCK, _BLOCK), (-2, -1))[..., ::_BLOCK, ::_BLOCK, :, :]
    count = math.prod(windows.shape[:-2])
    chosen = np.arange(count) if count <= _BLOCKS else np.random.default_rng(0).integers(count, size=_BLOCKS)
    return windows[np.unravel_index(chosen, windows.shape[:-2])]


def _least_residual(
    levels: np.ndarray, expected: np.ndarray, correlation: Correlation, wiped: float
) -> float:
    """By the data's checkerboard detail: less than assumed is sure evidence, but more may be the scene's."""
    board = np.outer(*[np.resize([1, -1], _BLOCK)] * 2)
    passed = math.prod(1 - lags[0] for lags in correlation[-2:] if lags)
    variances = passed * expected.sum((1, 2))
    lit = (variances >= variances.mean() / 2) & (variances > 0)
    if not lit.any():
        return 0.0
    squares = (levels * board).sum((1, 2))[lit] ** 2 / variances[lit]
    quiet, middle = np.sqrt(np.quantile(squares, (0.25, 0.5)) / _SQUARE_QUANTILES)  # edges add to the louder
    if middle < 1 / _DETAIL_SLACK:
        return 0.0 if middle < wiped else _SMALL_RESIDUAL
    return _TINY_RESIDUAL if quiet > _DETAIL_SLACK**2 else 0.0


def check_kspace(data: np.ndarray, residual: np.ndarray, count: int, sigma: float) -> Check:
    """The light of k-space is the amplitude of its signal. Few samples can be fitted to below their noise."""
    total, misfit, fitted = (float(np.linalg.norm(array)) ** 2 for array in (data, residual, data - residual))
    noise = 2 * sigma**2 * max(count, 1)
    signal = math.sqrt(max(total - min(misfit, noise), 0))
    # What the prior shrinks is at most as large as the noise, and coil maps are never exact.
    chance = (math.sqrt(signal**2 + noise) - signal) / 2
    return Check(signal, math.sqrt(fitted), chance, math.sqrt(misfit / noise), (0, _LARGE_IN_KSPACE))
