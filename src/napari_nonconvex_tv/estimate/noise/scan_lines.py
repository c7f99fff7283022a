"""The shift between the odd and even lines of a scan that records in both directions. NaN is missing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

# All are chosen.
_BAND, _FEWEST_BANDS, _NARROWEST = 4, 8, 32  # rows that vote together; and pixels of a row
_LARGEST, _STEP = 16, 0.05  # of the shifts that are tried, in pixels
_SMOOTHINGS = (1.0, 3.0)  # pixels: for sharp scenes, and for dim ones
_SIGNIFICANCE, _SMALLEST = 5.5, 0.35  # standard errors; and pixels, below which a shift does no harm
_WHOLE = 0.15  # a shift this near to an even number is taken for it, which needs no interpolation
_LEAST_SPREAD = 0.5  # of the votes, so that a few bands which agree by chance prove nothing


def line_shift(planes: Sequence[np.ndarray]) -> float:
    """How far the even rows lie to the right of the odd ones, or 0 if the planes do not show that they do.

    Each row is matched with the mean of the two beside it, in which slanting structures cancel.
    """
    height, width = planes[0].shape
    bands = (height - 2) // _BAND
    if width < _NARROWEST or bands * len(planes) < _FEWEST_BANDS:
        return 0.0
    slopes = np.nan_to_num(np.diff(np.stack(planes)[:, : bands * _BAND + 2], axis=2), posinf=0, neginf=0)
    length = fft.next_fast_len(width + _LARGEST, real=True)
    frequencies = 2 * np.pi * fft.rfftfreq(length)
    rows = fft.rfft(slopes, length)
    cross = rows[:, 1:-1] * (rows[:, :-2] + rows[:, 2:]).conj()
    cross[:, ::2] = cross[:, ::2].conj()  # these are the odd rows
    cross = cross.reshape(-1, _BAND, len(frequencies)).sum(1)
    reach = min(_LARGEST, width // 8)
    shifts = np.arange(-reach / _STEP, reach / _STEP + 1) * _STEP
    turns = np.exp(1j * np.outer(frequencies, shifts)) - 1

    def match(smoothing: float) -> tuple[float, float]:
        """The evidence for the best shift in standard errors, and that shift."""
        weighted = cross * np.exp(-((smoothing * frequencies) ** 2))
        best = int(np.einsum("k,ks->s", weighted.sum(0), turns).real.argmax())
        gains = np.einsum("bk,k->b", weighted, turns[:, best]).real
        # A bright object in a few bands cannot carry the vote.
        votes = gains / np.maximum(np.abs(gains), np.median(np.abs(gains)) or np.inf)
        return votes.mean() * np.sqrt(len(votes) - 1) / max(votes.std(), _LEAST_SPREAD), float(shifts[best])

    evidence, shift = max(map(match, _SMOOTHINGS))
    if evidence < _SIGNIFICANCE or abs(shift) < _SMALLEST:
        return 0.0
    even = 2.0 * round(shift / 2)
    return even if abs(shift - even) < _WHOLE else round(shift, 2)


def realigned(data: np.ndarray, shift: float, first_row: int) -> np.ndarray:
    """With the rows moved by half the shift each. Fourier interpolation keeps white noise as it is."""
    moved, width = np.empty_like(data), data.shape[-1]
    for parity, distance in ((0, -shift / 2), (1, shift / 2)):
        chosen = (..., slice((parity - first_row) % 2, None, 2), slice(None))
        mirrored = np.concatenate([data[chosen], data[chosen][..., ::-1]], -1)
        if distance == round(distance):
            mirrored = np.roll(mirrored, round(distance), -1)
        else:
            mirrored = fft.irfft(
                fft.rfft(mirrored) * np.exp(-2j * np.pi * fft.rfftfreq(2 * width) * distance)
            )
        moved[chosen] = mirrored[..., :width]
    return moved
