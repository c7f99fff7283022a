"""Earlier iterates, kept under a memory cap and offered to napari as one array."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np


def displayed(image: np.ndarray) -> np.ndarray:
    """What a layer can hold: complex values become their magnitude."""
    return np.abs(image) if np.iscomplexobj(image) else image


class History:
    """Images by the index of their step. Once full, every second one goes and half as many are taken."""

    def __init__(self, megabytes: float) -> None:
        self._megabytes = megabytes
        self._frames: list[tuple[int, np.ndarray]] = []
        self._latest: tuple[int, np.ndarray] | None = None
        self._offered = 0
        self._stride = 1
        self._room = 2

    def wants_next(self) -> bool:
        """Count one candidate, and say whether to `add` it."""
        self._offered += 1
        return self._room > 1 and (self._offered - 1) % self._stride == 0

    def add(self, index: int, image: np.ndarray) -> None:
        self._room = int(self._megabytes * 1e6 // image.nbytes)
        self._frames.append((index, image))
        if self._room < 2:
            self._frames = []
        elif len(self._frames) >= self._room:  # one place is for the latest
            self._frames, self._stride = self._frames[::2], 2 * self._stride

    def end_with(self, index: int, image: np.ndarray) -> None:
        """The iterate at which the run rests is always there."""
        self._latest = index, image

    def clear(self) -> None:
        self._frames, self._latest = [], None

    def frames(self) -> dict[int, np.ndarray]:
        return dict(self._frames + ([self._latest] if self._latest and self._frames else []))

    @property
    def note(self) -> str:
        cap = f"{self._megabytes:g} MB"
        if self._room < 2:
            return f"No history: {cap} does not hold two iterates. Raise its memory."
        return (
            f"History thinned to one frame in {self._stride}, to stay under {cap}."
            if self._stride > 1
            else ""
        )


class FrameStack:
    """Frames as an array that is never assembled, repeated along `between` axes after the first."""

    def __init__(self, frames: Sequence[np.ndarray], between: Sequence[int] = ()) -> None:
        self._frames = frames
        self.shape = (len(frames), *between, *frames[0].shape)
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))
        self.dtype = frames[0].real.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        first, rest = (slice(None), key) if not key or key[0] is Ellipsis else (key[0], key[1:])
        picked = np.arange(len(self))[first]
        planes = [
            displayed(np.broadcast_to(self._frames[int(n)], self.shape[1:])[rest]) for n in np.ravel(picked)
        ]
        return np.stack(planes) if np.ndim(picked) else planes[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)
