"""Faults of a recording that no model of the noise covers. NaN is missing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy  # loads each subpackage on first use

# All are chosen.
_SIDES = (48, 256)  # the least and the most of the square that is looked at
_LONGEST, _SHADING = 32, 3  # pixels: the longest period, and the sigma of what is taken off as the scene
_CLIP = 4  # median distances from that: beyond lie the objects
_PEAK, _AROUND = 60, 6  # a tone has so many times the median power within so many frequencies of it
_ALONE = 0.4  # no other frequency stands out by this share as much, as those of a regular sample would
_AMPLITUDES = (0.3, 6)  # in sigmas of the noise: less does no harm, and more is the sample's own
_EVERYWHERE = 0.4  # the weakest quarter of the frame has this share of its amplitude
_FLOODED, _ABRUPT, _THIN = 0.98, 0.5, 0.25  # of a flash's rows, of those two further on, and of all rows
_NARROWEST = 32


class Tone(NamedTuple):
    period: float
    amplitude: float


def pick_up(plane: np.ndarray, sigma: float) -> Tone | None:
    """One fine wave that runs through the whole plane, in the dark as in the light."""
    plane = plane[tuple(slice(max(n - _SIDES[1], 0) // 2, (n + _SIDES[1]) // 2) for n in plane.shape)]
    if min(plane.shape) < _SIDES[0] or not np.isfinite(plane).all():
        return None
    scene = scipy.ndimage.gaussian_filter(plane.astype(float), _SHADING)
    plane = plane - scene
    limit = _CLIP * np.median(np.abs(plane))
    plane = plane.clip(-limit, limit)
    window = np.outer(*(np.hanning(n) for n in plane.shape))
    spectrum = np.abs(scipy.fft.fft2((plane - plane.mean()) * window)) ** 2
    frequencies = np.meshgrid(*map(scipy.fft.fftfreq, plane.shape), indexing="ij")
    tiny = np.finfo(float).tiny
    usual = np.exp(scipy.ndimage.uniform_filter(np.log(spectrum + tiny), 2 * _AROUND + 1, mode="wrap"))
    heights = spectrum / usual * (np.hypot(*frequencies) > 1 / _LONGEST)
    top = np.unravel_index(heights.argmax(), heights.shape)
    others = np.ones(plane.shape, bool)
    for sign in (1, -1):
        others[
            np.ix_(*((sign * at + np.arange(-2, 3)) % n for at, n in zip(top, plane.shape, strict=True)))
        ] = False
    if heights[top] < _PEAK or heights[others].max() > _ALONE * heights[top]:
        return None
    phase = sum(f[top] * places for f, places in zip(frequencies, np.indices(plane.shape), strict=True))
    period = 1 / math.hypot(*(f[top] for f in frequencies))
    wave = plane * np.exp(-2j * np.pi * phase) / (1 - math.exp(-2 * (np.pi * _SHADING / period) ** 2))
    amplitudes = [2 * abs(q.mean()) for half in np.array_split(wave, 2) for q in np.array_split(half, 2, 1)]
    amplitude = float(np.median(amplitudes))
    is_noise = _AMPLITUDES[0] * sigma < amplitude < _AMPLITUDES[1] * sigma
    is_noise &= scene.std() > amplitude / 2  # or else the wave is all that the picture shows
    return Tone(period, amplitude) if is_noise and min(amplitudes) > _EVERYWHERE * amplitude else None


def flashed(saturated: np.ndarray) -> np.ndarray:
    """The saturated pixels that fill a few whole rows, with those in the rows where that begins and ends."""
    shares = saturated.mean(-1)
    rows = np.zeros(shares.shape, bool)
    if saturated.shape[-1] >= _NARROWEST and shares.max() >= _FLOODED:
        for place in np.ndindex(shares.shape[:-1]):
            share = np.pad(shares[place], 2)
            for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(share >= _FLOODED)[0]):
                is_abrupt = max(share[run.start - 2], share[run.stop + 1]) < _ABRUPT
                if is_abrupt and run.stop - run.start < _THIN * len(share):
                    rows[place][max(run.start - 3, 0) : run.stop - 1] = True
    return np.asarray(saturated & rows[..., None])
