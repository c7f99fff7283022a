"""MRI off the grid: Fourier samples at any places, through finufft.

A sample at `k` cycles per field of view is `sum(u[x] * exp(-2j pi k.x / n)) / sqrt(u.size)`, with `x` counted
from `n // 2`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, reduce
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from scipy import fft

from ..kernels.threads import in_parallel, thread_count
from .base import Spectrum
from .fourier import Coils, FourierOperator
from .grid import from_sets, to_sets
from .least_squares import largest_eigenvalue

# Chosen: finufft's tolerance and oversampling, by dimensions. The lower oversampling is three times as fast.
_SINGLE = {2: {"eps": 1e-4, "upsampfac": 1.25}, 3: {"eps": 1e-3, "upsampfac": 1.25}}
_DOUBLE = {"eps": 1e-10, "upsampfac": 2.0}
_WORK = 8  # chosen: a transform costs at least so many plain passes over its image
_DENSITY_STEPS = 4  # chosen
_LANCZOS_STEPS, _NORM_MARGIN = 14, 1.05  # chosen: within 2% from below. At 8% too low, solvers diverge
_COVERAGE_WIDTH = 6  # chosen, in cycles per field of view: wider than the gaps that can be filled
_RUN = 8  # chosen, likewise: nearer samples of a shot tell of each other


class Transform:
    """Between images `(count, *shape)` and samples `(count, places)`, in the precision of `places`.

    Each thread has a plan of its own: finufft's own threads would add in no fixed order.
    """

    def __init__(self, places: np.ndarray, shape: tuple[int, ...], pixels: int | None = None) -> None:
        try:
            import finufft
        except ImportError:
            raise ValueError(
                'Radial and spiral MRI need an extra: pip install "napari-nonconvex-tv[noncartesian]".'
            ) from None
        self._make_plan, self.shape = finufft.Plan, shape
        self._scale = (pixels or math.prod(shape)) ** -0.5
        self._angles = [
            (2 * np.pi / n * line).astype(places.dtype) for line, n in zip(places.T, shape, strict=True)
        ]
        self._dtype = np.result_type(places.dtype, np.complex64)
        self._plans: SimpleQueue[Any] = SimpleQueue()

    def forward(self, images: np.ndarray) -> np.ndarray:
        return self._apply("execute", images, (len(self._angles[0]),))

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self._apply("execute_adjoint", samples, self.shape)

    def _apply(self, method: str, arrays: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        arrays, out = np.ascontiguousarray(arrays, self._dtype), np.zeros((len(arrays), *shape), self._dtype)

        def run(first: int, last: int) -> None:
            plan = self._take_plan()
            for number in range(first, last):
                getattr(plan, method)(arrays[number], out=out[number])
                out[number] *= self._scale
            self._plans.put(plan)

        if len(self._angles[0]):
            in_parallel(run, len(arrays), _WORK * len(arrays) * math.prod(self.shape))
        return out

    def _take_plan(self) -> Any:
        try:
            return self._plans.get_nowait()
        except Empty:
            options: Any = _SINGLE[len(self.shape)] if self._dtype == np.complex64 else _DOUBLE
            plan = self._make_plan(2, self.shape, isign=-1, dtype=self._dtype.name, nthreads=1, **options)
            plan.setpts(*self._angles)
            return plan


class Places:
    """Where samples lie, `(shots, points, axes)` in cycles per field of view, and which were `measured`.

    If `shape` is wider than the image that the samples' scale refers to, `pixels` is the size of that.
    """

    def __init__(
        self, trajectory: np.ndarray, measured: np.ndarray, shape: tuple[int, ...], pixels: int | None = None
    ) -> None:
        self.trajectory, self.measured, self.shape = trajectory, measured, shape
        self.pixels = pixels or math.prod(shape)

    def transform(self, dtype: Any) -> Transform:
        """To the measured samples alone."""
        return Transform(self.trajectory[self.measured].astype(dtype), self.shape, self.pixels)

    @cached_property
    def density(self) -> np.ndarray:
        """The share of a grid cell that each sample stands for; 1 for one that lies alone or is not measured.

        Pipe and Menon's iteration (Magn. Reson. Med. 41, 1999), with the squared overlap of two samples'
        waves as its kernel, which makes the weights a preconditioner too (Ong, Uecker and Lustig, IEEE TMI
        39, 2020).
        """
        doubled = Transform(
            2 * self.trajectory[self.measured].astype(np.float32), tuple(2 * n for n in self.shape)
        )
        window = reduce(
            np.multiply.outer, [2 - 2 * np.abs(np.arange(-n, n, dtype=np.float32)) / n for n in self.shape]
        )
        weights = np.ones((1, np.count_nonzero(self.measured)), np.float32)
        for _ in range(_DENSITY_STEPS):
            weights /= doubled.forward(doubled.adjoint(weights) * window).real
        density = np.ones(self.measured.shape, np.float32)
        density[self.measured] = weights[0].clip(max=1) * (self.pixels / math.prod(self.shape))
        return density

    @cached_property
    def gain(self) -> float:
        """A close bound on the largest eigenvalue of `A' density A`."""
        transform, density = self.transform(np.float32), self.density[self.measured]
        start = np.random.default_rng(0).standard_normal((1, *self.shape), np.float32).astype(np.complex64)
        largest = largest_eigenvalue(
            lambda u: transform.adjoint(density * transform.forward(u)), start, _LANCZOS_STEPS
        )
        return _NORM_MARGIN * largest or 1.0

    @cached_property
    def coverage(self) -> np.ndarray:
        """The share of k-space around each sample that was measured."""
        transform, coverage = self.transform(np.float32), np.ones(self.measured.shape, np.float32)
        lines = [
            np.exp(-2 * (np.pi * _COVERAGE_WIDTH * (np.arange(n) - n // 2) / n) ** 2) for n in self.shape
        ]
        spread = transform.adjoint(self.density[self.measured][None]) * reduce(np.multiply.outer, lines)
        coverage[self.measured] = transform.forward(spread)[0].real.clip(1e-3, 1)
        return coverage

    def weighted_normal(self) -> Callable[[np.ndarray], np.ndarray]:
        """`A' density A` as a convolution on a doubled grid, whose cost does not grow with the samples."""
        doubled, spatial = tuple(2 * n for n in self.shape), range(1, len(self.shape) + 1)
        transform = Transform(2 * self.trajectory[self.measured].astype(np.float32), doubled, self.pixels**2)
        multiplier = fft.fftn(fft.ifftshift(transform.adjoint(self.density[self.measured][None])[0])).real

        def apply(images: np.ndarray) -> np.ndarray:
            workers = thread_count(len(images) * multiplier.size)
            spectra = fft.fftn(images, doubled, spatial, workers=workers)
            spectra *= multiplier
            return np.asarray(
                fft.ifftn(spectra, axes=spatial, overwrite_x=True, workers=workers)[
                    :, *map(slice, self.shape)
                ]
            )

        return apply

    def draws(self, random: np.random.Generator) -> np.ndarray:
        """A uniform random number for each sample, the same along short runs of a shot."""
        steps = np.linalg.norm(np.diff(self.trajectory, axis=1, prepend=self.trajectory[:, :1]), axis=-1)
        runs = (np.minimum(steps, _RUN).cumsum(1) / _RUN + random.random((len(steps), 1))).astype(int)
        return np.take_along_axis(random.random((len(runs), runs.max() + 1)), runs, 1)


class NonuniformFourier(FourierOperator):
    """The samples that each coil takes at `places`, and zero where none was measured."""

    diagonal = False

    def __init__(self, places: Places, maps: np.ndarray | None, real: bool, dtype: Any) -> None:
        super().__init__(places.shape, real)
        self.places, self.density = places, places.density.astype(dtype)
        self._coils, self._transform = None if maps is None else Coils(maps, real), places.transform(dtype)
        self._where = slice(None) if places.measured.all() else np.flatnonzero(places.measured)

    @property
    def bound(self) -> Spectrum:
        return self.places.gain * (self._coils.gain if self._coils else 1)

    @property
    def coverage(self) -> np.ndarray:
        return self.places.coverage

    def draws(self, random: np.random.Generator) -> np.ndarray:
        return self.places.draws(random)

    def forward(self, image: np.ndarray) -> np.ndarray:
        samples = self._transform.forward(self._coils.views(image) if self._coils else to_sets(image, 1))
        data = np.zeros((len(samples), *self.places.measured.shape), samples.dtype)
        data.reshape(len(data), -1)[:, self._where] = samples
        return data

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        views = self._transform.adjoint(data.reshape(len(data), -1)[:, self._where])
        return self._coils.combined(views) if self._coils else from_sets(views, self.real)
