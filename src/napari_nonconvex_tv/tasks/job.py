"""What a task hands to the step iterator: checked input, cut into problems."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..solvers.options import Solver
from ..solvers.problem import Problem
from .axes import Layout

if TYPE_CHECKING:
    from .settings import Settings


@dataclass
class Part:
    """One independent problem, for data divided by `scale`."""

    problem: Problem
    solver: Solver
    scale: float
    dtype: np.dtype
    #: Puts a solver's image into the part's view of the result, in the data's units.
    write: Callable[[np.ndarray, np.ndarray], None]
    #: The noise variance of each datum, or of all.
    variance: np.ndarray | float = 0.0
    refine: Callable[[np.ndarray], np.ndarray] | None = None
    #: This part's piece of those views that depend on a solver's image.
    views: dict[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)


class Job(ABC):
    """A task's input, checked, with everything automatic chosen in `resolved`."""

    layout: Layout
    resolved: Settings
    notes: list[str]
    views: tuple[str, ...] = ("residual",)

    @abstractmethod
    def part(self, index: int) -> Part:
        """Set up one problem."""

    @abstractmethod
    def canvas(self) -> np.ndarray:
        """A new array for the result, which shows the input where no part has written yet."""

    @abstractmethod
    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        """One of `views` as a whole, from what each part gave for it, by index."""
