"""Transformed total variation (TTV), which charges a high edge little more than a low one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..parameters import parameter
from .base import GradientPrior


@dataclass(frozen=True, repr=False)
class TTV(GradientPrior):
    """`(a + 1) t / (a + t)` of the gradient's length `t`: TV for large `a`, an edge count for small."""

    name = "ttv"
    label = "Transformed TV"

    a: float = parameter(
        1.0, "Edge height, as a share of the intensity range, beyond which edges come cheap.", positive=True
    )

    def penalty(self, lengths: np.ndarray) -> np.ndarray:
        return (self.a + 1) * lengths / (self.a + lengths)

    def slopes(self, lengths: np.ndarray) -> np.ndarray:
        return self.a * (self.a + 1) / (self.a + lengths) ** 2


@dataclass(frozen=True, repr=False)
class AnisotropicTTV(TTV):
    """The same function of the difference along each axis: the baseline of Zhang et al. 2023."""

    name = "ttv-aniso"
    label = "Anisotropic transformed TV"
    isotropic = False
