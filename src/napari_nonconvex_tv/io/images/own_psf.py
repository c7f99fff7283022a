"""The PSF that follows from an image's own optics and voxel size."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ...estimate.psf.channels import ChannelPSFs
from ...optics.microscope import Microscope, microscope
from ...tasks.axes import Layout, resolve_axes
from .geometry import renamed
from .image_file import LENGTH_UNITS, ImageFile
from .optics import Optics

_FILE = "the file"
_SHORTEST = 100  # chosen: nm
_REMEDY = "Give a PSF instead: the widget Make a PSF computes one from what you type."


def psf_from_optics(image: ImageFile, *, sample_index: float | None = None, depth: float = 0.0) -> Any:
    """The theoretical PSF of an image whose file states its optics. A warning says what was assumed.

    Parameters
    ----------
    image : ImageFile
        From `read_image`. To add or correct a fact, use `dataclasses.replace` on it and on its `optics`.
    sample_index, depth : float
        The mounting medium's refractive index, by default the immersion's; and the distance from the
        coverslip in micrometres.

    Returns
    -------
    array, or tuple of arrays
        At the image's voxel size, and 3D for a stack. For several channels, a tuple that `deblur` and
        `remove_impulses` take as it is.
    """
    if not isinstance(image, ImageFile):
        raise ValueError("The optics are in the ImageFile that read_image gives. Pass that, not its data.")
    image = renamed(image, resolve_axes(image.data.shape, image.axes))
    factor = LENGTH_UNITS[image.unit][0] / 1e-6 if image.unit in LENGTH_UNITS else None
    sizes = {letter: size * factor for letter, size in image.sizes.items()} if factor else {}
    layout = Layout(image.data.shape, str(image.axes))
    psfs, words = optical_psfs(image.optics, layout, sizes, sample_index, depth)
    warnings.warn(words, stacklevel=2)
    return psfs if len(psfs) > 1 else psfs[0]


def optical_psfs(
    optics: Sequence[Optics],
    layout: Layout,
    sizes: Mapping[str, float],
    sample_index: float | None = None,
    depth: float = 0.0,
    source: str = _FILE,
) -> tuple[ChannelPSFs, str]:
    """A PSF for each channel, and how they came about. `sizes` are micrometres, by axis letter."""
    models = checked_models(optics, layout, sizes, source)
    letters = [layout.axes[axis] for axis in layout.spatial]
    usual = sorted(letters, reverse=True)  # Z, Y, X
    voxel = [float(f"{sizes[letter]:.9g}") for letter in usual]
    stack = [layout.shape[layout.axes.index(letter)] for letter in usual]
    psfs = [model.psf(voxel, stack, sample_index=sample_index, depth=depth) for model in models]
    assumed = list(dict.fromkeys(phrase for model in models for phrase in model.assumed))
    if sample_index is None:
        assumed.append("a sample of the immersion's refractive index, so no aberration")
    elif not depth:
        assumed.append("a sample at the coverslip, so no aberration")
    named = (f"channel {n} " * (len(models) > 1) + _in_words(model) for n, model in enumerate(models))
    origin = "the file's optics" if source == _FILE else source
    size = " x ".join(f"{side:.3g}" for side in voxel)
    words = f"The PSF is computed from {origin}, for voxels of {size} µm: {'; '.join(named)}."
    words += f" Assumed: {'; '.join(assumed)}." * bool(assumed)
    return ChannelPSFs(psf.transpose([usual.index(letter) for letter in letters]) for psf in psfs), words


def psfs_for(optics: Optics | Sequence[Optics], shape: Sequence[int], settings: Any) -> tuple[Any, str]:
    """The PSFs for an array with these settings, and how they came about."""
    if settings.psf_spacing or settings.psf_axes:
        raise ValueError(
            "A PSF from optics is computed at the image's voxel size. Drop psf_spacing and psf_axes."
        )
    layout = Layout(tuple(shape), resolve_axes(tuple(shape), settings.axes))
    if (voxel := layout.along_spatial(settings.spacing, "spacing")) is None:
        raise ValueError("A PSF from optics needs the voxel size. Give spacing, in micrometres.")
    sizes = {layout.axes[axis]: size for axis, size in zip(layout.spatial, voxel, strict=True)}
    each = [optics] * layout.channels if isinstance(optics, Optics) else optics
    if short := [nm for one in each for nm in (one.emission, one.excitation) if nm and nm < _SHORTEST]:
        raise ValueError(f"Optics take wavelengths in nm, such as 520, not {short[0]:g}.")
    psfs, words = optical_psfs(each, layout, sizes, source="the Optics object")
    return psfs if len(psfs) > 1 else psfs[0], words


def checked_models(
    optics: Sequence[Optics], layout: Layout, sizes: Mapping[str, float], source: str = _FILE
) -> list[Microscope]:
    """Refuses with all that is lacking."""
    if optics and len(optics) != layout.channels:
        raise ValueError(
            f"There are optics for {len(optics)} channels in {source}, but with the axes {layout.axes} the "
            f"image has {layout.channels}. Call the channels' axis C."
        )
    models = [microscope(each) for each in optics or [Optics()]]
    missing = []
    for fact in dict.fromkeys(fact for model in models for fact in model.missing):
        lacking = [str(n) for n, model in enumerate(models) if fact in model.missing]
        missing.append(fact + f" of channel {', '.join(lacking)}" * (len(lacking) < len(models)))
    if unknown := [layout.axes[axis] for axis in layout.spatial if layout.axes[axis] not in sizes]:
        missing.append(f"voxel size in a unit of length along {', '.join(unknown)}")
    if missing:
        remedy = _REMEDY if any(model.missing for model in models) else "Give it in micrometres."
        raise ValueError(
            f"No PSF can be computed, as {source} states no {' and no '.join(missing)}. {remedy}"
        )
    return models


def _in_words(model: Microscope) -> str:
    values = model.values
    words = f"{model.kind}, NA {values['na']:g}, immersion index {values['immersion_index']:g}"
    if model.kind == "confocal":
        words += f", pinhole {values['pinhole']:.2g} AU, excitation {1000 * values['excitation']:.0f} nm"
    return f"{words}, emission {1000 * values['wavelength']:.0f} nm"
