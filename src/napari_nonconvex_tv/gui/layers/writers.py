"""napari's writers of OME-TIFF and OME-Zarr, which keep a layer's axes, its calibration and its record."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...io.images import ImageFile, image_suffix, open_image, write_image
from ...io.images.geometry import renamed, slices_restored
from ...io.settings.files import settings_to_dict
from .as_image import layer_image
from .calibration import FILE, with_source


def write_layer(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """A writer is not told whether the user has agreed to replace a file, so it never does so silently."""
    target = Path(path)
    replacing = target.exists()
    if replacing and "resolved" in meta["metadata"] and not _is_result(target):
        raise FileExistsError(f"{target} exists and is no restored image, so it stays. Choose another name.")
    try:
        save_layer(target, data, with_source(meta), overwrite=replacing)
    except ValueError as error:  # napari would swallow it, and only say that nothing was written
        raise OSError(str(error)) from error
    if replacing:
        warnings.warn(f"{target} was replaced.", stacklevel=1)
    return [path]


def save_layer(path: Path, data: Any, meta: dict[str, Any], *, overwrite: bool) -> None:
    """`data` and `meta` are as `layer.as_layer_data_tuple()` gives them."""
    source = meta["metadata"].get(FILE)
    if source and path.exists() and Path(source).exists() and path.samefile(source):
        raise FileExistsError(f"{path} is the file that this image came from. Choose another name.")
    image = layer_image(data, meta)
    if (image_suffix(path) or "").startswith(".ome.tif"):
        image = _without_slices(slices_restored(image))
    write_image(path, replace(image, record=_record(meta["metadata"])), overwrite=overwrite)
    if unsolved := meta["metadata"].get("unsolved"):
        warnings.warn(
            f"The run did not finish: {unsolved} frames, slices or tiles of {path.name} are not restored.",
            stacklevel=1,
        )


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
    return (
        settings_to_dict(kept["settings"])
        | resolved
        | {
            "arrays": {name: {"sha256": digest} for name, digest in kept.get("arrays", {}).items()},
            "source": {"name": Path(kept[FILE]).name} if FILE in kept else {},
            "software": f"napari-nonconvex-tv {version('napari-nonconvex-tv')}",
        }
    )


def _is_result(path: Path) -> bool:
    with suppress(ValueError, OSError):
        return open_image(path).record is not None
    return False
