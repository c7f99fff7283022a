"""Priors for light, which is never less than none."""

from __future__ import annotations

from dataclasses import dataclass

from ..parameters import parameter
from .base import Prior


@dataclass(frozen=True, repr=False)
class Nonnegative(Prior):
    """The scene lies above `floor`, and nothing more. Richardson-Lucy solves this, with no weight."""

    name = "nonnegative"
    label = "Nonnegative only (Richardson-Lucy)"
    convex, weighted = True, False

    floor: float | None = parameter(
        None, "The value of darkness. None: the camera's offset, or else from the darkest areas."
    )


@dataclass(frozen=True, repr=False)
class RootHessian(Nonnegative):
    """The summed length of the Hessian of `sqrt(scene - floor)`, a relative of Good's roughness.

    Photon noise has the same size everywhere in the root, so one weight smooths dim areas much and bright
    peaks little. Second differences leave ramps and round spots, where first ones would make steps.
    """

    name = "root-hessian"
    label = "Curvature of the root"
    convex, weighted = False, True
    degree = 0.5

    softness: float = parameter(
        0.07, "Curvature below this, in roots of a photon, is charged by its square.", positive=True
    )
