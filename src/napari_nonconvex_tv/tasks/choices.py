"""Settings turned into numbers, in the ways that all tasks share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np

from ..data_terms import DataTerm, Exact, Hybrid, LeastSquares
from ..estimate.noise.models import HybridNoise
from ..operators.grid import Grid
from ..priors import Prior
from ..solvers.options import Solver
from ..solvers.plan import PENALTIES
from .axes import Layout, Shape
from .settings import Bounds, Settings

T = TypeVar("T")
#: A special pixel value, or one for each channel.
Levels = tuple[float | None, ...]
Level = Literal["auto", "off"] | float | Levels

#: Stands for the data where only the kind of data term matters.
NO_DATA = np.empty(0)


@dataclass(frozen=True)
class Channel:
    """What the parts of one channel share, in the data's units. `sigma` is the typical noise over `scale`."""

    scale: float
    noise: Any
    sigma: float
    prior: Prior
    weight: float
    solver: Solver
    refine: bool = False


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
    """One channel's weight in the data's units, of which `unit` is the weight 1 at a range of 1."""
    return float((settings.weight or (settings.relative_weight or automatic) * unit) * settings.strength)


def complete_hybrid(noise: HybridNoise, sigma: float, scale: float) -> HybridNoise:
    l1 = sigma if noise.relative_l1 is None else noise.relative_l1 * scale
    return HybridNoise(sigma, l1 if noise.l1 is None else noise.l1)


def make_grid(settings: Settings, layout: Layout, shape: Shape) -> Grid:
    spacing = layout.along_spatial(settings.spacing, "spacing") or (1.0,) * len(shape)
    # Rounded, so that the same voxels in another unit give the same result.
    return Grid(shape, tuple(round(size / min(spacing), 9) for size in spacing), settings.periodic)


def scaled_bounds(bounds: Bounds | None, origin: float, scale: float) -> tuple[float, float] | None:
    if bounds is None:
        return None
    low, high = -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
    return (low - origin) / scale, (high - origin) / scale


def squared_error(exact: bool, channel: Channel, data: np.ndarray, weights: np.ndarray | None) -> DataTerm:
    if exact:
        return Exact(data, weights)
    if isinstance(channel.noise, HybridNoise):
        return Hybrid(data, weights, (channel.noise.l1 or 0) / channel.scale)
    return LeastSquares(data, weights)


def with_defaults(parameters: T, **values: Any) -> T:
    """`parameters` with `values` in the fields that are still None."""
    unset = {name: value for name, value in values.items() if getattr(parameters, name) is None}
    return replace(parameters, **unset)  # type: ignore[type-var]
