"""The few pieces of a stack that a fit looks at."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads each subpackage on first use

from ...optics.pupil import Pupil
from ..noise.models import NoiseLine

#: Reads a window `(z, y, x)` of the stack, with NaN where it holds no data.
Reader = Callable[[tuple[slice, ...]], np.ndarray]

# Chosen: a crop's side, the side of a field that is taken whole, and the planes of one slab or each of two.
_SIDE, _WHOLE, _PLANES, _PLANES_OF_TWO = 56, 80, 64, 40
_SURVEYED_PLANES, _SURVEYED_SIDE = 6, 2048  # chosen: they bound what is read to choose the crops
_FEWEST_PLANES, _NARROWEST = 8, 16  # chosen: voxels, after binning
_SPARSEST = 4  # chosen: times Nyquist's distance
_COARSEST = 1.3  # chosen: times Nyquist's distance; finer voxels are binned, so that a crop holds more
_BRIGHTEST = 400  # chosen: photons. Brighter data are weighed as if they were not, so one prior suits all.
_LEAST_READ = 4  # chosen: the variance in the dark, in squared photons


@dataclass(frozen=True)
class Slab:
    """Crops `(crops, z, y, x)` of the same planes, NaN where nothing was measured.

    `first` is the index of their first plane.
    """

    values: np.ndarray
    first: int


@dataclass(frozen=True, eq=False)
class Crops:
    """The slabs, whose pixels are binned and whose planes are skipped by `bins`; or else the `refusal`."""

    slabs: Sequence[Slab] = ()
    bins: Sequence[int] = ()
    refusal: str = ""

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(b"".join(b"%d" % s.first + s.values.tobytes() for s in self.slabs)).digest()


def choose_crops(read: Reader, shape: Sequence[int], voxel: Sequence[float], pupil: Pupil) -> Crops:
    """Where a stack `(z, y, x)` has most detail, in each half if it is thick."""
    nyquist = pupil.axial_radius / 2, *[pupil.wavelength / (4 * pupil.aperture)] * 2
    bins = [max(int(_COARSEST * most / size), 1) for most, size in zip(nyquist, voxel, strict=True)]
    planes, *sides = np.floor_divide(shape, bins).tolist()
    if planes < _FEWEST_PLANES or min(sides) < _NARROWEST:
        return Crops(refusal="the stack is too small to tell aberrations from the sample")
    if np.divide(voxel, nyquist).max() > _SPARSEST:
        return Crops(refusal="the voxels are too coarse to show aberrations")
    if planes <= _PLANES:
        slabs = [_slab(read, shape, bins, range(shape[0]), planes, 2)]
    else:
        halves = range(shape[0] // 2), range(shape[0] // 2, shape[0])
        slabs = [_slab(read, shape, bins, half, min(_PLANES_OF_TWO, planes // 2), 1) for half in halves]
    slabs = [Slab(slab.values[[*map(_shows_something, slab.values)]], slab.first) for slab in slabs]
    slabs = [slab for slab in slabs if len(slab.values)]
    return Crops(slabs, bins) if slabs else Crops(refusal="the stack shows nothing")


def _shows_something(crop: np.ndarray) -> bool:
    known = crop[np.isfinite(crop)]
    return bool(known.size >= _FEWEST_PLANES * _NARROWEST**2 and np.ptp(known) > 0)


def _slab(
    read: Reader, shape: Sequence[int], bins: Sequence[int], among: range, planes: int, count: int
) -> Slab:
    field = [min(n // k, _SURVEYED_SIDE) for n, k in zip(shape[1:], bins[1:], strict=True)]
    origin = [(n - m * k) // 2 for n, m, k in zip(shape[1:], field, bins[1:], strict=True)]

    def binned(z: slice, corner: Sequence[int], sides: Sequence[int]) -> np.ndarray:
        ends = zip(origin, corner, sides, bins[1:], strict=True)
        values = read((z, *(slice(at + a * k, at + (a + n) * k) for at, a, n, k in ends)))
        return np.asarray(values.reshape(-1, sides[0], bins[1], sides[1], bins[2]).mean((2, 4)))

    surveyed = [among[len(among) * (2 * n + 1) // (2 * _SURVEYED_PLANES)] for n in range(_SURVEYED_PLANES)]
    details = np.concatenate([local_contrast(binned(slice(z, z + 1), (0, 0), field)) for z in surveyed])
    span = (planes - 1) * bins[0] + 1
    first = int(np.clip(surveyed[details.sum((1, 2)).argmax()] - span // 2, among.start, among.stop - span))
    details = details[[first <= z < first + span for z in surveyed]].sum(0)
    sides = field if math.prod(field) <= count * _WHOLE**2 / 2 else [min(n, _SIDE) for n in field]
    window = slice(first, first + span, bins[0])
    return Slab(np.stack([binned(window, at, sides) for at in richest_corners(details, sides, count)]), first)


def local_contrast(planes: np.ndarray) -> np.ndarray:
    """The size of the local contrast. It is not squared, or one bright speck would outweigh a field."""
    known = np.isfinite(planes)
    planes = np.where(known, planes, planes[known].mean() if known.any() else 0)
    fine, coarse = (scipy.ndimage.uniform_filter(planes, (1, n, n)) for n in (3, 9))
    return np.asarray(np.abs(fine - coarse) * scipy.ndimage.minimum_filter(known, (1, 9, 9)))


def richest_corners(detail: np.ndarray, sides: Sequence[int], count: int) -> Iterator[list[int]]:
    """Of the richest windows that overlap by less than half."""
    valid = tuple(slice(n // 2, m - (n - 1) // 2) for n, m in zip(sides, detail.shape, strict=True))
    sums = scipy.ndimage.uniform_filter(detail, sides)[valid]
    for _ in range(count):
        if sums.max() > -np.inf:
            yield (corner := [int(at) for at in np.unravel_index(sums.argmax(), sums.shape)])
            near = (slice(max(at - n // 2, 0), at + n // 2 + 1) for at, n in zip(corner, sides, strict=True))
            sums[*near] = -np.inf


def in_photons(slabs: Sequence[Slab], noise: NoiseLine) -> tuple[list[Slab], float]:
    """The slabs above their darkest level, in units whose variance is about their value plus the number."""
    smooth = [scipy.ndimage.uniform_filter(_filled(slab.values), (1, 3, 3, 3)) for slab in slabs]
    dark, peak = min(float(each.min()) for each in smooth), max(float(each.max()) for each in smooth)
    unit = max(noise.gain, (peak - dark) / _BRIGHTEST, noise.variance(dark) / max(peak - dark, noise.read))
    read = max(noise.variance(dark) / unit**2, _LEAST_READ)
    return [Slab(((slab.values - dark) / unit).astype(np.float32), slab.first) for slab in slabs], float(read)


def _filled(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nanmedian(values))
