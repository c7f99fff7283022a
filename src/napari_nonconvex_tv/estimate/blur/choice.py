"""Which blur an image supports: a free kernel, a smooth one, or none."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.threads import one_blas_thread
from ...optics.shapes import gaussian_psf
from ..psf.check import misfits
from .crop import Crop
from .found import FoundBlur
from .free import Plane
from .kernel import enlarged, spread
from .smooth import FINEST, SmoothFit, fit_smooth

#: Chosen: the fewest pixels along a side, and planes of a stack, that tell a blur.
NARROWEST, FEWEST_PLANES = 24, 8
# The rest are chosen, on generated blurs and on sharp images.
_SURE = 30  # the deviance that a smooth blur must explain
_WIDER = 1.15  # times the finest width: anything less is the sampling's own
_SLIGHT, _STEEPEST = 0.5, 0.15  # edges are as steep as pixels allow if this width costs so much more
_BY_EDGES, _SUPPORTED = 1.5, 0.05  # the weight of the objective beside the spectrum's, and their least gain
_CLEARLY = 0.05  # by which a free kernel must explain the spectrum better than a Gaussian
_AT_THE_RIM = 0.15  # of the peak
_POINT = np.ones((1, 1))


class Estimate(NamedTuple):
    """`reason` ends the sentence that names the blur. `doubt` is what speaks against it."""

    blur: FoundBlur
    reason: str
    doubt: str = ""


@one_blas_thread
def estimate_blur(
    crop: Crop, kind: str, radius: int, show: Callable[[np.ndarray], None], stop: threading.Event
) -> Estimate:
    """`kind` is "auto", "smooth", or for a plane "free". A free kernel is shown as it grows."""
    none, shape = FoundBlur(widths=(0.0,) * crop.values.ndim), crop.values.shape
    if min(shape[-2:]) < NARROWEST or min(shape[:-2], default=FEWEST_PLANES) < FEWEST_PLANES:
        return Estimate(none, "as it cannot be told", "the image is too small to show its blur")
    if crop.known.sum() < NARROWEST**2 or not np.ptp(crop.values[crop.known]):
        return Estimate(none, "as it cannot be told", "the image shows nothing to tell its blur by")
    smooth = fit_smooth(crop.filled)
    if kind == "smooth" or len(shape) == 3:
        return _smooth(smooth, kind == "smooth")
    plane = Plane(crop.filled, crop.known)
    costs = plane.costs([_POINT, gaussian_psf(_SLIGHT)])
    if kind == "auto" and costs[1] - costs[0] > _STEEPEST:
        return Estimate(none, "as the image's edges are as steep as its pixels allow")
    for kernel, pixel in plane.kernels(radius):
        if stop.is_set():
            return Estimate(none, "as the estimate was stopped")
        show(kernel if pixel == 1 else enlarged(kernel, pixel, radius))
    as_free, as_smooth, as_sharp = misfits(
        crop.filled, [kernel, gaussian_psf(smooth.widths.tolist()), _POINT]
    )
    # A scene's own grain can mimic a kernel's spectrum, but removing it leaves no fewer edges.
    support = as_sharp - as_free + _BY_EDGES * (costs.min() - plane.costs([kernel])[0])
    is_supported = support > _SUPPORTED and spread(kernel) > _WIDER * FINEST
    if kind == "auto" and not (is_supported and (as_smooth - as_free > _CLEARLY or not _shows(smooth))):
        estimate = _smooth(smooth, False)
        hint = ". If it was shaken, the data do not show how; set blur to 'free' for the best guess"
        return estimate._replace(reason=estimate.reason + hint * bool(as_smooth - as_free > _CLEARLY))
    doubt = "" if is_supported else "the kernel explains the image hardly better than no blur does"
    doubt = doubt or "the kernel reaches the edge of its array, so raise blur_size" * _is_cut(kernel, radius)
    reason = "as asked" if kind == "free" else "which explains the image better than a smooth blur or none"
    return Estimate(FoundBlur.of_kernel(kernel), reason, doubt)


def holds_for(crop: Crop, kernel: np.ndarray) -> bool:
    """Whether a kernel from one frame of a series explains another frame better than no blur does."""
    if min(crop.values.shape) < NARROWEST or not np.ptp(crop.filled):
        return True
    blurred, sharp = misfits(crop.filled, [kernel, _POINT])
    return bool(blurred < sharp)


def _shows(fit: SmoothFit) -> bool:
    return bool(fit.evidence > _SURE and fit.widths.max() > _WIDER * FINEST)


def _smooth(fit: SmoothFit, is_asked: bool) -> Estimate:
    blur = FoundBlur(widths=tuple(fit.blur.round(3).tolist()))
    if _shows(fit):
        widths = " x ".join(f"{width:.2g}" for width in fit.widths)
        return Estimate(blur, f"a little less than the {widths} of the image's finest detail")
    if is_asked and fit.widths.max() > _WIDER * FINEST:
        return Estimate(blur, "as asked", "a sharp image explains its spectrum about as well")
    none = FoundBlur(widths=(0.0,) * len(fit.widths))
    return Estimate(none, "as the image is sharp, or its noise hides the blur")


def _is_cut(kernel: np.ndarray, radius: int) -> bool:
    rims = (kernel.take([0, -1], axis) for axis in (0, 1) if kernel.shape[axis] > 2 * radius)
    return any(rim.max() > _AT_THE_RIM * kernel.max() for rim in rims)
