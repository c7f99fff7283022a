"""A camera's gain, offset and read noise, from the cumulants of what it recorded.

With `n` photons the mean is `offset + gain * n`, the variance `read**2 + gain**2 * n` and the third
cumulant `gain**3 * n`. The variance alone cannot tell read noise from a uniform glow; the third can.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from ...operators.framelet import Correlation
from .blocks import Blocks, measure_blocks
from .dark import Moments, darkest, moments
from .line import Line, Probe, fit_line, residual
from .models import PoissonNoise

_MOST_SKEW = 1.5  # derived: an electron multiplier's third cumulant over that of plain photons
_GOLDEN = (5**0.5 - 1) / 2  # derived: its multiples spread most evenly
# The rest are chosen.
_WIDE = Probe(side=6, first=6, decay=0.25)  # precise, and blind to smooth spots however bright
_NARROW = Probe(side=2, first=2, decay=1.25)  # fits between sharp edges
_NARROW_PIXELS, _STRIP = 2**16, 16  # about this many, in strips this high
_CEILING = 0.4
_SURE = 3  # standard errors
_SLACK = 0.15  # the share by which a gain may be off beyond its standard error
_GROWTH, _UNEXPLAINED = 1.5, 0.4  # photon noise rises by this factor, and its line leaves this share
_SKEWED = 0.2  # a skewness that the texture of a scene does not reach
_BACKGROUND, _MOSTLY = 0.15, 0.5  # shares of an image
_FEW_PHOTONS = 4  # with fewer, many pixels get none, so the lowest value is not above the offset
_USUAL_READ = 1.5  # photons; the gain follows from it where the data say nothing
_GAINS = np.geomspace(1e-3, 1e3, 2001)  # those tried, as multiples of a rough one
_NO_GAIN = 1e-12


@dataclass(frozen=True)
class Evidence:
    """What the data say of the camera. The lowest value is 0, and on a lattice a step is 1."""

    line: Line
    #: Of the darkest even part, of the dimmer half, and of everything.
    dark: Moments
    dim: Moments
    whole: Moments
    #: The variance where the light is.
    bright: float
    lattice: bool
    #: The share of the pixels at the lowest value.
    lowest: float

    @property
    def shows_photons(self) -> bool:
        line, whole = self.line, self.whole
        if line.gain > _SURE * line.error and (line.growth > _GROWTH or self.dark.share > _BACKGROUND) and line.unexplained < _UNEXPLAINED:
            return True
        # Too little contrast for a line: the skew may tell, unless the slope rules out what it implies.
        steepest, sigma = line.gain + _SURE * line.error, np.sqrt(whole.variance)
        if whole.third - _SURE * whole.third_error > _SKEWED * sigma**3:
            return bool(whole.third < _MOST_SKEW * steepest * whole.variance)
        # Counts that show hardly more than their background are those of a camera in the dark.
        return bool(self.lattice and self.dark.share > _MOSTLY and 0 < sigma < _USUAL_READ * steepest)


def gather_evidence(planes: np.ndarray, correlation: Correlation, lattice: bool) -> Evidence | None:
    """`None` if the planes are too small, too gappy or constant."""
    probe, blocks = _WIDE, measure_blocks(planes, correlation, _WIDE.side)
    if not blocks.energies[1:].any():
        return None
    blocks, line = _fit_without_padding(blocks, probe)
    line = _between_edges(planes, correlation, line)
    noise = residual(blocks, probe, line)
    variances = line.at(blocks.means)
    return Evidence(
        line,
        dark=darkest(blocks, noise, line),
        dim=moments(blocks, noise, np.flatnonzero(blocks.around <= np.median(blocks.around))),
        whole=moments(blocks, noise, np.arange(len(variances))),
        bright=np.average(variances, weights=variances),
        lattice=lattice,
        lowest=np.count_nonzero(planes == 0) / np.count_nonzero(np.isfinite(planes)),
    )


def _fit_without_padding(blocks: Blocks, probe: Probe) -> tuple[Blocks, Line]:
    """Constant blocks are a counter's darkness if the line of the others ends at them, or else padding."""
    varied = blocks.energies[1:].any(0)
    if varied.all():
        return blocks, fit_line(blocks, probe)
    others = blocks.only(varied)
    line = fit_line(others, probe)
    height = line.level - np.median(blocks.means[~varied])
    if abs(line.variance - line.gain * height) > (_SURE * line.error + _SLACK * line.gain) * max(height, _NO_GAIN):
        return others, line
    return blocks, fit_line(blocks, probe, dataclasses.replace(line, gain=line.variance / max(height, _NO_GAIN)))


