"""Writing k-space and images for BART."""

from __future__ import annotations

import json
from contextlib import ExitStack
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ....notices import warn
from ...atomic import atomic_path
from ...images.image_file import RECORD_KEY, ImageFile, spatial_letters
from ...images.patient import BartDimensions
from ..kspace_file import (
    KSpace,
    full_mask,
    geometry_entries,
)
from ..trajectories import in_shot_order
from .layout import COILS, DIMENSIONS, SLICES, TIME, axes_of, companion
from .shots import for_bart


def write_kspace(path: Path, kspace: KSpace, axes: str, overwrite: bool) -> None:
    samples = kspace.samples
    if kspace.noise_scan is not None or kspace.coil_maps is not None:
        warn("A .cfl file has no room for a noise scan or coil maps. Write .npz to keep them.")
    if kspace.mask is not None:
        mask = full_mask(kspace.mask, samples.shape, axes)
        samples = np.where(np.expand_dims(mask, axes.index("C")) if "C" in axes else mask, samples, 0)
    facts = {"content": "kspace", "crop": kspace.crop} | geometry_entries(kspace)
    with ExitStack() as files:
        if kspace.is_cartesian:
            _write(files, path, samples, axes, kspace.bart_dimensions, facts, overwrite)
        else:
            ordered = in_shot_order(replace(kspace, samples=samples, axes=axes, mask=None))
            _write_shots(files, path, ordered, facts, overwrite)


def _write_shots(
    files: ExitStack, path: Path, kspace: KSpace, facts: dict[str, Any], overwrite: bool
) -> None:
    facts |= {"shape": kspace.shape, "off_grid": kspace.off_grid or "stored apart"}
    axes, trajectory = str(kspace.axes), None
    source = dict(zip(axes, kspace.bart_dimensions or (), strict=False))
    if kspace.trajectory is not None or kspace.spokes:
        facts |= {"trajectory": companion(path).stem}
        facts |= {"partitions": kspace.samples.shape[-3]} if "Z" in axes else {}
        kspace, trajectory = for_bart(kspace)
        axes, facts["shape"] = str(kspace.axes), kspace.shape
    elif "Z" in axes:
        raise ValueError("A .cfl file holds a stack of spokes only with their trajectory. Write .npz.")
    usual = {"C": COILS, "T": TIME, "N": SLICES}
    places = tuple(source.get(letter, ((usual[letter], 0),)) for letter in axes[:-2])
    shots, points, components = ((2, 0),), ((1, 0),), ((0, 0),)
    _write(files, path, kspace.samples, axes, (*places, shots, points), facts, overwrite)
    if trajectory is not None:
        letters = axes[:-2].replace("C", "") if trajectory.ndim > 3 else ""
        own = (*(places[axes.index(letter)] for letter in letters), shots, points, components)
        _write(files, companion(path), trajectory, letters + "ZYX", own, {"content": "trajectory"}, overwrite)


def write_image(path: Path, image: ImageFile, axes: str, overwrite: bool) -> None:
    places = image.details.scan.bart_dimensions if image.details.scan else None
    if places and axes[0] == "C" and len(axes) == len(places) + 1:  # the coil maps of a result
        places = (((COILS, 0),), *places)
    with ExitStack() as files:
        _write(
            files, path, image.data, axes, places, {"content": "image"} | geometry_entries(image), overwrite
        )


def _places(shape: tuple[int, ...], axes: str, source: BartDimensions | None) -> BartDimensions:
    """Those of the source if it had as many axes, and else the usual ones; with the sizes of `shape`."""
    if len(set(axes)) < len(axes):
        raise ValueError(f"A .cfl file has room for one T and one N axis, not for {axes}. Write .npz.")
    if source is None or len(source) != len(shape):
        usual = {letter: n for n, letter in enumerate(spatial_letters(axes))}
        usual |= {"C": COILS, "T": TIME, "N": SLICES}
        source = tuple(((usual[letter], 0),) for letter in axes)
    return tuple(
        own if prod(n for _, n in own) == length else ((own[0][0], length),)
        for own, length in zip(source, shape, strict=True)
    )


def _write(
    files: ExitStack,
    path: Path,
    values: np.ndarray,
    axes: str,
    source: BartDimensions | None,
    facts: dict[str, Any],
    overwrite: bool,
) -> None:
    """The pair of files appears when `files` closes."""
    places = _places(values.shape, axes, source)
    pairs = dict(pair for own in places for pair in own)
    sizes = [pairs.get(dimension, 1) for dimension in range(max(DIMENSIONS, max(pairs) + 1))]
    off_grid = "off_grid" in facts or facts["content"] == "trajectory"
    facts = facts if off_grid else _as_read(facts, axes, places, sizes)
    record = {"version": 2 if off_grid or "axes" in facts else 1} | {
        k: v for k, v in facts.items() if v is not None
    }
    text = json.dumps(record, default=lambda number: number.tolist())
    header = files.enter_context(atomic_path(path.with_suffix(".hdr"), overwrite=overwrite))
    scratch = files.enter_context(atomic_path(path, overwrite=overwrite))
    ordered = values.reshape(list(pairs.values())).transpose(np.argsort([-n for n in pairs]))
    scratch.write_bytes(np.ascontiguousarray(ordered, "<c8").data)
    header.write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n# {RECORD_KEY}\n{text}\n", "utf-8")


def _as_read(facts: dict[str, Any], axes: str, places: BartDimensions, sizes: list[int]) -> dict[str, Any]:
    """The facts for the axes that reading gives, and their letters where the dimensions do not imply them."""
    letters = {dimension: letter for letter, own in zip(axes, places, strict=True) for dimension, _ in own}
    implied = axes_of(sizes)
    named = "".join(letters.get(own[0][0], letter) for letter, own in implied.items())
    usual = places == _places(tuple(prod(n for _, n in own) for own in places), axes, None)
    if usual and facts.get("position") is None:
        named = "".join(implied)
    lengths = dict(zip(axes, (prod(n for _, n in own) for own in places), strict=True))
    if len(spatial_letters(named)) < len(spatial_letters(axes)):  # a volume that is one voxel deep
        for key in ("spacing", "crop"):
            if facts.get(key) is not None:
                each = zip(facts[key], spatial_letters(axes), strict=True)
                facts = facts | {key: [value for value, letter in each if lengths[letter] > 1]}
    is_whole = len(set(named)) == len(named) and {"Y", "X"} <= set(named)
    return facts | {"axes": named} if is_whole and named != "".join(implied) else facts
