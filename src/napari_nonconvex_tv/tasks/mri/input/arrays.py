"""Arrays with named axes, as users have them, and as `(parts, coils, *spatial)`."""

from __future__ import annotations

from math import prod

import numpy as np
from numpy.typing import ArrayLike

from ....notices import warn
from ...acquisition import loaded
from ...axes import Shape

_MOST_SETS = 4  # chosen: two serve a folded object; a longer axis is a mistake


def complex_samples(kspace: ArrayLike) -> np.ndarray:
    data = loaded(kspace)
    if data.size == 0:
        raise ValueError(f"The k-space is empty: its shape is {data.shape}.")
    only_magnitude = data.dtype.kind != "c" or (
        not data.imag.any() and (data.real >= 0).all() and np.unique(data.real).size > 2
    )
    if only_magnitude:
        raise ValueError(
            "The k-space has no phase: it is a magnitude, a real part or an image, and the phase cannot be "
            "recovered. Give the complex samples, or simulate k-space from the image."
        )
    return data.astype(np.complex64 if data.dtype.itemsize == 8 else np.complex128, copy=False)


def axis_order(axes: str) -> list[int]:
    """Independent axes, then coils, then spatial axes, each group as it was."""
    return sorted(range(len(axes)), key=lambda axis: 2 if axes[axis] in "ZYX" else axes[axis] == "C")


def solved_axes(axes: str, shape: tuple[int, ...]) -> list[int]:
    spatial = [axis for axis, letter in enumerate(axes) if letter in "ZYX"]
    return [axis for axis in spatial if shape[axis] > 1] or spatial[-1:]


def into_parts(array: np.ndarray, axes: str, shape: tuple[int, ...]) -> np.ndarray:
    """An array that broadcasts to `shape`, as (parts, coils, *spatial)."""
    coils = shape[axes.index("C")] if "C" in axes else 1
    spatial = [shape[axis] for axis in solved_axes(axes, shape)]
    return np.broadcast_to(array, shape).transpose(axis_order(axes)).reshape(-1, coils, *spatial)


def slice_labels(axes: str, shape: tuple[int, ...]) -> np.ndarray:
    """For each part, a number that it shares with its other time points."""
    independent = [(letter, n) for letter, n in zip(axes, shape, strict=True) if letter not in "CZYX"]
    timeless = [1 if letter == "T" else n for letter, n in independent]
    return np.broadcast_to(np.arange(prod(timeless)).reshape(timeless), [n for _, n in independent]).ravel()


def drop_broken(samples: np.ndarray, chosen: np.ndarray | None) -> np.ndarray:
    """Set NaN and infinite samples to zero, in place. Returns the mask, which is everything by default."""
    broken = ~np.isfinite(samples).all(1)
    wanted = np.ones_like(broken) if chosen is None else chosen
    if not (wanted & ~broken).any():
        raise ValueError("Every sample of the k-space is NaN or infinite. Check how it was read.")
    if count := np.count_nonzero(broken & wanted):
        warn(f"{count} samples are NaN or infinite, and are treated as unmeasured.")
    np.copyto(samples, 0, where=broken[:, None])
    return wanted


def measured_of(samples: np.ndarray, wanted: np.ndarray, notes: list[str] | None) -> np.ndarray:
    """Set what is not wanted to zero, in place, and return the mask of the nonzero samples."""
    np.copyto(samples, 0, where=~wanted[:, None])
    measured = np.asarray(samples.any(1))
    if notes is not None and (count := np.count_nonzero(wanted & ~measured)):
        notes.append(f"{count} samples in the mask are exactly zero, and are treated as unmeasured.")
    return measured


def fit_maps(coil_maps: ArrayLike, axes: str, shape: Shape, *, any_plane: bool = False) -> np.ndarray:
    """Coil maps as `(sets, *shape)`, with a length of 1 along the axes that share them.

    With `any_plane`, their size along Z, Y and X is not checked.
    """
    given = np.asarray(coil_maps)
    if given.ndim == len(axes) + 1 and len(given) <= _MOST_SETS:
        sizes = zip(axes, given.shape[1:], shape, strict=True)
        if all(
            own == n or (own == 1 and a not in "CZYX") or (any_plane and a in "ZYX") for a, own, n in sizes
        ):
            return given
    maps = given.squeeze()
    forms = [(maps[None], False), (maps, False), (np.moveaxis(maps, -1, 0), False)] if maps.ndim else []
    forms += [(form, True) for form, _ in forms if axes.startswith("C")]  # coils last, as MATLAB keeps them
    for loose in (False, True)[: 1 + any_plane]:
        for form, coils_last in forms:
            form = np.moveaxis(form, -1, 1) if coils_last and form.ndim > 1 else form
            for own in (axes, axes.replace("T", ""), "CZYX"):
                varying = [n for n, letter in enumerate(axes) if letter in own and shape[n] > 1]
                if (
                    len(form) <= _MOST_SETS
                    and len(varying) == form.ndim - 1
                    and all(
                        size == shape[n] or (loose and axes[n] in "ZYX")
                        for size, n in zip(form.shape[1:], varying, strict=True)
                    )
                ):
                    return np.expand_dims(form, [n + 1 for n in range(len(axes)) if n not in varying])
    raise ValueError(
        f"The coil maps have the shape {given.shape}. Give them the shape {shape} ({axes}), and for several "
        "sets of maps one more axis in front."
    )


def maps_of_parts(coil_maps: ArrayLike, axes: str, shape: Shape, dtype: np.dtype) -> np.ndarray:
    """As `(parts, sets, coils, *spatial)`, in a new array."""
    maps = fit_maps(coil_maps, axes, shape)
    if not np.isfinite(maps).all() or not maps.any():
        raise ValueError(
            "The coil maps are all zero, or have NaN or infinite values. Give none to estimate them."
        )
    return np.ascontiguousarray(np.stack([into_parts(one, axes, shape) for one in maps], 1), dtype)
