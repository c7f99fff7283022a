"""Threaded FFTs over the spatial axes, which are all but the first."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..threads import thread_count
from . import volume_fft


def real_spectrum(channels: np.ndarray) -> np.ndarray:
    if channels.dtype == np.float32 and volume_fft.suits(channels.shape[1:]):
        return volume_fft.spectrum(channels)
    return fft.rfftn(channels, axes=range(1, channels.ndim), workers=thread_count(channels.size))


def real_image(spectrum: np.ndarray, width: int, spare: np.ndarray | None = None) -> np.ndarray:
    """Invert `real_spectrum`, using up its argument: irfftn would make a copy first.

    The result may take the place of `spare`, an image that is no longer needed.
    """
    if spectrum.dtype == np.complex64 and volume_fft.suits((*spectrum.shape[1:-1], width)):
        return volume_fft.image(spectrum, width, spare)
    workers = thread_count(2 * spectrum.size)
    rows = fft.ifftn(spectrum, axes=range(1, spectrum.ndim - 1), overwrite_x=True, workers=workers)
    return fft.irfft(rows, width, overwrite_x=True, workers=workers)


def unitary_spectrum(images: np.ndarray) -> np.ndarray:
    """The unitary transform of complex images, using up its argument."""
    axes, workers = range(1, images.ndim), thread_count(2 * images.size)
    return fft.fftn(images, axes=axes, norm="ortho", overwrite_x=True, workers=workers)


def unitary_image(spectra: np.ndarray) -> np.ndarray:
    """Invert `unitary_spectrum`, using up its argument."""
    axes, workers = range(1, spectra.ndim), thread_count(2 * spectra.size)
    return fft.ifftn(spectra, axes=axes, norm="ortho", overwrite_x=True, workers=workers)


def frequencies(shape: tuple[int, ...], half: bool) -> tuple[np.ndarray, ...]:
    """Angular frequencies, as an open mesh, of a full spectrum or of a real image's half."""
    lines = [fft.fftfreq(n) for n in shape[:-1]] + [(fft.rfftfreq if half else fft.fftfreq)(shape[-1])]
    return np.ix_(*[2 * np.pi * line for line in lines])
