"""The interface of a data term, and the family that most belong to."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..kernels import TINY
from ..operators.grid import over_slabs
from .proximal import ElasticMap, ProximalMap, sweep_split


class DataTerm(ABC):
    """A penalty on each datum's misfit.

    `data` is `(channels or coils, *spatial)`. `weights`, with one channel or all, are 1 for a datum
    and 0 where one is missing.
    """

    #: The power of the intensity that the penalty scales with.
    degree = 2
    convex = True
    exact = False
    #: A multiple of `1/2 |Au - f|^2` in the term that a solver may keep out of the split.
    separable_quadratic = 0.0
    #: Whether that multiple is all there is.
    is_quadratic = False

    def __init__(self, data: np.ndarray, weights: np.ndarray | None = None) -> None:
        self.data = data
        self.weights = weights
        self._censored: tuple[np.ndarray, ...] | None = None

    def censor(self, where: np.ndarray) -> None:
        """Take these data as lower bounds: a prediction above one costs nothing."""
        self._censored = np.nonzero(where)
        self._ceilings, self.data = self.data[self._censored], self.data.copy()
        self.separable_quadratic, self.is_quadratic = 0.0, False

    @property
    def is_censored(self) -> bool:
        return self._censored is not None

    def follow(self, predicted: np.ndarray) -> None:
        """Raise the censored data to a prediction that lies above their ceiling."""
        if self._censored is not None:
            self.data[self._censored] = np.maximum(self._ceilings, predicted[self._censored])

    def as_recorded(self, predicted: np.ndarray) -> np.ndarray:
        """The prediction with any gains that the term fits. Censored data follow it."""
        self.follow(predicted)
        return predicted

    @abstractmethod
    def penalty(self, predicted: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Each datum's unweighted penalty."""

    @abstractmethod
    def proximal_map(self, step: float, whole: bool) -> ProximalMap:
        """That of `step` times the term; unless `whole`, without the separable quadratic."""

    def sweep(
        self,
        predicted: np.ndarray,
        state: np.ndarray,
        pull: np.ndarray,
        fidelity: float,
        penalty: float,
        relaxation: float,
        whole: bool = True,
        density: np.ndarray | None = None,
    ) -> None:
        """One ADMM update of the split `z = Au`, which overwrites `state` and `pull`.

        Each datum's penalty is multiplied by its `density`, which the caller must apply to `pull`.
        """
        if (where := self._censored) is not None:  # a point above its bound is its own proximal point
            self.data[where] = np.maximum(self._ceilings, relaxation * predicted[where] + state[where])
        slopes, tilt = self._slopes_and_tilt()
        if density is not None:
            slopes = (1 if slopes is None else slopes) / density[None]
        arrays = predicted, state, pull, self.data, slopes, tilt
        sweep_split(self.proximal_map(fidelity / penalty, whole), penalty, relaxation, *arrays)

    def _slopes_and_tilt(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        return self.weights, None

    def value(self, predicted: np.ndarray) -> float:
        return self._total(self.penalty, predicted)

    def _total(
        self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], predicted: np.ndarray
    ) -> float:
        """The weighted sum of `function(predicted, data)`, by slab to keep temporary arrays small."""
        predicted = self.as_recorded(predicted)

        def of_slab(slab: slice) -> float:
            values = function(predicted[:, slab], self.data[:, slab])
            if self.weights is not None:
                values *= self.weights[:, slab]
            return float(values.sum())

        return float(sum(over_slabs(of_slab, self.data.shape[1:])))

    def majorise(self, predicted: np.ndarray, outer: int, reweight: bool) -> None:  # noqa: B027
        """Replace a nonconvex term by a convex one that touches it here, for outer step `outer`."""

    def residual(self, predicted: np.ndarray) -> np.ndarray:
        """`f - Au` where there are data, and zero elsewhere."""
        predicted = self.as_recorded(predicted)
        residual = np.empty(self.data.shape, np.result_type(self.data, predicted))

        def subtract(slab: slice) -> None:
            part = np.subtract(self.data[:, slab], predicted[:, slab], residual[:, slab])
            if self.weights is not None:
                part *= self.weights[:, slab] > 0

        over_slabs(subtract, self.data.shape[1:])
        return residual

    def rms_residual(self, predicted: np.ndarray) -> float:
        """The root mean square of the residual over the data there are."""
        squares = self._total(lambda ours, theirs: np.abs(ours - theirs) ** 2, predicted)
        return math.sqrt(squares / max(self.count, 1))

    @cached_property
    def count(self) -> int:
        """How many data there are. In k-space without weights, an unmeasured sample is zero."""
        if self.weights is not None:
            return int(np.count_nonzero(self.weights)) * (self.data.size // self.weights.size)
        return int(np.count_nonzero(self.data)) if np.iscomplexobj(self.data) else self.data.size


class ElasticTerm(DataTerm):
    """`quadratic / 2 r^2 + absolute |r|` of the residual `r`, weighted, and less `tilt * r`."""

    quadratic = 0.0
    absolute = 0.0

    def __init__(self, data: np.ndarray, weights: np.ndarray | None = None) -> None:
        super().__init__(data, weights)
        self.slopes = weights
        self.tilt: np.ndarray | None = None
        if weights is None:
            self.separable_quadratic = self.quadratic
            self.is_quadratic = self.quadratic > 0 and self.absolute == 0

    def penalty(self, predicted: np.ndarray, data: np.ndarray) -> np.ndarray:
        size = np.abs(predicted - data)
        return size * (self.quadratic / 2 * size + self.absolute)

    def proximal_map(self, step: float, whole: bool) -> ProximalMap:
        quadratic = self.quadratic if whole else self.quadratic - self.separable_quadratic
        # Not infinity, which a weight of zero would turn into NaN.
        return ElasticMap(1 / TINY if self.exact else step * quadratic, step * self.absolute, step)

    def _slopes_and_tilt(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        return self.slopes, self.tilt
