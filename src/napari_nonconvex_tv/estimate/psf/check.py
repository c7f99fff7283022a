"""Whether an image's spectrum can have come through a PSF.

A scene may be as smooth as it likes, so a PSF that is too narrow never shows. One that is too wide, or of
another shape, does: it would need a scene whose power rises with frequency.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy  # loads each subpackage on first use
from numpy.lib.stride_tricks import sliding_window_view

from ...operators.framelet import Correlation, noise_spectrum
from ..detail import MEDIAN_POWER, passed_power

_TAPER_POWER = np.array([1, 4, 1]) / 6  # derived: how Hann's taper spreads power among frequencies
_LEAKED = 3  # derived: the lowest frequencies, which its main lobe fills with the mean's power
# The rest are chosen.
_SIDE, _SHORTEST, _MOST_SQUARES, _FREQUENCIES = 128, 16, 16, 600
_PASSED, _STOPPED = 0.2, 0.03  # shares of the power
_RING, _ENOUGH = 1.25, 16  # the ratio of a ring's radii, and the frequencies that it must hold
_WIDTHS = (1.0, 0.8, 0.65, 0.5, 0.35)
_EXPONENTS, _KNEES = (0, 1, 2, 3, 4, 5), (0.0, 0.06, 0.2)  # of a scene's spectrum; cycles a pixel
_ROUNDS = 8


class PSFEvidence(NamedTuple):
    """`excess` is the power where the PSF passes none, over the most that scene and noise can have there.

    `width` is the PSF's size that fits best, as a share of the given one, and `gain` is how much better it
    fits, in mean log likelihood of a frequency.
    """

    excess: float
    width: float
    gain: float


class MeanSpectrum:
    """The mean `power` of tapered squares from some planes; None if they are too small or hold nothing."""

    def __init__(self, planes: Sequence[np.ndarray]) -> None:
        self.power: np.ndarray | None = None
        shape = tuple(min(_SIDE, n) for n in planes[0].shape)
        if min(shape) < _SHORTEST:
            return
        halves = tuple(slice(None, None, n // 2) for n in shape)
        windows = [sliding_window_view(plane, shape)[halves] for plane in planes]
        counts = len(windows), *windows[0].shape[:2]
        order = np.random.default_rng(0).permutation(math.prod(counts))[: 4 * _MOST_SQUARES]
        drawn = (
            windows[n][row, column] for n, row, column in zip(*np.unravel_index(order, counts), strict=True)
        )
        squares = list(islice((square for square in drawn if np.isfinite(square).all()), _MOST_SQUARES))
        if not squares:
            return
        taper = np.outer(*(np.hanning(n + 1)[:-1] for n in shape))
        taper /= np.linalg.norm(taper)
        centred = squares - np.einsum("nij,ij->n", squares, taper**2)[:, None, None]
        power = (np.abs(scipy.fft.fft2(centred * taper)) ** 2).mean(0)
        self.frequencies = [np.fft.fftfreq(n) for n in shape]
        self.radii = np.hypot.outer(*self.frequencies)
        self.used = np.hypot.outer(*(f * len(f) for f in self.frequencies)) >= _LEAKED
        self.power = power if power.any() else None

    @property
    def relative_power(self) -> np.ndarray:
        assert self.power is not None
        return np.asarray(self.power / self.power.mean() + np.finfo(np.float32).eps ** 2)

    def rings(self) -> list[np.ndarray]:
        numbers = np.floor(np.log(np.maximum(self.radii, 1 / _SIDE)) / np.log(_RING))
        return [self.used & (numbers == n) for n in np.unique(numbers[self.used])]


def evidence(planes: Sequence[np.ndarray], psf: np.ndarray) -> PSFEvidence | None:
    """For sections of an image, and the section of its PSF through the peak."""
    spectrum = MeanSpectrum(planes)
    if spectrum.power is None or not psf.sum() > 0:
        return None
    transfers = [_transfer(psf, spectrum.frequencies, width) for width in _WIDTHS]
    each = _misfits(spectrum, transfers)
    best = int(each.argmin())
    return PSFEvidence(_excess(spectrum, transfers[0]), _WIDTHS[best], float(each[0] - each[best]))


def misfits(plane: np.ndarray, psfs: Sequence[np.ndarray]) -> np.ndarray:
    """How ill each PSF explains a plane's spectrum, as minus a mean log likelihood; 0 if it cannot tell."""
    spectrum = MeanSpectrum([plane])
    if spectrum.power is None:
        return np.zeros(len(psfs))
    return _misfits(spectrum, [_transfer(psf, spectrum.frequencies, 1) for psf in psfs])


