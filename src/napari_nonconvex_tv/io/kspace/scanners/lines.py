"""Trajectories of straight, parallel lines. They go on the grid, wherever their counters would put them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..readout import Readout, grid_shape
from .header import Header
from .shots import has_trajectory

# All chosen, in steps of the grid.
_ASTRAY = 0.1  # how far a sample may lie from its place
_FINEST = 0.2  # a closer spacing of lines is no oversampling
_EDGE = 0.8, 1.05  # of the matrix's edge: where a readout ends, if it is in the units that are tried
_ROUNDED = 0.05  # a stored step this near to 1 has spread the samples from one edge to the other
_WHOLE = 0.002  # an oversampling this near to a whole number is that number
_NEARLY_HALF = 0.45  # a lower offset is half a step up, so that rounding does not choose the side

Placed = tuple[list[Readout], Header]


def on_stated_lines(readouts: Sequence[Readout], header: Header) -> Placed | None:
    """For trajectories in whatever units their writer chose. None unless they are lines."""
    paths = [each.trajectory for each in readouts if each.trajectory is not None]
    if len(paths) < len(readouts) or len({path.shape[1] for path in paths}) != 1:
        return None
    reach = np.max([np.abs(path).max(0, initial=0) for path in paths], axis=0)[:3]
    longest = max(float(np.abs(np.diff(path[:, 0])).max(initial=0)) for path in paths)
    edge = np.array(header.matrix[::-1][: len(reach)]) / 2
    # Where a column is left at one value, or holds density weights, the counters place the lines.
    stated = (np.ptp(np.concatenate(paths)[:, :3], axis=0) > 0) & (edge >= 1)
    for scale in _scales(header):
        scale = scale[: len(reach)] * stated
        ends_at_edge = _EDGE[0] * edge[0] < reach[0] * scale[0] <= _EDGE[1] * edge[0]
        if ends_at_edge and (reach * scale <= edge + 1).all():
            scale[0] = 1 / longest if abs(longest * scale[0] - 1) < _ROUNDED else scale[0]
            scaled = [replace(each, trajectory=_in_steps(each, scale)) for each in readouts]
            if placed := on_lines(scaled, header, whole_steps=True):
                return placed
    if not reach.any() or has_trajectory(readouts):
        return None
    return _by_counters(readouts), replace(header, trajectory="cartesian")


def _scales(header: Header) -> Iterator[np.ndarray]:
    """Along x, y and z: the factors to steps of the encoded matrix from the units that writers use."""
    matrix, view = np.array(header.matrix[::-1], float), np.array(header.field_of_view[::-1])
    oversampling = view / np.where(header.image_field_of_view[::-1], header.image_field_of_view[::-1], np.inf)
    yield from (matrix / span for span in (1, 2, 2 * np.pi))
    yield from (np.ones(3), oversampling, view / 1000, view / 1000 / (2 * np.pi), view)


def _in_steps(readout: Readout, scale: np.ndarray) -> np.ndarray:
    """With three columns. The counters supply those that have no scale."""
    path, used = np.asarray(readout.trajectory), np.flatnonzero(scale)
    steps = np.tile(np.array(readout.start[::-1], float), (len(path), 1))
    steps[:, used] = path[:, used] * scale[used]
    return steps


def _by_counters(readouts: Sequence[Readout]) -> list[Readout]:
    """Where the units are unknown, the trajectory still tells which way the lines and the samples run."""
    paths = [np.asarray(each.trajectory) for each in readouts]
    if paths[0].shape[1] < 2 or np.ptp(paths[0][:, 0]) <= np.ptp(paths[0][:, 1]):
        return [replace(each, trajectory=None) for each in readouts]
    counters = np.array([each.start[1] for each in readouts])
    falls = (counters - counters.mean()) @ np.array([path[0, 1] for path in paths]) < 0
    ends = int(counters.min() + counters.max())
    turned = (replace(r, start=(r.start[0], ends - r.start[1], r.start[2])) if falls else r for r in readouts)
    return [replace(_rising(each), trajectory=None) for each in turned]


def _rising(readout: Readout) -> Readout:
    """With its samples in the order of x. One that was flagged as reversed has been turned already."""
    path = np.asarray(readout.trajectory)
    if path[-1, 0] >= path[0, 0]:
        return readout
    values = readout.values if readout.reverse else readout.values[:, ::-1]
    return replace(readout, values=values, trajectory=path[::-1], reverse=True)


def on_lines(readouts: Sequence[Readout], header: Header, whole_steps: bool = False) -> Placed | None:
    """For trajectories of x, y and z in cycles per encoded field of view. None unless they are such lines."""
    readouts = [_rising(each) for each in readouts]
    paths = [np.asarray(each.trajectory, float) for each in readouts]
    if any(
        len(p) < 2 or np.ptp(p[:, 1:], axis=0).max() > _ASTRAY or np.diff(p[:, 0]).min() <= 0 for p in paths
    ):
        return None
    levels = np.array([path[:, 1:].mean(0) for path in paths]).T
    spacings = [_spacing(own, whole_steps) for own in levels]
    if None in spacings:
        return None
    step = float(np.median(np.diff(paths[0][:, 0])))
    oversampling = max(round(1 / step), 1)
    step = 1 / oversampling if abs(1 / step - oversampling) < _WHOLE else step
    # Lines that miss the grid by the same amount only give the image a phase.
    evenly = np.concatenate([path[:, 0] / step - np.arange(len(path)) for path in paths])
    is_even = _numbered(evenly) is not None and all(
        np.ptp(np.diff(path[:, 0])) < _ASTRAY * step for path in paths
    )
    steps = np.array([*spacings[::-1], step if is_even else 1], float)
    firsts = (
        _numbered(np.array([path[0, 0] / step for path in paths])) if is_even else np.zeros(len(paths), int)
    )
    lines, partitions = (_centred(_numbered(own / size)) for own, size in zip(levels, spacings, strict=True))
    starts = np.array([partitions, lines, firsts]).T.tolist()
    placed = [
        replace(each, start=tuple(start), trajectory=None, columns=None if is_even else path[:, 0])
        for each, start, path in zip(readouts, starts, paths, strict=True)
    ]
    stated = np.rint(header.matrix / steps).astype(int)
    spans = np.add(np.ptp(starts, axis=0), (1, 1, len(paths[0])))
    # A side that was left out, as in partial Fourier, is as long as in a matrix of even size.
    own = [n + n % 2 * (n > span) for n, span in zip(grid_shape(placed, (1, 1, 1)), spans, strict=True)]
    return placed, replace(
        header,
        matrix=tuple(int(claimed or n) for claimed, n in zip(stated, own, strict=True)),
        field_of_view=tuple((header.field_of_view / steps).tolist()),
        trajectory="cartesian",
        placed=True,
        ramps=None,
    )


def _spacing(levels: np.ndarray, whole_steps: bool) -> float | None:
    """That of the grid that holds these lines: 1, or less where they are oversampled."""
    if _numbered(levels) is not None:
        return 1.0
    gaps = np.diff(np.sort(levels))
    if whole_steps or not (gaps := gaps[gaps > _FINEST]).size:
        return None
    spacing = float(np.ptp(levels) / np.rint(np.ptp(levels) / gaps.min()))
    return spacing if _numbered(levels / spacing) is not None else None


def _numbered(places: np.ndarray) -> np.ndarray | None:
    """The whole steps that they lie on, but for an offset that all share. Half steps count downwards."""
    offset = (np.angle(np.exp(2j * np.pi * places).sum()) / (2 * np.pi) + _NEARLY_HALF) % 1 - _NEARLY_HALF
    numbers = np.rint(places - offset)
    return numbers.astype(int) if np.abs(places - offset - numbers).max() <= _ASTRAY else None


def _centred(numbers: np.ndarray | None) -> np.ndarray:
    """A matrix of even size has its odd line at the start."""
    assert numbers is not None
    return numbers - (numbers.min() < 0 and numbers.max() == 1 - numbers.min())
