"""Where a part is solved, and the way from its pixels to the engine and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...estimate.noise.models import QUIETEST, NoiseLine
from ...operators.base import Operator
from ...operators.grid import Grid, fill_gaps, to_complex
from ...solvers.problem import Problem
from ..job import RESIDUALS
from ..settings import Bounds


@dataclass(frozen=True)
class Scaled:
    """A part as `data = (original - origin) / scale`, NaN where it is padding.

    `known` marks the measurements and `padding` the padding; each is None where it would say nothing.
    """

    original: np.ndarray
    data: np.ndarray
    known: np.ndarray | None
    padding: np.ndarray | None
    origin: float
    scale: float


@dataclass(frozen=True, eq=False)
class Domain:
    """A part's grid and its operator. Under a blur with open borders the grid is wider than the frame."""

    grid: Grid
    operator: Operator
    #: As `numpy.pad` takes them, for `(colours, *spatial)`.
    margins: list[tuple[int, int]]

    @property
    def frame(self) -> tuple[slice, ...]:
        return tuple(slice(before, -after or None) for before, after in self.margins)

    def on_grid(
        self, data: np.ndarray, known: np.ndarray | None, filled: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The data with gaps filled and the frame extended, which is a first guess, and their weights.

        `filled` marks the pixels that hold a good guess already; by default, the `known` ones.
        """
        if known is not None:
            data = fill_gaps(data, known if filled is None else filled)
        if data.shape[1:] == self.grid.shape:
            return data, None if known is None or known.all() else known.astype(data.dtype)
        weights = np.ones_like(data[:1]) if known is None or known.all() else known.astype(data.dtype)
        return np.pad(data, self.margins, "symmetric"), np.pad(weights, self.margins)

    def inside(self, part: Scaled) -> np.ndarray:
        """1 within the frame, and 0 in its margins and padding."""
        within = np.ones_like(part.data[:1]) if part.padding is None else ~part.padding
        return np.pad(within.astype(part.data.dtype), self.margins)

    def writer(self, part: Scaled, bounds: Bounds | None) -> Callable[[np.ndarray, np.ndarray], None]:
        # The closure must not hold the part itself, whose data would then be kept twice.
        window, original, padding = self.frame, part.original, part.padding
        origin, scale = part.origin, part.scale

        def write(image: np.ndarray, out: np.ndarray) -> None:
            if out.dtype.kind == "c":
                out.real, out.imag = scale * image[window]
            else:
                np.multiply(image[window], scale, out=out, dtype=out.dtype)
                out += origin
            if bounds is not None:
                np.clip(out, *bounds, out=out)
            if padding is not None:
                np.copyto(out, original, where=padding, casting="unsafe")

        return write

    def residual_views(
        self, problem: Problem, part: Scaled, noise: NoiseLine
    ) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
        """The views in `RESIDUALS`. The noise is that at the predicted level, in the engine's units."""
        scale, padding, known = part.scale, part.padding, part.known
        is_complex = np.iscomplexobj(part.original)
        # Where no light is predicted, a stray photon would be infinitely many deviations.
        least = max(noise.gain / 2, QUIETEST) ** 2

        def residual(image: np.ndarray, over_noise: bool) -> np.ndarray:
            predicted = self.operator.forward(image)
            channels = problem.data_term.residual(predicted)[self.frame]
            if over_noise:
                channels = channels / np.sqrt(np.maximum(noise.variance(predicted[self.frame]), least))
                channels *= True if known is None else known
            else:
                channels = scale * channels
            channels *= True if padding is None else ~padding
            return to_complex(channels)[None] if is_complex else channels

        return {name: partial(residual, over_noise=bool(n)) for n, name in enumerate(RESIDUALS)}


def mirrored_into(data: np.ndarray, area: np.ndarray) -> np.ndarray:
    """`data` with the area showing what lies as far beyond its edge, or else what lies on that edge."""
    from scipy import ndimage

    if area.all():
        return np.zeros_like(data)
    places = np.array(np.nonzero(area))
    edge = ndimage.distance_transform_edt(area, return_distances=False, return_indices=True)[:, area]
    beyond = (2 * edge - places - np.sign(edge - places)).clip(0, np.array(area.shape)[:, None] - 1)
    mirrored = data.copy()
    mirrored[:, area] = data[:, *np.where(area[*beyond], edge, beyond)]
    return mirrored
