"""Real FFTs of volumes in single precision, where they are most of a deblurring's time.

SciPy goes through memory once an axis, into a new array. Here a slab is finished while it is in the cache,
and a spectrum takes its image's place. Lines are transformed side by side in a *tile*, by decimation in
frequency, which leaves them in the order of reversed digits. A vector holds four complex numbers.

A real row of even length `2h` is taken as `h` complex numbers `z`. With `Z` their transform, its own is

    X[k] = (Z[k] + conj(Z[h - k])) / 2 - i exp(-i pi k / h) (Z[k] - conj(Z[h - k])) / 2

and the same with `-i` for `i` leads back from `X` to `Z`. `X[h]`, the *edge*, has no room in the row.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...kernels import kernel, subkernel
from ...kernels.threads import in_parallel
from ...kernels.vectors import LANES, Row, Vector, aligned_zeros, item, roomy_row, row, shuffle

Action = Callable[..., object]

_SLAB_VOXELS = 2**17  # chosen: so many are worked on at a time, which a core's cache holds
_FEWEST_VOXELS = 2**16  # chosen: less is not worth compiling for
_VECTORS = 4  # chosen: across a tile
_WIDTH, _LINES = _VECTORS * LANES, _VECTORS * LANES // 2
_SIN_3 = math.sin(2 * math.pi / 3)
_COS_5, _SIN_5 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_25, _SIN_25 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)
_swapped = shuffle(1, 0, 3, 2, 5, 4, 7, 6)
_evens, _odds = shuffle(0, 1, 8, 9, 4, 5, 12, 13), shuffle(2, 3, 10, 11, 6, 7, 14, 15)
_firsts, _seconds = shuffle(0, 1, 2, 3, 8, 9, 10, 11), shuffle(4, 5, 6, 7, 12, 13, 14, 15)


class _Radices(NamedTuple):
    radices: np.ndarray
    places: np.ndarray  # where in a tile each frequency ends up, and the first once more
    turns: np.ndarray  # the cosine and sine of each multiple of `pi / n`, in turn
    signs: np.ndarray  # a vector that conjugates, and one that makes `_swapped` a quarter turn


def suits(image: np.ndarray) -> bool:
    """Whether `through_spectra` takes this image, `(channels, *spatial)`."""
    large = image.ndim == 4 and image.dtype == np.float32 and image[0].size >= _FEWEST_VOXELS
    return large and all(n > 2 and n == fft.next_fast_len(n, real=True) for n in image.shape[1:])


def through_spectra(action: Action, images: Sequence[np.ndarray], use_up: bool) -> list[np.ndarray]:
    """As in the package, for images that suit."""
    spectra = [_Spectrum(np.ascontiguousarray(image), use_up) for image in images]
    channels, n0, n1, half = spectra[0].body.shape

    def act(rows: slice) -> None:
        for spectrum in spectra:
            spectrum.across_planes(rows, True)
        action(np.s_[:, rows, :half], *(spectrum.body[:, :, rows] for spectrum in spectra))
        for spectrum in spectra:
            spectrum.across_planes(rows, False)

    for spectrum in spectra:
        _by_slabs(spectrum.forward, channels * n0, images[0].size)
    _by_slabs(act, n1, images[0].size, LANES // 2)  # so many rows are whole vectors
    if images[0].shape[-1] % 2 == 0:
        edges = [fft.fft2(spectrum.edge, axes=(1, 2)) for spectrum in spectra]
        action(np.s_[:, :, half:], *edges)
        for spectrum, edge in zip(spectra, edges, strict=True):
            spectrum.edge[...] = fft.ifft2(edge, axes=(1, 2), norm="forward")
    for spectrum in spectra:
        _by_slabs(spectrum.back, channels * n0, images[0].size)
    return [spectrum.result for spectrum in spectra]


def plane_spectra(image: np.ndarray) -> np.ndarray:
    """As in the package, for an image that suits and whose rows have an even length."""
    planes, half = _planes(np.ascontiguousarray(image)), image.shape[-1] // 2
    spectra = np.empty((*planes.shape[:2], half + 1), np.complex64)

    def transform(slab: slice) -> None:
        body, edge = (np.empty((*planes[slab].shape[:2], n), np.complex64) for n in (half, 1))
        _along_rows(planes[slab], body, edge, True, 0.5)
        _along_columns(np.concatenate([body, edge], -1, out=spectra[slab]), 0, half + 1, True)

    _by_slabs(transform, len(planes), image.size)
    return spectra.reshape(*image.shape[:-1], -1)


def plane_images(spectra: np.ndarray, out: np.ndarray) -> None:
    """Invert `plane_spectra` into `out`, using up `spectra`."""
    planes, half = _planes(spectra), out.shape[-1] // 2

    def transform(slab: slice) -> None:
        _along_columns(planes[slab], 0, half + 1, False)
        body, edge = planes[slab, :, :half].copy(), planes[slab, :, half:].copy()
        _along_rows(body, _planes(out)[slab], edge, False, 1 / out[0].size)

    _by_slabs(transform, len(planes), out.size)


def across_planes(spectra: np.ndarray, forward: bool) -> None:
    """In place, and with no factor either way."""
    lines = spectra.reshape(*spectra.shape[:2], -1)
    _along_columns(lines, 0, lines.shape[-1], forward)


def _by_slabs(function: Callable[[slice], None], count: int, voxels: int, unit: int = 1) -> None:
    step = unit * max(1, _SLAB_VOXELS * count // (unit * voxels))

    def take(first: int, last: int) -> None:
        for slab in range(first, last):
            function(slice(slab * step, min((slab + 1) * step, count)))

    in_parallel(take, -(-count // step), voxels)


class _Spectrum:
    """An image on its way through its spectrum. Rows of odd length are left to SciPy, and have no edge."""

    def __init__(self, image: np.ndarray, use_up: bool) -> None:
        self._image, self._width = image, image.shape[-1]
        self.result = image if use_up else np.empty_like(image)
        self.edge = np.empty((*image.shape[:-1], 1), np.complex64)
        if self._width % 2:
            self.body = np.empty((*image.shape[:-1], self._width // 2 + 1), np.complex64)
        else:
            self.body = self.result.view(np.complex64)

    def forward(self, slab: slice) -> None:
        """Within these planes, counted through all channels."""
        image, body, edge = (_planes(array)[slab] for array in (self._image, self.body, self.edge))
        if self._width % 2:
            body[...] = fft.rfft(image)
        else:
            _along_rows(image, body, edge, True, 0.5)
        _along_columns(body, 0, body.shape[-1], True)

    def back(self, slab: slice) -> None:
        result, body, edge = (_planes(array)[slab] for array in (self.result, self.body, self.edge))
        _along_columns(body, 0, body.shape[-1], False)
        if self._width % 2:
            np.multiply(fft.irfft(body, self._width), self._width / self.result[0].size, out=result)
        else:
            _along_rows(body, result, edge, False, 1 / self.result[0].size)

    def across_planes(self, rows: slice, forward: bool) -> None:
        channels, n0, _, half = self.body.shape
        _along_columns(self.body.reshape(channels, n0, -1), rows.start * half, rows.stop * half, forward)


def _planes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, *array.shape[2:])


def _along_rows(
    source: np.ndarray, target: np.ndarray, edge: np.ndarray, forward: bool, scale: float
) -> None:
    source, target = (array.reshape(-1, array.shape[-1]).view(np.float32) for array in (source, target))
    half = source.shape[1] // 2
    tiles, plan = aligned_zeros((2, (half + LANES) * _WIDTH), np.float32), _plan(half, forward)
    _transform_rows(source, target, edge.ravel().view(np.float32), forward, np.float32(scale), plan, tiles)


def _along_columns(planes: np.ndarray, first: int, last: int, forward: bool) -> None:
    size = planes.shape[1]
    tile = aligned_zeros((size * _WIDTH,), np.float32)
    _transform_columns(planes.view(np.float32), 2 * first, 2 * last, _plan(size, forward), tile)


@lru_cache(maxsize=32)
def _plan(size: int, forward: bool) -> _Radices:
    radices, places, span = [], np.zeros(1, np.int64), size
    for radix in (4, 2, 3, 5):
        while span % radix == 0:
            span //= radix
            radices.append(radix)
            places = np.add.outer(span * np.arange(radix), places).ravel()
    turns = np.exp(1j * np.pi * np.arange(2 * size) / size).astype(np.complex64).view(np.float32)
    signs = np.resize(np.array([1, -1], np.float32), LANES)
    signs = np.array([signs, signs if forward else -signs])
    return _Radices(np.array(radices, np.int64), _WIDTH * np.append(places, 0), turns, signs)


@kernel
def _transform_columns(lines: np.ndarray, first: int, last: int, plan: _Radices, work: np.ndarray) -> None:
    """Along the middle axis, in place, for a range of the last that ends with a vector or with the axis."""
    tile, places, size = roomy_row(work, 0), roomy_row(plan.places, 0), lines.shape[1]
    for plane in range(len(lines)):
        for start in range(first, last, _WIDTH):
            for n in range(size):
                line = row(lines, plane, n, start)
                for x in range(0, _WIDTH, LANES):
                    tile[n * _WIDTH + x] = line[x]
            _transform(tile, size, plan)
            for n in range(size):
                line, place = row(lines, plane, n, start), item(places, n)
                for x in range(0, _WIDTH, LANES):
                    if start + x < last:
                        line[x] = tile[place + x]


@kernel
def _transform_rows(
    source: np.ndarray,
    target: np.ndarray,
    edge: np.ndarray,
    forward: bool,
    scale: float,
    plan: _Radices,
    tiles: np.ndarray,
) -> None:
    """From real rows to their half spectra, or back. A tile's spare lines write nothing."""
    near, far, places = roomy_row(tiles, 0), roomy_row(tiles, 1), roomy_row(plan.places, 0)
    half, end, turns = len(plan.places) - 1, len(source) - 1, roomy_row(plan.turns, 0)
    conjugate, sign, width = roomy_row(plan.signs, 0)[0], roomy_row(plan.signs, 1)[0], 2 * half
    for start in range(0, len(source), _LINES):
        for lane in range(0, _WIDTH, LANES):
            n = start + lane // 2
            a, b = row(source, min(n, end)), row(source, min(n + 1, end))
            c, d = row(source, min(n + 2, end)), row(source, min(n + 3, end))
            for x in range(0, width, LANES):
                k = x * _LINES + lane
                near[k], near[k + _WIDTH], near[k + 2 * _WIDTH], near[k + 3 * _WIDTH] = _transposed(
                    a[x], b[x], c[x], d[x]
                )
        edges = row(edge, 2 * start)
        if forward:
            _transform(near, half, plan)
        else:
            for x in range(0, _WIDTH, LANES):
                near[half * _WIDTH + x] = edges[x]
        for k in range(half + 1):
            own = item(places, k) if forward else k * _WIDTH
            other = item(places, half - k) if forward else (half - k) * _WIDTH
            cos, sin = scale * sign * item(turns, 2 * k), scale * item(turns, 2 * k + 1)
            for x in range(0, _WIDTH, LANES):
                z, mirrored = near[own + x], conjugate * near[other + x]
                odd = z - mirrored
                far[k * _WIDTH + x] = scale * (z + mirrored) + cos * _swapped(odd, odd) - sin * odd
        if forward:
            for x in range(0, _WIDTH, LANES):
                edges[x] = far[half * _WIDTH + x]
        else:
            _transform(far, half, plan)
            for k in range(half):
                for x in range(0, _WIDTH, LANES):
                    near[k * _WIDTH + x] = far[item(places, k) + x]
        done = far if forward else near
        for lane in range(0, _WIDTH, LANES):
            n = start + lane // 2
            a, b = row(target, n, width * (n > end)), row(target, n + 1, width * (n + 1 > end))
            c, d = row(target, n + 2, width * (n + 2 > end)), row(target, n + 3, width * (n + 3 > end))
            for x in range(0, width, LANES):
                k = x * _LINES + lane
                a[x], b[x], c[x], d[x] = _transposed(
                    done[k], done[k + _WIDTH], done[k + 2 * _WIDTH], done[k + 3 * _WIDTH]
                )


