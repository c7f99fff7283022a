"""What is known about the noise. A field left at `None` is estimated from the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ...parameters import Parameters, parameter

_SIGMA = "The standard deviation, in the image's units."
_CORRELATION = "For each spatial axis, the correlation of pixels 1, 2, ... apart; () for white noise."


@dataclass(frozen=True, repr=False)
class Noise(Parameters):
    name: ClassVar[str]
    label: ClassVar[str]


@dataclass(frozen=True, repr=False)
class GaussianNoise(Noise):
    """Noise of one level everywhere. In complex data, `sigma` is that of each part."""

    name = "gaussian"
    label = "Gaussian"

    sigma: float | None = parameter(None, _SIGMA, 0)
    correlation: tuple[tuple[float, ...], ...] | None = parameter(None, _CORRELATION, -1, 1)


@dataclass(frozen=True, repr=False)
class PoissonNoise(Noise):
    """Photon and read noise: the variance is `gain * (signal - offset) + read_noise**2`."""

    name = "poisson"
    label = "Photon (Poisson-Gaussian)"

    gain: float | None = parameter(None, "Image units per photon.", positive=True)
    offset: float | None = parameter(None, "The camera's value in the dark. None: the darkest background.")
    read_noise: float | None = parameter(None, "The standard deviation in the dark, in the image's units.", 0)
    correlation: tuple[tuple[float, ...], ...] | None = parameter(None, _CORRELATION, -1, 1)
    nonnegative: bool | None = parameter(
        None, "Keep the result at or above the offset. None: unless the data lie below it."
    )
    exact_offset: bool | None = parameter(
        None, "If not, that floor gives way a little to keep the light. None: yes if the offset is given."
    )

    def variance(self, signal: np.ndarray | float, origin: float = 0.0, scale: float = 1.0) -> np.ndarray:
        """The variance at `signal`, both in units of `scale`, with `signal` measured from `origin`."""
        assert self.gain is not None and self.offset is not None and self.read_noise is not None
        variance = np.maximum(signal - (self.offset - origin) / scale, 0) * (self.gain / scale)
        variance += (self.read_noise / scale) ** 2
        return np.asarray(variance)


@dataclass(frozen=True, repr=False)
class HybridNoise(Noise):
    """Noise with heavy tails, fitted by `1/2 |r|^2 + l1 |r|_1` (Yu and Zhang)."""

    name = "hybrid"
    label = "Hybrid (L1 + L2)"

    sigma: float | None = parameter(None, _SIGMA, 0)
    l1: float | None = parameter(None, "The weight of the L1 term, in the image's units.", 0)
    relative_l1: float | None = parameter(
        None, "The same as a share of the intensity range, if l1 is not given.", 0
    )


@dataclass(frozen=True, repr=False)
class ImpulseNoise(Noise):
    """A share of the pixels replaced by wrong values, on top of ordinary noise."""

    name = "impulses"
    label = "Impulses"

    kind: Literal["auto", "salt-pepper", "random"] = parameter(
        "auto", "Whether impulses take only two extreme values, or any."
    )
    share: float | None = parameter(None, "The share of pixels that are hit.", 0, 0.999)
    sigma: float | None = parameter(None, "The standard deviation of the other pixels' noise.", 0)
    extremes: tuple[float, ...] | None = parameter(
        None, "Values that mark a pixel as hit from the start; () for none."
    )


NOISES: dict[str, type[Noise]] = {
    noise.name: noise for noise in (GaussianNoise, PoissonNoise, HybridNoise, ImpulseNoise)
}
