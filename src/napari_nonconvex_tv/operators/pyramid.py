"""Halving and doubling the last two axes, with a filter sharp enough to keep coarse detail whole."""

from __future__ import annotations

import numpy as np

from .framelet import Correlation

# Derived: the cubic convolution kernel (Keys 1981) at the eight pixels nearest to a coarse one.
_TAPS = np.array([-3, -9, 29, 111, 111, 29, -9, -3]) / 256
_REACH = len(_TAPS) // 2 - 1


def halved(image: np.ndarray) -> np.ndarray:
    """Every side halved, rounding up. The border mirrors."""
    for axis in (-2, -1):
        count = (image.shape[axis] + 1) // 2
        lines = _padded(image, axis, _REACH, _REACH + 1)
        taken = [_along(lines, axis, slice(n, n + 2 * count - 1, 2)) for n in range(len(_TAPS))]
        image = np.zeros_like(taken[0])
        for n in range(_REACH + 1):
            pair = taken[n] + taken[-1 - n]
            pair *= float(_TAPS[n])
            image += pair
    return image


def doubled(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolated to the `shape` that it was halved from."""
    for axis in (-1, -2):
        count, lines = image.shape[axis], _padded(image, axis, 2, 2)
        sides = list(image.shape)
        sides[axis] *= 2
        image = np.zeros(sides, image.dtype)
        for phase in (0, 1):
            taps = 2 * _TAPS[phase::2]
            terms = (
                float(tap) * _along(lines, axis, slice(n, n + count)) for n, tap in enumerate(taps, phase)
            )
            _along(image, axis, slice(phase, None, 2))[...] = sum(terms)
        image = _along(image, axis, slice(shape[axis]))
    return image


def halved_noise(correlation: Correlation) -> tuple[float, Correlation]:
    """What halving does to noise: the factor on its variance, and its correlation along both axes."""
    factor, after = 1.0, []
    for lags in (correlation or ((), ()))[-2:]:
        covariance = np.convolve([*lags[::-1], 1, *lags], np.convolve(_TAPS, _TAPS))
        variance, *others = covariance[len(covariance) // 2 :: 2].tolist()
        factor *= variance
        after.append(tuple(other / variance for other in others))
    return factor, tuple(after)


def _padded(image: np.ndarray, axis: int, before: int, after: int) -> np.ndarray:
    widths = [(0, 0)] * image.ndim
    widths[axis] = before, after
    return np.pad(image, widths, "symmetric")


def _along(array: np.ndarray, axis: int, taken: slice) -> np.ndarray:
    return array[..., taken] if axis == -1 else array[..., taken, :]
