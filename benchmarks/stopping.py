"""How far from the best iterate the oscillation rule stops: python -m benchmarks.stopping [TASK]"""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

from .images import by_kind

PSF = simulate.gaussian_psf(1.5, 9)
DCA = ntv.Solver(outer_iterations=10, inner_iterations=40, tolerance=0)
DAL = ntv.Solver(algorithm="dal", inner_iterations=200)
RUNS = {
    "denoising, L1 - L2": ntv.DenoiseSettings(prior=ntv.L1MinusL2(1.0), solver=DCA),
    "denoising, L1 - 0.5 L2": ntv.DenoiseSettings(prior="l1-l2", solver=DCA),
    "denoising, L0 by DAL": ntv.DenoiseSettings(prior="framelet-l0", solver=DAL),
    "deblurring, L1 - L2": ntv.DeblurSettings(prior=ntv.L1MinusL2(1.0), solver=DCA),
}


def losses(
    settings: ntv.DenoiseSettings | ntv.DeblurSettings, truth: np.ndarray, sigma: float
) -> list[float]:
    """Decibels below the best iterate, for the rule and for the last iterate, and the rule's iterations."""
    arrays = [simulate.add_gaussian_noise(truth, sigma)]
    if settings.task == "deblur":
        arrays = [simulate.add_gaussian_noise(simulate.blur(truth, PSF), sigma / 3), PSF]
    scores = [step.psnr for step in settings.steps(*arrays, reference=truth)]
    watched = replace(settings, stop=ntv.Stopping(oscillation=True))
    result = getattr(ntv, settings.function)(*arrays, settings=watched)
    return [
        max(scores) - scores[result.iteration - 1],
        max(scores) - scores[-1],
        len(result.history) / len(scores),
    ]


if __name__ == "__main__":
    images = [image for pair in by_kind().values() for image in pair]
    print("| run | the rule: mean | worst | running to the limit: mean | worst | iterations used |")
    print("|---|---|---|---|---|---|")
    for name, settings in RUNS.items():
        if not name.startswith(tuple(sys.argv[1:]) or ""):
            continue
        found = np.array([losses(settings, image, sigma) for image in images for sigma in (0.05, 0.1)])
        cells = [f"{value:.2f} dB" for column in found.T[:2] for value in (column.mean(), column.max())]
        print(f"| {name} | {' | '.join(cells)} | {found[:, 2].mean():.0%} |", flush=True)
