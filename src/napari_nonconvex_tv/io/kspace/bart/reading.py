"""Reading BART's k-space, images and trajectories."""

from __future__ import annotations

import json
import re
import sys
from contextlib import suppress
from dataclasses import replace
from math import prod
from pathlib import Path, PureWindowsPath

import numpy as np

from ...images.image_file import RECORD_KEY, UnreadableImage
from ...images.patient import ScanFacts, stored_geometry
from ..kspace_file import (
    Contents,
    KSpace,
    check_version,
    described_image,
)
from ..trajectories import in_shot_order, with_trajectory
from .layout import AVERAGES, DIMENSIONS, axes_of, companion
from .shots import with_partitions

_SAMPLES_OFF_GRID = re.compile(r"phantom (.* )?-\w*t|nufft (?!(.* )?-\w*[ai])")


def read(path: Path, variable: str | None) -> Contents:
    sections = _sections(path)
    command = sections.get("Command", "").strip()
    ours = json.loads(sections.get(RECORD_KEY, "{}"))
    check_version(ours.get("version", 0))
    if command.startswith("traj ") or ours.get("content") == "trajectory":
        raise UnreadableImage(
            f"{path.name} is a trajectory, and not Cartesian k-space. Open the samples that lie on it."
        )
    values, dimensions = _values(path, sections)
    axes, places = ours.get("axes") or "".join(dimensions), tuple(dimensions.values())
    spacing, crop, shape = (
        tuple(ours[key]) if ours.get(key) else None for key in ("spacing", "crop", "shape")
    )
    gap, geometry = ours.get("slice_spacing"), stored_geometry(ours)
    if ours.get("content") == "image":
        facts = ScanFacts(axes, bart_dimensions=places, **geometry)
        return {path.stem: described_image(values, axes, spacing, gap, facts)}
    kspace = KSpace(values, axes, spacing, crop=crop, slice_spacing=gap, bart_dimensions=places, **geometry)
    if not (ours.get("off_grid") or _SAMPLES_OFF_GRID.match(command)):
        return kspace

    # The dimension of the points comes before that of the shots, unless there is only one shot.
    single = places[-1][0][0] == 1
    kspace = replace(kspace, axes=axes[:-2] + ("YX" if single else "XY"), shape=shape)
    if (file := trajectory_file(path)) is None:
        return replace(kspace, off_grid=ours.get("off_grid") or f"that of `bart {command}`")
    notes = (f"{file.name} was read as the trajectory.",)
    kspace = replace(kspace, trajectory_units="cycles-per-fov", notes=notes)
    kspace = with_trajectory(kspace, stored_trajectory(file, None), None)
    return with_partitions(in_shot_order(kspace), ours["partitions"]) if "partitions" in ours else kspace


def stored_trajectory(path: Path, variable: str | None) -> np.ndarray:
    """(..., shots, points, axes), of a `traj` file or of the k-space that lies on one."""
    if (file := trajectory_file(path)) is not None:
        path = file
    sections = _sections(path)
    if _sizes(sections)[0] != 3:
        raise UnreadableImage(
            f"{path.name} is no trajectory of BART's, whose first dimension has 3 components."
        )
    values, dimensions = _values(path, sections)
    leading = values.shape[: len(set(dimensions) - set("ZYX"))]
    trajectory = values.real.reshape(*leading, *_sizes(sections)[:3]).swapaxes(-1, -3)
    used = trajectory.reshape(-1, 3).any(0)
    return np.ascontiguousarray(trajectory[..., used if used.sum() == 2 else slice(None)])


def trajectory_file(path: Path) -> Path | None:
    """The file beside the k-space that its header names as its trajectory, or that was written with it."""
    with suppress(ValueError, OSError):
        sections = _sections(path)
        command, ours = sections.get("Command", "").strip(), json.loads(sections.get(RECORD_KEY, "{}"))
        names = [companion(path).stem, ours["trajectory"]] if "trajectory" in ours else []
        if _SAMPLES_OFF_GRID.match(command):
            names = [re.sub(r"^-\w*?t(?=.)", "", word) for word in command.split()[1:]]
        for name in names:
            file = path.parent / f"{PureWindowsPath(name).name}.cfl"
            with suppress(ValueError, OSError):
                if _sizes(_sections(file))[:3] == [3, *_sizes(sections)[1:3]] and not file.samefile(path):
                    return file
    return None


def _sizes(sections: dict[str, str]) -> list[int]:
    sizes = [int(word) for word in sections["Dimensions"].split()]
    if not 0 < prod(sizes) <= sys.maxsize or min(sizes, default=1) < 1:
        raise ValueError("its dimensions are not those of any array")
    return sizes + [1] * (DIMENSIONS - len(sizes))


def _values(
    path: Path, sections: dict[str, str]
) -> tuple[np.ndarray, dict[str, tuple[tuple[int, int], ...]]]:
    """The array with the axes TNCZYX, less those of size 1, and where each came from."""
    sizes = _sizes(sections)
    values_path = path.with_suffix(".cfl") if path.suffix.lower() == ".hdr" else path
    if (stored := values_path.stat().st_size) != 8 * prod(sizes):
        raise UnreadableImage(
            f"{values_path.name} has {stored} bytes, and its header promises {8 * prod(sizes)}. "
            "It is truncated, or the header belongs to another file."
        )
    values = np.fromfile(values_path, "<c8").reshape(sizes, order="F")
    counts = np.count_nonzero(values, AVERAGES, keepdims=True) if sizes[AVERAGES] > 1 else None
    if counts is not None:
        values = values.sum(AVERAGES, keepdims=True) / np.maximum(counts, 1).astype(np.float32)

    sizes = list(values.shape)
    dimensions = axes_of(sizes)
    order = [dimension for own in dimensions.values() for dimension, _ in own]
    values = values.transpose(*order, *(n for n in range(len(sizes)) if n not in order))
    shape = [prod(n for _, n in own) for own in dimensions.values()]
    return np.ascontiguousarray(values.reshape(shape)), dimensions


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
