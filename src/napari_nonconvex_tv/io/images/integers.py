"""Restored values in the type that the next program needs. They never wrap."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...notices import warn
from ...parameters import check_name
from .image_file import ImageFile, slabs
from .pixels import Pointwise

#: What a user may ask for. "input" stands for the type of what was restored.
TYPES = ("input", "uint8", "uint16", "float32")
# Chosen: values beyond the type by up to this share are ringing at saturated pixels, and are clipped. Scaling
# for their sake would make the files of one experiment incomparable.
_OVERSHOOT = 0.05
FEWEST_LEVELS = 32  # chosen: an image with fewer shows steps


@dataclass(frozen=True)
class Retyped(Pointwise):
    """Times `factor`, rounded and clipped to an integer type."""

    dtype: np.dtype
    factor: float = 1.0

    def __getitem__(self, key: Any) -> np.ndarray:
        values = np.asarray(self.source[key])
        if self.dtype.kind == "f":
            return values.astype(self.dtype)
        return np.nan_to_num(_rounded(values, self.factor)).clip(*_limits(self.dtype)).astype(self.dtype)


def chosen_type(name: str, source: np.dtype) -> str | None:
    """The type for a name in `TYPES`; None leaves the result's own, where the input's is of no use."""
    check_name(name, TYPES, "type")
    if name != "input":
        return name
    return (
        {"bool": "uint8", "float16": "float32"}.get(source.name, source.name) if source.kind != "c" else None
    )


def in_type(image: ImageFile, dtype: str, *, clip: bool = False, from_counts: bool = False) -> ImageFile:
    """The image in this type, and with what that took under "stored" in its record.

    With `clip` nothing is scaled. What was restored `from_counts` keeps that unit if it fits.
    """
    target = np.dtype(dtype)
    if target.kind not in "iuf" or image.data.dtype.kind == "c":
        raise ValueError(f"Values of the type {image.data.dtype} cannot be stored as {dtype}.")
    if target == image.data.dtype:
        return image
    if target.kind == "f":
        return replace(image, data=Retyped(image.data, target), levels=())
    (low, high), (least, most) = finite_range(image.data), _limits(target)
    reach = max(high / most, low / least if least else 0)
    is_coarse = 0 < high - low < FEWEST_LEVELS
    is_counts = from_counts or image.data.dtype.kind != "f"
    factor = 1.0
    if not clip and reach > 0 and (reach > 1 + _OVERSHOOT or (is_coarse and not is_counts)):
        step = 10.0 ** (math.floor(-math.log10(reach)) - 2)
        factor = float(f"{math.floor(1 / reach / step) * step:.3g}")
        warn(f"The values were multiplied by {factor:g} to fit {target}. Divide by that to compare them.")
    elif is_coarse and image.data.dtype.kind == "f":
        warn(f"In {target} the result has only {high - low + 1:.0f} grey levels. float32 keeps them all.")
    clipped = 0
    for slab in slabs(image.data):
        values = _rounded(slab, factor)
        clipped += int(np.count_nonzero(~((values >= least) & (values <= most))))
    if clipped:
        warn(f"{clipped} values were clipped to {target}, {least:.0f} to {most:.0f}. float32 keeps them.")
    stored = {"dtype": target.name, "factor": factor, "clipped": clipped}
    ranges = tuple((factor * start, factor * end) for start, end in image.details.ranges)
    return replace(
        image,
        data=Retyped(image.data, target, factor),
        levels=(),
        record=image.record and image.record | {"stored": stored},
        details=replace(image.details, ranges=ranges),
    )


def _rounded(values: np.ndarray, factor: float) -> np.ndarray:
    return np.asarray(np.rint(values.astype(float) * factor))


def _limits(dtype: np.dtype) -> tuple[float, float]:
    """The highest of 64 bits is no float, and the nearest one would wrap."""
    info = np.iinfo(dtype)
    return float(info.min), float(info.max) if dtype.itemsize < 8 else float(np.nextafter(float(info.max), 0))


def finite_range(data: Any) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for slab in slabs(data):
        if (finite := slab[np.isfinite(slab)]).size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return (low, high) if low <= high else (0.0, 0.0)
