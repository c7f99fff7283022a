"""A scan's noise level: from its noise scan, its outer samples, or what a rough solution misses."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import fitted
from ...data_terms import LeastSquares
from ...estimate.noise.kspace import NoiseFloor
from ...estimate.noise.models import QUIETEST
from ...notices import warn
from ...priors import AnisotropicTTV
from ...solvers.iteration import Iteration, make_plan
from ...solvers.options import Solver
from .input.scan import Scan

# All chosen. How far a noise scan may be from the samples' level: above; below a floor that is plainly noise;
# and below one that may be the object's own grain.
_SCAN_ABOVE, _SCAN_BELOW, _SCAN_FAR_BELOW = 5, 4, 100
_FEWEST_PIXELS, _MOST_PIXELS, _FEWEST_HIDDEN = 2**10, 2**20, 24
_INNER, _HIDDEN = 0.6, 0.1  # the samples that are always shown, and the share of the others that is not
_ROUGH_PRIOR = AnisotropicTTV(0.3)
_ROUGH_SOLVER = Solver(outer_iterations=4, inner_iterations=20, tolerance=0)
_JUDGED_EVERY, _SETTLED = 10, 0.05  # iterations, and the change in the misfit that is not worth more
# A small image often gains again in the nonconvex steps, and can afford them: in pixels, and in iterations.
_CHEAP_WORK, _MOST_PATIENCE = 2**22, 60
_PREDICTED = 0.8  # of the floor: a misfit below this shows that the floor was detail


class NoiseLevel(NamedTuple):
    """Of either part of a sample, its source, and whether flat areas were seen to explain the detail."""

    sigma: float
    source: str
    is_flat: bool = False


def noise_level(scan: Scan, parts: list[int], fullest: int, scale: float, *, quick: bool) -> NoiseLevel:
    """`quick` spares the rough solution."""
    floor = scan.acquisition.of_part(parts).noise_floor(scan.samples[parts])
    agrees = scan.sigma is not None and floor.most / _SCAN_BELOW <= scan.sigma <= floor.most * _SCAN_ABOVE
    unpredicted = math.inf if quick or agrees else _unpredicted(scan.plane(fullest)[0], floor, scale)
    sigma, least = floor.sigma, floor.sigma / (_SCAN_BELOW if floor.is_noise else _SCAN_FAR_BELOW)
    if is_flat := unpredicted < _PREDICTED * floor.most:
        sigma, least = unpredicted, 0.0
    if scan.sigma is not None:
        if least <= scan.sigma <= floor.most * _SCAN_ABOVE:
            return NoiseLevel(scan.sigma, "from the noise scan", is_flat)
        warn(
            f"The noise scan has sigma {scan.sigma:.3g}, but the samples show about {sigma:.3g}, so it "
            "seems to be in other units. The samples' level is used, unless you give GaussianNoise(sigma)."
        )
    return NoiseLevel(sigma, "estimated from the samples", is_flat)


def _unpredicted(scan: Scan, floor: NoiseFloor, scale: float) -> float:
    """The misfit of a solution with flat areas on outer samples that it was not shown. No noise is larger."""
    if not _FEWEST_PIXELS <= math.prod(scan.shape) <= _MOST_PIXELS or floor.most <= QUIETEST * scale:
        return math.inf
    weight = fitted.TV_MRI * floor.sigma / scale
    problem = scan.one_coil().problem(0, _ROUGH_PRIOR, float(f"{max(weight, QUIETEST):.2g}"), scale)
    data, weights = problem.data_term.data, problem.data_term.weights
    radii = scan.acquisition.of_part(0).radii()
    measured = data[0] != 0
    if not measured.any():
        return math.inf
    draws = problem.operator.draws(np.random.default_rng(0).spawn(1)[0])
    hidden = measured & (radii > np.quantile(radii[measured], _INNER)) & (draws < _HIDDEN)
    if np.count_nonzero(hidden) < _FEWEST_HIDDEN:
        return math.inf
    term = LeastSquares(data * ~hidden, None if weights is None else weights * ~hidden)
    operator = problem.operator.without(hidden)
    shown = replace(problem, operator=operator, data_term=term, start=operator.back_projection(term.data))
    least = math.inf
    patience = min(max(_CHEAP_WORK / math.prod(scan.shape), 2 * _JUDGED_EVERY), _MOST_PATIENCE)
    for solver in Iteration(shown, make_plan(shown, _ROUGH_SOLVER)):
        if solver.count % _JUDGED_EVERY == 0:
            misfit = (problem.operator.forward(solver.method.image) - data)[0, hidden]
            level = scale * math.sqrt(np.mean(np.abs(misfit) ** 2) / 2)
            # Above the floor, that is noise or detail that flat areas do not explain.
            hopeless = solver.count > _JUDGED_EVERY and level > floor.most
            settled = solver.count >= patience and abs(level - least) < _SETTLED * least
            least = min(least, level)
            if hopeless or settled:
                break
    # Rounded, so that the same scan in another unit gets the very same level.
    return scale * float(f"{least / scale:.2g}")