def _between_edges(planes: np.ndarray, correlation: Correlation, line: Line) -> Line:
    """Sharp, dense detail passes for noise in wide blocks. Structure only adds, so a lower line wins."""
    height = min(_STRIP, planes.shape[1])
    strips = planes[:, : planes.shape[1] // height * height].reshape(-1, height, planes.shape[2])
    chosen = np.arange(len(strips)) * _GOLDEN % 1 * strips.size < _NARROW_PIXELS
    blocks = measure_blocks(strips[chosen], correlation, _NARROW.side)
    if not blocks.energies[1:].any():
        return line
    narrow = _fit_without_padding(blocks, _NARROW)[1]
    lower = narrow.gain + narrow.error < (1 - _SLACK) * line.gain and narrow.error < _SLACK * narrow.gain
    return narrow if lower or narrow.at(line.level) < _CEILING * line.variance else line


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
        level, variance = (dark.mean, dark.variance) if dark.share >= _BACKGROUND else (line.level, line.variance)
        read = np.sqrt(max(variance - gain * max(level - offset, 0), 0))
    return dataclasses.replace(known, gain=gain, offset=offset, read_noise=read), source


def _gain(evidence: Evidence, known: PoissonNoise) -> tuple[float, float]:
    """The median and spread of the gain's posterior. A line with a sure slope overrules all else."""
    line, whole = evidence.line, evidence.whole
    if line.gain > line.error / _SLACK:
        return line.gain, line.error
    sigma = np.sqrt(whole.variance)
    if sigma == 0:
        return _NO_GAIN, 0.0
    gains = _GAINS * max(sigma, line.gain)
    usual = max(sigma / _USUAL_READ, whole.third / whole.variance)
    logs = -np.log1p(np.log(gains / usual) ** 2) - ((gains - line.gain) / line.error) ** 2 / 2
    # Read noise only lessens the skew, so that puts a floor under the gain.
    logs += log_ndtr((_MOST_SKEW * gains * whole.variance - whole.third) / (whole.third_error + _NO_GAIN))
    if known.offset is not None:  # what the photons leave of the variance is the read noise's
        left = line.variance - gains * max(line.level - known.offset, 0) - (known.read_noise or 0) ** 2
        left /= _SLACK / _SURE * line.at(line.level)
        logs += log_ndtr(left) if known.read_noise is None else -(left**2) / 2
    shares = np.exp(logs - logs.max()).cumsum()
    low, middle, high = np.interp(ndtr([-1, 0, 1]) * shares[-1], shares, gains)
    return middle, (high - low) / 2


def _counts_photons(evidence: Evidence, gain: float, error: float) -> bool:
    """Whether a step is a photon, and the darkest part is as noisy and as often empty as that makes it."""
    dark = evidence.dark
    return bool(
        evidence.lattice
        and abs(dark.variance - dark.mean) <= _SLACK * dark.mean + _SURE * dark.mean_error
        and evidence.lowest > dark.share * np.exp(-dark.mean) / 2 > 1e-4
        and -_SLACK - _SURE * error < gain - 1 < (1 if dark.mean == 0 else _SLACK + _SURE * error)
    )


def _offset(evidence: Evidence, gain: float, error: float, read: float | None) -> tuple[float, str]:
    """Where in doubt, it errs low: results may be kept above it."""
    line, dark, dim = evidence.line, evidence.dark, evidence.dim
    unlit = dark.third <= _SURE * dark.third_error if read is None else dark.variance <= (1 + _SLACK) * read**2
    floor = _unclipped(dark) - dark.mean_error / 2
    if dark.share >= _BACKGROUND and unlit:
        return max(floor, 0), "taken from the dark background"
    if read is not None:
        return line.level - (line.variance - read**2) / gain, "from the read noise and the variance line"
    low = max(gain - error, gain / 2)
    vanishing = dark.mean - dark.variance / low if dark.share >= _BACKGROUND else line.level - line.variance / low
    skewed = max(part.mean - (max(part.third, 0) + 2 * part.third_error) / low**2 for part in (dark, dim))
    bounds = {"taken where the variance vanishes": vanishing, "taken where the noise is not skewed": skewed}
    if dark.mean**2 < _FEW_PHOTONS * dark.variance:
        bounds["taken as the lowest value"] = 0.0
    source = max(bounds, key=bounds.__getitem__)
    return min(bounds[source], max(floor, 0)), f"{source}, as no dark background was found"


def _unclipped(dark: Moments) -> float:
    """The mean that normal noise had before the lowest value cut it off."""
    centres = np.linspace(0, _SURE, 50)  # in standard deviations above the cut
    kept, density = ndtr(centres), np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi)
    means = centres * kept + density
    spreads = np.sqrt(centres * means + kept - means**2)
    return dark.mean * np.interp(dark.mean, means / spreads * np.sqrt(dark.variance), centres / means, right=1)
