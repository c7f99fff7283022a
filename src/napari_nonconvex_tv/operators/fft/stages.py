"""A volume's transform in two stages, for blurs that change from plane to plane."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ...kernels.threads import thread_count
from . import volumes


class Stages:
    """For `(channels, *shape)`. Going through both stages and back gives the image again."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._shape, self._dtype = shape, np.dtype(dtype)
        self._own = volumes.suits(np.broadcast_to(self._dtype.type(0), (1, *shape))) and shape[-1] % 2 == 0

    def within_planes(self, image: np.ndarray) -> np.ndarray:
        """The half spectrum of each plane."""
        image = image.astype(self._dtype, copy=False)
        if self._own:
            return volumes.plane_spectra(image)
        return np.asarray(fft.rfft2(image, workers=thread_count(image.size)))

    def to_images(self, spectra: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Uses up `spectra`. The result may take the place of `out`."""
        if not self._own:
            images = fft.irfft2(
                spectra, self._shape[1:], overwrite_x=True, workers=thread_count(spectra.size)
            )
            return np.divide(images, self._shape[0], out=images)
        if out is None or not out.flags.c_contiguous or out.dtype != self._dtype:
            out = np.empty((*spectra.shape[:2], *self._shape[1:]), self._dtype)
        volumes.plane_images(np.ascontiguousarray(spectra), out)
        return out

    def across_planes(self, spectra: np.ndarray, forward: bool = True) -> np.ndarray:
        """Uses up `spectra`, which may be any of the planes' rows."""
        if self._own:
            volumes.across_planes(spectra := np.ascontiguousarray(spectra), forward)
            return spectra
        if forward:
            return np.asarray(fft.fft(spectra, axis=1, overwrite_x=True))
        return np.asarray(fft.ifft(spectra, axis=1, norm="forward", overwrite_x=True))
