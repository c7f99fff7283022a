"""A restoration as a report sees it: one channel at a time, beside what it was made from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..estimate.psf.channels import ChannelPSFs
from ..io.images.image_file import ImageFile, per_channel
from ..notices import collected_warnings
from ..tasks.axes import resolve_axes
from ..tasks.course import Course
from ..tasks.model import for_channel, one_a_channel
from ..tasks.result import Result
from ..tiles.sampling import read_region
from .sections import around, telling_point

_LEVELS = ("padding", "saturation", "clipping")


@dataclass(frozen=True, eq=False)
class Subject:
    """`data` is the input, and may be on disk. `described` gives the result's voxel size and channels.

    `arrays` are the other arguments of the run, such as a mask. The PSF is the result's own.
    """

    name: str
    data: Any
    result: Result
    described: ImageFile
    arrays: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def axes(self) -> str:
        """The result's, as the solver read them."""
        settings, shape = self.result.resolved, self.data.shape
        with collected_warnings():  # the run gave them
            if not settings.kspace:
                return resolve_axes(shape, settings.axes)
            acquisition = settings.acquisition(**self.arrays)
            return str(acquisition.image_layout(acquisition.layout(shape, settings.axes)).axes)  # type: ignore[attr-defined]

    @cached_property
    def sizes(self) -> dict[str, float]:
        """By the letters of `axes`; 1 where unknown."""
        own, known = self.described.axes or self.axes, self.described.sizes
        own = own if len(own) == len(self.axes) else self.axes
        sizes = {new: known[old] for new, old in zip(self.axes, own, strict=True) if old in known}
        return dict.fromkeys("ZYX", sizes.get("X", 1.0)) | sizes

    @property
    def unit(self) -> str | None:
        return self.described.unit if self.described.sizes else None

    def channels(self) -> list[Channel]:
        shape = self.result.image.shape
        count = shape[self.axes.index("C")] if "C" in self.axes else 1
        names = per_channel(ImageFile(self.result.image, self.axes), self.described.channels)
        names = names or tuple(f"Channel {index}" * (count > 1) for index in range(count))
        return [Channel(self, index, count, name) for index, name in enumerate(names)]


@dataclass(frozen=True, eq=False)
class Channel:
    """One of `count`."""

    subject: Subject
    index: int
    count: int
    name: str

    @cached_property
    def settings(self) -> Any:
        """The resolved ones, with this channel's values."""
        settings = for_channel(self.subject.result.resolved, self.index, self.count)
        levels = {
            name: one_a_channel(name, level, self.count)[self.index]
            for name in _LEVELS
            if isinstance(level := getattr(settings, name, None), tuple)
        }
        return replace(
            settings, **{name: "off" if level is None else level for name, level in levels.items()}
        )

    @property
    def psf(self) -> Any:
        psf = self.subject.result.psf
        return psf[self.index] if isinstance(psf, ChannelPSFs) else psf

    @property
    def has_depths(self) -> bool:
        """Whether the PSF has a first axis along which it changes with depth."""
        return self.psf is not None and self.psf.ndim == 4

    @property
    def middle_psf(self) -> tuple[np.ndarray, str]:
        """The PSF at the middle depth, and its axes."""
        psf = np.asarray(self.psf[len(self.psf) // 2] if self.has_depths else self.psf)
        return psf, "".join(letter for letter in self.subject.axes if letter in "ZYX"[-psf.ndim :])

    @property
    def course(self) -> Course | None:
        return next((each for each in self.subject.result.courses if each.channel == self.index), None)

    @cached_property
    def point(self) -> tuple[int, ...]:
        """An index of the result that is worth a look, in the middle time point or slice."""
        image, axes = self.subject.result.image, self.subject.axes
        middle = [self.index if a == "C" else n // 2 for a, n in zip(axes, image.shape, strict=True)]
        return telling_point(image, axes, middle)

    @cached_property
    def before(self) -> tuple[Any, tuple[int, ...]]:
        """The input, or of k-space the zero-filled image; and where the result's `point` lies in it."""
        subject, settings = self.subject, self.subject.result.resolved
        if not settings.kspace:
            return subject.data, self.point
        acquisition = settings.acquisition(**subject.arrays)
        layout = acquisition.layout(subject.data.shape, settings.axes)
        # The time points of a slice share their coil maps, so all are read.
        region = tuple(
            slice(None) if letter in "CTZYX" else around(n // 2, n, 1)
            for letter, n in zip(layout.axes, layout.shape, strict=True)
        )
        with collected_warnings():
            cut = acquisition.fitted_to(layout, None).cut(layout, region)
            image = settings.job(read_region(subject.data, region), cut).gather("zero-filled", {})
        return image, tuple(min(at, n - 1) for at, n in zip(self.point, image.shape, strict=True))
