"""The PSF that follows from an image's optics and voxel size, and the words for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ....estimate.psf.channels import ChannelPSFs
from ....optics.microscope import Microscope, Optics, microscope
from ...axes import Layout

FILE = "the file"
_SPARSEST = 2.0  # chosen: times Nyquist's distance; up to here little is folded that noise would not hide
NO_SECTIONS = "A section through the depth takes the plain PSF of its file's optics, or a PSF that you give."
_REMEDY = "Type in the optics, or give a PSF: the widget Make a PSF computes one from what you type."


@dataclass(frozen=True)
class DataSheet:
    """A model for each channel. `voxel` and `stack` go Z, Y, X, and `order` leads to the image's order."""

    models: tuple[Microscope, ...]
    voxel: tuple[float, ...]
    stack: tuple[int, ...]
    order: tuple[int, ...]
    source: str

    @classmethod
    def of(cls, optics: Sequence[Optics], layout: Layout, sizes: Mapping[str, float], source: str) -> Self:
        """`sizes` are micrometres, by axis letter."""
        models = tuple(checked_models(optics, layout, sizes, source))
        letters = [layout.axes[axis] for axis in layout.spatial]
        usual = sorted(letters, reverse=True)
        voxel = tuple(float(f"{sizes[letter]:.9g}") for letter in usual)
        stack = tuple(layout.shape[layout.axes.index(letter)] for letter in usual)
        return cls(models, voxel, stack, tuple(map(usual.index, letters)), source)

    @property
    def thickness(self) -> float:
        """Micrometres from the first plane to the last."""
        return (self.stack[0] - 1) * self.voxel[0] if len(self.stack) == 3 else 0.0

    def psfs(self, **sample: Any) -> ChannelPSFs:
        psfs: list[np.ndarray] = [model.psf(self.voxel, self.stack, **sample) for model in self.models]
        sections = (psf.sum(1) if psf.ndim > len(self.order) else psf for psf in psfs)
        return ChannelPSFs(psf.transpose(self.order) for psf in sections)

    def doubts(self) -> list[str]:
        """Warnings that no fit can mend."""
        doubts = [*dict.fromkeys(model.unsuited for model in self.models if model.unsuited)]
        wanted = np.min([model.nyquist for model in self.models], 0)
        steps = [("pixels", max(self.voxel[-2:]), wanted[1])] + [("planes", self.voxel[0], wanted[0])] * bool(
            self.thickness
        )
        return doubts + [
            f"The {name} are {step:.3g} µm apart, {step / most:.1f} times Nyquist's {most:.2g} µm, so what "
            "lies between them cannot be restored."
            for name, step, most in steps
            if step > _SPARSEST * most
        ]

    def words(self, *assumed: str) -> str:
        models = self.models
        assumed = (*dict.fromkeys(phrase for model in models for phrase in model.assumed), *assumed)
        named = (f"channel {n} " * (len(models) > 1) + _in_words(model) for n, model in enumerate(models))
        origin = "the file's optics" if self.source == FILE else self.source
        size = " x ".join(f"{side:.3g}" for side in self.voxel)
        words = f"The PSF is computed from {origin}, for voxels of {size} µm: {'; '.join(named)}."
        return words + f" Assumed: {'; '.join(assumed)}." * bool(assumed)


def optical_psfs(
    optics: Sequence[Optics],
    layout: Layout,
    sizes: Mapping[str, float],
    sample_index: float | None = None,
    depth: float = 0.0,
    section: bool = False,
) -> tuple[ChannelPSFs, str, list[str]]:
    """A PSF for each channel of a file, a note on how they came about, and any warnings.

    The rows of a `section` run through the depth.
    """
    sheet, assumed = DataSheet.of(optics, layout, sizes, FILE), []
    if section:
        sheet = replace(sheet, voxel=(*sheet.voxel, sheet.voxel[1]), stack=(*sheet.stack, sheet.stack[1]))
        assumed.append("a sample that goes on unchanged on either side of the section")
    if sample_index is None:
        assumed.append("a sample of the immersion's refractive index, so no aberration")
    elif not depth:
        assumed.append("a sample at the coverslip, so no aberration")
    elif sheet.thickness:
        assumed.append("a stack that runs away from the coverslip")
    return sheet.psfs(sample_index=sample_index, depth=depth), sheet.words(*assumed), sheet.doubts()


def with_a_psf(optics: Sequence[Optics]) -> list[int]:
    """The channels to deconvolve: not those that state no wavelength, as transmitted light, if others do."""
    lacking = [any("wavelength" in fact for fact in microscope(each).missing) for each in optics]
    return [channel for channel, lacks in enumerate(lacking) if not lacks or all(lacking)]


def checked_models(
    optics: Sequence[Optics], layout: Layout, sizes: Mapping[str, float], source: str = FILE
) -> list[Microscope]:
    """Refuses with all that is lacking."""
    if optics and len(optics) != layout.channels:
        raise ValueError(
            f"There are optics for {len(optics)} channels in {source}, but with the axes {layout.axes} the "
            f"image has {layout.channels}. Call the channels' axis C."
        )
    models = [microscope(each) for each in optics or [Optics()]]
    missing = []
    for fact in dict.fromkeys(fact for model in models for fact in model.missing):
        lacking = [str(n) for n, model in enumerate(models) if fact in model.missing]
        missing.append(fact + f" of channel {', '.join(lacking)}" * (len(lacking) < len(models)))
    if unknown := [layout.axes[axis] for axis in layout.spatial if layout.axes[axis] not in sizes]:
        missing.append(f"voxel size in a unit of length along {', '.join(unknown)}")
    if missing:
        remedy = _REMEDY if any(model.missing for model in models) else "Give it in micrometres."
        raise ValueError(
            f"No PSF can be computed, as {source} states no {' and no '.join(missing)}. {remedy}"
        )
    return models


def _in_words(model: Microscope) -> str:
    values = model.values
    words = f"{model.kind}, NA {values['na']:g}, immersion index {values['immersion_index']:g}"
    if model.kind == "confocal":
        words += f", pinhole {values['pinhole']:.2g} AU, excitation {1000 * values['excitation']:.0f} nm"
    return f"{words}, emission {1000 * values['wavelength']:.0f} nm"
