"""Aberrations from the image itself, kept only if they predict voxels that the fit never saw."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile

import numpy as np

from ...kernels.threads import one_blas_thread
from ...optics.aberrations import Aberrations
from ...optics.imaging import Scanning
from ...optics.pupil import MODES, Pupil
from ..noise.fit import fit_noise
from .cone import Cone
from .crops import Crops, Slab, in_photons
from .descent import descend
from .joint import AXIAL, GAIN, LATERAL, Freedom, Joint
from .scene import Scene

# All are chosen.
_WARM_UP, _STEPS, _GLANCE, _DEPTH_STEPS, _TRIAL_STEPS = 8, 50, 10, 25, 24
# Voxels along and across the axis: where the haze is bright enough to tell which way its end lies; and how
# far that end may then be. A fit pushes the end of a whole cone past there, if only slowly.
_FIRST_REACH, _MOST_REACH = (14.0, 17.0), (15.25, 20.0)
_NEGLIGIBLE = 0.03  # waves RMS, which take 3.5% off the peak
_LEAST_GAIN = 0.08  # waves RMS over the depth: less is not worth the slower solver
_SAMPLES = (1.34, 1.5)  # the refractive indices of usual samples
_TELLS_HAZE = 0.4  # a scene's sparseness
_SURE = 4.0  # standard errors by which a fit must be the better one
_NO_END = 1e4  # voxels


@dataclass(frozen=True)
class LensFit:
    """`lead` is in standard errors, over the best that was expected. With a `refusal`, that one is kept."""

    aberrations: Aberrations
    lead: float = math.nan
    refusal: str = ""


@one_blas_thread
def fit_aberrations(
    crops: Crops,
    voxel: Sequence[float],
    optics: tuple[Pupil, Scanning | None],
    expected: Sequence[Aberrations],
    stop: threading.Event,
) -> LensFit:
    """The fit starts from the best of the `expected`, which it must beat. `voxel` is the whole stack's."""
    if crops.refusal:
        return LensFit(expected[0], refusal=crops.refusal)
    trials = _Trials(crops.slabs, voxel, crops.bins, optics, stop)
    scores = [trials.misfits(each) for each in expected]
    first = int(np.argmin([score.mean() for score in scores]))
    best, score = expected[first], scores[first]
    tried = [best]
    for found in trials.fits(best):
        if all(_differs(found, other, trials.distances) for other in tried):
            tried.append(found)
            if _lead(score, own := trials.misfits(found)) > _SURE:
                best, score = found, own
    if stop.is_set():
        return LensFit(expected[0], refusal="the fit was stopped")
    if best is expected[first]:
        return LensFit(best, refusal="no fitted one is clearly better on the voxels that were held out")
    return LensFit(best, _lead(scores[first], score))


