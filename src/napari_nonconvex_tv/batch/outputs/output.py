"""One output file: its record of how it was made, and the hidden folder in which it takes shape."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...io.atomic import TargetInUse, atomic_path, check_room, check_target, move_into_place
from ...io.images import image_suffix, open_image, write_image
from ...io.images.image_file import ImageFile
from ...io.images.kept_open import looking_aside
from ...io.images.ome_zarr import chunk_sizes, finish, open_for_writing, set_record
from ...io.kspace import write_complex_image
from ...io.settings.files import FORMAT
from ...notices import collected_warnings, warn
from ...tiles.receipts import Receipts
from ..identity import stamp
from .damage import checksum, is_remnant, is_whole

COMPLEX_SUFFIXES = (".cfl", ".npz")


class Output:
    """Nothing appears at `target` until it is whole. `folder` outlives a killed run, which it lets resume."""

    def __init__(self, target: Path, overwrite: bool) -> None:
        self.target, self._overwrite = target, overwrite
        self.folder = target.with_name(f".{target.name}.partial")
        self.store, self._receipts = self.folder / "tiles.zarr", self.folder / "done"
        self.is_zarr = (image_suffix(target) or "").endswith(".zarr")
        self.is_complex = target.suffix.lower() in COMPLEX_SUFFIXES
        self._plan, self._draft = self.folder / "plan.json", self.folder / "draft"
        self._kept = self.folder / "kept.json"
        self._sidecar = target.with_name(f"{target.name}.json")

    def record(self) -> dict[str, Any] | None:
        """How the existing output was made, if a batch made it."""
        with suppress(ValueError, OSError), collected_warnings(), looking_aside():
            if self.is_complex:
                record = _read(self._sidecar)
                return record if record.get("format") == FORMAT else None
            return open_image(self.target, series=0).record
        return None

    def give_up_as_damaged(self) -> None:
        """From now on it may be replaced."""
        if self.target.exists():
            warn(f"{self.target.name} was damaged, and is made again.")
        self._overwrite = True

    def check_names(self) -> None:
        """Refuse to replace anything but what is left of an output of ours."""
        if self._is_remnant():
            self.give_up_as_damaged()
        if not self.target.exists() and self.record():  # only its sidecar is left
            self._sidecar.unlink()
        header = [self.target.with_suffix(".hdr")] * (self.target.suffix.lower() == ".cfl")
        for path in (self.target, *header, *[self._sidecar] * self.is_complex):
            check_target(path, overwrite=self._overwrite)

    def _is_remnant(self) -> bool:
        if self.is_complex:  # a run that was killed while it moved its files has left the last
            is_cut = self._sidecar.exists() and not _read(self._sidecar) and is_remnant(self._sidecar)
            is_begun = self.target.exists() or self.target.with_suffix(".hdr").exists()
            is_moving = (self._draft / self._sidecar.name).exists() and not self._kept.exists()
            return is_begun and (is_cut or (is_moving and not self._sidecar.exists()))
        return is_remnant(self.target) and not is_whole(self.target, {}, thorough=False)

    def check_format(self, described: ImageFile, dtype: str | None) -> None:
        """Refuse now, not after solving, a format that cannot hold these axes and this type."""
        if self.is_complex and dtype not in (None, "float32"):
            raise ValueError(
                f"{self.target.suffix} holds complex values, not {dtype}. Choose another format."
            )
        shape = [3 if letter == "S" else 2 for letter in str(described.axes)]
        self._write_draft(replace(described, data=np.zeros(shape, dtype or np.float32), channels=()))

    def check_room(self, values: int, itemsize: int, *, tiles_left: float | None = None) -> None:
        """Refuse now a disk that is too full. `tiles_left` is the share that the store still lacks."""
        suffix = image_suffix(self.target) or self.target.suffix.lower()
        stored = 0 if tiles_left is None else round(tiles_left * values * itemsize)
        size = (
            0 if self.is_zarr and tiles_left is not None else values * (1 if suffix == ".png" else itemsize)
        )
        plain = 0 if self.is_zarr or suffix in (".nii.gz", ".png", ".npz") else size
        check_room(self.target.parent, plain=plain, compressed=stored + size - plain)

    def interrupted_plan(self) -> dict[str, Any]:
        return _read(self._plan)

    def store_opens(self) -> bool:
        with suppress(ValueError, KeyError, OSError):
            return open_for_writing(self.store) is not None
        return False

    def restart(self) -> None:
        self._plan.unlink(missing_ok=True)
        self.discard()
        self._receipts.mkdir(parents=True, exist_ok=True)

    def save_plan(self, plan: dict[str, Any]) -> None:
        with atomic_path(self._plan) as scratch:
            scratch.write_text(json.dumps(plan), encoding="utf-8")

    def receipts(self) -> Receipts:
        return Receipts(self._receipts, hashlib.sha256(self._plan.read_bytes()).hexdigest())

    def publish(self, image: ImageFile, last_check: Callable[[], None]) -> dict[str, Any]:
        """Write the image and, unless `last_check` raises, move it into place. Returns its final record."""
        stored = np.asarray(image.data, np.complex64) if self.target.suffix.lower() == ".cfl" else image.data
        record = (image.record or {}) | {"checksum": checksum(stored)}
        image = replace(image, record=record)
        draft = self._write_draft(image)
        if self.is_zarr:
            record = _sealed(draft, record)
        if self.is_complex:
            (draft.parent / self._sidecar.name).write_text(
                json.dumps(image.record, indent=2), encoding="utf-8"
            )
        last_check()
        self.publish_draft(record)
        return record

    def publish_draft(self, record: dict[str, Any]) -> None:
        """The file that vouches for the image goes last. A draft that cannot move is kept."""
        if self.is_complex and self._overwrite:
            self._sidecar.unlink(missing_ok=True)
        files = sorted(self._draft.iterdir(), key=lambda f: (f.suffix == ".json", f.name == self.target.name))
        try:
            for file in files:
                move_into_place(file, self.target.with_name(file.name), overwrite=self._overwrite)
        except TargetInUse:
            kept = {"record": record, "stamp": stamp([self._draft])}
            self._kept.write_text(json.dumps(kept), encoding="utf-8")
            raise
        self.discard()

    def kept_record(self) -> dict[str, Any] | None:
        """That of a finished draft which could not move, if it is still as it was left."""
        kept = _read(self._kept)
        return kept.get("record") if kept and kept.get("stamp") == stamp([self._draft]) else None

    def publish_store(self, record: dict[str, Any]) -> None:
        for leftover in list(self.store.rglob("*.partial")):  # chunks whose writer was killed
            leftover.unlink()
        _sealed(self.store, record | {"checksum": checksum(open_for_writing(self.store))})
        finish(self.store)
        move_into_place(self.store, self.target, overwrite=self._overwrite)
        self.discard()

    def tidy(self) -> None:
        """After a failure, keep only finished work."""
        if self.kept_record() is None:
            shutil.rmtree(self._draft if any(self._receipts.glob("*")) else self.folder, ignore_errors=True)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _write_draft(self, image: ImageFile) -> Path:
        shutil.rmtree(self._draft, ignore_errors=True)
        self._draft.mkdir(parents=True)
        draft = self._draft / self.target.name
        if self.is_complex:
            write_complex_image(draft, image)
        else:
            write_image(draft, image)
        return draft


def _read(path: Path) -> dict[str, Any]:
    with suppress(ValueError, TypeError, OSError, RecursionError):
        return dict(json.loads(path.read_bytes()))
    return {}


def _sealed(store: Path, record: dict[str, Any]) -> dict[str, Any]:
    """Zarr reads a lost chunk as zeros, so the record counts them."""
    record = record | {"chunks": dict(zip(("count", "bytes"), chunk_sizes(store), strict=True))}
    set_record(store, record)
    return record
