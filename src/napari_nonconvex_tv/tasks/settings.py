"""Each task's settings: what functions, widgets, settings files and the command line share."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from numpy.typing import ArrayLike

from ..data_terms import IMPULSE_TERMS, Loss
from ..estimate.noise.models import GaussianNoise, HybridNoise, ImpulseNoise, Noise, PoissonNoise
from ..parameters import Parameters, parameter, unknown_name
from ..priors import PRIORS, Prior
from ..solvers.options import Solver, Stopping
from . import memory
from .images.impulses import ImpulseJob
from .images.restoration import RestorationJob
from .job import Job
from .mri.job import MRIJob
from .presets import PRESETS
from .steps import Steps

_PSF_SPACING = "The PSF's voxel size, in the units of spacing, if it differs from the image's."


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings(Parameters):
    """What all tasks have in common. A tuple for `weight`, `noise` or `intensity_range` is one a channel."""

    task: ClassVar[str]
    function: ClassVar[str]
    noise_names: ClassVar[tuple[str, ...]] = ("auto", "gaussian", "poisson", "hybrid")
    noise_types: ClassVar[tuple[type[Noise], ...]] = (GaussianNoise, PoissonNoise, HybridNoise)

    prior: str | Prior = parameter("auto", "The model of a plausible image: a name or a prior object.")
    strength: float = parameter(1.0, "Multiplies the weight; larger is smoother.", positive=True)
    weight: float | tuple[float, ...] | None = parameter(
        None, "The prior's absolute weight, for the data as given. None: from the noise.", positive=True
    )
    noise: str | Noise | tuple[Noise, ...] = parameter("auto", "The kind of noise: a name or a noise object.")
    intensity_range: float | tuple[float, ...] | None = parameter(
        None, "The span of intensities that thresholds are shares of. None: from the data.", positive=True
    )
    axes: str | None = parameter(None, "A letter an axis: Z, Y, X, S (RGB), C (channels), T, N.")
    spacing: tuple[float, ...] | None = parameter(
        None, "The voxel size along the spatial axes.", positive=True
    )
    bounds: tuple[float | None, float | None] | None = parameter(
        None, "The lowest and highest value allowed; either may be None."
    )
    boundary: Literal["auto", "open", "periodic"] = parameter(
        "auto", "Whether the image wraps around, as in the papers. Auto: open, unless a preset wraps."
    )
    exact: bool = parameter(False, "Fit the data exactly, for data with no noise.")
    refine: bool | None = parameter(None, "End with a Wiener step. None: when the prior is 'auto'.")
    preset: str | None = parameter(None, "A paper's settings; they fill what is left at its default.")
    solver: Solver = parameter(Solver(), "The algorithm and its knobs.")
    stop: Stopping = parameter(Stopping(), "Rules that end the run early.")

    def __post_init__(self) -> None:
        if self.bounds is not None and isinstance(self.bounds, tuple | list):
            unbounded = (-float("inf"), float("inf"))
            bounds = tuple(None if limit in unbounded else limit for limit in self.bounds)
            object.__setattr__(self, "bounds", None if bounds == (None, None) else bounds)
        super().__post_init__()
        if isinstance(self.prior, str) and self.prior not in ("auto", *PRIORS):
            raise unknown_name("prior", self.prior, ("auto", *PRIORS))
        for noise in self.noise if isinstance(self.noise, tuple) else (self.noise,):
            if not isinstance(noise, self.noise_types) and noise not in self.noise_names:
                raise unknown_name(f"noise for {self.function}:", noise, self.noise_names)
        low, high = self.bounds or (None, None)
        if low is not None and high is not None and low >= high:
            raise ValueError(f"bounds must be (low, high) with low below high, not {self.bounds}.")
        own = [name for name, preset in PRESETS.items() if preset.task == self.task]
        if self.preset is not None and self.preset not in own:
            raise unknown_name(f"preset for {self.function}:", self.preset, own)

    def resolve(self, *arrays: Any, **more: Any) -> Self:
        """These settings with what "auto" chooses for the arrays that `steps` takes, without solving."""
        return self._job(*arrays, **more).resolved  # type: ignore[return-value]

    def memory_needed(self, shape: tuple[int, ...], psf_shape: tuple[int, ...] | None = None) -> int:
        """About how many bytes a run on an array of this shape needs, beside that array."""
        return memory.needed(self._with_preset(), shape, psf_shape)

    def halo(self, psf_shape: tuple[int, ...] | None = None) -> int:
        """How many pixels beyond the PSF's radius tiles must overlap for no seam to show."""
        return 12 if psf_shape is None else 16

    def _job(self, *arrays: Any, **more: Any) -> Job:
        raise NotImplementedError

    def _with_preset(self) -> Self:
        return self if self.preset is None else _filled(self, PRESETS[self.preset].fields)


