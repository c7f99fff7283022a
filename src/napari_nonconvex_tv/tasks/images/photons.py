"""How photon noise enters a problem."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data_terms import Poisson
from ...estimate.intensity import sample_planes, thinned
from ...estimate.noise.models import NoiseLine, PoissonNoise
from ...operators.framelet import coherence

# Chosen: nowhere is the variance less than this share of the typical one.
_LEAST_VARIANCE = 0.003
_LEAST_GAIN = 1e-3  # chosen, of the variance: less is Gaussian noise, and would overflow
# Chosen: how far noise may dip below the offset, in all but so few pixels, or blocks of these sides.
_DIP_SIGMAS, _DIP_PHOTONS, _FEW, _BLOCKS = 5, 2, 1e-3, (8, 32)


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


def relative_variance(line: NoiseLine, image: np.ndarray) -> np.ndarray:
    """The variance at each pixel of a noiseless image, relative to the typical one."""
    variance = line.variance(image.mean(0))
    variance /= line.typical_sigma**2
    return np.maximum(variance, _LEAST_VARIANCE, out=variance)


def relative_variance_of_data(line: NoiseLine, data: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return relative_variance(line, ndimage.gaussian_filter(data, 1.0, axes=(-2, -1), truncate=3))


def likelihood(line: NoiseLine, data: np.ndarray, weights: np.ndarray | None) -> Poisson:
    gain = max(line.gain, _LEAST_GAIN * line.typical_sigma**2)
    typical = line.typical_sigma**2 / gain
    return Poisson(data, weights, line.dark - max(line.read**2 / gain, _LEAST_VARIANCE * typical), typical)


def local_weight(line: NoiseLine, data: np.ndarray, degree: float) -> np.ndarray:
    """For least squares with a prior of this degree. It keeps the light that the likelihood with TV loses."""
    local = relative_variance_of_data(line, data)
    local += (line.gain / line.typical_sigma) ** 2  # stray photons are not Gaussian
    local = local if degree == 0 else np.sqrt(local, out=local)
    return np.minimum(local, np.finfo(np.float16).max).astype(np.float16)  # half the memory
