"""Noise models chosen and completed from the data."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from ...operators.framelet import Correlation
from ..intensity import grey_step, sample_planes, thinned
from .blocks import Blocks, measure_blocks
from .camera import NO_GAIN, fit_camera
from .coarse import PROBE, has_white_floor, where_noise_survives
from .evidence import FEWEST_ZEROS, WIDE, Evidence, gather_evidence
from .models import GaussianNoise, PoissonNoise
from .profile import corner_ceiling, profile_noise

Model = TypeVar("Model", GaussianNoise, PoissonNoise)

# All are chosen.
_OFF_LATTICE = 0.05  # in steps: what single precision may do to whole numbers in other units
_MOST_STEPS = 2**18  # a finer lattice is that of the floating-point numbers
_CEILING = 0.6  # blocks overrule patches once they find less than this share of their sigma


def fit_noise(
    parts: Sequence[np.ndarray], known: GaussianNoise | PoissonNoise | None, ndim: int
) -> tuple[GaussianNoise | PoissonNoise, str]:
    """Complete a noise model, or choose one, and say where a photon model's offset came from.

    `parts` are the time points or slices of one channel, each `(colours, *spatial)` with `ndim` spatial axes.
    """
    planes, origin, unit, lattice = _standardised(np.stack(sample_planes(parts)))
    profile = profile_noise(list(planes))
    blocks, evidence = _at_finest_scale(planes, profile.correlation, lattice)
    correlation = blocks.correlation
    sigma, passed = _sigma(profile.sigma, evidence, corner_ceiling(planes, correlation)), 1.0
    if evidence and (known is None or known.correlation is None):
        typical = np.sqrt(evidence.line.at(evidence.whole.mean)) if evidence.shows_photons else sigma
        if coarse := where_noise_survives(planes, blocks, lattice, typical):
            evidence, passed = gather_evidence(coarse.planes, coarse.blocks, PROBE, False), coarse.passed
            sigma, correlation = _sigma(coarse.sigma * np.sqrt(passed), evidence), coarse.correlation
    if known is None:
        photons = evidence is not None and evidence.shows_photons and not np.iscomplexobj(parts[0])
        known = PoissonNoise() if photons else GaussianNoise()
    if known.correlation is None:
        known = dataclasses.replace(known, correlation=correlation and ((),) * (ndim - 2) + correlation)
    if isinstance(known, GaussianNoise):
        return _completed(known, sigma=unit * sigma / np.sqrt(passed)), ""
    given = _in_units(known, -origin / unit, 1 / unit, passed)
    if evidence is None:
        found = _completed(given, gain=max(sigma, NO_GAIN), offset=-sigma, read_noise=0)
        source = "taken below the lowest value" if known.offset is None else "as given"
    else:
        found, source = fit_camera(evidence, given, ndim)
    found = _in_units(found, origin, unit, 1 / passed)
    return _completed(known, gain=found.gain, offset=found.offset, read_noise=found.read_noise), source


def _at_finest_scale(
    planes: np.ndarray, correlation: Correlation, lattice: bool
) -> tuple[Blocks, Evidence | None]:
    """Measure with the correlation that the patches found, unless that was the scene's."""
    blocks = measure_blocks(planes, correlation, WIDE.side)
    if correlation and blocks.varied.any():
        floor = has_white_floor(blocks, lattice)
        # A counter's dark has no noise, so only its counts can show that it is white.
        if floor or (lattice and np.mean(planes == 0) > FEWEST_ZEROS):
            white, evidence = _at_finest_scale(planes, (), lattice)
            if floor or (evidence and evidence.counts_photons):
                return white, evidence
    return blocks, gather_evidence(planes, blocks, WIDE, lattice)


def _standardised(planes: np.ndarray) -> tuple[np.ndarray, float, float, bool]:
    """`(planes - origin) / unit`, that origin and unit, and whether the result is whole numbers.

    Counts come out as the very same numbers in whatever units they were saved.
    """
    finite = np.isfinite(planes)
    if not finite.all():
        planes[~finite] = np.nan
    if not finite.any():
        return planes, 0.0, 1.0, False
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


def _sigma(sigma: float, evidence: Evidence | None, ceiling: float = np.inf) -> float:
    """Noise that grows with the signal gets its level in bright parts."""
    if evidence and evidence.shows_photons:
        return float(np.sqrt(evidence.bright))
    ceiling = min(ceiling, np.sqrt(evidence.bright) if evidence else np.inf)
    return ceiling if ceiling < _CEILING * sigma else sigma
