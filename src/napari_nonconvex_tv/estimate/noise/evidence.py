"""What an image says of its noise, before any model is chosen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...operators.framelet import Correlation
from .blocks import Blocks, measure_blocks
from .clipping import PILE_UP
from .dark import Moments, darkest, moments
from .line import Line, Probe, fit_line, residual

_GOLDEN = (5**0.5 - 1) / 2  # derived: its multiples spread most evenly
# The rest are chosen.
WIDE = Probe(side=6, first=6, decay=0.21)  # precise, and blind to smooth spots however bright
_STRICT = Probe(side=4, first=4, decay=0.6)  # finds the gaps between sharp edges
_CORNERS = Probe(side=2, first=2, decay=2.5)  # fits where even that does not
_STRICT_PIXELS, _STRIP = 2**16, 16  # these two see about this many, in strips this high
_LESS, _FAR_LESS = 0.85, 0.5  # they win below these shares of the wide gain, if precise and if not
_LIKELY, _SURE = 2, 3  # standard errors
_PRECISE = 0.15  # of the gain: its standard error
_VAGUE = 0.7  # of a variance: its standard error from four values
_FEWEST_CUT = 0.002  # the share of the pixels that must lie at a cut to show it
_DISPERSED = 0.3  # the share by which the variance found in counts may differ from their mean
_CLOSE = 0.01  # of the mean value
_REPEATS = 0.6  # where more of the lit pixels equal their neighbour, the image is a drawing


@dataclass(frozen=True)
class Evidence:
    """Of planes whose lowest value is 0."""

    line: Line
    #: Of the darkest even part, of the rest of the dimmer half, and of the brighter half, where not empty.
    parts: tuple[Moments, ...]
    #: The mean brightness, and that of each block.
    mean: float
    means: np.ndarray
    #: Whether the values are whole numbers.
    lattice: bool
    #: Whether many pixels are 0, and whether they pile up there.
    has_zeros: bool
    is_cut: bool
    #: Whether most pixels equal their neighbour.
    is_drawn: bool

    @property
    def dark(self) -> Moments:
        return self.parts[0]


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
    for other in [strict] if _is_precise(strict) else [strict, look(_CORNERS, counted)]:
        line = other if _finds_less(other, wide) else line
    noise, lit = residual(blocks, probe, line), rows[..., 1:] > 0
    dark, groups = darkest(blocks, noise, line), 1 + (blocks.around > np.median(blocks.around))
    groups[dark] = 0
    zeros, next_up = (rows == 0).sum(), (values == values.min(initial=np.inf)).sum()
    has_zeros = bool(zeros > max(_FEWEST_CUT * np.isfinite(rows).sum(), 2))
    return Evidence(
        line,
        tuple(moments(blocks, noise, np.flatnonzero(groups == n)) for n in np.unique(groups)),
        float(blocks.means.mean()),
        blocks.means,
        lattice,
        has_zeros,
        is_cut=bool(has_zeros and zeros > PILE_UP * next_up),
        is_drawn=bool((lit & (rows[..., 1:] == rows[..., :-1])).sum() > _REPEATS * lit.sum()),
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


def _is_precise(line: Line) -> bool:
    return bool(line.error < _PRECISE * line.gain)


def _finds_less(strict: Line, line: Line) -> bool:
    """Sharp, dense detail passes for noise. Structure only adds, so a stricter look wins if it finds less.

    It also rejects the cores of smooth spots, and then finds too little, but with a large error.
    """
    most = max(strict.gain, 0) + _LIKELY * strict.error
    if _is_precise(strict):
        return bool(most < _LESS * line.gain)
    if strict.bins is None:
        return False
    # A variance from a block or two can be many times too low, which its standard error does not tell.
    levels = strict.bins.levels[strict.bins.errors < _VAGUE]
    sees_light = len(levels) and np.ptp(levels) > _SURE * np.sqrt(strict.least)
    return bool(sees_light and most < _FAR_LESS * line.gain)
