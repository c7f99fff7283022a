"""Readouts that were sampled while their gradient rose and fell, brought onto the grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import integrate

from ...readout import Readout, by_image, power_of
from ..header import Header, Ramps

_DAMPING = 1e-3  # chosen: of the fit, which the samples leave open beyond their ends
_FINE_STEPS = 4096  # chosen: over which the gradient is integrated
# Chosen, in steps: how far the grid may go beyond the samples, and they beyond the grid.
_REACH, _OVERSHOOT = 0.6, 0.05
_SHIFTED_MM = 1.0  # chosen: a smaller shift of the field of view leaves no mark


def with_ramps(readouts: Sequence[Readout], header: Header) -> list[Readout]:
    """With the columns that the header's timing gives. Together they span the encoded matrix."""
    ramps, matrix = header.ramps, header.matrix[2]
    if ramps is None:
        return list(readouts)
    columns = {n: (matrix or n) * _places(ramps, n) for n in {each.values.shape[1] for each in readouts}}
    ways = {n: (own, -own[::-1]) for n, own in columns.items()}
    return [replace(each, columns=ways[each.values.shape[1]][each.reverse]) for each in readouts]


def _places(ramps: Ramps, count: int) -> np.ndarray:
    """From about -0.5 to 0.5. The echo comes when half of the gradient's area has passed."""
    corners = np.cumsum([0, ramps.up, ramps.flat, ramps.down])
    if min(ramps[:4]) < 0 or ramps.duration <= 0 or ramps.delay + ramps.duration > 1.01 * corners[-1]:
        raise ValueError(f"its samples do not lie within their gradient: {ramps}")
    times = np.linspace(0, corners[-1], _FINE_STEPS)
    gradient = np.interp(times, corners, [0, 1, 1, 0])
    gradient = np.sin(np.pi / 2 * gradient) if ramps.sinusoidal else gradient
    area = integrate.cumulative_trapezoid(gradient, initial=0)
    first, last = np.interp([ramps.delay, ramps.delay + ramps.duration], times, area)
    taken = ramps.delay + ramps.duration * (np.arange(count) + 0.5) / count
    return np.asarray((np.interp(taken, times, area) - area[-1] / 2) / (last - first))


def regridded(readouts: Sequence[Readout], header: Header, notes: list[str]) -> tuple[list[Readout], Header]:
    """On the grid of the image's own field of view, with no oversampling along x."""
    if all(each.columns is None for each in readouts):
        return list(readouts), header
    view, image_view = header.field_of_view[2], header.image_field_of_view[2] or header.field_of_view[2]
    scale = image_view / view if view else 1.0
    reach = max(float(np.abs(each.columns).max()) for each in readouts if each.columns is not None)
    size = 2 * math.ceil(reach * scale - _OVERSHOOT)
    matrices: dict[bytes, tuple[int, np.ndarray]] = {}

    def on_the_grid(readout: Readout, shift: float) -> Readout:
        columns = scale * np.asarray(readout.columns)
        if (key := columns.round(3).tobytes()) not in matrices:
            matrices[key] = _regridding(columns, size)
        first, matrix = matrices[key]
        # The receiver's frequency follows a shifted field of view as if the gradient were flat throughout.
        steady = np.diff(columns).max() * (np.arange(len(columns)) - (len(columns) - 1) / 2)
        values = readout.values * np.exp(2j * np.pi * shift * (steady - columns)) if shift else readout.values
        start = (*readout.start[:2], first)
        return replace(readout, values=values.astype(np.complex64) @ matrix, start=start, columns=None)

    def shift_of(readout: Readout) -> float:
        distance = float(np.nan_to_num(readout.place[0] @ readout.place[3]))
        return distance / image_view if image_view and abs(distance) > _SHIFTED_MM else 0.0

    # Files differ in the sign of the readout's direction, and in whether this was undone. The sharpest wins.
    lines = max(by_image(readouts).values(), key=lambda own: abs(shift_of(own[0])) * power_of(own[0].values))
    signs = (0, 1, -1) if shift_of(lines[0]) else (0,)
    sign = min(signs, key=lambda sign: _blur([on_the_grid(own, sign * shift_of(own)) for own in lines]))
    notes.append("The readouts are not evenly sampled, as on a gradient's ramps, and were put on a grid.")
    header = replace(
        header,
        matrix=(*header.matrix[:2], size),
        field_of_view=(*header.field_of_view[:2], image_view),
        placed=True,
    )
    return [on_the_grid(each, sign * shift_of(each)) for each in readouts], header


def _regridding(columns: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    """The first step of the grid that these columns reach, and the matrix from their samples to its own.

    A profile is fitted over all that the samples resolve, so that what lies beyond the image does not fold.
    """
    width = max(2 * int(size / np.diff(columns).max() / 2), size)
    pixels = (np.arange(width) - width // 2) / size
    waves = np.exp(-2j * np.pi * np.outer(columns, pixels)) / math.sqrt(width)
    fit = np.linalg.solve(waves.conj().T @ waves + _DAMPING * np.eye(width), waves.conj().T)
    first, last = (
        max(math.ceil(columns[0] - _REACH), -size // 2),
        min(int(columns[-1] + _REACH), size // 2 - 1),
    )
    kept = slice((width - size) // 2, (width + size) // 2)
    grid = np.exp(-2j * np.pi * np.outer(np.arange(first, last + 1), pixels[kept])) / math.sqrt(width)
    return first, (grid @ fit[kept]).T.astype(np.complex64)


def _blur(lines: Sequence[Readout]) -> float:
    """How widely the edges of their profiles are spread."""
    total = 0.0
    for line in lines:
        places = line.start[2] + np.arange(line.values.shape[1])
        edges = np.fft.ifft(np.nan_to_num(line.values) * places, 4 * len(places))
        total += float(np.linalg.norm(edges, axis=0).sum())
    return total
