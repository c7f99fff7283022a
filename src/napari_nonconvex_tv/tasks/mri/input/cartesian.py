"""K-space on a grid: checked, centred, and given coil maps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ....estimate.noise.kspace import NoiseFloor, grid_floor, grid_radii
from ....notices import warn
from ....operators.base import Operator
from ....operators.fft import frequencies
from ....operators.fourier import CoilFourier, SampledFourier
from ...axes import Layout, resolve_axes
from . import masks
from .acquisition import KSpaceAcquisition
from .arrays import (
    axis_order,
    complex_samples,
    drop_broken,
    into_parts,
    maps_of_parts,
    measured_of,
    slice_labels,
    solved_axes,
)
from .coils import estimate_maps, with_maps
from .halves import rejoined
from .off_grid import looks_non_cartesian
from .scan import Scan
from .spikes import without_spikes

_WHOLE = 0.95  # chosen: the share of readouts that must be whole. The others may have lost a spike


@dataclass(frozen=True, eq=False)
class Cartesian(KSpaceAcquisition):
    """In a scan the samples are centred: a coil's image is ``fftshift(ifftn(ifftshift(samples)))``."""

    on_grid = True

    def scan(self, kspace: Any, settings: Any) -> Scan:
        """The samples checked and put in order, with coil maps."""
        if settings.shape not in (None, self.layout(np.shape(kspace), settings.axes).spatial_shape):
            raise ValueError(
                f"shape={settings.shape} is for samples along a trajectory. Give one, or use crop."
            )
        options = (
            "axes",
            "centred",
            "pad_to_centre",
            "virtual_coils",
            "across_time",
            "half_shift",
            "reject_spikes",
        )
        return prepare_scan(kspace, **self.arrays, **{name: getattr(settings, name) for name in options})

    def sample_order(self, sample_axes: str) -> list[int]:
        return axis_order(sample_axes)

    def noise_floor(self, samples: np.ndarray) -> NoiseFloor:
        return grid_floor(samples, self.mask)

    def operator(self, real: bool, dtype: Any) -> tuple[Operator, np.ndarray | None]:
        mask, maps = fft.ifftshift(self.mask.reshape(self.solved)), self._maps(dtype)
        if maps is None:
            return SampledFourier(mask, real), None
        return CoilFourier(maps, real), mask[None].astype(dtype)

    def as_data(self, samples: np.ndarray) -> np.ndarray:
        spectra = samples.reshape(-1, *self.solved)
        return fft.ifftshift(spectra, range(1, spectra.ndim)) * self._centring_phase(samples.dtype)

    def as_samples(self, data: np.ndarray) -> np.ndarray:
        return fft.fftshift(data * self._centring_phase(data.dtype).conj(), range(1, data.ndim))

    def _centring_phase(self, dtype: np.dtype) -> np.ndarray:
        """What an uncentred spectrum needs to give the image with its centre at `n // 2`."""
        lines = zip(frequencies(self.solved, half=False), self.solved, strict=True)
        return reduce(np.multiply, [np.exp(-1j * line * (n // 2)).astype(dtype) for line, n in lines])

    def radii(self) -> np.ndarray:
        return fft.ifftshift(grid_radii(self.solved))

    def sampled(self) -> float:
        return float(self.mask.mean())

    def readout(self) -> int | None:
        mask, axes = self.mask, range(3 if len(self.solved) == 3 else 0)
        full = [axis for axis in axes if mask.all(axis).sum() >= _WHOLE * mask.any(axis).sum()]
        return min(full, key=self.solved.__getitem__, default=None)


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
    across_time: bool = False,
    half_shift: str = "off",
    reject_spikes: bool = False,
) -> Scan:
    """Check k-space, centre it, and give its coils maps. The arguments are those of `reconstruct_mri`."""
    data = complex_samples(kspace)
    axes = resolve_axes(data.shape, axes, kspace=True)
    given = None if mask is None else masks.fit_mask(mask, data.shape, axes)
    notes: list[str] = []
    samples = np.array(into_parts(data, axes, data.shape), order="C")
    chosen = None if given is None else np.asarray(into_parts(given, axes, data.shape).any(1))
    samples, measured = _centred_samples(samples, chosen, centred, notes)
    if reject_spikes:
        without_spikes(samples, measured)
    slices, centre = slice_labels(axes, data.shape), (slice(None), *(n // 2 for n in measured.shape[1:]))
    # A mean of zero gives a black image, unless other frames can fill it.
    groups = slices if across_time else np.arange(len(slices))
    measured[centre] |= np.bincount(groups, measured.reshape(len(measured), -1).any(1))[groups] == 0

    shape = list(data.shape)
    margins = masks.centring_margins(_power(samples))
    if np.any(margins) and pad_to_centre:
        samples = np.pad(samples, [(0, 0), (0, 0), *margins])
        measured = np.pad(measured, [(0, 0), *margins])
        for axis, size in zip(solved_axes(axes, data.shape), measured.shape[1:], strict=True):
            shape[axis] = size
        notes.append(f"Partial Fourier: k-space was padded to {measured.shape[1:]} with unmeasured lines.")
    elif np.any(margins):
        warn(
            "The peak of k-space is far from its centre, as in partial Fourier data without their missing "
            "lines. Set pad_to_centre=True to get the full matrix."
        )
    elif not np.bincount(groups, measured[centre]).all():
        warn(
            "The centre of k-space (DC) is not among the measured samples, so the image's mean is unknown. "
            "Add it to the mask if it was measured."
        )

    letters = "".join(axes[axis] for axis in solved_axes(axes, data.shape))
    found = {"half_shift": rejoined(samples, letters, half_shift, coil_maps is not None)}
    maps = None if coil_maps is None else maps_of_parts(coil_maps, axes, tuple(shape), samples.dtype)
    estimate = partial(estimate_maps, mask=measured, slices=slices, pooled=across_time)
    samples, maps, sigma = with_maps(samples, maps, estimate, noise_scan, virtual_coils, notes)
    image_shape = tuple(size for size, letter in zip(shape, axes, strict=True) if letter != "C")
    layout = Layout(image_shape, axes.replace("C", "").replace("S", "N"))
    taken = Cartesian(measured, maps, solved=layout.spatial_shape)
    return Scan(samples, taken, sigma, layout, Layout(tuple(shape), axes), tuple(notes), found)


def _refuse_shots(samples: np.ndarray) -> None:
    """In the strongest part, and of a stack in its strongest plane."""
    if samples.ndim < 4:
        return
    part = samples[np.argmax([np.abs(each[0]).sum(dtype=float) for each in samples])]
    if part.ndim == 4:
        planes = [
            part.take(np.abs(part[0]).sum((1, 2)).argmax(), 1),
            part[..., np.abs(part[0]).sum((0, 1)).argmax()],
        ]
    if any(map(looks_non_cartesian, planes if part.ndim == 4 else [part])):
        raise ValueError(
            "Every line of these samples passes through the peak of k-space, so they are not Cartesian, but "
            "radial or spiral. Give their trajectory: an array, or 'golden-angle' or 'uniform' for spokes."
        )


def _power(samples: np.ndarray) -> np.ndarray:
    return sum((np.square(np.abs(part), dtype=float).sum(0) for part in samples), np.zeros(samples.shape[2:]))


def _centred_samples(
    samples: np.ndarray, chosen: np.ndarray | None, centred: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The samples, zero wherever nothing was measured, and the mask of the others."""
    wanted = drop_broken(samples, chosen)
    _refuse_shots(samples)
    corner = masks.has_corner_origin(_power(samples), centred)
    spatial = tuple(range(-samples.ndim + 2, 0))
    if corner:
        samples, wanted = fft.fftshift(samples, spatial), fft.fftshift(wanted, spatial)
    masks.check_convention(wanted.mean(0))
    measured = measured_of(samples, wanted, None if chosen is None else notes)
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
