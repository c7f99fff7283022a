"""A microscope's PSFs for a stack, with given aberrations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .aberrations import Aberrations
from .diffraction import usual_shape
from .imaging import FADE, Imaging, Scanning, fading
from .microscope import Microscope
from .pupil import Pupil

# Chosen: the waves RMS between neighbouring depths' PSFs, which are blended linearly, and the most PSFs.
_STEP, _MOST_DEPTHS = 0.045, 16
_MOST_WAVES = 10  # chosen: RMS
_SMEAR = 6  # chosen: resolutions by which a wave RMS spreads a focus, each way
_FADED = 4  # chosen: widths of its fading, after which a PSF is cut


def pupil_of(model: Microscope, sample_index: float | None) -> tuple[Pupil, Scanning | None]:
    values = model.values
    pupil = Pupil(values["na"], values["wavelength"], values["immersion_index"], sample_index)
    return pupil, Scanning(values["excitation"], values["pinhole"]) if model.kind == "confocal" else None


def from_mismatch(pupil: Pupil, depth: float, thickness: float, towards: bool) -> Aberrations:
    """For a stack that is `thickness` long and whose nearer end lies `depth` beyond the coverslip."""
    slope = pupil.spherical_per_depth * pupil.depth_per_travel
    nearest = pupil.spherical_per_depth * depth
    if (most := abs(nearest + slope * thickness)) > _MOST_WAVES:
        raise ValueError(
            f"That depth and index give {most:.0f} waves of aberration, which leave no image. Check both."
        )
    # Reversing a stack reverses the sign of spherical aberration, as it does that of defocus.
    first = -(nearest + slope * thickness) if towards else nearest
    return Aberrations(
        spherical=round(first, 4) + 0.0, spherical_slope=round(slope * bool(thickness), 6) + 0.0
    )


def aberrated_psfs(
    model: Microscope,
    voxel: Sequence[float],
    stack: Sequence[int],
    found: Aberrations,
    sample_index: float | None,
) -> np.ndarray:
    """Along a new first axis: one PSF, or several for evenly spaced planes from the first to the last."""
    pupil, scanning = pupil_of(model, sample_index)
    if found == Aberrations() and pupil.aperture == pupil.na:
        return model.psf(voxel, stack)[None]
    thickness = (stack[0] - 1) * voxel[0] if len(stack) == 3 else 0.0
    count = min(round(abs(found.spherical_slope) * thickness / _STEP) + 1, _MOST_DEPTHS)
    distances = np.linspace(0, thickness, count) if count > 1 else [thickness / 2]
    modes = [found.modes(distance) for distance in distances]

    lens = {name: model.values[name] for name in ("na", "wavelength", "immersion_index")}
    shape = np.array([1, *usual_shape(voxel, None if scanning else stack, **lens)][-3:])
    sizes = np.array([1.0, *voxel][-3:])
    if scanning or len(stack) == 2:  # a cone has room enough
        resolutions = np.array(
            [pupil.axial_radius * (len(stack) == 3), *[pupil.wavelength / pupil.na / 2] * 2]
        )
        shape += 2 * np.ceil(_SMEAR * max(math.hypot(*each) for each in modes) * resolutions / sizes).astype(
            int
        )
    reaches = np.array([found.axial_reach or np.inf, *[found.lateral_reach or np.inf] * 2]) / sizes
    shape = np.minimum(shape, 2 * np.ceil(reaches + _FADED * FADE) + 1).astype(int)
    window = reduce(np.multiply.outer, (fading(n, reach)[0] for n, reach in zip(shape, reaches, strict=True)))
    imaging = Imaging(pupil, scanning, sizes.tolist(), shape.tolist())
    psfs = np.stack([imaging.psf(each) * window for each in modes])
    psfs /= psfs.sum((1, 2, 3), float, keepdims=True)
    return psfs if len(stack) == 3 else psfs[:, 0]
