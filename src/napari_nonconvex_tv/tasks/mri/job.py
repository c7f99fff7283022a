"""A scan with its model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..axes import Layout, Shape
from ..job import Job, Part
from .cine import window_of, window_part
from .model import MRIModel
from .problem import MRIInput, slice_part

MAP_VIEWS = ("coil maps", "second coil maps")


@dataclass(frozen=True, eq=False, kw_only=True)
class MRIJob(Job):
    input: MRIInput
    model: MRIModel

    def _part(self, index: int) -> Part:
        data, layout = self.input, self.input.scan.layout
        if not data.in_film:
            return slice_part(data, self.model, index, data.phase(self.model, index))
        core, halo = self._frames_of(index), window_of(layout).halo
        before = layout.in_time(core[0], -1)[:halo][::-1]
        frames = [*before, *core, *layout.in_time(core[-1], 1)[:halo]]
        return window_part(data, self.model, frames, slice(len(before), len(before) + len(core)))

    def _frames_of(self, index: int) -> list[int]:
        """The scan's parts that a part of the result holds."""
        if not self.input.in_film:
            return [index]
        layout = self.input.scan.layout
        first = layout.part_at([side.start or 0 for side in self.layout.region(index)])
        return [first, *layout.in_time(first, 1)[: self.layout.window - 1]]

    def canvas(self) -> np.ndarray:
        return np.zeros(self.layout.shape, self.dtype)

    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        scan = self.input.scan
        if name == "zero-filled":
            images = np.stack([scan.zero_filled(n, gridded=True) for n in range(len(scan.samples))])
            return np.ascontiguousarray(scan.arrange(images)[self.input.crop])
        if name in MAP_VIEWS:
            assert scan.maps is not None
            maps = scan.maps[:, MAP_VIEWS.index(name)]
            seen = crop_window(scan.layout, None, scan.acquisition.shape or scan.shape)
            coils = [scan.arrange(maps[:, coil])[seen] for coil in range(maps.shape[1])]
            axes = scan.acquisition.map_axes(scan.sample_layout.axes)
            return np.stack(coils, axes.index("C")) if "C" in axes else coils[0]
        residuals = np.zeros_like(scan.samples)
        for index, piece in pieces.items():
            residuals[self._frames_of(index)] = piece.reshape(-1, *residuals.shape[1:])
        return scan.arrange_samples(residuals)


def crop_window(layout: Layout, crop: tuple[int, ...] | None, whole: Shape) -> tuple[slice, ...]:
    """The central part of the image that has the spatial shape `crop`, or else `whole`."""
    window = [slice(None)] * len(layout.shape)
    sizes = layout.along_spatial(crop, "crop") or whole
    for axis, size, most in zip(layout.spatial, sizes, whole, strict=True):
        if size > most:
            raise ValueError(f"crop={crop} is larger than the image, {whole}.")
        first = layout.shape[axis] // 2 - int(size) // 2
        window[axis] = slice(first, first + int(size))
    return tuple(window)
