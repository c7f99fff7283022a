"""Settings turned into numbers, in the ways that all tasks share."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..data_terms import DataTerm, Exact, Hybrid, LeastSquares
from ..estimate.gradients import estimate_alpha
from ..estimate.noise.models import HybridNoise, Noise
from ..operators.grid import Grid
from ..priors import L1MinusL2, Prior
from .axes import Layout
from .presets import PRESETS

if TYPE_CHECKING:
    from .settings import Settings

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Channel:
    """What the parts of one channel share, in the data's units."""

    scale: float
    noise: Any
    weight: float


def given_for_channel(settings: Settings, channel: int, channels: int) -> list[Any]:
    """The intensity range, noise and weight that the settings give one channel."""
    values = {name: getattr(settings, name) for name in ("intensity_range", "noise", "weight")}
    for name, value in values.items():
        if isinstance(value, tuple) and len(value) != channels:
            raise ValueError(
                f"{name} has {len(value)} values, one a channel, but there are {channels} channels."
            )
    return [value[channel] if isinstance(value, tuple) else value for value in values.values()]


def choose_scale(settings: Settings, given: float | None, measure: Callable[[], float]) -> float:
    """The intensity range. For a preset, that of the paper's images where the data look like them."""
    if given is not None:
        return given
    scale = measure()
    if settings.preset is not None:
        return 1.0 if 0.25 < scale < 4 else 255.0 if 64 < scale < 1020 else scale
    return scale


def choose_weight(
    settings: Settings, given: float | None, scale: float, degree: int, automatic: Callable[[], float]
) -> float:
    """The weight in the data's units, which are the intensity to the power `degree`."""
    if given is None:
        published = PRESETS[settings.preset].weight if settings.preset else None
        given = (published or automatic()) * scale**degree
    return float(given * settings.strength)


def complete_hybrid(settings: Settings, noise: HybridNoise, sigma: float, scale: float) -> HybridNoise:
    from_preset = settings.preset is not None and noise == PRESETS[settings.preset].fields.get("noise")
    l1 = sigma if noise.l1 is None else noise.l1 * (scale if from_preset else 1)
    return HybridNoise(sigma, l1)


def complete_prior(prior: Prior, planes: Callable[[], Sequence[np.ndarray]], sigma: float) -> Prior:
    if isinstance(prior, L1MinusL2) and prior.alpha is None:
        return dataclasses.replace(prior, alpha=estimate_alpha(planes(), sigma))
    return prior


def refuse_refinement(settings: Settings) -> None:
    if settings.refine:
        raise ValueError("The Wiener step is for denoising and deblurring. Leave refine unset.")


def resolved_settings(settings: Settings, prior: Prior, channels: Sequence[Channel], **more: Any) -> Settings:
    def each(name: str) -> Any:
        values = tuple(getattr(channel, name) for channel in channels)
        return values if len(values) > 1 else values[0]

    chosen = {"weight": each("weight"), "noise": each("noise"), "intensity_range": each("scale")}
    return dataclasses.replace(settings, prior=prior, strength=1.0, **chosen, **more)


def describe_model(prior: Prior, channels: Sequence[Channel], exact: bool, refine: bool) -> str:
    weights = ", ".join(f"{channel.weight:.3g}" for channel in channels)
    fit = "fitting the data exactly" if exact else f"weight {weights}"
    return f"Prior: {prior.label}, {fit}{', then a Wiener step' if refine else ''}."


def make_grid(settings: Settings, layout: Layout, shape: tuple[int, ...]) -> Grid:
    spacing = layout.along_spatial(settings.spacing, "spacing") or (1.0,) * len(shape)
    # Rounded, so that the same voxels in another unit give the same result.
    return Grid(
        shape, tuple(round(size / min(spacing), 9) for size in spacing), settings.boundary == "periodic"
    )


def scaled_bounds(
    bounds: tuple[float | None, float | None] | None, origin: float, scale: float
) -> tuple[float, float] | None:
    if bounds is None:
        return None
    low, high = bounds
    return -np.inf if low is None else (low - origin) / scale, np.inf if high is None else (
        high - origin
    ) / scale


def squared_error_term(
    settings: Settings, noise: Noise, data: np.ndarray, weights: np.ndarray | None, scale: float
) -> DataTerm:
    if settings.exact:
        return Exact(data, weights)
    if isinstance(noise, HybridNoise):
        return Hybrid(data, weights, (noise.l1 or 0) / scale)
    return LeastSquares(data, weights)


def working_type(settings: Settings) -> type[np.floating]:
    return np.float64 if settings.solver.precision == "double" else np.float32


def with_defaults(parameters: T, **values: Any) -> T:
    """`parameters` with `values` in the fields that are still None."""
    unset = {name: value for name, value in values.items() if getattr(parameters, name) is None}
    return dataclasses.replace(parameters, **unset)  # type: ignore[type-var]
