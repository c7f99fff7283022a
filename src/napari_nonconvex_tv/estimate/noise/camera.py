"""A camera's gain, offset and read noise, as the posterior of one likelihood on a grid.

Gaussian noise, a camera and a photon counter are priors on the same parameters, and the data weigh them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from .evidence import Evidence
from .likelihood import Cameras, log_t
from .models import PoissonNoise

NO_GAIN = 1e-12  # a gain must be positive
# The rest are chosen. Spreads are those of a logarithm.
_USUAL_READ, _READ_SPREAD, _LEAST_READ = 1.5, 1.0, 0.1  # photons: the read noise of a scientific camera
_GLOW_ODDS = np.geomspace(1e-3, 1e3, 30)  # those tried, of a glow's variance over the read noise's
_BACKGROUND, _UNLIT = 0.2, 0.9  # an even part of this share of the image has this chance of being unlit
_TEXTURE_GROWTH = 0.2  # how far texture usually raises the variance across the range
_COUNTER_SPREAD, _EDGES_SPREAD = 0.15, 0.4  # of a counter's apparent gain; the latter above 1 on black ground
_ODDS_OF_CAMERA, _ODDS_IN_THE_DARK, _ODDS_OF_COUNTER = 0.05, 10, 3  # against Gaussian noise
_MOSTLY, _FEW_STEPS = 0.4, 10  # a camera in the dark shows so wide a background, of less noise than this
_SLACK = 0.08  # the share by which a given figure may be off
_DOUBT = (0.2, 0.8)  # between these chances of a glow, the offset moves from the background to below it
_CAUTION = 0.95  # the chance that a glow is no stronger than stated
_FEW_PHOTONS = 4  # with fewer, many pixels get none
_RULED_OUT = 16  # below the best logarithm of the likelihood

_LOWEST = "taken as the lowest value"


class Fit(NamedTuple):
    """The likeliest camera, where its offset came from, and the chance that the noise is a camera's."""

    gain: float
    offset: float
    read: float
    source: str
    chance: float = 0.0
    #: The variance before any clipping, if it is the same everywhere.
    even: float = 0.0

    @property
    def counts_photons(self) -> bool:
        return (self.gain, self.offset, self.read) == (1, 0, 0)

    def variance(self, level: float) -> float:
        return self.read**2 + self.gain * max(level - self.offset, 0)


def fit_camera(evidence: Evidence, known: PoissonNoise, ceiling: float | None) -> Fit:
    """What is `known` of the camera narrows the prior. `ceiling` is where the data saturate, if they do."""
    dark = evidence.dark
    if evidence.line.bins is None:
        return Fit(known.gain or NO_GAIN, 0.0, 0.0, _LOWEST)
    cameras, logs = _plausible(evidence, known.gain, ceiling)
    glows, prior = _camera_prior(cameras, known)
    in_the_dark = evidence.lattice and dark.share > _MOSTLY and dark.variance < _FEW_STEPS**2
    camera = logs + cameras.of_thirds(glows) + cameras.of_lowest(glows) + prior
    camera += np.log(_ODDS_IN_THE_DARK if in_the_dark else _ODDS_OF_CAMERA)
    fits = [(logsumexp(camera), _summary(cameras, glows, softmax(camera)))]
    if evidence.has_zeros and not known.offset and not known.read_noise:
        fits += _without_read_noise(evidence, known.gain, ceiling)

    span = np.ptp(evidence.line.bins.levels) + np.sqrt(cameras.variances)
    growth = cameras.gains * span / cameras.variances / _TEXTURE_GROWTH
    gaussian = logs + cameras.of_thirds(None) + np.log(2 * growth) + log_t(growth)
    chance = 1 - softmax([logsumexp(gaussian), *(weight for weight, _ in fits)])[0]
    even = (softmax(gaussian) * (cameras.variances + cameras.gains * max(evidence.mean - dark.mean, 0))).sum()
    best = max(fits, key=lambda fit: fit[0])[1]
    return best._replace(chance=float(chance) * (not evidence.is_drawn), even=float(even))


