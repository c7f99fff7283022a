"""A scanner's readouts off the grid, shot by shot, with the trajectory if they hold one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...images.image_file import UnreadableImage
from ..kspace_file import KSpace
from ..readout import Readout, grid_shape
from .extents import centre_shift, shifted
from .header import Header
from .slices import slice_geometry, slice_order

# All chosen.
_EXACT = 1e-3  # of a step or a range: the rounding of a stored trajectory
_SYMMETRIC = 0.25  # a coordinate reaches at least this far below zero as above it, and a weight does not
_EDGE = 0.8, 1.05  # of the matrix's edge: where a trajectory ends, if it is in the units that are tried


def has_trajectory(readouts: Sequence[Readout]) -> bool:
    """Whether the readouts hold positions that are more than their counters say."""
    paths = [readout.trajectory for readout in readouts if readout.trajectory is not None]
    if len(paths) < len(readouts) or not any(path.any() for path in paths):
        return False
    if len({path.shape[1] for path in paths}) > 1:
        return True
    steps = np.concatenate([np.diff(path, axis=0) for path in paths])
    moving = np.abs(steps).max(0, initial=0) > _EXACT * np.abs(steps).max(initial=0)
    along = np.abs(steps[:, moving])
    if moving.sum() != 1 or np.ptp(along) > _EXACT * along.max():
        return True
    # Evenly sampled parallel lines are a grid if the counters place them.
    counters = np.array([(1, *readout.start[:2]) for readout in readouts], float)
    places = np.array([path[0, ~moving] for path in paths], float)
    misses = places - counters @ np.linalg.lstsq(counters, places, rcond=None)[0]
    return bool(np.abs(misses).max(initial=0) > _EXACT * np.abs(places).max(initial=0))


def by_shot(readouts: Sequence[Readout], header: Header, stored: bool, notes: list[str]) -> KSpace:
    """Samples with the axes TNCZYX, less those of size 1: Z is partitions, Y shots and X their points."""
    readouts = _with_coordinates(readouts, header, notes) if stored else _by_number(readouts)
    readouts = shifted(readouts, (*centre_shift(readouts, header, notes, axes=1), 0, 0))
    stacked = len({readout.start[0] for readout in readouts}) > 1
    depth = grid_shape(readouts, header.matrix)[0] if stacked else 1
    slices, frames = slice_order(readouts), sorted({readout.frame for readout in readouts})
    groups: dict[tuple[int, int, int], list[Readout]] = {}
    for readout in readouts:
        part = frames.index(readout.frame), slices.index(readout.slice), readout.start[0] + depth // 2
        groups.setdefault(part, []).append(readout)
    shots, points = max(map(len, groups.values())), max(readout.values.shape[1] for readout in readouts)
    mask = np.zeros((len(frames), len(slices), depth, shots, points), bool)
    samples = np.zeros((*mask.shape[:2], len(readouts[0].values), *mask.shape[2:]), np.complex64)
    for (frame, index, z), group in groups.items():
        for shot, readout in enumerate(group):
            samples[frame, index, :, z, shot, : readout.values.shape[1]] = readout.values
            mask[frame, index, z, shot, : readout.values.shape[1]] = True

    axes = "".join(a for a, n in zip("TNCZYX", samples.shape, strict=True) if n > 1 or a in "YX")
    trajectory = _trajectory(groups, mask.shape) if stored else None
    volume = stacked or (trajectory is not None and trajectory.shape[-1] == 3)
    geometry = slice_geometry(readouts, slices, header, volume, notes)
    if not stored:  # whoever names the trajectory also chooses how the image is turned
        geometry |= {"position": None, "orientation": None}
    kspace = KSpace(
        samples.reshape([n for a, n in zip("TNCZYX", samples.shape, strict=True) if a in axes]),
        axes,
        mask=mask.reshape([n for a, n in zip("TNZYX", mask.shape, strict=True) if a in axes]),
        trajectory=trajectory,
        **geometry,
    )
    return (
        kspace
        if header.pulseq and not header.placed
        else _with_image_grid(kspace, header, volume, depth, notes)
    )


def _by_number(readouts: Sequence[Readout]) -> list[Readout]:
    """In the order of their line numbers, with repeats averaged; as they came, if those are all alike."""
    if len({readout.start[1] for readout in readouts}) == 1:
        return list(readouts)
    repeats: dict[object, list[Readout]] = {}
    for readout in sorted(readouts, key=lambda readout: readout.start[1]):
        repeats.setdefault((readout.frame, readout.slice, readout.start, readout.values.shape), []).append(
            readout
        )
    return [
        replace(own[0], values=np.mean([each.values for each in own], axis=0)) for own in repeats.values()
    ]


def _with_coordinates(readouts: Sequence[Readout], header: Header, notes: list[str]) -> list[Readout]:
    """With the columns (z,) y, x. A density weight is dropped, and a z that counts partitions becomes one."""
    paths = [np.asarray(readout.trajectory) for readout in readouts]
    widths = {path.shape[1] for path in paths}
    if len(widths) > 1 or min(widths) < 2:
        raise UnreadableImage(
            f"The readouts' trajectories have {' or '.join(map(str, sorted(widths)))} columns, and all need "
            "2 or 3. One column will do only for lines that end at the edge of the header's matrix."
        )
    partitions = [readout.start[0] for readout in readouts]
    count = 2
    if min(widths) > 2 and (third := np.concatenate([path[:, 2] for path in paths])).any():
        levels = np.array([path[0, 2] for path in paths])
        flat = np.ptp(levels) > 0 and all(np.ptp(path[:, 2]) <= _EXACT * np.ptp(levels) for path in paths)
        signed = third.min() < -_SYMMETRIC * third.max()
        if not signed and (header.matrix[0] <= 1 or len(set(partitions)) > 1):
            if not flat:
                notes.append("The trajectory's third column was taken for density weights, and is not used.")
        elif flat and (numbers := _whole_steps(levels)) is not None:
            partitions = numbers
        else:
            count, partitions = 3, [0] * len(paths)
    return [
        replace(readout, start=(z, *readout.start[1:]), trajectory=path[:, count - 1 :: -1])
        for readout, path, z in zip(readouts, paths, partitions, strict=True)
    ]


def _whole_steps(levels: np.ndarray) -> list[int] | None:
    gaps = np.diff(np.unique(levels))
    steps = levels / gaps[gaps > _EXACT * np.ptp(levels)].min()
    return np.rint(steps).astype(int).tolist() if np.allclose(steps, np.rint(steps), atol=0.05) else None


def _trajectory(groups: dict[tuple[int, int, int], list[Readout]], shape: tuple[int, ...]) -> np.ndarray:
    """Shots and points that an image lacks repeat others, and are outside the mask."""
    *parts, shots, points = shape
    own: dict[tuple[int, ...], np.ndarray] = {}
    for part, group in groups.items():
        paths = [np.asarray(readout.trajectory) for readout in group]
        padded = np.array([path[np.minimum(np.arange(points), len(path) - 1)] for path in paths])
        own[part] = padded[np.arange(shots) % len(group)]
    first = next(iter(own.values()))
    if all(np.array_equal(first, other) for other in own.values()):
        return first
    whole = np.array([own.get(part, first) for part in np.ndindex(*parts)])
    return whole.reshape(*(n for n in parts if n > 1), *first.shape)


def _with_image_grid(kspace: KSpace, header: Header, volume: bool, depth: int, notes: list[str]) -> KSpace:
    """With the recon space's shape and voxel size, and the trajectory in cycles per its field of view."""
    spatial = slice(0 if volume else 1, 3)
    matrix, view = np.array(header.image_matrix), np.array(header.image_field_of_view)
    crop = None
    if depth > 1:  # partitions are Cartesian, so their oversampling is cropped afterwards
        kept = (
            round(depth * view[0] / header.field_of_view[0]) if view[0] and header.field_of_view[0] else depth
        )
        matrix[0], view[0] = depth, header.field_of_view[0]
        crop = (kept, *matrix[1:].tolist()) if kept < depth else None
    if not (matrix[spatial] > 1).all():
        return kspace
    spacing = tuple((view[spatial] / matrix[spatial]).tolist()) if view[spatial].all() else None
    kspace = replace(kspace, shape=tuple(matrix[spatial].tolist()), spacing=spacing, crop=crop)
    if kspace.trajectory is None:
        return kspace
    if header.placed:
        return replace(
            kspace, trajectory=kspace.trajectory.astype(np.float32), trajectory_units="cycles-per-fov"
        )
    own = slice(3 - kspace.trajectory.shape[-1], 3)
    reach = np.abs(kspace.trajectory).reshape(-1, kspace.trajectory.shape[-1]).max(0) / (matrix[own] / 2)
    scales = _scales(header)
    fitting = [name for name, scale in scales.items() if _EDGE[0] <= (reach * scale[own]).max() <= _EDGE[1]]
    normal = next(iter(scales))
    if not fitting and (reach * scales[normal][own]).max() > _EDGE[1]:
        return kspace  # the reconstruction says what it makes of them
    units = (fitting or [normal])[0]
    notes.append(f"The trajectory was taken to be {units}.")
    scaled = (kspace.trajectory * scales[units][own]).astype(np.float32)
    return replace(kspace, trajectory=scaled, trajectory_units="cycles-per-fov")


def _scales(header: Header) -> dict[str, np.ndarray]:
    """The factors to cycles per field of view from the units that writers use, the commonest first."""
    matrix, view = np.array(header.image_matrix, float), np.array(header.image_field_of_view)
    oversampling = header.field_of_view[2] / view[2] if header.field_of_view[2] and view[2] else 1
    pixels = matrix.copy()
    if header.matrix[1] == header.matrix[2] > 1:  # a true matrix, and not the shots and their points
        pixels[1:] *= header.matrix[2] / oversampling / matrix[2]
    return {
        "normalised to ±0.5": pixels,
        "in steps of the recon matrix": np.ones(3),
        "in steps of the encoded matrix": np.full(3, 1 / oversampling),
        "in radians": pixels / (2 * np.pi),
        "normalised to ±1": pixels / 2,
        "in cycles a metre": view / 1000,
        "in radians a metre": view / 1000 / (2 * np.pi),
    }
