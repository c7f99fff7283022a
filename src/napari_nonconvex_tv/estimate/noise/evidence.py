"""What an image says of its noise, before any model is chosen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...operators.framelet import Correlation
from .blocks import Blocks, measure_blocks
from .dark import Moments, darkest, moments
from .line import Line, Probe, fit_line, residual

MOST_SKEW = 1.5  # derived: an electron multiplier's third cumulant over that of plain photons
_GOLDEN = (5**0.5 - 1) / 2  # derived: its multiples spread most evenly
# The rest are chosen.
WIDE = Probe(side=6, first=6, decay=0.21)  # precise, and blind to smooth spots however bright
_STRICT = Probe(side=4, first=4, decay=0.6)  # finds the gaps between sharp edges
_CORNERS = Probe(side=2, first=2, decay=2.5)  # fits where even that does not
_STRICT_PIXELS, _STRIP = 2**16, 16  # these two see about this many, in strips this high
_LESS, _FAR_LESS = 0.85, 0.3  # they win below these shares of the wide gain, if precise and if not
LIKELY, SURE = 2, 3  # standard errors
SLACK = 0.15  # the share by which a gain may be off beyond its standard error
BACKGROUND, MOSTLY = 0.15, 0.4  # shares of an image
USUAL_READ, _MOST_READ = 1.5, 4  # photons: the read noise of a scientific camera
_MOST_COUNTS = 10  # steps: the same in its own units
_GROWTH, _UNEXPLAINED = 1.5, 0.4  # photon noise rises by this factor, and its line leaves this share
_STEEP = 5  # a rise that texture hardly ever gives
_SKEWED = 0.2  # a skewness that the texture of a scene does not reach
FEWEST_ZEROS = 0.002  # the share of a counter's pixels that must be empty to show where it starts
_DISPERSED = 0.3  # the share by which the variance found in counts may differ from their mean
_CLOSE = 0.01  # of the mean value
_REPEATS = 0.6  # where more of the lit pixels equal their neighbour, no photons were counted


@dataclass(frozen=True)
class Evidence:
    """Of planes whose lowest value is 0."""

    #: The best line, and the one from the flattest blocks alone.
    line: Line
    strict: Line
    #: Of the darkest even part, of the dimmer half, and of everything.
    dark: Moments
    dim: Moments
    whole: Moments
    #: The variance where the light is.
    bright: float
    #: Whether the values are whole numbers.
    lattice: bool
    #: The share of the pixels that are 0, and the share of the others that equal their neighbour.
    zeros: float
    repeats: float

    @property
    def counts_photons(self) -> bool:
        """Whether a step is a photon, and the variance ends at the lowest value."""
        line = self.line
        doubt = SLACK + SURE * line.error
        # Edges can double the gain that is found, but no other camera has a dark without any noise.
        most = 2 if self.dark.variance == 0 else 1 + doubt
        return bool(
            self.lattice
            and self.zeros > FEWEST_ZEROS
            and self.repeats <= _REPEATS
            and 1 - doubt < line.gain < most
            and abs(line.variance - line.level) < _DISPERSED * line.level + SLACK
        )

    @property
    def shows_photons(self) -> bool:
        line, dark, whole = self.line, self.dark, self.whole
        if self.repeats > _REPEATS or whole.variance == 0:
            return False
        if self.counts_photons:
            return True
        skew, sigma = whole.third - SURE * whole.third_error, np.sqrt(whole.variance)
        steep = line.growth > _STEEP
        if line.gain > (LIKELY if steep else SURE) * line.error and line.unexplained < _UNEXPLAINED:
            if steep or (dark.share > BACKGROUND and dark.variance < (_MOST_READ * line.gain) ** 2):
                return True
            # Texture that favours the bright parts has a slope too, so this one needs a second witness.
            confirmed = self.strict.gain > max(SURE * self.strict.error, line.gain / 2)
            return bool(line.growth > _GROWTH and (confirmed or skew > 0 or dark.share > MOSTLY))
        # Too little contrast for a line: the skew may tell, unless the slope rules out what it implies.
        steepest = line.gain + SURE * line.error
        if skew > _SKEWED * sigma**3 and whole.third < MOST_SKEW * steepest * whole.variance:
            return True
        # Low counts that show hardly more than their background are those of a camera in the dark.
        read = np.sqrt(dark.variance)
        low_counts = self.lattice and read < _MOST_COUNTS
        return bool(dark.share > MOSTLY and read < _MOST_READ * steepest and (low_counts or skew > 0))


def gather_evidence(planes: np.ndarray, blocks: Blocks, probe: Probe, lattice: bool) -> Evidence | None:
    """From planes and their blocks. `None` if they are too small, too gappy or constant."""
    if not blocks.varied.any():
        return None
    # Empty blocks are padding, unless they are a darkness that other values come close to, or that of a
    # counter, whose variance is its mean.
    rows = planes[:, :: probe.side]
    values = rows[rows > 0]
    counted = bool(len(values) and ((lattice and values.min() == 1) or values.min() < _CLOSE * values.mean()))
    look = partial(_between_edges, _strips(planes), blocks.correlation)
    strict = look(_STRICT, counted)
    if lattice and not counted and abs(strict.variance - strict.level) < _DISPERSED * strict.level:
        counted, strict = True, look(_STRICT, True)
    blocks = _without_padding(blocks, counted)
    line = wide = fit_line(blocks, probe)
    for other in [strict] if is_precise(strict) else [strict, look(_CORNERS, counted)]:
        line = other if _finds_less(other, wide) else line
    noise, variances = residual(blocks, probe, line), line.at(blocks.means)
    lit = rows[..., 1:] > 0
    return Evidence(
        line,
        strict,
        dark=darkest(blocks, noise, line),
        dim=moments(blocks, noise, np.flatnonzero(blocks.around <= np.median(blocks.around))),
        whole=moments(blocks, noise, np.arange(len(variances))),
        bright=np.average(variances, weights=variances),
        lattice=lattice,
        zeros=(rows == 0).sum() / (np.isfinite(rows).sum() or 1),
        repeats=(lit & (rows[..., 1:] == rows[..., :-1])).sum() / (lit.sum() or 1),
    )


def _without_padding(blocks: Blocks, counted: bool) -> Blocks:
    kept, empty = blocks.varied, blocks.means == 0
    if counted:
        kept = kept | empty
    elif empty.any() and (inside := kept & (blocks.lowest > 0)).any():
        # Padding also darkens the surroundings of its neighbours.
        kept = inside & (blocks.around >= min(blocks.means[inside].min(), np.median(blocks.around[inside])))
    return blocks if kept.all() else blocks.only(kept)


def _strips(planes: np.ndarray) -> np.ndarray:
    height = min(_STRIP, planes.shape[1])
    strips = planes[:, : planes.shape[1] // height * height].reshape(-1, height, planes.shape[2])
    return strips[np.arange(len(strips)) * _GOLDEN % 1 * strips.size < _STRICT_PIXELS]


def _between_edges(planes: np.ndarray, correlation: Correlation, probe: Probe, counted: bool) -> Line:
    blocks = measure_blocks(planes, correlation, probe.side)
    return fit_line(_without_padding(blocks, counted), probe) if blocks.varied.any() else Line(0, 0, 0, 0)


def is_precise(line: Line) -> bool:
    return bool(line.error < SLACK * line.gain)


def _finds_less(strict: Line, line: Line) -> bool:
    """Sharp, dense detail passes for noise. Structure only adds, so a stricter look wins if it finds less.

    It also rejects the cores of smooth spots, and then finds too little, but with a large error.
    """
    if is_precise(strict):
        return bool(strict.gain + LIKELY * strict.error < _LESS * line.gain)
    reaches_light = strict.span > SURE * np.sqrt(strict.least)
    return bool(reaches_light and max(strict.gain, 0) + SURE * strict.error < _FAR_LESS * line.gain)
