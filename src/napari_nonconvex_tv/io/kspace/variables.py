"""Finding k-space, and what belongs to it, among the named arrays of a file."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..images.image_file import ImageFile, UnreadableImage
from .kspace_file import Contents, KSpace
from .trajectories import fits, normalised, with_trajectory

_KSPACE_NAMES = ("kspace", "ksp", "kdata", "raw", "data")  # the likeliest first
_MAP_NAMES = ("maps", "sens", "csm", "mps")
_TRAJECTORY_NAMES = ("traj", "coord")
_WEIGHT_NAMES = ("dcf", "dens", "weight")
# Whole names that other things go by too, so the values must look the part.
_SHORT_TRAJECTORY_NAMES = ("k", "kk", "kxy", "kxky", "kxyz", "kloc", "klocs", "kpos", "ksamp", "om", "omega")
# Chosen: from point to point, coordinates move by less than this share of their mean size; and their largest
# is within this factor of it.
_SMOOTH, _FLAT = 0.5, 8
_PEAKED = 0.25  # chosen: k-space has this share of its power, or more, in 1% of its samples


def among_variables(variables: Mapping[str, np.ndarray], variable: str | None) -> Contents:
    """The k-space among named arrays, with the mask, maps and trajectory that their names show to be its own.

    The trajectory is as it is stored.
    """
    arrays = {name: array for name, array in variables.items() if array.dtype.kind in "biufc"}
    joined = {name: _from_parts(arrays[name]) for name in _in_parts(arrays, variable)}
    arrays |= (paired := {name: array for name, array in joined.items() if array is not None})
    paths = _trajectories({name: array for name, array in arrays.items() if name != variable})
    planes = {
        name: array
        for name, array in arrays.items()
        if array.squeeze().ndim >= 2
        or (array.dtype.kind == "c" and any(fits(p, array.shape) for p in paths.values()))
    }
    if variable is not None and variable not in planes:
        raise UnreadableImage(f"There is no 2D or larger array {variable!r}. The file has {listing(planes)}.")
    if not planes:
        raise UnreadableImage("The file holds no numeric array with two or more axes.")
    names = [variable] if variable else _likely_kspace(planes, list(paths))
    if not names or planes[names[0]].dtype.kind != "c":
        return {name: ImageFile(planes[name].squeeze()) for name in names or planes}
    if len(names) > 1:
        choices = listing({name: planes[name] for name in names})
        raise UnreadableImage(f"Several variables could be the k-space: {choices}. Name one as the variable.")

    samples = arrays.pop(names[0]).squeeze()
    paths.pop(names[0], None)
    notes = [f"{names[0]!r} was read as the k-space."] if arrays else []
    if names[0] in paired:
        notes.append("Its axis of length 2 was read as the real and the imaginary part.")

    def companion(role: str, words: tuple[str, ...], shapes: list[tuple[int, ...]]) -> np.ndarray | None:
        found = [name for name in _named(arrays, words) if arrays[name].squeeze().shape in shapes]
        if len(found) != 1:
            return None
        notes.append(f"{found[0]!r} was read as the {role}.")
        return arrays[found[0]].squeeze()

    shape = samples.shape
    mask = companion("mask", ("mask",), [shape, shape[:2], shape[-2:], shape[:-1], shape[1:]])
    mask = None if mask is None else mask != 0
    fitting = [name for name, path in paths.items() if fits(path, shape)]
    # One that does not fit is refused later, unless the user has another, or has chosen the samples.
    if found := fitting or ([] if variable else _named(paths, _TRAJECTORY_NAMES)):
        others = f", and not {', '.join(map(repr, found[1:]))}" if found[1:] else ""
        notes.append(f"{found[0]!r} was read as the trajectory{others}.")
        kspace = KSpace(samples, mask=mask, trajectory=paths[found[0]], notes=tuple(notes))
        return _with_maps(kspace, {name: arrays[name].squeeze() for name in _named(arrays, _MAP_NAMES)})
    maps = companion("coil maps", _MAP_NAMES, [shape])
    return KSpace(samples, "YX" if samples.ndim == 2 else None, mask=mask, coil_maps=maps, notes=tuple(notes))


def worth_reading(outlines: Mapping[str, np.ndarray], variable: str | None) -> list[str]:
    """Of arrays whose type and shape are known, those that `among_variables` may look into."""
    if variable is not None and variable not in outlines:
        raise UnreadableImage(f"There is no array {variable!r}. The file has {listing(outlines)}.")
    candidates = [variable] if variable else _likely_kspace(outlines, [])
    if not any(outlines[name].squeeze().ndim >= 2 for name in candidates) and not variable:
        return list(outlines)
    companions = _named(outlines, ("mask", *_MAP_NAMES, *_TRAJECTORY_NAMES))
    companions += [name for name in outlines if _plain(name) in (*_SHORT_TRAJECTORY_NAMES, "kx", "ky", "kz")]
    # A complex trajectory with a short name looks like k-space until it is read.
    rivals = [] if variable or not set(candidates) <= set(companions) else list(outlines)
    return [name for name in outlines if name in (*candidates, *companions, *rivals)]


def may_be_in_parts(name: str, shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether its name and shape suit k-space with an axis for the real and the imaginary part."""
    return dtype.kind == "f" and len(shape) > 2 and 2 in shape and _plain(name).startswith(_KSPACE_NAMES[:3])


