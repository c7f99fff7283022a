"""From files, folders and patterns to pairs of input and output."""

from __future__ import annotations

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..io.atomic import is_zarr_folder
from ..io.images import IMAGE_SUFFIXES, WRITTEN_SUFFIXES, image_suffix
from ..io.kspace import KSPACE_SUFFIXES
from ..io.settings.json_values import TASKS
from ..parameters import unknown_name

COMPLEX_SUFFIXES = (".cfl", ".npz")


@dataclass(frozen=True)
class Item:
    source: Path
    target: Path


def output_formats(task: str) -> tuple[str, ...]:
    suffixes = WRITTEN_SUFFIXES
    if TASKS[task].kspace:
        suffixes = (*(suffix for suffix in suffixes if suffix != ".png"), *COMPLEX_SUFFIXES)
    return tuple(suffix[1:] for suffix in suffixes)


def find_items(
    task: str, inputs: Sequence[str], output: str, format: str | None = None, skip: Sequence[Path] = ()
) -> list[Item]:
    """Pair each input with its output. Folders and patterns never yield `skip`, nor earlier outputs.

    `output` is a folder, unless it has the suffix of a format. Subfolders are kept.
    """
    target = Path(output).expanduser().absolute()
    suffixes = KSPACE_SUFFIXES if TASKS[task].kspace else IMAGE_SUFFIXES
    skipped = {path.resolve() for path in skip}
    found = (path for text in inputs for path in _expand(text, suffixes, target, skipped))
    sources = list(dict.fromkeys(Path(os.path.abspath(path)) for path in found))  # noqa: PTH100 (keeps links)
    if not sources:
        raise ValueError("Name at least one input.")
    if format is not None and format not in output_formats(task):
        raise unknown_name("format", format, output_formats(task))

    if suffix := _suffix(target, (*IMAGE_SUFFIXES, *KSPACE_SUFFIXES)):
        if suffix[1:] not in output_formats(task):
            raise unknown_name("output format", suffix[1:], output_formats(task))
        if format not in (None, suffix[1:]):
            raise ValueError(
                f"The output {target.name} is not of the format {format}. Give only one of them."
            )
        if len(sources) > 1:
            raise ValueError(
                f"{len(sources)} inputs need a folder as their output, not the file {target.name}."
            )
        items = [Item(sources[0], target)]
    else:
        if target.exists() and not target.is_dir():
            raise ValueError(f"The output {target} is a file of no known format. Name a folder.")
        root = Path(os.path.commonpath([source.parent for source in sources]))
        items = [Item(path, target / _output_name(path.relative_to(root), task, format)) for path in sources]
    _check_distinct(items, skipped)
    return items


def _suffix(path: Path, suffixes: Sequence[str]) -> str | None:
    return next((suffix for suffix in suffixes if path.name.lower().endswith(suffix)), None)


def _expand(text: str, suffixes: Sequence[str], output: Path, skipped: set[Path]) -> list[Path]:
    path = Path(text).expanduser()
    if path.is_dir() and not is_zarr_folder(path):
        candidates = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
    elif path.exists() or not any(letter in text for letter in "*?["):
        return [path]  # A missing file is reported in its turn, and the others go on.
    else:
        candidates = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207 (absolute)
    output = output.resolve()
    earlier = not path.resolve().is_relative_to(output)
    matches = sorted(
        entry
        for entry in candidates
        if (_suffix(entry, suffixes) or (".zarr" in suffixes and _is_whole_zarr(entry)))
        and entry.resolve() not in skipped
        and not (earlier and entry.resolve().is_relative_to(output))
    )
    if not matches:
        raise ValueError(f"{text} has no file of a known format: {', '.join(suffixes)}.")
    return matches


def _is_whole_zarr(path: Path) -> bool:
    return is_zarr_folder(path) and not is_zarr_folder(path.parent)


def _output_name(source: Path, task: str, format: str | None) -> Path:
    suffix = _suffix(source, (*IMAGE_SUFFIXES, *KSPACE_SUFFIXES, ".hdr")) or ""
    if format is None:
        # PNG would round the result, so it is written only when asked for.
        same = image_suffix(source) in WRITTEN_SUFFIXES and suffix != ".png"
        format = "nii.gz" if TASKS[task].kspace else suffix[1:] if same else "tif"
    return source.with_name(f"{source.name[: len(source.name) - len(suffix)]}.{format}")


def _check_distinct(items: list[Item], skipped: set[Path]) -> None:
    inputs = skipped | {item.source.resolve() for item in items}
    holding_inputs = inputs | {folder for path in inputs for folder in path.parents}
    first: dict[str, Path] = {}
    for item in items:
        target = item.target.resolve()
        if target in holding_inputs or inputs.intersection(target.parents):
            raise ValueError(f"Writing {item.target} would change an input. Choose another output.")
        # Many disks ignore case.
        other = first.setdefault(str(item.target).casefold(), item.source)
        if other != item.source:
            raise ValueError(
                f"{other} and {item.source} would both be written to {item.target}. Rename one, or run them "
                "into different folders."
            )
