"""Imaris 5.5 and later: HDF5 with a padded volume for each level, time point and channel."""

from __future__ import annotations

import itertools
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..details import Details, Lut, ramp
from ..geometry import sized
from ..image_file import ImageFile, channel_names
from ..optics import Optics, modality, positive, stated
from ..pixels import as_slice, index_ranges, picked
from ..units import even_step
from .library import library

_BUILT_IN_FILTERS = 256  # HDF5 numbers its own filters below this. Imaris also writes LZ4


@dataclass(frozen=True)
class ImarisLevel:
    """One level of the pyramid, with the axes TCZYX. It holds no open file, so it can be sent."""

    path: Path
    level: int
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    ndim = 5

    def __getitem__(self, key: Any) -> np.ndarray:
        ranges, dropping = index_ranges(key, self.shape)
        result = np.empty([len(each) for each in ranges], self.dtype)
        # HDF5 reads only forwards.
        forwards = tuple(as_slice(each if each.step > 0 else each[::-1]) for each in ranges[2:])
        turned = tuple(slice(None, None, 1 if each.step > 0 else -1) for each in ranges[2:])
        with h5py.File(self.path) as file:
            places = zip(np.ndindex(result.shape[:2]), itertools.product(*ranges[:2]), strict=True)
            for place, (time, channel) in places if result.size else ():
                result[place] = _volume(file, self.level, time, channel)["Data"][forwards][turned]
        return result[dropping]


def read(path: Path) -> ImageFile:
    if not h5py.is_hdf5(path):
        raise NotImplementedError("it is not in the format of Imaris 5.5 and later")
    with h5py.File(path) as file:
        levels = [_level(path, file, level) for level in range(_count(file["DataSet"], "ResolutionLevel"))]
        times, channels, depth, *_ = levels[0].shape
        fixed = {axis: 0 for axis, length in enumerate((times, channels, depth)) if length == 1}
        finest, *coarser = (picked(level, fixed) for level in levels)
        axes = "".join(letter for axis, letter in enumerate("TCZYX") if axis not in fixed)
        return _described(ImageFile(finest, axes, levels=tuple(coarser)), file, levels[0].shape)


def _count(group: h5py.Group, name: str) -> int:
    return sum(key.startswith(f"{name} ") for key in group)


def _volume(file: h5py.File, level: int, time: int, channel: int) -> h5py.Group:
    volume = file[f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}"]
    filters = volume["Data"].id.get_create_plist()
    if any(filters.get_filter(n)[0] >= _BUILT_IN_FILTERS for n in range(filters.get_nfilters())):
        library("hdf5plugin", Path(file.filename))
    return volume


def _level(path: Path, file: h5py.File, level: int) -> ImarisLevel:
    group, first = file[f"DataSet/ResolutionLevel {level}"], _volume(file, level, 0, 0)
    facts, stored = _texts(first), first["Data"]
    shape = tuple(int(facts.get(f"ImageSize{a}", n)) for a, n in zip("ZYX", stored.shape, strict=True))
    if not all(0 < n <= padded for n, padded in zip(shape, stored.shape, strict=True)):
        raise ValueError(f"its header claims volumes of {shape}, but they are stored as {stored.shape}")
    counts = _count(group, "TimePoint"), _count(group["TimePoint 0"], "Channel")
    # A plane alone would have its chunks decompressed anew for each of their planes.
    chunks = (1, 1, *map(min, stored.chunks or (1, *shape[1:]), shape))
    return ImarisLevel(path, level, (*counts, *shape), stored.dtype, chunks)


def _texts(group: h5py.Group | None) -> dict[str, str]:
    """Imaris stores each attribute as an array of single characters."""

    def text(value: Any) -> str:
        parts = (part if isinstance(part, bytes) else str(part).encode() for part in np.ravel(value).tolist())
        content = b"".join(parts)
        try:
            return content.decode()
        except UnicodeDecodeError:
            return content.decode("latin-1")

    return {} if group is None else {key: text(value) for key, value in group.attrs.items()}


def _numbers(text: str | None) -> list[float]:
    return [float(word) for word in re.findall(r"-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?", text or "")]


def _described(image: ImageFile, file: h5py.File, shape: tuple[int, ...]) -> ImageFile:
    about = _texts(file.get("DataSetInfo/Image"))
    channels = [_texts(file.get(f"DataSetInfo/Channel {number}")) for number in range(shape[1])]
    names = (own.get("Name", "").replace("(name not specified)", "") for own in channels)
    ranges = [(n[0], n[1]) for own in channels if len(n := _numbers(own.get("ColorRange"))) == 2]
    image = replace(
        image,
        interval=_interval(_texts(file.get("DataSetInfo/TimeInfo")), shape[0]),
        channels=channel_names(names),
        optics=stated(_optics(about, own) for own in channels),
        details=Details(
            luts=tuple(map(_lut, channels)), ranges=tuple(ranges) * (len(ranges) == len(channels))
        ),
    )
    # The extents are the outer faces of the first and the last voxel.
    lengths, starts, sizes = dict(zip("XYZ", shape[:1:-1], strict=True)), {}, {}
    for number, letter in enumerate("XYZ"):
        with suppress(KeyError, ValueError):
            low, high = (float(about[f"Ext{end}{number}"]) for end in ("Min", "Max"))
            starts[letter], sizes[letter] = low, float(f"{(high - low) / lengths[letter]:.9g}")
    image = sized(image, {letter: (size, about.get("Unit", "µm")) for letter, size in sizes.items()})
    if image.spacing is None:
        return image
    # A place is in the file's unit, which the voxel size may have left.
    origin = tuple((starts[a] / abs(sizes[a]) + 0.5) * image.sizes[a] for a in image.spatial_axes)
    return replace(image, origin=origin)


def _interval(times: dict[str, str], count: int) -> float | None:
    with suppress(KeyError, ValueError):
        moments = [datetime.fromisoformat(times[f"TimePoint{number + 1}"].strip()) for number in range(count)]
        return even_step((moment - moments[0]).total_seconds() for moment in moments)
    return None


def _lut(channel: dict[str, str]) -> Lut | None:
    colour = _numbers(channel.get("Color"))
    return ramp(*(round(255 * min(max(share, 0), 1)) for share in colour)) if len(colour) == 3 else None


def _optics(about: dict[str, str], channel: dict[str, str]) -> Optics:
    def wavelength(key: str) -> float | None:
        """It may come with its unit, or as a band."""
        found = [abs(number) for number in _numbers(channel.get(key))]
        return positive(sum(found) / len(found)) if 0 < len(found) <= 2 else None

    return Optics(
        numerical_aperture=positive(channel.get("NumericalAperture") or about.get("NumericalAperture")),
        magnification=positive(about.get("LensPower")),
        refractive_index=positive(channel.get("RefractionIndexImmersion")),
        emission=wavelength("LSMEmissionWavelength"),
        excitation=wavelength("LSMExcitationWavelength"),
        modality=modality(channel.get("MicroscopeMode"), about.get("MicroscopeMode")),
    )
