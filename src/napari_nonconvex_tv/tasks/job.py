"""What a task hands to the step iterator: checked input, cut into problems."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..data_terms import DataTerm
from ..estimate.gradients import estimate_alpha
from ..limits import free_memory
from ..operators.base import Operator
from ..operators.grid import Grid
from ..priors import L1MinusL2, Prior
from ..solvers.options import Solver, Stopping
from ..solvers.plan import PENALTIES, with_penalties
from ..solvers.problem import Problem
from .acquisition import Acquisition
from .axes import Layout, Shape
from .checks import Check
from .choices import Channel
from .settings import Settings

_WORTH_CHECKING = 2**27  # chosen: bytes that any machine has


@dataclass
class Part:
    """One independent problem, for data divided by `scale`."""

    problem: Problem
    solver: Solver
    scale: float
    dtype: np.dtype
    #: Puts a solver's image into the part's view of the result, in the data's units.
    write: Callable[[np.ndarray, np.ndarray], None]
    check: Callable[[np.ndarray], Check]
    #: The noise variance of a typical datum.
    variance: float = 0.0
    #: The Wiener step, from the problem and a solver's image.
    refine: Callable[[Problem, np.ndarray], np.ndarray] | None = None
    #: Turns a solver's image, refined or not, into the one to show and return, where they differ.
    finish: Callable[[np.ndarray, bool], np.ndarray] | None = None
    #: This part's piece of those views that depend on a solver's image.
    views: dict[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)
    #: From the data, each one's variance over the typical one, where they differ.
    relative_variance: Callable[[np.ndarray], np.ndarray] | None = None

    def data_variance(self) -> np.ndarray | float:
        """The noise variance of each datum, or of all."""
        relative = self.relative_variance
        return self.variance * (1.0 if relative is None else relative(self.problem.data_term.data))


class Job(ABC):
    """A task's input, checked, with everything automatic chosen in `resolved`."""

    layout: Layout
    grid: Grid
    dtype: np.dtype
    resolved: Settings
    views: tuple[str, ...] = ("residual",)

    def __init__(
        self, settings: Settings, acquisition: Acquisition, shape: Shape, dtype: DTypeLike = float
    ) -> None:
        if settings.refine and not settings.refines:
            raise ValueError("The Wiener step is for images, not for k-space. Leave refine unset.")
        self.settings, self.notes = settings, list[str]()
        self._completed: dict[Prior, Prior] = {}
        self.precision = np.float64 if settings.solver.precision == "double" else np.float32
        self.check_memory(settings, acquisition, shape, dtype)

    @staticmethod
    def check_memory(
        settings: Settings, acquisition: Acquisition, shape: Shape, dtype: DTypeLike = float
    ) -> None:
        size = settings.memory_for(shape, acquisition, dtype)
        if size > _WORTH_CHECKING and size > (free := free_memory()):
            raise MemoryError(
                f"An array of shape {shape} needs about {size / 1e9:.1f} GB with these settings, and "
                f"{free / 1e9:.1f} GB are free. Pass it as a dask or zarr array, or use the command "
                "line, to have it solved in tiles."
            )

    @abstractmethod
    def part(self, index: int) -> Part:
        """Set up one problem."""

    @abstractmethod
    def canvas(self) -> np.ndarray:
        """A new array for the result, which shows the input where no part has written yet."""

    @abstractmethod
    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        """One of `views` as a whole, from what each part gave for it, by index."""

    def keep_frames(self, frames: slice) -> None:
        """Make the result these time points alone. The others still lend their data."""
        raise NotImplementedError

    def settings_at(self, iteration: int | tuple[int, ...], refined: bool) -> Settings:
        """Settings that end at this iteration, or at one for each part."""
        refine = (self.resolved.refine or True) if refined else False
        return replace(self.resolved, stop=Stopping(at_iteration=iteration), refine=refine)

    def completed(self, prior: Prior, planes: Callable[[], Sequence[np.ndarray]], sigma: float) -> Prior:
        """With the parameters that it leaves open. All channels take those found on the first."""
        if not (isinstance(prior, L1MinusL2) and prior.alpha is None):
            return prior
        if prior not in self._completed:
            self._completed[prior] = replace(prior, alpha=estimate_alpha(planes(), sigma))
        return self._completed[prior]

    def problem(self, channel: Channel, operator: Operator, term: DataTerm, start: np.ndarray) -> Problem:
        """A channel's model, for data divided by its range."""
        weight = channel.weight / channel.scale ** (term.degree - channel.prior.degree)
        return Problem(self.grid, operator, term, channel.prior, weight, start, channel.sigma)

    def with_penalties(self, channel: Channel, operator: Operator, term: DataTerm) -> Channel:
        """L0's splitting penalties set its threshold, so they are settled with the model, before any data."""
        if channel.prior.degree > 0:
            return channel
        problem = self.problem(channel, operator, term, term.data)
        return replace(channel, solver=with_penalties(problem, channel.solver))

    def resolve(self, channels: Sequence[Channel], **more: Any) -> None:
        """Put what was chosen into `resolved` and the notes."""

        def each(owners: Sequence[Any], name: str) -> Any:
            values = tuple(getattr(owner, name) for owner in owners)
            return values if len(values) > 1 and any(v is not None for v in values) else values[0]

        def shared(name: str) -> Any:
            values = [getattr(channel, name) for channel in channels]
            return values[0] if all(value == values[0] for value in values) else tuple(values)

        solvers = [channel.solver for channel in channels]
        self.resolved = replace(
            self.settings,
            prior=shared("prior"),
            refine=shared("refine") if self.settings.refines else None,
            search=None,
            strength=1.0,
            weight=each(channels, "weight"),
            noise=each(channels, "noise"),
            intensity_range=each(channels, "scale"),
            solver=replace(self.settings.solver, **{name: each(solvers, name) for name in PENALTIES}),
            **more,
        )
        alike = not isinstance(self.resolved.prior, tuple) and not isinstance(self.resolved.refine, tuple)
        for number, group in enumerate([channels] if alike else [[channel] for channel in channels]):
            weights = ", ".join(f"{channel.weight:.3g}" for channel in group)
            fit = "fitting the data exactly" if self.settings.exact else f"weight {weights}"
            then = ", then a Wiener step" if group[0].refine else ""
            self.notes.append(
                f"Prior{'' if alike else self.which(number)}: {group[0].prior.label}, {fit}{then}."
            )

    def which(self, channel: int) -> str:
        """Words for a note that is about one channel."""
        return f" in channel {channel}" if self.layout.channels > 1 else ""