def _filled(parameters: Any, values: dict[str, Any]) -> Any:
    """`parameters` with `values` in the fields that are at their default, also within its groups."""
    changes = {}
    for field in dataclasses.fields(parameters):
        if field.name in values:
            own, given = getattr(parameters, field.name), values[field.name]
            if isinstance(own, Solver | Stopping):
                changes[field.name] = _filled(own, vars(given))
            elif own == field.default:
                changes[field.name] = given
    return dataclasses.replace(parameters, **changes)


@dataclass(frozen=True, kw_only=True, repr=False)
class DenoiseSettings(Settings):
    """The settings of `denoise`."""

    task = function = "denoise"

    def steps(self, image: ArrayLike, *, reference: ArrayLike | None = None) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        return Steps(self, self._job(image), reference)

    def _job(self, image: ArrayLike) -> Job:
        return RestorationJob(self._with_preset(), image, None, None)


@dataclass(frozen=True, kw_only=True, repr=False)
class DeblurSettings(Settings):
    """The settings of `deblur`."""

    task = function = "deblur"

    psf_spacing: tuple[float, ...] | None = parameter(None, _PSF_SPACING, positive=True)

    def steps(self, image: ArrayLike, psf: ArrayLike, *, reference: ArrayLike | None = None) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        return Steps(self, self._job(image, psf), reference)

    def _job(self, image: ArrayLike, psf: ArrayLike) -> Job:
        if psf is None:
            raise ValueError("Deblurring needs a PSF. To remove noise alone, use denoise.")
        return RestorationJob(self._with_preset(), image, psf, self.psf_spacing)


@dataclass(frozen=True, kw_only=True, repr=False)
class ImpulseSettings(Settings):
    """The settings of `remove_impulses`."""

    task = "impulses"
    function = "remove_impulses"
    noise_names = ("auto", "salt-pepper", "random")
    noise_types = (ImpulseNoise,)

    psf_spacing: tuple[float, ...] | None = parameter(None, _PSF_SPACING, positive=True)
    data_term: str | Loss = parameter("scad", "How misfits count: a name or a SCAD or CorrectedL1 object.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.data_term, str) and self.data_term not in IMPULSE_TERMS:
            raise unknown_name("data term", self.data_term, IMPULSE_TERMS)
        if self.exact:
            raise ValueError("An exact fit would keep every impulse. Leave exact=False.")

    def steps(
        self, image: ArrayLike, psf: ArrayLike | None = None, *, reference: ArrayLike | None = None
    ) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        return Steps(self, self._job(image, psf), reference)

    def _job(self, image: ArrayLike, psf: ArrayLike | None = None) -> Job:
        return ImpulseJob(self._with_preset(), image, psf, self.psf_spacing)


@dataclass(frozen=True, kw_only=True, repr=False)
class MRISettings(Settings):
    """The settings of `reconstruct_mri`."""

    task = "mri"
    function = "reconstruct_mri"
    noise_names = ("auto", "gaussian", "hybrid")
    noise_types = (GaussianNoise, HybridNoise)

    real: bool = parameter(False, "Hold the image real. Real scans have phase; simulations may not.")
    centred: bool = parameter(True, "Whether DC is at n // 2, and not in the corner.")
    pad_to_centre: bool = parameter(False, "Add the missing lines of partial Fourier data.")
    crop: tuple[int, ...] | None = parameter(None, "The spatial shape to keep, about the centre.", 1)
    virtual_coils: int | None = parameter(None, "Compress to this many coils.", 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bounds is not None and not self._with_real():
            raise ValueError("A complex image has no order, so bounds need real=True.")

    def _with_real(self) -> bool:
        return self.real or (self.preset is not None and PRESETS[self.preset].fields.get("real", False))

    def steps(
        self,
        kspace: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        coil_maps: ArrayLike | None = None,
        noise_scan: ArrayLike | None = None,
        reference: ArrayLike | None = None,
    ) -> Steps:
        """Check the input, choose what is automatic, and return the run as an iterator."""
        return Steps(self, self._job(kspace, mask, coil_maps=coil_maps, noise_scan=noise_scan), reference)

    def _job(
        self,
        kspace: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        coil_maps: ArrayLike | None = None,
        noise_scan: ArrayLike | None = None,
    ) -> Job:
        return MRIJob(self._with_preset(), kspace, mask, coil_maps, noise_scan)
