"""Measure a PSF from an image of several beads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .prepare import finite_psf
from .repair import bead_centre, connected_to, repair_psf, smoothed, window_around, without_hot_pixels

_MOST_BEADS = 200  # chosen: the brightest so many are plenty to average
_FAINTEST_BEAD = 0.2  # chosen: of the brightest one's height
_BEAD_SIGMAS = 10  # chosen: a peak this far above the noise is no accident
_DARK_SHARE = 0.9  # chosen: the share of the pixels from which the noise is measured
_CORE_REACH = 48  # chosen: how many pixels from its peak a bead's core is followed
_CLUMP_HEIGHT = 1.7  # chosen: times the median height; two beads in one spot give nearly 2
_WINDOW_REACH = 2.5  # chosen: widths at half maximum, each way from the peak
_SHIFT_MARGIN = 4  # chosen: pixels around the window, for the spline that shifts it


class BeadAverage(NamedTuple):
    """The mean of the usable beads less the background, their centres, and how many beads were seen."""

    image: np.ndarray
    centres: np.ndarray
    found: int


def extract_psf(
    beads: ArrayLike,
    *,
    shape: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    psf_spacing: Sequence[float] | None = None,
) -> np.ndarray:
    """Find the beads in an image, align them to a fraction of a pixel, average them and repair the mean.

    Beads that are saturated, clumped, close to another or cut by the border are left out. The beads' own
    size is not removed, so use beads well below the resolution.

    Parameters
    ----------
    beads : array_like
        A 2D image or a 3D stack of one channel.
    shape : sequence of int, optional
        The window around each bead. By default five times its width at half maximum; a widefield PSF
        needs more to hold its cone of defocus.
    spacing, psf_spacing : sequence of float, optional
        If both are given, the result is resampled from the beads' voxels, `psf_spacing`, to `spacing`.
    """
    return repair_psf(
        average_beads(beads, shape).image, background=0, spacing=spacing, psf_spacing=psf_spacing
    )


def average_beads(beads: ArrayLike, shape: Sequence[int] | None = None) -> BeadAverage:
    """The first half of `extract_psf`."""
    stack = finite_psf(beads, "bead image")
    if shape is not None and (len(shape) != stack.ndim or min(shape) < 1):
        raise ValueError(f"shape is {shape}; give a positive size for each of the beads' {stack.ndim} axes.")
    smooth = smoothed(without_hot_pixels(stack), 1)
    background = np.median(smooth)
    smooth -= background
    peaks, widths = _find_beads(smooth)
    window = 2 * np.ceil(_WINDOW_REACH * widths).astype(int) + 1 if shape is None else np.array(shape, int)
    window = np.minimum(window, stack.shape)

    heights = smooth[tuple(peaks.T)]
    # Out-of-focus light reaches far along z, so only the lateral distance counts.
    gaps = (peaks[:, None, -2:] - peaks[None, :, -2:]) / (window[-2:] // 2 + widths[-2:])
    faults = {
        "close to another": (np.linalg.norm(gaps, axis=-1) < 1).sum(axis=1) > 1,
        "at the border": ((peaks < widths) | (peaks > np.array(stack.shape) - 1 - widths)).any(axis=1),
        "saturated": np.array([_saturated(stack, peak, widths) for peak in peaks]),
        "clumped": heights > _CLUMP_HEIGHT * np.median(heights),
    }
    usable = peaks[~np.any(list(faults.values()), axis=0)]
    if not len(usable):
        counts = ", ".join(f"{fault.sum()} {name}" for name, fault in faults.items() if fault.any())
        raise ValueError(
            f"None of the {len(peaks)} beads found can be used: {counts}. Give a smaller shape, or crop "
            "the image to one good bead and repair that."
        )

    total, cover, centres = np.zeros(window), np.zeros(window), []
    for peak in usable:
        box = _box(peak, window // 2 + _SHIFT_MARGIN)
        corner = np.array([side.start for side in box])
        centre = bead_centre(smooth[box], tuple(peak - corner))
        total += window_around(stack[box] - background, centre, window)
        cover += smooth[tuple(peak)] * window_around(np.ones(stack[box].shape), centre, window)
        centres.append(centre + corner)
    return BeadAverage(total / cover.clip(0.5 * heights.min()), np.array(centres), len(peaks))


def _find_beads(smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The beads' peaks, brightest first, and their median width at half maximum along each axis."""
    from scipy.ndimage import maximum_filter

    noise = smooth[smooth <= np.quantile(smooth, _DARK_SHARE)].std()
    least = max(_FAINTEST_BEAD * smooth.max(), _BEAD_SIGMAS * noise)
    candidates = np.argwhere((smooth == maximum_filter(smooth, 3)) & (smooth > least))
    peaks, widths = [], []
    claimed = np.zeros(smooth.shape, bool)
    for peak in candidates[np.argsort(-smooth[tuple(candidates.T)], kind="stable")]:
        if claimed[tuple(peak)]:
            continue
        box = _box(peak, np.full(smooth.ndim, _CORE_REACH))
        inside = tuple(peak - [side.start for side in box])
        core = connected_to(smooth[box] > 0.5 * smooth[tuple(peak)], inside)
        # A core that runs into a brighter bead's is one of its rings or lobes.
        if not claimed[box][core].any():
            peaks.append(peak)
            widths.append(np.ptp(np.argwhere(core), axis=0) + 1)
        claimed[box] |= core
        if len(peaks) == _MOST_BEADS:
            break
    if not peaks:
        raise ValueError("No bead stands out from the noise. Give an image of sparse, bright beads.")
    return np.array(peaks), np.median(widths, axis=0)


def _saturated(stack: np.ndarray, peak: np.ndarray, widths: np.ndarray) -> bool:
    """Whether the bead has a flat top; up to 2 ** ndim equal voxels may be symmetry."""
    near = stack[_box(peak, np.ceil(widths).astype(int))]
    return np.count_nonzero(near == near.max()) > 2**stack.ndim


def _box(peak: np.ndarray, reach: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(max(p - r, 0), p + r + 1) for p, r in zip(peak, reach, strict=True))
