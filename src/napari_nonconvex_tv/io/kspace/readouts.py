"""Sorting a scanner's readouts into k-space. Triples are (z, y, x), where x is the readout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...estimate import coils
from ...tasks.mri.masks import peak_of
from ..images.image_file import UnreadableImage
from .kspace_file import KSpace


@dataclass(frozen=True, eq=False)
class Readout:
    """One line of k-space."""

    values: np.ndarray  # (coils, samples)
    start: tuple[int, int, int]  # of the first sample, counted from DC
    slice: int
    position: float  # of the slice along its normal, in mm
    frame: tuple[int, ...]  # the counters that tell one image of a slice from the next


def assemble(
    readouts: Sequence[Readout],
    calibration: Sequence[Readout],
    noise: Sequence[np.ndarray],
    matrix: Sequence[int],
    field_of_view: Sequence[float],
    image_field_of_view: Sequence[float],
) -> KSpace:
    """Centred k-space with the axes TNCZYX, less those of size 1. Lines measured again are averaged.

    `calibration` is a separate scan, which only gives coil maps. `noise` has the readouts' bandwidth.
    """
    if not readouts:
        raise UnreadableImage("The file holds no imaging readouts, only noise, calibration or feedback data.")
    count = len(readouts[0].values)
    if any(len(readout.values) != count for readout in readouts):
        raise UnreadableImage("The number of coils changes during the scan, which is not supported.")
    positions = {readout.slice: readout.position for readout in readouts}
    slices = sorted(positions, key=lambda index: (positions[index], index))
    frames = sorted({readout.frame for readout in readouts})
    shape = _shape(readouts, matrix)
    groups: dict[tuple[tuple[int, ...], int], list[Readout]] = {}
    for readout in readouts:
        groups.setdefault((readout.frame, readout.slice), []).append(readout)
    samples = np.zeros((len(frames), len(slices), count, *shape), np.complex64)
    repeats = np.zeros((len(frames), len(slices), *shape), np.uint16)
    for (frame, index), group in groups.items():
        part = frames.index(frame), slices.index(index)
        samples[part], repeats[part] = _grid(group, shape)

    notes = []
    if len(frames) > 1:
        notes.append(f"{len(frames)} repetitions, echoes, phases or sets lie along T.")
    maps = _maps(calibration, slices, count, shape) if calibration and count > 1 else None
    if maps is not None:
        notes.append("Coil maps were estimated from the separate calibration scan.")
    elif calibration:
        notes.append("The separate calibration scan was not used.")
    noise = [values for values in noise if len(values) == count]
    averages = float(np.median(repeats[repeats > 0]))
    noise_scan = (np.concatenate(noise, axis=1) / averages**0.5).astype(np.complex64) if noise else None

    axes = "".join(
        letter for letter, n in zip("TNCZYX", samples.shape, strict=True) if n > 1 or letter in "YX"
    )
    spatial = slice(0 if "Z" in axes else 1, 3)
    spacing = tuple(length / n for length, n in zip(field_of_view, shape, strict=True))[spatial]
    crop = tuple(
        min(n, round(n * wanted / length)) if wanted and length else n
        for n, wanted, length in zip(shape, image_field_of_view, field_of_view, strict=True)
    )[spatial]
    gaps = np.diff([positions[index] for index in slices])

    def squeezed(array: np.ndarray, letters: str) -> np.ndarray:
        return array.squeeze(tuple(axis for axis, letter in enumerate(letters) if letter not in axes))

    return KSpace(
        squeezed(samples, "TNCZYX"),
        axes,
        spacing if all(spacing) else None,
        squeezed(repeats > 0, "TNZYX"),
        noise_scan,
        None if maps is None else squeezed(maps[None], "TNCZYX"),
        None if crop == shape[spatial] else crop,
        float(np.median(gaps)) if gaps.size and gaps.all() else None,
        tuple(notes),
    )


def _shape(readouts: Sequence[Readout], matrix: Sequence[int]) -> tuple[int, ...]:
    """The matrix, enlarged if a readout lies outside it."""
    first = np.array([readout.start for readout in readouts])
    last = first + [(0, 0, readout.values.shape[1] - 1) for readout in readouts]
    return tuple(np.max([matrix, -2 * first.min(0), 2 * last.max(0) + 1], axis=0).tolist())


def _grid(readouts: Sequence[Readout], shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the readouts at each place, and their number."""
    total = np.zeros((len(readouts[0].values), *shape), np.complex64)
    repeats = np.zeros(shape, np.uint16)
    for readout in readouts:
        z, y, x = (offset + n // 2 for offset, n in zip(readout.start, shape, strict=True))
        columns = slice(x, x + readout.values.shape[1])
        total[:, z, y, columns] += readout.values
        repeats[z, y, columns] += 1
    return total / np.maximum(repeats, 1), repeats


def _maps(
    calibration: Sequence[Readout], slices: list[int], count: int, shape: tuple[int, ...]
) -> np.ndarray | None:
    """Maps of each slice, or None if the calibration scan does not suffice for one of them."""
    maps = []
    encoded = shape if shape[0] > 1 else shape[1:]
    for index in slices:
        own = [readout for readout in calibration if readout.slice == index and len(readout.values) == count]
        if not own:
            return None
        first = min(readout.frame for readout in own)
        grid = _shape(own, (1, 1, 1))
        if (grid[0] > 1) != (shape[0] > 1):
            return None
        samples, repeats = _grid([readout for readout in own if readout.frame == first], grid)
        if shape[0] == 1:
            samples, repeats = samples[:, 0], repeats[0]
        region = coils.calibration_region(repeats > 0, peak_of(np.abs(samples).sum(0)))
        if not coils.is_enough(region, encoded):
            return None
        maps.append(coils.espirit(samples[:, *region], encoded, cut=True).reshape(count, *shape))
    return np.array(maps)
