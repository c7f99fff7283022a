"""The coils of a scan: whitened, compressed and given maps, with the image's units unchanged.

Samples are (parts, coils, ...), masks (parts, ...), and maps (parts, sets, coils, *spatial).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ....estimate import coils
from ....estimate.espirit import espirit, stacked
from ....estimate.noise.kspace import grid_radii
from ....estimate.psf.faults import peak_of
from ....notices import warn

_ENOUGH_SHARED = 10  # chosen: fewer lines give worse maps than a wider centre that is pieced together
# Chosen: the mean of a still object keeps this share of its edges' energy, up to so many cycles a pixel.
_STILL, _SURE_RADIUS = 0.8, 0.1


def with_maps(
    samples: np.ndarray,
    maps: np.ndarray | None,
    estimate: Callable[[np.ndarray], np.ndarray],
    noise_scan: ArrayLike | None,
    virtual_coils: int | None,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray | None, float | None]:
    """Samples, maps and sigma after whitening and compression. `estimate` gives the maps of samples."""
    count = samples.shape[1]
    mixing, sigma = noise_whitening(noise_scan, count)
    whitened = sigma is not None and count > 1
    if whitened:
        notes.append("The coils' noise was whitened with the noise scan.")
    unmixing = np.linalg.inv(mixing)
    if virtual_coils is not None and virtual_coils < 1:
        raise ValueError(f"virtual_coils is {virtual_coils}; give at least 1, or None to keep all coils.")
    if virtual_coils is not None and virtual_coils < count:
        matrix, kept = compression(samples, mixing, virtual_coils)
        mixing, unmixing = matrix @ mixing, unmixing @ matrix.conj().T
        notes.append(
            f"{count} coils were compressed to {virtual_coils}, with {kept:.1%} of the signal's energy."
        )
    if whitened or len(mixing) < count:
        samples = np.array([coils.mix(mixing, part) for part in samples])
        maps = None if maps is None else np.array([[coils.mix(mixing, one) for one in part] for part in maps])

    if maps is not None:
        longest = max(float(np.linalg.norm(part, axis=1).max()) for part in maps)
    elif len(mixing) == 1:
        longest = 1 / float(np.linalg.norm(unmixing))
    else:
        maps = estimate(samples)
        notes.append("Coil maps were estimated by ESPIRiT.")
        if maps.shape[1] > 1:
            notes.append(
                f"A second set of maps covers {maps[:, 1].any(1).mean():.1%} of the image: where the object "
                "meets or crosses the edge of the field of view, or has faint separate parts."
            )
        if not whitened:
            return samples, maps, sigma
        restore_units(maps, unmixing)
        longest = max(float(np.linalg.norm(part, axis=1).max()) for part in maps)
    # Dividing samples and maps alike leaves the image as it is.
    if longest > 0 and abs(longest - 1) > 1e-6:
        samples /= longest
        maps = None if maps is None else maps / longest
        sigma = None if sigma is None else sigma / longest
    return samples, maps, sigma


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
        warn(f"The noise scan is not used: it needs {4 * count} nonzero samples a coil.")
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


def estimate_maps(
    samples: np.ndarray, mask: np.ndarray, slices: np.ndarray, pooled: bool = False
) -> np.ndarray:
    """ESPIRiT maps of each part. Parts with the same entry in `slices` are time points of one slice.

    Those share a phase reference, so that their phases can be compared, and pool their samples
    where one alone has too few, or if `pooled` wherever the object keeps still enough.
    """
    maps: dict[int, np.ndarray] = {}
    for label in np.unique(slices):
        parts = np.flatnonzero(slices == label)
        centre = _film_calibration(samples[parts], mask[parts]) if pooled and samples[parts].any() else None
        if centre is not None:
            shared = espirit(centre, mask.shape[1:], coils.steady_reference(centre))
            maps |= dict.fromkeys(parts.tolist(), shared)
            continue
        reference = pooled_maps = None
        for part in parts.tolist():
            if not samples[part].any():
                maps[part] = espirit(samples[part], mask.shape[1:])
                continue
            own, _ = _calibration(samples[part], mask[part])
            if own is None and pooled_maps is not None:
                maps[part] = pooled_maps
                continue
            calibration = _pooled_calibration(samples[parts], mask[parts]) if own is None else own
            if reference is None:
                reference = (
                    coils.steady_reference(calibration)
                    if pooled
                    else coils.principal_coils(calibration, 1)[0]
                )
            maps[part] = espirit(calibration, mask.shape[1:], reference)
            if own is None:
                pooled_maps = maps[part]
    return stacked([maps[part] for part in range(len(samples))])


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


def _film_calibration(samples: np.ndarray, mask: np.ndarray) -> np.ndarray | None:
    """One for all frames, or None where the object moves too much for them to share one."""
    radii = grid_radii(mask.shape[1:])
    if (shared := mask.all(0) & (radii < _SURE_RADIUS)).any():
        edges = samples[..., shared] * radii[shared]
        if np.square(np.abs(edges.mean(0))).mean() < _STILL * np.square(np.abs(edges)).mean():
            return None
    mean, size = _calibration(samples.mean(0), np.asarray(mask.all(0)))
    return _pooled_calibration(samples, mask) if mean is None or min(size) < _ENOUGH_SHARED else mean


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
        physical = np.array([coils.mix(unmixing, one) for one in part])
        for number, (own, seen) in enumerate(zip(part, physical, strict=True)):
            if number:  # the sets' images add in squares only if the sets are orthogonal
                overlap = (physical[0].conj() * seen).sum(0)
                own -= overlap * part[0]
                seen -= overlap * physical[0]
            length = np.linalg.norm(seen, axis=0)
            np.divide(own, length, out=own, where=length > 0)
            np.divide(seen, length, out=seen, where=length > 0)
