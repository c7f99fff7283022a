"""What the tasks that take an image have in common: checks, the frame, and the way to and from the engine."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.intensity import robust_limits
from ...estimate.unmeasured import find_padding, padded_pixels
from ...operators.base import Operator
from ...operators.grid import Grid, fill_gaps, over_slabs, to_complex
from ...parameters import parameter
from ...solvers.problem import Problem
from ..acquisition import Acquisition
from ..axes import SPATIAL, Layout, Shape
from ..choices import Channel, Level, find_levels, in_words, make_grid
from ..job import Job, Part
from ..search.edges import Edges
from ..search.trial import Model, Sample
from ..settings import Bounds, Settings
from ..warn import warn
from .acquisition import Camera, camera
from .sampling import affordable_trials

_MOST_SAMPLED_PARTS = 64  # chosen: enough to span a film


@dataclass(frozen=True, kw_only=True, repr=False)
class ImageSettings(Settings):
    refines = True

    padding: Level = parameter(
        "auto", "The value of areas that hold no data. They come back as they were. Or auto, or off."
    )

    def acquisition_like(self, psf_shape: Shape | None) -> Acquisition:
        return camera(np.broadcast_to(1.0, psf_shape) if psf_shape else None)


@dataclass(frozen=True)
class Frame:
    """A part as `data = (original - origin) / scale`, NaN where it is padding.

    `known` marks the measurements and `padding` the padding; each is None where it would say nothing.
    """

    original: np.ndarray
    data: np.ndarray
    known: np.ndarray | None
    padding: np.ndarray | None
    origin: float
    scale: float


class ImageJob(Job):
    """An image, perhaps blurred. Under a blur with open borders the grid is larger than its frame."""

    channels: list[Channel]

    def __init__(self, settings: ImageSettings, image: ArrayLike, camera: Camera) -> None:
        shape = np.shape(image)
        layout = camera.layout(shape, settings.axes)
        self.camera = camera = camera.fitted_to(layout, settings.spacing)
        self.layout = camera.layout(shape, layout.axes)
        stored = complex if np.iscomplexobj(image) else float  # known before an array on disk is read
        super().__init__(replace(settings, axes=layout.axes), camera, shape, stored)
        if len(self.layout.spatial) < len(replace(layout, planewise=False).spatial):
            self.notes.append("The PSF is 2D, so the stack is restored plane by plane.")
        self.image = _numbers(image)
        self.is_complex = self.image.dtype.kind == "c"
        if self.is_complex and (settings.bounds is not None or self.layout.colours > 1):
            raise ValueError("A complex image can have neither bounds nor colours.")
        double = self.image.dtype.kind in "fc" and self.image.real.dtype.itemsize >= 8
        self.dtype = np.result_type(
            float if double else np.float32, np.complex64 if self.is_complex else bool
        )
        self.has_missing = _warn_of_missing(self.image)
        self._place(make_grid(settings, self.layout, camera.grid_shape(self.layout, settings.periodic)))
        self.paddings, padding = find_levels(
            "padding", settings.padding, self.layout.channels, self._find_padding
        )
        self.settings = replace(self.settings, padding=padding)  # type: ignore[call-arg]
        if values := in_words(self.paddings):
            self.notes.append(f"Padding: areas of the value {values} hold no data, and stay as they are.")
        if values and settings.padding == "auto":
            warn(
                f"Areas of the value {values} look like padding. They are treated as missing, and come back "
                "as they were. Set padding to 'off' if they are data."
            )

    def _place(self, grid: Grid) -> None:
        sides = zip(self.layout.spatial_shape, grid.shape, strict=True)
        self.grid, self.margins = grid, [(0, 0), *(((m - n) // 2, (m - n + 1) // 2) for n, m in sides)]
        self.frame = tuple(slice(before, -after or None) for before, after in self.margins)

    def of_channel(self, channel: int) -> Self:
        """This job with the camera, grid and operator of one channel, where channels differ in them."""
        if (camera := self.camera.of_channel(channel)) is self.camera:
            return self
        job = copy.copy(self)
        job.camera = camera
        job._place(replace(self.grid, shape=camera.grid_shape(self.layout, self.settings.periodic)))
        return job

    def on_patches(self, patches: np.ndarray) -> Self:
        """This job for some data of one channel, `(parts, colours, *spatial)`, with NaN for padding."""
        job = copy.copy(self)
        vars(job).pop("operator", None)
        job.image, job.paddings, job.has_missing = patches, (None,), not np.isfinite(patches).all()
        job.layout = Layout(patches.shape, "NS" + SPATIAL[-self.grid.ndim :])
        periodic = self.grid.periodic and job.layout.spatial_shape == self.layout.spatial_shape
        job._place(replace(self.grid, shape=self.camera.grid_shape(job.layout, periodic), periodic=periodic))
        return job

    def sample(
        self,
        channel: Callable[[Model], Channel],
        groups: np.ndarray,
        whole: ImageJob,
        edges: Edges | None = None,
    ) -> Sample:
        """This job, which is `whole.on_patches`, as the search needs it."""

        def parts(model: Model) -> list[Part]:
            self.channels = [channel(model)]
            return [self.part(index) for index in range(self.layout.parts)]

        tried, run = (j.layout.parts // j.layout.channels * math.prod(j.grid.shape) for j in (self, whole))
        trials = affordable_trials(tried, run, self.grid.ndim)
        padded = partial(np.pad, pad_width=self.margins)
        edges = edges and edges._replace(groups=[*map(padded, edges.groups)])
        return Sample(parts, [*map(padded, groups)], trials, edges)

    def _find_padding(self, channel: int) -> float | None:
        return find_padding([self.layout.view(self.image, index) for index in self._sampled(channel)])

    @cached_property
    def operator(self) -> Operator:
        return self.camera.operator(self.grid.shape, self.precision)

    def _sampled(self, channel: int) -> list[int]:
        indices = [index for index in range(self.layout.parts) if self.layout.channel(index) == channel]
        return indices[:: -(-len(indices) // _MOST_SAMPLED_PARTS)]

    def channel_parts(self, channel: int) -> list[np.ndarray]:
        """Evenly spread parts of a channel, for its estimates."""
        parts = [self.unpadded(index) for index in self._sampled(channel)]
        if self.paddings[channel] is not None:  # blank frames tell nothing
            return [part for part in parts if np.isfinite(part).any()] or [np.zeros_like(parts[0])]
        return parts

    def unpadded(self, index: int) -> np.ndarray:
        """A part, with NaN for its padding."""
        return self.without_padding(self.layout.view(self.image, index), self.layout.channel(index))

    def without_padding(self, part: np.ndarray, channel: int) -> np.ndarray:
        value = self.paddings[channel]
        if value is None or not (padded := padded_pixels(part, value)).any():
            return part
        return np.where(padded, np.nan, part.astype(np.result_type(part.dtype, np.float32), copy=False))

    def normalised(self, index: int, scale: float, values: np.ndarray) -> Frame:
        """A part from its `unpadded` values.

        Taking off the dark level keeps single precision accurate on a large offset. A start from
        zero means the data's zero.
        """
        original = self.layout.view(self.image, index)
        from_zero = self.settings.solver.start == "zero" or self.is_complex
        origin = 0.0 if from_zero else robust_limits([values])[0]
        padding = (
            None if np.may_share_memory(values, original) else (np.isnan(values) & ~np.isnan(original))[:1]
        )
        data = self.scaled(values, origin, scale)
        known = np.isfinite(data) if self.has_missing or padding is not None else None
        return Frame(original, data, known, padding, origin, scale)

    def scaled(self, values: np.ndarray, origin: float, scale: float) -> np.ndarray:
        values = np.concatenate([values.real, values.imag]) if self.is_complex else values
        data = np.empty(values.shape, self.precision)

        def convert(slab: slice) -> None:
            # In double precision, so that the same image in another unit rounds to the same numbers.
            data[:, slab] = np.subtract(values[:, slab], origin, dtype=float) * (1 / scale)

        over_slabs(convert, values.shape[1:])
        return data

    def on_grid(
        self, data: np.ndarray, known: np.ndarray | None, filled: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The data with gaps filled and the frame extended, which is a first guess, and their weights.

        `filled` marks the pixels that hold a good guess already; by default, the `known` ones.
        """
        if known is not None:
            data = fill_gaps(data, known if filled is None else filled)
        if data.shape[1:] == self.grid.shape:
            return data, None if known is None or known.all() else known.astype(data.dtype)
        weights = np.ones_like(data[:1]) if known is None or known.all() else known.astype(data.dtype)
        return np.pad(data, self.margins, "symmetric"), np.pad(weights, self.margins)

    def writer(self, frame: Frame, bounds: Bounds | None) -> Callable[[np.ndarray, np.ndarray], None]:
        window, original, padding, origin, scale = (
            self.frame,
            frame.original,
            frame.padding,
            frame.origin,
            frame.scale,
        )

        def write(image: np.ndarray, out: np.ndarray) -> None:
            if out.dtype.kind == "c":
                out.real, out.imag = scale * image[window]
            else:
                np.multiply(image[window], scale, out=out, dtype=out.dtype)
                out += origin
            if bounds is not None:
                np.clip(out, *bounds, out=out)
            if padding is not None:
                np.copyto(out, original, where=padding, casting="unsafe")

        return write

    def canvas(self) -> np.ndarray:
        if self.layout.parts == 1 and not self.layout.has_alpha:
            return np.empty(self.layout.shape, self.dtype)
        return self.image.astype(self.dtype, order="C")

    def residual_view(self, problem: Problem, frame: Frame) -> Callable[[np.ndarray], np.ndarray]:
        scale, padding = frame.scale, frame.padding

        def residual(image: np.ndarray) -> np.ndarray:
            channels = scale * problem.data_term.residual(self.operator.forward(image))[self.frame]
            channels *= True if padding is None else ~padding
            return to_complex(channels)[None] if self.is_complex else channels

        return residual

    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        whole = np.zeros(self.layout.shape, bool if name == "rejected" else self.dtype)
        for index, piece in pieces.items():
            self.layout.view(whole, index)[...] = piece
        return whole


