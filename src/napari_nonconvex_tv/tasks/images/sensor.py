"""What a sensor does besides adding noise: it clips at either end, and it offsets and shifts whole lines.

`channels` holds some parts of each channel, each `(colours, *spatial)`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...estimate.intensity import sample_planes
from ...estimate.noise import scan_lines
from ...estimate.noise.clipping import find_cut
from ...estimate.noise.interference import flashed, pick_up
from ...estimate.noise.models import Noise
from ...estimate.noise.stripes import has_stripes, row_offsets
from ...estimate.unmeasured import find_ceiling
from ...notices import warn
from ...operators.grid import fill_gaps
from ..axes import Shape
from ..model import Level, Levels, find_levels, in_words

Channels = Sequence[list[np.ndarray]]

_LINES = {"off": (), "rows": (-2,), "columns": (-1,), "both": (-2, -1)}
_PLATEAU = 0.7  # chosen: seven of a pixel's block of nine
_SAMPLED_PIXELS = 2**22  # chosen: of a larger channel, so many are freed of stripes for the noise estimate
_ALIGNED_PIXELS, _ALIGNED_SIDE = 2**19, 2**11  # chosen: the pixels and the most rows that show a line shift
_STRIPS, _STRIP = 8, 128  # chosen: more pixels of a line hardly improve its offset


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
    lit = (
        part >= level
        for level, parts in zip(levels, channels, strict=True)
        if level is not None
        for part in parts
    )
    if any(flashed(saturated).any() for saturated in lit):
        warn(
            "Whole rows are saturated, as by a flash during the scan. They hold no data, and come back as "
            "they were. Set them to NaN to have them filled, or shutter the detector during the flash."
        )
    return levels, setting


def cuts(
    asked: Level, channels: Channels, noises: Sequence[Noise], search: bool, notes: list[str]
) -> tuple[Levels, Level]:
    """The level at which each channel's noise was clipped from below, and the setting for them."""
    levels, setting = find_levels(
        "clipping",
        asked,
        len(channels),
        lambda n: find_cut(channels[n], noises[n].line()) if search else None,
    )
    if words := in_words(levels):
        notes.append(
            f"Clipping: noise was cut off at {words}, which brightens dark areas. Pixels there are taken as "
            "upper bounds, so the result's mean is below the input's."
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


def line_shift(
    asked: float | None, channels: Channels, corners: Sequence[Shape], search: bool, notes: list[str]
) -> float:
    """The channels share their scan. `corners` has the place of each of the first channel's parts."""
    if asked is None and search and not np.iscomplexobj(channels[0][0]):
        step = stride(channels[0], _ALIGNED_PIXELS)
        crops = [
            part[..., top % 2 :, :][..., : (min(part.shape[-2], _ALIGNED_SIDE) - 1) // 2 * 2, :]
            for parts in channels
            for part, (*_, top, _) in list(zip(parts, corners, strict=False))[::step]
        ]
        asked = scan_lines.line_shift(sample_planes(crops, _ALIGNED_PIXELS)) if crops[0].size else 0.0
    if asked:
        notes.append(
            f"Bidirectional scan: the even lines lay {abs(asked):g} pixels to the "
            f"{'right' if asked > 0 else 'left'} of the odd ones, and both were moved to the middle."
        )
    return asked or 0.0


def warn_of_pick_up(parts: list[np.ndarray], sigma: float, where: str) -> None:
    middle = parts[len(parts) // 2][0]
    plane = middle if middle.ndim == 2 else middle[len(middle) // 2]
    if not np.iscomplexobj(plane) and (tone := pick_up(plane, sigma)):
        warn(
            f"A wave with a period of {tone.period:.1f} pixels and an amplitude of {tone.amplitude:.2g} runs "
            f"through the whole image{where}. If it is electrical pick-up, the result keeps some of it as "
            "false structure. Check the detector's grounding and cables, or first remove that frequency with "
            "a notch filter."
        )


def line_offsets(which: str, strips: Callable[[int], np.ndarray]) -> list[np.ndarray]:
    """For the rows and the columns of a plane. `strips` reads its lines along an axis, as rows."""
    return [row_offsets(strips(axis)).swapaxes(axis, -2) for axis in _LINES[which]]


def telling_strips(length: int) -> list[slice]:
    """The stretches of a line from which its offset is taken, so that a vast plane need not be read."""
    if length <= _STRIPS * _STRIP:
        return [slice(0, length)]
    return [slice(start, start + _STRIP) for start in np.linspace(0, length - _STRIP, _STRIPS).astype(int)]


def remove_stripes(data: np.ndarray, which: str, saturated: np.ndarray | None = None) -> None:
    """In place, and plane by plane, as a row's offset changes with every exposure."""

    def strips(plane: np.ndarray, axis: int) -> np.ndarray:
        rows = plane.swapaxes(axis, -2)
        return np.concatenate([rows[:, strip] for strip in telling_strips(rows.shape[1])], 1)

    for index in np.ndindex(data.shape[:-2]) if _LINES[which] else ():
        clipped = False if saturated is None else saturated[index]
        offsets = line_offsets(which, partial(strips, np.where(clipped, np.nan, data[index])))
        data[index] -= np.where(clipped, 0, sum(offsets))


def realigned(values: np.ndarray, shift: float, first_row: int, ceiling: float | None) -> np.ndarray:
    """A part with its lines moved back. Missing pixels stay where they are, and saturated ones saturated."""
    known = np.isfinite(values)
    filled = fill_gaps(values.astype(np.result_type(values.dtype, np.float32)), known)
    moved = scan_lines.realigned(filled, shift, first_row)
    if ceiling is not None:
        nearest = scan_lines.realigned(filled, 2 * round(shift / 2), first_row)
        moved = np.where(nearest >= ceiling, nearest, moved)
    return np.where(known, moved, values)


def stride(parts: list[np.ndarray], pixels: int = _SAMPLED_PIXELS) -> int:
    """Every so many of the parts are enough for an estimate."""
    return -(-len(parts) * parts[0].size // pixels)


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
