"""Checking the shots of a trajectory, placing them in k-space, and giving them coil maps."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....estimate.centre import gridded_centre
from ....estimate.coils import steady_reference
from ....estimate.delays import delay_matrix, estimate_delays
from ....estimate.espirit import espirit, stacked
from ....estimate.extent import needed_width
from ....notices import warn
from ...axes import Layout, Shape
from .arrays import axis_order, complex_samples, drop_broken, maps_of_parts, measured_of, slice_labels
from .cartesian import prepare_scan
from .coils import with_maps
from .masks import fit_mask
from .scan import Scan, arranged
from .shot_axes import image_axes, into_shots, map_axes
from .spikes import without_spikes
from .trajectory import are_spokes, directions_of, placed

_MOST_POOLED = 8  # chosen: time points whose samples give a slice's coil maps
_WHOLE = 1e-4  # chosen, in cells: so near a whole number is on the grid


def prepare_shots(acquisition: Any, kspace: Any, trajectory: np.ndarray, axes: str, settings: Any) -> Scan:
    """`trajectory` is from `fit_trajectory`. In the scan it is in cycles per field of view."""
    data, notes, arrays = complex_samples(kspace), list[str](), acquisition.arrays
    no_coils = tuple(1 if letter == "C" else n for letter, n in zip(axes, data.shape, strict=True))
    samples = np.array(into_shots(data, axes, data.shape), order="C")
    chosen = None
    if arrays["mask"] is not None:
        chosen = np.asarray(into_shots(fit_mask(arrays["mask"], data.shape, axes), axes, data.shape).any(1))
    measured = measured_of(samples, drop_broken(samples, chosen), None if chosen is None else notes)
    if settings.reject_spikes:
        without_spikes(samples, measured, on_grid=False)

    shots = into_shots(trajectory, axes, no_coils)[:, 0]
    components = shots.shape[-1]
    partitions = samples.shape[2] if components == 2 else 1  # of a stack of stars or spirals
    shots, units, shape = placed(
        shots, settings.trajectory_units, plane_of(settings.shape, partitions), notes
    )
    shots, delay = _with_delays(samples, measured, shots, shape, settings.gradient_delay, notes)
    if partitions > 1:
        heights = np.broadcast_to((np.arange(partitions) - partitions // 2)[:, None, None], shots.shape[:-1])
        shots = np.concatenate([heights[..., None], shots], -1)
        shape = stack_of(shape, settings.shape, partitions)
    samples = samples.reshape(*samples.shape[:2], -1, samples.shape[-1])
    measured = measured.reshape(len(samples), *samples.shape[2:])
    shots = shots.reshape(*measured.shape, -1)

    found: dict[str, Any] = {"shape": shape, "trajectory_units": units, "gradient_delay": delay}
    with_coils = map_axes(axes, len(shape))
    map_shape = (*(n for letter, n in zip(axes, data.shape, strict=True) if letter not in "ZYX"), *shape)
    if (cells := _cells(shots, measured, shape)) is not None:
        notes.append("The trajectory lies on the grid, so the samples are reconstructed as Cartesian ones.")
        scan = _on_grid(samples, measured, cells, with_coils, map_shape, arrays, settings)
        return replace(scan, notes=(*notes, *scan.notes), found=found)

    maps = arrays["coil_maps"]
    maps = None if maps is None else maps_of_parts(maps, with_coils, map_shape, samples.dtype)
    found["widen"] = widen = _widening(
        samples, measured, shots, components, settings.widen, maps is None, notes
    )
    wide = (*shape[:-components], *(n + 2 * round(n * (widen - 1) / 2) for n in shape[-components:]))
    shots = shots * (np.array(wide) / shape)
    estimate = partial(
        _estimated_maps, measured, shots, slice_labels(axes, data.shape), wide, settings.across_time
    )
    samples, maps, sigma = with_maps(
        samples, maps, estimate, arrays["noise_scan"], settings.virtual_coils, notes
    )
    whole = (*(n for letter, n in zip(axes, data.shape, strict=True) if letter not in "CZYX"), *wide)
    own = {"mask": measured, "coil_maps": maps, "trajectory": shots, "shape": shape, "solved": wide}
    taken = replace(acquisition, noise_scan=None, _known=[], **own)
    layout = Layout(whole, image_axes(axes, len(shape)).replace("S", "N"))
    return Scan(samples, taken, sigma, layout, Layout(data.shape, axes), tuple(notes), found)


def _with_delays(
    samples: np.ndarray, measured: np.ndarray, shots: np.ndarray, shape: Shape, asked: Any, notes: list[str]
) -> tuple[np.ndarray, Any]:
    """The trajectory as it really was, and the setting that gives it again. All parts share one delay."""
    if asked == "off":
        return shots, asked
    isotropic = shots / shape
    if not are_spokes(isotropic):
        if asked != "auto":
            raise ValueError(
                "gradient_delay corrects straight spokes through the centre, and these shots are not."
            )
        return shots, "off"
    steps = directions_of(isotropic)
    if asked == "auto":
        strengths = np.abs(samples[:, 0]).sum((2, 3), dtype=float)
        part, plane = np.unravel_index(strengths.argmax(), strengths.shape)
        read = measured[part, plane].mean(1) >= measured[part, plane].mean(1).max() / 2
        asked = estimate_delays(
            samples[part, :, plane][:, read], isotropic[part, plane, read], steps[part, plane, read]
        )
        if asked is None:
            return shots, "off"
        notes.append(
            f"Gradient delays of {', '.join(f'{d:.2f}' for d in asked[: len(shape)])} samples were corrected."
        )
    return shots + steps @ delay_matrix(asked, len(shape)) * shape, asked


def _widening(
    samples: np.ndarray,
    measured: np.ndarray,
    shots: np.ndarray,
    components: int,
    asked: float | None,
    is_free: bool,
    notes: list[str],
) -> float:
    """The factor on the field of view that holds the object, judged on the strongest part."""
    if asked is not None:
        if asked > 1 and not is_free:
            raise ValueError(
                "Given coil maps end with the field of view, so it cannot be widened. Unset widen."
            )
        return asked
    part = int(np.abs(samples[:, 0]).sum((1, 2), dtype=float).argmax())
    read = measured[part] & ~shots[part, ..., :-components].any(-1)  # of a stack, the middle partition
    width = needed_width(samples[part][:, read], shots[part, read][:, -components:])
    if width > 1 and not is_free:
        warn(
            "The object reaches beyond the field of view and the given coil maps, which can spoil the whole "
            "image. Give no maps, or a larger shape."
        )
        return 1.0
    if width > 1:
        notes.append(
            f"The object reaches beyond the field of view, so {width:g} times its width is solved for."
        )
    return width


def plane_of(asked: Shape | None, partitions: int) -> Shape | None:
    """The part of the image's shape that the trajectory spans."""
    return asked[1:] if asked and partitions > 1 and len(asked) == 3 else asked


