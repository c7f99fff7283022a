"""Dong and Zhang 2011: deblurring with the L0 norm of framelet coefficients."""

from __future__ import annotations

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate

from .comparing import Rows, best_value
from .images import Images

PSF = simulate.gaussian_psf(1.5, 9)
FROM_ZERO = ntv.Solver(start="zero")
AS_PUBLISHED = {"intensity_range": 255, "bounds": (0, 255)}
METHODS = {
    "split Bregman": {"preset": "dong2011-split-bregman", "solver": FROM_ZERO},
    "PD": {"preset": "dong2011-pd", "solver": FROM_ZERO},
    "MDAL": {"preset": "dong2011-mdal", "solver": FROM_ZERO},
    "MDAL, late mean": {
        "preset": "dong2011-mdal",
        "solver": ntv.Solver(start="zero", burn_in=30, inner_iterations=100, tolerance=0),
    },
}
# Table 1 at sigma 4. The paper's mean is over its six images, of which only Peppers is here.
_PAPER = {"Peppers": (26.42, 26.94, 28.44), "mean": (27.33, 28.22, 28.82)}


def deblurring(images: Images) -> Rows:
    """PSNR at sigma 4 of 255, ours (paper's), each at its best lambda as in the paper."""
    everything = []
    for name in ("Peppers", "Cameraman", "House", "Monarch"):
        label, truth = images.load(name)
        best = [best_weight(255 * truth, method) for method in METHODS]
        everything.append([psnr for _, psnr in best])
        yield _row(label, everything[-1], _PAPER.get(name, ())) | {
            "lambdas": ", ".join(f"{w:.2g}" for w, _ in best)
        }
    yield _row("mean", np.mean(everything, 0), _PAPER["mean"]) | {"lambdas": ""}


def decay(images: Images) -> Rows:
    """The relative change and PSNR of DAL's iterates and of their mean, MDAL, on Peppers (Figure 1)."""
    truth = 255 * images.load("Peppers")[1]
    solver = ntv.Solver(start="zero", tolerance=0, inner_iterations=1000)
    for step in ntv.DeblurSettings(preset="dong2011-mdal", solver=solver, **AS_PUBLISHED).steps(
        observed(truth), PSF
    ):
        if step.iteration in (10, 30, 100, 300, 1000):
            yield {
                "iteration": step.iteration,
                "DAL change": f"{step.raw_change:.1e}",
                "MDAL change": f"{step.change:.1e}",
                "DAL PSNR": f"{metrics.psnr(step.raw_image(), truth, 255):.2f}",
                "MDAL PSNR": f"{metrics.psnr(step.image(), truth, 255):.2f}",
            }


def observed(truth: np.ndarray) -> np.ndarray:
    return simulate.add_gaussian_noise(simulate.blur(truth, PSF, "periodic"), 4)


def best_weight(truth: np.ndarray, method: str) -> tuple[float, float]:
    """The best lambda for an image in [0, 255], and its PSNR."""
    data, settings = observed(truth), ntv.DeblurSettings(**AS_PUBLISHED, **METHODS[method])

    def psnr(weight: float) -> float:
        return metrics.psnr(ntv.deblur(data, PSF, settings=settings, weight=weight).image, truth, 255)

    return best_value(psnr, settings.resolve(data, PSF).weight)


def _row(label: str, ours: list[float], paper: tuple[float, ...]) -> dict[str, object]:
    theirs = [f" ({psnr:.2f})" for psnr in paper] + [""] * (len(ours) - len(paper))
    return {"image": label} | {name: f"{a:.2f}{b}" for name, a, b in zip(METHODS, ours, theirs, strict=True)}
