"""The darkest part of an image, and how much light is left in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .blocks import Blocks
from .line import Line, Residual

# All are chosen.
_SHARES = np.geomspace(
    0.04, 0.8, 15
)  # of the blocks, darkest surroundings first; the last may border on light
_LIT = 3.5  # in scatters: a block this far above its surroundings holds light
_AGREE = 2.5  # in standard errors: means this close are one level
UNEVEN = 0.02  # in standard deviations of a pixel: how far the dark level of a real camera varies
_STEPS_BACK = 3  # shares before the first that disagrees
_FEWEST = 8  # blocks that share no pixel


@dataclass(frozen=True)
class Moments:
    """The mean, variance and third cumulant of some pixels, with the standard errors of two."""

    share: float
    mean: float
    mean_error: float
    variance: float
    third: float
    third_error: float


def moments(blocks: Blocks, noise: Residual, chosen: np.ndarray) -> Moments:
    """Of the blocks with these indices."""
    counts = noise.counts[chosen]
    variance = counts @ noise.energies[chosen] / max(counts.sum(), 1)
    thirds = blocks.thirds[chosen[counts == counts.max()]]
    apart = len(thirds) / blocks.overlap
    return Moments(
        share=len(chosen) / len(noise.counts),
        mean=blocks.means[chosen].mean(),
        mean_error=np.sqrt(variance * blocks.scatter * blocks.overlap / len(chosen)),
        variance=variance,
        third=thirds.mean(),
        third_error=thirds.std() / np.sqrt(apart) if apart >= _FEWEST else np.inf,
    )


def darkest(blocks: Blocks, noise: Residual, line: Line) -> np.ndarray:
    """The indices of the largest set of dark blocks that share one level.

    Blocks are ranked by their surroundings, so their own noise does not choose them and their mean is
    unbiased. The set grows while its mean agrees with that of every smaller set (Lepski's rule).
    """
    scatter = np.sqrt(line.at(blocks.around) * blocks.scatter)
    unlit = np.flatnonzero((blocks.means <= blocks.around + _LIT * scatter) & (noise.counts > 0))
    ranked = unlit[np.argsort(blocks.around[unlit], kind="stable")] if len(unlit) else np.arange(len(scatter))
    sizes = np.ceil(_SHARES * len(ranked)).astype(int).clip(1, len(ranked))
    means = blocks.means[ranked].cumsum()[sizes - 1] / sizes
    # The variance of the difference of two nested means is the difference of their variances.
    apart = np.maximum(1 / sizes - 1 / sizes[:, None], 0) * blocks.scatter * blocks.overlap
    allowed = np.sqrt(line.at(means.min()) * (_AGREE**2 * apart + UNEVEN**2))
    agrees = ~np.tril(means[:, None] - means > allowed).any(1)
    # Light creeps in before it can be seen, so the last set that agreed is not taken.
    return np.asarray(ranked[: sizes[-1 if agrees.all() else max(agrees.argmin() - _STEPS_BACK, 0)]])
