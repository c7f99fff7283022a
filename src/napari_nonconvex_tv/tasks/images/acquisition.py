"""How an image was taken: sharp, or through a blur."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.fft import next_fast_len

from ...estimate.psf.prepare import prepare_psf
from ...operators.base import Identity, Operator
from ...operators.convolution import Convolution
from ..acquisition import BLURRED_HALO, HALO, Acquisition
from ..axes import Layout, Shape

_NEGLIGIBLE_LIGHT = 1e-9  # chosen: below single precision


class Camera(Acquisition):
    """The image is the scene. A subclass that blurs it gives `extent` and `operator`."""

    #: The shape over which the light of a point spreads; () if it does not.
    extent: Shape = ()

    def operator(self, shape: Shape, dtype: DTypeLike) -> Operator:
        """The forward model on a grid of this shape, which wraps."""
        return Identity(shape)

    @property
    def noise_gain(self) -> float:
        """The share of white noise's power that it passes."""
        return self.operator(self.extent, float).noise_gain if self.extent else 1.0

    def layout(self, shape: Shape, axes: str | None) -> Layout:
        return replace(super().layout(shape, axes), planewise=len(self.extent) == 2)

    def grid_shape(self, layout: Layout, periodic: bool) -> Shape:
        """The frame and all that shines into it, grown to a fast FFT size."""
        frame = layout.spatial_shape
        if periodic or len(self.extent) != len(frame):
            return frame
        sides = zip(frame, self.extent, strict=True)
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
    """A camera with a point spread function, whose voxel size is `spacing`."""

    psf: Any
    spacing: tuple[float, ...] | None = None
    prepared: bool = False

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

    def fitted_to(self, layout: Layout, spacing: tuple[float, ...] | None) -> Blur:
        if self.prepared:
            return self
        layout = replace(layout, planewise=False)
        psf = prepare_psf(
            self.psf, layout.spatial_shape, layout.along_spatial(spacing, "spacing"), self.spacing
        )
        return Blur(_trimmed(psf), prepared=True)


def camera(psf: Any, spacing: tuple[float, ...] | None = None) -> Camera:
    return Camera() if psf is None else Blur(psf, spacing)


def _trimmed(psf: np.ndarray) -> np.ndarray:
    """Without the empty border, which would only enlarge the grid. The centre stays at `n // 2`."""
    window = []
    for axis, size in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(size, -1).sum(1)
        radius = np.abs(np.flatnonzero(profile > _NEGLIGIBLE_LIGHT) - size // 2).max()
        window.append(slice(max(size // 2 - radius, 0), size // 2 + radius + 1))
    return psf[tuple(window)] / psf[tuple(window)].sum()
