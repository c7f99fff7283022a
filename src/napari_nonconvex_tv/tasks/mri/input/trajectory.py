"""Trajectories as users have them: in any order of axes, in any of three units, or by name."""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ....simulate.trajectories import Spokes, radial_trajectory
from ...axes import Shape

Units = Literal["auto", "cycles-per-fov", "cycles-per-pixel", "radians"]

_WORDS = {
    "cycles-per-fov": "cycles per field of view",
    "cycles-per-pixel": "cycles a pixel",
    "radians": "radians",
}
_EDGES = {"cycles-per-pixel": 0.5, "radians": math.pi}  # derived: where the image's k-space ends
# All chosen. A trajectory's unit is plain if it then reaches this share of the way to the edge, or more.
_PLAIN_REACH = {"cycles-per-pixel": 0.45, "radians": 0.7}
_OVERSHOOT, _OVERSHOOT_SHARE = 1.0, 1.02  # past the edge, as after a delay: in cells; where no cell is known
_ROUND = 0.85  # axes whose reaches are this alike belong to a square image
_STRAIGHT = 0.02  # of a shot's length: the most that a spoke strays from its line, or that from the centre
_SPIRAL_SIDES = 1.35, 3.0  # an unknown image is between so many times as wide as a grid of as many samples


def fit_trajectory(trajectory: ArrayLike, axes: str, shape: Shape) -> np.ndarray:
    """Real, with the samples' axes, of length 1 where they share it, and then the components."""
    given = np.asarray(trajectory)
    if given.dtype.kind not in "iufc":
        raise ValueError(f"The trajectory must hold numbers, and its type is {given.dtype}.")
    if broken := np.count_nonzero(~np.isfinite(given)):
        raise ValueError(f"The trajectory has {broken} values that are NaN or infinite. It must be finite.")
    if given.dtype.kind != "c" and given.ndim == len(axes) + 1 and given.shape[-1] in (2, 3):
        sizes = zip(axes, given.shape, shape, strict=False)
        if all(own == (1 if a == "C" else n) or (own == 1 and a not in "YX") for a, own, n in sizes):
            return _without_flat_axis(given.astype(float))
    values = given.squeeze()
    if values.dtype.kind == "c" and not (
        values.shape[:1] == (3,) and not values.imag.any()
    ):  # BART's is real
        forms = [np.stack([values.real, values.imag], -1)]
    else:
        forms = [values.real, np.moveaxis(values.real, 0, -1)] if values.ndim else []
    for number, form in enumerate(forms):
        for order in _orders(axes, shape):
            if form.shape[:-1] == tuple(shape[n] for n in order) and form.shape[-1] in (2, 3):
                form = form.transpose(*np.argsort(order), -1).astype(float)
                form = np.expand_dims(form, [n for n in range(len(axes)) if n not in order])
                y, x = axes.index("Y"), axes.index("X")
                if number and shape[y] == shape[x] and runs_along_y(form, axes):  # BART has the points first
                    form = form.swapaxes(y, x)
                return _without_flat_axis(form)
    shots, points = (shape[axes.index(letter)] for letter in "YX")
    raise ValueError(
        f"The trajectory has the shape {given.shape}, which does not fit samples of shape {shape} "
        f"({axes}): {shots} shots (Y) of {points} points (X). Give it the shape ({shots}, {points}, 2 or 3), "
        "or name the samples' axes. Samples that are not split into shots need a Y axis of length 1."
    )


def _without_flat_axis(trajectory: np.ndarray) -> np.ndarray:
    """BART gives a plane three components."""
    return trajectory[..., :2] if trajectory.shape[-1] == 3 and not trajectory[..., 2].any() else trajectory


def _orders(axes: str, shape: Shape) -> list[list[int]]:
    """The axes of the samples that a trajectory may have, in each order that is in use."""
    others = sorted(
        (n for n, a in enumerate(axes) if a not in "CYX" and shape[n] > 1), key=lambda n: axes[n] != "T"
    )
    own = [axes.index(letter) for letter in "YX" if shape[axes.index(letter)] > 1]
    orders = []
    for count in range(len(others) + 1):
        for some in combinations(others, count):
            usual = [*sorted(some), *own]
            orders += [sorted(usual), usual, usual[::-1]]
    return orders


def runs_along_y(trajectory: np.ndarray, axes: str) -> bool:
    """Whether its shots, which cross k-space or wind out of its centre, run along the axis called Y."""

    def spread(letter: str) -> float:
        return float(np.ptp(np.linalg.norm(trajectory, axis=-1), axes.index(letter)).mean())

    return spread("Y") > 2 * spread("X")


