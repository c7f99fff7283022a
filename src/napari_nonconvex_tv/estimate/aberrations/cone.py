"""The PSF that a fit tries: aberrated around the focus, and the data sheet's further out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...optics.imaging import Imaging, Pullback, Scanning, fading
from ...optics.pupil import MODES, Pupil

# Chosen: the voxels that aberrations are computed for. Beyond, they hardly change the haze.
_CORE, _CONFOCAL_CORE = (33, 49, 49), (25, 21, 21)


class Cone:
    """On a grid of this shape, centred on `n // 2`."""

    def __init__(
        self, pupil: Pupil, scanning: Scanning | None, voxel: Sequence[float], shape: Sequence[int]
    ) -> None:
        core = np.minimum(_CONFOCAL_CORE if scanning else _CORE, np.subtract(shape, 1) | 1).tolist()
        self._imaging = Imaging(pupil, scanning, voxel, core)
        self._core = tuple(
            slice(n // 2 - k // 2, n // 2 + k // 2 + 1) for n, k in zip(shape, core, strict=True)
        )
        self._haze = np.zeros(shape, np.float32)
        if not scanning:
            self._haze = Imaging(pupil, None, voxel, shape).psf([0] * MODES)
            self._haze /= self._haze[self._core].sum()

    def psf(self, modes: Sequence[float], axial: float, lateral: float) -> tuple[np.ndarray, Pullback]:
        """It ends at these reaches, in voxels. The pullback gives derivatives by the modes and by them.

        The core's light is 1 before the cut, or a fit could make its scene fainter by cutting more.
        """
        whole = self._haze.copy()
        whole[self._core], to_modes = self._imaging.with_pullback(modes)
        (z, by_z), (y, by_y), (x, by_x) = map(fading, whole.shape, (axial, lateral, lateral))
        window = np.multiply.outer(z, np.outer(y, x))

        def pullback(slope: np.ndarray) -> np.ndarray:
            by_modes, lit = to_modes(slope[self._core] * window[self._core]), slope * whole
            rows = lit @ x
            return np.array([*by_modes, rows @ y @ by_z, (lit @ by_x @ y + rows @ by_y) @ z])

        return whole * window, pullback
