"""A radial or spiral scan as two layers: a picture of its k-space, and its trajectory over that.

The picture keeps the whole scan. The trajectory's layer only shows it, and may be deleted.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
from napari.layers import Layer, Vectors

from ...io.kspace import KSpace, with_axes
from ...io.kspace.trajectories import in_shot_order, with_trajectory
from .properties import geometry, group_of, tag
from .scan_geometry import cropped, moved_aside, of_own_image
from .shots import Shots, power_of

if TYPE_CHECKING:
    import napari

# The metadata of a k-space layer: its `Shots`, its scan before a trajectory was chosen for it, and whether
# that has its file's own trajectory.
SHOTS, AS_OPENED, IN_FILE = "shots", "kspace_as_opened", "trajectory_in_file"
#: Of a trajectory's layer: a mask of the shots that it shows.
KEPT = "kept"
_PAIR = "scan_id"  # of both: names may change, and two scans may have the same
DECADES = 4  # chosen: how far below its peak k-space is shown
# All chosen. A line is about a pixel of the screen wide, and the more there are, the fainter.
_WIDTH = 1 / 350  # of the picture's side
_COVER, _FAINTEST, _STRONGEST = 0.1, 0.1, 0.9  # how much of the picture they hide; the limits of their alpha
_DEPTH_DISCOUNT = 10  # a plane of a volume shows only few of the lines
_ORANGE, _CYAN = (1.0, 0.65, 0.0), (0.0, 0.9, 1.0, 1.0)


def log_magnitude(magnitude: np.ndarray) -> np.ndarray:
    top = float(magnitude.max()) or 1.0
    return np.log10(magnitude / top + 10.0 ** (-DECADES - 1)).astype(np.float32)


def off_grid_layer_data(scan: KSpace, name: str) -> list[tuple[np.ndarray, dict[str, Any], str]]:
    """Layer data of the picture, and of the trajectory if it is known."""
    axes = scan.axes or ("CYX" if scan.samples.ndim == 3 else "YX")
    scan = with_axes(scan, axes)
    if scan.trajectory is not None:
        scan = with_trajectory(scan, scan.trajectory, axes)
    scan = in_shot_order(scan)
    shown, placement, kept = _picture(scan)
    pair = uuid4().hex
    metadata = kept | {AS_OPENED: scan, _PAIR: pair, **tag("kspace", name)}
    options = {"name": name, "rgb": False, "contrast_limits": (-DECADES - 0.5, 0), "metadata": metadata}
    layers = [(shown, options | placement, "image")]
    if (shots := kept[SHOTS]) is not None:
        lines, own = _lines(shots, shots_in(scan.mask, shots), placement, pair, name, name)
        layers.append((lines, own, "vectors"))
    return layers


def shots_of(layer: Layer | None) -> Shots | None:
    return None if layer is None else layer.metadata.get(SHOTS)


def shots_in(mask: np.ndarray | None, shots: Shots) -> np.ndarray:
    """Which shots have a sample in a mask that has no axis for coils."""
    kept = np.ones(shots.count, bool) if mask is None else np.asarray(mask.any(-1))
    return kept.reshape(-1, kept.shape[-1])[0] if (kept == kept[(0,) * (kept.ndim - 1)]).all() else kept


def put_on(viewer: napari.Viewer, layer: Layer, choice: np.ndarray | str | None, units: str | None) -> None:
    """Give a layer's scan this trajectory, or the one that it was opened with, and draw it anew."""
    scan = layer.metadata[AS_OPENED]
    if choice is not None:  # the file's directions were those of its own
        scan = replace(scan, position=None, orientation=None, off_grid=None, trajectory_units=units)
        if isinstance(choice, str):
            scan = replace(scan, trajectory=None, spokes=choice)
        else:
            scan = in_shot_order(with_trajectory(replace(scan, spokes=None), choice, scan.axes))
    shown, placement, kept = _picture(scan)
    if (old := drawn_over(viewer, layer)) is not None:
        viewer.layers.remove(old)
    layer.metadata.update(kept)
    layer.data = shown
    for key, value in placement.items():
        setattr(layer, key, value)


