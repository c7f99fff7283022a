"""Coil sensitivities by ESPIRiT, and the mixing of coils: whitening and compression.

Uecker et al., "ESPIRiT - an eigenvalue approach to autocalibrating parallel MRI", Magn. Reson. Med. 71
(2014). Patches of calibration data span a subspace. The projection onto it acts on each pixel as a
coils x coils matrix, whose eigenvector of eigenvalue 1 is the sensitivity there. Arrays have coils first.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

FEWEST_LINES = 8  # chosen: fewer hold too few patches
_MOST_LINES = 24  # chosen: more would only cost time, as the maps are smooth
_PATCH_2D, _PATCH_3D, _PATCH_MANY_COILS = 6, 5, 4  # chosen: a patch's side; smaller in 3D, to save time
_MANY_COILS = 8  # chosen: a volume with more gets the smallest patch
_WEAKEST_PATTERN = 0.02  # chosen: of the largest singular value; weaker patterns are always dropped
_STRONG_PATTERN = 0.15  # chosen: likewise; stronger ones are always kept
_NOISE_PATTERNS = 0.15  # chosen: this share of the singular values, the smallest, is taken for pure noise
_COARSE_2D, _COARSE_3D = 32, 16  # chosen: the side of the grid with exact eigenvectors
_POWER_STEPS = 3  # chosen: few, as they start from those eigenvectors
_SMALLEST_EIGENVALUE = 0.9  # chosen: below it a pixel holds no signal
_BLOCK_ELEMENTS = 1 << 20  # chosen: bounds the memory of the pixels' matrices
_MAIN_LOBE = 16  # chosen: shifts within 1 / this of the image are blur, not copies
_SHARP_COPY = 0.4  # chosen: of the image's own strength
_DEAD_COIL = 1e-10  # chosen: of the largest noise power; a dead or repeated coil must not be amplified


def calibration_region(mask: np.ndarray, centre: tuple[int, ...]) -> tuple[slice, ...]:
    """A fully sampled box around `centre`, grown side by side for as long as the mask allows."""
    if not mask[centre]:
        return tuple(slice(index, index) for index in centre)
    box = [slice(index, index + 1) for index in centre]
    growing = True
    while growing:
        growing = False
        for before, after in ((1, 0), (0, 1)):
            for axis, size in enumerate(mask.shape):
                wider = slice(box[axis].start - before, box[axis].stop + after)
                fits = wider.start >= 0 and wider.stop <= size and wider.stop - wider.start <= _MOST_LINES
                if fits and mask[(*box[:axis], wider, *box[axis + 1 :])].all():
                    box[axis], growing = wider, True
    return tuple(box)


def is_enough(region: tuple[slice, ...], shape: tuple[int, ...]) -> bool:
    """Whether coil maps can be estimated from this calibration region."""
    return all(side.stop - side.start >= min(FEWEST_LINES, n) for side, n in zip(region, shape, strict=True))


def folds(mask: np.ndarray) -> bool:
    """Whether the mask lays sharp copies of the image over it, as evenly spaced lines do."""
    spread = np.abs(fft.fftn(mask.astype(np.float32)))
    main = spread.flat[0]
    spread[np.ix_(*[np.arange(-(n // _MAIN_LOBE), n // _MAIN_LOBE + 1) for n in mask.shape])] = 0
    return bool(spread.max() > _SHARP_COPY * main)


def espirit(
    calibration: np.ndarray, shape: tuple[int, ...], reference: np.ndarray | None = None, *, cut: bool
) -> np.ndarray:
    """Sensitivities of shape ``(coils, *shape)``, of unit length over the coils.

    Parameters
    ----------
    calibration : ndarray
        A fully sampled box from the centre of k-space.
    shape : tuple of int
        The image's shape.
    reference : ndarray, optional
        The combination of coils whose sensitivity is made real. The default, the strongest one, is
        nonzero over most of the object, so the phase of the maps is smooth.
    cut : bool
        Set the maps to zero outside the object. They are arbitrary there, and where the mask `folds` such
        a pixel onto one with like sensitivities, noise is amplified without bound. Other masks gain
        nothing from the cut, which may lose faint structures and slows the solver.
    """
    coils = len(calibration)
    maps = np.zeros((coils, *shape), calibration.dtype)
    if not calibration.any():
        return maps + coils**-0.5
    if reference is None:
        reference = principal_coils(calibration, 1)[0]
    reference = reference.astype(maps.dtype)
    lags = _projection_lags(calibration.astype(complex) / np.abs(calibration).max()).astype(maps.dtype)

    # The matrices vary slowly: exact eigenvectors on a coarse grid start the power iteration on the fine one.
    coarse = [min(n, _COARSE_2D if len(shape) < 3 else _COARSE_3D) for n in shape]
    matrices = np.moveaxis(_pixel_matrices(lags, [_positions(n) for n in coarse]), (0, 1), (-2, -1))
    start = _align(np.moveaxis(np.linalg.eigh(matrices)[1][..., -1], -1, 0), reference)
    positions = [_positions(n) for n in shape]
    rows = max(1, _BLOCK_ELEMENTS // (coils * maps[:, 0].size))
    for first in range(0, shape[0], rows):
        block = [positions[0][first : first + rows], *positions[1:]]
        matrices, vectors = _pixel_matrices(lags, block), _interpolate(start, block)
        for _ in range(_POWER_STEPS):
            vectors = (matrices * vectors).sum(1)
            eigenvalues = np.linalg.norm(vectors, axis=0)
            vectors /= np.maximum(eigenvalues, 1e-20)
        inside = eigenvalues >= cut * _SMALLEST_EIGENVALUE
        maps[:, first : first + rows] = _align(vectors, reference) * inside
    return maps


def principal_coils(samples: np.ndarray, count: int) -> np.ndarray:
    """The `count` orthonormal combinations of coils, one a row, that keep most of the signal."""
    vectors = np.linalg.eigh(_covariance(samples))[1][:, ::-1][:, :count]
    largest = vectors[np.abs(vectors).argmax(0), np.arange(count)]
    return (vectors * np.exp(-1j * np.angle(largest))).conj().T


def whitening(noise: np.ndarray) -> tuple[np.ndarray, float]:
    """A matrix that makes the coils' noise independent and equal at the same total power, and its sigma.

    `noise` has the shape (coils, samples). Sigma is that of the real or the imaginary part.
    """
    powers, vectors = np.linalg.eigh(_covariance(noise))
    live = powers > _DEAD_COIL * powers[-1]
    mean = powers[live].mean()
    gains = np.ones(len(powers))
    gains[live] = np.sqrt(mean / powers[live])
    return (vectors * gains) @ vectors.conj().T, float(np.sqrt(mean / 2))


def mix(matrix: np.ndarray, coils: np.ndarray) -> np.ndarray:
    """Combine coils: a row of `matrix` gives a coil of the result."""
    return np.tensordot(matrix.astype(coils.dtype), coils, 1)


def _covariance(samples: np.ndarray) -> np.ndarray:
    rows = samples.reshape(len(samples), -1).astype(complex)
    return rows @ rows.conj().T / rows.shape[1]


def _projection_lags(calibration: np.ndarray) -> np.ndarray:
    """The projection onto the patches' subspace as a convolution kernel, (coils, coils, *lags)."""
    coils, *lines = calibration.shape
    widest = _PATCH_2D if len(lines) < 3 else _PATCH_3D if coils <= _MANY_COILS else _PATCH_MANY_COILS
    patch = tuple(min(widest, max(n // 3 + 1, min(n, 2))) for n in lines)
    spatial = tuple(range(1, len(lines) + 1))
    windows = np.moveaxis(sliding_window_view(calibration, patch, spatial), 0, len(lines))
    basis = _signal_basis(windows.reshape(-1, coils * np.prod(patch)).T).reshape(coils, *patch, -1)
    lags = np.zeros((coils, coils, *(2 * n - 1 for n in patch)), complex)
    for offset in np.ndindex(patch):
        window = [slice(n - 1 - index, 2 * n - 1 - index) for index, n in zip(offset, patch, strict=True)]
        products = basis @ basis[:, *offset].conj().T
        lags[:, :, *window] += np.moveaxis(products, -1, 1)
    return lags / np.prod(patch)


def _signal_basis(patches: np.ndarray) -> np.ndarray:
    """Left singular vectors of the patches (columns) that stand out from the noise."""
    short, long = sorted(patches.shape)
    wide = len(patches) == short
    powers, vectors = np.linalg.eigh(patches @ patches.conj().T if wide else patches.conj().T @ patches)
    values = np.sqrt(np.maximum(powers, 0))
    # Singular values of pure noise spread almost evenly from `low` to `high` sigmas; the smallest ones
    # here are noise, and tell where it ends.
    low, high, share = long**0.5 - short**0.5, long**0.5 + short**0.5, _NOISE_PATTERNS
    noise_edge = np.quantile(values, share) * high / (low + share * (high - low))
    kept = values > np.clip(noise_edge, _WEAKEST_PATTERN * values[-1], _STRONG_PATTERN * values[-1])
    return vectors[:, kept] if wide else patches @ vectors[:, kept] / values[kept]


def _positions(size: int) -> np.ndarray:
    """Pixel positions, in fields of view from the centre."""
    return (np.arange(size) - size // 2) / size


def _pixel_matrices(lags: np.ndarray, positions: list[np.ndarray]) -> np.ndarray:
    for along in positions:
        steps = np.arange(lags.shape[2]) - lags.shape[2] // 2
        lags = np.tensordot(lags, np.exp(2j * np.pi * np.outer(steps, along)).astype(lags.dtype), (2, 0))
    return lags


def _interpolate(coarse: np.ndarray, positions: list[np.ndarray]) -> np.ndarray:
    """Linear and periodic, as the field of view is."""
    for along in positions:
        size = coarse.shape[1]
        distance = np.abs((_positions(size)[:, None] - along + 0.5) % 1 - 0.5) * size
        coarse = np.tensordot(coarse, np.maximum(1 - distance, 0).astype(coarse.dtype), (1, 0))
    return coarse


def _align(vectors: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return vectors * np.exp(-1j * np.angle(np.tensordot(reference, vectors, 1)))
