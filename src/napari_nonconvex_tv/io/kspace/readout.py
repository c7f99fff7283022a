"""A scanner's readouts, and their places on a grid. Triples are (z, y, x), where x is the readout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

#: A reference is only for calibration. A navigator has no phase encoding, and shows how echoes differ.
Role = Literal["image", "reference", "navigator", "noise", "other"]


@dataclass(frozen=True, eq=False)
class Readout:
    """One line of k-space."""

    values: np.ndarray  # (coils, samples)
    start: tuple[int, int, int]  # of the first sample, counted from DC
    slice: int
    place: np.ndarray  # (4, 3): the slice's position, its normal, and the directions of y and x; in LPS
    frame: tuple[int, ...]  # the counters that tell one image of a slice from the next
    reverse: bool = False  # it ran against x
    trajectory: np.ndarray | None = None  # (samples, columns), in the order of `values`
    role: Role = "image"
    user: tuple[int, ...] = ()  # the counters that a sequence may use as it likes
    columns: np.ndarray | None = None  # where its samples lie along x, in steps of the grid, if unevenly
    navigators: tuple[Readout, ...] = ()  # those taken just before it


def by_image(readouts: Sequence[Readout]) -> dict[tuple[tuple[int, ...], int], list[Readout]]:
    """For each frame and slice."""
    images: dict[tuple[tuple[int, ...], int], list[Readout]] = {}
    for readout in readouts:
        images.setdefault((readout.frame, readout.slice), []).append(readout)
    return images


def power_of(values: np.ndarray) -> float:
    return float(np.nansum(np.square(np.abs(values), dtype=float)))


def window_of(readout: Readout, shape: tuple[int, ...]) -> tuple[int, int, slice]:
    """Its place in centred k-space."""
    z, y, x = (offset + n // 2 for offset, n in zip(readout.start, shape, strict=True))
    return z, y, slice(x, x + readout.values.shape[1])


def grid_shape(readouts: Sequence[Readout], matrix: Sequence[int]) -> tuple[int, ...]:
    """The matrix, enlarged if a readout lies outside it."""
    first = np.array([readout.start for readout in readouts])
    last = first + [(0, 0, readout.values.shape[1] - 1) for readout in readouts]
    return tuple(np.max([matrix, -2 * first.min(0), 2 * last.max(0) + 1], axis=0).tolist())


def on_grid(readouts: Sequence[Readout], shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the readouts at each place, and their number."""
    total = np.zeros((len(readouts[0].values), *shape), np.complex64)
    repeats = np.zeros(shape, np.uint16)
    for readout in readouts:
        window = window_of(readout, shape)
        total[:, *window] += readout.values
        repeats[window] += 1
    return total / np.maximum(repeats, 1), repeats
