"""Where the MRI widget's result lies, and which part of a scan a preview solves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import napari
import numpy as np
from napari.layers import Layer

from ...io.kspace import KSpace
from ...io.kspace.kspace_file import scan_facts
from ...tasks.axes import Layout, Region, Shape, Window
from ..layers.kspace import is_kspace_layer
from ..layers.properties import geometry, layer_array
from ..layers.region import region_in_view
from ..layers.scan_geometry import cropped, of_own_image, voxel_sizes
from ..layers.shots import power_of
from ..layers.trajectory import shots_of
from .off_grid import is_off_grid


def samples_shape(layer: Layer) -> Shape:
    """Off the grid it is not the layer's."""
    return tuple((layer.metadata["kspace"].samples if is_kspace_layer(layer) else layer_array(layer)).shape)


def frames_in_view(viewer: napari.Viewer, source: Layer, axes: str) -> Region:
    """Of the samples. Each bears on every pixel, so only slices and time points can be left out."""
    if not is_off_grid(source):
        return region_in_view(viewer, source, axes, whole="CZYX").solved
    sides = iter(region_in_view(viewer, source, source.metadata["axes"], whole="ZYX").solved)
    shown = [slice(0, 1) if own in "CZYX" else next(sides) for own in source.metadata["kspace"].axes]
    return tuple(slice(None) if letter in "CZYX" else side for letter, side in zip(axes, shown, strict=True))


def with_neighbours(cut: Region, layout: Layout, window: Window) -> Region:
    """With the time points that the one in view is solved together with."""
    time, reach = layout.axes.index("T"), window.halo or layout.frames
    frames = slice(max(cut[time].start - reach, 0), min(cut[time].stop + reach, layout.frames))
    return (*cut[:time], frames, *cut[time + 1 :])


def over_kspace(
    source: Layer, axes: str, settings: Any, kspace: KSpace | None, cut: Region
) -> dict[str, Any]:
    """The image's geometry: in mm and in the patient where that is known, or else the k-space layer's."""
    keep = [axis for axis, letter in enumerate(axes) if letter != "C"]
    letters, origin = axes.replace("C", ""), [side.start for side in cut] or None
    placement = geometry(source, keep, origin)
    scan = replace(kspace or KSpace(np.empty(0)), axes=axes)
    facts = scan_facts(kspace if kspace and kspace.axes else scan).for_axes(letters)
    sizes = voxel_sizes(scan, settings.spacing or (scan.spacing if facts.position else None))
    if sizes:
        scale = np.array([sizes.get(letter, 1.0) for letter in letters])
        translate = placement["translate"] * scale / placement["scale"]
        lengths = cropped(axes, layer_array(source).shape, settings.crop)
        for letter, corner in facts.corner(lengths, sizes).items():
            first = origin[axes.index(letter)] if origin else 0
            translate[letters.index(letter)] = corner + first * sizes[letter]
        units = tuple("mm" if letter in sizes else "pixel" for letter in letters)
        placement.update(scale=scale, translate=translate, units=units)
    return placement


def beside_kspace(
    kspace: KSpace | None, axes: str, settings: Any, shape: Shape, cut: Region
) -> dict[str, Any]:
    """The geometry of the image, of this shape, of a radial or spiral scan."""
    frames = [side.start for side, letter in zip(cut, axes, strict=False) if letter not in "CZYX"]
    scan = kspace or KSpace(np.empty(0))
    if scan.axes != axes:
        scan = replace(scan, position=None, orientation=None, bart_dimensions=None)
    spatial = shape[sum(letter not in "CZYX" for letter in axes) :]
    scan = replace(scan, axes=axes, shape=spatial, trajectory=None, off_grid="any")
    return of_own_image(scan, cropped(scan.image_axes, shape, settings.crop), settings.spacing, frames)


def spreader(source: Layer, axes: str, cut: Region) -> Callable[[np.ndarray], Any] | None:
    """For `Request.spread`. None unless the layer's picture is of samples with these axes."""
    shots = shots_of(source)
    if shots is None or source.metadata["kspace"].axes != axes:
        return None
    window = tuple(side for side, letter in zip(cut, axes, strict=False) if letter not in "CYX")
    origin = [side.start or 0 for side in window]
    placement = geometry(source, origin=np.pad(origin, (0, source.ndim - len(origin))).tolist())
    part = shots.cut(window) if window else shots
    return lambda values: (part.spread(power_of(values, axes)), placement)
