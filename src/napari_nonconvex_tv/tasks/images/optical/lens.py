"""A camera that is known by its optics, and the aberrations that are given for it or fitted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ....estimate.aberrations.crops import choose_crops
from ....estimate.aberrations.fit import LensFit, fit_aberrations
from ....estimate.psf.prepare import crop_centred
from ....notices import warn
from ....operators.deepening import MOST_TERMS
from ....optics.aberrated import aberrated_psfs, from_mismatch, pupil_of
from ....optics.aberrations import Aberrations
from ....optics.microscope import Optics
from ....optics.pupil import Pupil
from ...axes import Layout, Shape, as_plane, resolve_axes
from ...model import one_a_channel, which
from ...search.control import remembered, stop_signal
from ..acquisition import Blur, Camera, ChannelBlurs, DeepBlur, depth_of
from .data_sheet import FILE, NO_SECTIONS, DataSheet
from .reading import ChannelReader

_SHORTEST = 100  # chosen: nm
# Chosen: the least spherical aberration that is explained, and the least difference of indices that can.
_TELLING, _MISMATCH = 0.05, 0.02
_WAYS = {
    "away": "in a stack that runs away from the coverslip",
    "towards": "in a stack that runs towards the coverslip",
}


@dataclass(frozen=True, eq=False)
class Lens(Camera):
    """`optics` are for all channels, or one each.

    `sizes` are a file's micrometres by axis letter, in place of the settings' spacing. A preview names the
    `whole` image that it is cut from.
    """

    optics: Optics | Sequence[Optics]
    settings: Any
    sizes: Mapping[str, float] | None = None
    whole: Any = None

    def at_most(self, shape: Shape, axes: str | None) -> Camera:
        layout, settings = Layout(tuple(shape), resolve_axes(shape, axes)), self.settings
        sheet = self._sheet(layout)
        each = one_a_channel("aberrations", settings.aberrations or Aberrations(), len(sheet.models))
        varies = settings.fits_psf or settings.sample_index or any(own.spherical_slope for own in each)
        depths = MOST_TERMS if varies and sheet.thickness else 1
        return _camera([np.broadcast_to(psf, (depths, *psf.shape)) for psf in sheet.psfs()], layout)

    def calibrated(self, settings: Any, data: Any) -> tuple[Any, Camera, list[str]]:
        data = data if self.whole is None else self.whole
        data = data if hasattr(data, "shape") else np.asarray(data)
        layout = Layout(tuple(data.shape), resolve_axes(data.shape, settings.axes))
        sheet, psfs, found, notes = self._sheet(layout), [], [], []
        for channel, model in enumerate(sheet.models):
            fit, words = _aberrations(settings, sheet, data, layout, channel)
            own = aberrated_psfs(model, sheet.voxel, sheet.stack, fit, settings.sample_index)
            psfs.append(own.transpose(0, *(1 + axis for axis in sheet.order)))
            found.append(fit)
            notes += [f"Aberrations{which(channel, layout.channels)}: {words}."] * bool(words)
            notes += [f"The PSF changes with depth: {len(own)} are blended along Z."] * (len(own) > 1)
        letters = "C" * (len(psfs) > 1) + "D" + "".join(layout.axes[axis] for axis in layout.spatial)
        settings = replace(
            settings,
            fit_psf=False,
            aberrations=tuple(found) if len(found) > 1 else found[0],
            psf_spacing=None,
            psf_axes=letters if max(map(len, psfs)) > 1 else None,
        )
        assumed = ["a sample of the immersion's refractive index, so no aberration"] * (not notes)
        for doubt in sheet.doubts():
            warn(doubt)
        return settings, _camera(psfs, layout), [sheet.words(*assumed), *notes]

    def _sheet(self, layout: Layout) -> DataSheet:
        settings = self.settings
        if settings.psf_spacing or (settings.psf_axes and "D" not in settings.psf_axes.upper()):
            raise ValueError(
                "A PSF from optics is computed at the image's voxel size. Drop psf_spacing and psf_axes."
            )
        if settings.axes and as_plane(settings.axes.upper()) != settings.axes.upper():
            raise ValueError(NO_SECTIONS)
        if (sizes := self.sizes) is None:
            if (voxel := layout.along_spatial(settings.spacing, "spacing")) is None:
                raise ValueError("A PSF from optics needs the voxel size. Give spacing, in micrometres.")
            sizes = {layout.axes[axis]: size for axis, size in zip(layout.spatial, voxel, strict=True)}
        each = [self.optics] * layout.channels if isinstance(self.optics, Optics) else self.optics
        if short := [nm for one in each for nm in (one.emission, one.excitation) if nm and nm < _SHORTEST]:
            raise ValueError(f"Optics take wavelengths in nm, such as 520, not {short[0]:g}.")
        if settings.psf_from_optics or not each:
            each = settings.optics.over(each, layout.channels)
        return DataSheet.of(each, layout, sizes, FILE if settings.psf_from_optics else "what was given")


def _camera(psfs: Sequence[np.ndarray], layout: Layout) -> Camera:
    """From each channel's PSFs by depth. They need none of the care that a measured one gets."""
    limits = [2 * n - 1 for n in layout.spatial_shape]
    blurs: list[Blur | DeepBlur] = []
    for own in psfs:
        if np.greater(own.shape[1:], limits).any():
            own = crop_centred(own, [len(own), *limits])
            own = own / own.sum(tuple(range(1, own.ndim)), keepdims=True)
        blurs.append(
            DeepBlur(own, along=depth_of(layout))
            if len(own) > 1
            else Blur(own[0].astype(float), prepared=True)
        )
    return ChannelBlurs(tuple(blurs)) if len(blurs) > 1 else blurs[0]


