"""A PSF seen from above and from the side, with its widths."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from magicgui.widgets import Label
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from qtpy.QtGui import QImage, QPixmap

from ....estimate.psf.faults import peak_of
from ....estimate.psf.widths import psf_widths

_SIDE, _GAP = 130, 4  # chosen: screen pixels, so that two fit in a dock
_GAMMA = 0.4  # chosen: it shows the cone
_WIDTHS_SHOWN = 4  # chosen: each way from the peak, of the widest of a section's two axes


class Sections(Label):
    """XY, and beside it XZ, each true to the voxel's proportions."""

    def __init__(self) -> None:
        super().__init__(label="", tooltip="The PSF through its peak: XY, and beside it XZ.", visible=False)

    def draw(self, psf: np.ndarray, voxel: Sequence[float] | None) -> None:
        sizes, peak = np.array(voxel or (1.0,) * psf.ndim), peak_of(psf)
        widths = np.where(np.isnan(own := psf_widths(psf, sizes.tolist())), sizes * psf.shape, own)
        pictures = []
        for axes in [(-2, -1)] + [(0, 2)] * (psf.ndim == 3):
            reach = min(_WIDTHS_SHOWN * widths[[*axes]].max(), (sizes * psf.shape)[[*axes]].max() / 2)
            index: list[np.ndarray | int] = list(peak)
            for axis, places in zip(axes, np.ix_(*[np.linspace(-reach, reach, _SIDE)] * 2), strict=True):
                index[axis] = np.rint(peak[axis] + places / sizes[axis]).clip(-1, psf.shape[axis]).astype(int)
            section = np.pad(psf, (0, 1))[*index]  # both ends of a line lead to that zero
            pictures.append(np.pad(section / psf.max(), [(0, 0), (0, _GAP)], constant_values=np.nan))
        shades = np.hstack(pictures).clip(0) ** _GAMMA
        colours = AVAILABLE_COLORMAPS["inferno"].map(np.nan_to_num(shades).ravel()).reshape(*shades.shape, 4)
        pixels = np.ascontiguousarray(255 * colours * np.isfinite(shades)[..., None], np.uint8)
        picture = QImage(pixels.tobytes(), shades.shape[1], _SIDE, QImage.Format.Format_RGBA8888)
        self.native.setPixmap(QPixmap.fromImage(picture.copy()))
        self.visible = True


def widths_in_words(psf: np.ndarray, voxel: Sequence[float] | None, theory: np.ndarray | None) -> str:
    def listed(kernel: np.ndarray) -> str:
        widths = zip("ZYX"[-kernel.ndim :], psf_widths(kernel, voxel), strict=True)
        style, factor = (".0f", 1000) if voxel else (".1f", 1)
        return ", ".join(
            f"{axis} {factor * width:{style}}" for axis, width in widths if not math.isnan(width)
        )

    if not (own := listed(psf)):
        return ""
    unit = "nm" if voxel else "pixels"
    return f"Widths at half maximum: {own} {unit}." + (
        "" if theory is None else f" In theory: {listed(theory)} {unit}."
    )
