"""Gu, Jiang and Yang 2017: TVSCAD against TV-L1 and corrected TV-L1."""

from __future__ import annotations

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate

from .comparing import Rows, best_value
from .images import Images

BLURS = {
    "Gaussian": simulate.gaussian_psf(10, 9),
    "motion": simulate.motion_psf(7, 45),
    "average": simulate.average_psf(9),
}
# kind: its share, and the paper's c in mu = c * (TV-L1's best mu) / (1 - share)
NOISES = {"salt-pepper": (0.9, 5), "random": (0.7, 3)}
AS_PUBLISHED = {"intensity_range": 1, "bounds": (0, 1)}


def impulses(images: Images) -> Rows:
    """SNR of TV-L1 at its best mu, and of CTVL1 and TVSCAD at the mu that the paper derives from that."""
    label, truth = images.load("House")
    for blur, psf in BLURS.items():
        for kind, (share, c) in NOISES.items():
            data = simulate.add_impulses(simulate.blur(truth, psf, "periodic"), kind, share)
            mu, snr = best_tv_l1(data, psf, kind, truth)
            row = {
                "image": label,
                "blur": blur,
                "noise": f"{share:.0%} {kind}",
                "TV-L1": f"{snr:.1f} at {mu:.2g}",
            }
            for name, preset in (("CTVL1", f"gu2017-ctvl1-{kind}"), ("TVSCAD", f"gu2017-{kind}")):
                image = ntv.remove_impulses(
                    data, psf, preset=preset, **AS_PUBLISHED, weight=(1 - share) / (c * mu)
                ).image
                row[name] = f"{metrics.snr(image, truth):.1f}"
            yield row


def best_tv_l1(data: np.ndarray, psf: np.ndarray, kind: str, truth: np.ndarray) -> tuple[float, float]:
    """The best mu and its SNR."""

    def snr(mu: float) -> float:
        once = ntv.Solver(outer_iterations=1, continuation=1)
        result = ntv.remove_impulses(
            data, psf, preset=f"gu2017-{kind}", data_term="l1", weight=1 / mu, solver=once, **AS_PUBLISHED
        )
        return metrics.snr(result.image, truth)

    return best_value(snr, 2)
