"""Where radial and spiral samples lie in a picture of k-space, and which shots to keep of fewer."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from ...io.kspace import KSpace
from ...tasks.axes import Region, Shape
from ...tasks.mri.input.trajectory import are_spokes, fit_trajectory, named_trajectory, placed

# All chosen. The longest side of a picture, by the number of a trajectory's components.
_LONGEST_SIDE = {2: 512, 3: 128}
_MOST_DRAWN_SHOTS = 1000  # more are a solid disc
_MOST_LINES, _MOST_LINES_A_FRAME = 200_000, 20_000
_PIECES_IN_3D = 16  # of a spoke, since a plane shows the pieces that start in it
_PROBES = 256  # shots whose direction is looked at
_NEARLY_EVEN = 3  # golden-angle shots leave less than this many times the squared gaps of evenly picked ones


@dataclass(frozen=True, eq=False)
class Shots:
    """A trajectory as it is drawn.

    Attributes
    ----------
    places
        `(..., shots, points, axes)` in cycles a pixel, after an axis for each of the samples' T, N and Z.
    shape
        The image's, along the trajectory's axes.
    frames
        The lengths of the picture's axes that come before those.
    """

    places: np.ndarray
    shape: Shape
    frames: Shape

    @classmethod
    def of(cls, scan: KSpace) -> Shots:
        """The scan is in shot order, and has a trajectory or named spokes."""
        axes, lengths = str(scan.axes), scan.samples.shape
        units: Any = scan.trajectory_units or "auto"
        if scan.trajectory is None:
            name: Any = scan.spokes
            ndim = 3 if len(scan.shape or ()) == 3 and "Z" not in axes else 2
            places, units = named_trajectory(name, axes, lengths, ndim), "cycles-per-pixel"
        else:
            places = fit_trajectory(scan.trajectory, axes, lengths)
        places = places.squeeze(axes.index("C")) if "C" in axes else places
        ndim = places.shape[-1]
        try:
            places, _, shape = placed(places, units, scan.shape and scan.shape[-ndim:], [])
            places = places / shape
        except ValueError:  # the run will ask for the units, and a picture does without
            places = places / (2 * np.abs(places).max() or 1)
            shape = (min(lengths[-1], _LONGEST_SIDE[ndim]),) * ndim
        frames = [n for letter, n in zip(axes, lengths, strict=True) if letter not in "CYX"]
        return cls(places.astype(np.float32), shape, tuple(frames[: len(scan.image_axes) - ndim]))

    @property
    def count(self) -> int:
        return int(self.places.shape[-3])

    @property
    def sides(self) -> Shape:
        """The picture's, along the trajectory's axes."""
        shrink = max(max(self.shape) / _LONGEST_SIDE[len(self.shape)], 1)
        return tuple(math.ceil(n / shrink) for n in self.shape)

    @cached_property
    def noun(self) -> str:
        """What the shots are called."""
        if are_spokes(self._first):
            return "spokes"
        radii = np.linalg.norm(self._first, axis=-1)
        return "spirals" if (radii.min(-1) < 0.1 * radii.max()).all() else "shots"

    def kept(self, count: int) -> np.ndarray:
        """True for `count` shots: the first, if those are well spread, or else evenly spaced ones."""
        if not 1 <= count <= self.count:
            raise ValueError(f"The scan has {self.count} {self.noun}, so {count} cannot be kept.")
        kept = np.zeros(self.count, bool)
        kept[np.arange(count) if self._first_are_spread else _evenly(count, self.count)] = True
        return kept

    def cut(self, window: Region) -> Shots:
        """For the frames in `window`, which has a side for each of the samples' T, N and Z."""
        own = (side if n > 1 else slice(None) for side, n in zip(window, self.places.shape, strict=False))
        frames = tuple(len(range(n)[side]) for n, side in zip(self.frames, window, strict=False))
        return replace(self, places=self.places[tuple(own)], frames=frames)

    def spread(self, power: np.ndarray) -> np.ndarray:
        """The root of the mean `power` in each cell of the picture. It has the samples' axes without C."""
        cells = np.rint(self._in_cells(self.places)).astype(np.intp)
        flat = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self.sides, mode="clip")
        flat = np.broadcast_to(flat, power.shape)
        picture = np.empty((*self.frames, *self.sides), np.float32)
        size = math.prod(self.sides)
        for frame in np.ndindex(self.frames):
            where, values = flat[frame].ravel(), power[frame].ravel()
            counts = np.bincount(where, values > 0, size).reshape(self.sides)
            sums = np.bincount(where, values, size).reshape(self.sides)
            # The neighbours fill a gap, or the lines of the trajectory would hide all that there is.
            near = [ndimage.convolve(each, np.ones((3,) * each.ndim)) for each in (sums, counts)]
            sums, counts = np.where(counts > 0, (sums, counts), near)
            picture[frame] = np.sqrt(sums / np.maximum(counts, 1))
        return picture

    def lines(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kept shots as napari's vectors, with the picture's axes from the first that they vary along.

        `kept` has a value a shot, after any of the axes of `places`. The second array marks the vectors
        of each frame's first shot.
        """
        lead = np.broadcast_shapes(self.places.shape[:-3], kept.shape[:-1])
        first = next((axis for axis, n in enumerate(lead[: len(self.frames)]) if n > 1), len(self.frames))
        lead = (*lead[:first], *self.frames[first:], *lead[len(self.frames) :])
        places = np.broadcast_to(self.places, (*lead, *self.places.shape[-3:]))[(0,) * first]
        kept = np.broadcast_to(kept, (*lead, self.count))[(0,) * first]
        budget = min(_MOST_LINES_A_FRAME, _MOST_LINES // math.prod(self.frames[first:]))
        lines, leads = [], []
        for frame in np.ndindex(self.frames[first:]):
            chosen = np.argwhere(kept[frame])
            chosen = chosen[_evenly(min(len(chosen), _MOST_DRAWN_SHOTS), len(chosen))]
            pieces = max(budget // max(len(chosen), 1), 1)
            if self.noun == "spokes":
                pieces = min(pieces, 1 if len(self.shape) == 2 else _PIECES_IN_3D)
            points = np.unique(np.linspace(0, places.shape[-2] - 1, pieces + 1).round().astype(int))
            corners = self._in_cells(places[frame][tuple(chosen.T)][:, points])
            corners[..., :-2] = corners[..., :-2].clip(0, self.sides[0] - 1)  # or the slider would grow
            corners = np.concatenate([np.broadcast_to(frame, (*corners.shape[:2], len(frame))), corners], -1)
            pairs = np.stack([corners[:, :-1], np.diff(corners, axis=1)], -2)
            lines.append(pairs.reshape(-1, *pairs.shape[-2:]))
            leads.append(np.arange(len(lines[-1])) < pairs.shape[1])
        return np.concatenate(lines), np.concatenate(leads)

    def _in_cells(self, places: np.ndarray) -> np.ndarray:
        sides = np.array(self.sides, np.float32)
        return np.asarray(places * sides + sides // 2)

    @property
    def _first(self) -> np.ndarray:
        return np.asarray(self.places[(0,) * (self.places.ndim - 3)])

    @cached_property
    def _first_are_spread(self) -> bool:
        """So it is with golden angles, which evenly spaced shots would bunch."""
        shots, few = self._first, max(min(self.count // 4, _PROBES), 1)
        outermost = int(np.linalg.norm(shots[0], axis=-1).argmax())
        ends = shots[:, outermost].astype(float)
        ends /= np.maximum(np.linalg.norm(ends, axis=-1, keepdims=True), 1e-9)
        probes = ends[_evenly(min(self.count, 4 * _PROBES + 1), self.count)]
        is_two_sided = self.noun == "spokes" and (shots[:, 0] * shots[:, -1]).sum() < -0.1 * self.count

        def gaps(chosen: np.ndarray) -> float:
            nearness = probes @ ends[chosen].T
            return float(np.mean(1 - (np.abs(nearness) if is_two_sided else nearness).max(1)))

        return gaps(np.arange(few)) < _NEARLY_EVEN * gaps(_evenly(few, self.count))


def fewer_shots(scan: KSpace, count: int) -> np.ndarray:
    """A mask that keeps `count` shots of a k-space layer's scan, as the MRI widget does."""
    kept = Shots.of(scan).kept(count)[:, None]
    return kept if scan.mask is None else kept & scan.mask


def power_of(samples: np.ndarray, axes: str) -> np.ndarray:
    """Summed over any coils."""
    power = np.square(np.nan_to_num(np.abs(samples), posinf=0), dtype=float)
    return np.asarray(power.sum(axes.index("C")) if "C" in axes else power)


def _evenly(count: int, among: int) -> np.ndarray:
    return np.arange(count) * among // max(count, 1)
