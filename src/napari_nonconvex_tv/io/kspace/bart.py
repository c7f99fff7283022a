"""BART's pair of files: complex64 values in Fortran order (.cfl) and their dimensions as text (.hdr)."""

from __future__ import annotations

import json
import re
import warnings
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import atomic_path
from ..images.image_file import RECORD_KEY, ImageFile, UnreadableImage, spatial_letters
from ..images.patient import BartDimensions, ScanFacts, stored_geometry
from .kspace_file import (
    Contents,
    KSpace,
    check_version,
    described_image,
    full_mask,
    geometry_entries,
    non_cartesian,
)
from .map_sets import SETS_DIMENSION

# BART's dimensions, from its mri.h. The first three are spatial.
_DIMENSIONS, _COILS, _TIME, _SLICES, _AVERAGES = 16, 3, 10, 13, 14


def read(path: Path, variable: str | None) -> Contents:
    sections = _sections(path)
    sizes = [int(word) for word in sections["Dimensions"].split()]
    sizes += [1] * (_DIMENSIONS - len(sizes))
    values_path = path.with_suffix(".cfl") if path.suffix.lower() == ".hdr" else path
    if (stored := values_path.stat().st_size) != 8 * prod(sizes):
        raise UnreadableImage(
            f"{values_path.name} has {stored} bytes, and its header promises {8 * prod(sizes)}. "
            "It is truncated, or the header belongs to another file."
        )
    command = sections.get("Command", "").strip()
    if re.match(r"traj |phantom .*-\w*t|nufft (?!.*-[ai])", command):
        raise non_cartesian(f"that of `bart {command}`")
    values = np.fromfile(values_path, "<c8").reshape(sizes, order="F")
    counts = np.count_nonzero(values, _AVERAGES, keepdims=True) if sizes[_AVERAGES] > 1 else None
    if counts is not None:
        values = values.sum(_AVERAGES, keepdims=True) / np.maximum(counts, 1).astype(np.float32)

    sizes = list(values.shape)
    dimensions = _dimensions(sizes)
    order = [dimension for own in dimensions.values() for dimension, _ in own]
    values = values.transpose(*order, *(n for n in range(len(sizes)) if n not in order))
    values = np.ascontiguousarray(values.reshape([prod(n for _, n in own) for own in dimensions.values()]))

    ours = json.loads(sections.get(RECORD_KEY, "{}"))
    check_version(ours.get("version", 0))
    axes, places = ours.get("axes") or "".join(dimensions), tuple(dimensions.values())
    spacing, crop = (tuple(ours[key]) if ours.get(key) else None for key in ("spacing", "crop"))
    gap, geometry = ours.get("slice_spacing"), stored_geometry(ours)
    if ours.get("content") == "image":
        facts = ScanFacts(axes, bart_dimensions=places, **geometry)
        return {path.stem: described_image(values, axes, spacing, gap, facts)}
    return KSpace(values, axes, spacing, crop=crop, slice_spacing=gap, bart_dimensions=places, **geometry)


def _dimensions(sizes: list[int]) -> dict[str, tuple[tuple[int, int], ...]]:
    """By axis letter, the dimensions that are read into it, with their sizes."""
    used = [(dimension, n) for dimension, n in enumerate(sizes) if n > 1]
    spatial = [pair for pair in used if pair[0] < _COILS]
    spare = [(dimension, 1) for dimension in range(_COILS) if sizes[dimension] == 1]
    spatial = spare[: max(2 - len(spatial), 0)] + spatial
    # Echoes and all else that is neither space, coil nor slice become time points. Sets of maps lead.
    frames = [pair for pair in used[::-1] if pair[0] > _COILS and pair[0] != _SLICES]
    found = {
        "T": tuple(sorted(frames, key=lambda pair: pair[0] != SETS_DIMENSION)),
        "N": tuple(pair for pair in used if pair[0] == _SLICES),
        "C": tuple(pair for pair in used if pair[0] == _COILS),
    }
    found |= {letter: (pair,) for letter, pair in zip("ZYX"[-len(spatial) :], spatial, strict=True)}
    return {letter: own for letter, own in found.items() if own}


