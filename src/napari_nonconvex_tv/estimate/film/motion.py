"""How the scene moves and fades from one frame to the next.

The stage's shift is found by correlation. Gauss-Newton steps in ever smaller windows then refine it (Lucas
and Kanade 1981), together with the change in brightness. What fits no smooth motion, such as a flash or a
vesicle, is weighted out. Each estimate comes with its precision, so that noise is not taken for motion.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...kernels import TINY, kernel, subkernel
from ...kernels.threads import in_parallel
from ...kernels.vectors import LANES, Row, Vector, if_above, maximum, row
from ...operators.film.warp import BLOCK, followed, inverse, no_displacement, warped
from ...operators.framelet import coherence
from ...operators.octaves import blurred, noise_covariance
from ..intensity import MEDIAN_SIZE
from ..noise.models import NoiseLine
from .noise import frame_variance

# Chosen: for each step, whether it looks at coarse detail only, its window's sigma and its likely size, in
# pixels. The windows are wide enough for noise to average out, and narrow enough for tissue.
_STEPS = (
    (True, math.inf, 5.0), (True, 32, 3.0), (True, 16, 1.5),
    (False, math.inf, 1.0), (False, 12, 1.0), (False, 8, 0.5),
)  # fmt: skip
_LIKELY_FADING = 0.3  # chosen: of the logarithm of the brightness
_MOST_FADING = math.log(4)
_OUTLYING = 12.0  # chosen: a misfit of so many variances counts half
_LEAST_SIGNAL = 0.3  # chosen: steps are lengthened for the noise in a slope, but no more than to this share
_PEAK_SIGMAS = 3.0  # chosen: by so much must a far shift fit better than a near one
_SIGNIFICANT = 3.0  # chosen: a motion of so many variances is dropped, and a larger one shrunk
_NEAR = 1  # derived: the steps themselves cover so many pixels
_COST = 4  # chosen: of a pixel, in plain passes
_PARAMETERS = 4  # the shift along three axes, and the fading


class Motion(NamedTuple):
    """`frame(x) = exp(fading) * other(x + displacement)`. `precision` is of both, `(4, *blocks)`, a block."""

    displacement: np.ndarray
    fading: float
    precision: np.ndarray

    def then(self, other: Motion) -> Motion:
        """The noise of the frame between them cancels, so the precision stays."""
        displacement = followed(self.displacement, other.displacement)
        return Motion(displacement, self.fading + other.fading, self.precision)

    def reversed(self) -> Motion:
        return Motion(inverse(self.displacement), -self.fading, self.precision)

    def significant(self) -> Motion:
        """Without what noise alone would give, judged for the whole frame and then from place to place."""
        precision, totals = self.precision[:3], self.precision.sum((1, 2), keepdims=True) + TINY
        stage = (precision * self.displacement).sum((1, 2), keepdims=True) / totals[:3]
        unsure = _kept(totals[:3] * stage**2)
        rest = self.displacement - stage
        rest *= _kept(_windowed((precision * rest**2).sum(0), 2 * _STEPS[-1][1]) / 4)
        fading = self.fading * _kept(totals[3] * self.fading**2).item()
        fading = min(max(fading, -_MOST_FADING), _MOST_FADING)
        return Motion((stage * unsure + rest).astype(np.float32), fading, self.precision)


def _kept(variances: np.ndarray) -> np.ndarray:
    return np.asarray(1 - (_SIGNIFICANT / np.maximum(variances, _SIGNIFICANT)) ** 2)


def estimate_motion(frame: np.ndarray, other: np.ndarray, noise: NoiseLine) -> Motion:
    """Both are `(colours, planes, height, width)`."""
    colours = len(frame)
    (own, variance), (theirs, their_variance) = (_details(each, noise) for each in (frame, other))
    displacement, fading = no_displacement(frame.shape), 0.0
    still = [warped(detail, displacement) for detail in own]  # as smooth as the other will be
    displacement += _stage_shift(own[0], theirs[0], variance)[:, None, None]
    # The spline smooths about as one more blur does.
    left = [noise_covariance(gaps, gaps, noise.correlation) for gaps in ((1, 1), (1, 1, 2))]
    # By both frames alike, or a frame's noise would bias the fading.
    weights = colours / (variance + np.roll(their_variance, -displacement[:, 0, 0].astype(int), (1, 2, 3)))
    weights[..., -1] = 0
    for coarse, window, likely in _STEPS:
        moved = warped(theirs[coarse], displacement)
        moved *= math.exp(fading)
        lanes = np.zeros((*displacement.shape[1:], _PARAMETERS + 2, _PARAMETERS, LANES), np.float32)
        arrays = still[coarse][0], moved[0], weights[0], np.float32(1 / (_OUTLYING * left[coarse]))
        in_parallel(_moments, len(lanes), _COST * moved.size, *arrays, lanes)
        sums = np.einsum("yxijl->ijyx", lanes).astype(float)
        sums /= coherence(noise.correlation)
        displacement -= _step(_windowed(sums[:, :3], window), likely)
        fading = _fading(sums[3:, 3].sum((1, 2)), math.exp(fading))
    return Motion(displacement, fading, sums[-1].clip(0).astype(np.float32))


def _details(frame: np.ndarray, noise: NoiseLine) -> tuple[list[np.ndarray], np.ndarray]:
    """The fine and the coarse detail of the colours' mean, and the variance of a pixel."""
    grey = frame.mean(0, keepdims=True)
    known = np.isfinite(grey)
    grey[~known] = grey.mean(where=known) if known.any() else 0
    fine = blurred(grey, 1)
    coarse = blurred(fine, 2)
    background = blurred(coarse, 4, 8)
    details = [np.where(known, detail - background, np.nan) for detail in (fine, coarse)]
    return details, frame_variance(noise, coarse)


