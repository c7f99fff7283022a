"""Restoring across time: each frame is pooled with its neighbours, and then solved at its lower noise."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple, TypeVar

import numpy as np

from ...estimate.film.motion import Motion, estimate_motion
from ...estimate.film.noise import shared_noise
from ...estimate.film.pooling import Neighbour, Pool
from ...estimate.noise.models import NoiseLine
from ...operators.film.warp import spline_coefficients
from ...operators.octaves import blurred, cell_means, cell_pixels
from ...solvers.problem import Problem
from ..axes import Layout, Region, Window

# Chosen, by the number of spatial axes: a tile's frames, and those on either side that are pooled.
_WINDOWS = {2: Window(16, 8), 3: Window(4, 4)}
_KEPT_BYTES, _MOST_KEPT = 2**26, 1024  # chosen: of motions, which are a tenth of a plane each
_KEPT_FRAME_BYTES = 2**24  # chosen: a window of small frames, for which reading is much of the work

T = TypeVar("T")


class _Volume(NamedTuple):
    frame: np.ndarray
    spline: np.ndarray


class _Link(NamedTuple):
    """From a frame to the next and back, and the share of their noise that is the same."""

    forward: Motion
    backward: Motion
    shared: float


@dataclass(frozen=True)
class Quieter:
    """A pooled frame's noise: `share` of the variance is left, and `spread` times that in each pixel."""

    share: float
    spread: np.ndarray

    def raised(self, problem: Problem) -> Problem:
        """The problem with a higher weight where less was pooled."""
        local, before = self.spread ** (1 - problem.prior.degree / 2), problem.local_weight
        return replace(problem, local_weight=local if before is None else local * before)

    def on(self, relative_variance: Callable[[np.ndarray], np.ndarray] | None) -> Callable[..., np.ndarray]:
        """A frame's variance over the typical one, with this spread. The image may have been halved."""

        def combined(image: np.ndarray) -> np.ndarray:
            spread = self.spread
            while spread.shape != image.shape[1:]:
                spread = cell_means(spread)
            return spread if relative_variance is None else spread * relative_variance(image)

        return combined


def window_of(layout: Layout) -> Window:
    return _WINDOWS[len(layout.spatial)]


class Film:
    """The frames are the parts of `image`. A frame's pool is the same whatever was asked for before."""

    def __init__(self, image: np.ndarray, layout: Layout, first: int = 0) -> None:
        self._image, self._layout, self._links = image, layout, dict[int, _Link]()
        self._volumes: dict[int, _Volume] = {}
        self._time, self._first = layout.axes.index("T"), first
        self.reach = min(window_of(layout).halo, layout.frames - 1)

    def cut(self, frames: slice) -> tuple[Film, np.ndarray]:
        """A film whose `pool` takes regions of these time points alone, and their pixels."""
        return Film(self._image, self._layout, frames.start), self._image[
            (slice(None),) * self._time + (frames,)
        ]

    def around(self, region: Region) -> list[np.ndarray]:
        """The frames within reach of a part, the nearest first."""
        sides = (self._layout.in_time(self._index(region), way)[: self.reach] for way in (-1, 1))
        parts = (part for pair in zip_longest(*sides) for part in pair if part is not None)
        return [self._layout.view(self._image, part) for part in parts]

    def _index(self, region: Region) -> int:
        place = [(side.start or 0) + self._first * (axis == self._time) for axis, side in enumerate(region)]
        return self._layout.part_at(place)

    def pool(
        self,
        region: Region,
        read: Callable[[np.ndarray], np.ndarray],
        noise: NoiseLine,
        margins: list[tuple[int, int]],
    ) -> tuple[np.ndarray, Quieter]:
        """What to add to a part, and its noise on a grid that is `margins` wider. `read` scales any part."""
        index = self._index(region)

        def volume(part: int) -> _Volume:
            if (known := self._volumes.get(part)) is None:
                frame = read(self._layout.view(self._image, part))
                frame = np.ascontiguousarray(frame.reshape(len(frame), -1, *frame.shape[-2:]), np.float32)
                known = _Volume(frame, spline_coefficients(frame))
                self._volumes = _with(self._volumes, part, known, _KEPT_FRAME_BYTES // (2 * frame.nbytes))
            return known

        def neighbours(direction: int) -> Iterator[Neighbour]:
            motion, last, last_frame = None, index, frame
            for lag, part in enumerate(self._layout.in_time(index, direction)[: self.reach], 1):
                other, spline = volume(part)
                earlier, later = (last_frame, other)[::direction]
                link = self._link(min(last, part), earlier, later, noise)
                step = link.forward if direction > 0 else link.backward
                if motion is None:
                    nearest.append(link.shared)
                motion, last, last_frame = step if motion is None else motion.then(step), part, other
                yield Neighbour(spline, motion.significant(), lag)

        frame, nearest = volume(index).frame, list[float]()
        pool = Pool(frame, noise)
        for direction in (-1, 1):
            pool.add_side(neighbours(direction))
        shared = max(nearest)
        change, shares = pool.result()
        shape, shares = self._layout.spatial_shape, shared + (1 - shared) * shares
        share = float(f"{np.median(shares):.2g}")
        spread = blurred(np.ascontiguousarray(cell_pixels(shares / share, shape)), 1).reshape(shape)
        return change.reshape(-1, *shape), Quieter(share, np.pad(spread, margins, "edge"))

    def _link(self, first: int, frame: np.ndarray, following: np.ndarray, noise: NoiseLine) -> _Link:
        if (link := self._links.get(first)) is None:
            motion = estimate_motion(frame, following, noise)
            link = _Link(motion, motion.reversed(), shared_noise(noise, frame, following))
            most = _KEPT_BYTES // (2 * motion.displacement.nbytes + motion.precision.nbytes)
            self._links = _with(self._links, first, link, max(min(most, _MOST_KEPT), 4 * self.reach))
        return link


def _with(kept: dict[int, T], part: int, value: T, most: int) -> dict[int, T]:
    """The latest entries, in a new dictionary, as threads share the old one."""
    return dict([*kept.items(), (part, value)][-most:]) if most else {}
