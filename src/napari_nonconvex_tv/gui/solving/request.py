"""What a widget asks to have run, and what the worker sends back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ...tasks.acquisition import Acquisition, loaded
from ..layers.calibration import TypedVoxel

if TYPE_CHECKING:
    from ...tasks.course import Course
    from ...tasks.result import Result
    from ...tasks.settings import Settings


@dataclass(frozen=True)
class TileStorage:
    """Where the result of a run in tiles is stored, and how many bytes the run may use."""

    folder: Path
    memory: int | None


@dataclass(frozen=True)
class Request:
    """One run, fixed at the moment it was asked for.

    Attributes
    ----------
    source
        The input layer; None once it is deleted and the run is over.
    name, placement
        The result layer's name, and its geometry as keywords of `add_image`.
    arrays
        Called off the GUI thread. Gives the arguments of `settings.steps` in order, by name; the
        image and the reference may be lazy.
    code
        Gives lines of Python that define those names.
    prepare
        Called off the GUI thread, to settle the settings.
    trim
        The part of the result to show, where a margin was solved around it.
    frames
        The time points to solve, where the others only lend their data.
    corners
        Where a preview lies in the whole image, as `settings.job` takes it.
    inset
        Whether the trimmed part is shown alone, within the input.
    tiling
        Set if the image is too large to solve whole.
    known, courses
        The result's image and the way to it, where they are at hand already.
    rated
        Whether to estimate the result's error.
    shows_psf
        Whether the PSF is worked out in the run, and so gets a layer.
    off_grid
        Whether the input is a radial or spiral scan, which the result lies beside.
    spread
        Turns values at such samples into a picture like the input's, and gives its geometry.
    title
        What the plot and the table call it among other runs, if not by its label.
    notes, warnings
        What came up before the run, and goes with its result.
    voxel
        The voxel size, if it was typed.
    """

    settings: Settings
    source: Any
    name: str
    placement: dict[str, Any]
    axes: str
    arrays: Callable[[], dict[str, Any]]
    code: Callable[[], list[str]]
    prepare: Callable[[Settings], Settings] = lambda settings: settings
    trim: tuple[slice, ...] = ()
    frames: slice | None = None
    corners: tuple[tuple[int, ...], ...] = ()
    inset: bool = False
    tiling: TileStorage | None = None
    known: np.ndarray | None = None
    courses: tuple[Course, ...] = ()
    rated: bool = False
    shows_psf: bool = False
    off_grid: bool = False
    spread: Callable[[np.ndarray], tuple[np.ndarray, dict[str, Any]]] | None = None
    title: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    voxel: TypedVoxel | None = None

    def is_like(self, other: Request) -> bool:
        """Whether its layers would look the same."""
        return self.source is other.source and self.inset == other.inset

    def without_arrays(self) -> Request:
        """What is still of use once the run is over."""
        return replace(self, arrays=dict, prepare=lambda settings: settings, known=None, spread=None)

    def without_layers(self) -> Request:
        return replace(self.without_arrays(), source=None, code=list)


def in_memory(argument: Any) -> Any:
    """One of a request's `arrays`. A lens is none, and reads what it needs."""
    return argument if argument is None or isinstance(argument, Acquisition) else loaded(argument)


@dataclass
class ViewOptions:
    """What the user wants to see of a run. The worker reads them as it goes."""

    #: Show every outer step or every n-th iteration as a layer; with None, only record until a click.
    history: Literal["outer"] | int | None = None
    megabytes: float = 100  # chosen: little beside what a solver needs
    views: frozenset[str] = frozenset()
    #: Whether to estimate each iterate's error.
    estimate: bool = False


@dataclass(frozen=True)
class Picture:
    """An array to show, and the values behind it if they are complex."""

    shown: Any
    limits: tuple[float, float] | None = None
    complex: np.ndarray | None = None

    @property
    def values(self) -> np.ndarray:
        return self.shown if self.complex is None else self.complex


@dataclass(frozen=True)
class Frame:
    """The state of a run, for the layers. `result` is there once the run rests.

    `rows` has the row of the history that `image` holds, for each part that has begun. `lacking` has, for
    each view, the parts for which it is not filled in. `unsolved` counts the parts or tiles not begun.
    """

    image: Picture
    views: dict[str, Picture] = field(default_factory=dict)
    result: Result | None = None
    rows: tuple[int, ...] = ()
    lacking: dict[str, frozenset[int]] = field(default_factory=dict)
    unsolved: int = 0

    def row_of(self, part: int) -> int | None:
        return self.rows[part] if part < len(self.rows) else None
