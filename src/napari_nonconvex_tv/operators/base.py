"""The interface of a forward model `A`, and the simplest one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .fft import real_spectrum, through_spectra
from .least_squares import largest_eigenvalue

Spectrum = np.ndarray | float


_SHIFT_TOLERANCE = 1e-4  # chosen: well above single precision
_LANCZOS_STEPS, _NORM_MARGIN = 14, 1.05  # chosen: they approach the norm from below
_FLOOR = 0.01  # chosen, of the peak: a blur that varies passes some of what its middle one does not


class Operator(ABC):
    """A linear map from an image, `(channels, *shape)`, to the data it would give.

    A subclass needs only `forward` and `adjoint`: what solvers must know is measured from those. It may state
    any of that instead, to save the time.
    """

    #: Whether the data are the image.
    pointwise = False
    #: Whether multipliers cover only the half spectrum of a real image.
    half_spectrum = True
    #: Where data crowd, the share of a measurement that each one is; `bound` is then on `A' density A`.
    density: np.ndarray | None = None

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    @cached_property
    def diagonal(self) -> bool:
        """Whether `A'A` is a Fourier multiplier."""
        probe = self._probe()
        wanted = self.adjoint(self.forward(probe))
        miss = self.filter(probe, self.spectrum) - wanted
        return bool(np.linalg.norm(miss) <= _SHIFT_TOLERANCE * np.linalg.norm(wanted))

    @property
    def spectrum(self) -> Spectrum:
        """The Fourier multiplier of `A'A`; unless it is `diagonal`, as it acts in the middle of the grid."""
        return self._central_spectrum

    @property
    def bound(self) -> Spectrum:
        """A Fourier multiplier that `A'A` never exceeds. The closer it is, the faster ADMM converges."""
        return self.spectrum if self.diagonal else self._raised_spectrum

    @property
    def noise_gain(self) -> float:
        """The share of white noise's power that it passes."""
        return float(np.linalg.norm(self.forward(self._point())) ** 2)

    @abstractmethod
    def forward(self, image: np.ndarray) -> np.ndarray:
        """`A image`."""

    @abstractmethod
    def adjoint(self, data: np.ndarray) -> np.ndarray:
        """`A' data`."""

    def forward_using_up(self, image: np.ndarray) -> np.ndarray:
        """`A image`, which may take the place of `image`."""
        return self.forward(image)

    def adjoint_using_up(self, data: np.ndarray) -> np.ndarray:
        """`A' data`, which may take the place of `data`."""
        return self.adjoint(data)

    def back_projection(self, data: np.ndarray) -> np.ndarray:
        """A first guess at the image."""
        return self.adjoint(data if self.density is None else data * self.density)

    def draws(self, random: np.random.Generator) -> np.ndarray:
        """A random number a datum, to hold some out by. Data that tell of each other share one."""
        return random.random(self.shape)

    @property
    def coverage(self) -> np.ndarray | None:
        """With `density`: the share of k-space around each datum that was measured."""
        return None

    def without(self, hidden: np.ndarray) -> Operator:
        """For what is left once these data are taken out. Mostly that is up to the data term's weights."""
        return self

    def filter(self, image: np.ndarray, multiplier: Spectrum) -> np.ndarray:
        """Apply a real Fourier multiplier, into a new array."""
        if not isinstance(multiplier, np.ndarray):
            return image * multiplier
        whole = np.broadcast_to(multiplier, (*image.shape[1:-1], image.shape[-1] // 2 + 1))
        return through_spectra(lambda window, piece: np.multiply(piece, whole[window], out=piece), image)[0]

    def solve(self, rhs: np.ndarray, data: np.ndarray, inverse: Spectrum) -> tuple[np.ndarray, np.ndarray]:
        """Return `u = filter(rhs + A' data, inverse)` and `A u`. May use up `rhs` and `data`."""
        rhs += self.adjoint(data)
        image = self.filter(rhs, inverse)
        return image, self.forward(image)

    def _point(self) -> np.ndarray:
        point = np.zeros((1, *self.shape), np.float32)
        point[0, *(n // 2 for n in self.shape)] = 1
        return point

    def _probe(self) -> np.ndarray:
        return np.random.default_rng(0).standard_normal((1, *self.shape), np.float32)

    @cached_property
    def _central_spectrum(self) -> np.ndarray:
        return np.square(np.abs(real_spectrum(self.forward(self._point()))[0]))

    @cached_property
    def _raised_spectrum(self) -> np.ndarray:
        """`spectrum` on a floor, times the least factor that makes it a bound."""
        shape = self._central_spectrum + _FLOOR * self._central_spectrum.max()
        root = shape**-0.5

        def relative(image: np.ndarray) -> np.ndarray:
            return self.filter(self.adjoint(self.forward(self.filter(image, root))), root)

        return _NORM_MARGIN * largest_eigenvalue(relative, self._probe(), _LANCZOS_STEPS) * shape


class Identity(Operator):
    """The data are the image."""

    pointwise = diagonal = True
    spectrum = 1.0

    def forward(self, image: np.ndarray) -> np.ndarray:
        return image

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return data
