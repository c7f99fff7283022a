"""Zhang, Wang, Li and Zhu 2023: the generalised Fischer-Burmeister prior. `phantom` has their phantom."""

from __future__ import annotations

from functools import cache

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate

from .comparing import Rows, best_value, zhang_priors
from .images import Images, middle

# Tables 1 and 2: PSNR of TV, L1 - L2, L1 - 0.5 L2, TTV and GFB. Denoising is listed by sigma and mu.
_DENOISING = {(0.05, 15): (31.98, 32.88, 33.18, 33.01, 33.48), (0.1, 5): (27.62, 29.53, 29.04, 29.84, 29.68)}
_CARTESIAN = (32.61, 35.37, 35.73, 31.59, 36.65)
_RANDOM = (30.49, 30.99, 31.57, 30.09, 32.42)


def denoising(images: Images) -> Rows:
    """Mean PSNR on six photographs, ours (paper's, on 100 others), at the paper's mu and at the best."""
    truths = [middle(images.load(f"BSD {number}")[1], images.size) for number in range(1, 7)]
    priors = zhang_priors(0.01)

    @cache
    def psnr(sigma: float, name: str, mu: float) -> float:
        settings = ntv.DenoiseSettings(
            preset="zhang2023-denoise", intensity_range=1, prior=priors[name], weight=1 / mu
        )
        results = [
            ntv.denoise(simulate.add_gaussian_noise(truth, sigma), settings=settings) for truth in truths
        ]
        return float(
            np.mean([metrics.psnr(r.image, truth, 1) for r, truth in zip(results, truths, strict=True)])
        )

    for (sigma, mu), paper in _DENOISING.items():
        cells = {
            name: f"{psnr(sigma, name, mu):.2f} ({theirs:.2f})"
            for name, theirs in zip(priors, paper, strict=True)
        }
        yield {"sigma": sigma, "mu": mu} | cells
        for name in priors:
            best_mu, score = best_value(lambda mu, sigma=sigma, name=name: psnr(sigma, name, mu), 2 * mu)
            cells[name] = f"{score:.2f} at {best_mu:.3g}"
        yield {"sigma": sigma, "mu": "best"} | cells


def brain(images: Images) -> Rows:
    """PSNR from exact data, ours (paper's, on other images and masks). Ten DCA steps of 200 iterations."""
    label, truth = images.load("Brain")
    centre = len(truth) // 16
    masks = {
        "87 of 256 lines": (simulate.cartesian_mask(truth.shape, 256 / 87, centre), _CARTESIAN),
        "30% random": (simulate.variable_density_mask(truth.shape, 1 / 0.3, centre), _RANDOM),
    }
    for sampling, (mask, paper) in masks.items():
        row: dict[str, object] = {"image": label, "mask": sampling}
        for (name, prior), theirs in zip(zhang_priors(0.1).items(), paper, strict=True):
            settings = ntv.MRISettings(
                preset="zhang2023-mri",
                intensity_range=1,
                prior=prior,
                solver=ntv.Solver(inner_iterations=200),
            )
            image = ntv.reconstruct_mri(simulate.to_kspace(truth, mask), mask, settings=settings).image
            row[name] = f"{metrics.psnr(image, truth, 1):.2f} ({theirs:.2f})"
        yield row
