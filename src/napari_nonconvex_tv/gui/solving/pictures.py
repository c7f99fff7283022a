"""An array as a layer shows it."""

from __future__ import annotations

import numpy as np

from ...tasks.job import RESIDUALS
from ..layers.properties import contrast_limits
from .pieces import CHANGE, displayed
from .request import Picture

_SIGNED_VIEWS = ("residual", "error")
_DEVIATIONS = 4  # chosen


def picture(name: str, values: np.ndarray, with_limits: bool = True) -> Picture:
    """Of the result, or of the view with this name."""
    shown = displayed(values)
    shown = shown.astype(np.uint8) if shown.dtype == bool else shown
    limits = None
    if name == "phase":
        limits = (-np.pi, np.pi)
    elif name == RESIDUALS[1]:  # fixed, so that noise always looks the same
        limits = (0 if np.iscomplexobj(values) else -_DEVIATIONS, _DEVIATIONS)
    elif with_limits:
        limits = contrast_limits(
            shown, symmetric=name == CHANGE or (name in _SIGNED_VIEWS and shown.min() < 0)
        )
    return Picture(shown, limits, values if np.iscomplexobj(values) else None)
