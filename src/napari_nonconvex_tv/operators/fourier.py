"""MRI: Fourier samples of an image, seen by one coil or several.

Spectra here are unitary and uncentred, with DC in the corner.
"""

from __future__ import annotations

import numpy as np

from ..threads import in_parallel, kernel
from .base import Operator, Spectrum
from .fft import unitary_image, unitary_spectrum
from .grid import to_channels, to_complex


class _FourierOperator(Operator):
    half_spectrum = False

    def __init__(self, shape: tuple[int, ...], real: bool) -> None:
        super().__init__(shape)
        self.real = real

    def _channels(self, image: np.ndarray) -> np.ndarray:
        return image.real[None].copy() if self.real else to_channels(image)

    def filter(self, image: np.ndarray, multiplier: Spectrum) -> np.ndarray:
        if not isinstance(multiplier, np.ndarray):
            return image * multiplier
        spectrum = unitary_spectrum(to_complex(image)[None])
        spectrum *= multiplier
        return self._channels(unitary_image(spectrum)[0])


class SampledFourier(_FourierOperator):
    """The Fourier samples under a mask, and zero elsewhere."""

    diagonal = True

    def __init__(self, mask: np.ndarray, real: bool = False) -> None:
        super().__init__(mask.shape, real)
        self.mask = mask.astype(np.float32)

    @property
    def gram(self) -> Spectrum:
        # A sample of a real image also tells its mirror image.
        mirrored = np.roll(np.flip(self.mask), 1, tuple(range(self.mask.ndim)))
        return (self.mask + mirrored) / 2 if self.real else self.mask

    def without(self, hidden: np.ndarray) -> Operator:
        return SampledFourier(self.mask * ~hidden, self.real)

    def forward(self, image: np.ndarray) -> np.ndarray:
        spectrum = unitary_spectrum(to_complex(image)[None])
        spectrum *= self.mask
        return spectrum

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._channels(unitary_image(data * self.mask)[0])

    def solve(self, rhs: np.ndarray, data: np.ndarray, inverse: Spectrum) -> tuple[np.ndarray, np.ndarray]:
        spectrum = unitary_spectrum(to_complex(rhs)[None])
        spectrum += data * self.mask
        spectrum *= inverse
        if self.real:
            mirrored = np.roll(np.flip(spectrum), 1, tuple(range(1, spectrum.ndim)))
            spectrum += mirrored.conj()
            spectrum *= 0.5
        samples = spectrum * self.mask
        return self._channels(unitary_image(spectrum)[0]), samples


class CoilFourier(_FourierOperator):
    """The whole spectrum of the image as each coil sees it; the data term holds the mask."""

    diagonal = False

    def __init__(self, maps: np.ndarray, real: bool = False) -> None:
        super().__init__(maps.shape[1:], real)
        self.maps = np.ascontiguousarray(maps)
        self._peak = float((maps.real**2 + maps.imag**2).sum(0).max())

    @property
    def gram(self) -> Spectrum:
        return self._peak

    def forward(self, image: np.ndarray) -> np.ndarray:
        return unitary_spectrum(self.maps * to_complex(image))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        views = unitary_image(data.copy())
        image = np.zeros(views.shape[1:], views.dtype)
        flat = (len(views), len(image), -1)
        arrays = views.reshape(flat), self.maps.reshape(flat), image.reshape(flat[1:])
        in_parallel(_combine_coils, len(image), views.size, *arrays)
        return self._channels(image)


@kernel
def _combine_coils(first: int, last: int, views: np.ndarray, maps: np.ndarray, image: np.ndarray) -> None:
    for i in range(first, last):
        for coil in range(len(views)):
            total, view, sensitivity = image[i], views[coil, i], maps[coil, i]
            for x in range(len(total)):
                total[x] += np.conj(sensitivity[x]) * view[x]
