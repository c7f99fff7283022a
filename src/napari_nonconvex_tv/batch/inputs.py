"""One input file, with the settings that its own axes and voxel size complete."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io.images import open_image
from ..io.images.geometry import corrected, is_section, renamed, slices_restored, with_sizes
from ..io.images.image_file import ImageFile, spatial_letters
from ..io.images.units import LENGTH_UNITS
from ..io.kspace import KSpace, bin_shots, with_axes
from ..io.kspace.map_sets import lined_up
from ..io.kspace.opening import read_in_file_order
from ..notices import collected_warnings, warn
from ..tasks.axes import Layout, as_plane, resolve_axes
from ..tasks.images.optical.data_sheet import NO_SECTIONS, optical_psfs, with_a_psf
from ..tasks.images.optical.given import GivenOptics
from ..tasks.images.optical.lens import Lens
from ..tasks.mri.input.non_cartesian import assumed_turning
from ..tasks.settings import Settings
from . import channels


@dataclass(frozen=True)
class Item:
    """One output's worth of work.

    `members` are the files or folders that are read for it. `series` and `label` say which image it is,
    in a file with several. The one that `is_default` goes by the file's own name, in outputs and records.
    """

    source: Path
    target: Path
    members: tuple[Path, ...]
    series: int | None = None
    label: str = ""
    is_default: bool = False


@dataclass(frozen=True, eq=False)
class Input:
    """`data` may still be on disk. `output` describes the result, and has no pixels.

    Where only the channels `restored` have a PSF, `whole` is the image with the others too.
    """

    data: Any
    settings: Any
    arrays: dict[str, Any]
    output: ImageFile
    notes: tuple[str, ...] = ()
    whole: ImageFile | None = None
    restored: tuple[int, ...] = ()

    def written(self, result: Any) -> ImageFile:
        """What the output holds, given the result's pixels."""
        if self.whole is None:
            return replace(self.output, data=result)
        return replace(_as_output(self.whole), data=channels.with_restored(self.whole, self.restored, result))

    @property
    def output_values(self) -> int:
        """The result's size, or a little less."""
        if not self.settings.kspace:
            return math.prod((self.data if self.whole is None else self.whole.data).shape)
        layout = Layout(self.data.shape, self.settings.axes)
        shape = self.settings.acquisition(**self.arrays).image_layout(layout).shape
        crop = self.settings.crop or ()
        return min(math.prod(shape), math.prod((*shape[: len(shape) - len(crop)], *crop)))


def micrometres(image: ImageFile) -> tuple[float, ...] | None:
    """The voxel size as the widgets give it, so that an image and its PSF compare."""
    factor = LENGTH_UNITS[image.unit][0] / 1e-6 if image.unit in LENGTH_UNITS else 1
    return None if image.spacing is None else tuple(float(f"{size * factor:.9g}") for size in image.spacing)


def open_input(
    item: Item,
    settings: Any,
    arrays: dict[str, Any],
    variable: str | None = None,
    shots: int | None = None,
    picked: Sequence[str] = (),
    sequence: Path | None = None,
) -> Input:
    """K-space is binned into frames of so many `shots`. Of an image, only the `picked` channels are taken."""
    if settings.kspace:
        return _open_kspace(item, settings, arrays, variable, shots, sequence)
    stored = open_series(item)
    settings, image = _reconciled(settings, stored)
    image = channels.only(image, channels.asked_for(image, picked)) if picked else image
    if not (from_optics(settings) and (settings.psf_from_optics or "psf" not in arrays)):
        return Input(image.data, settings, arrays, _as_output(image))
    settings, restored = _with_a_psf(settings, image)
    part = channels.only(image, restored)
    settings, psf, notes = _with_own_psf(settings, part, stored)
    whole = None if part is image else image
    return Input(part.data, settings, arrays | {"psf": psf}, _as_output(part), notes, whole, tuple(restored))


