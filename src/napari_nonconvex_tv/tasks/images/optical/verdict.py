"""What an image says of the PSF that it is about to be deconvolved with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....estimate.psf.check import evidence, sections
from ....estimate.psf.faults import peak_of
from ....notices import warn

# Chosen: above what 80 images gave under their own PSFs, simulated and real.
_EXCESS, _GAIN = 10.0, 0.2
_BLIND = "though one that is too narrow, turned over or slightly off would pass"


def check_psf(parts: Sequence[np.ndarray], psf: np.ndarray, z: int, where: str) -> str:
    """Warn of what speaks against it, and return a note. `z` is the spatial axis across a stack's planes."""
    peak, side = peak_of(psf), 1 if z == 0 else 0
    views = {"": (0, psf)} if psf.ndim == 2 else {"": (z, psf.take(peak[z], z))}
    if psf.ndim == 3:
        views[" in depth"] = side, psf.take(peak[side], side)
    found = {name: evidence(sections(parts, axis), own) for name, (axis, own) in views.items()}
    faults = []
    for name, each in found.items():
        if each and each.excess > _EXCESS:
            faults.append(
                f"it has {each.excess:.0f} times the expected detail{name} where the PSF passes none"
            )
        elif each and each.gain > _GAIN:
            faults.append(f"a PSF at most {each.width:.0%} as wide{name} fits it much better")
    if faults:
        warn(
            f"The PSF{where} does not suit the image: {', and '.join(faults)}. Check its width, "
            "direction and voxel size. An image that was sharpened, or whose noise is coarse, looks the same."
        )
        return f"PSF check{where}: the image speaks against it, as {', and '.join(faults)}."
    if not any(found.values()):
        return f"PSF check{where}: the image is too small or too empty for one."
    return f"PSF check{where}: nothing speaks against it, {_BLIND}."
