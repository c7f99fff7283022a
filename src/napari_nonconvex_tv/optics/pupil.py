"""An objective's pupil: the shapes of its aberrations, and where they put the best focus."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy  # loads each subpackage on first use

MODES = 6
# Chosen: a sample of unknown index is taken for cytoplasm, or else for one that just carries the aperture.
_CYTOPLASM, _ABOVE_APERTURE = 1.36, 0.03
_RINGS = 160  # chosen: of equal area in the limit, for sums over the pupil
_FOCI_PER_WAVE = 14  # derived: primary spherical spreads its foci over 6 sqrt(5) axial radii a wave RMS
_FOCUS_SAMPLES = 16  # chosen: in an axial radius


@dataclass(frozen=True)
class Pupil:
    """A place in it is a ray's `n sin(angle)`. `wavelength` is in micrometres, and phases are in waves."""

    na: float
    wavelength: float
    immersion_index: float
    sample_index: float | None = None
    _through_focus: dict[int, np.ndarray] = field(default_factory=dict, compare=False, repr=False)

    @property
    def aperture(self) -> float:
        """Rays past the critical angle do not leave the sample."""
        return min(self.na, self.sample_index or self.na)

    @property
    def index(self) -> float:
        """The sample's refractive index, as given or as assumed."""
        return self.sample_index or max(_CYTOPLASM, self.na + _ABOVE_APERTURE)

    @property
    def axial_radius(self) -> float:
        """From the focus to the first minimum on the axis."""
        return self.wavelength / float(self.immersion_index - _cosine(self.immersion_index, self.aperture))

    def defocus(self, rays: np.ndarray) -> np.ndarray:
        """The phase of a micrometre more of immersion."""
        return (_cosine(self.immersion_index, rays) - self.immersion_index) / self.wavelength

    def modes(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The phases of `Aberrations.modes`. Each has an RMS of 1, and no piston, tilt or defocus."""
        rays, angle = np.minimum(np.hypot(y, x), self.aperture), np.arctan2(y, x)
        radius = rays / self.aperture
        astigmatism, coma = math.sqrt(6) * radius**2, math.sqrt(8) * (3 * radius**3 - 2 * radius)
        spherical = np.moveaxis(self._radial(rays) @ np.linalg.inv(self._triangle)[:, 2:], -1, 0)
        turns = [astigmatism * np.cos(2 * angle), astigmatism * np.sin(2 * angle)]
        return np.stack([*spherical, *turns, coma * np.cos(angle), coma * np.sin(angle)])

    @property
    def spherical_per_depth(self) -> float:
        """The spherical aberration that a micrometre of the sample causes."""
        return float((self.immersion_index**2 - self.index**2) * self._triangle[2, 2] / self.wavelength)

    @property
    def depth_per_travel(self) -> float:
        """How far the focus moves in the sample when the stage moves by one."""
        rays, weights = self._rings
        cosines = _cosine(self.immersion_index, rays), _cosine(self.index, rays)
        own, shared = np.cov(cosines, aweights=weights)[0]
        return float(own / shared)

    def best_focus(self, spherical: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        """The mean defocus, weighted by this power of the axis's brightness; and its derivatives."""
        rays, weights = self._rings
        reach = _FOCUS_SAMPLES * math.ceil(1 + _FOCI_PER_WAVE * float(np.abs(spherical).sum()))
        places = np.arange(-reach, reach + 1) * self.axial_radius / _FOCUS_SAMPLES
        if reach not in self._through_focus:
            self._through_focus[reach] = np.exp(2j * np.pi * np.outer(places, self.defocus(rays)))
        modes = self._ring_modes
        waves = weights * np.exp(2j * np.pi * (spherical @ modes))
        fields = self._through_focus[reach] @ (waves * np.vstack([np.ones_like(rays), 2j * np.pi * modes])).T
        brightness = np.abs(fields[:, 0]) ** 2
        shares = (brightness / brightness.max()) ** sharpness
        focus = shares @ places / shares.sum()
        rises = 2 * sharpness * (fields[:, 1:] / fields[:, :1]).real
        return float(focus), (shares * (places - focus)) @ rises / shares.sum()

    @cached_property
    def _rings(self) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = scipy.special.roots_legendre(_RINGS)
        return self.aperture * np.sqrt((nodes + 1) / 2), weights / 2

    @cached_property
    def _ring_modes(self) -> np.ndarray:
        return self.modes(np.zeros(_RINGS), self._rings[0])[:2]

    def _radial(self, rays: np.ndarray) -> np.ndarray:
        """Piston, defocus, the path that a mismatch adds, and primary spherical aberration.

        The path is divided by the difference of the squared indices, so that equal ones leave it a shape.
        """
        mismatch = -1 / (_cosine(self.index, rays) + _cosine(self.immersion_index, rays))
        return np.stack([np.ones_like(rays), self.defocus(rays), mismatch, (rays / self.aperture) ** 4], -1)

    @cached_property
    def _triangle(self) -> np.ndarray:
        """The Gram-Schmidt factor of `_radial` over the pupil."""
        rays, weights = self._rings
        triangle = np.linalg.qr(self._radial(rays) * np.sqrt(weights)[:, None]).R
        return triangle * np.sign(triangle.diagonal())[:, None]


def _cosine(index: float, rays: np.ndarray | float) -> np.ndarray:
    """`n cos(angle)` in a medium of this index."""
    return np.sqrt(np.maximum(index**2 - np.square(rays), 0))
