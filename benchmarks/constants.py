"""How near the best the fitted constants are: python -m benchmarks.constants [NAME ...]

Each is moved down and up alone, and the problems that it bears on are solved again at two noise levels.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache, partial
from unittest import mock

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import fitted, simulate

from .images import by_kind

FACTOR, POWER_STEP = 1.5, 0.1
PSFS = simulate.gaussian_psf(1.5, 9), simulate.motion_psf(9, 30)
PSF_3D = simulate.gaussian_psf((1.5, 1, 1), 7)
KINDS = by_kind()
GREY = [image[:128, :128] for kind in ("photographs", "tissue") for image in KINDS[kind]]
COLOUR = [np.stack([image, image**1.5, 0.8 * image**0.7], -1) for image in GREY[:2]]
FILMS = [simulate.film(image[:64, :64], 8, crawl=0.1, vesicles=3) for image in GREY]
VOLUMES = [simulate.cells((16, 64, 64)), simulate.spots((16, 64, 64), 30)]
OPTICAL = {
    2: [simulate.widefield_psf((size, size), na=1.3, wavelength=0.52) for size in (0.04, 0.09)],
    3: [
        make((0.25, 0.1, 0.1), na=1.3, wavelength=0.52, shape=(15, 21, 21))
        for make in (simulate.confocal_psf, simulate.widefield_psf)
    ],
}
GLOWING = [image[:128, :128] for kind in ("tissue", "spots") for image in KINDS[kind]]


def denoised(truth: np.ndarray, level: int, **fields: object) -> np.ndarray:
    noisy = simulate.add_gaussian_noise(truth, (0.03, 0.1)[level])
    return ntv.denoise(noisy, axes="YXS" if truth.shape[-1] == 3 else None, search=False, **fields).image


def deblurred(truth: np.ndarray, level: int, **fields: object) -> np.ndarray:
    psf = PSFS[level] if truth.ndim == 2 else PSF_3D
    noisy = simulate.add_gaussian_noise(simulate.blur(truth, psf), (0.01, 0.03)[level])
    return ntv.deblur(noisy, psf, search=False, noise="gaussian", **fields).image


def counted(truth: np.ndarray, level: int, blurred: bool = True) -> np.ndarray:
    """Photons, through a microscope."""
    psf, gain = OPTICAL[truth.ndim][level], (1 / 30, 1 / 1000)[level]
    noisy = simulate.add_photon_noise(
        simulate.blur(truth, psf).clip(0) if blurred else truth, gain, 0, 2 * gain
    )
    restore = partial(ntv.deblur, psf=psf) if blurred else ntv.denoise
    return restore(noisy, prior="root-hessian").image


def reconstructed(truth: np.ndarray, level: int, **fields: object) -> np.ndarray:
    mask = simulate.variable_density_mask(truth.shape, 4)
    return ntv.reconstruct_mri(
        simulate.to_kspace(truth, mask, sigma=(0.01, 0.03)[level]), mask, search=False, **fields
    ).image


def unfolded(truth: np.ndarray, level: int) -> np.ndarray:
    mask = simulate.cartesian_mask(truth.shape, (4, 3)[level], 24, "regular")
    kspace = simulate.to_kspace(truth, mask, coils=8, sigma=(0.005, 0.02)[level])
    return ntv.reconstruct_mri(kspace, axes="CYX", search=False).image


def pooled(truth: np.ndarray, level: int) -> np.ndarray:
    noisy = simulate.add_gaussian_noise(truth, (0.03, 0.1)[level])
    return ntv.denoise(noisy, axes="TYX", across_time=True, search=False).image


def tied(truth: np.ndarray, level: int) -> np.ndarray:
    """A sparse scan, and a fuller and noisier one."""
    scan = partial(simulate.to_kspace, sigma=(0.01, 0.04)[level])
    masks = (simulate.cartesian_mask(truth.shape[1:], (4, 1.3)[level], 8, seed=n) for n in range(len(truth)))
    kspace = np.stack([scan(truth[n], mask, seed=n) for n, mask in enumerate(masks)])
    return ntv.reconstruct_mri(kspace, axes="TYX", across_time=True, search=False).image


def cleaned(truth: np.ndarray, level: int, psf: np.ndarray | None = PSFS[0]) -> np.ndarray:
    blurred = truth if psf is None else simulate.blur(truth, psf)
    noisy = simulate.add_gaussian_noise(blurred, (0, 0.02)[level])
    hit = simulate.add_impulses(noisy, "random", 0.5, extremes=(0, 1))
    return ntv.remove_impulses(hit, psf, search=False).image


# The first row whose prefix fits a constant's name gives its problems.
PROBLEMS: list[tuple[tuple[str, ...], Callable[..., np.ndarray], list[np.ndarray]]] = [
    (("ROOT_2D",), counted, GLOWING),
    (("ROOT_3D",), counted, VOLUMES),
    (("ROOT_DENOISE",), partial(counted, blurred=False), GLOWING),
    (("L0_COLOUR",), denoised, COLOUR),
    (("TV_COLOUR",), partial(denoised, prior="tv"), COLOUR),
    (("L0_MRI", "L0_PENALTY_MRI"), reconstructed, GREY),
    (("FILM",), pooled, FILMS),
    (("CINE",), tied, FILMS),
    (("MRI_",), unfolded, GREY),
    (("TV_MRI",), partial(reconstructed, prior="tv"), GREY),
    (("L0_DEBLUR_GROUPED", "WIENER_DAMPING", "WIENER_LIKENESS_BLURRED"), deblurred, GREY),
    (("L0_DEBLUR", "L0_PENALTY_3D"), deblurred, VOLUMES),
    (("L0_PENALTY",), deblurred, GREY),
    (("L0_DENOISE", "WIENER", "COARSE"), denoised, GREY),
    (("TV_DENOISE",), partial(denoised, prior="tv"), GREY),
    (("TV_DEBLUR",), partial(deblurred, prior="tv"), GREY),
    (("FRAMELET_L1",), partial(denoised, prior="framelet-l1"), GREY),
    (("HYBRID",), partial(denoised, prior="tv", noise="hybrid"), GREY),
    (("SOUND_EDGES",), partial(cleaned, psf=None), GREY),
    (("IMPULSE", "SOUND"), cleaned, GREY),
]


def score(row: int) -> float:
    _, restore, truths = PROBLEMS[row]
    return float(np.mean([ntv.metrics.psnr(restore(x, level), x) for x in truths for level in (0, 1)]))


def main(names: list[str]) -> None:
    as_fitted = cache(score)
    print("| constant | value | PSNR | lower | higher |\n|---|---|---|---|---|")
    for name in names or [name for name in vars(fitted) if name.isupper()]:
        value = getattr(fitted, name)
        row = next(row for row, (prefixes, *_) in enumerate(PROBLEMS) if name.startswith(prefixes))
        base, changes = as_fitted(row), []
        for sign in (-1, 1):
            moved = value + sign * POWER_STEP if name.endswith("POWER") else value * FACTOR**sign
            with mock.patch.object(fitted, name, moved):
                changes.append(f"{score(row) - base:+.2f}")
        print(f"| `{name}` | {value:g} | {base:.2f} | {' | '.join(changes)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
