"""What a plausible image looks like."""

from .base import GradientPrior, Prior
from .difference import GFB, L1MinusL2
from .framelets import FrameletL0, FrameletL1, FrameletPrior
from .transformed import TTV, AnisotropicTTV
from .tv import TV, AnisotropicTV

PRIORS: dict[str, type[Prior]] = {
    prior.name: prior
    for prior in (TV, AnisotropicTV, L1MinusL2, GFB, TTV, AnisotropicTTV, FrameletL0, FrameletL1)
}

__all__ = [
    "GFB",
    "PRIORS",
    "TTV",
    "TV",
    "AnisotropicTTV",
    "AnisotropicTV",
    "FrameletL0",
    "FrameletL1",
    "FrameletPrior",
    "GradientPrior",
    "L1MinusL2",
    "Prior",
]
