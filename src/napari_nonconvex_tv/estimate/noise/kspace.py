"""What the outer samples of k-space show of its noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...operators.fft import unitary_image

# All chosen, on real scans and on simulations of sharp and smooth objects.
_RINGS = 8
_LEAST_FLOOR = 0.25  # of the outermost ring's power: a spectrum that falls steeply extrapolates too low
_FLAT = 1.6  # the outer half is noise if its power falls by less than this
_OUTER = 0.4, 0.7  # the shares of the samples, by radius, between which the high pass rises
_TAPER = 0.06  # cycles a pixel over which it falls at the border, so that edges do not ring
_QUIET = 0.15  # this share of an image is taken to have no fine detail
_SMOOTHING, _LEAST_SMOOTHING = 1 / 64, 2.0  # of the image's side; in pixels
_OVERSAMPLED = 1.5  # an axis so much longer than the others is taken for an oversampled readout
_MOST_DIMMED = 2.5  # the power of the noise, by its filter
_SMALLEST_SIDE, _MOST_COILS, _MOST_SAMPLES = 8, 8, 2**22


class NoiseFloor(NamedTuple):
    """Standard deviations of either part of a sample.

    `sigma` is the likeliest and `most` the highest possible. With `is_noise`, the samples have a floor
    that no object would give.
    """

    sigma: float
    most: float
    is_noise: bool = False


def grid_radii(shape: tuple[int, ...]) -> np.ndarray:
    """Of a centred spectrum, in cycles a pixel."""
    return np.asarray(np.sqrt(sum(line**2 for line in _frequencies(shape))))


def rim_floor(samples: np.ndarray, radii: np.ndarray) -> NoiseFloor:
    """From the power of measured samples, `(coils, count)`, in rings of growing radius."""
    outer = np.argsort(radii, kind="stable")[len(radii) // 2 :]
    rings = np.array_split(outer, _RINGS if len(outer) >= 20 * _RINGS else 1)
    # The squared magnitude of complex noise has the median 2 sigma^2 log 2.
    medians = [np.median(np.abs(samples[:, ring]).astype(float) ** 2, axis=1).mean() for ring in rings]
    powers = np.array(medians) / (2 * np.log(2))
    if len(rings) == 1 or not powers.all():
        return NoiseFloor(math.sqrt(powers[-1]), math.sqrt(powers[-1]))
    # The power of edges falls with the cube of the frequency.
    falloff = np.array([radii[ring].mean() for ring in rings]) ** -3.0
    floor = np.polyfit(falloff, powers, 1, w=1 / powers)[1] if np.ptp(falloff) else powers[-1]
    most = powers[-2:].mean()
    sigma = math.sqrt(np.clip(floor, min(_LEAST_FLOOR * powers[-1], most), most))
    return NoiseFloor(sigma, math.sqrt(most), bool(powers[:2].mean() < _FLAT * most))


def grid_floor(samples: np.ndarray, mask: np.ndarray) -> NoiseFloor:
    """`samples` is centred, `(parts, coils, *spatial)`, and `mask` `(parts, *spatial)`.

    Sharp detail can drown the noise even at the rim of k-space. In the image it touches few pixels, and a
    mask of whole lines spreads it along one axis only.
    """
    radii = grid_radii(mask.shape[1:])
    rim = rim_floor(np.moveaxis(samples, 1, 0)[:, mask], np.broadcast_to(radii, mask.shape)[mask])
    if samples.ndim < 4 or min(samples.shape[-2:]) < _SMALLEST_SIDE:
        return rim
    parts = [n for n in range(len(mask)) if _has_whole_lines(mask[n]) and samples[n].any()]
    if not parts:
        return rim
    coils = slice(None, None, -(-samples.shape[1] // _MOST_COILS))
    parts = parts[:: -(-len(parts) * samples[0, coils].size // _MOST_SAMPLES)]
    share = _power(samples[parts[0]], radii, mask[parts[0]]) / _power(
        samples[parts[0], coils], radii, mask[parts[0]]
    )
    quiet = math.sqrt(share * np.median([_quiet_power(samples[n, coils], mask[n], radii) for n in parts]))
    if mask.mean() >= 0.95:
        quiet = min(quiet, _finest_detail(samples[parts, coils]))
    sigma = min(quiet, rim.most)
    return NoiseFloor(sigma, sigma, rim.is_noise and quiet > rim.most / _FLAT)


def _frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.ix_(*[(np.arange(n) - n // 2) / n for n in shape])


def _has_whole_lines(mask: np.ndarray) -> bool:
    """Whether, along some axis, all lines that were read have the same long run of samples."""
    for axis, size in enumerate(mask.shape):
        lengths = mask.sum(axis)
        if lengths.any() and np.mean(lengths[lengths > 0] >= max(0.95 * lengths.max(), size / 2)) > 0.9:
            return True
    return False


def _power(samples: np.ndarray, radii: np.ndarray, mask: np.ndarray) -> float:
    outer = mask & (radii >= np.median(radii[mask]))
    return float(np.mean(np.abs(samples[:, outer]).astype(float) ** 2)) or 1.0


def _quiet_power(samples: np.ndarray, mask: np.ndarray, radii: np.ndarray) -> float:
    """The variance in the quietest areas of the high-passed image, by comparison with white noise."""
    from scipy import ndimage

    def rising(values: np.ndarray) -> np.ndarray:
        return np.sin(np.pi / 2 * values.clip(0, 1)) ** 2

    low, high = np.quantile(radii[mask], _OUTER)
    window = mask * rising((radii - low) / max(high - low, 1e-9))
    for line in _frequencies(mask.shape):
        window *= rising((0.5 - np.abs(line)) / _TAPER)
    window, width = window.astype(np.float32), [max(_SMOOTHING * n, _LEAST_SMOOTHING) for n in mask.shape]

    # An oversampled readout's filter dims the noise towards its ends.
    *_, second, longest = sorted(mask.shape)
    passed = tuple(
        slice(n // 4, -(n // 4)) if n == longest >= _OVERSAMPLED * second else slice(None) for n in mask.shape
    )

    def quietest(spectra: np.ndarray) -> float:
        energy = fft.fftshift(np.square(np.abs(unitary_image(spectra * window))).sum(0))
        energy = ndimage.gaussian_filter(energy, width, truncate=2.5)
        return float(min(np.quantile(energy[passed], _QUIET), _MOST_DIMMED * np.quantile(energy, _QUIET)))

    size = float(np.abs(samples).max())
    noise = (
        np.random.default_rng(0).standard_normal((*samples.shape, 2), np.float32).view(np.complex64)[..., 0]
    )
    return size**2 * quietest(samples / size) / of_noise if (of_noise := quietest(noise)) else math.inf


def _finest_detail(samples: np.ndarray) -> float:
    """The median of a full scan's finest detail, which is zero for a flat object with no noise."""
    spatial = range(2, samples.ndim)
    images = fft.ifftn(fft.ifftshift(samples[:, :4], spatial), axes=spatial, norm="ortho")
    finest = np.abs(np.diff(np.diff(images, axis=-1), axis=-2)) / 2
    return 1.1 * float(np.median(finest)) / math.sqrt(2 * math.log(2))
