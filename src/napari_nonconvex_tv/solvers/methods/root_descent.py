"""Photon deconvolution by quasi-Newton descent on the square root of the scene."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from ... import fitted
from ...data_terms.photons import Photons
from ...kernels import kernel
from ...kernels.vectors import LANES, filled, maximum, row, total
from ...operators.curvature import Curvature
from ...priors import Prior, RootHessian
from ..norms import over_rows, relative
from ..plan import Plan
from ..problem import Problem
from .base import Asked, Length, Method

# Chosen: the preconditioner takes curvature to be this many times the softness, and has this floor.
# A lower floor is faster on smooth scenes, but overshoots on spots, whose root is far from even.
_USUAL_CURVATURE, _DAMPING = 4.0, 0.15
_FIRST_STEP = 0.5  # chosen, of the preconditioned slope
# Chosen: a step stands unless the slope at its end rises by this share of how it fell at its start.
_OVERSHOOT, _MOST_TRIES, _LEAST_SHARE = 0.9, 8, 0.1
_MOST_LOST = 0.7  # chosen, of the root in one step: a change of its sign would leave a dark line in the scene
# Chosen: the root stays above a level that sinks by this factor a step. An area that went dark too early
# would grow back unevenly, with holes.
_SINKING = 0.94
_LEAST_ROOT = 1e-6  # chosen: smaller ones end as denormal numbers, which are slow
# Chosen: more steps gained little on simulated scenes. A PSF that passes less of the noise casts haze.
_STEPS, _STEPS_IN_HAZE, _HAZY, _TOLERANCE = 36, 60, 1e-3, 1e-3
_STEADY = 4  # chosen: steps in a row that must be short
_HEAD_START = 0.05  # chosen: of the mean light, since a root that starts at zero would stay there
_COPIES = -8  # derived from measured runs: it holds so many fewer than ADMM


class RootDescent(Method):
    """Minimises `data_term(A (floor + v^2)) + weight * sum |Hessian of v|` over the root `v`.

    It is L-BFGS that remembers one step (Nocedal 1980), preconditioned by the inverse of a Fourier multiplier
    that is near the objective's curvature. Steps are judged by slopes alone (Hager and Zhang 2005), since in
    single precision the objective's own changes are lost in rounding.
    """

    name, automatic, runs_full_length = "l-bfgs", True, True
    usual_prior = RootHessian
    _root: np.ndarray
    _image: np.ndarray | None

    @classmethod
    def prior_refusal(cls, prior: Prior) -> str | None:
        if isinstance(prior, RootHessian):
            return None
        return f"The algorithm {cls.name!r} solves the prior {RootHessian.name!r} alone. Use 'auto'."

    @classmethod
    def length(cls, problem: Problem, has_outer_steps: bool) -> Length:
        steps = _STEPS_IN_HAZE if problem.operator.noise_gain < _HAZY else _STEPS
        return Length(3, steps // 2, 0.0) if has_outer_steps else Length(1, steps, _TOLERANCE)

    @classmethod
    def copies(cls, prior: Prior, ndim: int, channels: int, asked: Asked, exact: bool) -> int:
        return _COPIES

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        term, prior, local = problem.data_term, problem.prior, problem.local_weight
        assert isinstance(term, Photons) and isinstance(prior, RootHessian)
        self._term, self._weights = term, term.weights
        if local is not None:  # trusting a datum less is the same as smoothing more around it
            present = 1 if term.weights is None else term.weights
            self._weights = np.divide(present, local[None], dtype=term.data.dtype)
        softness = prior.softness * root_noise(problem.sigma)
        scales = tuple(size**-fitted.ROOT_3D_SPACING_POWER for size in problem.grid.spacing)
        self._curvature = Curvature(problem.grid, scales, softness)
        stiffness = self._curvature.spectrum() * (problem.weight / (_USUAL_CURVATURE * softness))
        self._inverse = (1 / (stiffness + problem.operator.spectrum + _DAMPING)).astype(term.data.dtype)
        self._plain_step = float(self._inverse.min())
        light = self.start() - term.dark
        mean = max(float(light.mean(dtype=float)), problem.sigma)
        self._begin(problem.operator.adjoint_using_up(light).clip(0) + _HEAD_START * mean, 1)

    @property
    def image(self) -> np.ndarray:  # type: ignore[override]
        if self._image is None:
            self._image = np.square(self._root)
            self._image += self._term.dark
        return self._image

    def begin_outer(self, outer: int) -> None:
        self._begin(np.abs(self.image - self._term.dark), outer)

    def _begin(self, light: np.ndarray, outer: int) -> None:
        self._image = None
        self._root, self._weight = np.sqrt(light, out=light), 1 / self.fidelity(outer)
        self._direction = self._steepest = np.zeros_like(light)
        slope = self._moved(0.0)[0]
        self._steepest = self.problem.operator.filter(slope, self._inverse)
        self._steepness = _products(slope, self._steepest)[0]
        self._changes, self._barrier = deque([math.inf], _STEADY), float(self._root.min())
        self._turn((0.0, -_FIRST_STEP, 0.0), slope, self._steepest)

    def advance(self) -> None:
        self._image, step, fall = None, 1.0, self._fall
        slope, self.change = self._moved(step)
        rise, before = _products(slope, self._direction, self._steepest)
        for _ in range(_MOST_TRIES):
            if rise <= -_OVERSHOOT * fall or fall >= 0:
                break
            share = max(fall / (fall - rise), _LEAST_SHARE)
            del slope  # a volume less at the peak
            slope, step = self._moved((share - 1) * step)[0], share * step
            self.change *= share
            rise, before = _products(slope, self._direction, self._steepest)
        steepest = self.problem.operator.filter(slope, self._inverse)
        steepness = _products(slope, steepest)[0]

        # With the step s, the slope g, its change y and the preconditioner P: s'y, y'Pg and y'Py.
        sy, ypg, ypy = step * (rise - fall), steepness - before, steepness - 2 * before + self._steepness
        mix = 0.0, -_FIRST_STEP, 0.0
        if sy > 0 and ypy > 0:
            scale, alpha = sy / ypy, step * rise / sy
            mix = step * (ypg / ypy - 2 * alpha), scale * (alpha - 1), -scale * alpha
        self._turn(mix, slope, steepest)
        self._steepest, self._steepness = steepest, steepness
        self._changes.append(self.change)

    def settled(self, tolerance: float, inner: int) -> bool:
        """Quasi-Newton steps are long and short by turns, so one short one says little."""
        return max(self._changes) <= tolerance

    def _moved(self, step: float) -> tuple[np.ndarray, float]:
        """Move along the direction. Return the objective's slope there, and the scene's relative change."""
        root, operator, number = self._root, self.problem.operator, self._root.dtype.type
        scene, sums = np.empty_like(root), np.empty((2, root.size // root.shape[-1]))
        numbers = number(step), number(self._term.dark)
        over_rows(_move, root.size, (root, self._direction, scene), *numbers, sums)
        slopes = self._term.slopes_using_up(operator.forward_using_up(scene), self._weights)
        del scene
        slope = np.ascontiguousarray(operator.adjoint_using_up(slopes))
        over_rows(_by_root, root.size, (slope, root))
        self._curvature.add_derivative(root, slope, self._weight)
        return slope, relative(*sums.sum(1))

    def _turn(self, mix: tuple[float, float, float], slope: np.ndarray, steepest: np.ndarray) -> None:
        """Take the next direction: this mix of the last, and of the new and old preconditioned slopes.

        If that does not lead down once it is cut off above zero, the plain slope does.
        """
        self._barrier = max(self._barrier * _SINKING, _LEAST_ROOT)
        sums, number = np.empty(slope.size // slope.shape[-1]), slope.dtype.type
        for shares, new in ((mix, steepest), ((0.0, -self._plain_step, 0.0), slope)):
            arrays = self._direction, new, self._steepest, self._root, slope
            over_rows(_mix, slope.size, arrays, *map(number, (*shares, _MOST_LOST, self._barrier)), sums)
            self._fall = float(sums.sum())
            if self._fall < 0:
                return

    def prior_value(self, image: np.ndarray) -> float:
        root = self._root if image is self._image else np.sqrt(np.maximum(image - self._term.dark, 0))
        return self._curvature.add_derivative(root, np.zeros_like(root), 0.0)

    def feasible_image(self) -> np.ndarray:
        return self.image


def root_noise(sigma: float) -> float:
    """The root of a photon. Derived: noise in the root is half of it, where the signal is typical."""
    return 2 * sigma


def _products(image: np.ndarray, first: np.ndarray, second: np.ndarray | None = None) -> list[float]:
    """The inner products of `image` with two others."""
    sums = np.empty((2, image.size // image.shape[-1]))
    over_rows(_row_products, image.size, (image, first, first if second is None else second), sums)
    return list(sums.sum(1).tolist())


@kernel
def _row_products(first: int, last: int, arrays: Any, sums: np.ndarray) -> None:
    for i in range(first, last):
        own, a, b = row(arrays[0], i), row(arrays[1], i), row(arrays[2], i)
        with_a = with_b = filled(arrays[0], 0)
        for x in range(0, arrays[0].shape[1], LANES):
            with_a, with_b = with_a + own[x] * a[x], with_b + own[x] * b[x]
        sums[0, i], sums[1, i] = total(with_a), total(with_b)


@kernel
def _move(first: int, last: int, arrays: Any, step: float, dark: float, sums: np.ndarray) -> None:
    for i in range(first, last):
        root, direction, scene = row(arrays[0], i), row(arrays[1], i), row(arrays[2], i)
        moved = size = filled(arrays[0], 0)
        for x in range(0, arrays[0].shape[1], LANES):
            old = root[x]
            new = old + step * direction[x]
            light = new * new
            root[x], scene[x] = new, light + dark
            moved, size = moved + (light - old * old) * (light - old * old), size + light * light
        sums[0, i], sums[1, i] = total(moved), total(size)


@kernel
def _by_root(first: int, last: int, arrays: Any) -> None:
    for i in range(first, last):
        slope, root = row(arrays[0], i), row(arrays[1], i)
        for x in range(0, arrays[0].shape[1], LANES):
            slope[x] = 2 * root[x] * slope[x]


@kernel
def _mix(
    first: int,
    last: int,
    arrays: Any,
    kept: float,
    new: float,
    old: float,
    most_lost: float,
    barrier: float,
    sums: np.ndarray,
) -> None:
    for i in range(first, last):
        direction, a, b = row(arrays[0], i), row(arrays[1], i), row(arrays[2], i)
        root, slope, fall = row(arrays[3], i), row(arrays[4], i), filled(arrays[0], 0)
        for x in range(0, arrays[0].shape[1], LANES):
            least = maximum((1 - most_lost) * root[x], barrier) - root[x]
            step = maximum(kept * direction[x] + new * a[x] + old * b[x], least)
            direction[x], fall = step, fall + step * slope[x]
        sums[i] = total(fall)