def _stage_shift(detail: np.ndarray, other: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """In whole pixels. Clipping to the noise keeps a few bright spots from deciding."""
    shape = detail.shape[1:]
    first, second = (np.tanh(np.nan_to_num(each[0]) / np.sqrt(variance.mean())) for each in (detail, other))
    sides = [fft.next_fast_len(n, True) for n in shape]
    fits = fft.irfftn(fft.rfftn(second, sides) * fft.rfftn(first, sides).conj(), sides)
    near = fits[np.ix_(*(np.arange(-_NEAR, _NEAR + 1) % n for n in sides))].max()
    if fits.max() - near <= _PEAK_SIGMAS * np.median(np.abs(fits[:, ::3, ::3])) / MEDIAN_SIZE:
        return np.zeros(3, np.float32)
    peak = np.unravel_index(fits.argmax(), sides)
    return np.array([(at + n // 2) % n - n // 2 for at, n in zip(peak, sides, strict=True)], np.float32)


def _windowed(blocks: np.ndarray, sigma: float) -> np.ndarray:
    """The sum over a Gaussian window around each block, which is as sure as a plain sum of its area."""
    from scipy import ndimage

    if math.isinf(sigma):
        return blocks.sum((-2, -1), keepdims=True)
    width = sigma / BLOCK
    area = min(4 * math.pi * width**2, math.prod(blocks.shape[-2:]))
    return np.asarray(area * ndimage.gaussian_filter(blocks, width, axes=(-2, -1), truncate=3))


def _fading(sums: np.ndarray, gain: float) -> float:
    """From the frames' own energies, in whose difference the noise cancels. The other had this `gain`."""
    square, misfit, product = sums
    both = 2 * square - product
    lost = (both - misfit) - (both + misfit) / gain**2
    return math.asinh(lost / 2 / (max(product / gain, 0) + _LIKELY_FADING**-2))


def _step(sums: np.ndarray, likely: float) -> np.ndarray:
    """The most probable change of the displacement. Noise adds to the squares of slopes, and is taken off."""
    sums = np.moveaxis(sums, (0, 1), (-2, -1))
    squares, misfits, agreed = sums[..., :3, :], sums[..., -2, :], sums[..., -1, :]
    signal = np.sqrt((agreed / (squares.diagonal(0, -2, -1) + TINY)).clip(_LEAST_SIGNAL, 1))
    matrix = squares * signal[..., None] * signal[..., None, :] + np.eye(3) / likely**2
    return np.moveaxis(np.linalg.solve(matrix, misfits[..., None])[..., 0], -1, 0)


@subkernel
def _regressors(frame: np.ndarray, z: int, y: int, x: int) -> tuple[Vector, ...]:
    """The slopes along the three axes, and the value."""
    lower, upper = max(z - 1, 0), min(z + 1, len(frame) - 1)
    line = row(frame, z, y)
    return (
        (row(frame, upper, y)[x] - row(frame, lower, y)[x]) / max(upper - lower, 1),
        0.5 * (row(frame, z, y + 1)[x] - row(frame, z, y - 1)[x]),
        0.5 * (line[x + 1] - line[x - 1]),
        line[x],
    )


@kernel
def _moments(
    first: int, last: int, a: np.ndarray, b: np.ndarray, weights: np.ndarray, scale: float, sums: np.ndarray
) -> None:
    """For each block: the products of the mean regressors, of those with the misfit, and of each frame's own.

    A vector is a row of a block, one pixel further right. The last column must have no weight.
    """
    depth, height, width = a.shape
    for z in range(depth):
        for y in range(max(first * BLOCK, 1), min(last * BLOCK, height - 1)):
            for x in range(1, width - 1, LANES):
                own, theirs = _regressors(a, z, y, x), _regressors(b, z, y, x)
                misfit, weight = theirs[3] - own[3], row(weights, z, y)[x]
                # Half a pixel's shift of an edge that both frames show is no outlier.
                edge = 0.25 * (own[0] * theirs[0] + own[1] * theirs[1] + own[2] * theirs[2])
                excess = misfit * misfit / (1 / scale + maximum(edge, 0 - edge) * weight * _OUTLYING) * weight
                weight = weight / (1 + excess * excess)
                for i in range(_PARAMETERS):
                    slope, block = 0.5 * weight * (own[i] + theirs[i]), sums[y // BLOCK, x // BLOCK]
                    for j in range(_PARAMETERS):
                        _gather(row(block, i, j), excess, 0.5 * slope * (own[j] + theirs[j]))
                    _gather(row(block, _PARAMETERS, i), excess, slope * misfit)
                    _gather(row(block, _PARAMETERS + 1, i), excess, weight * own[i] * theirs[i])


@subkernel
def _gather(lanes: Row, excess: Vector, values: Vector) -> None:
    """Where there are no data, the excess is NaN."""
    lanes[0] += if_above(excess, -1, values, 0)
