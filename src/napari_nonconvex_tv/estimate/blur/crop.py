"""The piece of an image that its blur is estimated on, so that a large image costs no more."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads each subpackage on first use

from ..aberrations.crops import local_contrast, richest_corners

#: Reads a window `(z, y, x)`: its values, with NaN where it holds no data; and which of them are saturated.
Reader = Callable[[tuple[slice, ...]], tuple[np.ndarray, np.ndarray]]

#: Chosen: the fewest pixels along a side, and planes of a stack, that tell a blur.
NARROWEST, FEWEST_PLANES = 24, 8
# The rest are chosen.
_FIELD, _SURVEYED_SIDE, _SURVEYED_PLANES = 4096, 512, 6  # they bound what is read to choose the crop
_BLEND = 3.0  # pixels over which a gap is smoothed
# A light's streak goes on beyond its saturated core, and would outweigh the scene. So many pixels around the
# core are left out too, or fewer where that would take over half of the rest.
_GLARES = (12, 5, 2)


@dataclass(frozen=True, eq=False)
class Crop:
    """A plane or a stack, with NaN where it holds no data."""

    values: np.ndarray
    saturated: np.ndarray

    @property
    def digest(self) -> tuple[object, ...]:
        return self.values.shape, hashlib.sha256(self.values.tobytes() + self.saturated.tobytes()).digest()

    @cached_property
    def known(self) -> np.ndarray:
        """Where the image is the blurred scene."""
        known = measured = np.isfinite(self.values) & ~self.saturated
        for glare in _GLARES if self.saturated.any() else ():
            known = measured & ~scipy.ndimage.maximum_filter(self.saturated, 2 * glare + 1, axes=(-2, -1))
            if 2 * known.sum() > measured.sum():
                break
        return np.asarray(known)

    @property
    def is_too_small(self) -> bool:
        *planes, rows, columns = self.values.shape
        return min(rows, columns) < NARROWEST or any(count < FEWEST_PLANES for count in planes)

    @property
    def shows_something(self) -> bool:
        return bool(self.known.sum() >= NARROWEST**2 and np.ptp(self.values[self.known]))

    @cached_property
    def filled(self) -> np.ndarray:
        """With all else filled softly, as the outline of a gap would count as sharp detail."""
        gaps = ~self.known
        if not gaps.any():
            return self.values
        nearest = scipy.ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
        return np.where(gaps, scipy.ndimage.gaussian_filter(self.values[*nearest], _BLEND), self.values)


def richest_crop(read: Reader, shape: Sequence[int], planes: int, side: int) -> Crop:
    """Of at most so many planes and pixels a side, where an image `(z, y, x)` has most detail."""
    field = [min(n, max(_FIELD, side)) for n in shape[1:]]
    step = math.ceil(max(field) / _SURVEYED_SIDE)
    origin = [(n - m) // 2 for n, m in zip(shape[1:], field, strict=True)]
    thinned = [slice(at, at + n, step) for at, n in zip(origin, field, strict=True)]
    surveyed = sorted({shape[0] * (2 * n + 1) // (2 * _SURVEYED_PLANES) for n in range(_SURVEYED_PLANES)})
    details = local_contrast(np.concatenate([read((slice(z, z + 1), *thinned))[0] for z in surveyed]))
    richest, planes = details.sum((1, 2)).argmax(), min(planes, shape[0])
    first = min(max(surveyed[richest] - planes // 2, 0), shape[0] - planes)
    corner = next(richest_corners(details[richest], [max(min(side, n) // step, 1) for n in field], 1))
    starts = (
        max(min(at + step * c, n - side), 0) for at, c, n in zip(origin, corner, shape[1:], strict=True)
    )
    values, saturated = read((slice(first, first + planes), *(slice(at, at + side) for at in starts)))
    # Padding around the data would only dilute the estimates.
    box = next(iter(scipy.ndimage.find_objects(np.isfinite(values).astype(np.uint8))), (slice(0),) * 3)
    box = (0, *box[1:]) if planes == 1 else box
    return Crop(values[box].astype(float), saturated[box])
