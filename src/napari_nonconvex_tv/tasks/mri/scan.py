"""From k-space as users have it to the one form that reconstruction works on."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ...estimate.coils import mix
from ..axes import resolve_axes
from . import masks
from .coils import compression, estimate_maps, noise_whitening, restore_units


@dataclass(frozen=True, eq=False)
class Scan:
    """Centred k-space, split into independent parts. Spatial axes of size 1 are left out.

    The image of a coil is ``fftshift(ifftn(ifftshift(samples), norm="ortho"))``.

    Attributes
    ----------
    samples : ndarray
        Complex, (parts, coils, *spatial), zero outside the mask, whitened and compressed.
    mask : ndarray
        Boolean, (parts, *spatial).
    maps : ndarray or None
        Like `samples`, of length at most 1 over the coils. None for one coil without a given map.
    sigma : float or None
        The standard deviation of the real or imaginary part of a sample, if there was a noise scan.
    image_shape, image_axes
        Those of the input, less the coils, after padding.
    notes : tuple of str
        What was done to the data.
    """

    samples: np.ndarray
    mask: np.ndarray
    maps: np.ndarray | None
    sigma: float | None
    image_shape: tuple[int, ...]
    image_axes: str
    notes: tuple[str, ...]

    def arrange(self, parts: np.ndarray) -> np.ndarray:
        """Put an array of the shape (parts, *spatial) into the order of `image_shape`."""
        order = _order(self.image_axes)
        return parts.reshape([self.image_shape[axis] for axis in order]).transpose(np.argsort(order))


def prepare_scan(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    axes: str | None = None,
    centred: bool = True,
    pad_to_centre: bool = False,
    coil_maps: ArrayLike | None = None,
    noise_scan: ArrayLike | None = None,
    virtual_coils: int | None = None,
) -> Scan:
    """Check k-space, centre it, and give its coils maps. The arguments are those of `reconstruct_mri`."""
    data = _complex_samples(kspace)
    axes = resolve_axes(data.shape, axes, kspace=True)
    given = None if mask is None else masks.fit_mask(mask, data.shape, axes)
    notes: list[str] = []
    samples = np.array(_split(data, axes, data.shape), order="C")
    chosen = None if given is None else np.asarray(_split(given, axes, data.shape).any(1))
    samples, measured = _centred_samples(samples, chosen, centred, notes)

    shape = list(data.shape)
    margins = masks.centring_margins(_power(samples))
    if np.any(margins) and pad_to_centre:
        samples = np.pad(samples, [(0, 0), (0, 0), *margins])
        measured = np.pad(measured, [(0, 0), *margins])
        for axis, size in zip(_solved_axes(axes, data.shape), measured.shape[1:], strict=True):
            shape[axis] = size
        notes.append(f"Partial Fourier: k-space was padded to {measured.shape[1:]} with unmeasured lines.")
    elif np.any(margins):
        warnings.warn(
            "The peak of k-space is far from its centre, as in partial Fourier data without their missing "
            "lines. Set pad_to_centre=True to get the full matrix.",
            stacklevel=2,
        )
    elif not measured[:, *(n // 2 for n in measured.shape[1:])].all():
        warnings.warn(
            "The centre of k-space (DC) is not among the measured samples, so the image's mean is unknown. "
            "Add it to the mask if it was measured.",
            stacklevel=2,
        )

    maps = None if coil_maps is None else _given_maps(coil_maps, axes, tuple(shape), samples.dtype)
    slices = _slice_labels(axes, data.shape)
    samples, maps, sigma = _with_maps(samples, measured, maps, slices, noise_scan, virtual_coils, notes)
    image_shape = tuple(size for size, letter in zip(shape, axes, strict=True) if letter != "C")
    return Scan(samples, measured, maps, sigma, image_shape, axes.replace("C", ""), tuple(notes))


def _complex_samples(kspace: ArrayLike) -> np.ndarray:
    data = np.asarray(kspace)
    if data.size == 0:
        raise ValueError(f"The k-space is empty: its shape is {data.shape}.")
    only_magnitude = data.dtype.kind != "c" or (
        not data.imag.any() and (data.real >= 0).all() and np.unique(data.real).size > 2
    )
    if only_magnitude:
        raise ValueError(
            "The k-space has no phase: it is a magnitude, a real part or an image, and the phase cannot be "
            "recovered. Give the complex samples, or simulate k-space from the image."
        )
    return data.astype(np.complex64 if data.dtype.itemsize == 8 else np.complex128, copy=False)


def _order(axes: str) -> list[int]:
    """Independent axes, then coils, then spatial axes, each group as it was."""
    return sorted(range(len(axes)), key=lambda axis: 2 if axes[axis] in "ZYX" else axes[axis] == "C")


def _solved_axes(axes: str, shape: tuple[int, ...]) -> list[int]:
    spatial = [axis for axis, letter in enumerate(axes) if letter in "ZYX"]
    return [axis for axis in spatial if shape[axis] > 1] or spatial[-1:]


def _split(array: np.ndarray, axes: str, shape: tuple[int, ...]) -> np.ndarray:
    """An array that broadcasts to `shape`, as (parts, coils, *spatial)."""
    coils = shape[axes.index("C")] if "C" in axes else 1
    spatial = [shape[axis] for axis in _solved_axes(axes, shape)]
    return np.broadcast_to(array, shape).transpose(_order(axes)).reshape(-1, coils, *spatial)


def _slice_labels(axes: str, shape: tuple[int, ...]) -> np.ndarray:
    """For each part, a number that it shares with its other time points."""
    independent = [(letter, n) for letter, n in zip(axes, shape, strict=True) if letter not in "CZYX"]
    timeless = [1 if letter == "T" else n for letter, n in independent]
    return np.broadcast_to(np.arange(prod(timeless)).reshape(timeless), [n for _, n in independent]).ravel()


def _power(samples: np.ndarray) -> np.ndarray:
    return sum((np.square(np.abs(part), dtype=float).sum(0) for part in samples), np.zeros(samples.shape[2:]))


def _centred_samples(
    samples: np.ndarray, chosen: np.ndarray | None, centred: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The samples, zero wherever nothing was measured, and the mask of the others."""
    broken = ~np.isfinite(samples).all(1)
    wanted = np.ones_like(broken) if chosen is None else chosen
    if not (wanted & ~broken).any():
        raise ValueError("Every sample of the k-space is NaN or infinite. Check how it was read.")
    if count := np.count_nonzero(broken & wanted):
        warnings.warn(f"{count} samples are NaN or infinite, and are treated as unmeasured.", stacklevel=3)
    np.copyto(samples, 0, where=broken[:, None])
    corner = masks.has_corner_origin(_power(samples), centred)
    spatial = tuple(range(-samples.ndim + 2, 0))
    if corner:
        samples, wanted = fft.fftshift(samples, spatial), fft.fftshift(wanted, spatial)
    masks.check_convention(wanted.mean(0))
    np.copyto(samples, 0, where=~wanted[:, None])

    measured = np.asarray(samples.any(1))
    blank = ~measured.any(spatial)
    measured[blank, *(n // 2 for n in measured.shape[1:])] = True  # a mean of zero gives a black image
    if chosen is not None and (count := np.count_nonzero(wanted & ~measured)):
        notes.append(f"{count} samples in the mask are exactly zero, and are treated as unmeasured.")
    if corner:
        _centre_image(samples, notes)
    return samples, measured


def _centre_image(samples: np.ndarray, notes: list[str]) -> None:
    """Make the image, in place, the plain inverse FFT of the samples as they were given.

    Unless that splits the object over the corners: then only k-space was shifted, not the image.
    """
    spatial = tuple(range(1, samples.ndim - 1))
    plain = _power(np.array([fft.ifftn(fft.ifftshift(part, spatial), axes=spatial) for part in samples]))
    middle = sum(plain.take(n // 2, axis).mean() for axis, n in enumerate(plain.shape))
    border = sum(plain.take(0, axis).mean() for axis in range(plain.ndim))
    if border > 4 * middle:
        notes.append("The image's origin was in the corner too, and was moved to the centre.")
        return
    for axis, n in enumerate(plain.shape):
        ramp = np.exp(2j * np.pi * (np.arange(n) - n // 2) * (n // 2) / n)
        samples *= ramp.reshape(-1, *[1] * (plain.ndim - 1 - axis))


def _given_maps(coil_maps: ArrayLike, axes: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    maps = np.asarray(coil_maps)
    if axes.startswith("C") and maps.shape == (*shape[1:], shape[0]) != shape:
        maps = np.moveaxis(maps, -1, 0)  # as MATLAB keeps them
    shared = tuple(n if letter in "CZYX" else 1 for letter, n in zip(axes, shape, strict=True))
    per_slice = tuple(1 if letter == "T" else n for letter, n in zip(axes, shape, strict=True))
    fitting = [s for s in (shape, per_slice, shared) if tuple(n for n in s if n > 1) == maps.squeeze().shape]
    if not fitting:
        raise ValueError(
            f"The coil maps have the shape {maps.shape}. Give them that of the k-space, {shape} ({axes})."
        )
    if not np.isfinite(maps).all() or not maps.any():
        raise ValueError(
            "The coil maps are all zero, or have NaN or infinite values. Give none to estimate them."
        )
    return np.array(_split(maps.reshape(fitting[0]), axes, shape), dtype, order="C")


def _with_maps(
    samples: np.ndarray,
    mask: np.ndarray,
    maps: np.ndarray | None,
    slices: np.ndarray,
    noise_scan: ArrayLike | None,
    virtual_coils: int | None,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray | None, float | None]:
    """Samples, maps and sigma after whitening and compression."""
    coils = samples.shape[1]
    mixing, sigma = noise_whitening(noise_scan, coils)
    whitened = sigma is not None and coils > 1
    if whitened:
        notes.append("The coils' noise was whitened with the noise scan.")
    unmixing = np.linalg.inv(mixing)
    if virtual_coils is not None and virtual_coils < 1:
        raise ValueError(f"virtual_coils is {virtual_coils}; give at least 1, or None to keep all coils.")
    if virtual_coils is not None and virtual_coils < coils:
        matrix, kept = compression(samples, mixing, virtual_coils)
        mixing, unmixing = matrix @ mixing, unmixing @ matrix.conj().T
        notes.append(
            f"{coils} coils were compressed to {virtual_coils}, with {kept:.1%} of the signal's energy."
        )
    if whitened or len(mixing) < coils:
        samples = np.array([mix(mixing, part) for part in samples])
        maps = None if maps is None else np.array([mix(mixing, part) for part in maps])

    if maps is not None:
        longest = max(float(np.linalg.norm(part, axis=0).max()) for part in maps)
    elif len(mixing) == 1:
        longest = 1 / float(np.linalg.norm(unmixing))
    else:
        maps = estimate_maps(samples, mask, slices)
        notes.append("Coil maps were estimated by ESPIRiT.")
        if not whitened:
            return samples, maps, sigma
        restore_units(maps, unmixing)
        longest = max(float(np.linalg.norm(part, axis=0).max()) for part in maps)
    # Dividing samples and maps alike leaves the image as it is.
    if longest > 0 and abs(longest - 1) > 1e-6:
        samples /= longest
        maps = None if maps is None else maps / longest
        sigma = None if sigma is None else sigma / longest
    return samples, maps, sigma
