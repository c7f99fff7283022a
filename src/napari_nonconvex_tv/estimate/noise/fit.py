"""Noise models chosen and completed from the data."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...operators.framelet import Correlation
from ..intensity import grey_step, sample_planes, thinned
from .blocks import Blocks, measure_blocks
from .camera import NO_GAIN, Fit, fit_camera
from .clipping import PILE_UP
from .coarse import PROBE, has_white_floor, where_noise_survives
from .evidence import WIDE, Evidence, gather_evidence
from .line import Probe
from .models import GaussianNoise, PoissonNoise
from .profile import corner_ceiling, profile_noise

Model = TypeVar("Model", GaussianNoise, PoissonNoise)

# All are chosen.
_OFF_LATTICE = 0.05  # in steps: what single precision may do to whole numbers in other units
_MOST_STEPS = 2**18  # a finer lattice is that of the floating-point numbers
_PILED_UP = 0.002  # of the pixels
_MOST_CLIPPED = 2  # clipping lowers the sigma of the flattest patches by less than this factor
_ROUNDED = 2  # steps: weaker noise piles up by rounding
_LIT = 0.4  # of the first line beside a margin; a counter's objects begin more gently
_CEILING = 0.6  # blocks overrule patches once they find less than this share of their sigma


def fit_noise(
    parts: Sequence[np.ndarray],
    known: GaussianNoise | PoissonNoise | None,
    ndim: int,
    ceiling: float | None = None,
) -> tuple[GaussianNoise | PoissonNoise, str]:
    """Complete a noise model, or choose one, and say where a photon model's offset came from.

    `parts` are the time points or slices of one channel, each `(colours, *spatial)` with `ndim` spatial axes.
    They saturate at `ceiling`.
    """
    planes, origin, unit, lattice = _standardised(np.stack(sample_planes(parts)))
    top = _piled_up_top(planes) if ceiling is None else (ceiling - origin) / unit
    profile = profile_noise(list(planes))
    blocks, seen = _at_finest_scale(planes, profile.correlation, lattice, top)
    correlation = blocks.correlation
    sigma, passed = _sigma(profile.sigma, seen, corner_ceiling(planes, correlation)), 1.0
    if seen and (known is None or known.correlation is None):
        typical = np.sqrt(seen.fit.variance(seen.evidence.mean)) if seen.shows_photons else sigma
        if coarse := where_noise_survives(planes, blocks, lattice, typical):
            seen, passed = _seen(coarse.planes, coarse.blocks, PROBE, False, None), coarse.passed
            sigma, correlation, top = _sigma(coarse.sigma * np.sqrt(passed), seen), coarse.correlation, None
    if known is None:
        photons = seen is not None and seen.shows_photons and not np.iscomplexobj(parts[0])
        known = PoissonNoise() if photons else GaussianNoise()
    if known.correlation is None:
        known = dataclasses.replace(known, correlation=correlation and ((),) * (ndim - 2) + correlation)
    if isinstance(known, GaussianNoise):
        return _completed(known, sigma=unit * sigma / np.sqrt(passed)), ""
    given = _in_units(known, -origin / unit, 1 / unit, passed)
    if seen is None:
        fit = Fit(max(sigma, NO_GAIN), -sigma, 0.0, "taken below the lowest value", 0.0)
    else:
        is_open = (given.gain, given.offset, given.read_noise) == (None,) * 3
        fit = seen.fit if is_open else fit_camera(seen.evidence, given, top)
    found = _in_units(PoissonNoise(fit.gain, fit.offset, fit.read), origin, unit, 1 / passed)
    source = fit.source if known.offset is None else "as given"
    return _completed(known, gain=found.gain, offset=found.offset, read_noise=found.read_noise), source


class _Seen(NamedTuple):
    evidence: Evidence
    fit: Fit

    @property
    def shows_photons(self) -> bool:
        return self.fit.chance > 0.5


def _seen(planes: np.ndarray, blocks: Blocks, probe: Probe, lattice: bool, top: float | None) -> _Seen | None:
    evidence = gather_evidence(planes, blocks, probe, lattice)
    return None if evidence is None else _Seen(evidence, fit_camera(evidence, PoissonNoise(), top))


def _piled_up_top(planes: np.ndarray) -> float | None:
    top = float(np.fmax.reduce(planes, None))
    count, below = np.count_nonzero(planes == top), planes[planes < top]
    next_down = np.count_nonzero(below == below.max(initial=0))
    return top if count > max(_PILED_UP * planes.size, PILE_UP * next_down) else None


def _at_finest_scale(
    planes: np.ndarray, correlation: Correlation, lattice: bool, top: float | None
) -> tuple[Blocks, _Seen | None]:
    """Measure with the correlation that the patches found, unless that was the scene's."""
    blocks = measure_blocks(planes, correlation, WIDE.side)
    if correlation and blocks.varied.any():
        floor = has_white_floor(blocks, lattice)
        # A counter's dark has no noise, so only its counts can show that it is white.
        if floor or (lattice and np.mean(planes == 0) > _PILED_UP):
            white, seen = _at_finest_scale(planes, (), lattice, top)
            if floor or (seen and seen.fit.counts_photons):
                return white, seen
    return blocks, _seen(planes, blocks, WIDE, lattice, top)


