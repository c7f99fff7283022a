"""A Gaussian blur with a width an axis, from how the image's spectrum falls.

The spectra of points, lines, sheets and edges fall as powers of the frequency. A blur bends their sum down
faster than any power does. The fit is by Whittle's likelihood, over cells of frequencies.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy  # loads each subpackage on first use

#: A Gaussian two pixels wide at half maximum. Nothing finer is sampled well (Magain, Courbin and Sohy 1998).
FINEST = 2 / math.sqrt(8 * math.log(2))

_EXPONENTS = {2: (0, 1, 3), 3: (0, 1, 2, 4)}  # derived: of points, lines, sheets and edges
# The rest are chosen, on generated scenes.
_CELLS, _CELL_GROWTH = {2: 24, 3: 12}, 0.7  # along an axis; they are finer at low frequencies
_SHORT = 64  # pixels: such an axis is tapered throughout, and a longer one over half its length
_TAPER_LOSS = 1.3  # frequencies along an axis that a taper makes into one
_LEAKED = 6  # squared cycles over the crop, below which the mean's power leaks
_SCENE_SCATTER = 0.15  # by how much a cell of a scene's spectrum strays from the model
_HIGHEST_KNEE = 0.5  # radians a pixel, below which objects are whole and the spectrum is flat
_STRETCH = {2: 1 / 6, 3: 1 / 2}  # the usual logarithm of a scene's squared aspect along its first axis
_STARTS, _LEAST_VARIANCE, _WIDEST = (0.7, 4.0, 25.0), 0.05, 1 / 8  # squared pixels; the last is of the crop
_MIDDLE = 0.3  # a squared frequency, at which the scene's amplitudes are stated
_QUIET = 0.9  # the share of the cells beyond which the noise is first read
_EVALUATIONS = 40
# The pixels that are left to objects, and their most as a share of the finest detail. Edges need less, but
# only a plane's spectrum is sure enough for that: there it sinks to the second width between these falls.
OWN_WIDTH, _EDGE_WIDTH, _EDGE_FALLS, _MOST_LEFT = 1.1, 0.8, (1.0, 2.0), 0.58
_FALLS, _TRUSTED = (0.0, 0.4), (1.0, 0.96)  # the share of the rest that is undone, by the scene's fall


class SmoothFit(NamedTuple):
    """`widths` are those of the image's finest detail, as standard deviations in pixels.

    `fall` is the exponent of the scene's spectrum where the blur cuts it off: 0 for points, 3 for the edges
    in a plane. `evidence` is the deviance that the blur explains, beyond what a sharp image would.
    `reach` is the power at half the highest frequency over that at the highest, which is 1 for noise alone.
    """

    widths: np.ndarray
    fall: float
    evidence: float
    reach: float

    @property
    def blur(self) -> np.ndarray:
        """The part of the widths that is taken for blur.

        No image tells an object's own size from the blur, and a PSF that is too wide harms far more than one
        that is too narrow. Any scene but one of points bends its spectrum a little by itself.
        """
        usual = np.interp(self.fall * (len(self.widths) == 2), _EDGE_FALLS, (OWN_WIDTH, _EDGE_WIDTH))
        own = min(usual, _MOST_LEFT * max(self.widths[-2:].min(), FINEST))
        return np.asarray(np.interp(self.fall, _FALLS, _TRUSTED) * np.sqrt((self.widths**2 - own**2).clip(0)))


def fit_smooth(image: np.ndarray) -> SmoothFit:
    """For a finite plane or stack that is not constant."""
    spectrum = _PowerByCell(image)
    sharp = spectrum.fit(_STARTS[0] / 2, np.full(image.ndim, FINEST**2))
    widest = (_WIDEST * np.array(image.shape)).clip(2 * FINEST) ** 2
    best = min(sharp, *(spectrum.fit(start, widest) for start in _STARTS), key=lambda fit: fit.cost)
    scatter = max(2 * best.cost / len(best.fun), 1)
    cut_off = 1 / best.x[image.ndim - 1]
    before, after = spectrum.scene(best.x, cut_off * np.array([1, 1.1]))
    fall = 2 * math.log(before / after, 1.1)
    evidence = float(2 * (sharp.cost - best.cost) / scatter)
    return SmoothFit(np.sqrt(best.x[: image.ndim]), fall, evidence, spectrum.reach)


class _PowerByCell:
    """An image's mean power in each cell, in units of its noise.

    A point of the fit holds the blur's variances, the logarithms of the noise and of the scene's amplitudes,
    the knee, and the scene's stretch.
    """

    def __init__(self, image: np.ndarray) -> None:
        self._ndim = image.ndim
        tapers = [scipy.signal.windows.tukey(n + 2, 1 if n <= _SHORT else 0.5)[1:-1] for n in image.shape]
        taper = functools.reduce(np.multiply.outer, tapers)
        power = abs(scipy.fft.fftn((image - np.average(image, weights=taper)) / np.ptp(image) * taper)) ** 2
        counts, squares, self._lags, self._cosines = [], [], [], []
        for axis, own in enumerate(tapers):
            frequencies, lags = abs(2 * np.pi * np.fft.fftfreq(len(own))), np.arange(1 - len(own), len(own))
            cells = ((frequencies / np.pi) ** _CELL_GROWTH * _CELLS[self._ndim]).astype(int)
            cells = cells.clip(max=_CELLS[self._ndim] - 1)
            members = np.unique(cells)[:, None] == cells
            mean = members / members.sum(1, keepdims=True)
            power = np.moveaxis(np.tensordot(mean, power, (1, axis)), 0, axis)
            counts.append(members.sum(1))
            squares.append(mean @ frequencies**2)
            # These turn a blur's autocorrelation into the power that it passes, as the taper sees it.
            overlap = np.correlate(own, own, "full") / (own @ own)
            self._cosines.append(mean @ np.cos(np.outer(frequencies, lags)) * overlap)
            self._lags.append(lags)
        grid = np.stack(np.meshgrid(*squares, indexing="ij"))
        self._used = np.tensordot((np.array(image.shape) / (2 * np.pi)) ** 2, grid, 1) >= _LEAKED
        self._squares, power = grid[:, self._used], power[self._used]
        power = power + np.finfo(np.float32).eps ** 2 * power.max()
        radii = self._squares.sum(0)
        self._power = power / np.median(power[radii >= np.quantile(radii, _QUIET)])
        self.reach = float(np.median(self._power[abs(np.sqrt(radii) - np.pi / 2) < np.pi / 8]))
        self._height = math.log(np.median(self._power[radii <= max(_MIDDLE, radii.min())]))
        count = functools.reduce(np.multiply.outer, counts)[self._used] / (2 * _TAPER_LOSS**self._ndim)
        self._weights = 1 / np.sqrt(1 / count + _SCENE_SCATTER**2)

    def fit(self, start: float, most: np.ndarray) -> scipy.optimize.OptimizeResult:
        """From this variance along every axis, and up to the `most` of each."""
        heights = [self._height - 2] * len(_EXPONENTS[self._ndim])
        point = np.array([*np.minimum(start, most / 2), 0, *heights, _HIGHEST_KNEE / 5, 0])
        ranges = [(self._height - 14, self._height + 8)] * len(heights)
        limits = [*((_LEAST_VARIANCE, own) for own in most), (-9, 5), *ranges, (0, _HIGHEST_KNEE), (-2, 2)]
        bounds = tuple(np.transpose(limits))
        return scipy.optimize.least_squares(
            self._misfits, point, bounds=bounds, max_nfev=_EVALUATIONS, ftol=1e-4
        )

    def scene(self, point: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Its power at these squared frequencies."""
        bent = (squares + point[-2] ** 2) / _MIDDLE
        laws = bent ** (-np.array(_EXPONENTS[self._ndim])[:, None] / 2)
        return np.asarray(np.exp(point[self._ndim + 1 : -2]) @ laws)

    def _misfits(self, point: np.ndarray) -> np.ndarray:
        """The signed roots of each cell's deviance, and the cost of the stretch."""
        passed = []
        for variance, lags, cosines in zip(point, self._lags, self._cosines, strict=False):
            line = np.exp(-(lags**2) / (2 * variance))
            passed.append((cosines @ np.convolve(line, line, "same")).clip(0) / line.sum() ** 2)
        squares = self._squares.sum(0) + math.expm1(point[-1]) * self._squares[0]
        expected = self.scene(point, squares) * functools.reduce(np.multiply.outer, passed)[self._used]
        ratio = self._power / (expected + math.exp(point[self._ndim]))
        roots = np.sign(ratio - 1) * np.sqrt(2 * (ratio - 1 - np.log(ratio)).clip(0))
        return np.append(self._weights * roots, point[-1] / _STRETCH[self._ndim])