def stack_of(plane: Shape, asked: Shape | None, partitions: int) -> Shape:
    """The inverse of `plane_of`."""
    if partitions == 1:
        return plane
    depth = asked[0] if asked and len(asked) == 3 else partitions
    if depth < partitions:
        raise ValueError(
            f"The samples have {partitions} partitions along Z, more than shape={asked} has planes."
        )
    return (depth, *plane)


def _cells(shots: np.ndarray, measured: np.ndarray, shape: Shape) -> np.ndarray | None:
    """Each sample's index in the flattened grid, if all lie on it and no two in one place."""
    if any(np.abs(some - np.rint(some)).max() > _WHOLE for some in (shots[:, 0], shots)):
        return None
    indices = np.moveaxis(np.rint(shots).astype(int) + np.array(shape) // 2, -1, 0)
    cells = np.ravel_multi_index(tuple(indices), shape, mode="wrap")
    once = all(len(np.unique(own[read])) == read.sum() for own, read in zip(cells, measured, strict=True))
    return np.asarray(cells) if once else None


def _on_grid(
    samples: np.ndarray,
    measured: np.ndarray,
    cells: np.ndarray,
    axes: str,
    shape: Shape,
    arrays: dict[str, Any],
    settings: Any,
) -> Scan:
    pixels = math.prod(n for a, n in zip(axes, shape, strict=True) if a in "ZYX")
    grid = np.zeros((*samples.shape[:2], pixels), samples.dtype)
    for out, values, own, read in zip(grid, samples, cells, measured, strict=True):
        out[:, own[read]] = values[:, read]
    others = {name: arrays[name] for name in ("coil_maps", "noise_scan")}
    others |= {name: getattr(settings, name) for name in ("virtual_coils", "across_time")}
    return prepare_scan(arranged(grid, shape, axis_order(axes)), axes=axes, **others)


def _estimated_maps(
    measured: np.ndarray,
    shots: np.ndarray,
    slices: np.ndarray,
    shape: Shape,
    steady: bool,
    samples: np.ndarray,
) -> np.ndarray:
    """The time points of a slice share its maps, and pool their samples if they lie in different places."""
    maps = {}
    for label in np.unique(slices).tolist():
        parts = np.flatnonzero(slices == label)
        parts = parts[:: -(-len(parts) // _MOST_POOLED)]
        values, places = np.moveaxis(samples[parts], 1, 0)[:, measured[parts]], shots[parts][measured[parts]]
        centre = gridded_centre(values, places, shape) if values.any() else np.zeros_like(samples[0])
        maps[label] = espirit(
            centre.astype(samples.dtype), shape, steady_reference(centre) if steady else None
        )
    return stacked([maps[label] for label in slices.tolist()])
