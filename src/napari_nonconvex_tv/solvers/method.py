"""The interface of an inner iteration."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..kernels import kernel
from ..kernels.threads import in_parallel
from .problem import Problem


class Method(ABC):
    """Iterates on the convex stand-in for a problem, which `begin_outer` renews."""

    #: The current iterate. The next call to `advance` may overwrite it.
    image: np.ndarray
    #: `|u - u_before| / |u|` of the last iteration.
    change = math.nan
    #: Where `image` is a mean of iterates: the last of them, and its change.
    raw_image: np.ndarray | None = None
    raw_change = math.nan

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def advance(self) -> None:
        """Do one iteration."""

    @abstractmethod
    def begin_outer(self, outer: int) -> None:
        """Prepare outer step `outer`, from the second on."""

    @abstractmethod
    def prior_value(self, image: np.ndarray) -> float:
        """The unweighted prior."""

    @abstractmethod
    def split_residual(self) -> float:
        """How far the auxiliary variables are from agreeing with the image, relative to its norm."""

    def settled(self, tolerance: float, inner: int) -> bool:
        """Whether this outer step is solved well enough after `inner` iterations."""
        return self.change <= tolerance

    def feasible_image(self) -> np.ndarray:
        """The iterate within the bounds, which splitting only meets in the limit."""
        return self.image if self.problem.bounds is None else np.clip(self.image, *self.problem.bounds)


def relative(difference: float, size: float) -> float:
    """The root of a ratio of squared norms; an image that is zero and stays so has not changed."""
    return float(difference > 0) if size == 0 else math.sqrt(difference / size)


def over_rows(function: Callable[..., None], elements: int, images: tuple, *args: object) -> None:
    """`in_parallel` over the rows of `images`, which `function` gets as a tuple of 2D arrays."""
    rows = tuple(image.reshape(-1, image.shape[-1]) for image in images)
    in_parallel(function, len(rows[0]), elements, rows, *args)


def relative_distance(new: np.ndarray, old: np.ndarray) -> float:
    """`|new - old| / |new|`."""
    sums = np.empty((2, new.size // new.shape[-1]))
    over_rows(_row_sums, new.size // 8, (new, old), sums)
    return relative(*sums.sum(1))


def norm(image: np.ndarray) -> float:
    return math.sqrt(np.einsum("ij,ij->i", *[image.reshape(-1, image.shape[-1])] * 2).sum(dtype=np.float64))


@kernel
def _row_sums(first: int, last: int, arrays: tuple, sums: np.ndarray) -> None:
    new, old = arrays
    for i in range(first, last):
        a, b = new[i], old[i]
        moved = size = new.dtype.type(0)
        for x in range(len(a)):
            moved += (a[x] - b[x]) * (a[x] - b[x])
            size += a[x] * a[x]
        sums[0, i], sums[1, i] = moved, size
