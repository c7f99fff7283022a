"""How the axes of a trajectory's samples, coil maps and image correspond."""

from __future__ import annotations

import numpy as np

from ...axes import Shape


def map_axes(axes: str, ndim: int) -> str:
    """Those of the coil maps of samples that have these."""
    return "".join(letter for letter in axes if letter not in "ZYX") + "ZYX"[-ndim:]


def image_axes(axes: str, ndim: int) -> str:
    """Those of the image whose samples have these."""
    return map_axes(axes, ndim).replace("C", "")


def into_shots(array: np.ndarray, axes: str, shape: Shape) -> np.ndarray:
    """An array whose first axes broadcast to `shape`, as `(parts, coils, Z, shots, points, ...)`."""
    sizes = [shape[axes.index(letter)] if letter in axes else 1 for letter in "CZYX"]
    whole = np.broadcast_to(array, (*shape, *array.shape[len(shape) :]))
    ordered = whole.transpose(*shot_order(axes), *range(len(shape), array.ndim))
    return ordered.reshape(-1, *sizes, *array.shape[len(shape) :])


def swapped(axes: str) -> str:
    """With the shots and their points exchanged."""
    return axes.translate(str.maketrans("YX", "XY"))


def shot_order(axes: str) -> list[int]:
    """Independent axes, then coils, partitions, shots and points."""
    return sorted(range(len(axes)), key=lambda axis: "CZYX".find(axes[axis]))
