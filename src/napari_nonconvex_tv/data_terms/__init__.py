"""How a misfit to the data is penalised."""

from .base import DataTerm
from .convex import Exact, Hybrid, LeastSquares
from .impulses import L1, SCAD, CorrectedL1, Loss, RobustTerm
from .poisson import Poisson

IMPULSE_TERMS: dict[str, type[Loss]] = {loss.name: loss for loss in (SCAD, L1, CorrectedL1)}

__all__ = [
    "IMPULSE_TERMS",
    "L1",
    "SCAD",
    "CorrectedL1",
    "DataTerm",
    "Exact",
    "Hybrid",
    "LeastSquares",
    "Loss",
    "Poisson",
    "RobustTerm",
]
