"""Lou, Zeng, Osher and Xin 2015: the weighted difference of anisotropic and isotropic TV."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate

from .comparing import LOU_PRIORS, Rows, best_value
from .images import Images

# Sigma and mu. Then, from Tables 1, 2, 4 and 5, each prior's SSIM and percentage of nonsparse gradients.
_DENOISING = {
    "Shapes": (0.2, 5, [(None, 2.73), (None, 2.10), (None, 1.90)]),
    "House": (0.03, 20, [(0.9195, 7.29), (None, 9.63), (0.9347, 7.84)]),
    "Peppers": (0.03, 20, [(0.9387, 16.01), (None, 19.71), (0.9564, 17.58)]),
}
_BINARY = [(0.945, 1.36), (None, 0.83), (0.967, 0.80)]
_PEPPERS = [(0.841, 7.72), (None, 8.32), (0.848, 7.09)]


def denoising(images: Images) -> Rows:
    """Lou's SSIM and nonsparse gradients, ours (paper's), at a given mu and at the best mu."""
    for name, (sigma, mu, paper) in _DENOISING.items():
        label, truth = ("our shapes", simulate.shapes(images.size)) if name == "Shapes" else images.load(name)
        restore = partial(
            ntv.denoise,
            simulate.add_gaussian_noise(truth, sigma),
            preset="lou2015-denoise",
            intensity_range=1,
        )
        yield from _compare(f"{label}, sigma {sigma}", truth, restore, mu, paper)


def deblurring(images: Images) -> Rows:
    """Lou's SSIM and nonsparse gradients after a blur, ours (paper's), at the authors' mu and the best."""
    cases = [
        ("our binary text", simulate.binary_text(images.size), simulate.motion_psf(15, 90), 0.1, 5, _BINARY),
        (*images.load("Peppers"), simulate.gaussian_psf(1.5, 9), 0.05, 30, _PEPPERS),
    ]
    for label, truth, psf, sigma, mu, paper in cases:
        blurred = simulate.add_gaussian_noise(simulate.blur(truth, psf, "periodic"), sigma)
        yield from _compare(
            label,
            truth,
            partial(ntv.deblur, blurred, psf, preset="lou2015-deblur", intensity_range=1),
            mu,
            paper,
        )


def _compare(
    label: str,
    truth: np.ndarray,
    restore: Callable[..., ntv.Result],
    mu: float,
    paper: list[tuple[float | None, float]],
) -> Rows:
    @cache
    def scores(name: str, mu: float) -> tuple[float, float, float]:
        # The authors stop L1 - L2 after two DCA steps, before it oscillates.
        solver = ntv.Solver(outer_iterations=None if name == "L1 - 0.5 L2" else 2)
        image = restore(prior=LOU_PRIORS[name], weight=1 / mu, solver=solver).image
        return (
            metrics.ssim(image, truth, 1, variant="lou"),
            metrics.psnr(image, truth, 1),
            metrics.nonsparse_share(image),
        )

    for name, (paper_ssim, paper_share) in zip(LOU_PRIORS, paper, strict=True):
        ssim, _, share = scores(name, mu)
        best_mu, best_ssim = best_value(lambda mu, name=name: scores(name, mu)[0], mu)
        yield {
            "image": label,
            "prior": name,
            "mu": mu,
            "SSIM": f"{ssim:.3f}" + (f" ({paper_ssim:.3f})" if paper_ssim else ""),
            "nonsparse %": f"{100 * share:.1f} ({paper_share:.1f})",
            "best mu": f"{best_mu:.3g}",
            "SSIM there": f"{best_ssim:.3f}",
            "PSNR there": f"{scores(name, best_mu)[1]:.1f}",
        }
