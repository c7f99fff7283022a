"""Which blur an image supports: a free kernel, a smooth one, or none."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.threads import one_blas_thread
from ...optics.shapes import gaussian_psf
from ..psf.check import misfits
from ..psf.widths import principal_variances
from .crop import Crop
from .found import WIDEST, FoundBlur
from .free import POINT, Plane
from .kernel import rescaled
from .smooth import FINEST, OWN_WIDTH, SmoothFit, fit_smooth

# All are chosen, on generated blurs and on sharp images.
_SURE = 30  # the deviance that a smooth blur must explain
_WIDER = 1.15  # times the finest width: anything less is the sampling's own
_STEEPEST = 0.15  # a plane's steepness
# The weight of a kernel's gain in the objective beside that in the spectrum; the sum that supports it; and
# the sum from which it is worth a mention.
_BY_EDGES, _SUPPORTED, _PLAUSIBLE = 2.0, 0.22, -0.05
_CONTRADICTED = -0.05  # a gain in the objective
_UNLIKE = 0.4  # the share of that gain which another frame may lack
_DETAILED = 2.0  # a spectrum's reach
_CLEARLY = 0.05  # by which a free kernel must explain the spectrum better than a Gaussian
_MOSTLY_SATURATED = 1 / 3  # of the pixels
_AT_THE_RIM = 0.15  # of the peak
_TOO_NARROW = f"Objects wider than {OWN_WIDTH} pixels in that measure look like blur, and come out too narrow"


class Estimate(NamedTuple):
    """`reason` ends the sentence that names the blur. `doubt` is what speaks against it.

    An image that `is_crisp` has no blur, and more detail than noise on the scale of its pixels.
    """

    blur: FoundBlur
    reason: str
    doubt: str = ""
    is_crisp: bool = False


@one_blas_thread
def estimate_blur(
    crop: Crop, kind: str, radius: int, show: Callable[[np.ndarray], None], stop: threading.Event
) -> Estimate:
    """`kind` is "auto", "smooth", or for a plane "free". A free kernel is shown as it grows."""
    none = FoundBlur(widths=(0.0,) * crop.values.ndim)
    if crop.is_too_small:
        return Estimate(none, "as it cannot be told", "the image is too small to show its blur")
    if not crop.shows_something:
        return Estimate(none, "as it cannot be told", "the image shows nothing to tell its blur by")
    estimate = _chosen(crop, kind, radius, show, stop)
    if estimate.blur == none and crop.saturated.mean() > _MOSTLY_SATURATED:
        return Estimate(none, "as it cannot be told", "too much of the image is saturated")
    return estimate


def _chosen(
    crop: Crop, kind: str, radius: int, show: Callable[[np.ndarray], None], stop: threading.Event
) -> Estimate:
    smooth = fit_smooth(crop.filled)
    if kind == "smooth" or crop.values.ndim == 3:
        return _smooth(smooth, kind == "smooth")
    plane = Plane(crop.filled, crop.known)
    if kind == "auto" and plane.steepness > _STEEPEST:
        return _sharp(smooth)
    for kernel, pixel in plane.kernels(radius):
        if stop.is_set():
            return Estimate(FoundBlur(widths=(0.0, 0.0)), "as the estimate was stopped")
        show(kernel if pixel == 1 else rescaled(kernel, pixel, radius))
    as_free, as_smooth, as_sharp = misfits(crop.filled, [kernel, gaussian_psf(smooth.widths.tolist()), POINT])
    support = _support(plane, kernel, as_sharp - as_free, smooth)
    is_supported, is_unlike_smooth = support > _SUPPORTED, as_smooth - as_free > _CLEARLY
    if kind == "auto" and not (is_supported and (is_unlike_smooth or not _shows(smooth))):
        estimate = _smooth(smooth, False)
        if any(estimate.blur.widths or ()) and plane.coarse_gain(estimate.blur.psf) < _CONTRADICTED:
            estimate = _sharp(smooth)  # the scene is soft, but what edges it has are not
        hint = ". It may be shaken, but the data do not bear that out; set blur='free' for the best guess"
        return estimate._replace(
            reason=estimate.reason + hint * bool(support > _PLAUSIBLE and is_unlike_smooth)
        )
    doubt = "" if is_supported else "the kernel explains the image hardly better than no blur does"
    doubt = doubt or "the kernel reaches the edge of its array, so raise blur_size" * _is_cut(kernel, radius)
    reason = "as asked" if kind == "free" else "which explains the image better than a smooth blur or none"
    return Estimate(FoundBlur.of_kernel(kernel), reason, doubt)


def holds_for(others: Sequence[Crop], own: Crop, kernel: np.ndarray) -> bool:
    """Whether a kernel from one frame of a series does nearly as much for other frames."""
    telling = (crop for crop in (own, *others) if not crop.is_too_small and crop.shows_something)
    first, *gains = (Plane(crop.filled, crop.known).coarse_gain(kernel) for crop in telling)
    return all(gain >= first - _UNLIKE * abs(first) for gain in gains)


def _support(plane: Plane, kernel: np.ndarray, by_spectrum: float, fit: SmoothFit) -> float:
    """A scene's own grain can mimic a kernel's spectrum, but removing it leaves no fewer edges."""
    if principal_variances(kernel)[-1] <= (_WIDER * FINEST) ** 2:
        return -math.inf
    if plane.is_noisy and fit.reach <= _DETAILED:  # then the finest scale and the spectrum tell little
        return 2 * _BY_EDGES * plane.coarse_gain(kernel)
    return by_spectrum + _BY_EDGES * (plane.fine_gain(kernel) + plane.coarse_gain(kernel))


def _shows(fit: SmoothFit) -> bool:
    """A lens blurs a plane in every direction. What is soft along one alone may well be the scene."""
    is_round = len(fit.widths) == 3 or fit.widths.min() > FINEST
    return bool(fit.evidence > _SURE and fit.widths.max() > _WIDER * FINEST and is_round)


def _smooth(fit: SmoothFit, is_asked: bool) -> Estimate:
    blur = FoundBlur(widths=tuple(fit.blur.clip(max=WIDEST).round(3).tolist()))
    if _shows(fit):
        widths = " x ".join(f"{width:.2g}" for width in fit.widths)
        return Estimate(blur, f"from detail as fine as {widths}. {_TOO_NARROW}")
    if is_asked and fit.widths.max() > _WIDER * FINEST:
        return Estimate(blur, "as asked", "the image's spectrum does not clearly show it")
    return _sharp(fit)


def _sharp(fit: SmoothFit) -> Estimate:
    is_crisp = fit.reach > _DETAILED
    reason = "as the image is sharp" + ", or its noise hides the blur" * (not is_crisp)
    return Estimate(FoundBlur(widths=(0.0,) * len(fit.widths)), reason, is_crisp=is_crisp)


def _is_cut(kernel: np.ndarray, radius: int) -> bool:
    rims = (kernel.take([0, -1], axis) for axis in (0, 1) if kernel.shape[axis] > 2 * radius)
    return any(rim.max() > _AT_THE_RIM * kernel.max() for rim in rims)