def colour(residuals: Sequence[np.ndarray], correlation: Correlation) -> float:
    """The power of a residual's strongest ring of frequencies over its mean, less the noise's own colour."""
    spectrum = MeanSpectrum(residuals)
    if spectrum.power is None:
        return math.nan
    axes = zip(((), (), *correlation)[-2:], spectrum.frequencies, strict=True)
    lines = (np.broadcast_to(noise_spectrum(lags, 2 * np.pi * f), f.shape) for lags, f in axes)
    power = spectrum.power / np.maximum(np.outer(*lines), 1)
    return float(max(power[ring].mean() for ring in spectrum.rings() if ring.sum() >= _ENOUGH) / power.mean())


def sections(volumes: Sequence[np.ndarray], across: int = 0) -> list[np.ndarray]:
    """Evenly spread planes of some images or stacks, each `(colours, *spatial)`, as views."""
    if volumes[0].ndim == 3:
        planes = [plane for volume in volumes for plane in volume]
    else:
        planes = [plane for volume in volumes for stack in volume for plane in np.moveaxis(stack, across, 0)]
    return [plane.real for plane in planes[:: -(-len(planes) // _MOST_SQUARES)]]


def _transfer(psf: np.ndarray, frequencies: Sequence[np.ndarray], width: float) -> np.ndarray:
    """The share of the power that the PSF passes if it is scaled by `width`, as a tapered square sees it."""
    power = passed_power(psf / psf.sum(), [width * line for line in frequencies])
    for axis in (0, 1):
        power = scipy.ndimage.convolve1d(power, _TAPER_POWER, axis, mode="wrap")
    return np.asarray(power)


def _excess(spectrum: MeanSpectrum, transfer: np.ndarray) -> float:
    """Ring by ring, the scene is allowed the power that it last showed. Medians ignore periodic patterns."""
    rings, power = spectrum.rings(), spectrum.relative_power
    noise = min(float(np.median(power[ring])) for ring in rings if ring.sum() >= _ENOUGH) / MEDIAN_POWER
    scene, excess = np.inf, 1.0
    for ring in rings:
        if (passed := ring & (transfer > _PASSED)).sum() >= _ENOUGH / 2:
            scene = float(np.mean(power[passed] / transfer[passed]))
        if (stopped := ring & (transfer < _STOPPED)).sum() >= _ENOUGH and np.isfinite(scene):
            excess = max(excess, float(np.median(power[stopped] / (noise + scene * transfer[stopped]))))
    return excess


def _misfits(spectrum: MeanSpectrum, transfers: Sequence[np.ndarray]) -> np.ndarray:
    """For each, Whittle's likelihood of the best power law through it, on white noise.

    Frequencies are drawn so that each octave counts about alike.
    """
    chances = spectrum.used / np.maximum(spectrum.radii, 1 / _SIDE) ** 2
    at = np.searchsorted(np.cumsum(chances) / chances.sum(), (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES)
    at, counts = np.unique(at, return_counts=True)
    power, radii = spectrum.relative_power.ravel()[at], spectrum.radii.ravel()[at]
    weights = counts / counts.sum()
    laws = np.array([np.hypot(radii, knee) ** -exponent for exponent in _EXPONENTS for knee in _KNEES])
    shapes = np.array([transfer.ravel()[at] for transfer in transfers])[:, None] * laws
    noise = np.full((*shapes.shape[:2], 1), np.median(power[radii > np.median(radii)]))
    low = radii <= np.quantile(radii, 0.1)
    height = np.median(power[low]) / np.median(shapes[..., low], -1, keepdims=True)
    for _ in range(_ROUNDS):  # the multiplicative updates of Itakura-Saito factorisation
        inverse = 1 / (height * shapes + noise)
        weighted = inverse * weights
        pull = weighted * inverse * power
        height *= (pull * shapes).sum(-1, keepdims=True) / (weighted * shapes).sum(-1, keepdims=True)
        noise *= pull.sum(-1, keepdims=True) / weighted.sum(-1, keepdims=True)
    expected = height * shapes + noise
    return np.asarray(((np.log(expected) + power / expected) @ weights).min(1))
