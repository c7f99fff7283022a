"""The ADMM split `z = u` of a penalty on the part of a complex image that is out of a given phase."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class SmoothPhase(NamedTuple):
    """The cost `stiffness / 2 * Im(u * conj(direction))^2`, which counts as part of the data term.

    `direction` has unit size, and an image for each pair of channels. `stiffness` is one image.
    """

    direction: np.ndarray
    stiffness: np.ndarray

    def across(self, image: np.ndarray) -> np.ndarray:
        return np.asarray(image[1::2] * self.direction.real - image[::2] * self.direction.imag)

    def value(self, image: np.ndarray) -> float:
        return float((self.stiffness * self.across(image) ** 2).sum(dtype=float)) / 2


class PhaseSplit:
    """The update in `methods.admm`, whose proximal map shrinks the part that is out of phase."""

    def __init__(self, phase: SmoothPhase, image: np.ndarray, penalty: float, relaxation: float) -> None:
        self.phase, self.penalty, self._relaxation = phase, penalty, relaxation
        self.state = (1 - relaxation) * image

    def sweep(self, image: np.ndarray, rhs: np.ndarray, fidelity: float) -> None:
        direction, stiffness = self.phase.direction, fidelity * self.phase.stiffness
        t = self._relaxation * image + self.state
        shrinkage, z = self.phase.across(t) * (stiffness / (stiffness + self.penalty)), t.copy()
        z[::2] += shrinkage * direction.imag
        z[1::2] -= shrinkage * direction.real
        self.state = t - self._relaxation * z
        rhs += self.penalty * (2 * z - t)
