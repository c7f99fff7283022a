"""What the tasks that take an image have in common: checks, the frame, and the way to and from the engine."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.intensity import robust_limits
from ...estimate.psf.prepare import prepare_psf
from ...operators.base import Identity, Operator
from ...operators.convolution import Convolution
from ...operators.grid import slabs, to_complex
from ...solvers.problem import Problem
from .. import memory
from ..axes import Layout, resolve_axes
from ..choices import make_grid, working_type
from ..defaults import choose_prior
from ..job import Job

if TYPE_CHECKING:
    from ..settings import Settings


class ImageJob(Job):
    """An image, perhaps blurred. Under a blur with open borders the grid is larger than its frame."""

    def __init__(
        self,
        settings: Settings,
        image: ArrayLike,
        psf: ArrayLike | None,
        psf_spacing: tuple[float, ...] | None,
    ) -> None:
        self.settings, self.notes = settings, []
        shape = np.shape(image)
        self.layout = Layout(shape, resolve_axes(shape, settings.axes))
        self.psf = None if psf is None else self._checked_psf(psf, psf_spacing)
        psf_shape = None if self.psf is None else self.psf.shape
        memory.refuse_if_too_large(dataclasses.replace(settings, axes=self.layout.axes), shape, psf_shape)
        self.image = _numbers(image)
        self.is_complex = self.image.dtype.kind == "c"
        if self.is_complex and (settings.bounds is not None or self.layout.colours > 1):
            raise ValueError("A complex image can have neither bounds nor colours.")
        double = self.image.dtype.kind in "fc" and self.image.real.dtype.itemsize >= 8
        self.dtype = np.dtype(
            (complex if double else np.complex64) if self.is_complex else float if double else np.float32
        )
        self.has_missing = _warn_of_missing(self.image)
        frame = grid = self.layout.spatial_shape
        if psf_shape is not None and settings.boundary != "periodic":
            grid = memory.padded_shape(frame, psf_shape)
        self.grid = make_grid(settings, self.layout, grid)
        self.margins = [((size - n) // 2, (size - n + 1) // 2) for n, size in zip(frame, grid, strict=True)]
        self.frame = (
            slice(None),
            *(slice(before, before + n) for (before, _), n in zip(self.margins, frame, strict=True)),
        )
        self.prior = choose_prior(settings, self.grid.ndim)

    def _checked_psf(self, psf: ArrayLike, psf_spacing: tuple[float, ...] | None) -> np.ndarray:
        layout = self.layout
        spacing = layout.along_spatial(self.settings.spacing, "spacing")
        kernel = prepare_psf(psf, layout.spatial_shape, spacing, psf_spacing)
        if kernel.ndim < len(layout.spatial):
            self.layout = Layout(layout.shape, layout.axes, planewise=True)
            self.notes.append("The PSF is 2D, so the stack is restored plane by plane.")
        return _trimmed(kernel)

    @cached_property
    def operator(self) -> Operator:
        return (
            Identity()
            if self.psf is None
            else Convolution(self.psf, self.grid.shape, working_type(self.settings))
        )

    def channel_parts(self, channel: int, most: int = 64) -> list[np.ndarray]:
        """Up to `most` evenly spread parts of a channel, for its estimates."""
        layout = self.layout
        indices = [index for index in range(layout.parts) if layout.channel(index) == channel]
        return [layout.view(self.image, index) for index in indices[:: -(-len(indices) // most)]]

    def normalised(self, index: int, scale: float) -> tuple[np.ndarray, np.ndarray | None, float]:
        """A part as `(data - origin) / scale`, where its finite values are, and that origin.

        Taking off the dark level keeps single precision accurate on a large offset. A start from
        zero means the data's zero.
        """
        part = self.layout.view(self.image, index)
        from_zero = self.settings.solver.start == "zero" or self.is_complex
        origin = 0.0 if from_zero else robust_limits([part])[0]
        part = np.concatenate([part.real, part.imag]) if self.is_complex else part
        data = np.empty(part.shape, working_type(self.settings))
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
        margins = [(0, 0), *self.margins]
        weights = np.ones_like(data[:1]) if known is None or known.all() else known.astype(data.dtype)
        return np.pad(data, margins, "symmetric"), np.pad(weights, margins)

    def writer(
        self, origin: float, scale: float, bounds: tuple[float | None, float | None] | None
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
    bounds: tuple[float | None, float | None] | None,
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


def _trimmed(psf: np.ndarray) -> np.ndarray:
    """Without the empty border, which would only enlarge the grid. The centre stays at `n // 2`."""
    window = []
    for axis, size in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(size, -1).sum(1)
        radius = np.abs(np.flatnonzero(profile > 1e-9) - size // 2).max()
        window.append(slice(max(size // 2 - radius, 0), size // 2 + radius + 1))
    return psf[tuple(window)] / psf[tuple(window)].sum()
