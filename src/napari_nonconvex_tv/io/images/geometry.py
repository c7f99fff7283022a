"""What becomes of an image's description when its axes or its voxel size change."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...notices import warn
from .image_file import ImageFile, transposed
from .units import LENGTH_UNITS, length_unit, metres

_SAME_SIZE = 0.01  # chosen: sizes that differ by less than this share were only rounded
_EXTREME = 1e30  # chosen: no size is so far from 1 in any unit
_NO_UNITS = (None, "", "pixel", "pixels", "reference frame", "unknown")


def sized(image: ImageFile, stated: Mapping[str, tuple[Any, Any]]) -> ImageFile:
    """The image with the (size, unit) that its file states for each axis, all in the unit of X.

    A sign only tells which way the stage moved.
    """
    known = {}
    for letter, (size, unit) in stated.items():
        with suppress(TypeError, ValueError, OverflowError):
            if letter in image.spatial_axes and 1 / _EXTREME < abs(float(size)) < _EXTREME:
                known[letter] = abs(float(size)), unit
    if "X" not in known:
        return image
    own_unit = known["X"][1]
    if (reference := metres(own_unit)) is None:  # mere proportions, which only like units can give
        sizes = {letter: size for letter, (size, own) in known.items() if own in (own_unit, None)}
        if own_unit not in _NO_UNITS:
            warn(f"The unit {str(own_unit)[:20]!r} is not known, so the voxel size has none.")
        return image if set(sizes.values()) == {1} else with_sizes(image, sizes, None)
    unit, sizes = length_unit(own_unit) or "µm", {}
    for letter, (size, own) in known.items():
        if factor := reference if own is None else metres(own):
            sizes[letter] = size * (factor / LENGTH_UNITS[unit][0])
        elif own not in _NO_UNITS:
            warn(f"The unit {str(own)[:20]!r} is not known, and so neither is the voxel size along {letter}.")
    return with_sizes(image, sizes, unit)


def with_sizes(image: ImageFile, sizes: Mapping[str, float], unit: str | None) -> ImageFile:
    """The image with these sizes by axis letter. They are its `spacing` only if none is lacking."""
    spatial = image.spatial_axes
    whole = bool(spatial) and set(spatial) <= set(sizes)
    rest = {letter: size for letter, size in sizes.items() if not (whole and letter in spatial)}
    return replace(
        image,
        spacing=tuple(sizes[letter] for letter in spatial) if whole else None,
        unit=unit if sizes else None,
        details=replace(image.details, sizes=rest),
    )


def renamed(image: ImageFile, axes: str) -> ImageFile:
    """The image with other letters, and as much of its description as still applies."""
    if axes == image.axes:
        return image
    before = image.axes or "Q" * len(axes)
    now = dict(zip(before, axes, strict=True))
    sizes = {now[a]: size for a, size in image.sizes.items() if a in now and now[a] in "ZYXN"}
    if axes.count("N") > 1 and "Z" in axes:
        sizes.pop("N", None)
    shifts = {now[letter]: shift for letter, shift in image.by_axis(image.origin).items()}
    origin = tuple(shifts.get(letter, 0.0) for letter in axes if letter in "ZYX")
    renaming = tuple(zip(axes, stored_axes(image) or before, strict=True))
    result = replace(
        image,
        axes=axes,
        origin=origin if any(origin) else None,
        interval=image.interval if now.get("T", "T") in "TN" else None,
        details=replace(image.details, renaming=renaming),
    )
    same_channels = now["C"] in "CN" if "C" in now else "C" not in axes
    return with_sizes(result if same_channels else of_channels(result, ()), sizes, image.unit)


def stored_axes(image: ImageFile) -> str | None:
    """The letters that the axes of a renamed image had in its file, whichever are left and in any order."""
    pairs, letters = list(image.details.renaming), ""
    for letter in image.axes or "":
        pair = next((pair for pair in pairs if pair[0] == letter), None)
        if pair is None:
            return None
        pairs.remove(pair)
        letters += pair[1]
    return letters


def is_section(image: ImageFile) -> bool:
    """Whether its one plane runs through the depth, as an XZ scan's, whatever its axes are called now."""
    axes = stored_axes(image) or image.axes or ""
    return "Z" in axes and not {"Y", "X"} <= set(axes)


