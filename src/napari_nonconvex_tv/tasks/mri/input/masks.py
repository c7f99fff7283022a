"""Sampling masks as users give them, and where the centre of k-space is."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ....estimate.psf.faults import peak_of
from ....notices import warn

_MAIN_LOBE = 16  # chosen: shifts within 1 / this of the image are blur, not copies
_SHARP_COPY = 0.4  # chosen: of the image's own strength


def fit_mask(mask: ArrayLike, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """The mask as booleans, with an axis for each of `axes`: of the k-space's size, or of size 1."""
    values = np.asarray(mask)
    if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise ValueError("The mask must hold finite numbers: zero where nothing was measured.")
    if not values.any():
        raise ValueError(
            "The mask is empty. Mark the measured samples, or give no mask to use all nonzero ones."
        )
    if values.dtype.kind in "fc" and np.ptp(np.abs(values[values != 0])) > 0:
        warn(
            "The mask has graded values, as a density or an image has. Every nonzero one counts as measured."
        )
    everywhere = range(len(axes))
    no_coils = [axis for axis in everywhere if axes[axis] != "C"]
    spatial = [axis for axis in everywhere if axes[axis] in "ZYX"]
    named = [[axes.index(letter) for letter in letters] for letters in ("Y", "X") if letters in axes]
    # A mask with fewer axes is a plane, the lines of a volume, or a value a line.
    layouts = [everywhere, no_coils, no_coils[-values.ndim :], spatial, spatial[-2:], spatial[:2], *named]
    for candidate in (values, values.squeeze()):
        for layout in layouts:
            if len(layout) == candidate.ndim and all(
                n in (1, shape[axis]) for n, axis in zip(candidate.shape, layout, strict=True)
            ):
                sizes = dict(zip(layout, candidate.shape, strict=True))
                return (candidate != 0).reshape([sizes.get(axis, 1) for axis in everywhere])
    raise ValueError(
        f"The mask has the shape {values.shape}, which does not fit k-space of shape {shape} ({axes}). "
        f"Give it the shape {tuple(shape[axis] for axis in spatial)}, or one value a line."
    )


def folds(mask: np.ndarray) -> bool:
    """Whether the mask lays sharp copies of the image over it."""
    spread = np.abs(fft.fftn(mask.astype(np.float32)))
    main = spread.flat[0]
    spread[np.ix_(*[np.arange(-(n // _MAIN_LOBE), n // _MAIN_LOBE + 1) for n in mask.shape])] = 0
    return bool(spread.max() > _SHARP_COPY * main)


def centre_and_corner(values: np.ndarray) -> tuple[float, float]:
    """Means over equal boxes around the centre and, wrapping, around the first sample."""
    offsets = [np.arange(-(n // 8), n // 8 + 1) for n in values.shape]
    centre = np.ix_(*[offset + n // 2 for offset, n in zip(offsets, values.shape, strict=True)])
    return float(values[centre].mean()), float(values[np.ix_(*offsets)].mean())


def has_corner_origin(power: np.ndarray, centred: bool) -> bool:
    """Whether to read k-space of this power as having DC in the corner. Warns if the setting seems wrong."""
    centre, corner = centre_and_corner(power)
    # A true peak is narrow. Filler outside the mask, however large, is not.
    peaked = 4 * power.mean() < max(centre, corner) < power.max() / 10
    if centred and corner > 10 * centre and peaked:
        warn(
            "The k-space has its peak in the corner, so it is read as not centred. "
            "Set centred=False to say so."
        )
        return True
    if not centred and centre > 10 * corner and peaked:
        warn(
            "The k-space has its peak in the centre, but centred=False puts DC in the corner. "
            "Set centred=True."
        )
    return not centred


def check_convention(mask: np.ndarray) -> None:
    """Warn if the mask, centred like its k-space, is densest where the signal is weakest."""
    centre, corner = centre_and_corner(mask)
    if corner > 1.5 * centre and corner > centre + 0.15:
        warn(
            "The mask is densest at the highest frequencies: it seems to have DC in the corner where the "
            "k-space has it in the centre, or the reverse. Shift it with numpy.fft.fftshift or ifftshift."
        )


def centring_margins(power: np.ndarray) -> list[tuple[int, int]]:
    """Lines to add before and after each axis to put the peak of partial Fourier data at ``n // 2``."""
    margins, peak = [], peak_of(power)
    clear = any(peak) and power.max() > 20 * power.mean()
    for index, size in zip(peak, power.shape, strict=True):
        excess = 2 * index - size
        # The peak of a full scan also strays by a few samples.
        partial = clear and abs(excess) > max(8, size // 10)
        margins.append((max(-excess, 0), max(excess, 0)) if partial else (0, 0))
    return margins
