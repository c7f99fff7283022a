"""The coils of a scan: whitened, compressed and given maps, with the image's units unchanged.

Samples and maps have the shape (parts, coils, *spatial), and masks (parts, *spatial).
"""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ...estimate import coils
from ...estimate.psf.faults import peak_of


def noise_whitening(noise_scan: ArrayLike | None, count: int) -> tuple[np.ndarray, float | None]:
    """The whitening matrix of `count` coils and the noise's sigma; the identity and None without a scan."""
    if noise_scan is None:
        return np.eye(count), None
    noise = np.atleast_2d(np.asarray(noise_scan))
    if len(noise) != count and noise.shape[-1] == count:
        noise = np.moveaxis(noise, -1, 0)
    if len(noise) != count or noise.dtype.kind != "c":
        raise ValueError(
            f"The noise scan is {noise.dtype} of shape {noise.shape}. "
            f"Give complex samples of the shape ({count}, samples), a row a coil."
        )
    if not np.isfinite(noise).all():
        raise ValueError("The noise scan has NaN or infinite samples. Remove them, or give no noise scan.")
    if noise[0].size < 4 * count or not noise.any():
        warnings.warn(
            f"The noise scan is not used: it needs {4 * count} nonzero samples a coil.", stacklevel=2
        )
        return np.eye(count), None
    return coils.whitening(noise)


def compression(samples: np.ndarray, whitening: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """The matrix from whitened coils to `count` virtual ones, and the share of the energy it keeps."""
    strongest = []
    for part in samples:
        flat = part.reshape(len(part), -1)
        strongest.append(flat[:, np.argsort(np.linalg.norm(flat, axis=0))[-4096:]])
    white = coils.mix(whitening, np.concatenate(strongest, axis=1).astype(complex))
    matrix = coils.principal_coils(white, count)
    energy = np.linalg.norm(white) ** 2
    return matrix, float(np.linalg.norm(matrix @ white) ** 2 / energy) if energy else 1.0


def estimate_maps(samples: np.ndarray, mask: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """ESPIRiT maps of each part. Parts with the same entry in `slices` are time points of one slice.

    Those share a phase reference, so that their phases can be compared, and pool their samples
    where one alone has too few.
    """
    maps = np.empty_like(samples)
    for label in np.unique(slices):
        parts = np.flatnonzero(slices == label)
        reference = pooled_maps = None
        for part in parts:
            if not samples[part].any():
                maps[part] = samples.shape[1] ** -0.5
                continue
            own, _ = _calibration(samples[part], mask[part])
            if own is None and pooled_maps is not None:
                maps[part] = pooled_maps
                continue
            calibration = _pooled_calibration(samples[parts], mask[parts]) if own is None else own
            if reference is None:
                reference = coils.principal_coils(calibration, 1)[0]
            maps[part] = coils.espirit(calibration, mask.shape[1:], reference, cut=coils.folds(mask[part]))
            if own is None:
                pooled_maps = maps[part]
    return maps


def _calibration(samples: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray | None, list[int]]:
    """The calibration samples if they suffice, and their size."""
    middle = tuple(n // 2 for n in mask.shape)
    peak = peak_of(np.abs(samples).sum(0))
    near = all(abs(a - b) <= 4 for a, b in zip(middle, peak, strict=True))
    regions = [
        coils.calibration_region(mask, centre) for centre in ((middle, peak) if near else (peak, middle))
    ]
    enough = [region for region in regions if coils.is_enough(region, mask.shape)]
    region = (enough or regions)[0]
    return samples[:, *region] if enough else None, [side.stop - side.start for side in region]


def _pooled_calibration(samples: np.ndarray, mask: np.ndarray) -> np.ndarray:
    counts = mask.sum(0)
    mean = (samples.sum(0) / np.maximum(counts, 1)).astype(samples.dtype)
    calibration, found = _calibration(mean, counts > 0)
    if calibration is None:
        raise ValueError(
            f"Coil maps need at least {coils.FEWEST_LINES} fully sampled lines through the centre of k-space "
            f"along each axis (24 are better), and this scan has {' x '.join(map(str, found))}. "
            "Add centre lines to the mask, or give coil maps."
        )
    return calibration


def restore_units(maps: np.ndarray, unmixing: np.ndarray) -> None:
    """Scale maps of whitened coils, in place, to unit length over the physical coils.

    The image is then shaded as the root sum of squares is, with or without a noise scan.
    """
    for part in maps:
        length = np.linalg.norm(coils.mix(unmixing, part), axis=0)
        np.divide(part, length, out=part, where=length > 0)
