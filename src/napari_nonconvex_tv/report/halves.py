"""The resolution before and after, from two halves of the data that are restored apart.

Restoring correlates the noise of neighbouring pixels, which one image cannot tell from detail. Detail that
two independent restorations agree on is not noise.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads each subpackage on first use

from ..estimate.noise.models import NoiseLine
from ..metrics import resolution
from ..notices import collected_warnings
from ..operators.framelet import noise_spectrum
from ..parameters import fields_of
from ..tasks.search.control import stop_signal
from ..tasks.steps import Steps
from ..tiles.sampling import read_region
from ..tiles.tile import Stopped
from .sections import grey, read_block, window
from .subject import Channel

# All chosen: the crop that is restored twice. Rings in fewer pixels or planes are too coarse.
_IN_A_PLANE, _IN_A_STACK, _FRAMES = {"Y": 384, "X": 384}, {"Z": 48, "Y": 160, "X": 160}, 7
_LEAST_SIDE, _LEAST_PLANES = 24, 8
_MOST_UNMEASURED = 1e-3  # chosen: both halves agree on the outline of pixels that are no measurements
_OF_PSF = ("psf_spacing", "psf_from_optics", "optics", "fit_psf", "aberrations", "sample_index", "depth")


class NotMeasured(Exception):
    """Its text ends the sentence "The resolution was not measured, as"."""


class Resolution(NamedTuple):
    """Periods in the voxel size's unit, or in pixels. The last two are the limits of voxels and PSF."""

    direction: str
    before: float
    after: float
    sampled: float
    passed: float


def split(data: np.ndarray, noise: NoiseLine, spatial: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Two images of the same brightness whose mean is `data`, and whose noise is independent.

    Each photon goes to one of them at random. Other noise is added to one and taken from the other.
    """
    random, difference, variance = np.random.default_rng(0), np.zeros(data.shape), noise.read**2
    if noise.gain:
        photons = np.nan_to_num((data - noise.dark) / noise.gain, posinf=0, neginf=0)
        counts = np.rint(photons).clip(0).astype(np.int64)
        difference = noise.gain * (2.0 * random.binomial(counts, 0.5) - counts)
        # Read noise in the dark has been counted as photons in part.
        variance = max(variance - noise.gain**2 * max(counts.mean() - photons.mean(), 0), 0)
    difference += math.sqrt(variance) * random.standard_normal(data.shape)
    for axis, lags in zip(reversed(spatial), reversed(noise.correlation), strict=False):
        if lags:
            lines: np.ndarray = np.moveaxis(difference, axis, -1)
            power = noise_spectrum(lags, 2 * np.pi * scipy.fft.rfftfreq(lines.shape[-1]))
            lines[...] = scipy.fft.irfft(scipy.fft.rfft(lines) * np.sqrt(power), lines.shape[-1])
    return data + difference, data - difference


def resolutions(channel: Channel) -> list[Resolution]:
    """Lateral, and in a stack axial. Raises `NotMeasured` where no independent halves can be had."""
    subject, settings = channel.subject, channel.settings
    if settings.kspace:
        raise NotMeasured("two halves of a scan would share its sampling pattern, and so its artefacts")
    if settings.task == "impulses":
        raise NotMeasured("two halves of the data would share their impulses")
    noise, axes, shape = settings.noise.line(), subject.axes, subject.data.shape
    if settings.exact or not (noise.read or noise.gain):
        raise NotMeasured("the run had no noise level by which to split the data")
    region = window(axes, shape, channel.point, _reach(channel))
    data = _checked(read_region(subject.data, region), axes, settings)
    spatial = [axis for axis, letter in enumerate(axes) if letter in "ZYX" and data.shape[axis] > 1]
    halves = split(data, noise, spatial)
    restored = [_restored(channel, half, region) for half in halves]

    order = "ZYX" if len(spatial) == 3 else "YX"
    middle = window(axes, data.shape, [n // 2 for n in data.shape], dict.fromkeys(order, max(data.shape)))
    pairs = [[grey(read_block(one, axes, middle, order), axes) for one in two] for two in (halves, restored)]
    sizes = [subject.sizes[letter] / (1 if subject.unit else subject.sizes["X"]) for letter in order]
    sampled: dict[Any, float] = {"lateral": 2 * max(sizes[-2:])}
    if order == "ZYX" and len(pairs[0][0]) >= _LEAST_PLANES:
        sampled["axial"] = 2 * sizes[0]
    found = []
    for way, limit in sampled.items():
        before, after = (resolution(one, sizes, direction=way, second=other) for one, other in pairs)
        found.append(Resolution(way, before, after, limit, _passed(channel, sizes, way)))
    return found


def _passed(channel: Channel, sizes: list[float], direction: Any) -> float:
    """The finest period in the PSF; NaN if there is none, or it is too small to tell."""
    if channel.psf is None:
        return math.nan
    psf, axes = channel.middle_psf
    psf = psf.transpose([axes.index(letter) for letter in sorted(axes, reverse=True)])
    try:
        return resolution(psf, sizes[-psf.ndim :], direction=direction, second=psf)
    except ValueError:
        return math.nan


def _reach(channel: Channel) -> dict[str, int]:
    lengths = dict(zip(channel.subject.axes, channel.subject.data.shape, strict=True))
    reach = dict(_IN_A_STACK if lengths.get("Z", 1) > 1 else _IN_A_PLANE)
    if channel.has_depths:  # such a PSF is for the whole depth
        reach["Z"] = lengths["Z"]
    return reach | ({"T": _FRAMES} if channel.settings.across_time else {})


def _checked(data: np.ndarray, axes: str, settings: Any) -> np.ndarray:
    if np.iscomplexobj(data):
        raise NotMeasured("the image is complex")
    if min(data.shape[axes.index(letter)] for letter in "YX") < _LEAST_SIDE:
        raise NotMeasured("the image is too small")
    unmeasured = ~np.isfinite(data)
    for level in (settings.padding, settings.saturation):
        unmeasured |= False if isinstance(level, str) else data == level
    if unmeasured.mean() > _MOST_UNMEASURED:
        raise NotMeasured("the most detailed region has pixels that are saturated, padded or missing")
    return data.astype(float)


def _restored(channel: Channel, half: np.ndarray, region: tuple[slice, ...]) -> np.ndarray:
    """With the run's model, and the weight that it would have had at twice the noise's variance."""
    settings, psf = channel.settings, channel.psf
    unset = {name: each.default for name, each in fields_of(type(settings)).items() if name in _OF_PSF}
    if psf is not None:
        letters = "".join(letter for letter in channel.subject.axes if letter in "ZYX")
        unset["psf_axes"] = "D" + letters if channel.has_depths else None
    last = settings.stop.at_iteration
    settings = replace(
        settings,
        **unset,
        axes=channel.subject.axes,
        noise=settings.noise.pooled(2),
        weight=settings.weight * 2 ** (1 - settings.prior.degree / 2),
        stop=replace(settings.stop, at_iteration=max(last) if isinstance(last, tuple) else last),
        padding="off",
        saturation="off",
        clipping="off",
    )
    with collected_warnings():  # they are not about the result
        acquisition = settings.acquisition(*([] if psf is None else [psf]))
        steps = Steps(settings, settings.job(half, acquisition, [tuple(side.start for side in region)]))
        for _ in steps:
            if stop_signal().is_set():
                raise Stopped
        return np.asarray(steps.result().image)
