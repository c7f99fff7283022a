"""Threaded FFTs over the spatial axes, which are all but the first."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ...kernels.threads import in_parallel, thread_count
from . import volumes
from .volumes import Action


def real_spectrum(channels: np.ndarray) -> np.ndarray:
    return fft.rfftn(channels, axes=range(1, channels.ndim), workers=thread_count(channels.size))


def _real_image(spectrum: np.ndarray, width: int) -> np.ndarray:
    """Invert `real_spectrum`, using up its argument: irfftn would make a copy first."""
    workers = thread_count(2 * spectrum.size)
    rows = fft.ifftn(spectrum, axes=range(1, spectrum.ndim - 1), overwrite_x=True, workers=workers)
    return fft.irfft(rows, width, overwrite_x=True, workers=workers)


def through_spectra(action: Action, *images: np.ndarray, use_up: bool = False) -> list[np.ndarray]:
    """The real images after `action(window, *pieces)` has changed their half spectra in place.

    It gets a piece at a time, from any thread. `window` cuts the same piece out of a multiplier.
    """
    if all(volumes.suits(image) for image in images):
        return volumes.through_spectra(action, images, use_up)
    spectra = [real_spectrum(image) for image in images]

    def act(first: int, last: int) -> None:
        action((slice(first, last),), *(spectrum[:, first:last] for spectrum in spectra))

    in_parallel(act, images[0].shape[1], images[0].size)
    return [_real_image(spectra.pop(0), image.shape[-1]) for image in images]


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
