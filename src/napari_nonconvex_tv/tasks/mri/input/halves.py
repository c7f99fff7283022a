"""An object that is cut apart at the borders of its image.

That is what `fftshift(fft2(image))` gives, and a receiver that turns the sign of every other line.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import fft

from ....notices import warn

# All chosen.
_CORE = 12  # samples on each side of the centre, which are most often measured in full
_CUT = 10  # times the power in the middle: so much on the border shows a cut
_SOLID = 0.25  # of the strongest line's power: less on the border is only the object's rim


def cut_axes(samples: np.ndarray) -> list[int]:
    """Of centred `(parts, coils, *spatial)`, the spatial axes whose image is empty in the middle."""
    shape = samples.shape[2:]
    core = [slice(max(n // 2 - _CORE, 0), n // 2 + _CORE) for n in shape]
    lengths = [len(range(n)[side]) for n, side in zip(shape, core, strict=True)]
    window = reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in lengths])
    axes = range(1, len(shape) + 1)
    # Without a shift, the middle of the image comes first.
    images = (fft.ifftn(part[:, *core] * window, axes=axes) for part in samples)
    power = sum((np.square(np.abs(image)).sum(0) for image in images), np.zeros(lengths))
    profiles = (np.moveaxis(power, axis, 0).reshape(n, -1).sum(1) for axis, n in enumerate(lengths))
    return [
        axis
        for axis, profile in enumerate(profiles)
        if len(profile) > _CORE
        and profile[len(profile) // 2] > max(_CUT * profile[0], _SOLID * profile.max())
    ]


def rejoined(samples: np.ndarray, letters: str, asked: str, has_maps: bool) -> str:
    """Move the image along the axes `asked` for, in place. Returns the setting that does so again."""
    if asked == "auto":
        asked = "".join(sorted((letters[axis] for axis in cut_axes(samples)), reverse=True))
        if not asked:
            return "off"
        remedy = "The given coil maps hold it there" if has_maps else "It was moved by half the image"
        warn(
            f"The object lies across the border along {asked}, and the middle is empty. {remedy}. "
            "Set half_shift to decide."
        )
        asked = "off" if has_maps else asked
    if asked != "off" and not set(asked) <= set(letters):
        raise ValueError(f"half_shift={asked!r} names an axis that this k-space lacks. It has {letters}.")
    for axis, (letter, n) in enumerate(zip(letters, samples.shape[2:], strict=True)):
        if letter in asked:
            ramp = np.exp(2j * np.pi * (np.arange(n) - n // 2) * (n // 2) / n)
            samples *= ramp.reshape(-1, *[1] * (len(letters) - 1 - axis))
    return asked
