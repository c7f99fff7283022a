"""The order of a scan's slices, and where they lie in the patient."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..readout import Readout
from .header import Header

# All chosen.
_SAME_COSINE = 0.02  # directions that differ by less, about a degree, are the same
_TRACKED_MM = 10  # a slice that follows the patient's breathing stays this near
_EVEN = 0.05  # of the step: how far a slice may lie from its place in an even stack


def by_position(readouts: Sequence[Readout], notes: list[str]) -> list[Readout]:
    """The readouts with slice numbers, if they have none but repeat the same lines in several places."""
    if len({readout.slice for readout in readouts}) > 1:
        return list(readouts)
    levels = [round(_level(readout), 1) for readout in readouts]
    lines: dict[float, Counter[Any]] = {}
    for level, readout in zip(levels, readouts, strict=True):
        lines.setdefault(level, Counter())[readout.frame, readout.start] += 1
    first, *others = lines.values()
    if not others or first.total() < 2 or any(other != first for other in others):
        return list(readouts)
    notes.append(f"The readouts have one slice number but {len(lines)} positions, which are taken as slices.")
    numbers = {level: number for number, level in enumerate(lines)}
    return [replace(readout, slice=numbers[level]) for level, readout in zip(levels, readouts, strict=True)]


def slice_order(readouts: Sequence[Readout]) -> list[int]:
    last = {readout.slice: readout for readout in readouts}
    levels = {index: _level(readout) for index, readout in last.items()}
    return sorted(levels, key=lambda index: (levels[index], index))


def slice_geometry(
    readouts: Sequence[Readout], slices: list[int], header: Header, volume: bool, notes: list[str]
) -> dict[str, Any]:
    """The fields of `KSpace` that say how thick the slices are, and where."""
    places = np.nan_to_num([readout.place for readout in readouts], posinf=0, neginf=0)
    numbers = np.array([readout.slice for readout in readouts])
    positions = [places[numbers == index, 0] for index in slices]
    centres = np.array([np.median(own, axis=0) for own in positions])
    directions = _unit(places[0, 1:])
    if not directions[0].any():
        directions[0] = np.cross(directions[2], directions[1])
    gaps = np.diff(centres @ directions[0])
    found: dict[str, Any] = {
        "slice_spacing": abs(float(np.median(gaps))) if gaps.size and gaps.all() else None
    }
    if not volume:
        # Some headers count the slices as the matrix's depth.
        planes = len(slices) if header.image_matrix[0] == len(slices) else 1
        found["slice_thickness"] = (header.image_field_of_view[0] or header.field_of_view[0]) / planes or None
    if not np.allclose(directions @ directions.T, np.eye(3), atol=_SAME_COSINE):  # left unset
        return found

    step = (centres[-1] - centres[0]) / max(gaps.size, 1)
    stack = centres[0] + np.outer(range(len(slices)), step)
    doubts = {
        "a Pulseq sequence chooses its own axes": header.pulseq,
        "the slices are not parallel": np.ptp(_unit(places[:, 1:]), axis=0).max() > _SAME_COSINE,
        "the slices move during the scan": max(np.ptp(own, axis=0).max() for own in positions) > _TRACKED_MM,
        "it has several slabs": volume and gaps.size,
        "the slices are not evenly spaced": gaps.size
        and (not gaps.all() or np.abs(centres - stack).max() > _EVEN * np.linalg.norm(step)),
    }
    if reason := next((reason for reason, applies in doubts.items() if applies), None):
        notes.append(f"The image gets no position or orientation, since {reason}.")
        return found
    if header.mirrored:
        directions[0 if volume else 1 :] *= -1
    if gaps.size:  # slices may also be shifted in their plane
        found["slice_spacing"] = float(np.linalg.norm(step))
        directions[0] = _unit(step)
    return found | {
        "position": tuple(stack[len(slices) // 2].tolist()),
        "orientation": tuple(map(tuple, (directions + 0.0).tolist())),
    }


def _level(readout: Readout) -> float:
    position, normal, y, x = readout.place
    return float(np.nan_to_num(position @ (normal if normal.any() else np.cross(x, y))))


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
