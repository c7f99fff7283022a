"""What a plausible image looks like."""

from .base import GradientPrior, Prior, Unregularised
from .difference import GFB, L1MinusL2
from .framelets import FrameletL0, FrameletL1, FrameletPrior
from .nonnegative import Nonnegative, RootHessian
from .transformed import TTV, AnisotropicTTV
from .tv import TV, AnisotropicTV

PRIORS: dict[str, type[Prior]] = {
    prior.name: prior
    for prior in (TV, AnisotropicTV, L1MinusL2, GFB, TTV, AnisotropicTTV, FrameletL0, FrameletL1)
}
#: These are for denoising and deblurring real images alone.
LIGHT_PRIORS: dict[str, type[Prior]] = {prior.name: prior for prior in (RootHessian, Nonnegative)}
#: This is for k-space alone.
KSPACE_PRIORS: dict[str, type[Prior]] = {Unregularised.name: Unregularised}

__all__ = [
    "GFB",
    "KSPACE_PRIORS",
    "LIGHT_PRIORS",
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
    "Nonnegative",
    "Prior",
    "RootHessian",
    "Unregularised",
]
