"""Sorting a scanner's readouts into k-space. Triples are (z, y, x), where x is the readout."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..images.image_file import UnreadableImage
from .calibration import maps_from
from .kspace_file import KSpace
from .readout import Readout, grid_shape, on_grid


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
    shape = grid_shape(readouts, matrix)
    groups: dict[tuple[tuple[int, ...], int], list[Readout]] = {}
    for readout in readouts:
        groups.setdefault((readout.frame, readout.slice), []).append(readout)
    samples = np.zeros((len(frames), len(slices), count, *shape), np.complex64)
    repeats = np.zeros((len(frames), len(slices), *shape), np.uint16)
    for (frame, index), group in groups.items():
        part = frames.index(frame), slices.index(index)
        samples[part], repeats[part] = on_grid(group, shape)

    notes = []
    if len(frames) > 1:
        notes.append(f"{len(frames)} repetitions, echoes, phases or sets lie along T.")
    maps = maps_from(calibration, slices, count, shape) if calibration and count > 1 else None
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
