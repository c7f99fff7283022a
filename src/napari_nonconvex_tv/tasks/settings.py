"""What the settings of all tasks share. Functions, widgets, settings files and the command line use them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from numpy.typing import ArrayLike, DTypeLike

from ..estimate.noise.models import GaussianNoise, HybridNoise, Noise, PoissonNoise
from ..limits import free_memory
from ..notices import recorded_warnings
from ..parameters import Parameters, parameter, unknown_name
from ..priors import (
    PRIORS,
    FrameletL0,
    FrameletL1,
    FrameletPrior,
    GradientPrior,
    Nonnegative,
    Prior,
    Unregularised,
)
from ..solvers.methods import ALGORITHMS
from ..solvers.options import Solver, Stopping
from ..solvers.plan import PENALTIES
from .acquisition import BLURRED_HALO, HALO, Acquisition
from .axes import Layout, Shape, Window
from .presets import PRESETS, Preset

Bounds = tuple[float | None, float | None]
ACROSS_TIME = "Take the time points together: each leans on the others, as far as the data agree."

_MOTION_HALO = 20  # chosen: the further pixels around a tile that a film's motion is judged on
_FILM_COPIES, _POOLING_COPIES = 5, 36  # derived from measured runs: more while solving, and all before that
_WORTH_CHECKING = 2**27  # chosen: bytes that any machine has


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings(Parameters):
    """What all tasks have in common. A tuple of priors, weights, noises and the like is one a channel."""

    task: ClassVar[str]
    function: ClassVar[str]
    #: The arrays that a settings file may refer to.
    saved_arrays: ClassVar[tuple[str, ...]] = ()
    #: Whether it takes k-space; whether it has a PSF, given or estimated; whether it has a Wiener step.
    kspace: ClassVar[bool] = False
    needs_psf: ClassVar[bool] = False
    refines: ClassVar[bool] = False
    #: The arrays that its solver holds, beside those of a framelet prior.
    working_copies: ClassVar[int] = 20
    #: The priors that it offers by name.
    priors: ClassVar[dict[str, type[Prior]]] = PRIORS
    noise_names: ClassVar[tuple[str, ...]] = ("auto", "gaussian", "poisson", "hybrid")
    noise_types: ClassVar[tuple[type[Noise], ...]] = (GaussianNoise, PoissonNoise, HybridNoise)

    prior: str | Prior | tuple[Prior, ...] = parameter(
        "auto", "The model of a plausible image: a name or a prior object."
    )
    strength: float = parameter(1.0, "Multiplies the weight; larger is smoother.", positive=True)
    weight: float | tuple[float, ...] | None = parameter(
        None, "The prior's absolute weight, for the data as given. None: from the noise.", positive=True
    )
    relative_weight: float | None = parameter(
        None,
        "The weight for an intensity range of 1, as papers state it. Used if weight is not.",
        positive=True,
    )
    noise: str | Noise | tuple[Noise, ...] = parameter("auto", "The kind of noise: a name or a noise object.")
    intensity_range: float | tuple[float, ...] | None = parameter(
        None, "The span of intensities that thresholds are shares of. None: from the data.", positive=True
    )
    axes: str | None = parameter(None, "A letter an axis: Z, Y, X, S (RGB), C (channels), T, N.")
    spacing: tuple[float, ...] | None = parameter(
        None, "The voxel size along the spatial axes.", positive=True
    )
    bounds: Bounds | None = parameter(None, "The lowest and highest value allowed; either may be None.")
    boundary: Literal["auto", "open", "periodic"] = parameter(
        "auto", "Whether the image wraps around, as in the papers. Auto: open, unless a preset wraps."
    )
    exact: bool = parameter(False, "Fit the data exactly, for data with no noise.")
    search: bool | None = parameter(
        None,
        "Choose the strength, and an 'auto' prior, by estimated error. None: for an 'auto' prior with no "
        "weight.",
    )
    refine: bool | tuple[bool, ...] | None = parameter(
        None, "End with a Wiener step. None: where the model that 'auto' chooses has one."
    )
    preset: str | None = parameter(
        None, "A baseline, or a paper's settings; they fill what is left at its default."
    )
    solver: Solver = parameter(Solver(), "The algorithm and its knobs.")
    stop: Stopping = parameter(Stopping(), "Rules that end the run early.")

    def __post_init__(self) -> None:
        if self.bounds is not None and isinstance(self.bounds, tuple | list):
            unbounded = (-float("inf"), float("inf"))
            bounds = tuple(None if limit in unbounded else limit for limit in self.bounds)
            object.__setattr__(self, "bounds", None if bounds == (None, None) else bounds)
        super().__post_init__()
        for prior in self.prior if isinstance(self.prior, tuple) else (self.prior,):
            name = prior.name if isinstance(prior, Nonnegative | Unregularised) else prior
            if isinstance(name, str) and name not in ("auto", *self.priors):
                raise unknown_name("prior", name, ("auto", *self.priors))
        for noise in self.noise if isinstance(self.noise, tuple) else (self.noise,):
            if not isinstance(noise, self.noise_types) and noise not in self.noise_names:
                raise unknown_name(f"noise for {self.function}:", noise, self.noise_names)
        low, high = self.bounds or (None, None)
        if low is not None and high is not None and low >= high:
            raise ValueError(f"bounds must be (low, high) with low below high, not {self.bounds}.")
        if self.search and self.exact:
            raise ValueError("An exact fit has no weight to search for. Leave search unset.")
        if self.preset is not None and self.preset not in self.presets():
            raise unknown_name(f"preset for {self.function}:", self.preset, self.presets())

    @classmethod
    def presets(cls) -> dict[str, Preset]:
        return {name: preset for name, preset in PRESETS.items() if preset.task == cls.task}

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def varies_by_frame(self) -> bool:
        """Whether each frame adapts the model to itself, so that its tiles must be given the same one."""
        return False

    @property
    def leaves_prior_open(self) -> bool:
        """Whether it is "auto", and nothing else was set that has a meaning only for the usual prior."""
        solver = self.solver
        knobs = self.weight, self.relative_weight, solver.proximal, *(getattr(solver, n) for n in PENALTIES)
        is_open = self.prior == solver.algorithm == "auto" and not self.exact and self.preset is None
        return is_open and all(knob is None for knob in knobs)

    def frames_together(self, acquisition: Acquisition, layout: Layout) -> Window | None:
        """How a film of this layout is cut in time, if its frames lean on each other."""
        return None

    def overlap(self, acquisition: Acquisition, layout: Layout) -> Shape:
        """Along each axis, how far tiles must overlap for no seam to show."""
        overlap, window = acquisition.overlap(layout), self.frames_together(acquisition, layout)
        if window is None:
            return overlap
        sides = zip(layout.axes, overlap, strict=True)
        return tuple(window.halo if a == "T" else n + _MOTION_HALO * (n > 0 and a != "Z") for a, n in sides)

    def resolve(self, *arrays: Any, **more: Any) -> Self:
        """These settings with what "auto" chooses for the arrays that `steps` takes, without solving."""
        data, *others = arrays or [more.pop("kspace" if self.kspace else "image")]
        return self.job(data, self.acquisition(*others, **more)).resolved

    def memory_needed(self, shape: Shape, psf_shape: Shape | None = None, dtype: DTypeLike = float) -> int:
        """About how many bytes a run on such an array needs, beside that array. Complex images take more."""
        return self.memory_for(shape, self.acquisition_like(psf_shape), dtype)

    def halo(self, psf_shape: Shape | None = None) -> int:
        """How many pixels beyond the PSF's radius tiles must overlap for no seam to show."""
        return HALO if psf_shape is None else BLURRED_HALO

    def memory_for(self, shape: Shape, acquisition: Acquisition, dtype: DTypeLike = float) -> int:
        self, acquisition = self.with_preset(), acquisition.at_most(shape, self.axes)
        layout = acquisition.layout(shape, self.axes)
        ndim, copies, parts = len(layout.spatial), self.working_copies, acquisition.real_parts(dtype)
        priors = self.prior if isinstance(self.prior, tuple) else (self.prior,)
        named = ALGORITHMS.get(self.solver.algorithm)
        copies += max(
            method.copies(prior, ndim, parts * layout.colours, self.solver.asked, self.exact or self.kspace)
            for prior in (dataclasses.replace(self, prior=prior).chosen_prior(ndim) for prior in priors)
            for method in ALGORITHMS.values()
            if (method is named if named else method.automatic and not method.prior_refusal(prior))
        )
        copies += self.finishing_copies(acquisition)
        if window := self.frames_together(acquisition, layout):
            copies = max(copies + _FILM_COPIES, _POOLING_COPIES)
            layout = dataclasses.replace(layout, window=min(window.core + 2 * window.halo, layout.frames))
        copies *= parts * (2 if self.stop.oscillation else 1)
        return acquisition.memory(layout, self.periodic, copies * self.solver.dtype.itemsize)

    def finishing_copies(self, acquisition: Any) -> int:
        """How many more copies of the image the finishing stages hold."""
        return 0

    def check_memory(self, shape: Shape, acquisition: Acquisition, dtype: DTypeLike = float) -> None:
        size = self.memory_for(shape, acquisition, dtype)
        if size > _WORTH_CHECKING and size > (free := free_memory()):
            raise MemoryError(
                f"An array of shape {shape} needs about {size / 1e9:.1f} GB with these settings, and "
                f"{free / 1e9:.1f} GB are free. Pass it as a dask or zarr array, or use the command "
                "line, to have it solved in tiles."
            )

    def acquisition(self, *arrays: Any, **more: Any) -> Acquisition:
        """How the data were taken, from the other arrays of `steps`."""
        raise NotImplementedError

    def acquisition_like(self, psf_shape: Shape | None) -> Acquisition:
        """Return a stand-in acquisition with a PSF of this shape, for estimating memory."""
        return self.acquisition()

    def job(self, data: ArrayLike, acquisition: Any, corners: Sequence[Shape] = ()) -> Any:
        """Check the input, choose its models, and return the task's `Job`.

        Where the data were cut from a larger image, `corners` has the index there of their first pixel; for
        blocks that are stacked along the first axis, that of each.
        """
        with recorded_warnings() as warnings:
            job = self._job(data, acquisition, corners)
        return dataclasses.replace(job, warnings=tuple(warnings))

    def _job(self, data: ArrayLike, acquisition: Any, corners: Sequence[Shape]) -> Any:
        raise NotImplementedError

    def with_preset(self) -> Self:
        return self if self.preset is None else _filled(self, PRESETS[self.preset].fields)

    def chosen_prior(self, ndim: int) -> Prior:
        """One channel's prior, complete; for "auto", the one that stands unless the search finds a better."""
        prior = self.automatic_prior(ndim) if self.prior == "auto" else self.prior
        prior = self.priors[prior]() if isinstance(prior, str) else prior
        if isinstance(prior, GradientPrior):
            prior.check(ndim)
        elif not isinstance(prior, FrameletPrior | Nonnegative | Unregularised):
            raise ValueError(f"{prior!r} is not a usable prior: derive your own from GradientPrior.")
        elif isinstance(prior, FrameletPrior) and prior.levels is None:
            prior = dataclasses.replace(prior, levels=self.framelet_levels(prior, ndim))
        return prior

    def automatic_prior(self, ndim: int) -> Prior:
        named = ALGORITHMS.get(self.solver.algorithm)
        kind = named.usual_prior if named else FrameletL1 if self.exact else FrameletL0
        return self.sparse_prior(ndim) if kind is FrameletL0 else kind()

    def sparse_prior(self, ndim: int) -> Prior:
        return FrameletL0()

    def framelet_levels(self, prior: Prior, ndim: int) -> int:
        return 2 if ndim == 2 else 1  # a level has 8 bands in a plane, but 26 in a volume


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
