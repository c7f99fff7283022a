"""A PSF for each channel: the forms in which they are given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .faults import origin_in_corner

# Chosen: so many "channels" that fade to this share of the peak at both ends are the planes of one bead.
_FEWEST_PLANES, _FADED = 5, 0.5


class ChannelPSFs(tuple[Any, ...]):
    """One PSF for each channel. Unlike a plain list, it is never taken for the planes of one."""


def split_channels(psf: Any, axes: str | None) -> tuple[list[Any], str | None]:
    """Each channel's PSF, or the one that serves all; and the order of their Z, Y and X, where stated.

    An axis D, along which the PSF changes with depth, is kept and comes first.
    """
    if isinstance(psf, ChannelPSFs):
        return list(psf), None
    if axes is None:
        return list(psf) if _cannot_be_one(psf) else [psf], None
    axes = axes.upper()
    if not {"Y", "X"} <= set(axes) or any(axes.count(letter) > 1 for letter in "CDZYX"):
        raise ValueError(f"psf_axes={axes!r} must name Y and X, and none of C, D, Z, Y and X twice.")
    if "C" not in axes:
        members = [psf]
    elif isinstance(psf, list | tuple) and axes[0] == "C":
        members = list(psf)
    elif np.ndim(psf) == len(axes):
        members = list(np.moveaxis(np.asarray(psf), axes.index("C"), 0))
    else:
        raise _misfit(axes, np.shape(psf))
    own = axes.replace("C", "")
    for member in members:
        if np.ndim(member) != len(own):
            raise _misfit(axes, np.shape(member) if own == axes else (len(members), *np.shape(member)))
        for letter, size in zip(own, np.shape(member), strict=True):
            if letter not in "DZYX" and size > 1:
                raise ValueError(
                    f"The PSF has {size} entries along its axis {letter}. It can differ only between "
                    "channels, along C, and between depths, along D; its planes lie along Z."
                )
    index = tuple(slice(None) if letter in "DZYX" else 0 for letter in own)
    order = "".join(letter for letter in own if letter in "DZYX")
    psfs = [np.moveaxis(np.asarray(member)[index], max(order.find("D"), 0), 0) for member in members]
    return psfs, "".join(sorted(order, key=lambda letter: letter != "D"))


def _cannot_be_one(psf: Any) -> bool:
    """Whether this is a list of PSFs that NumPy could not make the planes of one."""
    if not isinstance(psf, list | tuple):
        return False
    shapes = {np.shape(member) for member in psf}
    if len(psf) < 2 or min(map(len, shapes)) < 2:
        return False
    return len(shapes) > 1 or len(shapes.pop()) > 2


def _misfit(axes: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(f"psf_axes={axes!r} must have one letter for each axis of the PSF's shape {shape}.")


def channel_axes(psf: Any, axes: str | None) -> str | None:
    """The axes that a file or a layer states for a PSF, if they give it several channels.

    Many programs save a z-stack as channels unless told otherwise, so the planes of a bead do not count.
    """
    if not axes or "C" not in axes or psf.shape[axes.index("C")] == 1:
        return None
    if axes == "CYX" and psf.shape[0] >= _FEWEST_PLANES:
        heights = np.ptp(np.nan_to_num(np.asarray(psf, float)), axis=(1, 2))
        upright = np.fft.fftshift(heights) if heights.argmax() == 0 else heights
        if max(upright[0], upright[-1]) < _FADED * heights.max():
            return None
    return axes.replace("Q", "Z").replace("I", "Z") if "Z" not in axes else axes


def stacked(psfs: Sequence[Any]) -> np.ndarray:
    """As one array with the channels first. Smaller ones get a border of zeros, which blurs nothing."""
    arrays = [np.asarray(psf) for psf in psfs]
    if len({array.ndim for array in arrays}) > 1:
        raise mixed_dimensions([array.shape for array in arrays])
    shape = np.max([array.shape for array in arrays], axis=0)

    def padded(array: np.ndarray) -> np.ndarray:
        if array.shape == tuple(shape):
            return array
        if origin_in_corner(np.nan_to_num(array.astype(float))):
            array = np.fft.fftshift(array)
        before = shape // 2 - np.array(array.shape) // 2
        return np.pad(array, np.stack([before, shape - array.shape - before], axis=1))

    return np.stack([padded(array) for array in arrays])


def mixed_dimensions(shapes: Sequence[tuple[int, ...]]) -> ValueError:
    return ValueError(
        f"The channels' PSFs must be all 2D or all 3D, but their shapes are {', '.join(map(str, shapes))}."
    )
