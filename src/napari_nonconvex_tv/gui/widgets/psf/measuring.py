"""From an image of beads to a PSF, off the GUI thread."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .... import simulate
from ....estimate.psf.beads import BeadAverage, average_beads, without_bead
from ....optics.microscope import Optics, microscope

Voxel = tuple[float, ...] | None


class MadePSF(NamedTuple):
    """`note` is a sentence for the report. `voxel` is in micrometres, and `theory` has the same."""

    psf: np.ndarray
    note: str = ""
    voxel: Voxel = None
    theory: np.ndarray | None = None
    beads: BeadAverage | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """`read` gives the beads, of voxel size `own`. The PSF has `wanted`, and is for the shape `stack`."""

    read: Callable[[], Any]
    own: Voxel
    wanted: Voxel
    stack: tuple[int, ...] | None
    flat: bool
    optics: Optics
    averages: bool
    shape: tuple[int, ...] | None
    centres: np.ndarray | None
    diameter: float
    fits_pupil: bool

    def psf(self) -> MadePSF:
        bead, average, notes = np.asarray(self.read()), None, []
        own, voxel = self.own or self.wanted, self.wanted or self.own
        if (self.diameter or self.fits_pupil) and (own is None or len(own) < bead.ndim):
            raise ValueError(
                "The beads' voxel size is unknown. Type it in micrometres, such as 0.3, 0.1, 0.1."
            )
        if self.averages:
            average = average_beads(bead, self.shape, self.centres, warn_of_cone=not self.fits_pupil)
            bead, found = average.image, max(average.found, len(average.centres))
            notes.append(f"It is the mean of {len(average.centres)} of the {found} beads found.")
        if self.fits_pupil and own and voxel:
            fit = simulate.fit_pupil(bead, own, self.optics, bead_diameter=self.diameter)
            psf = fit.psf(voxel[-2:] if self.flat else voxel, self.stack)
            notes.append(
                f"Its pupil has {fit.aberrations.in_words()}, and leaves {fit.misfit:.0%} unexplained."
            )
        else:
            bead, background = without_bead(bead, self.diameter, own), 0 if self.averages else None
            psf = simulate.repair_psf(bead, background=background, spacing=self.wanted, psf_spacing=self.own)
        if self.flat and psf.ndim == 3:
            psf = psf[len(psf) // 2] / psf[len(psf) // 2].sum()
            notes.append("The image has no Z axis, so this is the focal plane.")
        if self.wanted and not self.own:
            notes.append("The beads' layer has no scale, so their voxel size is taken to be the image's.")
        voxel = voxel[-psf.ndim :] if voxel and len(voxel) >= psf.ndim else None
        return MadePSF(psf, " ".join(notes), voxel, self._theory(voxel), average)

    def _theory(self, voxel: Voxel) -> np.ndarray | None:
        if voxel is None or (self.optics.numerical_aperture or 0) >= (self.optics.refractive_index or 0):
            return None
        return microscope(self.optics).psf(voxel, (1,) * len(voxel))