def _log_grid(wide: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values of both, and the logarithm of each one's width in the logarithm."""
    values = np.sort(np.r_[wide, near[near > wide[0]]])
    return values, np.log(np.gradient(np.log(values)) + NO_GAIN)


def _gains(evidence: Evidence, given: float | None) -> tuple[np.ndarray, np.ndarray]:
    line = evidence.line
    if given is not None:
        return np.array([given]), np.zeros(1)
    rough = max(float(np.sqrt(line.at(evidence.mean))), line.gain)
    near = line.gain + min(line.error, rough) * np.linspace(-4, 4, 17)
    return _log_grid(rough * np.r_[np.geomspace(1e-5, 0.008, 14), np.geomspace(0.01, 30, 48)], near)


def _plausible(evidence: Evidence, gain: float | None, ceiling: float | None) -> tuple[Cameras, np.ndarray]:
    """The cameras that the variances leave, and the logarithm of their likelihood times their cell."""
    drawn = float(evidence.line.at(evidence.dark.mean))
    wide = max(drawn, evidence.dark.variance) * np.geomspace(0.2, 5, 24)
    (gains, across), (variances, along) = (
        _gains(evidence, gain),
        _log_grid(wide, drawn * np.geomspace(0.85, 1.18, 9)),
    )
    gains, variances = (each.reshape(-1, 1) for each in np.meshgrid(gains, variances, indexing="ij"))
    cameras = Cameras(evidence, gains, variances, evidence.is_cut, ceiling)
    logs = cameras.of_variances() + np.add.outer(across, along).reshape(-1, 1)
    left = logs[:, 0] > logs.max() - _RULED_OUT
    return replace(cameras, gains=gains[left], variances=variances[left]), logs[left]


def _camera_prior(cameras: Cameras, known: PoissonNoise) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the dark's variance that light may make, and the logarithm of the prior."""
    read, gains, variances = known.read_noise, cameras.gains, cameras.variances
    if known.offset is not None:
        glows = gains * (cameras.dark_levels - known.offset) / variances
        left = (1 - glows - (read or 0) ** 2 / variances) / _SLACK
        prior = log_ndtr(left) if read is None else log_t(left)
    elif read is not None:
        glows = 1 - read**2 / variances
        prior = log_ndtr(glows / _SLACK)
    else:
        glows, lit = np.r_[0, _GLOW_ODDS / (1 + _GLOW_ODDS)], np.minimum(_GLOW_ODDS, 1)
        unlit = _UNLIT * min(cameras.evidence.dark.share / _BACKGROUND, 1) ** 2
        prior = np.log(np.r_[unlit, (1 - unlit) * lit / lit.sum()])
    glows = glows.clip(0, 1)
    photons = np.hypot(np.sqrt((1 - glows) * variances) / gains, _LEAST_READ)
    return glows, prior + log_t(np.log(photons / _USUAL_READ) / _READ_SPREAD) - np.log(_READ_SPREAD)


def _summary(cameras: Cameras, glows: np.ndarray, weights: np.ndarray) -> Fit:
    """Where the dark is lit, the offset errs low, since results may be kept above it."""
    dark, each = cameras.evidence.dark, weights.sum(1, keepdims=True)
    logs = np.log(cameras.gains)
    mean = (each * logs).sum()
    gain, low = np.exp(mean), np.exp(mean - min(np.sqrt((each * (logs - mean) ** 2).sum()), np.log(2)))
    level, variance = ((each * values).sum() for values in (cameras.dark_levels, cameras.variances))
    variance = dark.variance if dark.share >= _BACKGROUND and not cameras.cut else variance
    if glows.ndim == 1:
        chances = weights.sum(0)[1:].cumsum()
        lit = np.interp(chances[-1], _DOUBT, (0, 1))
        glow = lit * np.interp(_CAUTION * chances[-1], chances, glows[1:])
    else:  # a given figure leaves no doubt
        glow, low = (each * glows).sum(), gain
        lit = float(glow > 2 * _SLACK)
    offset = level - dark.mean_error / 2 - glow * variance / low
    if level**2 < _FEW_PHOTONS * variance or not lit:
        offset = max(offset, 0)
    if cameras.cut and level < np.sqrt(variance) / 2:  # the offset was subtracted, and the rest clipped
        offset = 0.0
    read = np.sqrt(max(variance - gain * (level - offset), 0))
    source = "from the variance and the skew, as no dark background was found"
    return Fit(float(gain), float(offset), float(read), source if lit else "taken from the dark background")


def _without_read_noise(
    evidence: Evidence, given: float | None, ceiling: float | None
) -> list[tuple[float, Fit]]:
    """Photons alone, from the lowest value up: of any size, and of one step each."""
    gains, widths = (each[:, None] for each in _gains(evidence, given))
    cameras = Cameras(evidence, gains, gains * max(evidence.dark.mean, NO_GAIN), False, ceiling)
    logs = cameras.of_variances() + cameras.of_thirds(np.ones(())) + widths
    gain = float(np.exp((softmax(logs) * np.log(gains)).sum()))
    fits = [(logsumexp(logs) + np.log(_ODDS_OF_CAMERA), Fit(gain, 0.0, 0.0, _LOWEST))]
    if evidence.lattice and given in (None, 1):
        spread = np.where((gains > 1) & (evidence.dark.variance == 0), _EDGES_SPREAD, _COUNTER_SPREAD)
        prior = (
            np.log(_ODDS_OF_COUNTER / (_COUNTER_SPREAD * np.sqrt(2 * np.pi)))
            - (np.log(gains) / spread) ** 2 / 2
        )
        fits.append(
            (logsumexp(logs + prior), Fit(1.0, 0.0, 0.0, "the lowest value, as the data are photon counts"))
        )
    return fits
