"""An array as a layer shows it."""

from __future__ import annotations

import numpy as np

from ..layers.properties import contrast_limits
from .pieces import CHANGE, displayed
from .request import Picture

_SIGNED_VIEWS = ("residual", "error")


def picture(name: str, values: np.ndarray, with_limits: bool = True) -> Picture:
    """Of the result, or of the view with this name."""
    shown = displayed(values)
    shown = shown.astype(np.uint8) if shown.dtype == bool else shown
    limits = None
    if name == "phase":
        limits = (-np.pi, np.pi)
    elif with_limits:
        limits = contrast_limits(
            shown, symmetric=name == CHANGE or (name in _SIGNED_VIEWS and shown.min() < 0)
        )
    return Picture(shown, limits, values if np.iscomplexobj(values) else None)
