"""Which PSF each channel of a run gets: from one layer or several, from the optics, or from the image."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import napari
import numpy as np
from napari.layers import Image

from ...estimate.psf.channels import channel_axes, split_channels, stacked
from ...io.images.geometry import is_section
from ...io.images.optics import Optics
from ...parameters import fields_of
from ...tasks.acquisition import Acquisition
from ...tasks.axes import Layout, Shape
from ...tasks.images.acquisition import camera
from ...tasks.images.optical.data_sheet import NO_SECTIONS, optical_psfs
from ...tasks.images.optical.lens import Lens
from ..layers.calibration import VOXEL_OF_IMAGE, described
from ..layers.properties import layer_array, layer_axes, layer_spacing
from ..layers.psf import layer_optics, made_for, split_with
from .sharing import layer_code

_OF_OPTICS = ("psf_from_optics", "optics", "fit_psf", "aberrations")


@dataclass(frozen=True, eq=False)
class PSFChoice:
    """The PSF of one run, and the settings that describe it.

    `key` is the same while the PSF is. `code` gives lines that define `psf` in napari's console.
    """

    settings: Any
    array: Any
    key: Hashable
    code: Callable[[], list[str]]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def camera(self, shape: Shape) -> Acquisition:
        """One that needs as much room, for an image of this shape."""
        if isinstance(self.array, Acquisition):
            return self.array.at_most(shape, self.settings.axes)
        axes, own = (self.settings.psf_axes or "").upper(), self.array.shape
        if len(axes) != len(own):
            return camera(np.broadcast_to(1.0, own))
        own = tuple(n for letter, n in zip(axes, own, strict=True) if letter != "C")
        return camera(np.broadcast_to(1.0, own), None, axes.replace("C", ""))

    def for_whole(self, shape: Shape) -> Any:
        """The PSF as a preview needs it: one that changes with depth must know the whole stack."""
        if isinstance(self.array, Acquisition) or "D" not in (self.settings.psf_axes or "").upper():
            return self.array
        own = self.settings.acquisition(np.asarray(self.array))
        return own.fitted_to(own.layout(shape, self.settings.axes), self.settings.spacing)


def psf_facts(psf: Image | None) -> dict[str, Any]:
    """The settings that a PSF's layer states."""
    if psf is None:
        return {"psf_spacing": None, "psf_axes": None}
    axes = layer_axes(psf)
    return {
        "psf_spacing": psf.metadata.get(VOXEL_OF_IMAGE, ())[-psf.ndim :] or layer_spacing(psf),
        "psf_axes": axes if "D" in axes else channel_axes(layer_array(psf), axes),
    }


def with_psf_layer(settings: Any, psf: Image) -> Any:
    """The settings for this layer in place of whatever gave their PSF."""
    unset = {name: field.default for name, field in fields_of(type(settings)).items() if name in _OF_OPTICS}
    return replace(settings, **unset, **psf_facts(psf))


def psf_layers(viewer: napari.Viewer, psf: Image, channels: Sequence[Image], count: int) -> list[Image]:
    """The chosen layer, or one for each of `count` channels, which lie in the layers `channels`."""
    if count == 1:
        return [psf]
    own = [made_for(viewer, layer) for layer in channels]
    if len(own) > 1 and all(own) and any(psf in each for each in own):
        return [psf if psf in each else each[-1] for each in own]
    layers = [layer for layer in split_with(viewer, psf) if layer not in channels]
    if len(layers) < 2:
        return [psf]
    _check_count(psf, len(layers), count)
    return layers


