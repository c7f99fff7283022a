"""Finding k-space, and what belongs to it, among the named arrays of a file."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..images.image_file import ImageFile, UnreadableImage
from .kspace_file import Contents, KSpace, non_cartesian

_KSPACE_NAMES = ("kspace", "ksp", "kdata", "raw", "data")  # the likeliest first
_MAP_NAMES = ("maps", "sens", "csm", "mps")
_TRAJECTORY_NAMES = ("traj", "coord")


def among_variables(variables: Mapping[str, np.ndarray], variable: str | None) -> Contents:
    """The k-space among named arrays, with the mask, maps and noise that their names show to belong to it."""
    arrays = {name: array for name, array in variables.items() if array.dtype.kind in "biufc"}
    planes = {name: array for name, array in arrays.items() if array.squeeze().ndim >= 2}
    if variable is not None and variable not in planes:
        raise UnreadableImage(f"There is no 2D or larger array {variable!r}. The file has {listing(planes)}.")
    if not planes:
        raise UnreadableImage("The file holds no numeric array with two or more axes.")
    names = [variable] if variable else _likely_kspace(planes)
    if not names or planes[names[0]].dtype.kind != "c":
        return {name: ImageFile(planes[name].squeeze()) for name in names or planes}
    if variable is None and (trajectories := _named(arrays, _TRAJECTORY_NAMES)):
        raise non_cartesian(f"stored in {trajectories[0]!r}")
    if len(names) > 1:
        choices = listing({name: planes[name] for name in names})
        raise UnreadableImage(f"Several variables could be the k-space: {choices}. Name one as the variable.")

    samples = arrays.pop(names[0]).squeeze()
    notes = [f"{names[0]!r} was read as the k-space."] if arrays else []

    def companion(role: str, words: tuple[str, ...], shapes: list[tuple[int, ...]]) -> np.ndarray | None:
        found = [name for name in _named(arrays, words) if arrays[name].squeeze().shape in shapes]
        if len(found) != 1:
            return None
        notes.append(f"{found[0]!r} was read as the {role}.")
        return arrays[found[0]].squeeze()

    shape = samples.shape
    mask = companion("mask", ("mask",), [shape, shape[:2], shape[-2:], shape[:-1], shape[1:]])
    maps = companion("coil maps", _MAP_NAMES, [shape])
    axes = "YX" if samples.ndim == 2 else None
    return KSpace(samples, axes, mask=None if mask is None else mask != 0, coil_maps=maps, notes=tuple(notes))


def listing(arrays: Mapping[str, np.ndarray]) -> str:
    described = (f"{name!r} ({'x'.join(map(str, a.shape))} {a.dtype})" for name, a in arrays.items())
    return ", ".join(described) or "none"


def _named(arrays: Mapping[str, np.ndarray], words: tuple[str, ...]) -> list[str]:
    plain = {name: name.rpartition("/")[2].lower().replace("_", "") for name in arrays}
    return [name for name in arrays if any(word in plain[name] for word in words)]


def _likely_kspace(arrays: Mapping[str, np.ndarray]) -> list[str]:
    candidates = {name: array for name, array in arrays.items() if array.dtype.kind == "c"}
    others = _named(candidates, (*_MAP_NAMES, *_TRAJECTORY_NAMES, "noise", "mask", "calib"))
    candidates = {name: array for name, array in candidates.items() if name not in others} or candidates
    return next(filter(None, (_named(candidates, (word,)) for word in _KSPACE_NAMES)), list(candidates))