def _standardised(planes: np.ndarray) -> tuple[np.ndarray, float, float, bool]:
    """`(planes - origin) / unit`, that origin and unit, and whether the result is whole numbers.

    Counts come out as the very same numbers in whatever units they were saved.
    """
    finite = np.isfinite(planes)
    if not finite.all():
        planes[~finite] = np.nan
    if not finite.any():
        return planes, 0.0, 1.0, False
    _drop_margins(planes)
    origin = float(np.nanmin(planes))
    planes -= origin
    values = np.append(thinned(planes[planes > 0]), 0) if np.nanmax(planes) else np.zeros(1)
    step, width = grey_step(values), float(values.max())
    lattice = (
        width < _MOST_STEPS * step and np.abs(values / step - np.rint(values / step)).max() < _OFF_LATTICE
    )
    unit = step if lattice else (width or abs(origin) or 1.0) / _MOST_STEPS
    planes /= unit
    return np.rint(planes, out=planes) if lattice else planes, origin, unit, bool(lattice)


def _drop_margins(planes: np.ndarray) -> None:
    """Make NaN of outer rows and columns that hold the lowest value alone, if the data begin abruptly."""
    lowest = np.nanmin(planes)
    for plane in planes:
        lit = plane > lowest
        for lines, marks in ((plane, lit), (plane.T, lit.T)) if lit.any() else ():
            for way in (1, -1):
                first = marks[::way].any(1).argmax()
                if marks[::way][first].sum() > _LIT * marks.any(0).sum():
                    lines[::way][:first] = np.nan


def _in_units(noise: PoissonNoise, origin: float, unit: float, passed: float) -> PoissonNoise:
    """The same camera for `origin + unit * image`, after a filter that passes this share of the variance."""
    return dataclasses.replace(
        noise,
        gain=noise.gain and noise.gain * unit * passed,
        offset=None if noise.offset is None else origin + unit * noise.offset,
        read_noise=noise.read_noise and noise.read_noise * unit * passed**0.5,
    )


def _completed(known: Model, **found: Any) -> Model:
    missing: dict[str, Any] = {name: float(x) for name, x in found.items() if getattr(known, name) is None}
    return dataclasses.replace(known, **missing)


def _sigma(sigma: float, seen: _Seen | None, ceiling: float = np.inf) -> float:
    """Noise that grows with the signal gets its level in bright parts.

    Even noise gets that of the flattest patches, which texture misleads less, unless it was clipped.
    """
    if seen is None:
        return ceiling if ceiling < _CEILING * sigma else sigma
    variances = seen.evidence.line.at(seen.evidence.means)
    bright = float(np.sqrt(np.average(variances, weights=variances))) if variances.any() else 0.0
    if seen.shows_photons:
        return bright
    if seen.evidence.is_cut and _ROUNDED < np.sqrt(seen.fit.even) < _MOST_CLIPPED * min(sigma, ceiling):
        return float(np.sqrt(seen.fit.even))
    ceiling = min(ceiling, bright)
    return ceiling if ceiling < _CEILING * sigma else sigma