def drawn_over(viewer: napari.Viewer, layer: Layer) -> Vectors | None:
    """The layer of this k-space's trajectory."""
    own = (each for each in viewer.layers if isinstance(each, Vectors) and _PAIR in each.metadata)
    return next((each for each in own if each.metadata[_PAIR] == layer.metadata.get(_PAIR)), None)


def draw(viewer: napari.Viewer, layer: Layer, kept: np.ndarray) -> None:
    """Show these shots over a k-space layer, in a new layer if need be."""
    old, pair = drawn_over(viewer, layer), layer.metadata[_PAIR]
    lines, options = _lines(layer.metadata[SHOTS], kept, geometry(layer), pair, layer.name, group_of(layer))
    if old is not None and old.ndim == lines.shape[-1]:
        old.metadata[KEPT] = kept
        old.data = lines
        old.edge_color = options["edge_color"]
        return
    if old is not None:
        viewer.layers.remove(old)
    viewer.layers.insert(viewer.layers.index(layer) + 1, Vectors(lines, **options))


def _picture(scan: KSpace) -> tuple[np.ndarray, dict[str, Any], dict[str, Any]]:
    """What the layer shows, its geometry and its metadata. It is as large as the image, to its left."""
    axes, power = scan.image_axes, power_of(scan.samples, str(scan.axes))
    if scan.trajectory is None and scan.spokes is None:  # shot by shot, then
        shots, magnitude = None, np.sqrt(power).reshape((1,) * (len(axes) - power.ndim) + power.shape)
        shape = (*magnitude.shape[:-2], *(scan.shape or magnitude.shape)[-2:])
    else:
        shots = Shots.of(scan)
        magnitude, shape = shots.spread(power), (*shots.frames, *shots.shape)
    lengths = cropped(axes, shape, scan.crop)
    placement = of_own_image(scan, lengths, scan.spacing)
    for axis, letter in enumerate(axes):
        placement["scale"][axis] *= lengths[letter] / magnitude.shape[axis] if letter in "ZYX" else 1
    kept = {"kspace": scan, "axes": axes, SHOTS: shots}
    return log_magnitude(magnitude), moved_aside(placement, magnitude.shape, -1, -1), kept


def _lines(
    shots: Shots, kept: np.ndarray, placement: dict[str, Any], pair: str, name: str, group: str | None
) -> tuple[np.ndarray, dict[str, Any]]:
    (lines, is_first), side = shots.lines(kept), max(shots.sides)
    ndim = lines.shape[-1]
    frames = math.prod(shots.frames[len(shots.frames) + len(shots.sides) - ndim :])
    length = np.linalg.norm(lines[:, 1], axis=-1).sum() / frames
    covered = length * _WIDTH * side / side**2
    covered /= _DEPTH_DISCOUNT if len(shots.sides) == 3 else 1
    alpha = float(np.clip(_COVER / (covered or 1), _FAINTEST, _STRONGEST))
    # Among many shots no single one could be followed.
    colours = np.where(is_first[:, None], _CYAN, (*_ORANGE, alpha))
    options = {key: placement[key][-ndim:] for key in ("scale", "translate", "units", "axis_labels")}
    options |= {key: placement[key][-ndim:, -ndim:] for key in ("rotate", "shear")}
    options["affine"] = placement["affine"][-ndim - 1 :, -ndim - 1 :]
    metadata = {_PAIR: pair, KEPT: kept, **tag("trajectory", group)}
    options |= {"edge_color": colours, "edge_width": _WIDTH * side, "vector_style": "line", "opacity": 1}
    return lines, options | {"name": f"{name} trajectory", "metadata": metadata}
