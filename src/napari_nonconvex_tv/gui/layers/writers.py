"""napari's writers of OME-TIFF and OME-Zarr, which keep a layer's axes, its calibration and its record."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...io.images import ImageFile, image_suffix, open_image, write_image
from ...io.images.image_file import LENGTH_UNITS, length_unit
from ...io.settings.files import settings_to_dict
from .calibration import FILE, described_by
from .properties import axes_from


def write_layer(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """A writer is not told whether the user has agreed to replace a file, so it never does so silently."""
    target = Path(path)
    replacing = target.exists()
    if replacing and "resolved" in meta["metadata"] and not _is_result(target):
        raise FileExistsError(f"{target} exists and is no restored image, so it stays. Choose another name.")
    try:
        save_layer(target, data, meta, overwrite=replacing)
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
    image = _calibrated(data[0] if isinstance(data, Sequence) else data, meta)
    axes = str(image.axes)
    if "N" in axes and (image_suffix(path) or "").startswith(".ome.tif"):
        image = _without_slices(image, meta)
    write_image(path, replace(image, record=_record(meta["metadata"])), overwrite=overwrite)
    if unsolved := meta["metadata"].get("unsolved"):
        warnings.warn(
            f"The run did not finish: {unsolved} frames, slices or tiles of {path.name} are not restored.",
            stacklevel=1,
        )


def _calibrated(data: Any, meta: dict[str, Any]) -> ImageFile:
    kept = meta["metadata"]
    axes = axes_from(kept.get("axes"), meta["axis_labels"], meta["rgb"], None)
    steps = {a: abs(float(n)) * unit for a, n, unit in zip(axes, meta["scale"], meta["units"], strict=False)}
    spatial = [letter for letter in axes if letter in "ZYX"]
    image = ImageFile(data, axes)
    if "T" in steps and steps["T"].check("[time]"):
        image = replace(image, interval=float(steps["T"].to("second").magnitude))
    if steps["X"].check("[length]"):
        unit = length_unit(steps["X"].units) or "µm"
        shifts = dict(zip(axes, meta["translate"], strict=False))
        spacing = tuple(_in_unit(steps[letter], unit) for letter in spatial)
        origin = tuple(
            size * shifts[a] / steps[a].magnitude for a, size in zip(spatial, spacing, strict=True)
        )
        return replace(
            image, spacing=spacing, unit=unit, origin=tuple(map(float, origin)) if any(origin) else None
        )
    spacing = tuple(float(steps[letter].magnitude) for letter in spatial)
    if (header := described_by(kept, None, data.shape)) is not None:
        channels = header.channels if "C" in axes else ()
        image = replace(image, interval=image.interval or header.interval, channels=channels)
        if set(spacing) == {1} and len(header.spacing or ()) == len(spatial):
            return replace(image, spacing=header.spacing, unit=header.unit)
    typed = getattr(kept.get("resolved"), "spacing", None) or ()
    if set(spacing) == {1}:
        return replace(image, spacing=typed if len(typed) == len(spatial) else None)
    return replace(image, spacing=spacing)


def _in_unit(step: Any, unit: str) -> float:
    known = step.check("[length]")
    return float(f"{step.to(LENGTH_UNITS[unit][1]).magnitude if known else step.magnitude:.12g}")


def _without_slices(image: ImageFile, meta: dict[str, Any]) -> ImageFile:
    """OME-TIFF has no axis for slices or positions. They go along Z, or else T."""
    axes = str(image.axes)
    if axes.count("N") > 1 or {"Z", "T"} <= set(axes):
        return image
    if "Z" in axes:
        return replace(image, axes=axes.replace("N", "T"))
    place = axes.index("N")
    sizes = image.by_axis(image.spacing)
    step = abs(float(meta["scale"][place])) * meta["units"][place]
    sizes["Z"] = _in_unit(step, image.unit) if image.unit else float(step.magnitude)
    axes = axes.replace("N", "Z")
    spacing = image.spacing and tuple(sizes[letter] for letter in axes if letter in "ZYX")
    return replace(image, axes=axes, spacing=spacing, origin=None)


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
