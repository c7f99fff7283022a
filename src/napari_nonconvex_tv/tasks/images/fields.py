"""The fields that the settings of the image tasks share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...parameters import parameter
from ...priors import LIGHT_PRIORS, PRIORS, Nonnegative
from ..acquisition import Acquisition
from ..axes import Layout, Shape, Window
from ..model import Level
from ..settings import ACROSS_TIME, Settings
from .acquisition import Camera, camera
from .film import window_of

_WIENER_COPIES, _LIGHT_COPIES = 8, 4  # derived from the peak of measured runs, as `working_copies` is
_UNLESS_STATED = "unless prior and weight are both given"


@dataclass(frozen=True, kw_only=True, repr=False)
class ImageSettings(Settings):
    refines = True

    padding: Level = parameter(
        "auto", "The value of areas that hold no data. They come back as they were. Or auto, or off."
    )
    across_time: bool = parameter(False, ACROSS_TIME)

    def frames_together(self, acquisition: Acquisition, layout: Layout) -> Window | None:
        return window_of(layout) if self.across_time and layout.frames > 1 else None

    def acquisition_like(self, psf_shape: Shape | None) -> Acquisition:
        return camera(np.broadcast_to(1.0, psf_shape) if psf_shape else None)

    def refines_by_default(self, camera: Camera) -> bool:
        """Under a 3D blur the Wiener step, whose patches are flat, gains nothing."""
        return (
            self.prior == "auto"
            and len(camera.extent) < 3
            and not isinstance(self.automatic_prior(2), Nonnegative)
        )

    def finishing_copies(self, acquisition: Any) -> int:
        return _WIENER_COPIES * bool(
            self.refines_by_default(acquisition) if self.refine is None else self.refine
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class BlurSettings(ImageSettings):
    saved_arrays: ClassVar[tuple[str, ...]] = ("psf",)

    psf_spacing: tuple[float, ...] | None = parameter(
        None, "The PSF's voxel size, in the units of spacing, if it differs from the image's.", positive=True
    )
    psf_axes: str | None = parameter(
        None, "A letter for each of the PSF's axes. Along C it differs by channel, and along D by depth."
    )
    psf_from_optics: bool = parameter(
        False, "Compute each channel's PSF from the aperture, wavelengths and voxel size in the image's file."
    )

    @property
    def has_optics(self) -> bool:
        """Whether these settings tell where a PSF is computed from."""
        return self.psf_from_optics

    @property
    def shapes_psf(self) -> bool:
        """Whether optics give anything but the PSF of the file's data sheet."""
        return False

    def acquisition(self, psf: ArrayLike | Camera | None = None) -> Camera:
        if isinstance(psf, Camera):
            return psf
        if psf is None and self.psf_from_optics:
            raise ValueError("An array states no optics. Pass psf_from_optics(read_image(path)) as the PSF.")
        return camera(psf, self.psf_spacing, self.psf_axes)


@dataclass(frozen=True, kw_only=True, repr=False)
class RestorationSettings(ImageSettings):
    priors = PRIORS | LIGHT_PRIORS

    saturation: Level = parameter(
        "auto", "The detector's highest value. A pixel there is only a lower bound. Or auto, or off."
    )
    clipping: Level = parameter(
        "auto",
        "The lowest value, if noise was cut off there. A pixel there is an upper bound. Or auto, or off.",
    )
    stripes: Literal["auto", "off", "rows", "columns", "both"] = parameter(
        "auto", f"Take off the sensor's offsets of whole lines. Auto: if found, {_UNLESS_STATED}."
    )
    line_shift: float | None = parameter(
        None,
        f"Pixels by which a scan's even lines lie right of the odd ones. None: measured, {_UNLESS_STATED}.",
    )
    return_light: bool | None = parameter(
        None, f"Give objects back the light that the prior took. None: for photons, {_UNLESS_STATED}."
    )
    follow_brightness: bool | None = parameter(
        None, "Carry the model over to each frame's own range. None: for a blurred series with no weight."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.across_time and self.exact:
            raise ValueError("An exact fit has no noise for other frames to lower. Set across_time=False.")

    def finishing_copies(self, acquisition: Any) -> int:
        return max(super().finishing_copies(acquisition), _LIGHT_COPIES)  # one stage follows the other

    @property
    def varies_by_frame(self) -> bool:
        return bool(self.follow_brightness)
