"""The layout of images inside the engine.

An image is a real array `(channels, *spatial)`. Channels are coupled by the priors: one for grey,
three for colour, and two, the real and imaginary parts, for a complex image.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.threads import in_parallel

_SLAB_PIXELS = 32_768  # chosen: a few such arrays fit a core's cache
_NUMPY_SHARE = 8  # chosen: NumPy's short calls keep handing over the GIL, so threads pay only on more work
_MOST_BLOCKS, _THINNEST_BLOCK = 16, 8  # chosen: enough for the threads of a laptop, and mostly inside


@dataclass(frozen=True)
class Grid:
    """Where the unknown image lives. `spacing` is relative to the finest axis."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    periodic: bool = False

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def blocks(self) -> int:
        """Pieces of the first axis for threads to take. Not tied to their count, so that results are not."""
        return max(1, min(_MOST_BLOCKS, self.shape[0] // (2 * _THINNEST_BLOCK) * 2))

    def volume(self, array: np.ndarray) -> np.ndarray:
        """View with three spatial axes. A plane gets a middle one, so that blocks cut its rows."""
        if self.ndim == 3:
            return array
        return array.reshape(*array.shape[:-1], 1, array.shape[-1])


def slabs(shape: tuple[int, ...]) -> Iterator[slice]:
    """Cut the first axis into pieces that fit in the cache."""
    planes = max(1, _SLAB_PIXELS // math.prod(shape[1:]))
    return (slice(first, min(first + planes, shape[0])) for first in range(0, shape[0], planes))


def over_slabs(function: Callable[[slice], Any], shape: tuple[int, ...]) -> list[Any]:
    """What `function` returns for each of the `slabs`, which threads share."""
    pieces = list(slabs(shape))
    results: list[Any] = [None] * len(pieces)

    def take(first: int, last: int) -> None:
        results[first:last] = map(function, pieces[first:last])

    in_parallel(take, len(pieces), math.prod(shape) // _NUMPY_SHARE)
    return results


def to_complex(channels: np.ndarray) -> np.ndarray:
    """One real channel, or a real and an imaginary one, as a complex image."""
    return np.asarray(to_sets(channels, 1)[0])


def to_sets(channels: np.ndarray, sets: int) -> np.ndarray:
    """The complex image of each set of coil maps, from one real channel or two for each."""
    images = np.empty((sets, *channels.shape[1:]), np.result_type(channels.dtype, np.complex64))
    images.real, images.imag = (channels, 0) if len(channels) == sets else (channels[::2], channels[1::2])
    return images


def from_sets(images: np.ndarray, real: bool) -> np.ndarray:
    """The adjoint of `to_sets`."""
    if real:
        return images.real.copy()
    return np.stack([images.real, images.imag], 1).reshape(-1, *images.shape[1:])


def fill_gaps(data: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`data` with each unknown pixel taken from the nearest known one."""
    from scipy import ndimage

    filled = np.zeros_like(data)
    for out, channel, valid in zip(filled, data, known, strict=True):
        if valid.all():
            out[...] = channel
        elif valid.any():
            out[...] = channel[
                *ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
            ]
    return filled
