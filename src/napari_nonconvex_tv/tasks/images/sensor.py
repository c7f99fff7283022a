"""What a sensor does besides adding noise: it saturates, and it offsets whole lines.

`channels` holds some parts of each channel, each `(colours, *spatial)`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...estimate.intensity import sample_planes
from ...estimate.noise.stripes import has_stripes, row_offsets
from ...estimate.unmeasured import find_ceiling
from ..model import Level, Levels, find_levels, in_words
from ..warn import warn

Channels = Sequence[list[np.ndarray]]

_LINES = {"off": (), "rows": (-2,), "columns": (-1,), "both": (-2, -1)}
_PLATEAU = 0.7  # chosen: seven of a pixel's block of nine
_SAMPLED_PIXELS = 2**22  # chosen: of a larger channel, so many are freed of stripes for the noise estimate


def ceilings(asked: Level, channels: Channels, search: bool, notes: list[str]) -> tuple[Levels, Level]:
    """Each channel's saturation level, and the setting for them."""
    levels, setting = find_levels(
        "saturation", asked, len(channels), lambda n: find_ceiling(channels[n]) if search else None
    )
    if words := in_words(levels):
        notes.append(f"Saturation: pixels of {words} are lower bounds.")
    if words and asked == "auto":
        warn(
            f"Some pixels are saturated, at {words}. They are taken as lower bounds, and their true "
            "intensity cannot be measured. Record with less light, or set saturation to 'off' if they are "
            "true values."
        )
    return levels, setting


def stripes(asked: str, channels: Channels, search: bool, notes: list[str]) -> str:
    """Which lines have offsets of their own."""
    if asked == "auto":
        samples = [sample_planes(parts) for parts in channels if search and not np.iscomplexobj(parts[0])]
        rows = any(has_stripes(planes) for planes in samples)
        columns = any(has_stripes([plane.T for plane in planes]) for planes in samples)
        asked = list(_LINES)[rows + 2 * columns]
    if asked != "off":
        notes.append(
            f"Stripes: the offsets of whole {asked.replace('both', 'rows and columns')} were taken off."
        )
    return asked


def remove_stripes(data: np.ndarray, which: str, saturated: np.ndarray | None = None) -> None:
    """In place, and plane by plane, as a row's offset changes with every exposure."""
    for axis in _LINES[which]:
        for index in np.ndindex(data.shape[:-2]):
            plane = data[index].swapaxes(axis, -2)
            clipped = False if saturated is None else saturated[index].swapaxes(axis, -2)
            plane -= np.where(clipped, 0, row_offsets(np.where(clipped, np.nan, plane)))


def stride(parts: list[np.ndarray]) -> int:
    """Every so many of the parts are enough for an estimate."""
    return -(-len(parts) * parts[0].size // _SAMPLED_PIXELS)


def for_noise(parts: list[np.ndarray], ceiling: float | None, which: str) -> list[np.ndarray]:
    """The parts as the noise estimate should see them: without stripes, and NaN where saturated."""
    if ceiling is None and which == "off":
        return parts
    some = parts[:: stride(parts)]
    sound = [np.where(part >= (np.inf if ceiling is None else ceiling), np.nan, part) for part in some]
    for part in sound:
        remove_stripes(part, which)
    return sound if any(np.isfinite(part).any() for part in sound) else parts


def plateaus(saturated: np.ndarray) -> np.ndarray:
    """The saturated pixels among others, which noise alone did not put there."""
    from scipy import ndimage

    return saturated & (ndimage.uniform_filter(saturated.astype(np.float32), 3, axes=(-2, -1)) > _PLATEAU)
