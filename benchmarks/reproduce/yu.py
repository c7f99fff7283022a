"""Yu and Zhang: L1 - 0.5 L2 with a hybrid L1 + L2 data term (DCASBI)."""

from __future__ import annotations

from functools import cache

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate

from .comparing import LOU_PRIORS, Rows, best_value
from .images import Images

_METHODS = (*LOU_PRIORS, "DCASBI")
# Table 1: PSNR of each method
_PAPER = {
    "Cameraman": (29.04, 30.77, 30.59, 30.73),
    "House": (30.81, 31.54, 32.10, 32.01),
    "Monarch": (27.35, 29.02, 28.82, 29.23),
    "Peppers": (28.02, 29.54, 29.29, 29.59),
    "Barbara": (28.68, 29.52, 29.57, 29.82),
    "Boat": (28.75, 30.04, 30.02, 30.37),
    "Couple": (28.70, 30.25, 30.13, 30.52),
    "Fingerprint": (23.73, 26.50, 25.67, 27.23),
    "Hill": (29.07, 30.21, 30.14, 30.49),
    "Man": (28.40, 29.60, 29.42, 29.72),
}
_SEARCHED = ("Cameraman", "House", "Monarch", "Peppers")  # the small ones
_RHO = 3


def denoising(images: Images) -> Rows:
    """PSNR at sigma 0.05, ours (paper's). The baselines have Lou's mu of 20 and DCASBI the paper's 10."""
    loaded = {name: images.load(name) for name in _PAPER}

    @cache
    def psnr(name: str, method: str, mu: float, converged: bool = False) -> float:
        truth = loaded[name][1]
        if method == "DCASBI":
            solver = ntv.Solver(data_penalty=50 if converged else None)
            fields = {"preset": "yu-hybrid", "noise": ntv.HybridNoise(l1=_RHO / mu), "solver": solver}
        else:
            fields = {"preset": "lou2015-denoise", "prior": LOU_PRIORS[method]}
        image = ntv.denoise(
            simulate.add_gaussian_noise(truth, 0.05), weight=1 / mu, intensity_range=1, **fields
        ).image
        return metrics.psnr(image, truth, 1)

    mus = {method: 10 if method == "DCASBI" else 20 for method in _METHODS}
    ours = {name: [psnr(name, *setting) for setting in mus.items()] for name in _PAPER}
    for name, paper in _PAPER.items():
        yield _row(loaded[name][0], ours[name], paper)
    yield _row("mean", np.mean(list(ours.values()), 0), np.mean(list(_PAPER.values()), 0))

    def mean(method: str, mu: float, converged: bool = False) -> float:
        return float(np.mean([psnr(name, method, mu, converged) for name in _SEARCHED]))

    best = {
        method: best_value(lambda mu, method=method: mean(method, mu), mus[method]) for method in _METHODS
    }
    yield {"image": "first four, best mu"} | {
        m: f"{score:.2f} at {mu:.3g}" for m, (mu, score) in best.items()
    }
    row = {"image": "first four, tau 50"} | dict.fromkeys(LOU_PRIORS, "")
    yield row | {"DCASBI": f"{mean('DCASBI', 10, converged=True):.2f}"}


def _row(label: str, ours: list[float], paper: tuple[float, ...]) -> dict[str, object]:
    return {"image": label} | {m: f"{a:.2f} ({b:.2f})" for m, a, b in zip(_METHODS, ours, paper, strict=True)}
