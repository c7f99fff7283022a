"""What each axis of an array means, and how that cuts it into independent parts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..notices import warn

SPATIAL = "ZYX"
_PART_NAMES = {"T": "time point", "C": "channel", "Z": "plane"}

Shape = tuple[int, ...]
Region = tuple[slice, ...]


class Window(NamedTuple):
    """How many time points are restored at a time, and how many on either side they depend on."""

    core: int = 1
    halo: int = 0


def resolve_axes(shape: Shape, axes: str | None, kspace: bool = False) -> str:
    """One letter an axis: Z, Y, X are solved together, S is RGB, C channels or coils, others independent."""
    if len(shape) < 2:
        raise ValueError(f"An image needs at least two axes, and this array has the shape {shape}.")
    if 0 in shape:
        raise ValueError(f"The array is empty: its shape is {shape}.")
    if axes is None:
        return _default_axes(shape, kspace)
    axes = axes.upper()
    if len(axes) != len(shape) or not (axes.isascii() and axes.isalpha()):
        raise ValueError(
            f"axes={axes!r} must have one letter for each axis of the shape {shape}, as in 'ZYX'."
        )
    unnamed = [letter for letter in axes if letter in "QI"]
    if len(unnamed) == 1 and "Z" not in axes:
        warn(f"The axis {unnamed[0]} has no stated meaning and is read as Z. If it is time, call it T.")
        axes = axes.replace(unnamed[0], "Z")
    for letter in "ZYXSC":
        if axes.count(letter) > 1:
            raise ValueError(f"axes={axes!r} names {letter} more than once.")
    if not {"Y", "X"} <= set(as_plane(axes)):
        raise ValueError(f"axes={axes!r} must name both Y and X, or for a section Z and one of them.")
    return as_plane(axes)


def as_plane(axes: str) -> str:
    """A section through the depth is solved as a plane, with Z as its rows."""
    if "Z" not in axes or ("Y" in axes) == ("X" in axes):
        return axes
    return axes.replace("Y", "X").replace("Z", "Y")


def has_frames(layout: Layout, named: bool) -> bool:
    """Whether there are time points to restore together. `named` says if the axes were given."""
    if layout.axes.count("T") > 1:
        raise ValueError(f"across_time needs one axis of time, and axes={layout.axes!r} names several.")
    if "T" not in layout.axes and not named and len(layout.shape) > 2:
        raise ValueError("across_time needs to know which axis is time. Name them, such as axes='TYX'.")
    if "T" not in layout.axes:
        warn(f"The axes {layout.axes} have no T, so across_time does nothing. If one is time, call it T.")
    return layout.frames > 1


def _default_axes(shape: tuple[int, ...], kspace: bool) -> str:
    if len(shape) == 2:
        return "YX"
    if kspace:
        raise ValueError(
            f"k-space of shape {shape} is ambiguous: name its axes, such as axes='CYX' for coils first, "
            "'YXC' for coils last, 'NYX' for slices or 'ZYX' for a volume."
        )
    if shape[-1] in (3, 4):
        raise ValueError(
            f"An array of shape {shape} is ambiguous: its last axis may be colour or X. "
            "Name the axes, such as axes='YXS' for RGB or 'ZYX' for a volume."
        )
    return SPATIAL.rjust(len(shape), "N")


@dataclass(frozen=True)
class Layout:
    """An array as independent parts, each `(colours, *spatial)`. Axes keep their order.

    Z is independent too where it has one plane, or with `planewise`. With a `window`, a part is so many time
    points, which take the place of the colours.
    """

    shape: tuple[int, ...]
    axes: str
    planewise: bool = False
    window: int = 1

    @property
    def spatial(self) -> list[int]:
        flat = "Z" not in self.axes or self.planewise or self.shape[self.axes.index("Z")] == 1
        return [n for n, letter in enumerate(self.axes) if letter in SPATIAL[flat:]]

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[n] for n in self.spatial)

    @property
    def independent(self) -> list[int]:
        return [n for n, letter in enumerate(self.axes) if letter != "S" and n not in self.spatial]

    @property
    def parts(self) -> int:
        return math.prod(self._counts)

    @property
    def channels(self) -> int:
        return self.shape[self.axes.index("C")] if "C" in self.axes else 1

    @property
    def has_alpha(self) -> bool:
        return "S" in self.axes and self.shape[self.axes.index("S")] == 4

    @property
    def colours(self) -> int:
        return self.shape[self.axes.index("S")] - self.has_alpha if "S" in self.axes else 1

    @property
    def frames(self) -> int:
        return self.shape[self.axes.index("T")] if "T" in self.axes else 1

    def in_time(self, part: int, direction: int) -> range:
        """The later parts of a part's film, or for -1 the earlier ones, the nearest first."""
        place = self.independent.index(self.axes.index("T"))
        stride, now = math.prod(self._counts[place + 1 :]), self._position(part)[place]
        count = self.frames - 1 - now if direction > 0 else now
        return range(part + direction * stride, part + direction * stride * (count + 1), direction * stride)

    def channel(self, part: int) -> int:
        """The index along C of a part."""
        return self._position(part)[self.independent.index(self.axes.index("C"))] if "C" in self.axes else 0

    def view(self, array: np.ndarray, part: int) -> np.ndarray:
        """A part of `array`, without its alpha."""
        if self.window > 1:
            cut = array[self.region(part)].transpose(self.independent + self.spatial)
            return cut[tuple(slice(None) if self.axes[n] == "T" else 0 for n in self.independent)]
        colour = [self.axes.index("S")] if "S" in self.axes else []
        view = array.transpose(self.independent + colour + self.spatial)[self._position(part)]
        return view[: self.colours] if colour else view[None]

    def region(self, part: int) -> Region:
        """Cuts a part out of the array, and keeps all axes."""
        region = [slice(None)] * len(self.shape)
        for axis, at in zip(self.independent, self._position(part), strict=True):
            region[axis] = slice(at * self._step(axis), min((at + 1) * self._step(axis), self.shape[axis]))
        return tuple(region)

    def of_one(self, part: int) -> Layout:
        """That of a part's `region`."""
        sides = zip(self.shape, self.region(part), strict=True)
        return replace(self, shape=tuple(len(range(n)[side]) for n, side in sides))

    def part_at(self, index: Sequence[int]) -> int:
        """The part that holds this index of the array, or is nearest to it."""
        part = 0
        for axis, count in zip(self.independent, self._counts, strict=True):
            part = part * count + min(max(index[axis] // self._step(axis), 0), count - 1)
        return part

    def name_of(self, part: int) -> str:
        """Such as "time point 3, channel 0"; empty if there is only one."""
        names, region = [], self.region(part)
        for axis in (axis for axis, count in zip(self.independent, self._counts, strict=True) if count > 1):
            noun, first, last = (
                _PART_NAMES.get(self.axes[axis], "slice"),
                region[axis].start,
                region[axis].stop - 1,
            )
            names.append(f"{noun} {first}" if first == last else f"{noun}s {first} to {last}")
        return ", ".join(names)

    def along_spatial(self, values: tuple[float, ...] | None, name: str) -> tuple[float, ...] | None:
        """Of one value for each of Z, Y and X, those of the axes that are solved together."""
        named = [n for n, letter in enumerate(self.axes) if letter in SPATIAL]
        if values is None or len(values) == len(self.spatial):
            return values
        if len(values) != len(named):
            letters = ", ".join(self.axes[n] for n in named)
            raise ValueError(f"{name} needs one value for each spatial axis ({letters}), not {values}.")
        return tuple(value for value, n in zip(values, named, strict=True) if n in self.spatial)

    def _position(self, part: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(part, self._counts)))

    @property
    def _counts(self) -> list[int]:
        return [-(-self.shape[axis] // self._step(axis)) for axis in self.independent]

    def _step(self, axis: int) -> int:
        return self.window if self.axes[axis] == "T" else 1
