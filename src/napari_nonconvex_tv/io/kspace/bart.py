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
from ..images.image_file import RECORD_KEY, ImageFile, UnreadableImage
from .kspace_file import FORMAT_VERSION, Contents, KSpace, check_version, full_mask, non_cartesian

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

    # Echoes, sets of maps and all else that is neither space, coil nor slice become time points.
    frames = [axis for axis in range(len(sizes) - 1, _COILS, -1) if axis != _SLICES]
    spatial = [n for n in sizes[:3] if n > 1]
    spatial = [1] * (2 - len(spatial)) + spatial
    values = values.transpose(*frames, _SLICES, _COILS, 0, 1, 2)
    values = values.reshape(-1, sizes[_SLICES], sizes[_COILS], *spatial)
    leading = {letter: n for letter, n in zip("TNC", values.shape, strict=False) if n > 1}
    values = np.ascontiguousarray(values.reshape(*leading.values(), *spatial))
    axes = "".join(leading) + "ZYX"[-len(spatial) :]

    ours = json.loads(sections.get(RECORD_KEY, "{}"))
    check_version(ours.get("version", 0))
    spacing, crop = (tuple(ours[key]) if ours.get(key) else None for key in ("spacing", "crop"))
    if ours.get("content") == "image":
        return {path.stem: ImageFile(values, axes, spacing, "mm" if spacing else None)}
    return KSpace(values, axes, spacing, crop=crop, slice_spacing=ours.get("slice_spacing"))


def write_kspace(path: Path, kspace: KSpace, axes: str, overwrite: bool) -> None:
    samples = kspace.samples
    if kspace.noise_scan is not None or kspace.coil_maps is not None:
        warnings.warn(
            "A .cfl file has no room for a noise scan or coil maps. Write .npz to keep them.", stacklevel=3
        )
    if kspace.mask is not None:
        mask = full_mask(kspace.mask, samples.shape, axes)
        samples = np.where(np.expand_dims(mask, axes.index("C")) if "C" in axes else mask, samples, 0)
    facts = {"content": "kspace", "spacing": kspace.spacing, "crop": kspace.crop}
    _write(path, samples, axes, {**facts, "slice_spacing": kspace.slice_spacing}, overwrite)


def write_image(path: Path, image: ImageFile, axes: str, overwrite: bool) -> None:
    _write(path, image.data, axes, {"content": "image", "spacing": image.spacing}, overwrite)


def _write(path: Path, values: np.ndarray, axes: str, facts: dict[str, Any], overwrite: bool) -> None:
    if len(set(axes)) < len(axes):
        raise ValueError(f"A .cfl file has room for one T and one N axis, not for {axes}. Write .npz.")
    spatial = [letter for letter in axes if letter in "ZYX"]
    places = {**{letter: n for n, letter in enumerate(spatial)}, "C": _COILS, "T": _TIME, "N": _SLICES}
    sizes = [1] * _DIMENSIONS
    for letter, size in zip(axes, values.shape, strict=True):
        sizes[places[letter]] = size
    for key in ("spacing", "crop"):  # the reader drops the spatial axes of size 1 from a volume
        if facts.get(key) is not None and len(spatial) == 3:
            facts[key] = [value for value, size in zip(facts[key], sizes, strict=False) if size > 1]
    record = json.dumps({"version": FORMAT_VERSION, **facts}, default=lambda number: number.tolist())
    with (
        atomic_path(path.with_suffix(".hdr"), overwrite=overwrite) as header,
        atomic_path(path, overwrite=overwrite) as scratch,
    ):
        ordered = values.transpose(np.argsort([-places[letter] for letter in axes]))
        scratch.write_bytes(np.ascontiguousarray(ordered, "<c8").data)
        header.write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n# {RECORD_KEY}\n{record}\n", "utf-8")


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