def mirrored_into(data: np.ndarray, area: np.ndarray) -> np.ndarray:
    """`data` with the area showing what lies as far beyond its edge, or else what lies on that edge."""
    from scipy import ndimage

    if area.all():
        return np.zeros_like(data)
    places = np.array(np.nonzero(area))
    edge = ndimage.distance_transform_edt(area, return_distances=False, return_indices=True)[:, area]
    beyond = (2 * edge - places - np.sign(edge - places)).clip(0, np.array(area.shape)[:, None] - 1)
    mirrored = data.copy()
    mirrored[:, area] = data[:, *np.where(area[*beyond], edge, beyond)]
    return mirrored


def _numbers(image: ArrayLike) -> np.ndarray:
    if isinstance(image, np.ma.MaskedArray) and image.dtype.kind in "biuf":
        return np.ma.filled(image.astype(np.result_type(image.dtype, np.float32)), np.nan)
    array = np.asarray(image)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"The image must hold numbers, not {array.dtype}.")
    return array


def _warn_of_missing(image: np.ndarray) -> bool:
    missing = image.size - np.count_nonzero(np.isfinite(image)) if image.dtype.kind in "fc" else 0
    if missing == image.size:
        raise ValueError("Every pixel is NaN or infinite, so there is nothing to restore.")
    if missing:
        warnings.warn(
            f"{missing} pixels are NaN or infinite. They are treated as missing, and filled.", stacklevel=2
        )
    return bool(missing)
