"""A channel's model, and the ways of choosing it that all tasks share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeVar

import numpy as np

from ..data_terms import DataTerm, Exact, Hybrid, LeastSquares
from ..estimate.gradients import estimate_alpha
from ..estimate.noise.models import Noise
from ..operators.base import Operator
from ..operators.grid import Grid
from ..priors import L1MinusL2, Prior
from ..solvers.iteration import with_penalties
from ..solvers.options import Solver
from ..solvers.plan import PENALTIES
from ..solvers.problem import Problem
from .axes import Layout, Shape
from .settings import Bounds, Settings

T = TypeVar("T")
#: A special pixel value, or one for each channel.
Levels = tuple[float | None, ...]
Level = Literal["auto", "off"] | float | Levels

#: Stands for the data where only the kind of data term matters.
NO_DATA = np.empty(0)


@dataclass(frozen=True)
class Model:
    """All that was chosen for one channel, in the data's units. `sigma` is the typical noise over `scale`."""

    scale: float
    noise: Noise
    sigma: float
    prior: Prior
    weight: float
    solver: Solver
    refine: bool

    def problem(self, grid: Grid, operator: Operator, term: DataTerm, start: Any, **more: Any) -> Problem:
        """The problem for data that were divided by `scale`."""
        weight = self.weight / self.scale ** (term.degree - self.prior.degree)
        return Problem(grid, operator, term, self.prior, weight, start, self.sigma, **more)

    def squared_error(self, exact: bool, data: np.ndarray, weights: np.ndarray | None) -> DataTerm:
        if exact:
            return Exact(data, weights)
        l1 = self.noise.line(0.0, self.scale).l1
        return LeastSquares(data, weights) if l1 is None else Hybrid(data, weights, l1)

    def with_penalties(self, grid: Grid, operator: Operator, term: DataTerm) -> Self:
        """L0's splitting penalties set its threshold, so they are part of the model."""
        if self.prior.degree > 0:
            return self
        return replace(self, solver=with_penalties(self.problem(grid, operator, term, NO_DATA), self.solver))


def resolved(settings: Settings, models: Sequence[Model], notes: list[str], **more: Any) -> Settings:
    """Return the settings that give these models again, and describe the models in `notes`."""

    def each(owners: Sequence[Any], name: str) -> Any:
        values = tuple(getattr(owner, name) for owner in owners)
        return values if len(values) > 1 and any(v is not None for v in values) else values[0]

    def shared(name: str) -> Any:
        values = [getattr(model, name) for model in models]
        return values[0] if all(value == values[0] for value in values) else tuple(values)

    solvers = [model.solver for model in models]
    found = replace(
        settings,
        prior=shared("prior"),
        refine=shared("refine") if settings.refines else None,
        search=None,
        strength=1.0,
        weight=each(models, "weight"),
        noise=each(models, "noise"),
        intensity_range=each(models, "scale"),
        solver=replace(settings.solver, **{name: each(solvers, name) for name in PENALTIES}),
        **more,
    )
    alike = not isinstance(found.prior, tuple) and not isinstance(found.refine, tuple)
    for number, group in enumerate([models] if alike else [[model] for model in models]):
        weights = ", ".join(f"{model.weight:.3g}" for model in group)
        fit = "fitting the data exactly" if settings.exact else f"weight {weights}"
        fit = fit if group[0].prior.weighted else "with no weight"
        then = ", then a Wiener step" if group[0].refine else ""
        notes.append(
            f"Model{'' if alike else which(number, len(models))}: {group[0].prior.label}, {fit}{then}."
        )
    return found


def which(channel: int, channels: int) -> str:
    """Words for a note that is about one channel."""
    return f" in channel {channel}" if channels > 1 else ""


def completed(
    prior: Prior, planes: Callable[[], Sequence[np.ndarray]], sigma: float, known: dict[Prior, Prior]
) -> Prior:
    """`prior` with the parameters that it leaves open. Later channels take those `known` from the first."""
    if not (isinstance(prior, L1MinusL2) and prior.alpha is None):
        return prior
    if prior not in known:
        known[prior] = replace(prior, alpha=estimate_alpha(planes(), sigma))
    return known[prior]


def one_a_channel(name: str, value: Any, channels: int) -> tuple[Any, ...]:
    if isinstance(value, tuple) and len(value) != channels:
        raise ValueError(f"{name} has {len(value)} values, one a channel, but there are {channels} channels.")
    return value if isinstance(value, tuple) else (value,) * channels


def find_levels(
    name: str, asked: Level, channels: int, find: Callable[[int], float | None]
) -> tuple[Levels, Level]:
    """Each channel's level, and the setting that gives them again. Where none was found it stays open."""
    if asked != "auto":
        return one_a_channel(name, None if asked == "off" else asked, channels), asked
    levels = tuple(map(find, range(channels)))
    return levels, levels if len(set(levels)) > 1 else asked if levels[0] is None else levels[0]


def in_words(levels: Levels) -> str:
    return " or ".join(f"{level:.6g}" for level in dict.fromkeys(levels) if level is not None)


def for_channel(settings: Settings, channel: int, channels: int) -> Any:
    """The settings with one channel's value wherever they have one for each."""

    def own(group: Any, *names: str) -> dict[str, Any]:
        several = {name: value for name in names if isinstance(value := getattr(group, name), tuple)}
        return {name: one_a_channel(name, values, channels)[channel] for name, values in several.items()}

    values = own(settings, "intensity_range", "noise", "prior", "weight", "refine")
    return replace(settings, **values, solver=replace(settings.solver, **own(settings.solver, *PENALTIES)))


def choose_weight(settings: Any, unit: float, automatic: float) -> float:
    """A channel's weight in the data's units. `unit` converts one for an intensity range of 1 to those."""
    return float((settings.weight or (settings.relative_weight or automatic) * unit) * settings.strength)


def make_grid(settings: Settings, layout: Layout, shape: Shape) -> Grid:
    spacing = layout.along_spatial(settings.spacing, "spacing") or (1.0,) * len(shape)
    # Rounded, so that the same voxels in another unit give the same result.
    return Grid(shape, tuple(round(size / min(spacing), 9) for size in spacing), settings.periodic)


def scaled_bounds(bounds: Bounds | None, origin: float, scale: float) -> tuple[float, float] | None:
    if bounds is None:
        return None
    low, high = -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
    return (low - origin) / scale, (high - origin) / scale


def with_defaults(parameters: T, **values: Any) -> T:
    """`parameters` with `values` in the fields that are still None."""
    unset = {name: value for name, value in values.items() if getattr(parameters, name) is None}
    return replace(parameters, **unset)  # type: ignore[type-var]
