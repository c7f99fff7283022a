"""A layer as an `ImageFile`: what its file said, brought up to date with its axes, scale and place."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap

from ...io.images.geometry import corrected, regridded, renamed, resized
from ...io.images.image_file import ImageFile, as_dask
from ...io.images.optics import Optics
from ...io.images.patient import ScanFacts
from ...io.images.pixels import Calibrated
from ...io.images.units import LENGTH_UNITS, length_unit
from ...io.settings.record import joined_record
from .calibration import SCAN, TYPED_VOXEL, TypedVoxel, described_by
from .properties import axes_from


def layer_image(data: Any, meta: dict[str, Any]) -> ImageFile:
    """`data` and `meta` are as `layer.as_layer_data_tuple()` gives them."""
    data, kept = data[0] if isinstance(data, Sequence) else data, meta["metadata"]
    header = described_by(kept, None, data.shape) or ImageFile(None)
    axes = axes_from(kept.get("axes"), meta["axis_labels"], meta["rgb"], header.axes)
    image = renamed(header, axes) if len(header.axes or "") == len(axes) else ImageFile(None, axes)
    if line := image.details.value_line:
        data = Calibrated(data, *line)
    steps = {a: abs(float(n)) * unit for a, n, unit in zip(axes, meta["scale"], meta["units"], strict=False)}
    if "T" in steps and steps["T"].check("[time]"):
        image = replace(image, interval=float(steps["T"].to("second").magnitude))
    start = {a: float(shift) / steps[a].magnitude for a, shift in zip(axes, meta["translate"], strict=False)}
    placed = _scaled(regridded(replace(image, data=data), {}, start), steps, kept)
    placed = _as_typed(placed, kept.get(TYPED_VOXEL), meta["scale"])
    sizes, before = placed.sizes, {} if _is_scaled(steps) else image.by_axis(image.origin)
    origin = tuple(before.get(a, 0) + start[a] * sizes.get(a, 1) for a in placed.spatial_axes)
    return _in_patient(replace(placed, origin=origin if any(origin) else None), start, kept.get(SCAN))


def _as_typed(image: ImageFile, typed: Any, scale: Sequence[float]) -> ImageFile:
    """What the user typed corrects the layer's scale too, unless that has been changed since."""
    if not isinstance(typed, TypedVoxel) or typed.scale != tuple(scale):
        return image
    if len(typed.sizes) != len(image.spatial_axes):
        return image
    if not typed.in_micrometres:
        return corrected(image, typed.sizes)
    unit = image.unit if image.unit in LENGTH_UNITS else "µm"
    sizes = [float(f"{size * 1e-6 / LENGTH_UNITS[unit][0]:.12g}") for size in typed.sizes]
    return resized(replace(image, unit=unit), dict(zip(image.spatial_axes, sizes, strict=True)))


def _in_patient(image: ImageFile, start: dict[str, float], stated: Any) -> ImageFile:
    """An MRI image where its layer now is. `start` is the layer's translate, in voxels."""
    if not isinstance(stated, dict) or set(stated) != {field.name for field in fields(ScanFacts)}:
        return image
    axes, sizes = str(image.axes), image.sizes
    lengths = dict(zip(axes, image.data.shape, strict=True))
    # A scale in other units, or none, is no longer the scan's.
    facts = ScanFacts(**stated).for_axes(axes if image.unit == "mm" else "")
    facts = facts.moved({letter: start[letter] * size for letter, size in sizes.items()}, lengths, sizes)
    return replace(image, details=replace(image.details, scan=facts))


def _is_scaled(steps: dict[str, Any]) -> bool:
    return any(step.check("[length]") or step.magnitude != 1 for a, step in steps.items() if a in "ZYX")


def _scaled(image: ImageFile, steps: dict[str, Any], kept: dict[str, Any]) -> ImageFile:
    """The layer's scale, unless it is the file's or none. Then a voxel size typed for the run comes first."""
    axes = str(image.axes)
    if _is_scaled(steps):
        unit = (length_unit(steps["X"].units) or "µm") if steps["X"].check("[length]") else None
        if unit and image.unit and image.affine is not None:
            unit = image.unit
        slices = "N" if axes.count("N") == 1 and "Z" not in axes and _is_scaled({"Z": steps["N"]}) else ""
        sizes = {letter: _in_unit(steps[letter], unit) for letter in image.spatial_axes + slices}
        as_in_file = all(math.isclose(size, image.sizes.get(a, 0), rel_tol=1e-6) for a, size in sizes.items())
        # Some readers pass on a file's sizes without their unit.
        image = resized(replace(image, unit=unit or (image.unit if as_in_file else None)), sizes)
        if not as_in_file:
            return image
    typed = getattr(kept.get("resolved"), "spacing", None) or ()
    return corrected(image, typed) if len(typed) == len(image.spatial_axes) else image


def _in_unit(step: Any, unit: str | None) -> float:
    size = step.to(LENGTH_UNITS[unit][1]) if unit and step.check("[length]") else step
    return float(f"{size.magnitude:.12g}")


def hyperstack(images: Mapping[str, ImageFile], colormaps: Sequence[Any]) -> ImageFile:
    """These as the channels of one image. Their keys name those that their files did not."""
    import dask.array as da

    first, each = next(iter(images.values())), list(images.values())
    axes = str(first.axes)
    if "C" in axes or "S" in axes:
        raise ValueError("These layers have channels or colours of their own. Save each by itself.")
    place = min(axes.index(letter) for letter in "ZYX" if letter in axes)
    stack = np.stack if all(isinstance(image.data, np.ndarray) for image in each) else da.stack
    pixels = [image.data if isinstance(image.data, np.ndarray) else as_dask(image.data) for image in each]
    shades = np.linspace(0, 1, 256)
    luts = (np.rint(255 * ensure_colormap(own).map(shades)[:, :3].T).astype(np.uint8) for own in colormaps)
    renaming = first.details.renaming and (*first.details.renaming, ("C", "C"))
    return replace(
        first,
        data=stack(pixels, place),
        axes=f"{axes[:place]}C{axes[place:]}",
        channels=tuple(
            image.channels[0] if len(image.channels) == 1 else name for name, image in images.items()
        ),
        optics=tuple(image.optics[0] if len(image.optics) == 1 else Optics() for image in each)
        * any(image.optics for image in each),
        details=replace(first.details, luts=tuple(luts), ranges=(), mode="composite", renaming=renaming),
        record=joined_record({name: image.record or {} for name, image in images.items()}),
    )
