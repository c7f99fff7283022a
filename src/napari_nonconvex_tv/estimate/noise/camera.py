"""A camera's gain, offset and read noise, from the cumulants of what it recorded.

With `n` photons the mean is `offset + gain * n`, the variance `read**2 + gain**2 * n` and the third
cumulant `gain**3 * n`. The variance alone cannot tell read noise from a uniform glow; the third can.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.special import log_ndtr, ndtr

from .dark import UNEVEN, Moments
from .evidence import BACKGROUND, LIKELY, MOST_SKEW, MOSTLY, SLACK, SURE, USUAL_READ, Evidence, is_precise
from .models import PoissonNoise

# All are chosen.
_FEW_PHOTONS = 4  # with fewer, many pixels get none, so the lowest value is not above the offset
_CLIPPED = 0.02  # the share of the dark pixels at the lowest value that shows it to be a cut
_LOUDEST_READ = 12  # photons: a background that is noisier holds light
_UNSEEN = 0.2  # of a volume's light: so much may lie unseen in the dark, from objects in other planes
_STRAY_SKEW = 0.6  # of the whole image's skew: so much in the dark is from objects too faint to find
_TAILS = 2  # a slope from few photons errs with the heavy tails of Student's t, of about twice this order
_SHORT = 3  # a line whose variance grows less than this is better drawn through a known end
_GAINS = np.geomspace(1e-3, 1e3, 2001)  # those tried, as multiples of a rough one
NO_GAIN = 1e-12  # a gain must be positive

_LOWEST = "taken as the lowest value"


def fit_camera(evidence: Evidence, known: PoissonNoise, ndim: int) -> tuple[PoissonNoise, str]:
    """Complete a photon noise model, and say where its offset came from."""
    line, dark = evidence.line, evidence.dark
    offset, read, source = known.offset, known.read_noise, "as given"
    if not offset and not read and known.gain in (None, 1) and evidence.counts_photons:
        source = source if offset is not None else "the lowest value, as the data are photon counts"
        return dataclasses.replace(known, gain=1.0, offset=0.0, read_noise=0.0), source
    if (known.gain, offset, read) == (None, None, None) and _is_starved(evidence):
        gain = evidence.whole.variance / evidence.whole.mean
        return dataclasses.replace(known, gain=gain, offset=0.0, read_noise=0.0), _LOWEST
    gain, error = (known.gain, 0.0) if known.gain is not None else _gain(evidence, known)
    if offset is None:
        offset, source = _offset(evidence, gain, error, read, _UNSEEN * (ndim == 3))
    if read is None:
        level, variance = (
            (dark.mean, dark.variance) if dark.share >= BACKGROUND else (line.level, line.variance)
        )
        read = np.sqrt(max(variance - gain * max(level - offset, 0), 0))
    return dataclasses.replace(known, gain=gain, offset=offset, read_noise=read), source


def _is_starved(evidence: Evidence) -> bool:
    """Whether pixels get so few photons that the lowest value tells the gain better than the slope."""
    whole = evidence.whole
    return bool(
        evidence.line.growth < _SHORT
        and 0 < whole.mean**2 < _FEW_PHOTONS * whole.variance
        and whole.third > _FEW_PHOTONS**-0.5 * whole.variance**1.5
        and evidence.zeros < BACKGROUND  # else it is read noise, clipped
    )


def _gain(evidence: Evidence, known: PoissonNoise) -> tuple[float, float]:
    """The median and spread of the gain's posterior. A line with a sure slope overrules all else."""
    line, whole = evidence.line, evidence.whole
    if is_precise(line):
        return line.gain, line.error
    sigma = np.sqrt(whole.variance)
    if sigma == 0:
        return NO_GAIN, 0.0
    gains = _GAINS * max(sigma, line.gain)
    usual = max(sigma / USUAL_READ, whole.third / whole.variance)
    logs = -np.log1p(np.log(gains / usual) ** 2)
    logs -= _TAILS * np.log1p(((gains - line.gain) / line.error) ** 2 / (2 * _TAILS))
    # Read noise only lessens the skew, so that puts a floor under the gain.
    logs += log_ndtr((MOST_SKEW * gains * whole.variance - whole.third) / (whole.third_error + NO_GAIN))
    if known.offset is not None:  # what the photons leave of the variance is the read noise's
        left = line.variance - gains * max(line.level - known.offset, 0) - (known.read_noise or 0) ** 2
        left /= SLACK / SURE * line.at(line.level)
        logs += log_ndtr(left) if known.read_noise is None else -(left**2) / 2
    shares = np.exp(logs - logs.max()).cumsum()
    low, middle, high = np.interp(ndtr([-1, 0, 1]) * shares[-1], shares, gains)
    return middle, (high - low) / 2


def _offset(
    evidence: Evidence, gain: float, error: float, read: float | None, unseen: float
) -> tuple[float, str]:
    """Where in doubt, it errs low: results may be kept above it."""
    line, dark, dim = evidence.line, evidence.dark, evidence.dim
    if read is None:
        # Objects too faint to find skew a wide background a little, and a glow as much as the whole image.
        chance = SURE * dark.third_error
        stray = np.clip(_STRAY_SKEW * evidence.whole.third, 0, 2 * chance) * (dark.share > MOSTLY)
        unlit = dark.third <= chance + stray and dark.variance < (_LOUDEST_READ * gain) ** 2
    else:
        unlit = dark.variance <= (1 + SLACK) * read**2
    floor = (_unclipped(dark) if evidence.zeros > _CLIPPED * dark.share else dark.mean) - dark.mean_error / 2
    if dark.share >= BACKGROUND and unlit:
        floor -= np.clip(unseen * (evidence.whole.mean - dark.mean), 0, UNEVEN * np.sqrt(dark.variance))
        return max(floor, 0), "taken from the dark background"
    if read is not None:
        return line.level - (line.variance - read**2) / gain, "from the read noise and the variance line"
    low = max(gain - error, gain / 2)
    vanishing = (
        dark.mean - dark.variance / low if dark.share >= BACKGROUND else line.level - line.variance / low
    )
    skewed = max(
        part.mean - (max(part.third, 0) + LIKELY * part.third_error) / low**2 for part in (dark, dim)
    )
    bounds = {"taken where the variance vanishes": vanishing, "taken where the noise is not skewed": skewed}
    if dark.mean**2 < _FEW_PHOTONS * dark.variance:
        bounds[_LOWEST] = 0.0
    source = max(bounds, key=bounds.__getitem__)
    return min(bounds[source], max(floor, 0)), f"{source}, as no dark background was found"


def _unclipped(dark: Moments) -> float:
    """The mean that normal noise had before the lowest value cut it off."""
    centres = np.linspace(0, SURE, 50)  # in standard deviations above the cut
    kept, density = ndtr(centres), np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi)
    means = centres * kept + density
    spreads = np.sqrt(centres * means + kept - means**2)
    seen = means / spreads * np.sqrt(dark.variance)
    return float(dark.mean * np.interp(dark.mean, seen, centres / means, right=1))
