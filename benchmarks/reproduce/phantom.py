"""Shepp-Logan from a few radial lines: Figure 14 of Lou et al. and Table 2 of Zhang et al."""

from __future__ import annotations

from bisect import bisect
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate

from .comparing import Rows, zhang_priors
from .images import Images

EXACT = 80  # dB; a run that gets here is ended
_RECOVERED, _SCORED_EVERY = 60, 100  # dB, off the grid, where the transform itself is only so exact
_PAPER = {
    8: {"TV": 24.2, "L1 - L2": 37.0, "L1 - 0.5 L2": 48.8, "TTV": 53.8, "GFB": 63.2},
    7: {"TV": 18.4, "L1 - L2": 20.7, "L1 - 0.5 L2": 21.5, "TTV": 20.3, "GFB": 42.2},
}
_REAL = {"real": True, "bounds": (0, None)}


@dataclass(frozen=True, repr=False)
class PrintedGFB(ntv.GFB):
    """GFB with the `q` of Zhang et al.'s (3.2), which lacks the signs of a derivative."""

    def tilt(self, gradient: np.ndarray) -> np.ndarray:
        x, y = np.sqrt((gradient**2).sum(1, keepdims=True))
        psi = np.sqrt((1 - self.theta) * (x**2 + y**2) + self.theta * (x - y) ** 2)
        return (gradient - self.theta * gradient[::-1]) / np.where(psi > 0, psi, np.inf)


def as_published(images: Images) -> Rows:
    """PSNR, ours (paper's). A complex, unbounded image; the rotated-row mask; Lou's Algorithm 2."""
    for lines, paper in _PAPER.items():
        row, mask = _sampling(images, lines)
        for name, prior in zhang_priors(0.1).items():
            row[name] = f"{_last(_published(prior), mask)} ({paper[name]})"
        yield row


def gfb_forms(images: Images) -> Rows:
    """PSNR of GFB from 7 lines, complex and unbounded, for each way to form its outer step. Paper: 42.2."""
    _, mask = _sampling(images, 7)
    for name, prior, majoriser in [
        ("printed q, at the magnitude", PrintedGFB(0.1), "linearise-magnitude"),
        ("printed q, at the complex image", PrintedGFB(0.1), "linearise"),
        ("true derivative, at the magnitude", ntv.GFB(0.1), "linearise-magnitude"),
        ("true derivative, at the complex image", ntv.GFB(0.1), "linearise"),
        ("reweighted L1", ntv.GFB(0.1), "reweight"),
    ]:
        settings = _published(prior).resolve(
            simulate.to_kspace(simulate.shepp_logan(images.size), mask), mask
        )
        settings = replace(settings, preset=None, solver=replace(settings.solver, majoriser=majoriser))
        scores = recovery(settings, mask)
        yield {"outer step": name, "last step": _decibels(scores[-1]), "best step": _decibels(max(scores))}


def real_and_nonnegative(images: Images) -> Rows:
    """PSNR of the same algorithm and mask, with the image held real and nonnegative."""
    for lines in (8, 7, 6):
        row, mask = _sampling(images, lines)
        yield row | {
            name: _last(_published(prior, **_REAL), mask) for name, prior in zhang_priors(0.1).items()
        }


def with_defaults(images: Images) -> Rows:
    """PSNR of prior="ttv" with the default solver; exact data, a real and nonnegative image."""
    truth = simulate.shepp_logan(images.size)
    for kind, counts in (("rotated", (8, 7, 6, 5)), ("symmetric", (9, 8, 7))):
        for lines in counts:
            row, mask = _sampling(images, lines, kind)
            result = ntv.reconstruct_mri(
                simulate.to_kspace(truth, mask), mask, prior="ttv", exact=True, **_REAL
            )
            yield {"mask": kind, **row, "PSNR": f"{metrics.psnr(result.image, truth, 1):.1f}"}


def true_spokes(images: Images) -> Rows:
    """The fewest uniform spokes off the grid that give 60 dB, and the PSNR with one fewer; exact data."""
    truth = simulate.shepp_logan(images.size)

    def score(spokes: int, **model: object) -> float:
        trajectory = simulate.radial_trajectory(images.size, spokes, "uniform")
        settings = ntv.MRISettings(exact=True, gradient_delay="off", widen=1, shape=truth.shape, **model)
        for step in settings.steps(simulate.to_kspace(truth, trajectory=trajectory), trajectory=trajectory):
            is_due = step.ends_outer or step.iteration % _SCORED_EVERY == 0
            if is_due and (psnr := metrics.psnr(step.image(), truth, 1)) > _RECOVERED:
                break
        return psnr

    for prior in ("tv", "l1-l2", "gfb", "ttv", "ttv-aniso"):
        row: dict[str, object] = {"prior": prior}
        for name, limits in (("complex", {}), ("real and nonnegative", _REAL)):
            scores = cache(partial(score, prior=prior, **limits))
            counts = range(2, 2 + images.size // 8)
            enough = bisect(counts, False, key=lambda count, scores=scores: scores(count) > _RECOVERED)
            fewer = f"{scores(counts[max(enough - 1, 0)]):.0f} dB"
            row[name] = (
                f"{counts[enough]} ({fewer})" if enough < len(counts) else f"over {counts[-1]} ({fewer})"
            )
        yield row


def recovery(settings: ntv.MRISettings, mask: np.ndarray) -> list[float]:
    """The PSNR after each outer step, until the recovery is exact."""
    truth, scores = simulate.shepp_logan(len(mask)), []
    for step in settings.steps(simulate.to_kspace(truth, mask), mask):
        if step.ends_outer:
            scores.append(metrics.psnr(step.image(), truth, 1))
            if scores[-1] > EXACT:
                break
    return scores


def _published(prior: ntv.GradientPrior, **more: object) -> ntv.MRISettings:
    # A convex prior has no outer steps, and has long settled by then.
    solver = ntv.Solver(outer_iterations=3 if prior.convex else None)
    return ntv.MRISettings(preset="lou2015-mri", intensity_range=1, prior=prior, solver=solver, **more)


def _sampling(images: Images, lines: int, kind: str = "rotated") -> tuple[dict[str, object], np.ndarray]:
    mask = simulate.radial_mask(images.size, lines, kind)
    samples, fixed = simulate.mask_counts(mask)
    return {"lines": lines, "samples": samples, "fixed if real": fixed}, mask


def _last(settings: ntv.MRISettings, mask: np.ndarray) -> str:
    return _decibels(recovery(settings, mask)[-1])


def _decibels(psnr: float) -> str:
    return "exact" if psnr > EXACT else f"{psnr:.1f}"
