"""The objective of scenes and PSF together, over one vector."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # loads each subpackage on first use

from ...optics.pupil import MODES
from .cone import Cone
from .scene import Scene

#: The vector starts with the modes in the middle of the slabs, the spherical aberration that is gained from
#: their first plane to their last, and the axial and lateral reach in voxels.
GAIN, AXIAL, LATERAL, LENS = MODES, MODES + 1, MODES + 2, MODES + 3
_MOST_WAVES = 4  # chosen: a step beyond is too long, as a crop could not hold such a PSF
_NODES = 4  # chosen: PSFs in a slab, between which a polynomial leads
# Chosen: the inverse curvatures of the above, times the scenes' information.
_STEPS = np.array([0.1, 0.005, 0.1, 0.1, 0.1, 0.1, 2, 300, 100])


@dataclass(frozen=True)
class Freedom:
    """Which of the lens's numbers are fitted."""

    modes: bool = False
    reach: bool = False
    depth: bool = False

    @property
    def mask(self) -> np.ndarray:
        return np.array([self.modes] * MODES + [self.depth] + [self.reach] * 2)


class Joint:
    """`depths` are those of each scene's planes, from -0.5 to 0.5."""

    def __init__(
        self, cone: Cone, scenes: Sequence[Scene], depths: Sequence[np.ndarray], free: Freedom, varies: bool
    ) -> None:
        self._cone, self._scenes, self._free = cone, scenes, free
        self._blends = [_blend(own, _NODES if varies else 1) for own in depths]
        self._last: tuple[bytes, Any] = b"", None

    def start(self, lens: np.ndarray) -> np.ndarray:
        point = np.zeros(LENS + sum(scene.shape[0] + scene.start.size for scene in self._scenes), np.float32)
        point[:LENS] = lens
        for scene, (root, _), (transfers, *_) in zip(
            self._scenes, self._split(point), self._blurs(point), strict=True
        ):
            root[...] = scene.start / np.sqrt(transfers[0].real.max())
        return point

    def objective(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope, by_psf = 0.0, np.zeros_like(point), bool(self._free.mask.any())
        if by_psf and not (np.abs(point[:AXIAL]) < _MOST_WAVES).all():
            return np.inf, slope
        each = zip(self._scenes, self._split(point), self._split(slope), self._blurs(point), strict=True)
        for scene, (root, background), (by_root, by_background), (transfers, shares, pullbacks) in each:
            own, slopes = scene.objective(root, background, transfers, shares, by_psf)
            value, by_root[...], by_background[...] = value + own, slopes.root, slopes.background
            for pullback, by_own_psf in zip(pullbacks, slopes.psfs, strict=False):
                slope[:LENS] += pullback(by_own_psf) * self._free.mask
        return value, slope

    def preconditioner(self, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        blurs = zip(self._scenes, self._blurs(point), strict=True)
        inverses = [
            scene.inverse_curvature(transfers[len(transfers) // 2]) for scene, (transfers, *_) in blurs
        ]
        steps = _STEPS / sum(scene.information for scene in self._scenes)

        def precondition(slope: np.ndarray) -> np.ndarray:
            step = np.empty_like(slope)
            step[:LENS] = steps * slope[:LENS]
            each = zip(self._scenes, inverses, self._split(slope), self._split(step), strict=True)
            for scene, inverse, (by_root, by_background), (root, background) in each:
                root[...] = scene.filtered(by_root, inverse)
                background[...] = by_background / scene.background_information
            return step

        return precondition

    def _split(self, point: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Views of each scene's root and backgrounds."""
        pieces, at = [], LENS
        for scene in self._scenes:
            middle = at + scene.shape[0]
            end = middle + scene.start.size
            pieces.append((point[middle:end].reshape(scene.shape), point[at:middle]))
            at = end
        return pieces

    def _blurs(self, point: np.ndarray) -> Any:
        """For each scene: the transfer functions, their shares of its planes, and their PSFs' pullbacks."""
        if (lens := point[:LENS]).tobytes() != self._last[0]:
            blurs = []
            for scene, (depths, shares) in zip(self._scenes, self._blends, strict=True):
                psfs, pullbacks = zip(
                    *(self._psf(lens.astype(float), depth) for depth in depths), strict=True
                )
                blurs.append(([*map(scene.transfer, psfs)], shares, pullbacks))
            self._last = lens.tobytes(), blurs
        return self._last[1]

    def _psf(self, lens: np.ndarray, depth: float) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        psf, to_lens = self._cone.psf(
            [lens[0] + depth * lens[GAIN], *lens[1:MODES]], lens[AXIAL], lens[LATERAL]
        )

        def pullback(slope: np.ndarray) -> np.ndarray:
            by_lens = to_lens(slope)
            return np.insert(by_lens, GAIN, depth * by_lens[0])

        return psf, pullback


def _blend(depths: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's nodes among these depths, and each one's share of each plane, shaped to broadcast."""
    low, high = depths.min(), depths.max()
    nodes = low + (high - low) * (np.polynomial.chebyshev.chebpts1(count) + 1) / 2
    if count == 1:
        return nodes, np.ones((1, 1, 1, 1), np.float32)
    shares = scipy.interpolate.BarycentricInterpolator(nodes, np.eye(count))(depths)
    return nodes, shares.T[:, :, None, None].astype(np.float32)
