"""The interface of a forward model `A`, and the simplest one."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .fft import real_image, real_spectrum

Spectrum = np.ndarray | float


class Operator(ABC):
    """A linear map from an image to the data it would give."""

    diagonal = True
    #: Whether multipliers cover only the half spectrum of a real image.
    half_spectrum = True

    @property
    def gram(self) -> Spectrum:
        """The Fourier multiplier of `A'A`; where `diagonal` is false, only a bound on it."""
        return 1.0

    @abstractmethod
    def forward(self, image: np.ndarray) -> np.ndarray:
        """`A image`."""

    @abstractmethod
    def adjoint(self, data: np.ndarray) -> np.ndarray:
        """`A' data`."""

    def filter(self, image: np.ndarray, multiplier: Spectrum) -> np.ndarray:
        """Apply a real Fourier multiplier, into a new array."""
        if not isinstance(multiplier, np.ndarray):
            return image * multiplier
        spectrum = real_spectrum(image)
        spectrum *= multiplier
        return real_image(spectrum, image.shape[-1])

    def solve(self, rhs: np.ndarray, data: np.ndarray, inverse: Spectrum) -> tuple[np.ndarray, np.ndarray]:
        """Return `u = filter(rhs + A' data, inverse)` and `A u`. May use up `rhs`."""
        rhs += self.adjoint(data)
        image = self.filter(rhs, inverse)
        return image, self.forward(image)


class Identity(Operator):
    """The data are the image."""

    def forward(self, image: np.ndarray) -> np.ndarray:
        return image

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return data
