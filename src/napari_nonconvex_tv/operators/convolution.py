"""Blur by a point spread function."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ..kernels import kernel
from ..kernels.vectors import LANES, row, shuffle
from .base import Operator, Spectrum
from .fft import real_spectrum, through_spectra
from .grid import over_slabs

# Of a vector of complex numbers, each part twice; of real ones, the first half twice.
_real, _imaginary = shuffle(0, 0, 2, 2, 4, 4, 6, 6), shuffle(1, 1, 3, 3, 5, 5, 7, 7)
_doubled, _crossed = shuffle(0, 0, 1, 1, 2, 2, 3, 3), shuffle(1, 8, 3, 10, 5, 12, 7, 14)


class Convolution(Operator):
    """Periodic convolution with a PSF centred on `n // 2`.

    True borders come from a grid larger than the frame, with no data outside the frame.
    """

    diagonal = True

    def __init__(self, psf: np.ndarray, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> None:
        super().__init__(shape)
        wrapped = np.zeros(shape, dtype)
        places = [(np.arange(k) - k // 2) % n for k, n in zip(psf.shape, shape, strict=True)]
        np.add.at(wrapped, np.ix_(*places), psf)
        self.transfer = real_spectrum(wrapped[None])[0]
        self._noise_gain = float(np.einsum("i,i", *[wrapped.ravel()] * 2, dtype=float))

    @property
    def noise_gain(self) -> float:
        return self._noise_gain

    @property
    def spectrum(self) -> Spectrum:
        power = np.empty(self.transfer.shape, self.transfer.real.dtype)

        def square(slab: slice) -> None:
            power[slab] = self.transfer[slab].real ** 2 + self.transfer[slab].imag ** 2

        over_slabs(square, power.shape)
        return power

    def forward(self, image: np.ndarray) -> np.ndarray:
        return through_spectra(self._convolve, image)[0]

    def forward_using_up(self, image: np.ndarray) -> np.ndarray:
        return through_spectra(self._convolve, image, use_up=True)[0]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return through_spectra(self._correlate, data)[0]

    def adjoint_using_up(self, data: np.ndarray) -> np.ndarray:
        return through_spectra(self._correlate, data, use_up=True)[0]

    def _convolve(self, window: tuple[slice, ...], piece: np.ndarray) -> None:
        piece *= self.transfer[window]

    def _correlate(self, window: tuple[slice, ...], piece: np.ndarray) -> None:
        piece *= self.transfer[window].conj()

    def solve(self, rhs: np.ndarray, data: np.ndarray, inverse: Spectrum) -> tuple[np.ndarray, np.ndarray]:
        def divide(window: tuple[slice, ...], *pieces: np.ndarray) -> None:
            arrays = *pieces, self.transfer[window][None], np.asarray(inverse)[window][None]
            _solve_spectra(*((a if a.ndim == 4 else a[:, None]).view(a.real.dtype) for a in arrays))

        image, blurred = through_spectra(divide, rhs, data, use_up=True)
        return image, blurred


@kernel
def _solve_spectra(image: np.ndarray, data: np.ndarray, transfer: np.ndarray, inverse: np.ndarray) -> None:
    """The complex arrays come as pairs of floats."""
    channels, n0, n1, width = image.shape
    for c in range(channels):
        for i in range(n0):
            for j in range(n1):
                us, ys, hs, scales = (
                    row(image, c, i, j),
                    row(data, c, i, j),
                    row(transfer, c, i, j),
                    row(inverse, c, i, j),
                )
                for x in range(0, width, LANES):
                    y, h, scale = ys[x], hs[x], scales[x >> 1]
                    real, imaginary = _real(h, h), _imaginary(h, h)
                    u = (us[x] + real * y + imaginary * _crossed(y, 0 - y)) * _doubled(scale, scale)
                    us[x], ys[x] = u, real * u + imaginary * _crossed(0 - u, u)
