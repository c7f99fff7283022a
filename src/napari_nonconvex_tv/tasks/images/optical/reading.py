"""Windows of one channel's stack, for a fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....estimate.aberrations.crops import Reader
from ....estimate.unmeasured import find_ceiling, find_padding, padded_pixels
from ...acquisition import loaded
from ...axes import Layout
from ...model import find_levels

_SURVEYED_PLANES, _SURVEYED_SIDE = 8, 1024  # chosen: where padding and saturation are sought


def stack_reader(data: Any, layout: Layout, channel: int, settings: Any) -> Reader:
    """Of a film, the middle frame. Padding and saturated pixels come as NaN."""
    order = [[letter for letter in layout.axes if letter in "ZYX"].index(letter) for letter in "ZYX"]

    def read(window: tuple[slice, ...]) -> np.ndarray:
        own: dict[str, Any] = dict(zip("ZYX", window, strict=True)) | {"C": channel}
        index = tuple(own.get(letter, n // 2) for letter, n in zip(layout.axes, layout.shape, strict=True))
        return loaded(data[index]).transpose(order)

    planes, *sides = (layout.shape[layout.axes.index(letter)] for letter in "ZYX")
    middle = (slice(max(n - _SURVEYED_SIDE, 0) // 2, (n + _SURVEYED_SIDE) // 2) for n in sides)
    survey = [read((slice(None, None, -(-planes // _SURVEYED_PLANES)), *middle))[None]]

    def level(name: str, found: float | None) -> float | None:
        return find_levels(name, getattr(settings, name), layout.channels, lambda _: found)[0][channel]

    padding, ceiling = level("padding", find_padding(survey)), level("saturation", find_ceiling(survey))

    def measured(window: tuple[slice, ...]) -> np.ndarray:
        values = read(window)
        lacking = ~np.isfinite(values) | (False if ceiling is None else values >= ceiling)
        if padding is not None:
            lacking |= padded_pixels(values[None], padding)[0]
        return np.where(lacking, np.nan, values)

    return measured
