"""A camera's gain, offset and read noise, from the cumulants of what it recorded.

With `n` photons the mean is `offset + gain * n`, the variance `read**2 + gain**2 * n` and the third
cumulant `gain**3 * n`. The variance alone cannot tell read noise from a uniform glow; the third can.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.special import log_ndtr, ndtr

from .dark import Moments
from .evidence import BACKGROUND, MOST_SKEW, SLACK, SURE, USUAL_READ, Evidence
from .models import PoissonNoise

# All are chosen.
_FEW_PHOTONS = 4  # with fewer, many pixels get none, so the lowest value is not above the offset
_FEWEST_ZEROS = 0.002  # the share of a counter's pixels that must be empty to show where it starts
_GAINS = np.geomspace(1e-3, 1e3, 2001)  # those tried, as multiples of a rough one
NO_GAIN = 1e-12  # a gain must be positive


def fit_camera(evidence: Evidence, known: PoissonNoise) -> tuple[PoissonNoise, str]:
    """Complete a photon noise model, and say where its offset came from."""
    gain, error = (known.gain, 0.0) if known.gain is not None else _gain(evidence, known)
    offset, read, source = known.offset, known.read_noise, "as given"
    line, dark = evidence.line, evidence.dark
    if not offset and not read and _counts_photons(evidence, gain, error):
        gain, read, offset = known.gain or 1.0, 0.0, 0.0
        source = source if known.offset is not None else "the lowest value, as the data are photon counts"
    elif offset is None:
        offset, source = _offset(evidence, gain, error, read)
    if read is None:
        level, variance = (dark.mean, dark.variance) if dark.share >= BACKGROUND else (line.level, line.variance)
        read = np.sqrt(max(variance - gain * max(level - offset, 0), 0))
    return dataclasses.replace(known, gain=gain, offset=offset, read_noise=read), source


def _gain(evidence: Evidence, known: PoissonNoise) -> tuple[float, float]:
    """The median and spread of the gain's posterior. A line with a sure slope overrules all else."""
    line, whole = evidence.line, evidence.whole
    if line.gain > line.error / SLACK:
        return line.gain, line.error
    sigma = np.sqrt(whole.variance)
    if sigma == 0:
        return NO_GAIN, 0.0
    gains = _GAINS * max(sigma, line.gain)
    usual = max(sigma / USUAL_READ, whole.third / whole.variance)
    logs = -np.log1p(np.log(gains / usual) ** 2) - ((gains - line.gain) / line.error) ** 2 / 2
    # Read noise only lessens the skew, so that puts a floor under the gain.
    logs += log_ndtr((MOST_SKEW * gains * whole.variance - whole.third) / (whole.third_error + NO_GAIN))
    if known.offset is not None:  # what the photons leave of the variance is the read noise's
        left = line.variance - gains * max(line.level - known.offset, 0) - (known.read_noise or 0) ** 2
        left /= SLACK / SURE * line.at(line.level)
        logs += log_ndtr(left) if known.read_noise is None else -(left**2) / 2
    shares = np.exp(logs - logs.max()).cumsum()
    low, middle, high = np.interp(ndtr([-1, 0, 1]) * shares[-1], shares, gains)
    return middle, (high - low) / 2


def _counts_photons(evidence: Evidence, gain: float, error: float) -> bool:
    """Whether a step is a photon, and the variance ends at the lowest value."""
    line = evidence.line
    doubt = SLACK + SURE * error
    # Edges can double the gain that is found, but no other camera has a dark without any noise.
    most = 2 if evidence.dark.variance == 0 else 1 + doubt
    return bool(
        evidence.lattice
        and evidence.zeros > _FEWEST_ZEROS
        and 1 - doubt < gain < most
        and abs(line.variance - gain * line.level) < SLACK * (1 + line.level)
    )


def _offset(evidence: Evidence, gain: float, error: float, read: float | None) -> tuple[float, str]:
    """Where in doubt, it errs low: results may be kept above it."""
    line, dark, dim = evidence.line, evidence.dark, evidence.dim
    unlit = dark.third <= SURE * dark.third_error if read is None else dark.variance <= (1 + SLACK) * read**2
    floor = _unclipped(dark) - dark.mean_error / 2
    if dark.share >= BACKGROUND and unlit:
        return max(floor, 0), "taken from the dark background"
    if read is not None:
        return line.level - (line.variance - read**2) / gain, "from the read noise and the variance line"
    low = max(gain - error, gain / 2)
    vanishing = dark.mean - dark.variance / low if dark.share >= BACKGROUND else line.level - line.variance / low
    skewed = max(part.mean - (max(part.third, 0) + 2 * part.third_error) / low**2 for part in (dark, dim))
    bounds = {"taken where the variance vanishes": vanishing, "taken where the noise is not skewed": skewed}
    if dark.mean**2 < _FEW_PHOTONS * dark.variance:
        bounds["taken as the lowest value"] = 0.0
    source = max(bounds, key=bounds.__getitem__)
    return min(bounds[source], max(floor, 0)), f"{source}, as no dark background was found"


def _unclipped(dark: Moments) -> float:
    """The mean that normal noise had before the lowest value cut it off."""
    centres = np.linspace(0, SURE, 50)  # in standard deviations above the cut
    kept, density = ndtr(centres), np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi)
    means = centres * kept + density
    spreads = np.sqrt(centres * means + kept - means**2)
    return dark.mean * np.interp(dark.mean, means / spreads * np.sqrt(dark.variance), centres / means, right=1)
