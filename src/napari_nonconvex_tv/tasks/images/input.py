"""An image that has been checked, and cut into parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.intensity import robust_limits
from ...estimate.noise.interference import flashed
from ...estimate.unmeasured import find_padding, padded_pixels
from ...notices import warn
from ...operators.grid import over_slabs
from ..acquisition import loaded
from ..axes import SPATIAL, Layout, Shape
from ..model import Levels, find_levels, in_words, make_grid
from .acquisition import Camera
from .domain import Domain, Scaled
from .film import Film
from .sensor import realigned

_MOST_SAMPLED_PARTS = 64  # chosen: enough to span a film


@dataclass(frozen=True, eq=False)
class ImageInput:
    """`settings` are those of its task. `corners` are as `Settings.job` takes them."""

    image: np.ndarray
    layout: Layout
    settings: Any
    camera: Camera
    corners: Sequence[Shape]
    has_missing: bool
    #: For each channel: the value of its padding, and the one at which it saturates.
    paddings: Levels
    ceilings: Levels
    #: For each channel, if any has one: the value at which its noise was clipped from below.
    cuts: Levels = ()
    stripes: str = "off"
    line_shift: float = 0.0
    film: Film | None = None
    #: The sensor's defective pixels, over the whole image.
    defects: np.ndarray | None = None
    _last_domain: dict[Any, Domain] = field(default_factory=dict)

    @property
    def ndim(self) -> int:
        return len(self.layout.spatial)

    @property
    def depth_axis(self) -> int:
        """Which of a stack's spatial axes is Z."""
        return max("".join(self.layout.axes[n] for n in self.layout.spatial).find("Z"), 0)

    @property
    def is_complex(self) -> bool:
        return self.image.dtype.kind == "c"

    @property
    def result_dtype(self) -> np.dtype:
        double = self.image.dtype.kind in "fc" and self.image.real.dtype.itemsize >= 8
        return np.result_type(float if double else np.float32, np.complex64 if self.is_complex else bool)

    def corner(self, index: int) -> Shape:
        """Where a part's first pixel lies along the spatial axes of the whole image."""
        if not self.corners:
            return (0,) * self.ndim
        corner = self.corners[self.layout.region(index)[0].start if len(self.corners) > 1 else 0]
        return tuple(corner[axis - len(self.layout.shape)] for axis in self.layout.spatial)

    def domain(self, camera: Camera, index: int = 0) -> Domain:
        """That of a part which this camera took. Like parts in a row share it, as operators are dear."""
        corner = self.corner(index if camera.varies else 0)
        if (domain := self._last_domain.get((camera, corner))) is None:
            self._last_domain.clear()
            shape = camera.grid_shape(self.layout, self.settings.periodic)
            sides = zip(self.layout.spatial_shape, shape, strict=True)
            margins = [((m - n) // 2, (m - n + 1) // 2) for n, m in sides]
            starts = (at - before for at, (before, _) in zip(corner, margins, strict=True))
            region = tuple(range(start, start + m) for start, m in zip(starts, shape, strict=True))
            operator = camera.operator_of(region, self.settings.solver.dtype)
            domain = Domain(make_grid(self.settings, self.layout, shape), operator, [(0, 0), *margins])
            self._last_domain[camera, corner] = domain
        return domain

    def of_patches(self, patches: np.ndarray, corners: Sequence[Shape], channel: int) -> ImageInput:
        """Some data of one channel, `(parts, colours, *spatial)` with NaN for padding, as an input."""
        layout = Layout(patches.shape, "NS" + SPATIAL[-self.ndim :])
        wraps = self.settings.periodic and layout.spatial_shape == self.layout.spatial_shape
        spacing = self.layout.along_spatial(self.settings.spacing, "spacing")
        settings = replace(self.settings, boundary="periodic" if wraps else "open", spacing=spacing)
        about = self.camera.of_channel(channel), corners, not np.isfinite(patches).all()
        return ImageInput(patches, layout, settings, *about, (None,), (self.ceilings[channel],))

    def sampled(self, channel: int) -> dict[int, np.ndarray]:
        """Evenly spread parts of a channel by index, for its estimates."""
        indices = [index for index in range(self.layout.parts) if self.layout.channel(index) == channel]
        parts = {index: self.unpadded(index) for index in indices[:: -(-len(indices) // _MOST_SAMPLED_PARTS)]}
        if self.paddings[channel] is None:
            return parts
        telling = {index: part for index, part in parts.items() if np.isfinite(part).any()}
        return telling or {indices[0]: np.zeros_like(parts[indices[0]])}

    def unpadded(self, index: int) -> np.ndarray:
        """A part with its lines aligned, and NaN for its padding."""
        return self.without_padding(self.layout.view(self.image, index), index)

    def without_padding(self, part: np.ndarray, index: int) -> np.ndarray:
        """Any frame of the film that part `index` belongs to. A flash's rows and glare are padding too."""
        value, ceiling = self.paddings[self.layout.channel(index)], self.ceilings[self.layout.channel(index)]
        padded = np.False_ if value is None else padded_pixels(part, value)
        if ceiling is not None:
            padded = padded | flashed(np.asarray((part >= ceiling).all(0, keepdims=True)))
            padded = padded | self.camera.of_channel(self.layout.channel(index)).glare(part, ceiling)
        if padded.any():
            part = np.where(padded, np.nan, part.astype(np.result_type(part.dtype, np.float32), copy=False))
        return realigned(part, self.line_shift, self.corner(index)[-2], ceiling) if self.line_shift else part

    def normalised(self, index: int, scale: float, values: np.ndarray) -> Scaled:
        """A part from its `unpadded` values.

        Taking off the dark level keeps single precision accurate on a large offset. A start from
        zero means the data's zero.
        """
        original = self.layout.view(self.image, index)
        from_zero = self.settings.solver.start == "zero" or self.is_complex
        origin = 0.0 if from_zero else robust_limits([values])[0]
        unpadded = np.may_share_memory(values, original)
        padding = None if unpadded else (np.isnan(values) & ~np.isnan(original))[:1]
        padding = padding if padding is not None and padding.any() else None
        data = self.scaled(values, origin, scale)
        known = np.isfinite(data) if self.has_missing or padding is not None else None
        return Scaled(original, data, known, padding, origin, scale)

    def scaled(self, values: np.ndarray, origin: float, scale: float) -> np.ndarray:
        values = np.concatenate([values.real, values.imag]) if self.is_complex else values
        data = np.empty(values.shape, self.settings.solver.dtype)

        def convert(slab: slice) -> None:
            # In double precision, so that the same image in another unit rounds to the same numbers.
            data[:, slab] = np.subtract(values[:, slab], origin, dtype=float) * (1 / scale)

        over_slabs(convert, values.shape[1:])
        return data


def checked_image(
    settings: Any, image: ArrayLike, camera: Camera, corners: Sequence[Shape], notes: list[str]
) -> ImageInput:
    """Refuse what cannot be restored, before an array on disk is read. What is found goes into `notes`."""
    shape = np.shape(image)
    asked = camera.layout(shape, settings.axes)
    camera = camera.fitted_to(asked, settings.spacing)
    layout, settings = camera.layout(shape, asked.axes), replace(settings, axes=asked.axes)
    settings.check_memory(shape, camera, complex if np.iscomplexobj(image) else float)
    if len(layout.spatial) < len(replace(asked, planewise=False).spatial):
        notes.append("The PSF is 2D, so the stack is restored plane by plane.")
    image, unknown = _numbers(image), (None,) * layout.channels
    if image.dtype.kind == "c" and (settings.bounds is not None or layout.colours > 1):
        raise ValueError("A complex image can have neither bounds nor colours.")
    layout.along_spatial(settings.spacing, "spacing")  # refuses one of the wrong length
    data = ImageInput(image, layout, settings, camera, corners, _warn_of_missing(image), unknown, unknown)
    paddings, padding = find_levels(
        "padding", settings.padding, layout.channels, lambda n: find_padding([*data.sampled(n).values()])
    )
    if values := in_words(paddings):
        notes.append(f"Padding: areas of the value {values} hold no data, and stay as they are.")
    if values and settings.padding == "auto":
        warn(
            f"Areas of the value {values} look like padding. They are treated as missing, and come back "
            "as they were. Set padding to 'off' if they are data."
        )
    return replace(data, paddings=paddings, settings=replace(settings, padding=padding))


def _numbers(image: ArrayLike) -> np.ndarray:
    array = loaded(image)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"The image must hold numbers, not {array.dtype}.")
    return array


def _warn_of_missing(image: np.ndarray) -> bool:
    missing = image.size - np.count_nonzero(np.isfinite(image)) if image.dtype.kind in "fc" else 0
    if missing == image.size:
        raise ValueError("Every pixel is NaN or infinite, so there is nothing to restore.")
    if missing:
        warn(f"{missing} pixels are NaN or infinite. They are treated as missing, and filled.")
    return bool(missing)
