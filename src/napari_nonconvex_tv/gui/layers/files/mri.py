"""napari's readers and writers of MRI files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_info

from ....io.images import ImageFile, write_image
from ....io.images.details import Details
from ....io.images.geometry import renamed, with_sizes
from ....io.images.patient import ScanFacts
from ....io.images.units import LENGTH_UNITS
from ....io.kspace import KSpace, read_contents, with_axes, write_complex_image, write_kspace
from ....io.kspace.kspace_file import trajectory_request
from ....io.kspace.opening import may_be_mri
from ....io.kspace.trajectories import with_points_last
from ....notices import warn
from ....tasks.mri.input.off_grid import looks_non_cartesian
from ..as_image import layer_image
from ..calibration import with_source
from ..kspace import LayerData, image_layer_data, kspace_layer_data
from ..trajectory import IN_FILE, KEPT

_MOST_COILS = 64  # chosen: a longer axis is not taken for coils
_KSPACE_POWER = 0.25  # chosen: k-space has this share of its power, or more, in 1% of its samples
_MAY_HOLD_IMAGES = (".cfl", ".mat")
NO_TRAJECTORY = (
    'The samples are not Cartesian, and the file does not say where they lie. Choose their "Trajectory" in '
    "MRI reconstruction or in Open k-space: golden-angle or uniform spokes, or a file."
)


def get_reader(path: str | Sequence[str]) -> Callable[[str], list[LayerData]] | None:
    """The reader of one file; a stack of raw files has no meaning. Many programs use these suffixes."""
    return _read if isinstance(path, str | Path) and may_be_mri(Path(path)) else None


def _read(path: str) -> list[LayerData]:
    contents = read_contents(path)
    name = Path(path).stem
    if isinstance(contents, KSpace) and Path(path).suffix.lower() in _MAY_HOLD_IMAGES and _is_image(contents):
        show_info("This file looks like an image or coil maps. If it is k-space, use Open k-space.")
        facts = ScanFacts(contents.axes or "", bart_dimensions=contents.bart_dimensions)
        image = ImageFile(contents.samples, contents.axes, contents.spacing, details=Details(scan=facts))
        contents = {name: image}
    layers, notes = contents_as_layers(contents, name)
    if notes:
        show_info(" ".join(notes))
    return layers


def contents_as_layers(
    contents: KSpace | dict[str, ImageFile], name: str, own_trajectory: bool = True
) -> tuple[list[LayerData], list[str]]:
    """Layer data of what a file holds, and what the user should know about it."""
    if not isinstance(contents, KSpace):
        names = {key: name if len(contents) == 1 else f"{name} {key}" for key in contents}
        return [image_layer_data(image, names[key]) for key, image in contents.items()], []
    notes = list(contents.notes)
    if contents.axes is None:
        if axes := _likely_axes(contents.samples.shape):
            contents = with_axes(contents, axes)
            notes.append(f"The file does not name its axes; they were taken as {axes}, where C is coils.")
        else:
            notes.append(f"The file does not name the axes of its shape {contents.samples.shape}.")
        notes.append("Open k-space lets you name them.")
    if contents.is_cartesian and _looks_off_grid(contents):
        named = with_points_last(replace(contents, mask=None))
        contents = with_axes(replace(contents, off_grid="radial or spiral", crop=None), str(named.axes))
    if contents.off_grid:
        notes = [*(note for note in notes if note != trajectory_request(contents.off_grid)), NO_TRAJECTORY]
    layers = kspace_layer_data(contents, name)
    if contents.trajectory is not None:
        layers[0][1]["metadata"][IN_FILE] = own_trajectory
    return layers, notes


def _looks_off_grid(kspace: KSpace) -> bool:
    """Judged by the plane with the strongest sample, as a reconstruction would."""
    axes = kspace.axes or _likely_axes(kspace.samples.shape)
    if axes is None:
        return False
    peak = np.unravel_index(np.nan_to_num(np.abs(kspace.samples)).argmax(), kspace.samples.shape)
    plane = kspace.samples[tuple(slice(None) if a in "CYX" else n for a, n in zip(axes, peak, strict=True))]
    letters = [letter for letter in axes if letter in "CYX"]
    return looks_non_cartesian(np.moveaxis(plane, letters.index("C"), 0) if "C" in axes else plane[None])


def _likely_axes(shape: tuple[int, ...]) -> str | None:
    """Coils, if one end of a 3D array is much shorter than the rest."""
    shortest, middle, *_ = sorted(shape)
    if len(shape) != 3 or shortest > min(_MOST_COILS, middle / 2):
        return None
    return {0: "CYX", 2: "YXC"}.get(shape.index(shortest))


def _is_image(kspace: KSpace) -> bool:
    """K-space has most of its energy in very few samples."""
    if not kspace.is_cartesian or _looks_off_grid(kspace):
        return False
    power = np.square(np.abs(kspace.samples.ravel(order="K")), dtype=float)
    strongest = np.partition(power, -(power.size // 100 + 1))[-(power.size // 100 + 1) :]
    return bool(strongest.sum() < _KSPACE_POWER * power.sum()) and kspace.mask is None


# napari's dialog has asked before a writer gets the name of an existing file.


def write_complex(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """Save the k-space or the complex image behind a layer."""
    kept = meta["metadata"]
    if isinstance(kept.get("kspace"), KSpace):
        write_kspace(path, kept["kspace"], overwrite=Path(path).exists())
    else:
        image = _in_millimetres(_grey(kept.get("complex", data), meta))
        write_complex_image(path, replace(image, data=image.data[:]), overwrite=Path(path).exists())
    return _written(path)


def write_masked_kspace(path: str, layers: list[LayerData]) -> list[str]:
    """Save k-space with the mask that was selected along with it."""
    by_kind = {kind: (data, meta) for data, meta, kind in layers}
    kspace = by_kind["image"][1]["metadata"].get("kspace")
    if not isinstance(kspace, KSpace):
        raise ValueError("Select a k-space layer and its mask, or save the image alone.")
    mask = np.asarray(by_kind["labels"][0]) != 0
    write_kspace(path, replace(kspace, mask=mask), overwrite=Path(path).exists())
    return _written(path)


def write_kept_shots(path: str, layers: list[LayerData]) -> list[str]:
    """Save k-space with a mask of the shots that its trajectory's layer shows."""
    by_kind = {kind: meta["metadata"] for _, meta, kind in layers}
    kspace, kept = by_kind["image"].get("kspace"), by_kind["vectors"].get(KEPT)
    if not isinstance(kspace, KSpace) or kept is None or len(kept.T) != kspace.samples.shape[-2]:
        raise ValueError("Select a k-space layer and its trajectory, or save the image alone.")
    mask = kept[..., None] if kspace.mask is None else kept[..., None] & kspace.mask
    lengths = [n for letter, n in zip(str(kspace.axes), kspace.samples.shape, strict=True) if letter != "C"]
    write_kspace(path, replace(kspace, mask=np.broadcast_to(mask, lengths)), overwrite=Path(path).exists())
    return _written(path)


