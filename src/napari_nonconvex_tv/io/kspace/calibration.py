"""Coil maps from a scanner's separate calibration scan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...estimate import coils
from ...estimate.espirit import espirit, stacked
from ...tasks.mri.input.masks import peak_of
from .readout import Readout, grid_shape, on_grid


def maps_from(
    calibration: Sequence[Readout], slices: list[int], count: int, shape: tuple[int, ...]
) -> np.ndarray | None:
    """Maps of each slice, after an axis of sets if there are two; None if the scan does not suffice."""
    maps = []
    encoded = shape if shape[0] > 1 else shape[1:]
    for index in slices:
        own = [readout for readout in calibration if readout.slice == index and len(readout.values) == count]
        if not own:
            return None
        first = min(readout.frame for readout in own)
        grid = grid_shape(own, (1, 1, 1))
        if (grid[0] > 1) != (shape[0] > 1):
            return None
        samples, repeats = on_grid([readout for readout in own if readout.frame == first], grid)
        if shape[0] == 1:
            samples, repeats = samples[:, 0], repeats[0]
        region = coils.calibration_region(repeats > 0, peak_of(np.abs(samples).sum(0)))
        if not coils.is_enough(region, encoded):
            return None
        maps.append(espirit(samples[:, *region], encoded).reshape(-1, count, *shape))
    sets = stacked(maps).swapaxes(0, 1)
    return sets if len(sets) > 1 else sets[0]
