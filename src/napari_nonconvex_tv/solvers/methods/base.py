"""The interface of an algorithm."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...priors import TV, Prior
from ..plan import Plan
from ..problem import Problem

#: The fields of `Solver` that were set, by name.
Asked = Mapping[str, Any]


class Length(NamedTuple):
    outer_iterations: int
    inner_iterations: int
    tolerance: float


class Method(ABC):
    """An algorithm. The class says what it suits and how it runs by default, and an instance iterates.

    It works on a convex stand-in for the problem, which `begin_outer` renews.
    """

    name: ClassVar[str]
    #: Whether "auto" may choose it.
    automatic: ClassVar[bool] = False
    #: The prior that "auto" stands for when this algorithm is asked for.
    usual_prior: ClassVar[type[Prior]] = TV
    #: Whether it takes outer steps even on a convex problem.
    needs_outer_steps: ClassVar[bool] = False
    #: Whether it is meant to run its whole length, so that reaching the end is no failure to converge.
    runs_full_length: ClassVar[bool] = False

    #: The current iterate. The next call to `advance` may overwrite it.
    image: np.ndarray
    #: `|u - u_before| / |u|` of the last iteration.
    change = math.nan
    #: Where `image` is a mean of iterates: the last of them, and its change.
    raw_image: np.ndarray | None = None
    raw_change = math.nan

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan

    @classmethod
    def prior_refusal(cls, prior: Prior) -> str | None:
        """Why it cannot minimise this prior, with the remedy."""
        return None

    @classmethod
    def refusal(cls, problem: Problem, asked: Asked) -> str | None:
        """Why it cannot solve this problem, with the remedy."""
        return cls.prior_refusal(problem.prior)

    @classmethod
    def suits(cls, problem: Problem, asked: Asked) -> bool:
        """Whether "auto" takes it, unless one before it in the registry suits too."""
        return cls.automatic and not cls.refusal(problem, asked)

    @classmethod
    def length(cls, problem: Problem, has_outer_steps: bool) -> Length:
        """How long it runs by default."""
        return Length(1, 100, 0.0)

    @classmethod
    def defaults(cls, problem: Problem, asked: Asked) -> dict[str, Any]:
        """The values of its other knobs, as fields of `Plan`."""
        return {}

    @classmethod
    def copies(cls, prior: Prior, ndim: int, channels: int, asked: Asked, exact: bool) -> int:
        """How many more copies of the image it holds than the `working_copies` of the task."""
        return 0 if prior.convex else ndim - 1  # the slopes or the tilt, less a copy that is counted

    def start(self) -> np.ndarray:
        """The first iterate, which may be the problem's own array."""
        return self.problem.start if self.plan.start == "data" else np.zeros_like(self.problem.start)

    @abstractmethod
    def advance(self) -> None:
        """Do one iteration."""

    def begin_outer(self, outer: int) -> None:  # noqa: B027
        """Prepare outer step `outer`, from the second on."""

    @abstractmethod
    def prior_value(self, image: np.ndarray) -> float:
        """The unweighted prior."""

    def split_residual(self) -> float:
        """How far any auxiliary variables are from agreeing with the image, relative to its norm."""
        return 0.0

    def fidelity(self, outer: int) -> float:
        """The factor on the data term in this outer step: the inverse of the weight."""
        weight = 1.0 if self.problem.data_term.exact else self.problem.weight
        return 1 / (weight * self.plan.continued(outer))

    def settled(self, tolerance: float, inner: int) -> bool:
        """Whether this outer step is solved well enough after `inner` iterations."""
        return self.change <= tolerance

    def feasible_image(self) -> np.ndarray:
        """The iterate within the bounds, which splitting only meets in the limit."""
        return self.image if self.problem.bounds is None else np.clip(self.image, *self.problem.bounds)
