"""What is done to every file of a batch."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..io.images import image_suffix, open_image
from ..io.settings.files import load_settings, read_array
from ..io.settings.json_values import TASKS
from ..tasks.settings import Settings
from .inputs import micrometres

# What is kept of a complex MRI image.
VALUES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "magnitude": np.abs,
    "phase": np.angle,
    "complex": np.asarray,
}


@dataclass(frozen=True, eq=False)
class Recipe:
    """The settings, with their PSF, mask or coil maps. `values` and `variable` are for MRI."""

    settings: Settings
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    overwrite: bool = False
    values: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        if self.settings.needs_psf and "psf" not in self.arrays:
            raise ValueError(
                "Deblurring needs a PSF: name its file, or use settings that were saved with one."
            )
        if self.settings.stop.best_reference and self.settings.stop.at_iteration is None:
            raise ValueError(
                "A batch has no reference image, so it cannot stop at the best iterate. Drop that rule."
            )


def starting_point(
    task: str, settings_file: str | os.PathLike[str] | None, files: dict[str, Path]
) -> tuple[Settings, dict[str, np.ndarray]]:
    """A settings file's content or the defaults, with the arrays in `files` in place of its own."""
    settings, arrays = load_settings(settings_file) if settings_file else (TASKS[task](), {})
    if settings.task != task:
        raise ValueError(f"{settings_file} holds settings for {settings.task}, not for {task}.")
    arrays |= {name: read_array(path) for name, path in files.items()}
    if "psf" in files:
        spacing = micrometres(open_image(files["psf"])) if image_suffix(files["psf"]) else None
        if spacing is not None:
            settings = replace(settings, psf_spacing=spacing)  # type: ignore[call-arg]
    return settings, arrays