def write_nifti(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """Save what an image layer shows, with its voxel size and, if known, its place in the patient."""
    if "kspace" in meta["metadata"]:
        warn("NIfTI gets only the log magnitude. Save as .mri.npz or .cfl to keep the samples.")
    image = _grey(data, meta)
    write_image(path, _in_millimetres(image) if image.affine is None else image, overwrite=True)
    return [path]


def _grey(data: Any, meta: dict[str, Any]) -> ImageFile:
    if meta.get("rgb"):
        raise ValueError("This format holds no colour. Save the layer as TIFF or PNG.")
    image = layer_image(data, with_source(meta))
    if image.axes in ("NZYX", "NNZYX") and "axes" not in meta["metadata"]:  # unnamed, so as in NIfTI
        return renamed(image, "CTZYX"[-image.data.ndim :])
    return image


def _in_millimetres(image: ImageFile) -> ImageFile:
    if image.unit not in LENGTH_UNITS:
        return image
    factor = LENGTH_UNITS[image.unit][0] / LENGTH_UNITS["mm"][0]
    return with_sizes(image, {letter: size * factor for letter, size in image.sizes.items()}, "mm")


def _written(path: str) -> list[str]:
    return [path, str(Path(path).with_suffix(".hdr"))] if path.lower().endswith(".cfl") else [path]
