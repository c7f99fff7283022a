"""L-BFGS (Nocedal 1980) with a preconditioner, which SciPy's does not take."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
import scipy  # loads each subpackage on first use

_MEMORY = 5  # chosen: steps
_ENOUGH, _BACK, _MOST_TRIES = 1e-4, 0.3, 6  # chosen: Armijo's share of the promised fall, and his retreat


def descend(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    precondition: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
) -> Iterator[np.ndarray]:
    """The start, and ever lower points while there are any. `objective` gives a value and its gradient."""
    (value, slope), scale, add = objective(point), 1.0, scipy.linalg.get_blas_funcs("axpy", (point,))
    steepest = precondition(slope)
    # Each step, the change of the slope, that change preconditioned, and the product of the first two.
    pairs: deque[tuple[np.ndarray, np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    while True:
        yield point
        rest, direction, shares = slope.copy(), steepest.copy(), []
        for step, change, conditioned, product in reversed(pairs):
            shares.append(share := float(step @ rest) / product)
            rest, direction = add(change, rest, a=-share), add(conditioned, direction, a=-share)
        direction *= scale
        for (step, change, _, product), share in zip(pairs, reversed(shares), strict=True):
            direction = add(step, direction, a=share - float(change @ direction) / product)
        if not (fall := float(slope @ direction)) > 0:
            return
        for length in (_BACK**n for n in range(_MOST_TRIES)):
            step = -length * direction
            new_value, new_slope = objective(moved := point + step)
            if new_value <= value - _ENOUGH * length * fall:
                break
        else:
            return
        new_steepest = precondition(new_slope)
        change, conditioned = new_slope - slope, new_steepest - steepest
        if (product := float(step @ change)) > 0:
            pairs.append((step, change, conditioned, product))
            scale = product / float(change @ conditioned)
        point, value, slope, steepest = moved, new_value, new_slope, new_steepest
