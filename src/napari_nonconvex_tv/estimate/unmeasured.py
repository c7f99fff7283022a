"""Pixels that are not measurements: padding, and those at the detector's ceiling.

Both are told by their values alone, so that the image's units and type do not matter.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .intensity import grey_step, sample_planes

# All chosen.
_FEWEST_PADDED = 32
_THIN_STRIP = 16  # a line of equal pixels this long is padding, even one pixel wide
_RARE = 0.1  # beside padding, at most this share of the data has its value
_ABRUPT = 0.25  # the first pixels beside it already have this share of the step
_BLENDED = 0.85  # below this share of the step, interpolation has mixed them with the padding
_STRAIGHT, _DIRECTIONS, _SIDES = 0.8, 30, 8  # this share of its outline runs in so few of so many directions
# A counter's variance is its step times its level. Texture adds to that, and more so within small objects.
_COUNTER_LIKE = 0.6, 4, 50
_PILE_UP, _LEVELS_BELOW = 5, 8  # a ceiling holds so many times the pixels of the levels just below
_FEWEST_LEVELS = 16  # a mask or a drawing has fewer
_TURNS = 0.35  # white noise turns at two pixels of three, and a noiseless image at few
_SAMPLED_PIXELS = 2**19


def find_padding(parts: Sequence[np.ndarray]) -> float | None:
    """The value of areas that hold no data, such as a deskewed stack's wedges, if there are any."""
    if np.iscomplexobj(parts[0]):
        return None
    lowest = min(float(np.fmin.reduce(part, None)) for part in parts)
    for value in (lowest, 0.0) if lowest < 0 else (lowest,):
        if sum(np.count_nonzero(part == value) for part in parts) >= _FEWEST_PADDED and np.isfinite(value):
            planes = sample_planes(parts, _SAMPLED_PIXELS)
            if _is_padding(planes, value) and _is_noisy(planes):
                return value
    return None


def padded_pixels(part: np.ndarray, value: float) -> np.ndarray:
    """Where `part`, `(colours, *spatial)`, is padding or blended with it. The colour axis has length 1."""
    area = _areas((part == value).all(0, keepdims=True))
    first, second = (np.abs(part[:, ring[0]].astype(float) - value) for ring in _rings(area, 2))
    blended = first.size and second.size and np.nanmean(first) < _BLENDED * np.nanmean(second)
    return _grown(area) if blended else area


def find_ceiling(parts: Sequence[np.ndarray]) -> float | None:
    """The value at which the detector saturates, if pixels pile up there."""
    if np.iscomplexobj(parts[0]):
        return None
    top = max(float(np.fmax.reduce(part, None)) for part in parts)
    count = sum(np.count_nonzero(part == top) for part in parts)
    if count <= _PILE_UP or not np.isfinite(top):
        return None
    below = np.concatenate([_largest(part[part < top], _PILE_UP * int(count)) for part in parts])
    if not len(below) or count <= _PILE_UP * np.unique(below, return_counts=True)[1][-_LEVELS_BELOW:].mean():
        return None
    planes = sample_planes(parts, _SAMPLED_PIXELS)
    graded = len(np.unique(np.concatenate(planes, None))) >= _FEWEST_LEVELS
    return top if graded and _is_noisy(planes) else None


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    return np.partition(values, -count)[-count:] if len(values) > count else values


def _is_noisy(planes: Sequence[np.ndarray]) -> bool:
    """Flat areas of a noiseless image are data. Noise makes most pixels a local extreme along a line."""
    stack = np.nan_to_num(np.stack(planes), posinf=0, neginf=0)
    inner = ((stack > stack.min()) & (stack < stack.max()) & (stack != 0))[:, 1:-1, 1:-1]
    down, right = np.diff(stack[:, :, 1:-1], axis=1), np.diff(stack[:, 1:-1], axis=2)
    turns = [np.sign(down[:, 1:]) * down[:, :-1] < 0, np.sign(right[..., 1:]) * right[..., :-1] < 0]
    return inner.sum() >= _FEWEST_PADDED and max(turn[inner].mean() for turn in turns) > _TURNS


def _is_padding(planes: Sequence[np.ndarray], value: float) -> bool:
    """Padding ends abruptly, at data that hardly ever have its value. A counter's zeros fade into counts."""
    areas = [_areas(plane == value) for plane in planes]
    if not any(area.any() for area in areas):
        return False
    rings = [
        [np.abs(plane[ring] - value) for ring in _rings(area, 3)]
        for plane, area in zip(planes, areas, strict=True)
    ]
    first, second, third = (
        steps[np.isfinite(steps)] for steps in map(np.concatenate, zip(*rings, strict=True))
    )
    rest = [np.where(area, np.nan, plane - value) for plane, area in zip(planes, areas, strict=True)]
    data = np.concatenate([plane[np.isfinite(plane)] for plane in rest])
    if not len(first):  # whole planes are blank
        return len(data) > 0 and np.mean(data == 0) < _RARE**3
    if 2 * len(third) < len(first) or np.mean(second == 0) > _RARE:
        return False
    if np.median(first) < _ABRUPT * np.median(third):
        return False
    if np.quantile(first, 0.25) <= 2 * grey_step(data):  # noise would take such dim data to that value
        return np.mean(data == 0) < _RARE**2 and _is_straight(areas)
    # Sharp objects on a counter's black ground end abruptly too, but are neither cut straight nor most of it.
    bends = np.concatenate([np.diff(np.diff(plane), axis=0) for plane in rest], None)
    variance = np.median(bends[np.isfinite(bends)] ** 2) / (4 * 0.455)  # derived: the median of chi-squared
    ratio = variance / (grey_step(data) * np.median(np.abs(data)) or np.inf)
    covered = np.mean([area.mean() for area in areas])
    counter = _COUNTER_LIKE[0] < ratio < _COUNTER_LIKE[1 + int(covered > 0.5)]
    return not counter or (covered < _STRAIGHT and _is_straight(areas))


def _is_straight(areas: Sequence[np.ndarray]) -> bool:
    from scipy import ndimage

    lengths = np.zeros(_DIRECTIONS)
    for area in areas:
        down, right = (ndimage.gaussian_filter(area * 1.0, 2, order) for order in ((1, 0), (0, 1)))
        direction = np.rint(np.arctan2(down, right) * _DIRECTIONS / np.pi).astype(int) % _DIRECTIONS
        lengths += np.bincount(direction.ravel(), np.hypot(down, right).ravel(), _DIRECTIONS)
    return bool(np.sort(lengths)[-_SIDES:].sum() > _STRAIGHT * lengths.sum())


def _areas(equal: np.ndarray) -> np.ndarray:
    """Those of the `equal` pixels that form a block or a long line, with its pointed ends."""
    from scipy import ndimage

    area = np.zeros_like(equal)
    for size in ((3, 3), (1, _THIN_STRIP + 1), (_THIN_STRIP + 1, 1)):
        area |= ndimage.maximum_filter(
            ndimage.minimum_filter(equal, size, axes=(-2, -1)), size, axes=(-2, -1)
        )
    return equal & _grown(area, 2)


def _grown(area: np.ndarray, pixels: int = 1) -> np.ndarray:
    from scipy import ndimage

    return ndimage.maximum_filter(area, 2 * pixels + 1, axes=(-2, -1))


def _rings(area: np.ndarray, count: int) -> list[np.ndarray]:
    """The pixels 1, 2, ... away from the area, within their plane."""
    rings = []
    for _ in range(count):
        inner, area = area, _grown(area)
        rings.append(area & ~inner)
    return rings
