"""MRI: Fourier samples of an image, seen by one coil or several.

Spectra here are unitary and uncentred, with DC in the corner.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..kernels import kernel
from ..kernels.threads import in_parallel
from .base import Operator, Spectrum
from .fft import unitary_image, unitary_spectrum
from .grid import from_sets, to_sets


class FourierOperator(Operator):
    """From a complex image, or a `real` one, to complex data."""

    half_spectrum = False

    def __init__(self, shape: tuple[int, ...], real: bool) -> None:
        super().__init__(shape)
        self.real = real

    def filter(self, image: np.ndarray, multiplier: Spectrum) -> np.ndarray:
        if not isinstance(multiplier, np.ndarray):
            return image * multiplier
        spectra = unitary_spectrum(to_sets(image, len(image) if self.real else len(image) // 2))
        spectra *= multiplier
        return from_sets(unitary_image(spectra), self.real)


class SampledFourier(FourierOperator):
    """The Fourier samples under a mask, and zero elsewhere."""

    diagonal = True

    def __init__(self, mask: np.ndarray, real: bool = False) -> None:
        super().__init__(mask.shape, real)
        self.mask = mask.astype(np.float32)

    @property
    def spectrum(self) -> Spectrum:
        # A sample of a real image also tells its mirror image.
        mirrored = np.roll(np.flip(self.mask), 1, tuple(range(self.mask.ndim)))
        return (self.mask + mirrored) / 2 if self.real else self.mask

    def without(self, hidden: np.ndarray) -> Operator:
        return SampledFourier(self.mask * ~hidden, self.real)

    def forward(self, image: np.ndarray) -> np.ndarray:
        spectrum = unitary_spectrum(to_sets(image, 1))
        spectrum *= self.mask
        return spectrum

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return from_sets(unitary_image(data * self.mask), self.real)

    def solve(self, rhs: np.ndarray, data: np.ndarray, inverse: Spectrum) -> tuple[np.ndarray, np.ndarray]:
        spectrum = unitary_spectrum(to_sets(rhs, 1))
        spectrum += data * self.mask
        spectrum *= inverse
        if self.real:
            mirrored = np.roll(np.flip(spectrum), 1, tuple(range(1, spectrum.ndim)))
            spectrum += mirrored.conj()
            spectrum *= 0.5
        samples = spectrum * self.mask
        return from_sets(unitary_image(spectrum), self.real), samples


class Coils:
    """What each coil sees of an image. `maps` are `(sets, coils, *shape)`, and each set has its own image."""

    def __init__(self, maps: np.ndarray, real: bool) -> None:
        self.maps, self.real = np.ascontiguousarray(maps), real

    @cached_property
    def gain(self) -> float:
        """The largest eigenvalue of any pixel's `S'S`, or for sets that are not orthogonal a bound on it."""
        rows = (sum(np.abs((one.conj() * other).sum(0)) for other in self.maps) for one in self.maps)
        return max(float(np.max(row)) for row in rows)

    def views(self, image: np.ndarray) -> np.ndarray:
        """In a new array."""
        first, *others = to_sets(image, len(self.maps))
        views = self.maps[0] * first
        for maps, other in zip(self.maps[1:], others, strict=True):
            views += maps * other
        return views

    def combined(self, views: np.ndarray) -> np.ndarray:
        """The adjoint of `views`."""
        images = np.zeros((len(self.maps), *views.shape[1:]), views.dtype)
        flat = (*views.shape[:2], -1)
        for maps, image in zip(self.maps, images, strict=True):
            arrays = views.reshape(flat), maps.reshape(flat), image.reshape(flat[1:])
            in_parallel(_combine_coils, len(image), views.size, *arrays)
        return from_sets(images, self.real)


class CoilFourier(FourierOperator):
    """The whole spectrum of the image as each coil sees it; the data term holds the mask."""

    diagonal = False

    def __init__(self, maps: np.ndarray, real: bool = False) -> None:
        super().__init__(maps.shape[2:], real)
        self.coils = Coils(maps, real)

    @property
    def bound(self) -> Spectrum:
        return self.coils.gain

    def forward(self, image: np.ndarray) -> np.ndarray:
        return unitary_spectrum(self.coils.views(image))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.coils.combined(unitary_image(data.copy()))


@kernel
def _combine_coils(first: int, last: int, views: np.ndarray, maps: np.ndarray, image: np.ndarray) -> None:
    for i in range(first, last):
        for coil in range(len(views)):
            total, view, sensitivity = image[i], views[coil, i], maps[coil, i]
            for x in range(len(total)):
                total[x] += np.conj(sensitivity[x]) * view[x]
