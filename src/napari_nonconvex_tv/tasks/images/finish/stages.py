"""The finishing stages of an image, in their order: those of the Wiener step, then those of the light."""

from __future__ import annotations

import numpy as np

from ....priors import Nonnegative, RootHessian
from ...finishing import Stage
from .brightness import Brightness
from .light import Light
from .wiener import Wiener


def wiener_stages(wiener: Wiener, peaks: bool = False) -> tuple[Stage, ...]:
    return (
        Stage("Wiener filter", wiener.filter_patches, closing=True),
        *[Stage("coarse Wiener filter", wiener.filter_coarser, closing=True)] * (wiener.scales > 1),
        Stage("light near structure", wiener.return_light, closing=True),
        *[Stage("peaks", wiener.return_peaks, closing=True)] * peaks,
        Stage("mean or bounds", wiener.keep_mean_or_bounds, closing=True),
    )


def light_stages(light: Light | None, inside: np.ndarray | None) -> tuple[Stage, ...]:
    if light is None:
        return ()
    problem, floor, give_back = light.problem, light.noise.floor, light.give_back
    if type(problem.prior) is Nonnegative:
        return ()  # with no prior, no light was taken
    shrinks = not isinstance(problem.prior, RootHessian)  # whether the prior acts on the scene itself
    scaled = floor and (problem.blurred or not shrinks)
    brightness = Brightness(problem, light.measured, light.noise, inside)
    stages = {
        Stage("light of objects", light.return_to_objects): give_back and not scaled,
        Stage("total light", light.keep_total): give_back and not floor,
        Stage("floor", (brightness if scaled else light).keep_above_floor): floor and shrinks,
        # This comes first, or the refit would dim objects to pay for the noise around them.
        Stage("noise in the dark", brightness.drop_noise): give_back and scaled,
        Stage("light of areas", brightness.refit): give_back and scaled,
        Stage("light at the border", brightness.settle_border): give_back and scaled and problem.blurred,
        Stage("total above the floor", brightness.keep_total): give_back and scaled,
    }
    return tuple(stage for stage, applies in stages.items() if applies)
