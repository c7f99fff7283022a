"""Writing that leaves either the whole file or nothing."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def is_zarr_folder(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def check_target(target: Path, *, overwrite: bool) -> None:
    """Refuse a path that may not, or cannot, be written."""
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists. Choose another name, or ask to overwrite it.")
    if target.is_dir() and not is_zarr_folder(target):
        raise FileExistsError(
            f"{target} is a folder, not an image, so it is never replaced. Choose another name."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist.")


def move_into_place(finished: Path, target: Path, *, overwrite: bool) -> None:
    """Rename a finished file or Zarr folder, which lies in a scratch folder that the caller removes."""
    check_target(target, overwrite=overwrite)
    if not target.exists() or not (target.is_dir() or finished.is_dir()):
        finished.replace(target)
        return
    # No system swaps folders in one step, so the old one steps aside first.
    old = Path(tempfile.mkdtemp(dir=finished.parent)) / target.name
    target.replace(old)
    try:
        finished.replace(target)
    except BaseException:
        old.replace(target)
        raise


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it to `path` once the block succeeds."""
    target = Path(path)
    check_target(target, overwrite=overwrite)
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
    try:
        yield scratch / target.name
        move_into_place(scratch / target.name, target, overwrite=overwrite)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
