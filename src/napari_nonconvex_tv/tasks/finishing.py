"""The stages between a solver's iterate and the image that is shown and returned."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..solvers.problem import Problem


class Draft:
    """An image on its way through the stages. `shared` holds what one stage found that a later one reuses."""

    def __init__(self, problem: Problem, image: np.ndarray, refined: bool) -> None:
        self.problem, self.image, self.refined, self._source = problem, image, refined, image
        self.shared: dict[str, Any] = {}

    def writable(self) -> np.ndarray:
        """The image, to change in place. The solver's own is copied first."""
        return self.image.copy() if self.image is self._source else self.image


class Stage(NamedTuple):
    """The `closing` stages are together the run's last step. The others act on every iterate."""

    name: str
    apply: Callable[[Draft], np.ndarray]
    closing: bool = False


def through(
    stages: Iterable[Stage], problem: Problem, image: np.ndarray, refined: bool = False
) -> np.ndarray:
    draft = Draft(problem, image, refined)
    for stage in stages:
        draft.image = stage.apply(draft)
    return draft.image
