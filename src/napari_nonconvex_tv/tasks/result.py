"""What a run returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .checks import Check
from .settings import Settings

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("part", "iteration", "outer", "inner", "seconds", "change", "ends_outer", "refined")
MEASURES = ("objective", "split_residual", "data_residual")


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A restored image, and how it came about.

    Attributes
    ----------
    image
        In the input's shape and units, never clipped or rescaled.
    settings
        As requested: what a batch applies to other images.
    resolved
        With what "auto" chose: repeats this very run.
    stop_reason
        Why the run ended; with several parts, why the one that fared worst did.
    notes
        What was estimated and chosen, in words.
    light, residual
        The run's check of itself: the light that `image` predicts over that recorded, and its residual over
        the noise assumed. NaN where that cannot be told.
    psf
        The PSF as it was used: of sum 1, at the image's voxel size. One for each channel if they differ. If
        it changes with depth, a first axis holds those of evenly spaced planes, as `resolved.psf_axes` says.
    iteration
        Which iterate of the last part `image` holds.
    """

    image: Any = field(repr=False)
    settings: Settings
    resolved: Settings
    stop_reason: str
    notes: tuple[str, ...] = ()
    iteration: int = 0
    light: float = math.nan
    residual: float = math.nan
    psf: Any = field(default=None, repr=False)
    rows: tuple[dict[str, Any], ...] = field(default=(), repr=False)

    def checked(self, check: Check) -> Result:
        return replace(self, light=check.light, residual=check.residual, notes=(*self.notes, check.words))

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row a step, with `Step`'s attributes as columns. Costly ones are NaN where nobody looked."""
        import pandas as pd

        columns = dict.fromkeys([*COLUMNS, *MEASURES, *(name for row in self.rows for name in row)])
        return pd.DataFrame(list(self.rows), columns=list(columns))