def _as_output(image: ImageFile) -> ImageFile:
    optics = () if is_section(image) else image.optics  # they would give its plane a lateral PSF
    return slices_restored(replace(image, data=None, levels=(), record=None, optics=optics))


def _with_a_psf(settings: Any, image: ImageFile) -> tuple[Any, list[int]]:
    """The channels whose optics give one, and the settings with the typed optics of those alone."""
    count, given = channels.count_of(image), getattr(settings, "optics", GivenOptics())
    if not settings.psf_from_optics or len(image.optics) != count:
        return settings, list(range(count))
    kept = with_a_psf(given.over(image.optics, count))
    for channel in (channel for channel in range(count) if channel not in kept):
        name = f" ({image.channels[channel]})" if len(image.channels) == count else ""
        warn(f"Channel {channel}{name} has no wavelength, as with transmitted light. It is copied as it is.")
    several = {
        name: tuple(own[n] for n in kept) for name, own in vars(given).items() if isinstance(own, tuple)
    }
    return replace(settings, optics=replace(given, **several)) if several else settings, kept


def from_optics(settings: Settings) -> bool:
    """Whether each file gets a PSF that is computed for it."""
    return bool(getattr(settings, "has_optics", False))


def _with_own_psf(
    settings: Any, image: ImageFile, stored: ImageFile
) -> tuple[Settings, Any, tuple[str, ...]]:
    """With notes. Where the file has no unit, the settings' voxel size is in µm, or mere proportions."""
    sizes = {}
    if image.unit in LENGTH_UNITS:
        sizes = {letter: size * LENGTH_UNITS[image.unit][0] / 1e-6 for letter, size in image.sizes.items()}
    elif settings.spacing not in (None, stored.spacing) and min(settings.spacing) != 1:
        sizes = dict(zip(image.spatial_axes[::-1], settings.spacing[::-1], strict=False))
    layout, optics = Layout(image.data.shape, settings.axes), image.optics or stored.optics
    if settings.shapes_psf and is_section(image):
        raise ValueError(NO_SECTIONS)
    if settings.shapes_psf:
        settings = replace(settings, psf_spacing=None, psf_axes=None)
        lens = Lens(optics if settings.psf_from_optics else (), settings, sizes=sizes)
        return settings, lens, ()
    psfs, words, doubts = optical_psfs(optics, layout, sizes, section=is_section(image))
    for doubt in doubts:
        warn(doubt)
    return replace(settings, psf_spacing=None, psf_axes=None), psfs if len(psfs) > 1 else psfs[0], (words,)


def open_series(item: Item) -> ImageFile:
    if item.series is not None and item.source.is_dir() and not item.is_default:
        return open_image(item.members[0])  # through the plate, all its wells would be listed again
    with collected_warnings() as notices:
        image = open_image(item.source, series=item.series)
    for notice in notices:
        remedy = "Name a folder as the output to restore them all."
        warn(notice.replace("Choose one with `series`.", remedy))
    return image


def _open_kspace(
    item: Item,
    settings: Any,
    arrays: dict[str, Any],
    variable: str | None,
    shots: int | None,
    sequence: Path | None,
) -> Input:
    trajectory = arrays.get("trajectory", settings.spokes)
    scan = read_in_file_order(item.source, variable, settings.axes, trajectory, sequence)
    scan = scan if shots is None else bin_shots(scan, shots)
    for note in scan.notes:
        warn(note)
    if scan.spokes and settings.clockwise is None:
        warn(assumed_turning(settings.spokes))
    own = {name: getattr(scan, name) for name in ("mask", "coil_maps", "noise_scan")}
    arrays = own | arrays | {"trajectory": scan.trajectory}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    if scan.is_cartesian:
        settings, image = _on_grid(settings, scan)
        if "coil_maps" in arrays:
            arrays["coil_maps"] = lined_up(arrays["coil_maps"], settings.axes)
    else:
        settings, image = _off_grid(settings, scan)
    named = replace(with_axes(replace(scan, mask=None), settings.axes), shape=settings.shape)
    output = replace(replace(named, spacing=image.spacing).image_file(None), unit=image.unit)
    if item.target.suffix.lower() != ".cfl" or named.bart_dimensions is None:
        output = _slices_as_depth(output)
    return Input(scan.samples, settings, arrays, output)


