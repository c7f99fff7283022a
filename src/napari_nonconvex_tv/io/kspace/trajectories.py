"""Trajectories as files have them, and which axes of the samples they belong to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from math import prod

import numpy as np

from ...tasks.mri.input.off_grid import points_axis
from ...tasks.mri.input.shot_axes import shot_order, swapped
from ..images.image_file import UnreadableImage
from .kspace_file import KSpace, reordered

_RARER = 0.05  # chosen: three shots in a plane are likelier than two in a volume, unless they are less alike


def normalised(stored: np.ndarray) -> np.ndarray:
    """Real, (..., shots, points, axes), as far as the array alone can tell."""
    found = []
    for stack in _stacks(stored):
        points = _points_axis(stack)
        others = [axis for axis in range(stack.ndim - 1) if axis != points]
        others.sort(key=lambda axis: (-abs(axis - points), stack.shape[axis]))
        ordered = stack.transpose(*others, points, -1)
        found.append(ordered if others else ordered[None])
    if not found:
        raise UnreadableImage(
            f"An array of shape {stored.shape} is no trajectory: it must be complex, or have an axis of "
            "2 or 3 components."
        )
    return np.ascontiguousarray(min(found, key=lambda each: _unlike_shots(each) + _RARER * each.shape[-1]))


def fits(stored: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether samples of this shape could lie on the trajectory."""
    return any(next(_assignments(stack, shape), None) for stack in _stacks(stored, shape))


def with_trajectory(kspace: KSpace, stored: np.ndarray, axes: str | None) -> KSpace:
    """The k-space on this trajectory. Its axes are `axes` if those suit it, or follow from its shape."""
    samples, hint = kspace.samples, axes or kspace.axes
    stored = _over_merged_frames(np.asarray(stored), kspace)
    choices = [
        (stack, places)
        for stack in _stacks(stored, samples.shape)
        for places in _assignments(stack, samples.shape)
    ]
    if not choices:
        raise UnreadableImage(
            f"The trajectory has the shape {stored.shape}, which does not fit samples of shape "
            f"{samples.shape}. It needs 2 or 3 components, or a complex number, for each point of each shot."
        )
    if choices[0][0].ndim == 2:  # one shot, or a plain list of points
        stack, (points,) = choices[0]
        if samples.ndim == 1 or 1 not in samples.shape:
            mask = None if kspace.mask is None else kspace.mask[..., None]
            kspace, hint = replace(kspace, samples=samples[..., None], mask=mask, bart_dimensions=None), None
        choices = [(stack[None], (kspace.samples.shape.index(1), points))]

    named = [(_letters(kspace.samples, *choice, hint), *choice) for choice in choices]
    letters, stack, places = min(named, key=lambda each: _doubt(kspace.samples, hint, *each))
    if letters.count("?") > 1:
        raise UnreadableImage(
            f"The trajectory fits the axes {letters} of the samples' shape {samples.shape}. Name the others "
            "in the axes: C for coils, T for time, N for slices, Z for partitions."
        )
    letters = letters.replace("?", "C")
    notes = kspace.notes
    if letters != hint and (axes or not kspace.axes):
        notes += (f"By the trajectory's shape the axes are {letters}: Y is the shots, and X their points.",)
    return replace(kspace, axes=letters, trajectory=_arranged(stack, places, letters, kspace), notes=notes)


def with_points_last(kspace: KSpace) -> KSpace:
    """Y and X change places if the samples show that the shots run along Y, as in BART and MATLAB."""
    axes = kspace.axes
    if axes is None and kspace.samples.ndim == 3:
        axes = "CYX" if len(kspace.samples) <= kspace.samples.shape[-1] else "YXC"
        note = f"The shorter end of the shape {kspace.samples.shape} was taken as the coils."
        kspace = replace(kspace, axes=axes, notes=(*kspace.notes, note))
    if axes is None:
        return kspace
    plane = np.moveaxis(kspace.samples, [axes.index("Y"), axes.index("X")], [-2, -1])
    found = points_axis(plane.reshape(-1, *plane.shape[-2:]))
    places = kspace.bart_dimensions
    as_bart = bool(places and places[axes.index("Y")][0][0] == 1)
    return replace(kspace, axes=swapped(axes)) if found == 1 or (found is None and as_bart) else kspace


def in_shot_order(kspace: KSpace) -> KSpace:
    """Samples off the grid with their coils, shots and points last, the default of `reconstruct_mri`."""
    if kspace.is_cartesian or kspace.axes is None:
        return kspace
    trajectory = kspace.trajectory
    if trajectory is not None and trajectory.ndim > 3:
        frames = "".join(letter for letter in kspace.axes if letter not in "CYX")
        trajectory = trajectory.transpose(*shot_order(frames), -3, -2, -1)
    return replace(reordered(kspace, shot_order), trajectory=trajectory)