def write_kspace(path: Path, kspace: KSpace, axes: str, overwrite: bool) -> None:
    samples = kspace.samples
    if kspace.noise_scan is not None or kspace.coil_maps is not None:
        warnings.warn(
            "A .cfl file has no room for a noise scan or coil maps. Write .npz to keep them.", stacklevel=3
        )
    if kspace.mask is not None:
        mask = full_mask(kspace.mask, samples.shape, axes)
        samples = np.where(np.expand_dims(mask, axes.index("C")) if "C" in axes else mask, samples, 0)
    facts = {"content": "kspace", "crop": kspace.crop} | geometry_entries(kspace)
    _write(path, samples, axes, kspace.bart_dimensions, facts, overwrite)


def write_image(path: Path, image: ImageFile, axes: str, overwrite: bool) -> None:
    places = image.details.scan.bart_dimensions if image.details.scan else None
    if places and axes[0] == "C" and len(axes) == len(places) + 1:  # the coil maps of a result
        places = (((_COILS, 0),), *places)
    _write(path, image.data, axes, places, {"content": "image"} | geometry_entries(image), overwrite)


def _places(shape: tuple[int, ...], axes: str, source: BartDimensions | None) -> BartDimensions:
    """Those of the source if it had as many axes, and else the usual ones; with the sizes of `shape`."""
    if len(set(axes)) < len(axes):
        raise ValueError(f"A .cfl file has room for one T and one N axis, not for {axes}. Write .npz.")
    if source is None or len(source) != len(shape):
        usual = {letter: n for n, letter in enumerate(spatial_letters(axes))}
        usual |= {"C": _COILS, "T": _TIME, "N": _SLICES}
        source = tuple(((usual[letter], 0),) for letter in axes)
    return tuple(
        own if prod(n for _, n in own) == length else ((own[0][0], length),)
        for own, length in zip(source, shape, strict=True)
    )


def _write(
    path: Path,
    values: np.ndarray,
    axes: str,
    source: BartDimensions | None,
    facts: dict[str, Any],
    overwrite: bool,
) -> None:
    places = _places(values.shape, axes, source)
    pairs = dict(pair for own in places for pair in own)
    sizes = [pairs.get(dimension, 1) for dimension in range(max(_DIMENSIONS, max(pairs) + 1))]
    facts = _as_read(facts, axes, places, sizes)
    record = {"version": 2 if "axes" in facts else 1} | {k: v for k, v in facts.items() if v is not None}
    text = json.dumps(record, default=lambda number: number.tolist())
    with (
        atomic_path(path.with_suffix(".hdr"), overwrite=overwrite) as header,
        atomic_path(path, overwrite=overwrite) as scratch,
    ):
        ordered = values.reshape(list(pairs.values())).transpose(np.argsort([-n for n in pairs]))
        scratch.write_bytes(np.ascontiguousarray(ordered, "<c8").data)
        header.write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n# {RECORD_KEY}\n{text}\n", "utf-8")


def _as_read(facts: dict[str, Any], axes: str, places: BartDimensions, sizes: list[int]) -> dict[str, Any]:
    """The facts for the axes that reading gives, and their letters where the dimensions do not imply them."""
    letters = {dimension: letter for letter, own in zip(axes, places, strict=True) for dimension, _ in own}
    implied = _dimensions(sizes)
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


def _sections(path: Path) -> dict[str, str]:
    for partner in (".hdr", ".cfl"):
        if path.suffix.lower() != partner and not path.with_suffix(partner).exists():
            raise UnreadableImage(
                f"{path.name} needs {path.with_suffix(partner).name} beside it: BART keeps the values in "
                "the .cfl file and their dimensions in the .hdr file."
            )
    text = path.with_suffix(".hdr").read_text("utf-8", errors="replace")
    sections = {name.strip(): body for name, body in re.findall(r"^# (.*)\n([^#]*)", text, re.MULTILINE)}
    if "Dimensions" not in sections:
        raise UnreadableImage(f"{path.stem}.hdr is not a BART header: it has no '# Dimensions' line.")
    return sections