def _in_parts(arrays: Mapping[str, np.ndarray], variable: str | None) -> list[str]:
    """The arrays that may be the k-space, where no complex one is."""
    if not variable and any(array.dtype.kind == "c" and array.ndim > 1 for array in arrays.values()):
        return []
    names = (
        [variable]
        if variable in arrays
        else _named(arrays, _KSPACE_NAMES) or list(arrays)[: len(arrays) == 1]
    )
    return [name for name in names if name is not None and name not in _named(arrays, _TRAJECTORY_NAMES)]


def _from_parts(array: np.ndarray) -> np.ndarray | None:
    """PyTorch keeps them along the last axis, or as two channels. Unlike images, they have a peak."""
    array = array.squeeze()
    if array.dtype.kind not in "if" or array.ndim < 3 or array.min(initial=0) >= 0:
        return None
    axis = next((n for n in (-1, -3, 0) if array.shape[n] == 2), None)
    if axis is None:
        return None
    samples = array.take(0, axis) + np.complex64(1j) * array.take(1, axis)
    power = np.sort(np.nan_to_num(np.abs(samples)).ravel()).astype(float) ** 2
    is_peaked = power[-max(len(power) // 100, 1) :].sum() >= _PEAKED * power.sum()
    return np.asarray(samples) if is_peaked else None


def _with_maps(kspace: KSpace, named: Mapping[str, np.ndarray]) -> KSpace:
    """Off the grid, maps have the image's shape, and the coils at either end."""
    with suppress(UnreadableImage):
        fitted = with_trajectory(kspace, np.asarray(kspace.trajectory), None) if len(named) == 1 else kspace
        if "C" in (axes := fitted.axes or ""):
            ((name, maps),) = named.items()
            coils = fitted.samples.shape[axes.index("C")]
            maps = maps if len(maps) == coils else np.moveaxis(maps, -1, 0)
            if len(maps) == coils and maps.ndim - 1 == np.asarray(fitted.trajectory).shape[-1]:
                notes = (*kspace.notes, f"{name!r} was read as the coil maps.")
                return replace(kspace, coil_maps=maps, shape=maps.shape[1:], notes=notes)
    return kspace


def trajectory_among(variables: Mapping[str, np.ndarray], variable: str | None) -> np.ndarray:
    """The one that is named, or else the likely one, as it is stored."""
    arrays = {
        name: array for name, array in variables.items() if array.dtype.kind in "iufc" and array.size > 3
    }
    if variable is not None:
        if variable not in arrays:
            raise UnreadableImage(f"There is no array {variable!r}. The file has {listing(arrays)}.")
        return arrays[variable]
    paths = _trajectories(arrays) or {name: a for name, a in arrays.items() if name not in _weights(arrays)}
    if len(paths) != 1:
        raise UnreadableImage(
            f"It is not clear which array is the trajectory: {listing(paths)}. Save it alone, or as 'traj'."
        )
    return next(iter(paths.values()))


def listing(arrays: Mapping[str, np.ndarray]) -> str:
    described = (f"{name!r} ({'x'.join(map(str, a.shape))} {a.dtype})" for name, a in arrays.items())
    return ", ".join(described) or "none"


def _plain(name: str) -> str:
    return name.rpartition("/")[2].lower().replace("_", "")


def _named(arrays: Mapping[str, np.ndarray], words: tuple[str, ...]) -> list[str]:
    return [name for name in arrays if any(word in _plain(name) for word in words)]


def _weights(arrays: Mapping[str, np.ndarray]) -> list[str]:
    return [name for name in arrays if _plain(name) in ("w", "wi")] + _named(arrays, _WEIGHT_NAMES)


def _trajectories(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """By name, the likeliest first. Components that are stored apart are stacked as (z,) y, x."""
    found = {name: arrays[name] for name in _named(arrays, _TRAJECTORY_NAMES)}
    doubtful = {name: array for name, array in arrays.items() if _plain(name) in _SHORT_TRAJECTORY_NAMES}
    for name, array in arrays.items():
        if _plain(name) in ("kx", "trajx", "ktrajx", "coordx"):
            stems = [_plain(name)[:-1] + letter for letter in "zyx"]
            parts = [
                own
                for stem in stems
                for own in arrays
                if _plain(own) == stem and arrays[own].shape == array.shape
            ]
            if len(parts) > 1:
                used = [part for part in parts if len(parts) == 2 or arrays[part].any()]
                doubtful[" and ".join(used)] = np.stack([arrays[part] for part in used], -1)
                found = {key: value for key, value in found.items() if key not in parts}
    return found | {name: array for name, array in doubtful.items() if _are_coordinates(array)}


def _are_coordinates(array: np.ndarray) -> bool:
    """Neither samples, which peak and are noisy, nor the coordinates of a grid, whose lines are parallel."""
    try:
        trajectory = normalised(array)
    except UnreadableImage:
        return False
    steps = np.diff(trajectory, axis=-2).reshape(-1, trajectory.shape[-1])
    radii = np.linalg.norm(trajectory, axis=-1)
    smooth = np.median(np.linalg.norm(steps, axis=-1)) < _SMOOTH * radii.mean()
    return bool(smooth and radii.max() < _FLAT * radii.mean() and not np.allclose(steps, steps[0], rtol=1e-3))


def _likely_kspace(arrays: Mapping[str, np.ndarray], trajectories: list[str]) -> list[str]:
    candidates = {name: array for name, array in arrays.items() if array.dtype.kind == "c"}
    others = _named(candidates, (*_MAP_NAMES, "noise", "mask", "calib")) + trajectories
    others += _weights(candidates) if trajectories else []
    candidates = {name: array for name, array in candidates.items() if name not in others} or candidates
    return next(filter(None, (_named(candidates, (word,)) for word in _KSPACE_NAMES)), list(candidates))
