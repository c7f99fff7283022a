"""The report page beside an output."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...io.atomic import atomic_path
from ...io.images import ImageFile, image_suffix, open_image
from ...io.images.kept_open import looking_aside
from ...io.images.pixels import Arranged, Calibrated
from ...io.kspace import read_contents
from ...notices import collected_warnings, warn
from ...report.markup import page_about
from ...report.subject import Subject
from ...tasks.result import Result
from ..channels import only
from ..inputs import Input


class Page:
    """It knows the record of the output that it describes, so it never passes for another's."""

    def __init__(self, target: Path, overwrite: bool = False) -> None:
        self._target, self._overwrite = target, overwrite
        self.path = target.with_name(f"{target.name}.html")

    def describes(self, record: dict[str, Any]) -> bool:
        return page_about(self.path) == _digest(record)

    def drop_outdated(self, record: dict[str, Any]) -> None:
        if page_about(self.path) not in (None, _digest(record)):
            self.path.unlink()

    def write(self, record: dict[str, Any], subject: Callable[[], Subject]) -> None:
        """A page that cannot be made is no reason to fail the image."""
        from ...report.page import page

        replaces = self._overwrite or page_about(self.path) is not None
        try:
            with atomic_path(self.path, overwrite=replaces) as scratch:
                own = subject()
                scratch.write_text(page(own.name, [own], _digest(record)), encoding="utf-8")
        except (ValueError, OSError, MemoryError) as error:
            warn(f"No report was written. {error}")

    def with_stored(self, given: Input, result: Result) -> Result:
        """A recorded result with the image that its output holds, and with its PSF."""
        with collected_warnings():  # the record has them
            image, axes = self._stored(), str(given.output.axes)
            settings, psf = result.resolved, None
            if not settings.kspace:
                camera = settings.acquisition(**given.arrays).calibrated(settings, given.data)[1]
                layout = camera.layout(given.data.shape, settings.axes)
                psf = camera.fitted_to(layout, settings.spacing).arrays.get("psf")
        pixels = _arranged(image, axes)
        if given.whole is not None:
            pixels = only(ImageFile(pixels, axes), given.restored).data
        if (factor := (image.record or {}).get("stored", {}).get("factor", 1)) != 1:
            pixels = Calibrated(pixels, 0, 1 / factor)
        if not settings.kspace and pixels.shape != given.data.shape:
            raise ValueError("The output has other axes than its input. Delete it to have both made again.")
        return replace(result, image=pixels, psf=psf)

    def _stored(self) -> ImageFile:
        if image_suffix(self._target):
            with looking_aside():
                return open_image(self._target)
        contents: Any = read_contents(self._target)
        if not isinstance(contents, dict):
            return ImageFile(contents.samples, contents.axes)
        return next(iter(contents.values()))


def _arranged(image: ImageFile, axes: str) -> Any:
    """Its pixels with these axes again. A format may reorder them, rename one, or drop one of length 1."""
    stored = str(image.axes)
    renamed = iter(axis for axis, letter in enumerate(stored) if letter not in axes)
    order = tuple(stored.index(letter) if letter in stored else next(renamed, None) for letter in axes)
    return Arranged(
        image.data, order, tuple(1 if axis is None else image.data.shape[axis] for axis in order), {}
    )


def _digest(record: dict[str, Any]) -> str:
    """Of all that is known before the pixels are written."""
    known = {key: value for key, value in record.items() if key not in ("checksum", "chunks")}
    return hashlib.sha256(json.dumps(known, sort_keys=True).encode()).hexdigest()[:16]