@subkernel
def _transposed(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple:
    p, q, r, s = _evens(a, b), _odds(a, b), _evens(c, d), _odds(c, d)
    return _firsts(p, r), _firsts(q, s), _seconds(p, r), _seconds(q, s)


@subkernel
def _turned(z: Vector, cos: float, signed_sin: Vector) -> Vector:
    return cos * z + signed_sin * _swapped(z, z)


@subkernel
def _transform(tile: Row, size: int, plan: _Radices) -> None:
    turns, sign, groups = roomy_row(plan.turns, 0), roomy_row(plan.signs, 1)[0], 1
    for radix in plan.radices:
        span = size // (groups * radix)
        gap = span * _WIDTH
        for j in range(span):
            n = 4 * j * groups
            cos1, sin1 = item(turns, n), sign * item(turns, n + 1)
            cos2, sin2 = item(turns, 2 * n * (radix > 2)), sign * item(turns, 2 * n * (radix > 2) + 1)
            cos3, sin3 = item(turns, 3 * n * (radix > 3)), sign * item(turns, 3 * n * (radix > 3) + 1)
            cos4, sin4 = item(turns, 4 * n * (radix > 4)), sign * item(turns, 4 * n * (radix > 4) + 1)
            for count in range(groups * _VECTORS):
                p = j * _WIDTH + count // _VECTORS * radix * gap + count % _VECTORS * LANES
                a, b = tile[p], tile[p + gap]
                if radix == 2:
                    tile[p], tile[p + gap] = a + b, _turned(a - b, cos1, sin1)
                elif radix == 3:
                    c = tile[p + 2 * gap]
                    even, odd = a - 0.5 * (b + c), _SIN_3 * sign * _swapped(b - c, b)
                    tile[p], tile[p + gap] = a + (b + c), _turned(even + odd, cos1, sin1)
                    tile[p + 2 * gap] = _turned(even - odd, cos2, sin2)
                elif radix == 4:
                    c, d = tile[p + 2 * gap], tile[p + 3 * gap]
                    odd = sign * _swapped(b - d, b)
                    tile[p], tile[p + gap] = (a + c) + (b + d), _turned(a - c + odd, cos1, sin1)
                    tile[p + 2 * gap] = _turned((a + c) - (b + d), cos2, sin2)
                    tile[p + 3 * gap] = _turned(a - c - odd, cos3, sin3)
                else:
                    c, d, e = tile[p + 2 * gap], tile[p + 3 * gap], tile[p + 4 * gap]
                    b, c, d, e = b + e, c + d, sign * _swapped(c - d, c), sign * _swapped(b - e, b)
                    even, odd = a + _COS_5 * b + _COS_25 * c, _SIN_5 * e + _SIN_25 * d
                    tile[p], tile[p + gap] = a + b + c, _turned(even + odd, cos1, sin1)
                    tile[p + 4 * gap] = _turned(even - odd, cos4, sin4)
                    even, odd = a + _COS_25 * b + _COS_5 * c, _SIN_25 * e - _SIN_5 * d
                    tile[p + 2 * gap] = _turned(even + odd, cos2, sin2)
                    tile[p + 3 * gap] = _turned(even - odd, cos3, sin3)
        groups *= radix
