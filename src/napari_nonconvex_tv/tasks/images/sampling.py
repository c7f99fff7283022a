"""The patches of an image on which the search tries its models."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import fft

from ..axes import Layout, Shape
from ..job import Part
from ..search.edges import find_edges
from ..search.patches import telling_patches
from ..search.trial import Candidate, Sample
from . import sensor
from .acquisition import Camera
from .input import ImageInput
from .job import ImageModel, SetUp

# All chosen, so that a search costs about as much as a run on 512 x 512 pixels.
_WHOLE, _FEWEST, _NARROWEST = 2**15, 2**12, 16  # pixels of a part that is taken whole, or too small to tell
#: By the number of axes and whether there is a blur: a patch's depth and side, and how many to take.
#: Under a blur, patches of ten planes bias the estimate towards gradient priors.
_PATCHES = {(2, False): (1, 64, 6), (2, True): (1, 72, 4), (3, False): (8, 32, 4), (3, True): (16, 26, 2)}
_PSF_WIDTHS = 3  # of a plane's patch, at least
_LEAST_SIDE = 0.9  # of the wanted one
_STRIPS = 2  # patches are joined into so many images, which saves the cost of setting each up
_SEARCHED_VOXELS, _SEARCHED_SHARE = 2**19, 0.05  # of all trials in a volume
_WIDEST_PSF = 52  # twice a patch of a volume
_HOT = 2  # intensity ranges by which a hot pixel leaves its neighbours
_RIM, _GROUPS = 3, 24  # pixels at a cut that do not count; about how many groups the others fall into


def patch_sample(
    data: ImageInput,
    channel: int,
    sampled: dict[int, np.ndarray],
    model_of: Callable[[ImageInput, Candidate], ImageModel],
    set_up: SetUp,
    scale: float | None = None,
) -> Sample | None:
    """Patches of a channel's `sampled` parts, as the search needs them. None if there is too little.

    With `scale`, the intensity range, the data hold no impulses: hot pixels are taken out, and edges marked.
    """
    camera, ceiling, parts = data.camera.of_channel(channel), data.ceilings[channel], [*sampled.values()]
    indices = list(sampled)[:: 1 if data.stripes == "off" else sensor.stride(parts)]
    parts = sensor.for_noise(parts, None, data.stripes)
    if (found := _cut_sample(parts, [*map(data.corner, indices)], data.layout, camera)) is None:
        return None
    values, groups, corners = found
    values = values if scale is None else _without_hot_pixels(values, scale)
    groups = groups if ceiling is None else groups * (values < ceiling)
    patches = data.of_patches(values, corners, channel)

    def problems(candidate: Candidate) -> list[Part]:
        model = model_of(patches, candidate)
        return [set_up(patches, model, index) for index in range(len(values))]

    def pixels(of: ImageInput) -> int:
        return (
            of.layout.parts
            // of.layout.channels
            * math.prod(camera.grid_shape(of.layout, of.settings.periodic))
        )

    padded = partial(np.pad, pad_width=patches.domain(camera).margins)
    edges = None if scale is None else find_edges(values, groups)
    edges = edges and edges._replace(groups=[*map(padded, edges.groups)])
    trials = _affordable_trials(pixels(patches), pixels(data), data.ndim)
    if len(camera.extent) == 3 and min(sorted(camera.extent)[1:]) > _WIDEST_PSF:
        trials = 0  # most of a patch's light would come from outside it
    return Sample(problems, [*map(padded, groups)], trials, edges)


def _cut_sample(
    parts: Sequence[np.ndarray], corners: Sequence[Shape], layout: Layout, camera: Camera
) -> tuple[np.ndarray, np.ndarray, list[Shape]] | None:
    """Patches `(count, colours, *spatial)`, the group of each pixel, and where each patch lies."""
    whole, extent = layout.spatial_shape, camera.extent
    if len(parts) * math.prod(whole) < _FEWEST or min(whole[-2:]) < _NARROWEST:
        return None
    depth, side, count = _PATCHES[len(whole), bool(extent)]
    pixels = depth * side**2 * count
    if math.prod(whole) <= _WHOLE:
        shape, count = whole, max(1, pixels // math.prod(whole))
    else:
        side = max(side, _PSF_WIDTHS * max(extent)) if len(extent) == 2 else side
        sides = (depth if layout.axes[axis] == "Z" else side for axis in layout.spatial)
        if len(extent) == len(whole):
            sides = (_fast_side(*pair) for pair in zip(sides, extent, strict=True))
        shape = tuple(map(min, sides, whole))
        count = max(_STRIPS, round(pixels / math.prod(shape)))
    if not (found := telling_patches(parts, shape, count)):
        return None
    patches = [patch.values for patch in found]
    corners = [tuple(np.add(corners[patch.part], patch.corner).tolist()) for patch in found]
    rims = [_RIM * (n < m and n >= _NARROWEST) for n, m in zip(shape, whole, strict=True)]
    labels = _groups(shape, rims, math.ceil(math.sqrt(_GROUPS / len(patches))))
    groups = [np.where(labels, labels + n * labels.max(), 0)[None] for n in range(len(patches))]
    if shape == whole or len(patches) % _STRIPS or camera.varies:
        return np.stack(patches), np.stack(groups), corners
    gap = extent[-1] if extent else 0  # missing data, so that no patch shines into the next
    return _in_strips(patches, gap, np.nan), _in_strips(groups, gap, 0), []


def _without_hot_pixels(patches: np.ndarray, scale: float) -> np.ndarray:
    """No model fits one, so it would outweigh all other pixels. `scale` is the intensity range."""
    from scipy import ndimage

    if np.iscomplexobj(patches) or not float(np.nanmax(patches)) - float(np.nanmin(patches)) > _HOT * scale:
        return patches
    usual = ndimage.median_filter(patches, 3, axes=(-2, -1))
    height = np.subtract(usual, np.nanmin(usual), dtype=float)  # a real spot's neighbours rise with it
    hot = np.abs(np.subtract(patches, usual, dtype=float)) > _HOT * np.maximum(height, scale)
    return np.where(hot, usual, patches)


def _affordable_trials(tried: int, whole: int, ndim: int) -> float:
    """From the pixels of one trial and of the run. A deep PSF can make a patch as costly as its stack."""
    if ndim == 2:
        return math.inf
    return max(_SEARCHED_VOXELS, _SEARCHED_SHARE * whole) // tried


def _fast_side(side: int, extent: int) -> int:
    """A little shorter, if the grid then fits a smaller FFT."""
    shorter = fft.prev_fast_len(side + extent + 1, real=True) - extent - 1
    return int(shorter) if shorter >= _LEAST_SIDE * side else side


def _groups(shape: Shape, rims: list[int], cuts: int) -> np.ndarray:
    """A board of `cuts` by `cuts` numbers on the last two axes, within a rim of zeros."""
    inner = [n - 2 * rim for n, rim in zip(shape, rims, strict=True)]
    rows, columns = (np.arange(n) * cuts // n for n in inner[-2:])
    return np.pad(np.broadcast_to(1 + rows[:, None] * cuts + columns, inner), [(rim, rim) for rim in rims])


def _in_strips(patches: list[np.ndarray], gap: int, filling: float) -> np.ndarray:
    between = [np.full((*patches[0].shape[:-1], gap), filling)] if gap else []
    pieces = ([each for patch in patches[n::_STRIPS] for each in (*between, patch)] for n in range(_STRIPS))
    return np.stack([np.concatenate(strip[len(between) :], -1) for strip in pieces])
