"""The frames of a film as one operator."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base import Operator, Spectrum


def side_by_side(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """`(coils, frames, ...)`, in which each frame's data stay together in memory."""
    return np.stack(arrays).swapaxes(0, 1)


class Frames(Operator):
    """Each frame is measured in its own way. Images are `(frames * channels, *shape)`."""

    diagonal = half_spectrum = False

    def __init__(self, frames: Sequence[Operator]) -> None:
        super().__init__(frames[0].shape)
        self.frames = tuple(frames)
        if frames[0].density is not None:
            self.density = np.stack([np.asarray(frame.density) for frame in frames])

    @property
    def bound(self) -> Spectrum:
        return max(float(np.max(frame.bound)) for frame in self.frames)

    @property
    def coverage(self) -> np.ndarray | None:
        return None if self.density is None else np.stack([np.asarray(f.coverage) for f in self.frames])

    def draws(self, random: np.random.Generator) -> np.ndarray:
        return np.stack([frame.draws(random) for frame in self.frames])

    def without(self, hidden: np.ndarray) -> Operator:
        return Frames([frame.without(own) for frame, own in zip(self.frames, hidden, strict=True)])

    def forward(self, image: np.ndarray) -> np.ndarray:
        images = np.split(image, len(self.frames))
        return side_by_side([frame.forward(own) for frame, own in zip(self.frames, images, strict=True)])

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return np.concatenate([frame.adjoint(data[:, n]) for n, frame in enumerate(self.frames)])

    def back_projection(self, data: np.ndarray) -> np.ndarray:
        """One image is fitted to each frame in turn, so a gap holds what the last frames measured there.

        After a run-up, it is the mean of a pass back in time and one forwards. Unmeasured data are zero.
        """
        count = len(self.frames)
        image = np.zeros_like(self.frames[0].adjoint(data[:, 0]))
        images = np.zeros((count, *image.shape), image.dtype)
        for turn, n in enumerate([*range(count), *range(count)[::-1], *range(count)]):
            frame, own = self.frames[n], data[:, n]
            misfit = (own - frame.forward(image)) * own.any(0)
            image += frame.back_projection(misfit) / (float(np.max(frame.bound)) or 1.0)
            images[n] += image / 2 if turn >= count else 0
        return images.reshape(-1, *image.shape[1:])
