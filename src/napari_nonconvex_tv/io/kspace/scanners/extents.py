"""A header's centre, matrix and oversampling, checked against the samples. Triples are (z, y, x)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from ..readout import Readout, grid_shape
from .header import Header

_NAMES = ("partition", "line", "sample")
# All chosen.
_STRAY, _STRAY_SHARE = 4, 0.05  # the peak of a sound scan strays by so many samples, or this share of them
_CLEAR = 4  # a peak has this many times the power of the median, and of a place that is not the centre
_LIKE = 0.1  # lengths that differ by less than this share are the same
_EMPTY = 0.05  # of the signal: the most that lies in an empty margin
_STRONGEST = 32  # readouts that show how wide the object is


def centre_shift(
    readouts: Sequence[Readout], header: Header, notes: list[str], axes: int = 3
) -> tuple[int, ...]:
    """Where the samples have the centre of k-space, counted from the header's, along the first `axes`."""
    shift = []
    for axis, (first, profile) in enumerate(_profiles(readouts)[:axes]):
        shift.append(first + _centre(profile, -first, header.matrix[axis]))
        if shift[-1] and len(profile) > 1:
            notes.append(
                f"The file has the centre of k-space at {_NAMES[axis]} {-first} of the {len(profile)} that "
                f"it spans, but the samples put it at {shift[-1] - first}."
            )
    return tuple(shift)


def shifted(readouts: Sequence[Readout], shift: Sequence[int]) -> list[Readout]:
    z, y, x = shift
    return [
        replace(each, start=(each.start[0] - z, each.start[1] - y, each.start[2] - x)) for each in readouts
    ]


def _profiles(readouts: Sequence[Readout]) -> list[tuple[int, np.ndarray]]:
    """Along each axis, the first place that was measured and the greatest power at each from there on."""
    starts = np.array([readout.start for readout in readouts])
    first = starts.min(0)
    starts -= first
    ends = starts + [(1, 1, readout.values.shape[1]) for readout in readouts]
    profiles = [np.zeros(n) for n in ends.max(0)]
    for readout, (z, y, x), end in zip(readouts, starts, ends[:, 2], strict=True):
        power = np.nan_to_num(np.square(np.abs(readout.values), dtype=float).sum(0), posinf=0)
        np.maximum(profiles[2][x:end], power, out=profiles[2][x:end])
        top = power.max(initial=0)
        profiles[0][z], profiles[1][y] = max(profiles[0][z], top), max(profiles[1][y], top)
    return list(zip(first.tolist(), profiles, strict=True))


def _centre(profile: np.ndarray, stated: int, size: int) -> int:
    """The stated centre if the peak bears it out, and else the plainest one that it does."""
    span, peak = len(profile), int(profile.argmax())
    if span == 1:
        return 0
    reach = max(_STRAY, round(_STRAY_SHARE * span))
    clear = profile.any() and profile[peak] > _CLEAR * np.median(profile[profile > 0])
    if 0 < stated < span:
        near = profile[max(stated - reach, 0) : stated + reach + 1].max()
        if not clear or _CLEAR * near > profile[peak]:
            # Counters that begin at 1 push the last line out of the matrix.
            return peak if span == size and peak == size // 2 and abs(peak - stated) == 1 else stated
    elif stated == peak:
        return stated
    if not clear:
        return span // 2
    # A full scan; one that lacks its last lines; one that lacks its first.
    plain = [span // 2, *((size // 2, span - (size + 1) // 2) if size >= span else ())]
    nearest = min(plain, key=lambda centre: abs(centre - peak))
    return nearest if abs(nearest - peak) <= reach else peak


def checked_extents(readouts: Sequence[Readout], header: Header, notes: list[str]) -> Header:
    """The header with the matrix and the fields of view that centred readouts bear out."""
    own = [n + n % 2 * (n > 1) for n in grid_shape(readouts, (1, 1, 1))]  # as if no end were left out
    matrix, view, image_view = (
        list(header.matrix),
        list(header.field_of_view),
        list(header.image_field_of_view),
    )
    if own[0] == 1 < matrix[0]:
        notes.append(f"The header has {matrix[0]} partitions, but the readouts are those of a plane.")
        matrix[0] = 1
    stated = view[2] / image_view[2] if view[2] and image_view[2] else 1
    ratio = own[2] / matrix[2] if matrix[2] else 1
    factor = stated
    if _like(stated * ratio, 1) and stated > 1 + _LIKE:
        factor = 1
    elif _like(ratio, 2) and _like(stated, 1) and _like(own[1], matrix[1]) and _is_narrow(readouts, 2):
        factor = 2
    elif header.pulseq and stated > 1 and not _like(ratio, 1) and not _is_narrow(readouts, stated):
        factor = 1
    if factor != stated:
        notes.append(f"The header has the readout oversampled by {stated:g}, but the samples by {factor:g}.")
        image_view[2] = image_view[2] or view[2]
        matrix[2], view[2] = round(matrix[2] * factor / stated), image_view[2] * factor
    if header.pulseq:
        matrix = [n if _like(n, measured) else 0 for n, measured in zip(matrix, own, strict=True)]
    shape = grid_shape(readouts, matrix)
    if any(0 < claimed < n - 1 for claimed, n in zip(matrix, shape, strict=True)):
        notes.append(f"The readouts do not fit the header's matrix {tuple(matrix)}, and need {shape}.")
    return replace(header, matrix=shape, field_of_view=tuple(view), image_field_of_view=tuple(image_view))


def _like(first: float, second: float) -> bool:
    return abs(first - second) <= _LIKE * second


def _is_narrow(readouts: Sequence[Readout], factor: float) -> bool:
    """Whether the object lies within the middle `1 / factor` of the readout's field of view."""
    length = readouts[0].values.shape[1]
    lines = [readout.values for readout in readouts if readout.values.shape[1] == length]
    lines.sort(key=lambda values: -np.linalg.norm(values))
    profile = np.square(np.abs(fft.fft(np.array(lines[:_STRONGEST])))).sum((0, 1))
    profile -= profile.min()  # the noise
    return bool(profile[np.abs(fft.fftfreq(length)) > 0.5 / factor].sum() <= _EMPTY * profile.sum())
