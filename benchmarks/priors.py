"""Which prior wins where, and what each does to small objects: python -m benchmarks.priors"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

from .images import by_kind

PRIORS = ("auto", "tv", "tv-aniso", "l1-l2", "gfb", "ttv", "ttv-aniso", "framelet-l0", "framelet-l1")
ROWS = {"auto": {}, "search=False": {"search": False}} | {name: {"prior": name} for name in PRIORS[1:]}
STRENGTHS = (0.35, 0.6, 1, 1.7, 2.8)
PSF = simulate.gaussian_psf(1.5, 9)


def denoised(truth: np.ndarray, **fields: object) -> np.ndarray:
    return ntv.denoise(simulate.add_gaussian_noise(truth, 0.07), **fields).image


def deblurred(truth: np.ndarray, **fields: object) -> np.ndarray:
    return ntv.deblur(simulate.add_gaussian_noise(simulate.blur(truth, PSF), 0.015), PSF, **fields).image


def reconstructed(truth: np.ndarray, **fields: object) -> np.ndarray:
    mask = simulate.variable_density_mask(truth.shape, 4)
    phase = np.exp(1j * np.linspace(-2, 2, truth.shape[1]) ** 2)
    return ntv.reconstruct_mri(simulate.to_kspace(truth * phase, mask, sigma=0.01), mask, **fields).image


def table(title: str, columns: list[str], rows: dict[str, list[str]]) -> None:
    print(f"\n{title}\n\n| prior | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for name, cells in rows.items():
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def quality(restore: Callable[..., np.ndarray]) -> None:
    kinds = by_kind()

    def scores(fields: dict[str, object], images: list[np.ndarray]) -> list[float]:
        each = [[ntv.metrics.psnr(restore(x, **fields, strength=s), x) for s in STRENGTHS] for x in images]
        return [np.mean(each, 0)[STRENGTHS.index(1)], np.max(each, 1).mean()]

    models = ROWS | ({"root-hessian": {"prior": "root-hessian"}} if restore is deblurred else {})
    found = np.array([[scores(row, images) for images in kinds.values()] for row in models.values()]).round(1)
    rows = {
        prior: [
            f"{'**' * won}{default:.1f}{'**' * won} ({best:.1f})"
            for (default, best), won in zip(row, (row[:, 0] == found[..., 0].max(0)).tolist(), strict=True)
        ]
        for prior, row in zip(models, found, strict=True)
    }
    table(f"PSNR, {restore.__name__}: at strength 1 (at the best strength)", list(kinds), rows)


def small_objects() -> None:
    """Squares keep this share of their contrast, and spots of their photons."""
    columns, measures = [], []
    for side in (2, 3, 5):
        tile = np.pad(np.ones((side, side)), (12, 12 - side))
        image = simulate.add_gaussian_noise(np.tile(tile, (10, 10)), 0.15)
        columns.append(f"{side}x{side} square")
        measures.append((image, tile > 0, side**2))
    for photons in (200, 1000):
        tile = photons * simulate.gaussian_psf(1.3, 25)
        image = simulate.add_photon_noise(110 + np.tile(tile, (16, 16)), 1, 100, 2)
        columns.append(f"spot of {photons} counts")
        measures.append((image, np.hypot(*(np.indices(tile.shape) - 12)) <= 5, photons))

    def kept(image: np.ndarray, inside: np.ndarray, total: float) -> str:
        size = len(inside)
        mean = image.reshape(-1, size, len(image) // size, size).mean((0, 2))
        background = mean[np.hypot(*(np.indices(mean.shape) - 12)) > 8].mean()
        return f"{(mean[inside] - background).sum() / total:.0%}"

    rows = {
        prior: [kept(ntv.denoise(x, prior=prior).image, *rest) for x, *rest in measures] for prior in PRIORS
    }
    table("Contrast and flux kept by denoising", columns, {"input": [kept(*m) for m in measures]} | rows)


if __name__ == "__main__":
    small_objects()
    for task in (denoised, deblurred, reconstructed):
        quality(task)
