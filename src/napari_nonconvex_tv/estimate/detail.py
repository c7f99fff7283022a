"""What a blurred image's spectrum tells: of its noise beyond the pass band, and of its detail within."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..kernels import TINY
from ..operators.framelet import noise_spectrum
from .intensity import dark_and_middle, grey_step, sample_planes, thinned
from .noise.models import GaussianNoise, NoiseLine, PoissonNoise

MEDIAN_POWER = np.log(2)  # derived: of noise at one frequency, over its mean
# The rest are chosen. The first four are shares of the power that the focal plane's blur passes.
_PASSED, _HALF_PASSED, _STOPPED, _GONE = 0.6, 0.15, 0.05, 1e-4
_RISE = 1.3  # a scene's spectrum falls with frequency, or rises by at most this factor
_SIDES = (32, 64, 128)  # of the squares: the least whose pass band holds enough frequencies
_ENOUGH, _MOST_SQUARES, _PIXELS = 30, 256, 2**19
_HOT = 30  # times the usual power beyond the pass band
_LEAST_VARIANCE = 0.01  # of the mean, in a square that is dark
_LEAST_CORRELATION, _LEAST_GROWTH = 0.5, 1.3  # of the variance with the brightness, for photon noise
_OVERSTATED = 0.04  # of the estimated variance: no detector loses so much at fine scales unseen
_SURE = 5  # standard errors of that correlation


class Detail(NamedTuple):
    """`noise` is the noise's power in the pass band, over that of white noise of its variance.

    `contrast` is the data's power in the pass band over that noise: a geometric mean over the field, which
    one bright object does not sway. `width` is the blur's, as the sigma in pixels of a like Gaussian.
    """

    noise: float
    contrast: float
    width: float


class Spectra:
    """The power spectra of tapered squares from the planes of `parts`, which `psf` has blurred."""

    def __init__(self, parts: Sequence[np.ndarray], psf: np.ndarray) -> None:
        psf = psf if psf.ndim == 2 else psf[np.unravel_index(psf.argmax(), psf.shape)[0]]
        self._parts, psf, planes = parts, psf / psf.sum(), sample_planes(parts, _PIXELS)
        self._width = float((4 * np.pi * (psf**2).sum()) ** -0.5)
        for side in _SIDES:
            shape = tuple(min(side, n) for n in planes[0].shape)
            self._transfer = transfer = passed_power(psf, [*map(fft.fftfreq, shape)])
            self._band = (transfer < _PASSED) & (transfer > _HALF_PASSED)
            if self._band.sum() >= _ENOUGH:
                break
        if not self._band.any():  # the blur is very slight, or the image very small
            self._band = transfer < transfer.max()
        halves = tuple(slice(None, None, max(n // 2, 1)) for n in shape)
        squares = np.concatenate([sliding_window_view(p, shape)[halves].reshape(-1, *shape) for p in planes])
        squares = squares[np.isfinite(squares).all((1, 2))]
        squares = squares[np.random.default_rng(0).permutation(len(squares))[:_MOST_SQUARES]]
        taper = np.outer(*(np.hanning(n + 2)[1:-1] for n in shape))
        taper /= np.linalg.norm(taper)
        self._means = np.einsum("nij,ij->n", squares, taper**2)
        self._powers = np.abs(fft.fft2((squares - self._means[:, None, None]) * taper)) ** 2

    def corrected(self, noise: GaussianNoise | PoissonNoise) -> GaussianNoise | PoissonNoise:
        """The white noise beyond the pass band, if dense detail hid its growth or passed for it."""
        gone = self._transfer < _GONE
        if min(gone.sum(), len(self._means)) < _ENOUGH:
            return noise
        means, variances = self._means, np.median(self._powers[:, gone], 1) / MEDIAN_POWER
        camera, typical = self._camera(means, variances), float(np.median(variances))
        # Compression wipes the noise from those frequencies too, down to that of rounding.
        step = grey_step(thinned(self._parts[0]))
        if step**2 < typical < _OVERSTATED * np.median(noise.line().variance(means)):
            return camera or GaussianNoise(typical**0.5, ())
        return camera if camera and isinstance(noise, GaussianNoise) else noise

    def _camera(self, means: np.ndarray, variances: np.ndarray) -> PoissonNoise | None:
        least = max(_LEAST_CORRELATION, _SURE / len(means) ** 0.5)
        if not (means.std() and variances.std()) or np.corrcoef(means, variances)[0, 1] < least:
            return None
        gain, at_zero = np.polyfit(means, variances, 1)
        if at_zero + gain * means.max() < _LEAST_GROWTH * (at_zero + gain * means.min()):
            return None
        offset = min(-at_zero / gain, dark_and_middle(self._parts)[0])
        return PoissonNoise(float(gain), float(offset), 0.0, ())

    def detail(self, line: NoiseLine) -> Detail:
        if not (len(self._means) and self._band.any()):
            return Detail(1.0, 1.0, self._width)
        variances, transfer = line.variance(self._means)[:, None, None], self._transfer
        powers = self._powers / (variances + _LEAST_VARIANCE * variances.mean() + TINY)
        if (transfer < _STOPPED).any():  # a hot pixel has all frequencies, and would pass for detail
            outside = np.median(powers[:, transfer < _STOPPED], 1)
            powers = powers[outside <= _HOT * max(np.median(outside), 1)]
        # What lies beyond the pass band, less the most that the scene can have there, is noise.
        # The medians keep a periodic pattern from counting.
        in_band, noise = powers[:, self._band].mean(1), 1.0
        scene = _RISE * in_band / (transfer[self._band].mean() + TINY)
        radii = np.rint(np.hypot(*np.ix_(*map(fft.fftfreq, transfer.shape))) * min(transfer.shape) / 2)
        for radius in np.unique(radii[transfer < _STOPPED]):
            if (ring := (radii == radius) & (transfer < _STOPPED)).sum() >= _ENOUGH:
                beyond = np.median(powers[:, ring], 1) / MEDIAN_POWER - scene * transfer[ring].mean()
                noise = max(noise, float(np.median(beyond)))
        lags, angles = ((), (), *line.correlation)[-2:], (2 * np.pi * fft.fftfreq(n) for n in transfer.shape)
        spectra = (
            np.broadcast_to(noise_spectrum(*axis), axis[1].shape) for axis in zip(lags, angles, strict=True)
        )
        noise = max(noise, float(np.outer(*spectra)[self._band].mean()))
        contrast = np.exp(np.log(np.maximum(in_band / noise, 1)).mean())
        return Detail(noise, float(contrast), self._width)


def passed_power(psf: np.ndarray, frequencies: Sequence[np.ndarray]) -> np.ndarray:
    """The share of the power that a 2D PSF of sum 1 passes, at these cycles a pixel along each axis."""
    sides = zip(frequencies, psf.shape, strict=True)
    rows, columns = (np.exp(-2j * np.pi * np.outer(line, range(k))) for line, k in sides)
    return np.asarray(np.abs(rows @ psf @ columns.T) ** 2)
