"""K-space with what its file says about it, and finding it among a file's variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...tasks.mri.masks import fit_mask
from ..images.image_file import ImageFile, UnreadableImage

FORMAT_VERSION = 1

_KSPACE_NAMES = ("kspace", "ksp", "kdata", "raw", "data")  # the likeliest first
_MAP_NAMES = ("maps", "sens", "csm", "mps")
_TRAJECTORY_NAMES = ("traj", "coord")


@dataclass(frozen=True, eq=False)
class KSpace:
    """Cartesian k-space. What a file does not say is None.

    Attributes
    ----------
    samples : ndarray
        Complex, and zero where nothing was measured.
    axes : str
        A letter an axis: C for coils, Z, Y and X for encoded axes, N for slices, T for repetitions.
    spacing : tuple of float
        The image's voxel size along Z, Y and X, in mm.
    mask : ndarray
        True where a sample was measured; the shape of `samples` without the coils.
    noise_scan : ndarray
        Samples without signal, (coils, samples), scaled to the noise in `samples`.
    coil_maps : ndarray
        Stored in the file, or estimated from its separate calibration scan. The axes are those of `samples`.
    crop : tuple of int
        The image's size along Z, Y and X without oversampling.
    slice_spacing : float
        The distance from slice to slice, in mm.
    notes : tuple of str
        What the reader chose or left out.
    """

    samples: np.ndarray
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    mask: np.ndarray | None = None
    noise_scan: np.ndarray | None = None
    coil_maps: np.ndarray | None = None
    crop: tuple[int, ...] | None = None
    slice_spacing: float | None = None
    notes: tuple[str, ...] = ()


# A file holds k-space, or else images and masks by name.
Contents = KSpace | dict[str, ImageFile]


def non_cartesian(trajectory: str) -> UnreadableImage:
    return UnreadableImage(
        f"The scan is not Cartesian: its trajectory is {trajectory}. Only Cartesian k-space can be "
        "reconstructed; grid it first, for example with BART's nufft."
    )


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise UnreadableImage(
            f"The file has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Update napari-nonconvex-tv."
        )


def full_mask(mask: np.ndarray, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """A mask of any accepted layout, in the shape of k-space without its coils."""
    full = np.broadcast_to(fit_mask(mask, shape, axes), shape)
    return np.asarray(full.any(axes.index("C"))) if "C" in axes else full.copy()


def among_variables(variables: Mapping[str, np.ndarray], variable: str | None) -> Contents:
    """The k-space among named arrays, with the mask, maps and noise that their names show to belong to it."""
    arrays = {name: array for name, array in variables.items() if array.dtype.kind in "biufc"}
    planes = {name: array for name, array in arrays.items() if array.squeeze().ndim >= 2}
    if variable is not None and variable not in planes:
        raise UnreadableImage(f"There is no 2D or larger array {variable!r}. The file has {listing(planes)}.")
    if not planes:
        raise UnreadableImage("The file holds no numeric array with two or more axes.")
    names = [variable] if variable else _likely_kspace(planes)
    if not names or planes[names[0]].dtype.kind != "c":
        return {name: ImageFile(planes[name].squeeze()) for name in names or planes}
    if variable is None and (trajectories := _named(arrays, _TRAJECTORY_NAMES)):
        raise non_cartesian(f"stored in {trajectories[0]!r}")
    if len(names) > 1:
        choices = listing({name: planes[name] for name in names})
        raise UnreadableImage(f"Several variables could be the k-space: {choices}. Name one as the variable.")

    samples = arrays.pop(names[0]).squeeze()
    notes = [f"{names[0]!r} was read as the k-space."] if arrays else []

    def companion(role: str, words: tuple[str, ...], shapes: list[tuple[int, ...]]) -> np.ndarray | None:
        found = [name for name in _named(arrays, words) if arrays[name].squeeze().shape in shapes]
        if len(found) != 1:
            return None
        notes.append(f"{found[0]!r} was read as the {role}.")
        return arrays[found[0]].squeeze()

    shape = samples.shape
    mask = companion("mask", ("mask",), [shape, shape[:2], shape[-2:], shape[:-1], shape[1:]])
    maps = companion("coil maps", _MAP_NAMES, [shape])
    axes = "YX" if samples.ndim == 2 else None
    return KSpace(samples, axes, mask=None if mask is None else mask != 0, coil_maps=maps, notes=tuple(notes))


def listing(arrays: Mapping[str, np.ndarray]) -> str:
    described = (f"{name!r} ({'x'.join(map(str, a.shape))} {a.dtype})" for name, a in arrays.items())
    return ", ".join(described) or "none"


def _named(arrays: Mapping[str, np.ndarray], words: tuple[str, ...]) -> list[str]:
    plain = {name: name.rpartition("/")[2].lower().replace("_", "") for name in arrays}
    return [name for name in arrays if any(word in plain[name] for word in words)]


def _likely_kspace(arrays: Mapping[str, np.ndarray]) -> list[str]:
    candidates = {name: array for name, array in arrays.items() if array.dtype.kind == "c"}
    others = _named(candidates, (*_MAP_NAMES, *_TRAJECTORY_NAMES, "noise", "mask", "calib"))
    candidates = {name: array for name, array in candidates.items() if name not in others} or candidates
    return next(filter(None, (_named(candidates, (word,)) for word in _KSPACE_NAMES)), list(candidates))