def _on_grid(settings: Any, scan: KSpace) -> tuple[Any, ImageFile]:
    settings, image = _reconciled(
        settings, ImageFile(scan.samples, scan.axes, scan.spacing, "mm" if scan.spacing else None)
    )
    if settings.crop is None and spatial_letters(settings.axes) == spatial_letters(scan.axes or ""):
        settings = replace(settings, crop=scan.crop)
    return settings, image


def _off_grid(settings: Any, scan: KSpace) -> tuple[Any, ImageFile]:
    """The settings with the scan's axes, which its trajectory has confirmed, and with its image's grid."""
    axes = resolve_axes(scan.samples.shape, scan.axes, kspace=True)
    units = scan.trajectory_units or settings.trajectory_units
    if settings.trajectory_units not in ("auto", units):
        warn(f"The file's trajectory is in {units}, not {settings.trajectory_units}.")
    shape, spacing = settings.shape or scan.shape, scan.spacing
    if spacing and shape and scan.shape and len(shape) == len(scan.shape) and units == "cycles-per-fov":
        spacing = tuple((np.multiply(spacing, scan.shape) / shape).tolist())  # the field of view stays
    letters = replace(scan, axes=axes, shape=shape).image_axes
    blank = ImageFile(np.empty((2,) * len(letters)), letters, spacing, "mm" if spacing else None)
    scaled, image = _reconciled(replace(settings, axes=None), blank)
    crop = settings.crop or (scan.crop if shape == scan.shape else None)
    own: dict[str, Any] = {
        "axes": axes,
        "shape": shape,
        "crop": crop,
        "trajectory_units": units,
        "spokes": scan.spokes,
    }
    return replace(scaled, **own), image


def _slices_as_depth(image: ImageFile) -> ImageFile:
    axes = str(image.axes)
    if "N" not in image.sizes or not axes.endswith("NYX") or "Z" in axes:
        return image
    sizes = {letter.replace("N", "Z"): size for letter, size in image.sizes.items()}
    return with_sizes(replace(image, axes=axes.replace("NYX", "ZYX")), sizes, image.unit)


def _reconciled(settings: Settings, image: ImageFile) -> tuple[Settings, ImageFile]:
    """The settings' axes and spacing win wherever they suit the file; the file supplies the rest."""
    shape, stated, asked = image.data.shape, image.axes, settings.axes
    if asked and stated and len(asked) != len(shape):
        warn(f"The axes {asked} do not suit the shape {shape}; the file's {stated} are used.")
        asked = None
    elif asked and stated and as_plane(asked.upper()) != as_plane(stated) and not set(stated) & set("QI"):
        warn(f"The file has the axes {stated}, but is read as {asked}, as asked.")
    axes = resolve_axes(shape, asked or stated, settings.kspace)
    image = renamed(image, axes)

    spacing, own, count = settings.spacing, micrometres(image), len(spatial_letters(axes))
    if spacing and len(spacing) != count and (own or len(spacing) > count):
        warn(f"The spacing {spacing} does not suit the axes {axes}; the file's is used.")
        spacing = None
    elif (
        spacing and own and _differ(spacing, own, scale_matters=bool(getattr(settings, "psf_spacing", None)))
    ):
        warn(f"The file's voxel size is {own}, but {spacing} is used, as asked.")
    if spacing and len(spacing) == count:
        image = corrected(image, spacing)
    return replace(settings, axes=axes, spacing=spacing or own), image


def _differ(first: tuple[float, ...], second: tuple[float, ...], *, scale_matters: bool) -> bool:
    ratios = np.divide(first, second)
    return not np.allclose(ratios, 1 if scale_matters else ratios[-1], rtol=0.01)
