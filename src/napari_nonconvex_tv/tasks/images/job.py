"""An image with a model for each channel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..job import Job, Part
from ..model import Model, resolved
from .acquisition import Camera
from .input import ImageInput


@dataclass(frozen=True)
class ImageModel(Model):
    camera: Camera


#: Makes the problem of one part from the input and its channel's model, and from nothing else.
SetUp = Callable[[ImageInput, ImageModel, int], Part]


@dataclass(frozen=True, eq=False, kw_only=True)
class ImageJob(Job):
    input: ImageInput
    models: Sequence[ImageModel]
    set_up: SetUp

    def _part(self, index: int) -> Part:
        return self.set_up(self.input, self.models[self.layout.channel(index)], index)

    def of_frames(self, frames: slice) -> Job:
        assert self.input.film is not None
        film, image = self.input.film.cut(frames)
        layout = replace(self.layout, shape=image.shape)
        return replace(self, layout=layout, input=replace(self.input, image=image, layout=layout, film=film))

    def canvas(self) -> np.ndarray:
        if self.layout.parts == 1 and not self.layout.has_alpha:
            return np.empty(self.layout.shape, self.dtype)
        return self.input.image.astype(self.dtype, order="C")

    def gather(self, name: str, pieces: dict[int, np.ndarray]) -> np.ndarray:
        whole = np.zeros(self.layout.shape, bool if name == "rejected" else self.dtype)
        for index, piece in pieces.items():
            self.layout.view(whole, index)[...] = piece
        return whole


def image_job(
    data: ImageInput, models: Sequence[ImageModel], set_up: SetUp, notes: list[str], **found: Any
) -> ImageJob:
    """`found` are further settings that were worked out."""
    settings = resolved(data.settings, models, notes, **found)
    about: dict[str, Any] = {"layout": data.layout, "dtype": data.result_dtype, "notes": tuple(notes)}
    return ImageJob(
        input=data,
        models=models,
        set_up=set_up,
        resolved=settings,
        psf=data.camera.arrays.get("psf"),
        **about,
    )
