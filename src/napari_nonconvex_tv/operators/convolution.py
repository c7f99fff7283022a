"""Blur by a point spread function."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ..threads import in_parallel, kernel
from .base import Operator, Spectrum
from .fft import real_image, real_spectrum
from .grid import slabs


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
    def gram(self) -> Spectrum:
        return self.transfer.real**2 + self.transfer.imag**2

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self.filter(image, self.transfer)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._adjoint(data, None)

    def adjoint_using_up(self, data: np.ndarray) -> np.ndarray:
        return self._adjoint(data, data)

    def _adjoint(self, data: np.ndarray, spare: np.ndarray | None) -> np.ndarray:
        spectrum = real_spectrum(data)
        for slab in slabs(self.shape):
            spectrum[:, slab] *= self.transfer[slab].conj()
        return real_image(spectrum, data.shape[-1], spare)

    def solve(self, rhs: np.ndarray, data: np.ndarray, inverse: Spectrum) -> tuple[np.ndarray, np.ndarray]:
        image, blurred = real_spectrum(rhs), real_spectrum(data)
        planes = len(self.transfer)
        flat = (len(image), planes, -1)
        multipliers = self.transfer.reshape(planes, -1), np.reshape(inverse, (planes, -1))
        in_parallel(
            _solve_spectra, planes, image.size, image.reshape(flat), blurred.reshape(flat), *multipliers
        )
        image = real_image(image, rhs.shape[-1], spare=rhs)
        return image, real_image(blurred, rhs.shape[-1])


@kernel
def _solve_spectra(
    first: int, last: int, image: np.ndarray, data: np.ndarray, transfer: np.ndarray, inverse: np.ndarray
) -> None:
    for c in range(len(image)):
        for i in range(first, last):
            u, y, h, scale = image[c, i], data[c, i], transfer[i], inverse[i]
            for x in range(len(u)):
                solved = (u[x] + np.conj(h[x]) * y[x]) * scale[x]
                u[x] = solved
                y[x] = h[x] * solved
