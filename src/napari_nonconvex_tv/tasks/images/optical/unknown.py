"""A camera whose blur is not known, and is estimated from the image."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy  # loads each subpackage on first use

from ....estimate.blur.choice import Estimate, estimate_blur, holds_for
from ....estimate.blur.crop import FEWEST_PLANES, Crop, richest_crop
from ....estimate.blur.found import FoundBlur
from ....estimate.psf.prepare import crop_centred
from ....notices import warn
from ...axes import Layout, Shape, resolve_axes
from ...model import one_a_channel, which, with_defaults
from ...search.control import remembered, show_psf, stop_signal
from ..acquisition import Blur, Camera, ChannelBlurs, trimmed
from .reading import ChannelReader

#: How the note on an estimate begins.
NOTE = "Estimated blur"
# The rest are chosen.
_OVEREXPOSED, _GLARE = 1.5, 4  # times the range, beyond which a light glares; and over how many pixels
_LIGHT_TOUCH = 0.02  # of the usual weight
_SIDE, _STACK = 384, (48, 192)  # a plane's crop; a stack's planes and side
_KERNELS_ACROSS = 6  # a crop is this many times as wide as the largest kernel that is sought
_IN_A_STACK = 33  # voxels along a side of a wide Gaussian, for estimating memory


@dataclass(frozen=True, eq=False)
class UnknownBlur(Camera):
    """A preview names the `whole` image that it is cut from."""

    settings: Any
    whole: Any = None

    def at_most(self, shape: Shape, axes: str | None) -> Camera:
        layout = Layout(tuple(shape), resolve_axes(shape, axes))
        if held := [own.psf.shape for own in self._held(layout) if own]:
            return Blur(np.broadcast_to(1.0, max(held, key=math.prod)))
        size = self.settings.blur_size or _SIDE // _KERNELS_ACROSS
        return Blur(np.broadcast_to(1.0, (_IN_A_STACK,) * 3 if self._is_stack(layout) else (size, size)))

    def calibrated(self, settings: Any, data: Any) -> tuple[Any, Camera, list[str]]:
        data = data if self.whole is None else self.whole
        data = data if hasattr(data, "shape") else np.asarray(data)
        layout = Layout(tuple(data.shape), resolve_axes(data.shape, settings.axes))
        estimates = [
            Estimate(held, "as the settings hold it") if held else self._estimate(data, layout, channel)
            for channel, held in enumerate(self._held(layout))
        ]
        blurs, notes = [_blur(own.blur, layout) for own in estimates], []
        for channel, (own, blur) in enumerate(zip(estimates, blurs, strict=True)):
            where = which(channel, layout.channels)
            notes.append(f"{NOTE}{where}: {own.blur.in_words()}, {own.reason}.")
            if own.doubt:
                warn(f"The estimate of the blur{where} is in doubt: {own.doubt}.")
            show_psf(channel, blur.psf, is_final=True)
        if all(own.is_crisp for own in estimates) and settings.leaves_prior_open and settings.noise == "auto":
            # Texture as fine as the pixels looks like noise, and nobody has asked to be rid of that.
            # A floor under noise that stays would add light, so the noise is taken for Gaussian.
            settings = replace(settings, noise="gaussian", strength=_LIGHT_TOUCH * settings.strength)
            settings = with_defaults(settings, search=False, refine=False, return_light=False)
            notes.append("The image is left nearly as it is. To remove noise, use denoise.")
        elif all(blur.psf.size == 1 for blur in blurs):
            notes.append("Only the noise is removed.")
        found = tuple(own.blur for own in estimates)
        settings = replace(settings, found_blur=found if len(found) > 1 else found[0])
        return settings, ChannelBlurs(tuple(blurs)) if len(blurs) > 1 else blurs[0], notes

    def _held(self, layout: Layout) -> list[FoundBlur | None]:
        """Each channel's blur from an earlier run, unless the other kind is asked for."""
        each = one_a_channel("found_blur", self.settings.found_blur, layout.channels)
        return [own if own and self.settings.blur in ("auto", own.kind) else None for own in each]

    def _is_stack(self, layout: Layout) -> bool:
        """Whether the blur is estimated across planes too."""
        planes = dict(zip(layout.axes, layout.shape, strict=True)).get("Z", 1)
        return bool(planes >= FEWEST_PLANES and self.settings.blur != "free")

    def _estimate(self, data: Any, layout: Layout, channel: int) -> Estimate:
        if data.dtype.kind not in "biuf":
            raise ValueError(f"A blur is estimated from real intensities, not from {data.dtype}. Give a PSF.")
        settings, is_stack = self.settings, self._is_stack(layout)
        planes, side = _STACK if is_stack else (1, max(_SIDE, _KERNELS_ACROSS * (settings.blur_size or 0)))
        # The estimates take Z, Y and X in this order, and the PSF has them in the image's.
        letters = "ZYX" if is_stack else "YX"
        order = [letters.index(letter) for letter in layout.axes if letter in letters]

        def crop(when: float = 0.5) -> Crop:
            read = ChannelReader(data, layout, channel, settings, when)
            return richest_crop(read, read.shape, planes, side)

        def estimate(kind: str) -> Estimate:
            search = partial(estimate_blur, middle, kind, radius, show, stop_signal())
            return remembered((middle.digest, kind, radius), search)

        def show(kernel: np.ndarray) -> None:
            show_psf(channel, kernel.transpose(order), is_final=False)

        middle = crop()
        narrowest = min(middle.values.shape[-2:])
        radius = max(min(settings.blur_size or narrowest // _KERNELS_ACROSS, narrowest // 2) // 2, 1)
        found = estimate(settings.blur)
        is_series = replace(layout, planewise=False).parts > layout.channels
        if found.blur.taps and is_series and not holds_for([crop(0), crop(1)], middle, found.blur.psf):
            if settings.blur == "auto":
                found = estimate("smooth")._replace(reason="for want of a common kernel")
            found = found._replace(doubt="the frames were not shaken alike, so deblur them one at a time")
        elif is_series:
            found = found._replace(reason=f"{found.reason}. The middle frame stands for all")
        if found.blur.widths:
            return found._replace(blur=FoundBlur(widths=tuple(found.blur.widths[n] for n in order)))
        return found._replace(blur=FoundBlur.of_kernel(found.blur.psf.transpose(order)))


class Shake(Blur):
    """An estimated kernel. A light far above saturation would turn its small errors into rings."""

    def glare(self, part: np.ndarray, ceiling: float) -> Any:
        """Such a light has a rim that is steeper than this kernel leaves any edge within the range."""
        steepest = max(self.psf.sum(axis).max() for axis in (0, 1))
        values, plane = np.nan_to_num(part.astype(np.float32), nan=ceiling), (-2, -1)
        drop = ceiling - scipy.ndimage.minimum_filter(values, 3, axes=plane)
        rims = (part >= ceiling) & (drop > min(_OVEREXPOSED * steepest, 1 / 2) * (ceiling - values.min()))
        return scipy.ndimage.maximum_filter(rims.any(0, keepdims=True), 2 * _GLARE + 1, axes=plane)


def _blur(found: FoundBlur, layout: Layout) -> Blur:
    """It needs none of the care that a measured PSF gets."""
    psf = found.psf
    if psf.ndim > len(layout.spatial):
        raise ValueError("The settings hold the blur of a stack, but this is a plane. Drop found_blur.")
    frame = replace(layout, planewise=psf.ndim == 2).spatial_shape
    psf = crop_centred(psf, [2 * n - 1 for n in frame])
    if not psf.any():
        raise ValueError("The settings hold a blur that is larger than this image. Drop found_blur.")
    return (Shake if found.taps else Blur)(trimmed(psf / psf.sum()), prepared=True)
