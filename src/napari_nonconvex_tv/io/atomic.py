"""Writing that leaves either the whole file or nothing."""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from ..notices import warn

# Chosen: on Windows a virus scanner or an indexer holds a file for a moment.
_PAUSES_IN_SECONDS = (0.05, 0.2, 0.75)
# Chosen: restored values seldom compress to less, unless most of the image is blank.
_BEST_COMPRESSION = 0.25


DICOM_SUFFIXES = (".dcm", ".dicom")


class TargetInUse(PermissionError):
    """The finished file could not take its name. Windows refuses while the old one is open."""


class NoRoom(OSError):
    """The disk is too full for the work to begin."""


def is_zarr_folder(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _is_headless_zarr(path: Path) -> bool:
    return path.suffix == ".zarr" and is_zarr_folder(path / "0")


def _is_own_series(path: Path) -> bool:
    """A folder that holds nothing but files numbered as ours are."""
    return path.suffix in DICOM_SUFFIXES and all(
        re.fullmatch(r"\d{5,}\.dcm", own.name) for own in path.iterdir()
    )


def check_target(target: Path, *, overwrite: bool) -> None:
    """Refuse a path that may not, or cannot, be written."""
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists. Choose another name, or ask to overwrite it.")
    if target.is_dir() and not (
        is_zarr_folder(target) or _is_headless_zarr(target) or _is_own_series(target)
    ):
        raise FileExistsError(
            f"{target} is a folder, not an image, so it is never replaced. Choose another name."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist.")


def check_room(folder: Path, *, plain: int = 0, compressed: int = 0) -> None:
    """Refuse work whose files cannot fit. Both sizes are in bytes, before any compression."""
    disk = shutil.disk_usage(folder)
    if not disk.total or plain + compressed <= disk.free:  # some network disks tell no size
        return
    figures = (
        f"The result needs up to {(plain + compressed) / 1e6:,.1f} MB in {folder}, "
        f"where {disk.free / 1e6:,.1f} MB are free."
    )
    if plain + _BEST_COMPRESSION * compressed > disk.free:
        raise NoRoom(f"{figures} Free some room, or choose another folder.")
    warn(f"{figures} It fits only if it compresses well.")


def new_folder(parent: Path, prefix: str) -> Path:
    """Unlike `mkdtemp`'s, it has its parent's rights. On Windows, a file that is moved out keeps them."""
    folder = parent / f"{prefix}{secrets.token_hex(6)}"
    folder.mkdir()
    return folder


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, would outlast a power cut."""
    if os.name == "nt" and path.is_dir():  # Windows opens no folders, and flushes only what it may write
        return
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:  # such as a folder that may be written but not listed
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # this disk cannot
            raise
    finally:
        os.close(descriptor)


def move_into_place(finished: Path, target: Path, *, overwrite: bool) -> None:
    """Rename a finished file or Zarr folder, which lies in a scratch folder that the caller removes."""
    for path in (*finished.rglob("*"), finished):
        flush(path)
    check_target(target, overwrite=overwrite)
    if not target.exists() or not (target.is_dir() or finished.is_dir()):
        _rename(finished, target, target)
    else:  # no system swaps folders in one step, so the old one steps aside first
        old = new_folder(finished.parent, ".old-") / target.name
        _rename(target, old, target)
        try:
            _rename(finished, target, target)
        except BaseException:
            old.replace(target)
            raise
    flush(target.parent)


def _rename(path: Path, new: Path, target: Path) -> None:
    for pause in (*_PAUSES_IN_SECONDS, None):
        try:
            path.replace(new)
            return
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            if pause is None:
                raise TargetInUse(
                    f"{target} cannot be replaced: it is open in another program, or protected."
                ) from error
            time.sleep(pause)


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it to `path` once the block succeeds.

    If `path` is in use, the finished file is kept beside it, under a name that the error gives.
    """
    target = Path(path)
    check_target(target, overwrite=overwrite)
    scratch = new_folder(target.parent, ".partial-") / target.name
    try:
        yield scratch
        move_into_place(scratch, target, overwrite=overwrite)
    except TargetInUse as error:  # also from an inner block, whose file belongs with this one
        if not scratch.exists():
            raise
        names = (target.with_name(f"new{number}-{target.name}") for number in count(1))
        kept = scratch.replace(next(name for name in names if not name.exists()))
        raise TargetInUse(f"{error} The new {target.name} is kept as {kept.name}.") from error
    finally:
        shutil.rmtree(scratch.parent, ignore_errors=True)
