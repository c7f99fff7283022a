"""How an image was taken: sharp, or through a blur."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.fft import next_fast_len

from ...estimate.psf.channels import ChannelPSFs, mixed_dimensions, split_channels, stacked
from ...estimate.psf.prepare import prepare_psf
from ...notices import warn
from ...operators.base import Identity, Operator
from ...operators.convolution import Convolution
from ...operators.deepening import MOST_TERMS, Deepening
from ..acquisition import BLURRED_HALO, HALO, Acquisition
from ..axes import SPATIAL, Layout, Shape

_NEGLIGIBLE_LIGHT = 1e-9  # chosen: below single precision
# Chosen: a margin holds this many voxels of a PSF, and all that has this share of its peak.
_SMALL_PSF, _CORE = 25, 0.01


class Camera(Acquisition):
    """The image is the scene. A subclass that blurs it gives `extent`, and `operator` or `operator_of`."""

    #: The shape over which the light of a point spreads; () if it does not.
    extent: Shape = ()

    def operator(self, shape: Shape, dtype: DTypeLike) -> Operator:
        """The forward model on a grid of this shape, which wraps."""
        return Identity(shape)

    def operator_of(self, region: tuple[range, ...], dtype: DTypeLike) -> Operator:
        """The forward model on these pixels of the whole image, of which some may lie outside it."""
        return self.operator(tuple(map(len, region)), dtype)

    @property
    def varies(self) -> bool:
        """Whether the operator depends on where its region lies."""
        return type(self).operator_of is not Camera.operator_of

    def of_channel(self, channel: int) -> Camera:
        """The one that took this channel."""
        return self

    def glare(self, part: np.ndarray, ceiling: float) -> Any:
        """The pixels around saturated lights that its blur cannot explain, and which count as padding."""
        return np.False_

    @property
    def noise_gain(self) -> float:
        """The share of white noise's power that it passes."""
        return self.operator_of(tuple(map(range, self.extent)), float).noise_gain if self.extent else 1.0

    @property
    def margins(self) -> Shape:
        """Along each axis, how many pixels outside the frame are solved for, on both sides together."""
        return self.extent

    @property
    def point_image(self) -> np.ndarray:
        """How it blurs a point, over its `extent`."""
        point = np.zeros((1, *self.extent))
        point[0, *(n // 2 for n in self.extent)] = 1
        return np.asarray(self.operator_of(tuple(map(range, self.extent)), float).forward(point)[0])

    def layout(self, shape: Shape, axes: str | None) -> Layout:
        return replace(super().layout(shape, axes), planewise=len(self.extent) == 2)

    def grid_shape(self, layout: Layout, periodic: bool) -> Shape:
        """The frame and all that shines into it, grown to a fast FFT size."""
        frame = layout.spatial_shape
        if periodic or len(self.extent) != len(frame):
            return frame
        sides = zip(frame, self.margins, strict=True)
        return tuple(n if k == 1 else next_fast_len(n + min(k, 2 * n - 1) + 1, True) for n, k in sides)

    def overlap(self, layout: Layout) -> Shape:
        reach = dict(zip(layout.spatial[::-1], self.extent[::-1], strict=False))
        halo = BLURRED_HALO if self.extent else HALO
        return tuple((halo + reach.get(n, 0) // 2) * (n in layout.spatial) for n in range(len(layout.shape)))

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        results = 8 * math.prod(layout.shape) if layout.parts > 1 else 0  # derived: two copies in float32
        return bytes_per_pixel * layout.colours * math.prod(self.grid_shape(layout, periodic)) + results


@dataclass(frozen=True, eq=False)
class Blur(Camera):
    """A camera with a point spread function, whose voxel size is `spacing`, and whose `axes` may be known."""

    psf: Any
    spacing: tuple[float, ...] | None = None
    prepared: bool = False
    axes: str | None = None

    @property
    def extent(self) -> Shape:  # type: ignore[override]
        shape = np.shape(self.psf)
        planes = next((n for n, size in enumerate(shape[:-2]) if size > 1), -2)
        return shape if self.prepared else shape[planes:]

    @property
    def arrays(self) -> dict[str, Any]:
        return {"psf": self.psf}

    def operator(self, shape: Shape, dtype: DTypeLike) -> Operator:
        return Convolution(self.psf, shape, dtype)

    @property
    def noise_gain(self) -> float:
        return float((self.psf**2).sum())

    @cached_property
    def margins(self) -> Shape:
        """A cone of defocus is so smooth that opposite sides of the frame can share what shines into them."""
        if not self.prepared or self.psf.ndim < 3:
            return self.extent
        core = np.nonzero(self.psf > _CORE * self.psf.max())
        sides = zip(self.extent, core, strict=True)
        return tuple(min(k, max(_SMALL_PSF, k // 3, 2 * int(abs(at - k // 2).max()) + 1)) for k, at in sides)

    @property
    def point_image(self) -> np.ndarray:
        return np.asarray(self.psf)

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Blur:
        if self.prepared:
            return self
        layout = replace(layout, planewise=False)
        self._check_axes(layout)
        psf = prepare_psf(
            self.psf, layout.spatial_shape, layout.along_spatial(spacing, "spacing"), self.spacing
        )
        return Blur(trimmed(psf), prepared=True)

    def _check_axes(self, layout: Layout) -> None:
        if self.axes is not None:
            shared = [letter for letter in layout.axes if letter in SPATIAL and letter in self.axes]
            if shared != [letter for letter in self.axes if letter in shared]:
                raise ValueError(
                    f"The PSF's axes are in the order {self.axes}, and the image's in the order "
                    f"{''.join(shared)}. Transpose one of them."
                )
        elif len(self.extent) > 3 and layout.channels > 1:
            raise ValueError(
                f"The PSF has the shape {self.extent}. Give one channel's, or name its axes: for one PSF a "
                "channel, with the channels first, set psf_axes='CZYX'."
            )
        elif len(self.extent) == 3 and self.extent[0] == layout.channels > 1:
            hint = "If those are one PSF for each channel, set psf_axes='CYX'."
            if len(layout.spatial) == 2:
                raise ValueError(f"The PSF has {layout.channels} planes, but the image has one. {hint}")
            if isinstance(self.psf, list | tuple):
                warn(f"The list of 2D PSFs is taken for the planes of one. {hint}")


@dataclass(frozen=True, eq=False)
class DeepBlur(Camera):
    """A camera whose `psfs` are those of evenly spaced planes, from a stack's first to its last.

    Once it is fitted to a stack, `along` holds the spatial axis that is Z, and the count of planes.
    """

    psfs: Any
    spacing: tuple[float, ...] | None = None
    axes: str | None = None
    along: tuple[int, int] | None = None

    @property
    def extent(self) -> Shape:  # type: ignore[override]
        return np.shape(self.psfs)[1:]

    @property
    def arrays(self) -> dict[str, Any]:
        return {"psf": self.psfs}

    def operator_of(self, region: tuple[range, ...], dtype: DTypeLike) -> Operator:
        assert self.along is not None
        (axis, planes), count = self.along, len(self.psfs)
        places = np.clip(region[axis], 0, planes - 1) * (count - 1) / (planes - 1)
        shares = (1 - np.abs(places[:, None] - np.arange(count))).clip(0)
        return Deepening(self.psfs, shares, axis, tuple(map(len, region)), dtype)

    @cached_property
    def noise_gain(self) -> float:
        return float(np.mean([np.vdot(psf, psf) for psf in self.psfs]))

    @cached_property
    def margins(self) -> Shape:
        each = (Blur(psf, prepared=self.along is not None).margins for psf in self.psfs)
        return tuple(map(max, zip(*each, strict=True)))

    @property
    def point_image(self) -> np.ndarray:
        return np.asarray(self.psfs[len(self.psfs) // 2])

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        spectra = min(len(self.psfs), MOST_TERMS) + 1
        return super().memory(layout, periodic, bytes_per_pixel + spectra * np.dtype(np.float32).itemsize)

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> DeepBlur:
        if self.along is not None:
            return self
        if len(replace(layout, planewise=False).spatial) != 3 or len(self.extent) != 3:
            raise ValueError("PSFs for several depths must have the axes Z, Y and X, and so must the image.")
        psfs = [Blur(psf, self.spacing, axes=self.axes).fitted_to(layout, spacing).psf for psf in self.psfs]
        return DeepBlur(stacked(psfs).astype(np.float32), along=depth_of(layout))


def depth_of(layout: Layout) -> tuple[int, int]:
    """Which of a stack's spatial axes is Z, and how many planes it has."""
    return [a for a in layout.axes if a in SPATIAL].index("Z"), layout.shape[layout.axes.index("Z")]


@dataclass(frozen=True, eq=False)
class ChannelBlurs(Camera):
    """A camera with a PSF for each channel. Tiles make room for the largest; solvers ask `of_channel`."""

    blurs: tuple[Blur | DeepBlur, ...]

    @property
    def extent(self) -> Shape:  # type: ignore[override]
        extents = [blur.extent for blur in self.blurs]
        if len(set(map(len, extents))) > 1:
            raise mixed_dimensions(extents)
        return tuple(map(max, zip(*extents, strict=True)))

    @property
    def arrays(self) -> dict[str, Any]:
        return {"psf": ChannelPSFs(blur.arrays["psf"] for blur in self.blurs)}

    def operator(self, shape: Shape, dtype: DTypeLike) -> Operator:
        raise TypeError("Each channel has its own operator: ask `of_channel` first.")

    def of_channel(self, channel: int) -> Camera:
        return self.blurs[channel]

    def memory(self, layout: Layout, periodic: bool, bytes_per_pixel: int) -> int:
        deep = (blur.memory(layout, periodic, bytes_per_pixel) for blur in self.blurs if blur.varies)
        return max([super().memory(layout, periodic, bytes_per_pixel), *deep])

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> ChannelBlurs:
        if len(self.blurs) != layout.channels:
            found = layout.channels if "C" in layout.axes else "no axis C"
            planes = len(self.extent) == 2 and "Z" in layout.axes
            raise ValueError(
                f"There are PSFs for {len(self.blurs)} channels, but the image, with the axes {layout.axes}, "
                f"has {found}. Give one PSF for each channel, or one for all."
                + " If these are the planes of one PSF, set psf_axes='ZYX'."
                * planes
            )
        fitted = []
        for channel, blur in enumerate(self.blurs):
            try:
                fitted.append(blur.fitted_to(layout, spacing))
            except ValueError as error:
                raise ValueError(f"Channel {channel}: {error}") from error
        return ChannelBlurs(tuple(fitted))


def camera(psf: Any, spacing: tuple[float, ...] | None = None, axes: str | None = None) -> Camera:
    if psf is None:
        return Camera()
    psfs, order = split_channels(psf, axes)
    if not psfs:
        raise ValueError("The list of PSFs is empty.")
    deep, order = "D" in (axes or "").upper(), order and order.replace("D", "")

    def blur(own: Any) -> Blur | DeepBlur:
        if not deep or np.ndim(own) < 3 + isinstance(psf, ChannelPSFs):
            return Blur(own, spacing, axes=order)
        return DeepBlur(own, spacing, order) if len(own) > 1 else Blur(own[0], spacing, axes=order)

    return ChannelBlurs(tuple(map(blur, psfs))) if len(psfs) > 1 else blur(psfs[0])


def trimmed(psf: np.ndarray) -> np.ndarray:
    """Without the empty border, which would only enlarge the grid. The centre stays at `n // 2`."""
    window = []
    for axis, size in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(size, -1).sum(1)
        radius = np.abs(np.flatnonzero(profile > _NEGLIGIBLE_LIGHT) - size // 2).max()
        window.append(slice(max(size // 2 - radius, 0), size // 2 + radius + 1))
    return psf[tuple(window)] / psf[tuple(window)].sum()
