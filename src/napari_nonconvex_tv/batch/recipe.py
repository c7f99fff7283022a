"""What is done to every file of a batch."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..estimate.psf.channels import ChannelPSFs
from ..io.images import image_suffix, open_image
from ..io.images.integers import TYPES
from ..io.kspace.kspace_file import SPOKES
from ..io.kspace.opening import trajectory_path
from ..io.settings.files import load_settings, psf_axes_in, read_named_array, referred_files
from ..io.settings.json_values import TASKS
from ..parameters import check_name
from ..tasks.settings import Settings
from .inputs import from_optics, micrometres

_SAME_SPACING = 0.01  # chosen: voxel sizes this near differ only by rounding
# What is kept of a complex MRI image.
VALUES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "magnitude": np.abs,
    "phase": np.angle,
    "complex": np.asarray,
}


@dataclass(frozen=True, eq=False)
class Recipe:
    """The settings, with their PSF, mask, coil maps or trajectory. `values` and the next two are MRI's."""

    settings: Settings
    arrays: dict[str, Any] = field(default_factory=dict)
    overwrite: bool = False
    values: str | None = None
    variable: str | None = None
    shots_per_frame: int | None = None
    report: bool = False
    channels: tuple[str, ...] = ()
    dtype: str | None = None
    clip: bool = False
    #: The Pulseq file of all scans, in place of the one beside each.
    sequence: Path | None = None

    def __post_init__(self) -> None:
        if self.sequence is not None and not self.sequence.is_file():
            raise FileNotFoundError(f"The sequence {self.sequence} does not exist.")
        if self.dtype is not None:
            check_name(self.dtype, TYPES, "type")
        if self.dtype in ("uint8", "uint16") and self.values in ("phase", "complex"):
            raise ValueError(f"{self.dtype} cannot hold {self.values} values. Leave the type as it is.")
        if self.clip and self.dtype is None:
            raise ValueError("Values are clipped only to a type. Name one, such as the input's.")
        if getattr(self.settings, "fit_psf", None) and (
            "psf" in self.arrays or not from_optics(self.settings)
        ):
            raise ValueError(
                "Aberrations are fitted to optics, not to a PSF's file. Give the optics instead."
            )
        if self.settings.stop.best_reference and self.settings.stop.at_iteration is None:
            raise ValueError(
                "A batch has no reference image, so it cannot stop at the best iterate. Drop that rule."
            )


def starting_point(
    task: str,
    settings_file: str | os.PathLike[str] | None,
    files: Mapping[str, Sequence[Path]],
    optics: bool | None = None,
    fit: bool = False,
) -> tuple[Settings, dict[str, Any]]:
    """A settings file's content or the defaults, with the arrays in `files` in place of its own.

    Several PSF files are one for each channel. `optics` overrules the file's `psf_from_optics`. A `fit`
    is of the optics in the settings, or else of each file's.
    """
    settings: Any
    settings, arrays = load_settings(settings_file) if settings_file else (TASKS[task](), {})
    if settings.task != task:
        raise ValueError(f"{settings_file} holds settings for {settings.task}, not for {task}.")
    for name, paths in files.items():
        if name == "trajectory" and _names_spokes(paths[0]):
            arrays.pop(name, None)
            settings = replace(settings, spokes=paths[0].name)
            continue
        found = [read_named_array(name, path) for path in paths]
        arrays[name] = ChannelPSFs(found) if len(found) > 1 else found[0]
    if "psf" in files:
        if optics:
            raise ValueError("Name a PSF file or take the PSF from the optics, not both.")
        settings = _for_psf_files(settings, files["psf"], arrays["psf"])
    elif getattr(settings, "psf_from_optics", False) if optics is None else optics:
        arrays.pop("psf", None)
        settings = replace(settings, psf_from_optics=True)
    if fit:
        arrays = {name: array for name, array in arrays.items() if name != "psf" or name in files}
        settings = replace(
            settings, fit_psf=True, psf_from_optics=settings.psf_from_optics or not settings.has_optics
        )
    return settings, arrays


def array_files(
    settings_file: str | os.PathLike[str] | None, files: Mapping[str, Sequence[Path]]
) -> list[Path]:
    """All PSFs, masks, coil maps and trajectories that a run names, also only inside its settings file."""
    named = [path for name, paths in files.items() for path in paths if name != "trajectory"]
    named += [trajectory_path(path) for path in files.get("trajectory", ()) if not _names_spokes(path)]
    named += referred_files(settings_file) if settings_file else []
    partners = {".cfl": ".hdr", ".hdr": ".cfl"}
    return named + [path.with_suffix(partners[path.suffix]) for path in named if path.suffix in partners]


def _names_spokes(path: Path) -> bool:
    """A file box may have put its folder in front of the name."""
    return path.name in SPOKES and not path.is_file()


def _for_psf_files(settings: Any, paths: Sequence[Path], psf: Any) -> Settings:
    """With the files' own axes and voxel size, where they state them."""
    images = [open_image(path) for path in paths if image_suffix(path)]
    spacings = [spacing for image in images if (spacing := micrometres(image))]
    for other in spacings[1:]:
        if len(other) == len(spacings[0]) and not np.allclose(other, spacings[0], _SAME_SPACING, 0):
            raise ValueError(
                f"The PSF files differ in voxel size: {spacings[0]} and {other} µm. Bring them to one, as "
                "Repair a measured PSF does in the widget Make a PSF."
            )
    # The settings' axes were of another PSF, so they count only for a file that states none.
    bare = len(paths) == 1 and not (images and images[0].axes) and len(settings.psf_axes or "") == psf.ndim
    if getattr(settings, "fit_psf", None):  # the file replaces the settings' PSF, however that came about
        settings = replace(settings, fit_psf=None)
    return replace(
        settings,
        psf_spacing=spacings[0] if spacings else settings.psf_spacing,
        psf_axes=settings.psf_axes if bare else psf_axes_in(paths),
        psf_from_optics=False,
    )
