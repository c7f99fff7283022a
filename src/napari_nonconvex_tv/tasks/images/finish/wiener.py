"""The closing Wiener step of denoising and deblurring."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .... import fitted
from ....kernels.threads import in_parallel
from ....operators.cells import highest_nearby, scale_by_cells, smoothed, to_cells, to_pixels
from ....operators.framelet import Correlation, coherence
from ....operators.patches import PATCH, filtered_variances, patch_variances
from ....operators.pyramid import doubled, halved, halved_noise
from ....solvers.problem import Problem
from ....solvers.wiener import Search, collaborative_wiener
from ...finishing import Draft

_FAINT_DETAIL = 0.04  # chosen: of the noise's variance
# Chosen: a sigma in pixels, and the mean square over its noise at which a residual so smoothed is a peak.
_PEAK, _CLEAR_PEAK = 0.6, 6.5
_SKIRT = 1.0  # chosen: a sigma, in cells of two pixels
_COARSE_SEARCH = (4, 0, 8)  # chosen: half the work of the finest scale's


@dataclass(frozen=True)
class Wiener:
    """Puts back into a solver's image the detail that the data support. `strength` scales the noise."""

    strength: float
    scales: int
    relative_variance: Callable[[np.ndarray], np.ndarray] | None
    frame: tuple[slice, ...]
    bounds: tuple[float, float] | None
    #: The square of one photon, over the typical variance. Stray ones are not Gaussian.
    stray: float = 0.0

    def filter_patches(self, draft: Draft) -> np.ndarray:
        """Under a blur the damped inverse leans on the pilot, so a second pass gains from the first."""
        for _ in range(2 if draft.problem.blurred else 1):
            draft.image = _wiener_pass(draft.problem, self.strength, self.relative_variance, draft.image)
        return draft.image

    def filter_coarser(self, draft: Draft) -> np.ndarray:
        """It acts on plain areas only, since it would spread faint objects."""
        problem, image, near_structure = draft.problem, draft.image, self._near_structure(draft)
        noisy = image + problem.data_term.residual(image)
        level = fitted.WIENER_CAUTION * self.strength * problem.sigma**2
        change = _coarser_change(
            noisy, image, level, problem.correlation, self.relative_variance, self.scales - 1
        )
        plain = (1 - near_structure) ** 2
        change *= plain / (plain + near_structure**2)
        return image + change

    def return_light(self, draft: Draft) -> np.ndarray:
        """Shrinkage spreads faint objects, so near structure the local mean is drawn to that of the data."""
        problem, near_structure = draft.problem, self._near_structure(draft)
        residual = problem.data_term.residual(problem.operator.forward(draft.image))
        returned = _blurred(problem, problem.operator.adjoint(residual), 2)
        returned *= near_structure
        return np.add(returned, draft.image, out=returned)

    def return_peaks(self, draft: Draft) -> np.ndarray:
        """Flat patches see too little of a small spot in a volume. Where it stands out, add the residual."""
        problem, image, relative = draft.problem, draft.writable(), self.relative_variance
        owed = smoothed(problem.data_term.residual(image), _PEAK)
        passed = min(coherence(problem.correlation) * (4 * np.pi * _PEAK**2) ** -1.5, 1.0)
        variance = (
            passed
            * problem.sigma**2
            * (1 if relative is None else to_cells(relative(image)[None]) + self.stray)
        )
        scores = np.minimum(to_cells(owed * owed) / (_CLEAR_PEAK * variance), _CLEAR_PEAK)
        scale_by_cells(owed, highest_nearby(1 - 1 / (1 + scores**8)))
        # The stage before this one has put the spot's light into its skirt, so it comes from there.
        owed -= to_pixels(smoothed(to_cells(owed), _SKIRT), owed.shape)
        return np.add(image, owed, out=image)

    def keep_mean_or_bounds(self, draft: Draft) -> np.ndarray:
        problem, image = draft.problem, draft.writable()
        if self.bounds is not None:
            return _within_bounds(problem, image, *self.bounds)
        residual = problem.data_term.residual(problem.operator.forward(image))[self.frame]
        image += residual.mean(tuple(range(1, image.ndim)), np.float64, keepdims=True).astype(image.dtype)
        return image

    def _near_structure(self, draft: Draft) -> np.ndarray:
        """From 0 in plain areas to 1 where there is detail, as the first stage that asks finds it."""
        if "structure" not in draft.shared:
            problem, image, relative = draft.problem, draft.image, self.relative_variance
            variance = self.strength * problem.sigma**2 * (1 if relative is None else relative(image))
            detail = _blurred(problem, ((image - _blurred(problem, image, 2)) ** 2).mean(0), 3)
            draft.shared["structure"] = np.divide(detail, _FAINT_DETAIL * variance + detail, out=detail)
        return draft.shared["structure"]


