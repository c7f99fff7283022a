"""From files, folders and patterns to pairs of input and output."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..io.images import IMAGE_SUFFIXES, WRITTEN_SUFFIXES, image_suffix
from ..io.kspace import KSPACE_SUFFIXES
from ..io.settings.json_values import TASKS
from ..parameters import unknown_name
from .finding import PassedOver, find_sources, suffix_among
from .identity import aliases, enclosing
from .outputs import COMPLEX_SUFFIXES


@dataclass(frozen=True)
class Item:
    """`series` and `label` say which image it is, in a file with several."""

    source: Path
    target: Path
    series: int = 0
    label: str = ""


def output_formats(task: str) -> tuple[str, ...]:
    suffixes = WRITTEN_SUFFIXES
    if TASKS[task].kspace:
        suffixes = (*(suffix for suffix in suffixes if suffix != ".png"), *COMPLEX_SUFFIXES)
    return tuple(suffix[1:] for suffix in suffixes)


def find_items(
    task: str, inputs: Sequence[str], output: str, format: str | None = None, skip: Sequence[Path] = ()
) -> tuple[list[Item], PassedOver]:
    """Pair each input with its output. Folders and patterns never yield `skip`, nor earlier outputs.

    `output` is a folder, unless it has the suffix of a format. Subfolders are kept.
    """
    target = Path(output).expanduser().absolute()
    sources, passed = find_sources(task, inputs, target, skip)
    if not sources:
        raise ValueError("Name at least one input.")
    if format is not None and format not in output_formats(task):
        raise unknown_name("format", format, output_formats(task))

    if suffix := suffix_among(target, (*IMAGE_SUFFIXES, *KSPACE_SUFFIXES)):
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
        items = [Item(source, target) for source in sources]
    else:
        if target.exists() and not target.is_dir():
            raise ValueError(f"The output {target} is a file of no known format. Name a folder.")
        root = Path(os.path.commonpath([source.parent for source in sources]))
        items = [Item(path, target / _output_name(path.relative_to(root), task, format)) for path in sources]
    read = [*skip, *(file for files in sources.values() for file in files)]
    check_inputs_stay([item.target for item in items], read)
    _check_distinct(items)
    return items, passed


def _output_name(source: Path, task: str, format: str | None) -> Path:
    suffix = suffix_among(source, (*IMAGE_SUFFIXES, *KSPACE_SUFFIXES, ".hdr")) or ""
    if format is None:
        # PNG would round the result, so it is written only when asked for.
        same = image_suffix(source) in WRITTEN_SUFFIXES and suffix != ".png"
        format = "nii.gz" if TASKS[task].kspace else suffix[1:] if same else "tif"
    return source.with_name(f"{source.name[: len(source.name) - len(suffix)]}.{format}")


def check_inputs_stay(targets: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse a target that is an input, holds one, or lies in one, under whatever name."""
    files = set().union(*map(aliases, inputs))
    holding = set().union(*map(enclosing, inputs))
    for target in targets:
        if aliases(target) & holding or enclosing(target) & files:
            raise ValueError(f"Writing {target} would change an input. Choose another output.")


def _check_distinct(items: list[Item]) -> None:
    first: dict[str, Item] = {}
    for item in items:
        # Many disks ignore case.
        other = first.setdefault(str(item.target.parent.resolve() / item.target.name).casefold(), item)
        if other is not item:
            raise ValueError(
                f"{other.source} and {item.source} would both be written to {item.target}. Rename one, or "
                "run them into different folders."
            )
