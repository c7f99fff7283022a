"""Check a PSF and fit it to an image."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy  # loads each subpackage on first use
from numpy.typing import ArrayLike

from ...notices import warn
from .faults import background_of, bead_offset, origin_in_corner

_SAME_SPACING = 0.01  # chosen: voxel sizes this near differ only by rounding
_LARGEST_SPACING_RATIO = 50  # chosen: beyond it the units were probably mixed up
_HARMLESS_NEGATIVES = 0.01  # chosen: of the light; less is clipped with no warning


def prepare_psf(
    psf: ArrayLike,
    spatial_shape: Sequence[int],
    spacing: Sequence[float] | None = None,
    psf_spacing: Sequence[float] | None = None,
) -> np.ndarray:
    """Return the PSF as a solver needs it: float64, nonnegative, of sum 1, centred on ``n // 2``.

    A 2D PSF stays 2D for a stack, meaning plane by plane. Only an origin in the corner is ever moved:
    an off-centre bead and a background are reported and left to `repair_psf`.

    Parameters
    ----------
    psf : array_like
        In any units.
    spatial_shape : sequence of int
        The image's. The PSF is cropped to ``2 n - 1``, beyond which it links no two pixels.
    spacing, psf_spacing : sequence of float, optional
        Voxel sizes of the image and the PSF, in one unit. If both are known and differ, the PSF is
        resampled. All ones means unknown.
    """
    kernel = finite_psf(psf)
    if kernel.ndim == 3 and (len(spatial_shape) < 3 or spatial_shape[-3] == 1):
        raise ValueError(
            f"The PSF is 3D {kernel.shape} but the image is a single plane, which does not hold the light "
            f"of the planes around it. Use the PSF's focal plane, psf[{kernel.shape[0] // 2}], or restore "
            "the whole stack with axes that include Z."
        )
    if origin_in_corner(kernel):
        warn("The PSF has its origin in the corner, as for an FFT; it was shifted to the centre.")
        kernel = np.fft.fftshift(kernel)
    _warn_of_bead_faults(kernel)
    kernel = _without_negatives(kernel)

    ratios = spacing_ratios(spacing, psf_spacing, kernel.ndim)
    if any(ratio != 1 for ratio in ratios):
        before, kernel = kernel.shape, resample_psf(kernel, ratios)
        warn(
            f"The PSF's voxel size ({_listed(psf_spacing)}) is not the image's ({_listed(spacing)}); "
            f"it was resampled from shape {before} to {kernel.shape}."
        )

    extents = (1, 1, *spatial_shape)[-kernel.ndim :]
    kernel = crop_centred(kernel, [2 * n - 1 for n in extents])
    if not kernel.any():
        raise ValueError(
            "The PSF is zero within an image's width of its centre. Centre it in the widget Make a PSF "
            "or simulate.repair_psf."
        )
    return kernel / kernel.sum()


def finite_psf(psf: ArrayLike, name: str = "PSF") -> np.ndarray:
    """A finite 2D or 3D float64 copy that holds some light."""
    given = np.asarray(psf)
    if given.dtype.kind == "c":
        raise ValueError(f"The {name} is complex. Give intensities, not an OTF or an amplitude.")
    if given.dtype.kind not in "biuf" or given.size == 0 or given.ndim == 0:
        raise ValueError(f"The {name} must be an array of numbers, not {given.dtype} of shape {given.shape}.")
    kernel = np.atleast_2d(given).astype(float)
    while kernel.ndim > 2 and len(kernel) == 1:
        kernel = kernel[0]
    if kernel.ndim > 3:
        raise ValueError(
            f"The {name} has shape {given.shape}. Give one channel's, with axes YX or ZYX. If it is one for "
            "each of several depths, set psf_axes='DZYX'."
        )

    missing = ~np.isfinite(kernel)
    if missing.all():
        raise ValueError(f"The {name} is all NaN or infinite. Check the file, or make it again.")
    if missing.any():
        warn(f"The {name} has {missing.sum()} NaN or infinite values; each took its nearest neighbour's.")
        kernel = kernel[
            tuple(scipy.ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))
        ]
    if kernel.max() <= 0:
        raise ValueError(f"The {name} is all zero or negative. Check the file, or make it again.")
    return kernel


def crop_centred(psf: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Crop to at most `shape`, keeping the centre at ``n // 2``."""
    sides = [(n // 2, min(n, limit)) for n, limit in zip(psf.shape, shape, strict=True)]
    return psf[tuple(slice(centre - kept // 2, centre - kept // 2 + kept) for centre, kept in sides)]


def spacing_ratios(
    spacing: Sequence[float] | None, psf_spacing: Sequence[float] | None, ndim: int
) -> tuple[float, ...]:
    """The image's voxel size over the PSF's along the PSF's axes; 1 where unknown or all but equal."""
    if spacing is None or psf_spacing is None:
        return (1.0,) * ndim
    image, kernel = _voxel_size(spacing, ndim, "spacing"), _voxel_size(psf_spacing, ndim, "psf_spacing")
    if (image == 1).all() or (kernel == 1).all():
        return (1.0,) * ndim
    if (image[-2:] == 1).all() or (kernel[-2:] == 1).all():
        # A size such as (4, 1, 1) is in pixels, so it tells only the voxel's shape.
        image, kernel = image / image[-1], kernel / kernel[-1]
    ratios = image / kernel
    if max(ratios.max(), 1 / ratios.min()) > _LARGEST_SPACING_RATIO:
        raise ValueError(
            f"The voxel sizes of the image ({_listed(spacing)}) and the PSF ({_listed(psf_spacing)}) differ "
            f"more than {_LARGEST_SPACING_RATIO} times. Give both in the same unit."
        )
    return tuple(1.0 if abs(ratio - 1) < _SAME_SPACING else float(ratio) for ratio in ratios)


def resample_psf(psf: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
    """Share the light out among voxels `ratios` times as large, keeping its sum and its centre."""
    for axis, ratio in enumerate(ratios):
        size = psf.shape[axis]
        if ratio == 1:
            continue
        edges = np.arange(size + 1) - size // 2 - 0.5
        half = math.ceil(-edges[0] / ratio - 0.5)
        new_edges = ((np.arange(-half, half + 2) - 0.5) * ratio).clip(edges[0], edges[-1])
        # A monotone curve through the running sum neither loses light nor makes any negative.
        running = np.insert(psf.cumsum(axis), 0, 0, axis=axis)
        with np.errstate(over="ignore"):
            psf = np.diff(
                scipy.interpolate.PchipInterpolator(edges, running, axis=axis)(new_edges), axis=axis
            ).clip(0)
    return psf


def _warn_of_bead_faults(psf: np.ndarray) -> None:
    background = background_of(psf)
    offset = bead_offset(psf / psf.max(), background / psf.max())
    faults = []
    if offset is not None:
        faults.append(f"is off centre by {offset} pixels, which shifts the result")
    if background:
        faults.append(
            f"sits on a background of about {background:.3g} (a camera offset?) that makes up "
            f"{min(background / psf.mean(), 1):.0%} of its sum and is taken for haze"
        )
    if faults:
        warn(
            f"The PSF {', and '.join(faults)}. If it is a measured bead, repair it in the widget Make a PSF "
            "or simulate.repair_psf."
        )


def _without_negatives(psf: np.ndarray) -> np.ndarray:
    positive = psf.clip(0)
    share = 1 - psf.sum() / positive.sum()
    if share > _HARMLESS_NEGATIVES:
        warn(
            f"The PSF has negative values, {share:.0%} of its light, which were set to zero. If they are "
            "noise, repair it in the widget Make a PSF or simulate.repair_psf."
        )
    return positive


def _voxel_size(spacing: Sequence[float], ndim: int, name: str) -> np.ndarray:
    sizes = np.asarray(spacing, float)
    if sizes.ndim != 1 or len(sizes) < ndim or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(
            f"{name} is {spacing}; give a positive voxel size for each of the PSF's {ndim} axes."
        )
    return sizes[-ndim:]


def _listed(spacing: Sequence[float] | None) -> str:
    return " x ".join(f"{size:.4g}" for size in np.ravel(np.asarray(spacing, float)))