def _aberrations(
    settings: Any, sheet: DataSheet, data: Any, layout: Layout, channel: int
) -> tuple[Aberrations, str]:
    """One channel's, and how they came about."""
    sheet.models[channel].check()
    optics = pupil_of(sheet.models[channel], settings.sample_index)
    expected, source = _expected(settings, optics[0], sheet, channel)
    fit = LensFit(next(iter(expected)))
    if settings.fits_psf and not sheet.thickness:
        fit = replace(fit, refusal="one plane cannot tell aberrations from the sample")
    elif settings.fits_psf and sheet.models[channel].unsuited:
        fit = replace(fit, refusal="it only stands in for this kind of microscope")
    elif settings.fits_psf and data.dtype.kind not in "biuf":
        fit = replace(fit, refusal="the image does not hold intensities")
    elif settings.fits_psf:
        read = ChannelReader(data, layout, channel, settings).measured
        crops = choose_crops(read, sheet.stack, sheet.voxel, optics[0])
        about = sheet.voxel, optics, tuple(expected)
        key = about, crops.digest, crops.refusal
        fit = remembered(key, partial(fit_aberrations, crops, *about, stop_signal()))
    found = fit.aberrations
    if math.isfinite(fit.lead):
        evidence = f"It predicts held-out voxels better than {source} does, by {fit.lead:.0f} standard errors"
        cause = _likely_cause(found, optics[0], sheet.thickness)
        return found, f"fitted to the image, {found.in_words(sheet.thickness)}. {cause}{evidence}"
    words = f"{expected[found]}, {found.in_words(sheet.thickness)}" if found != Aberrations() else ""
    kept = f"{source} is kept, as {fit.refusal}" if fit.refusal else ""
    return found, "; ".join(filter(None, (words, kept)))


def _expected(
    settings: Any, pupil: Pupil, sheet: DataSheet, channel: int
) -> tuple[dict[Aberrations, str], str]:
    """What the settings lead one to expect, each with its reason; and a name for that PSF."""
    if settings.aberrations is not None:
        own = one_a_channel("aberrations", settings.aberrations, len(sheet.models))[channel]
        return {own: "as given"}, "the given PSF"
    if settings.sample_index is None and settings.depth:
        raise ValueError(
            "A depth changes the PSF only with the sample's refractive index. Give sample_index."
        )
    if settings.sample_index is None:
        return {Aberrations(): ""}, "the data sheet's PSF"
    expected: dict[Aberrations, str] = {}
    for direction in ("away", "towards") if settings.direction == "auto" else (settings.direction,):
        way = f", {_WAYS[direction]}" * bool(sheet.thickness)
        words = f"from a sample of index {settings.sample_index:g} at a depth of {settings.depth:g} µm{way}"
        expected.setdefault(from_mismatch(pupil, settings.depth, sheet.thickness, direction != "away"), words)
    return expected, "the PSF of that sample"


def _likely_cause(found: Aberrations, pupil: Pupil, thickness: float) -> str:
    spherical = found.modes(thickness / 2)[0]
    if abs(spherical) < _TELLING or abs(pupil.index - pupil.immersion_index) < _MISMATCH:
        return ""
    depth = spherical / pupil.spherical_per_depth
    way, about = _WAYS["away" if depth > 0 else "towards"], float(f"{abs(depth):.2g}")
    return f"Such spherical aberration arises {about:g} µm deep in an index of {pupil.index:.3g}, {way}. "
