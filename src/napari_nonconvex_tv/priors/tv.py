"""Convex total variation (Rudin, Osher and Fatemi 1992)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .base import GradientPrior


@dataclass(frozen=True, repr=False)
class TV(GradientPrior):
    """Isotropic total variation: the sum of the gradient's length."""

    name = "tv"
    label = "TV"
    convex = True

    def penalty(self, lengths: np.ndarray) -> np.ndarray:
        return lengths

    def slopes(self, lengths: np.ndarray) -> np.ndarray:
        return np.ones_like(lengths)


@dataclass(frozen=True, repr=False)
class AnisotropicTV(TV):
    """Anisotropic total variation: the sum of the differences' sizes along each axis."""

    name = "tv-aniso"
    label = "Anisotropic TV"
    isotropic = False
