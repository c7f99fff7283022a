"""What the tasks that take an image have in common: checks, the frame, and the way to and from the engine."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.intensity import robust_limits
from ...operators.base import Operator
from ...operators.grid import slabs, to_complex
from ...solvers.problem import Problem
from ..choices import make_grid
from ..job import Job
from ..settings import Bounds, Settings
from .acquisition import Camera

_MOST_SAMPLED_PARTS = 64  # chosen: enough to span a film


class ImageJob(Job):
    """An image, perhaps blurred. Under a blur with open borders the grid is larger than its frame."""

    def __init__(self, settings: Settings, image: ArrayLike, camera: Camera) -> None:
        shape = np.shape(image)
        layout = camera.layout(shape, settings.axes)
        self.camera = camera = camera.fitted_to(layout, settings.spacing)
        self.layout = camera.layout(shape, layout.axes)
        super().__init__(replace(settings, axes=layout.axes), camera, shape)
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
        frame, grid = self.layout.spatial_shape, camera.grid_shape(self.layout, settings.periodic)
        self.grid = make_grid(settings, self.layout, grid)
        self.margins = [(0, 0), *(((m - n) // 2, (m - n + 1) // 2) for n, m in zip(frame, grid, strict=True))]
        self.frame = tuple(slice(before, -after or None) for before, after in self.margins)
        self.prior = settings.chosen_prior(self.grid.ndim)

    @cached_property
    def operator(self) -> Operator:
        return self.camera.operator(self.grid.shape, self.precision)

    def channel_parts(self, channel: int) -> list[np.ndarray]:
        """Evenly spread parts of a channel, for its estimates."""
        layout = self.layout
        indices = [index for index in range(layout.parts) if layout.channel(index) == channel]
        return [
            layout.view(self.image, index) for index in indices[:: -(-len(indices) // _MOST_SAMPLED_PARTS)]
        ]

    def normalised(self, index: int, scale: float) -> tuple[np.ndarray, np.ndarray | None, float]:
        """A part as `(data - origin) / scale`, where its finite values are, and that origin.

        Taking off the dark level keeps single precision accurate on a large offset. A start from
        zero means the data's zero.
        """
        part = self.layout.view(self.image, index)
        from_zero = self.settings.solver.start == "zero" or self.is_complex
        origin = 0.0 if from_zero else robust_limits([part])[0]
        part = np.concatenate([part.real, part.imag]) if self.is_complex else part
        data = np.empty(part.shape, self.precision)
        for slab in slabs(part.shape[1:]):
            # In double precision, so that the same image in another unit rounds to the same numbers.
            data[:, slab] = np.subtract(part[:, slab], origin, dtype=float) * (1 / scale)
        return data, np.isfinite(data) if self.has_missing else None, origin

    def on_grid(self, data: np.ndarray, known: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        """The data with gaps filled and the frame extended, which is a first guess, and their weights."""
        if known is not None:
            data = fill_gaps(data, known)
        if data.shape[1:] == self.grid.shape:
            return data, None if known is None or known.all() else known.astype(data.dtype)
        weights = np.ones_like(data[:1]) if known is None or known.all() else known.astype(data.dtype)
        return np.pad(data, self.margins, "symmetric"), np.pad(weights, self.margins)

    def writer(
        self, origin: float, scale: float, bounds: Bounds | None
    ) -> Callable[[np.ndarray, np.ndarray], None]:
        return partial(_write, self.frame, origin, scale, bounds)

    def canvas(self) -> np.ndarray:
        if self.layout.parts == 1 and not self.layout.has_alpha:
            return np.empty(self.layout.shape, self.dtype)
        return self.image.astype(self.dtype, order="C")

    def residual_view(self, problem: Problem, scale: float) -> Callable[[np.ndarray], np.ndarray]:
        def residual(image: np.ndarray) -> np.ndarray:
            channels = scale * problem.data_term.residual(self.operator.forward(image))[self.frame]
            return to_complex(channels)[None] if self.is_complex else channels

        return residual

    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        whole = np.zeros(self.layout.shape, bool if name == "rejected" else self.dtype)
        for index, piece in pieces.items():
            self.layout.view(whole, index)[...] = piece
        return whole

    def which(self, channel: int) -> str:
        """Words for a note that is about one channel."""
        return f" in channel {channel}" if self.layout.channels > 1 else ""


def _write(
    frame: tuple[slice, ...],
    origin: float,
    scale: float,
    bounds: Bounds | None,
    image: np.ndarray,
    out: np.ndarray,
) -> None:
    if out.dtype.kind == "c":
        out.real, out.imag = scale * image[frame]
        return
    np.multiply(image[frame], scale, out=out, dtype=out.dtype)
    out += origin
    if bounds is not None:
        np.clip(out, *bounds, out=out)


def fill_gaps(data: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`data` with each unknown pixel taken from the nearest known one."""
    from scipy import ndimage

    filled = np.zeros_like(data)
    for out, channel, valid in zip(filled, data, known, strict=True):
        if valid.all():
            out[...] = channel
        elif valid.any():
            out[...] = channel[
                *ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
            ]
    return filled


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
