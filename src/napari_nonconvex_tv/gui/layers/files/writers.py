"""napari's writers of OME-TIFF and OME-Zarr, which keep a layer's axes, its calibration and its record."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....io.images import ImageFile, image_suffix, open_image, write_image
from ....io.images.geometry import renamed, slices_restored
from ....io.images.integers import in_type
from ....io.settings.files import settings_to_dict
from ....io.settings.record import software
from ....notices import warn
from ..as_image import hyperstack, layer_image
from ..calibration import FILE, TYPED_VOXEL, with_source


def write_layer(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """A writer is not told whether the user has agreed to replace a file, so it never does so silently."""
    target = Path(path)
    replacing = target.exists()
    if replacing and "resolved" in meta["metadata"] and not _is_result(target):
        raise FileExistsError(f"{target} exists and is no restored image, so it stays. Choose another name.")
    try:
        save_layers(target, {"": (data, with_source(meta))}, overwrite=replacing)
    except ValueError as error:  # napari would swallow it, and only say that nothing was written
        raise OSError(str(error)) from error
    if replacing:
        warn(f"{target} was replaced.")
    return [path]


def save_layers(
    path: Path,
    layers: Mapping[str, tuple[Any, dict[str, Any]]],
    *,
    overwrite: bool,
    dtype: str | None = None,
    from_counts: bool = False,
) -> None:
    """One layer, or several as the channels that their keys name. Each is its data and its attributes."""
    kept = [meta["metadata"] for _, meta in layers.values()]
    for source in (Path(each[FILE]) for each in kept if each.get(FILE)):
        if path.exists() and source.exists() and path.samefile(source):
            raise FileExistsError(f"{path} is the file that this image came from. Choose another name.")
    images = {
        name: replace(layer_image(*layer), record=_record(layer[1]["metadata"]))
        for name, layer in layers.items()
    }
    image = next(iter(images.values()))
    if len(images) > 1:
        image = hyperstack(images, [meta["colormap"] for _, meta in layers.values()])
    if (image_suffix(path) or "").startswith(".ome.tif"):
        image = _without_slices(slices_restored(image))
    image = image if dtype is None else in_type(image, dtype, from_counts=from_counts)
    write_image(path, image, overwrite=overwrite)
    if unsolved := sum(each.get("unsolved") or 0 for each in kept):
        warn(f"The run did not finish: {unsolved} frames, slices or tiles of {path.name} are not restored.")


def _without_slices(image: ImageFile) -> ImageFile:
    """Slices go along Z, or else T, so that the layer stays one image."""
    axes = str(image.axes)
    if axes.count("N") != 1 or {"Z", "T"} <= set(axes):
        return image
    return renamed(image, axes.replace("N", "T" if "Z" in axes else "Z"))


def _record(kept: dict[str, Any]) -> dict[str, Any] | None:
    """As a batch writes it, so that the file's settings can be loaded again."""
    if "resolved" not in kept:
        return None
    # No settings repeat a run that left parts untouched.
    resolved = {} if kept.get("unsolved") else {"resolved": settings_to_dict(kept["resolved"])["settings"]}
    settings = kept["settings"]
    if TYPED_VOXEL in kept and kept[TYPED_VOXEL] is None:  # it must not pass to other files
        settings = replace(settings, spacing=None)
    return (
        settings_to_dict(settings)
        | resolved
        | ({"evidence": kept["evidence"]} if "evidence" in kept else {})
        | {
            "arrays": {name: {"sha256": digest} for name, digest in kept.get("arrays", {}).items()},
            "source": {"name": Path(kept[FILE]).name} if FILE in kept else {},
            "software": software(),
        }
    )


def _is_result(path: Path) -> bool:
    with suppress(ValueError, OSError):
        return open_image(path).record is not None
    return False
