"""The settings of the three tasks that take an image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...parameters import parameter
from ...priors import FrameletL0, Prior
from ..choices import with_defaults
from ..steps import Steps
from .acquisition import Camera, camera
from .job import ImageSettings
from .restoration import RestorationJob, RestorationSettings

_SCALES = 3  # chosen: a fourth gains nothing, and in a volume nor does a second


@dataclass(frozen=True, kw_only=True, repr=False)
class DenoiseSettings(RestorationSettings):
    """The settings of `denoise`."""

    task = function = "denoise"
    working_copies = 10

    refine_scales: int | None = parameter(
        None,
        "The Wiener step's scales. None: 3 for an 'auto' prior in 2D, otherwise 1.",
        1,
        5,
    )

    def job(self, data: ArrayLike, acquisition: Any) -> RestorationJob:
        settings = self.with_preset()
        plane = len(acquisition.layout(np.shape(data), settings.axes).spatial) == 2
        scales = _SCALES if settings.prior == "auto" and plane else 1
        return RestorationJob(with_defaults(settings, refine_scales=scales), data, acquisition)

    def steps(self, image: ArrayLike, *, reference: ArrayLike | None = None) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        return Steps(self, image, self.acquisition(), reference)

    def acquisition(self) -> Camera:
        return Camera()

    def framelet_levels(self, prior: Prior, ndim: int) -> int:
        return 1 if prior.convex else 4 if ndim == 2 else 2  # L1 flattens what it sees at coarse levels


@dataclass(frozen=True, kw_only=True, repr=False)
class BlurSettings(ImageSettings):
    saved_arrays = ("psf",)

    psf_spacing: tuple[float, ...] | None = parameter(
        None, "The PSF's voxel size, in the units of spacing, if it differs from the image's.", positive=True
    )
    psf_axes: str | None = parameter(
        None, "A letter for each of the PSF's axes. With a C, as in CYX or ZCYX, each channel has its own."
    )
    psf_from_optics: bool = parameter(
        False, "Compute each channel's PSF from the aperture, wavelengths and voxel size in the image's file."
    )

    def acquisition(self, psf: ArrayLike | None = None) -> Camera:
        if psf is None and self.psf_from_optics:
            raise ValueError("An array states no optics. Pass psf_from_optics(read_image(path)) as the PSF.")
        if psf is None and self.needs_psf:
            raise ValueError("Deblurring needs a PSF. To remove noise alone, use denoise.")
        return camera(psf, self.psf_spacing, self.psf_axes)


@dataclass(frozen=True, kw_only=True, repr=False)
class DeblurSettings(BlurSettings, RestorationSettings):
    """The settings of `deblur`."""

    task = function = "deblur"
    needs_psf = True

    def steps(self, image: ArrayLike, psf: ArrayLike, *, reference: ArrayLike | None = None) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        return Steps(self, image, self.acquisition(psf), reference)

    def sparse_prior(self, ndim: int) -> Prior:
        return FrameletL0(isotropic=ndim == 2)