class _Trials:
    """Solves for the scenes in the slabs, under PSFs that are given or free."""

    def __init__(
        self,
        slabs: Sequence[Slab],
        voxel: Sequence[float],
        bins: Sequence[int],
        optics: tuple[Pupil, Scanning | None],
        stop: threading.Event,
    ) -> None:
        self._voxel, self._stop = np.multiply(voxel, bins).tolist(), stop
        self._pupil, self._scans = optics[0], bool(optics[1])
        noise = fit_noise([crop[None] for slab in slabs for crop in slab.values], None, 3)[0]
        slabs, read = in_photons(slabs, noise.line())
        self._scenes = [Scene(slab.values, read, self._voxel) for slab in slabs]
        self._cone = Cone(*optics, self._voxel, self._scenes[0].shape[1:])
        each = zip(slabs, self._scenes, strict=True)
        places = [(slab.first + bins[0] * scene.planes) * voxel[0] for slab, scene in each]
        #: The micrometres from the stack's first plane to the first and the last that are looked at.
        self.distances = float(places[0][0]), float(places[-1][-1])
        self._middle, self._span = float(np.mean(self.distances)), float(np.ptp(self.distances))
        self._depths = [(own - self._middle) / self._span for own in places]

    def misfits(self, aberrations: Aberrations) -> np.ndarray:
        """Of the held-out voxels. Each PSF starts afresh, as a scene that is solved further predicts worse.

        The later steps' predictions are averaged, since single ones swing by more than PSFs differ.
        """
        joint = self._joint(Freedom(), bool(aberrations.spherical_slope))
        steps = self._steps(joint, joint.start(self._lens(aberrations)), _TRIAL_STEPS)
        foreseen = deque(([scene.foreseen for scene in self._scenes] for _ in steps), _TRIAL_STEPS // 2)
        each = zip(self._scenes, zip(*foreseen, strict=True), strict=True)
        return np.concatenate([scene.held_out_misfits(np.mean(own, 0)) for scene, own in each])

    def fits(self, start: Aberrations) -> list[Aberrations]:
        """Each adds one freedom: an end to the haze, spherical aberration, the other modes, and depth."""
        lens = self._lens(replace(start, spherical_slope=0.0))
        lens[0] = start.modes(self._middle)[0]
        # In a smooth body, haze looks just like the sample.
        is_sparse = min(scene.sparseness for scene in self._scenes) > _TELLS_HAZE
        free = Freedom(modes=True, reach=is_sparse and not self._scans)
        if free.reach:
            lens[[AXIAL, LATERAL]] = _FIRST_REACH
        fixed = self._joint(Freedom(), False)
        point = _last(self._steps(fixed, fixed.start(lens), _WARM_UP))
        point = _last(self._steps(self._joint(free, False), point, _STEPS))
        whole = self._aberrations(point)
        cut = replace(start, axial_reach=whole.axial_reach, lateral_reach=whole.lateral_reach)
        found = [cut, replace(whole, astigmatism=start.astigmatism, coma=start.coma), whole]
        if abs(point[0]) < _NEGLIGIBLE:  # so the indices match, and depth changes nothing
            return found
        steps = self._steps(self._joint(replace(free, depth=True), True), point, _GLANCE + _DEPTH_STEPS)
        if self._gain(point := _last(islice(steps, _GLANCE))) > _LEAST_GAIN / 4:
            point = _last(chain([point], steps))
        return found + [self._aberrations(point)] * (self._gain(point) > _LEAST_GAIN)

    def _gain(self, point: np.ndarray) -> float:
        """Of spherical aberration with depth. It is negative if no sample has such an index."""
        pupil, gain = self._pupil, float(point[GAIN])
        either_way = pupil.sample_index is None and _SAMPLES[0] < pupil.immersion_index < _SAMPLES[1]
        return abs(gain) if either_way else math.copysign(1, pupil.spherical_per_depth) * gain

    def _joint(self, free: Freedom, varies: bool) -> Joint:
        return Joint(self._cone, self._scenes, self._depths, free, varies)

    def _steps(self, joint: Joint, point: np.ndarray, count: int) -> Iterator[np.ndarray]:
        steps = islice(descend(joint.objective, joint.preconditioner(point), point), count)
        yield next(steps)
        yield from takewhile(lambda _: not self._stop.is_set(), steps)

    def _lens(self, given: Aberrations) -> np.ndarray:
        reaches = (given.axial_reach, self._voxel[0]), (given.lateral_reach, self._voxel[-1])
        ends = (_NO_END if reach is None else reach / size for reach, size in reaches)
        return np.array([*given.modes(self._middle), given.spherical_slope * self._span, *ends])

    def _aberrations(self, point: np.ndarray) -> Aberrations:
        def rounded(value: float) -> float:
            return round(float(value), 4) + 0.0

        ends = (point[[AXIAL, LATERAL]] < _MOST_REACH).all()
        slope = point[GAIN] / self._span
        return Aberrations(
            spherical=rounded(point[0] - slope * self._middle),
            spherical_slope=round(float(slope), 6) + 0.0,
            secondary=rounded(point[1]),
            astigmatism=(rounded(point[2]), rounded(point[3])),
            coma=(rounded(point[4]), rounded(point[MODES - 1])),
            axial_reach=rounded(max(point[AXIAL], 1) * self._voxel[0]) if ends else None,
            lateral_reach=rounded(max(point[LATERAL], 1) * self._voxel[-1]) if ends else None,
        )


def _last(points: Iterable[np.ndarray]) -> np.ndarray:
    return deque(points, 1)[0]


def _differs(first: Aberrations, second: Aberrations, distances: Sequence[float]) -> bool:
    if (first.axial_reach, first.lateral_reach) != (second.axial_reach, second.lateral_reach):
        return True
    return any(math.dist(first.modes(at), second.modes(at)) > _NEGLIGIBLE for at in distances)


def _lead(others: np.ndarray, own: np.ndarray) -> float:
    gains = np.subtract(others, own, dtype=float)
    return float(gains.mean() / max(gains.std(), np.finfo(float).tiny) * math.sqrt(len(gains)))
