"""How photon noise enters a problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data_terms import Poisson
from ...estimate.intensity import sample_planes, thinned
from ...estimate.noise.models import PoissonNoise
from ...operators.framelet import coherence
from ...solvers.problem import Problem
from ..weights import QUIETEST

# Chosen: weights are stated for a signal this share of the range above the offset.
_TYPICAL_SIGNAL = 0.25
# Chosen: nowhere is the variance less than this share of that typical one.
_LEAST_VARIANCE = 0.003
_LEAST_GAIN = 1e-3  # chosen, of the variance: less is Gaussian noise, and would overflow
# Chosen: how far noise may dip below the offset, in all but so few pixels, or blocks of these sides.
_DIP_SIGMAS, _DIP_PHOTONS, _FEW, _BLOCKS = 5, 2, 1e-3, (8, 32)


def typical_sigma(noise: PoissonNoise, scale: float) -> float:
    """The noise level that weights are stated for, as a share of the range."""
    return max(float(np.sqrt(noise.variance(_TYPICAL_SIGNAL, noise.offset or 0.0, scale))), QUIETEST)


def stays_above_offset(noise: PoissonNoise, parts: Sequence[np.ndarray], offset_given: bool) -> bool:
    """Whether only noise dips below the offset. An estimated one may not even have a faint hollow below."""
    assert noise.offset is not None and noise.read_noise is not None and noise.gain is not None
    lowest = noise.offset - _DIP_SIGMAS * noise.read_noise - _DIP_PHOTONS * noise.gain
    if np.mean([np.mean(thinned(part) < lowest) for part in parts]) >= _FEW:
        return False
    in_plane = coherence((noise.correlation or ())[-2:])
    planes = [] if offset_given else sample_planes(parts)
    for side in (side for side in _BLOCKS if planes and side <= min(planes[0].shape)):
        means = [sliding_window_view(plane, (side, side))[::side, ::side].mean((2, 3)) for plane in planes]
        spread = math.sqrt(in_plane * (noise.read_noise**2 + (noise.gain / side) ** 2)) / side
        if np.mean(np.concatenate(means, None) < noise.offset - _DIP_SIGMAS * spread) >= _FEW:
            return False
    return True


@dataclass(frozen=True)
class Photons:
    """A complete noise model, for an image normalised by `origin` and `scale`."""

    noise: PoissonNoise
    origin: float
    scale: float
    blurred: bool

    def relative_variance(self, image: np.ndarray) -> np.ndarray:
        """The variance at each pixel of a noiseless image, relative to the typical one."""
        variance = self.noise.variance(image.mean(0), self.origin, self.scale)
        variance /= typical_sigma(self.noise, self.scale) ** 2
        return np.maximum(variance, _LEAST_VARIANCE, out=variance)

    def relative_variance_of_data(self, data: np.ndarray) -> np.ndarray:
        from scipy import ndimage

        return self.relative_variance(ndimage.gaussian_filter(data, 1.0, axes=(-2, -1), truncate=3))

    @property
    def by_likelihood(self) -> bool:
        """Otherwise least squares with a local weight, which keeps the light that TV would lose."""
        return self.blurred and bool(self.noise.nonnegative)

    def likelihood(self, data: np.ndarray, weights: np.ndarray | None) -> Poisson:
        noise, sigma = self.noise, typical_sigma(self.noise, self.scale)
        assert noise.gain is not None and noise.offset is not None and noise.read_noise is not None
        gain = max(noise.gain / self.scale, _LEAST_GAIN * sigma**2)
        typical = sigma**2 / gain
        below = max((noise.read_noise / self.scale) ** 2 / gain, _LEAST_VARIANCE * typical)
        return Poisson(data, weights, (noise.offset - self.origin) / self.scale - below, typical)

    def apply(self, problem: Problem) -> None:
        """Give a problem the bound or the local weight that goes with its data term."""
        assert self.noise.gain is not None and self.noise.offset is not None
        if self.by_likelihood:
            problem.bounds = problem.bounds or ((self.noise.offset - self.origin) / self.scale, np.inf)
            return
        local = self.relative_variance_of_data(problem.data_term.data)
        local += (self.noise.gain / self.scale / problem.sigma) ** 2  # stray photons are not Gaussian
        local = local if problem.prior.degree == 0 else np.sqrt(local, out=local)
        problem.local_weight = np.minimum(local, np.finfo(np.float16).max).astype(
            np.float16
        )  # half the memory
