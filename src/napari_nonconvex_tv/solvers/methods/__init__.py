"""The algorithms, a class each, and their registry."""

from .base import Method
from .bregman import Bregman, SplitBregman
from .conjugate_gradients import ConjugateGradients
from .primal_dual import PrimalDual
from .richardson_lucy import AcceleratedRichardsonLucy, RichardsonLucy
from .root_descent import RootDescent
from .thresholding import DAL, MDAL, PenaltyDecomposition

#: "auto" takes the first that suits.
ALGORITHMS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        PrimalDual,
        SplitBregman,
        Bregman,
        MDAL,
        DAL,
        PenaltyDecomposition,
        RootDescent,
        RichardsonLucy,
        AcceleratedRichardsonLucy,
        ConjugateGradients,
    )
}
