"""The finishing stages of an image, in their order: those of the Wiener step, then those of the light."""

from __future__ import annotations

from ...finishing import Stage
from .brightness import Brightness
from .light import Light
from .wiener import Wiener


def wiener_stages(wiener: Wiener) -> tuple[Stage, ...]:
    return (
        Stage("Wiener filter", wiener.filter_patches, closing=True),
        *[Stage("coarse Wiener filter", wiener.filter_coarser, closing=True)] * (wiener.scales > 1),
        Stage("light near structure", wiener.return_light, closing=True),
        Stage("mean or bounds", wiener.keep_mean_or_bounds, closing=True),
    )


def brightness_stages(brightness: Brightness) -> tuple[Stage, ...]:
    """For a scene that is above its floor by construction."""
    light = Light(brightness.problem, brightness.measured, brightness.noise, True)
    return (
        Stage("light of areas", brightness.refit),
        Stage("noise in the dark", brightness.drop_noise),
        Stage("light at the border", light.settle_border),
    )


def light_stages(light: Light | None) -> tuple[Stage, ...]:
    if light is None:
        return ()
    blurred, floor, give_back = light.problem.blurred, light.noise.floor, light.give_back
    stages = {
        Stage("light of objects", light.return_to_objects): give_back,
        Stage("light of areas", light.return_to_areas): give_back and blurred,
        Stage("total light", light.keep_total): give_back and not floor,
        Stage("floor", light.keep_above_floor): floor,
        Stage("light at the border", light.settle_border): give_back and floor and blurred,
    }
    return tuple(stage for stage, applies in stages.items() if applies)