def named_trajectory(name: Spokes, axes: str, shape: Shape, ndim: int, **turning: Any) -> np.ndarray:
    """As from `fit_trajectory`, in cycles a pixel. The golden angle goes on through the time points."""
    order = [axes.index(letter) for letter in ("TYX" if name == "golden-angle" and "T" in axes else "YX")]
    *shots, points = (shape[n] for n in order)
    spokes = radial_trajectory((1,) * ndim, math.prod(shots), name, points, **turning)
    spokes = spokes.reshape(*shots, points, ndim)
    return np.expand_dims(
        spokes.transpose(*np.argsort(order), -1), [n for n in range(len(axes)) if n not in order]
    )


def placed(
    shots: np.ndarray, units: Units, shape: Shape | None, notes: list[str]
) -> tuple[np.ndarray, Units, Shape]:
    """`(..., points, axes)` in cycles per field of view, the units that it had, and the image's shape."""
    reach = np.abs(shots).reshape(-1, shots.shape[-1]).max(0)
    if shape is not None and len(shape) != len(reach):
        raise ValueError(
            f"The trajectory has {len(reach)} components, but shape={shape} has {len(shape)} axes."
        )
    if not reach.any():
        raise ValueError("The trajectory is zero everywhere. Check how it was read.")
    if units == "auto":
        units = _plain_units(float(reach.max()), shape)
        notes.append(f"The trajectory reaches {reach.max():.4g}, so it is taken to be in {_WORDS[units]}.")
    if shape is None:
        shape = (
            _shape_of(shots, reach)
            if units == "cycles-per-fov"
            else _resolved_shape(shots / (2 * _EDGES[units]))
        )
        notes.append(f"The image's shape was taken as {shape}, from the trajectory. Give shape to change it.")
    factor = 1.0 if units == "cycles-per-fov" else np.array(shape) / (2 * _EDGES[units])
    if (reach * factor > np.array(shape) / 2 + _OVERSHOOT).any():
        edges = ", ".join(f"{edge:.4g}" for edge in np.array(shape) / 2 / factor)
        reaches = ", ".join(f"{each:.4g}" for each in reach)
        raise ValueError(
            f"The trajectory lies outside the image's k-space: it reaches {reaches} "
            f"{_WORDS[units]}, and that of an image of shape {shape} ends at {edges}. Check shape, "
            "trajectory_units and the order of the components."
        )
    return shots * factor, units, shape


def _plain_units(reach: float, shape: Shape | None) -> Units:
    fitting = [
        name for name, edge in _EDGES.items() if _PLAIN_REACH[name] <= reach / edge <= _OVERSHOOT_SHARE
    ]
    is_tiny = shape is not None and reach >= _PLAIN_REACH["radians"] * max(shape) / 2
    if reach > _OVERSHOOT_SHARE * math.pi or is_tiny:
        fitting.append("cycles-per-fov")
    if len(fitting) != 1:
        raise ValueError(
            f"The trajectory reaches {reach:.4g}, which leaves its units open. Set trajectory_units to "
            "'cycles-per-fov' (the edge is at half the image's size), 'cycles-per-pixel' (at 0.5) or "
            "'radians' (at pi), after scaling it to one of them."
        )
    return fitting[0]  # type: ignore[return-value]


def _shape_of(shots: np.ndarray, reach: np.ndarray) -> Shape:
    """The smallest whose k-space holds a trajectory in cycles per field of view."""
    if (shots == np.rint(shots)).all():
        lines = shots.reshape(-1, len(reach)).T
        return tuple(int(max(-2 * line.min(), 2 * line.max() + 1, 2)) for line in lines)
    reach = np.where(reach >= _ROUND * reach.max(), reach.max(), reach)
    return tuple(max(2 * math.ceil(round(float(each), 2)), 2) for each in reach)


def _resolved_shape(shots: np.ndarray) -> Shape:
    """For cycles a pixel: the widest field of view that the samples can resolve."""
    ndim, steps = shots.shape[-1], np.linalg.norm(np.diff(shots, axis=-2), axis=-1)
    side = 1 / float(np.quantile(steps, 0.9)) if steps.any() else math.inf
    if are_spokes(shots):  # their ends may lie on the edge, or half a step from it
        side = shots.shape[-2] if abs(side - shots.shape[-2]) <= 2 else side
    else:
        filled = math.prod(shots.shape[-3:-1]) ** (1 / ndim)
        side = float(np.clip(side, *(filled * factor for factor in _SPIRAL_SIDES)))
    return (max(2 * round(side / 2), 2),) * ndim


def directions_of(shots: np.ndarray) -> np.ndarray:
    """The mean step from one point of each shot to the next, `(..., 1, axes)`."""
    return np.asarray((shots[..., -1:, :] - shots[..., :1, :]) / max(shots.shape[-2] - 1, 1))


def are_spokes(shots: np.ndarray) -> bool:
    """Whether all shots are straight lines through the centre."""
    steps = directions_of(shots)
    lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
    if not lengths.all():
        return False
    astray = shots - steps * (shots * steps).sum(-1, keepdims=True) / lengths**2
    return bool((np.abs(astray) <= _STRAIGHT * lengths * shots.shape[-2]).all())
