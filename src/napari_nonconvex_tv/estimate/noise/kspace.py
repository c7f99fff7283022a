"""The noise level of k-space that came with no noise scan."""

from __future__ import annotations

import numpy as np
from scipy import fft

_RINGS = 8


def kspace_sigma(samples: np.ndarray, mask: np.ndarray) -> float:
    """The standard deviation of either part of a sample.

    `samples` is centred, `(parts, coils, *spatial)`, and `mask` `(parts, *spatial)`. Sharp detail
    can drown the noise even at the rim of k-space; in a full scan's image it touches few pixels.
    """
    at_rim = _floor_of_power(samples, mask)
    if mask.mean() < 0.95 or samples.ndim < 4 or min(samples.shape[-2:]) < 8:
        return at_rim
    spatial = range(2, samples.ndim)
    images = fft.ifftn(fft.ifftshift(samples[:, :4], spatial), axes=spatial, norm="ortho")
    finest = np.abs(np.diff(np.diff(images, axis=-1), axis=-2)) / 2
    return min(at_rim, 1.1 * float(np.median(finest)) / np.sqrt(2 * np.log(2)))


def _floor_of_power(samples: np.ndarray, mask: np.ndarray) -> float:
    radius = np.sqrt(sum(line**2 for line in np.ix_(*[(np.arange(n) - n // 2) / n for n in mask.shape[1:]])))
    radii = np.broadcast_to(radius, mask.shape)[mask]
    outer = np.argsort(radii, kind="stable")[len(radii) // 2 :]
    squares = np.abs(np.moveaxis(samples, 1, 0)[:, mask]).astype(float) ** 2
    rings = np.array_split(outer, _RINGS if len(outer) >= 20 * _RINGS else 1)
    # The squared magnitude of complex noise has the median 2 sigma^2 log 2.
    powers = np.array([np.median(squares[:, ring], axis=1).mean() for ring in rings]) / (2 * np.log(2))
    if len(rings) == 1 or not powers.all():
        return float(np.sqrt(powers[-1]))
    # The power of edges falls with the cube of the frequency.
    falloff = np.array([radii[ring].mean() for ring in rings]) ** -3.0
    floor = np.polyfit(falloff, powers, 1, w=1 / powers)[1]
    return float(np.sqrt(np.clip(floor, 0.05 * powers[-1], powers[-2:].mean())))
