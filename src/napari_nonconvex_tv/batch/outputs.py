"""One output file: its record of how it was made, and the hidden folder in which it takes shape."""

from __future__ import annotations

import json
import shutil
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io.atomic import atomic_path, move_into_place
from ..io.images import image_suffix, open_image, write_image
from ..io.images.image_file import ImageFile
from ..io.kspace import write_complex_image
from .paths import COMPLEX_SUFFIXES


class Output:
    """Nothing appears at `target` until it is whole. `folder` outlives a killed run, which it lets resume."""

    def __init__(self, target: Path, overwrite: bool) -> None:
        self.target, self._overwrite = target, overwrite
        self.folder = target.with_name(f".{target.name}.partial")
        self.store, self.receipts = self.folder / "tiles.zarr", self.folder / "done"
        self.is_zarr = (image_suffix(target) or "").endswith(".zarr")
        self.is_complex = target.suffix.lower() in COMPLEX_SUFFIXES
        self._plan, self._draft = self.folder / "plan.json", self.folder / "draft"
        self._sidecar = target.with_name(f"{target.name}.json")

    def record(self) -> dict[str, Any] | None:
        """How the existing output was made, if a batch made it."""
        with suppress(ValueError, OSError):
            if self.is_complex:
                return json.loads(self._sidecar.read_bytes()) if self.target.exists() else None
            return open_image(self.target).record
        return None

    def check_format(self, described: ImageFile, source_type: np.dtype) -> None:
        """Refuse now, not after solving, a format that cannot hold these axes."""
        shape = [3 if letter == "S" else 2 for letter in str(described.axes)]
        self._write_draft(replace(described, data=np.zeros(shape, np.float32), channels=()), source_type)

    def interrupted_plan(self) -> dict[str, Any]:
        with suppress(ValueError, OSError):
            return dict(json.loads(self._plan.read_bytes()))
        return {}

    def restart(self) -> None:
        self._plan.unlink(missing_ok=True)
        self.discard()
        self.receipts.mkdir(parents=True)

    def save_plan(self, plan: dict[str, Any]) -> None:
        with atomic_path(self._plan) as scratch:
            scratch.write_text(json.dumps(plan), encoding="utf-8")

    def publish(self, image: ImageFile, source_type: np.dtype) -> None:
        """Write the image and move it into place, the file that vouches for it last."""
        draft = self._write_draft(image, source_type)
        if self.is_complex:
            (draft.parent / self._sidecar.name).write_text(
                json.dumps(image.record, indent=2), encoding="utf-8"
            )
            self._sidecar.unlink(missing_ok=True)
        for file in sorted(draft.parent.iterdir(), key=lambda file: (file.suffix == ".json", file == draft)):
            move_into_place(file, self.target.with_name(file.name), overwrite=self._overwrite)
        self.discard()

    def publish_store(self) -> None:
        for leftover in list(self.store.rglob("*.partial")):  # chunks whose writer was killed
            leftover.unlink()
        move_into_place(self.store, self.target, overwrite=self._overwrite)
        self.discard()

    def tidy(self) -> None:
        """After a failure, keep only finished tiles."""
        shutil.rmtree(self._draft if any(self.receipts.glob("*")) else self.folder, ignore_errors=True)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _write_draft(self, image: ImageFile, source_type: np.dtype) -> Path:
        shutil.rmtree(self._draft, ignore_errors=True)
        self._draft.mkdir(parents=True)
        draft = self._draft / self.target.name
        if self.is_complex:
            write_complex_image(draft, image.data, image.axes, image.spacing if image.unit == "mm" else None)
        elif image_suffix(draft) == ".png" and source_type.name in ("uint8", "uint16"):
            write_image(draft, replace(image, data=_rounded(np.asarray(image.data), source_type)))
        else:
            write_image(draft, image)
        return draft


def _rounded(image: np.ndarray, dtype: np.dtype) -> np.ndarray:
    rounded, top = np.rint(image), np.iinfo(dtype).max
    if clipped := np.count_nonzero((rounded < 0) | (rounded > top)):
        warnings.warn(
            f"{clipped} values were clipped to PNG's range, 0 to {top}. TIFF keeps them.", stacklevel=1
        )
    return rounded.clip(0, top).astype(dtype.name)