def _coarser_change(
    noisy: np.ndarray,
    image: np.ndarray,
    variance: float,
    correlation: Correlation,
    relative_variance: Callable[[np.ndarray], np.ndarray] | None,
    scales: int,
) -> np.ndarray:
    """Patches keep the noise that is wider than they are, so filter again at half the size, and so on."""
    if not scales or min(image.shape[-2:]) < 2 * PATCH:
        return np.zeros_like(image)
    factor, correlation = halved_noise(correlation)
    noisy, pilot, variance = halved(noisy), halved(image), factor * variance
    local = None if relative_variance is None else relative_variance(pilot)
    bands = variance * patch_variances(correlation)
    coarse = _filtered(noisy, pilot, bands, local, fitted.COARSE_LIKENESS, _COARSE_SEARCH)
    coarse += _coarser_change(noisy, coarse, variance, correlation, relative_variance, scales - 1)
    return doubled(coarse - pilot, image.shape)


def _blurred(problem: Problem, array: np.ndarray, width: float) -> np.ndarray:
    from scipy import ndimage

    mode, out = "wrap" if problem.grid.periodic else "reflect", np.empty_like(array)

    def along(first: int, last: int, source: np.ndarray, axis: int) -> None:
        lines = np.s_[..., first:last] if axis == -2 else np.s_[..., first:last, :]
        ndimage.gaussian_filter1d(source[lines], width, axis, output=out[lines], mode=mode, truncate=3)

    in_parallel(along, array.shape[-1], array.size, array, -2)
    in_parallel(along, array.shape[-2], array.size, out, -1)
    return out


def _within_bounds(problem: Problem, image: np.ndarray, low: float, high: float) -> np.ndarray:
    """Clip, and take the light that clipping from below has added off the neighbourhood."""
    if low > -np.inf:
        above = np.maximum(image - low, 0)
        before, after = (_blurred(problem, array, 3) for array in (image - low, above))
        image = low + above * np.maximum(before, 0) / np.maximum(after, 1e-20)
    return np.minimum(image, high)


def _wiener_pass(
    problem: Problem,
    strength: float,
    relative_variance: Callable[[np.ndarray], np.ndarray] | None,
    pilot: np.ndarray,
) -> np.ndarray:
    operator, term = problem.operator, problem.data_term
    predicted = operator.forward(pilot)
    local = None if relative_variance is None else relative_variance(predicted)
    residual = term.residual(predicted)
    variance = fitted.WIENER_CAUTION * strength * problem.sigma**2
    if operator.pointwise:
        noisy = term.data if term.weights is None else pilot + residual
        bands = variance * patch_variances(problem.correlation)
    else:
        power = np.broadcast_to(operator.spectrum, (*pilot.shape[1:-1], pilot.shape[-1] // 2 + 1))
        inverse = 1 / (power + fitted.WIENER_DAMPING * problem.sigma)
        noisy = pilot + operator.filter(operator.adjoint(residual), inverse)
        bands = variance * filtered_variances(power * inverse**2, problem.grid.shape)
    tolerance = fitted.WIENER_LIKENESS if operator.pointwise else fitted.WIENER_LIKENESS_BLURRED
    del residual  # a volume less at the peak
    return _filtered(noisy, pilot, bands, local, tolerance)


def _filtered(
    noisy: np.ndarray,
    pilot: np.ndarray,
    bands: np.ndarray,
    local: np.ndarray | None,
    tolerance: float,
    search: Search | None = None,
) -> np.ndarray:
    """Colours are filtered as their mean and two differences, which are mostly empty."""
    mixing = fft.dct(np.eye(len(pilot), dtype=pilot.dtype), axis=0, norm="ortho")
    noisy, pilot = [
        np.einsum("ab,b...->a...", mixing, image) if len(pilot) > 1 else image for image in (noisy, pilot)
    ]
    refined = collaborative_wiener(
        noisy, pilot, np.maximum(bands, 1e-6 * bands.max()), local, tolerance, search
    ).astype(pilot.dtype, copy=False)
    if len(pilot) > 1:
        refined = np.einsum("ab,a...->b...", mixing, refined)
    return refined