def slices_restored(image: ImageFile) -> ImageFile:
    """Calling an axis N has its planes solved one by one. In the output it is again what it was."""
    axes = str(image.axes)
    if "N" not in axes:
        return image
    stored = stored_axes(image) or (axes.replace("N", "Z", 1) if "N" in image.sizes else axes)
    letters = "".join(
        old if new == "N" and old in "TZC" and old not in axes else new
        for new, old in zip(axes, stored, strict=True)
    )
    sizes = {("Z" if a == "N" else a): size for a, size in image.sizes.items() if a != "N" or "Z" not in axes}
    result = renamed(image, letters)
    return with_sizes(result, {a: size for a, size in sizes.items() if a in letters}, image.unit)


def reordered(image: ImageFile, order: str) -> ImageFile:
    """The image with its axes in another order, without reading it."""
    shifts = image.by_axis(image.origin)
    result = replace(
        image,
        data=transposed(image.data, str(image.axes), order),
        axes=order,
        origin=tuple(shifts[letter] for letter in order if letter in shifts) or None,
    )
    return with_sizes(result, image.sizes, image.unit)


def of_channels(image: ImageFile, indices: Sequence[int]) -> ImageFile:
    """The image with the names, optics and colours of these channels only. Its pixels stay as they are."""

    def kept(values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(values[index] for index in indices if index < len(values))

    details = replace(image.details, luts=kept(image.details.luts), ranges=kept(image.details.ranges))
    return replace(image, channels=kept(image.channels), optics=kept(image.optics), details=details)


def corrected(image: ImageFile, spacing: Sequence[float]) -> ImageFile:
    """The image with a voxel size that the user gave, which has no unit and may be mere proportions."""
    given, own = dict(zip(image.spatial_axes, spacing, strict=True)), image.sizes
    if "X" not in own:
        return with_sizes(image, given, None)
    ratios = [own[letter] / size for letter, size in given.items() if letter in own]
    agrees = np.allclose(ratios, ratios[-1], rtol=_SAME_SIZE, atol=0)
    if agrees and image.spacing:
        return image
    if agrees or min(spacing) == 1:
        factor = own["X"] / given["X"]
    else:  # in the file's unit or in µm, whichever is nearer to what the file says
        micrometre = 1e-6 / LENGTH_UNITS[image.unit][0] if image.unit in LENGTH_UNITS else 1.0
        factor = min(1.0, micrometre, key=lambda factor: abs(math.log(factor * given["X"] / own["X"])))
    return resized(image, {letter: float(f"{size * factor:.12g}") for letter, size in given.items()})


def resized(image: ImageFile, sizes: Mapping[str, float]) -> ImageFile:
    """The image with other sizes in its own unit, and a NIfTI's affine stretched to match."""
    own = image.sizes
    stretch = {letter: size / own[letter] for letter, size in sizes.items() if letter in own}
    return with_sizes(regridded(image, stretch, {}), {**own, **sizes}, image.unit)


def regridded(image: ImageFile, stretch: Mapping[str, float], start: Mapping[str, float]) -> ImageFile:
    """A NIfTI image whose voxels are larger by `stretch`, and begin at its voxel `start`, by axis letter."""
    if image.affine is None:
        return image
    axes, step = str(image.axes), np.eye(4)
    for letter, stored in zip(axes, stored_axes(image) or axes, strict=True):
        if (column := "XYZ".find(stored)) >= 0:
            step[column, column], step[column, 3] = stretch.get(letter, 1), start.get(letter, 0)
    space = image.details.nifti
    if space is not None:
        space = replace(space, to_qform=np.linalg.solve(step, space.to_qform @ step))
    return replace(image, affine=image.affine @ step, details=replace(image.details, nifti=space))
