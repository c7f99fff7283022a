"""What a solver minimises."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..data_terms import DataTerm
from ..operators.base import Operator
from ..operators.framelet import Correlation
from ..operators.grid import Grid
from ..priors import Prior
from .films.time_split import Steadiness
from .splits.phase import SmoothPhase


@dataclass(frozen=True, eq=False)
class Problem:
    """`data_term(operator u) + weight * prior(u)` within `bounds`, for an image of range about 1.

    `local_weight` multiplies the weight pixel by pixel, for noise that varies over the image.
    `start` is a first guess, `(channels, *grid.shape)`, and sets the precision. `sigma` is the
    typical noise level, where it is known. `phase` holds a complex image to a smooth phase.
    With `steadiness` the image is a film, and the operator has its frames.
    """

    grid: Grid
    operator: Operator
    data_term: DataTerm
    prior: Prior
    weight: float
    start: np.ndarray
    sigma: float = 0.0
    bounds: tuple[float, float] | None = None
    local_weight: np.ndarray | None = None
    correlation: Correlation = ()
    phase: SmoothPhase | None = None
    steadiness: Steadiness | None = None

    @property
    def pixels(self) -> int:
        return math.prod(self.grid.shape) * (self.steadiness.frames if self.steadiness else 1)

    @property
    def denoises(self) -> bool:
        """Whether it fits the image itself by least squares."""
        return self.operator.pointwise and self.data_term.is_quadratic

    @property
    def blurred(self) -> bool:
        """Whether the data are an image, but not the image itself."""
        return not (self.operator.pointwise or np.iscomplexobj(self.data_term.data))
