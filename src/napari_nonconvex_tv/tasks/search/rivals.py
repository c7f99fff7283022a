"""The models that the search tries against the usual one."""

from __future__ import annotations

from dataclasses import dataclass

from ...priors import GFB, TTV, TV, AnisotropicTTV
from .trial import Model

_EDGE = 0.3  # chosen: TTV's knee. On flat shapes it gains about 3 dB over the published 1


@dataclass(frozen=True)
class Rivals:
    """The `scout` tells whether gradient priors stand a chance; only then are the `others` tried.

    `step` is the factor between the strengths that are tried.
    """

    scout: Model
    others: tuple[Model, ...]
    step: float
    #: The outer steps after which the scout may be given up. The first is convex, and the second tells.
    early: tuple[int, ...] = (1, 2)


# Chosen: the priors and strengths that did best on generated shapes, grains and print.
DENOISING = Rivals(
    Model(AnisotropicTTV(_EDGE), 1.8), (Model(TTV(_EDGE), 1.8), Model(GFB(), 1.5), Model(TV(), 1.3)), 1.4
)
DEBLURRING = Rivals(Model(TTV(_EDGE), 3.0), (Model(AnisotropicTTV(), 3.0), Model(TV(), 1.5)), 1.8)
MRI = Rivals(Model(AnisotropicTTV(_EDGE), 2.5), (Model(TTV(_EDGE), 2.5), Model(TV())), 2.0)
IMPULSES = Rivals(Model(TTV(_EDGE)), (Model(AnisotropicTTV()), Model(TV())), 1.8, early=())
