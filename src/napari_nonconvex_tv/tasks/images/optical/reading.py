"""Windows of one channel, for fitting its PSF."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....estimate.unmeasured import find_ceiling, find_padding, padded_pixels
from ...acquisition import loaded
from ...axes import Layout
from ...model import find_levels

_SURVEYED_PLANES, _SURVEYED_SIDE = 8, 1024  # chosen: where padding and saturation are sought


class ChannelReader:
    """Reads windows `(z, y, x)` as the mean of the colours. A single plane is a stack of one.

    `when` is how far into a series the frame lies, from 0 to 1.
    """

    def __init__(self, data: Any, layout: Layout, channel: int, settings: Any, when: float = 0.5) -> None:
        self._data, self._axes = data, layout.axes
        lengths = dict(zip(layout.axes, layout.shape, strict=True))
        self.shape = tuple(lengths.get(letter, 1) for letter in "ZYX")
        own = {"C": channel, "S": slice(layout.colours)}
        self._frame = [
            own.get(a, min(int(when * n), n - 1)) for a, n in zip(self._axes, layout.shape, strict=True)
        ]
        middle = (slice(max(n - _SURVEYED_SIDE, 0) // 2, (n + _SURVEYED_SIDE) // 2) for n in self.shape[1:])
        survey = [self._colours((slice(None, None, -(-self.shape[0] // _SURVEYED_PLANES)), *middle))]

        def level(name: str, found: float | None) -> float | None:
            return find_levels(name, getattr(settings, name), layout.channels, lambda _: found)[0][channel]

        self._padding = level("padding", find_padding(survey))
        self._ceiling = level("saturation", find_ceiling(survey))

    def __call__(self, window: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The values, with NaN for padding, and which of them are saturated."""
        values = self._colours(window)
        lacking = ~np.isfinite(values).all(0)
        if self._padding is not None:
            lacking |= padded_pixels(values, self._padding)[0]
        saturated = (values >= (np.inf if self._ceiling is None else self._ceiling)).any(0) & ~lacking
        return np.where(lacking, np.nan, values[0] if len(values) == 1 else values.mean(0)), saturated

    def measured(self, window: tuple[slice, ...]) -> np.ndarray:
        """With NaN for saturated pixels too."""
        values, saturated = self(window)
        return np.where(saturated, np.nan, values)

    def _colours(self, window: tuple[slice, ...]) -> np.ndarray:
        sides = dict(zip("ZYX", window, strict=True))
        values = loaded(
            self._data[tuple(sides.get(a, at) for a, at in zip(self._axes, self._frame, strict=True))]
        )
        absent = [letter for letter in "SZ" if letter not in self._axes]
        letters = absent + [letter for letter in self._axes if letter in "SZYX"]
        return values[(None,) * len(absent)].transpose([letters.index(letter) for letter in "SZYX"])