def from_layers(
    settings: Any, layers: Sequence[Image], source: Image, channels: Sequence[Image]
) -> PSFChoice:
    """For `source`, which is one of the `channels` that were split into layers, or else the only one."""
    arrays = [layer_array(layer) for layer in layers]
    key = tuple((id(array), array.shape) for array in arrays)
    index = list(channels).index(source) if len(channels) > 1 else None
    if len(layers) > 1 and index is not None:
        return PSFChoice(settings, arrays[index], key[index], lambda: [f"psf = {layer_code(layers[index])}"])
    if len(layers) > 1:
        whole = stacked(arrays)
        settings = replace(settings, psf_axes="C" + (settings.psf_axes or "ZYX"[1 - whole.ndim :]))
        return PSFChoice(settings, whole, key, lambda: [f"psf = [{', '.join(map(layer_code, layers))}]"])
    axes = (settings.psf_axes or "").upper()
    if index is None or "C" not in axes or len(psfs := split_channels(arrays[0], axes)[0]) == 1:
        return PSFChoice(settings, arrays[0], key, lambda: [f"psf = {layer_code(layers[0])}"])
    _check_count(layers[0], len(psfs), len(channels))
    cut = ", ".join(str(index) if letter == "C" else ":" if letter in "DZYX" else "0" for letter in axes)
    settings = replace(settings, psf_axes=split_channels(arrays[0], axes)[1] if "D" in axes else None)
    return PSFChoice(settings, psfs[index], (key, index), lambda: [f"psf = {layer_code(layers[0])}[{cut}]"])


def from_image(settings: Any, source: Image) -> PSFChoice:
    blur = replace(settings.acquisition(), whole=layer_array(source))
    hint = 'The file states its optics, which are a surer guide. Tick "PSF from the file\'s optics".'
    is_stated = any(own.numerical_aperture for own in layer_optics(source))
    return PSFChoice(settings, blur, None, list, (hint,) * is_stated)


def from_optics(settings: Any, source: Image, axes: str) -> PSFChoice:
    if "Z" not in axes and axes.count("Q") + axes.count("I") == 1:  # as the solver will read it
        axes = axes.replace("Q", "Z").replace("I", "Z")
    optics, layout = layer_optics(source), Layout(layer_array(source).shape, axes)
    letters = [letter for letter in axes if letter in "ZYX"]
    # A scale such as (4, 1, 1) is in pixels.
    spacing = settings.spacing if settings.spacing and settings.spacing[-2:] != (1, 1) else ()
    sizes = tuple(zip(letters[::-1], spacing[::-1], strict=False))[::-1]
    section = (header := described(source)) is not None and is_section(header)
    if settings.shapes_psf and section:
        raise ValueError(NO_SECTIONS)
    if settings.shapes_psf:
        settings = replace(settings, psf_spacing=None, psf_axes=None)
        stated = optics if settings.psf_from_optics else ()
        lens, lines = Lens(stated, settings, dict(sizes), layer_array(source)), [f"psf = {stated or None!r}"]
        return PSFChoice(
            settings, lens, (stated, layout, sizes), ["from napari_nonconvex_tv import Optics", *lines].copy
        )
    psf, words, doubts = _computed(optics, layout, sizes, section)
    own = "".join(axes[axis] for axis in layout.spatial)
    settings = replace(settings, psf_spacing=None, psf_axes="C" + own if layout.channels > 1 else None)
    voxel = tuple(dict(sizes).get(letter, 1.0) for letter in letters)  # a single plane's depth is of no use
    stated_axes = axes.replace("Y", "Z") if section else axes
    code = [
        "from napari_nonconvex_tv import ImageFile, Optics, psf_from_optics",
        f"_optics = {optics!r}",
        f"psf = psf_from_optics(ImageFile(image, {stated_axes!r}, {voxel!r}, 'µm', optics=_optics))",
    ]
    return PSFChoice(settings, psf, (optics, layout, sizes), code.copy, (words,), doubts)


@lru_cache(maxsize=8)  # chosen: the channels of a file
def _computed(
    optics: tuple[Optics, ...], layout: Layout, sizes: tuple[tuple[str, float], ...], section: bool
) -> tuple[np.ndarray, str, tuple[str, ...]]:
    psfs, words, doubts = optical_psfs(optics, layout, dict(sizes), section=section)
    return stacked(psfs) if len(psfs) > 1 else psfs[0], words, tuple(doubts)


def _check_count(psf: Image, psfs: int, channels: int) -> None:
    if psfs != channels:
        raise ValueError(
            f"{psf.name} comes with PSFs for {psfs} channels, but the image has {channels}. Choose one "
            "with as many channels, or a single PSF."
        )
