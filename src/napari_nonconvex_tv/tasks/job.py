"""What a task hands to the step iterator: checked input and chosen models, which make its problems."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..solvers.options import Stopping
from ..solvers.problem import Problem
from .axes import Layout
from .checks import Check
from .finishing import Stage, through
from .model import Model
from .settings import Settings

#: The views of what a result leaves of the data: in their units, and divided by their noise.
RESIDUALS = ("residual", "residual / noise")


@dataclass(frozen=True, eq=False)
class Part:
    """One independent problem, for data divided by its model's `scale`, and the way back to the result."""

    problem: Problem
    model: Model
    #: Puts a solver's image into the part's view of the result, in the data's units.
    write: Callable[[np.ndarray, np.ndarray], None]
    check: Callable[[np.ndarray], Check]
    #: This part's piece of those views that depend on a solver's image.
    views: dict[str, Callable[[np.ndarray], np.ndarray]]
    stages: tuple[Stage, ...] = ()
    #: From the data, each one's variance over the typical one, where they differ.
    relative_variance: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def refines(self) -> bool:
        """Whether its run ends with a closing step, such as the Wiener filter."""
        return any(stage.closing for stage in self.stages)

    def refine(self, problem: Problem, image: np.ndarray) -> np.ndarray:
        """The closing step, on an image of its problem or of that problem's twin."""
        return through([stage for stage in self.stages if stage.closing], problem, image)

    def finish(self, image: np.ndarray, refined: bool) -> np.ndarray:
        """Turn a solver's image, refined or not, into the one to show and return."""
        return through([stage for stage in self.stages if not stage.closing], self.problem, image, refined)

    def data_variance(self) -> np.ndarray | float:
        """The noise variance of each datum, or of all."""
        relative = self.relative_variance
        return self.model.sigma**2 * (1.0 if relative is None else relative(self.problem.data_term.data))


@dataclass(frozen=True, eq=False, kw_only=True)
class Job(ABC):
    """A run that is ready to solve. `layout` and `dtype` are those of its result."""

    layout: Layout
    dtype: np.dtype
    resolved: Settings
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    views: tuple[str, ...] = RESIDUALS
    psf: Any = None
    #: The names of finishing stages to leave out, to see what each is worth.
    skipped: tuple[str, ...] = ()

    def part(self, index: int) -> Part:
        part = self._part(index)
        return replace(part, stages=tuple(stage for stage in part.stages if stage.name not in self.skipped))

    @abstractmethod
    def _part(self, index: int) -> Part:
        """Set up one problem."""

    @abstractmethod
    def canvas(self) -> np.ndarray:
        """A new array for the result, which shows the input where no part has written yet."""

    @abstractmethod
    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        """One of `views` as a whole, from what each part gave for it, by index."""

    def of_frames(self, frames: slice) -> Job:
        """The job whose result is these time points alone. The others still lend their data."""
        raise NotImplementedError

    def settings_at(self, iteration: int | tuple[int, ...], refined: bool) -> Settings:
        """Settings that end at this iteration, or at one for each part."""
        refine = (self.resolved.refine or True) if refined else False
        return replace(self.resolved, stop=Stopping(at_iteration=iteration), refine=refine)
