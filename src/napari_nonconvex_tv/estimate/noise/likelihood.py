"""How probable the measured cumulants are under a camera, which may clip its data at either end.

With `n` photons the mean is `offset + gain * n`, the variance `read**2 + gain**2 * n` and the third
cumulant `gain**3 * n`. The variance alone cannot tell read noise from a uniform glow; the third can.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .clipping import recorded_third, recorded_variance, true_height
from .evidence import Evidence

# All are chosen.
_TAILS = 4  # of Student's t, since texture can spoil any one measurement
_SKEW, _SKEW_ERROR = 1.1, 0.2  # over that of plain photons; an electron multiplier has 1.5
_SENSOR_SKEW, _TEXTURE_SKEW = 0.02, 0.04  # the skewness that warm pixels give, and texture
_CLIPPING_ERROR = 0.15  # of the variance that clipping removes, as the noise is not quite normal
_ROUNDING = 0.01  # of the least variance: differences below this mean nothing
_DARK_PIXELS = 300  # so many independent pixels are taken to have had the chance to record no photon


def log_t(values: np.ndarray) -> np.ndarray:
    return np.asarray(-(_TAILS + 1) / 2 * np.log1p(values**2 / _TAILS) + np.log(3 / 8))


@dataclass(frozen=True)
class Cameras:
    """Many at once, by their gain and their true variance in the darkest part. Methods give logarithms.

    `glows` are shares of that variance which light makes. With `cut`, the data were clipped at 0.
    """

    evidence: Evidence
    gains: np.ndarray
    variances: np.ndarray
    cut: bool
    ceiling: float | None

    @cached_property
    def dark_levels(self) -> np.ndarray:
        mean, sigmas = self.evidence.dark.mean, np.sqrt(self.variances)
        return sigmas * true_height(mean / sigmas) if self.cut else np.full_like(sigmas, mean)

    def of_variances(self) -> np.ndarray:
        line = self.evidence.line
        assert line.bins is not None
        variance, kept, _ = self._recorded(line.bins.levels)
        lumps = line.lumps + _ROUNDING * line.least
        misfit = np.log((line.bins.variances + lumps) / (variance * kept + lumps))
        error = np.hypot(line.bins.errors, _CLIPPING_ERROR * (1 - kept))
        return np.asarray((log_t(misfit / error) - np.log(error)).sum(1, keepdims=True))

    def of_thirds(self, glows: np.ndarray | None) -> np.ndarray:
        """None stands for noise that is not skewed at all."""
        total, rounding = np.zeros(()), (_ROUNDING * self.evidence.line.least) ** 3
        for part in (part for part in self.evidence.parts if np.isfinite(part.third_error)):
            variance, kept, skew = self._recorded(np.array([part.mean]))
            lit = 0.0 if glows is None else np.maximum(variance - (1 - glows) * self.variances, 0)
            own, clipped = _SKEW * self.gains * lit * kept, skew * variance**1.5
            texture = (_SENSOR_SKEW if part is self.evidence.dark else _TEXTURE_SKEW) * part.variance**1.5
            slack = _SKEW_ERROR**2 * (own**2 + clipped**2) + texture**2 + rounding
            error = np.sqrt(part.third_error**2 + slack)
            total = total + log_t((part.third - own - clipped) / error) - np.log(error)
        return total

    def of_lowest(self, glows: np.ndarray) -> np.ndarray:
        """Under a faint glow some pixels get no photon, so the offset cannot lie far below them all."""
        if self.cut:
            return np.zeros(())
        depths, reads = glows * self.variances / self.gains, np.sqrt((1 - glows) * self.variances)
        below = ndtr((depths - self.dark_levels) / np.maximum(reads, _ROUNDING * self.gains) - 1)
        return np.asarray(-_TAILS * np.log1p(_DARK_PIXELS * np.exp(-depths / self.gains) * below / _TAILS))

    def _recorded(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where the data have these means: the true variance, the share that clipping keeps, and its skew."""

        def at(levels: np.ndarray) -> np.ndarray:
            variance = self.variances + self.gains * (levels - self.dark_levels)
            return np.asarray(np.maximum(variance, self.variances / 4))

        variance, kept, skew = at(means), np.ones(()), np.zeros(())
        if self.cut:
            for _ in range(2):
                height = true_height(means / np.sqrt(variance))
                variance = at(height * np.sqrt(variance))
            kept, skew = recorded_variance(height), recorded_third(height)
        if self.ceiling is not None:
            room = true_height(np.maximum(self.ceiling - means, 0) / np.sqrt(variance))
            kept, skew = kept * recorded_variance(room), skew - recorded_third(room)
        return variance, kept, skew
