"""The ADMM split `z = u` of a prior on how a film changes.

Each pixel's time course is analysed by the framelet filters. A coefficient is kept as far as its band's
energy nearby exceeds the threshold, so a real change stays whole and in its frame:

    t       = u + state
    removed = W'(W t / (1 + (energy / threshold^2)^4))
    state   = removed,   pull = penalty * (t - 2 * removed)

The threshold starts high, which first lets the frames fill each other's gaps. That has also taken away their
noise and aliases, so a frame whose edges still differ from its neighbour's has moved. It is then let go.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels import TINY, kernel, subkernel
from ...kernels.threads import in_parallel
from ...operators.framelet import band_noise
from ...operators.octaves import blurred, mirrored

_LEVELS = 3  # chosen: they reach seven frames to either side
_FIRST_THRESHOLD = 4.0  # chosen: times the last
#: Chosen: the iterations at which the frames are judged, and by which the threshold has fallen.
JUDGED, SETTLING = 14, 20
# Chosen: frames are trusted half if their difference has this share of their edges' energy.
_HALF_TRUSTED, _LEAST_TRUST = 0.45, 0.01
_EDGE_STRIDE = 3  # chosen: of the lines on which edges are compared
_HUGE = 1e3  # a ratio is cut off here, so that its powers stay finite


class Steadiness(NamedTuple):
    """Ties so many `frames` together. The `penalty` is relative to the data term.

    It is `stiffness` times the one that suits a frame's own prior.
    """

    frames: int
    threshold: float
    penalty: float
    stiffness: float = 1.0


class TimeSplit:
    def __init__(self, steadiness: Steadiness, image: np.ndarray) -> None:
        self._threshold, self.count = steadiness.threshold, 0
        self._shape = (steadiness.frames, len(image) // steadiness.frames, -1, *image.shape[-2:])
        self._levels = min(_LEVELS, math.ceil(math.log2(steadiness.frames)))
        self.state = np.zeros_like(image).reshape(self._shape)
        #: For each frame, from 0 to 1.
        self.trust = np.ones(steadiness.frames)

    def target(self, image: np.ndarray) -> np.ndarray:
        """Update the split, and return what it pulls the image to."""
        threshold = self._threshold * _FIRST_THRESHOLD ** max(1 - self.count / SETTLING, 0)
        self.count += 1
        if self.count == JUDGED:
            self.trust = _trust(image.reshape(self._shape))
        lows, shares = [self.state + image.reshape(self._shape)], []
        frames, _, planes, height, width = lows[0].shape
        cells = (frames, 2, planes, -(-height // 2), -(-width // 2))
        for level in range(self._levels):
            low, energy = np.empty_like(lows[0]), np.zeros(cells, np.float32)
            in_parallel(_analyse, cells[-2], low.size, lows[-1], 2**level, low, energy)
            limits = np.outer((threshold * self.trust) ** 2, band_noise(level, ((),))).astype(np.float32)
            ratios = np.minimum(blurred(energy, 1) / limits[..., None, None, None], _HUGE)
            shares.append(1 / (1 + np.square(np.square(ratios))))
            lows.append(low)
        removed = lows.pop()
        removed.fill(0)
        for level in reversed(range(self._levels)):
            coarser, removed = removed, np.zeros_like(removed)
            in_parallel(
                _synthesise, height, removed.size, lows[level], 2**level, shares[level], coarser, removed
            )
        self.state, target = removed, lows[0]
        target -= removed
        target -= removed
        return target.reshape(image.shape)


def _trust(film: np.ndarray) -> np.ndarray:
    lines = film[..., ::_EDGE_STRIDE, :], film[..., ::_EDGE_STRIDE].swapaxes(-1, -2)
    edges = np.concatenate([np.diff(each).reshape(len(film), -1) for each in lines], 1)
    energy, changed = (np.square(each).sum(1, dtype=float) for each in (edges, np.diff(edges, axis=0)))
    shares = np.pad(changed / (energy[1:] + energy[:-1] + TINY), 1)
    return np.maximum(1 / (1 + (np.maximum(shares[1:], shares[:-1]) / _HALF_TRUSTED) ** 8), _LEAST_TRUST)


@subkernel
def _around(frame: int, gap: int, frames: int) -> tuple[int, int]:
    """Mirroring about the ends keeps the frame tight."""
    return mirrored(frame - gap, frames), mirrored(frame + gap, frames)


@kernel
def _analyse(first: int, last: int, film: np.ndarray, gap: int, low: np.ndarray, energy: np.ndarray) -> None:
    """The low band, and the two others' energy on cells of two by two pixels."""
    frames, channels, planes, height, width = film.shape
    quarter, odd_gain, even_gain = film.dtype.type(1 / 4), film.dtype.type(1 / 32), film.dtype.type(1 / 64)
    for t, c, z in np.ndindex(frames, channels, planes):
        earlier, later = _around(t, gap, frames)
        for row in range(2 * first, 2 * last):
            y = min(row, height - 1)
            a, b, d, out = film[earlier, c, z, y], film[t, c, z, y], film[later, c, z, y], low[t, c, z, y]
            odd, even = energy[t, 0, z, y // 2], energy[t, 1, z, y // 2]
            for x in range(width):
                out[x] = quarter * (a[x] + d[x] + b[x] + b[x])
            for cell in range(len(odd)):
                j, k = np.uint64(2 * cell), np.uint64(min(2 * cell + 1, width - 1))
                p, q = d[j] - a[j], d[k] - a[k]
                r, s = b[j] + b[j] - a[j] - d[j], b[k] + b[k] - a[k] - d[k]
                odd[cell] += odd_gain * (p * p + q * q)
                even[cell] += even_gain * (r * r + s * s)


@kernel
def _synthesise(
    first: int, last: int, film: np.ndarray, gap: int, shares: np.ndarray, low: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` the adjoint of `low`, and of these shares of the film's two other bands."""
    frames, channels, planes, _, width = film.shape
    quarter, eighth, sixteenth = film.dtype.type(1 / 4), film.dtype.type(1 / 8), film.dtype.type(1 / 16)
    for c, z in np.ndindex(channels, planes):
        for y in range(first, last):
            for t in range(frames):
                earlier, later = _around(t, gap, frames)
                a, b, d, coarse = (
                    film[earlier, c, z, y],
                    film[t, c, z, y],
                    film[later, c, z, y],
                    low[t, c, z, y],
                )
                before, here, after = out[earlier, c, z, y], out[t, c, z, y], out[later, c, z, y]
                odds, evens = shares[t, 0, z, y // 2], shares[t, 1, z, y // 2]
                for x in range(np.uint64(width)):
                    odd = eighth * odds[x >> np.uint64(1)] * (d[x] - a[x])
                    even = sixteenth * evens[x >> np.uint64(1)] * (b[x] + b[x] - a[x] - d[x])
                    smooth = quarter * coarse[x]
                    before[x] += smooth - even - odd
                    here[x] += smooth + smooth + even + even
                    after[x] += smooth - even + odd