def _stacks(stored: np.ndarray, shape: tuple[int, ...] = ()) -> Iterator[np.ndarray]:
    """Each way to read the array with its components last. A list is also cut into the shots of `shape`."""
    values = np.asarray(stored).squeeze()
    if values.dtype.kind not in "iufc" or not values.ndim:
        return
    if values.dtype.kind == "c" and values.imag.any():
        values = np.stack([values.real, values.imag], -1)
        places = [values.ndim - 1]
    else:
        values = values.real
        places = [
            n for n in dict.fromkeys([values.ndim - 1, *range(values.ndim)]) if values.shape[n] in (2, 3)
        ]
    for place in places if values.ndim > 1 else ():
        stack = np.moveaxis(values, place, -1).astype(np.result_type(values.dtype, np.float32), copy=False)
        if stack.shape[-1] == 3 and not stack[..., 2].any():  # as BART has a plane
            stack = stack[..., :2]
        if stack.ndim == 2 and len(stack) not in shape:
            cuts = [stack.reshape(*pair, -1) for pair in permutations(shape, 2) if prod(pair) == len(stack)]
            stack = min(
                cuts, key=lambda cut: _unlike_shots(np.moveaxis(cut, _points_axis(cut), 1)), default=stack
            )
        yield stack


def _radii(stack: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.nan_to_num(stack, posinf=0, neginf=0), axis=-1)


def _points_axis(stack: np.ndarray) -> int:
    """The distance from the centre changes along a shot, and hardly from shot to shot."""
    radii = _radii(stack)
    return max(reversed(range(radii.ndim)), key=lambda axis: radii.var(axis).mean())


def _unlike_shots(trajectory: np.ndarray) -> float:
    """The share of the radius's variance that is between the shots."""
    radii = _radii(trajectory).reshape(-1, trajectory.shape[-2])
    return float(radii.var(0).mean() / (radii.var() or 1))


def _assignments(stack: np.ndarray, shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """For each axis of the trajectory but its components, an axis of the samples of the same length."""
    for places in permutations(range(len(shape)), stack.ndim - 1):
        if tuple(shape[place] for place in places) == stack.shape[:-1]:
            yield places


def _letters(samples: np.ndarray, stack: np.ndarray, places: tuple[int, ...], hint: str | None) -> str:
    """The samples' axes under one assignment, with ? for those that it leaves open."""
    points = places[_points_axis(stack)]
    others = [place for place in places if place != points]
    if hint and len(hint) == samples.ndim and hint[points] in "YX":
        letters = hint if hint[points] == "X" else swapped(hint)
        if letters.index("Y") in others and all(letters[place] != "C" for place in others):
            return letters
    shots = min(others, key=lambda place: (abs(place - points), -samples.shape[place]))
    frames = sorted(set(others) - {shots})
    named = {points: "X", shots: "Y"} | {place: "N" if n else "T" for n, place in enumerate(frames)}
    return "".join(named.get(place, "?") for place in range(samples.ndim))


def _doubt(
    samples: np.ndarray, hint: str | None, letters: str, stack: np.ndarray, places: tuple[int, ...]
) -> tuple[float, ...]:
    """Ranks the assignments where several axes are equally long."""
    # The signal peaks along a shot, and along no other axis as sharply.
    points = letters.index("X")
    profile = np.nan_to_num(np.abs(samples), posinf=0).mean(
        tuple(n for n in range(samples.ndim) if n != points)
    )
    is_hint = letters.replace("Y", "X") == (hint or "").replace("Y", "X")
    in_order = list(places) in (sorted(places), sorted(places, reverse=True))
    return -profile.max() / (profile.mean() or 1), not is_hint, not in_order, max(places) - min(places)


def _arranged(stack: np.ndarray, places: tuple[int, ...], letters: str, kspace: KSpace) -> np.ndarray:
    """With the shots and points last, after all or none of the samples' other axes but the coils."""
    leading = [place for place, letter in enumerate(letters) if letter not in "CYX"]
    order = [place for place in (*leading, letters.index("Y"), letters.index("X")) if place in places]
    trajectory = stack.transpose(*map(places.index, order), -1)
    if len(order) > 2:
        trajectory = np.expand_dims(trajectory, [n for n, place in enumerate(leading) if place not in places])
        lengths = [kspace.samples.shape[place] for place in leading]
        trajectory = np.broadcast_to(trajectory, (*lengths, *trajectory.shape[-3:]))
    return np.ascontiguousarray(trajectory)


def _over_merged_frames(stored: np.ndarray, kspace: KSpace) -> np.ndarray:
    """BART's echoes and time points are one axis here, and a trajectory may vary along only one of them."""
    lengths = [n for _, n in kspace.bart_dimensions[0]] if kspace.bart_dimensions else []
    if len(lengths) < 2 or stored.ndim != 4 or len(stored) not in lengths:
        return stored
    own = [len(stored) if n == lengths.index(len(stored)) else 1 for n in range(len(lengths))]
    shot = stored.shape[1:]
    return np.broadcast_to(stored.reshape(*own, *shot), (*lengths, *shot)).reshape(-1, *shot)
