"""A run's check of itself: does its result explain the recorded light, and leave the noise it assumed?"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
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
    noun
        What was recorded: light, or in MRI signal.
    """

    recorded: float = math.nan
    predicted: float = math.nan
    chance: float = 0.0
    residual: float = math.nan
    limits: tuple[float, float] = (0.0, math.inf)
    remedy: str = "Lower the strength, drop any bounds, or let the run go on."
    rejected: int | None = None
    colour: float = math.nan
    noun: str = "light"

    @property
    def light(self) -> float:
        """Predicted over recorded; NaN where no light stands out from the noise."""
        return self.predicted / self.recorded if self.recorded > _SIGMAS * self.chance else math.nan

    @property
    def words(self) -> str:
        light = f"accounts for {self.light:.1%} of the recorded {self.noun}"
        light = f"has too little {self.noun} to compare" if math.isnan(self.light) else light
        residual = f", and its residual is {self.residual:.2f} times the noise"
        count = "" if self.rejected is None else f" Pixels replaced: {self.rejected:,}."
        return f"Check: the result {light}{'' if math.isnan(self.residual) else residual}.{count}"

    @property
    def light_error(self) -> float:
        """As a multiple of what is tolerated."""
        tolerated = _LIGHT_TOLERANCE * abs(self.recorded) + _SIGMAS * self.chance
        return _times(abs(self.predicted - self.recorded), tolerated)

    @property
    def residual_error(self) -> float:
        """As a multiple of what is tolerated, whether the residual is too large, too small or coloured."""
        (low, high), colour = self.limits, self.colour if self.limits[1] < math.inf else 0
        # The colour is a ratio of powers, and the others are of amplitudes.
        return max(_times(self.residual, high), _times(low, self.residual), _times(colour, _COLOURED) ** 0.5)

    def faults(self, place: str = "") -> list[str]:
        """`place` names the part, such as "channel 1"."""
        faults, where = [], f" in {place}" * bool(place)
        if self.light_error > 1:
            amount = "" if math.isnan(self.light) else f"{abs(self.light - 1):.0%} "
            way = "more" if self.predicted > self.recorded else "less"
            faults.append(
                f"The result has {amount}{way} {self.noun} than was recorded{where}, so do not measure "
                f"intensities on it. {self.remedy}"
            )
        found = f"The residual is {self.residual:.2f} times the assumed noise{where}"
        if self.residual > self.limits[1]:
            faults.append(
                f"{found}: real detail was removed, or the noise is stronger. Lower the strength, or check "
                "the noise and any PSF, coil maps or bounds."
            )
        elif self.colour > _COLOURED and self.limits[1] < math.inf:
            faults.append(
                f"The residual is not noise{where}: some of its frequencies have {self.colour:.0f} times its "
                "mean power. The PSF may be too wide or of another shape, or the strength too high."
            )
        if self.residual < self.limits[0]:
            faults.append(
                f"{found}, so the noise is not what was assumed, and the result may be too smooth or too "
                "grainy. Give the noise that you measured, or leave it to be estimated."
            )
        return faults


def _times(value: float, limit: float) -> float:
    """Their ratio; 0 where either is not known."""
    if not value > 0 or math.isnan(limit):
        return 0.0
    return value / limit if limit else math.inf


def summary(checks: Sequence[Check]) -> Check:
    """The light and the residual, each of the part that fails worst; or else the total and the median."""
    lit = max(checks, key=lambda check: check.light_error)
    if lit.light_error <= 1:
        totals = np.nansum([(c.recorded, c.predicted, c.chance**2) for c in checks], 0).tolist()
        lit = replace(lit, recorded=totals[0], predicted=totals[1], chance=math.sqrt(totals[2]))
    left = max(checks, key=lambda check: check.residual_error)
    if left.residual_error <= 1:
        residuals = [check.residual for check in checks if not math.isnan(check.residual)]
        left = Check(residual=float(np.median(residuals or math.nan)))
    counts = [check.rejected for check in checks if check.rejected is not None]
    figures = {"residual": left.residual, "limits": left.limits, "colour": left.colour}
    return replace(lit, **figures, rejected=sum(counts) if counts else None)  # type: ignore[arg-type]


def worst_faults(checks: Mapping[str, Check]) -> list[str]:
    """Those of the parts that fail worst in light and in residual. The keys name the parts."""
    lit = max(checks, key=lambda place: checks[place].light_error)
    left = max(checks, key=lambda place: checks[place].residual_error)
    of_light = replace(checks[lit], residual=math.nan, colour=math.nan).faults(lit)
    return of_light + replace(checks[left], recorded=math.nan).faults(left)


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
    """In k-space the amplitude of the signal is compared. Few samples can be fitted to below their noise."""
    total, misfit, fitted = (float(np.linalg.norm(array)) ** 2 for array in (data, residual, data - residual))
    noise = 2 * sigma**2 * max(count, 1)
    signal = math.sqrt(max(total - min(misfit, noise), 0))
    # What the prior shrinks is at most as large as the noise, and coil maps are never exact.
    chance = (math.sqrt(signal**2 + noise) - signal) / 2
    limits = 0, _LARGE_IN_KSPACE
    return Check(signal, math.sqrt(fitted), chance, math.sqrt(misfit / noise), limits, noun="signal")
