"""Settings files: versioned JSON that refers to a PSF, mask or coil maps by path and hash."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...parameters import check_name, fields_of
from ...tasks.settings import Settings
from ..atomic import atomic_path
from ..images import image_suffix, open_image, read_image
from ..kspace import KSpace, read_contents
from .json_values import TASKS, decode, encode

FORMAT = "napari-nonconvex-tv settings"
VERSION = 1

_KEYS = ("format", "version", "task", "settings", "arrays", "resolved", "software", "source")

ArraySource = np.ndarray | str | os.PathLike[str] | None


def settings_to_dict(settings: Settings) -> dict[str, Any]:
    """Every field of `settings` as JSON values, with the task and the format's version."""
    return {"format": FORMAT, "version": VERSION, "task": settings.task, "settings": encode(settings)}


def settings_from_dict(document: Mapping[str, Any]) -> Settings:
    """The settings that `settings_to_dict` described. Fields left out keep their defaults."""
    if not isinstance(document, Mapping) or document.get("format", FORMAT) != FORMAT:
        raise ValueError("These are not settings of napari-nonconvex-tv. Save some from a widget.")
    for key in document:
        if any(key in fields_of(kind) for kind in TASKS.values()):
            raise ValueError(f'"{key}" belongs inside "settings".')
        check_name(key, _KEYS, "key")
    if str(document.get("version", VERSION)) not in (str(VERSION), str(float(VERSION))):
        raise ValueError(
            f"The settings have format version {document['version']}, and this release reads {VERSION}. "
            "Update napari-nonconvex-tv."
        )
    if "task" not in document:
        raise ValueError(f'The settings need a "task": one of {", ".join(TASKS)}.')
    check_name(document["task"], TASKS, "task")
    return decode(TASKS[document["task"]], _section(document, "settings"))


def save_settings(
    path: str | os.PathLike[str],
    settings: Settings,
    *,
    psf: ArraySource = None,
    mask: ArraySource = None,
    coil_maps: ArraySource = None,
    overwrite: bool = False,
) -> None:
    """Write a settings file for widgets, scripts and the command line.

    Parameters
    ----------
    path : path
        The JSON file.
    settings : Settings
        `result.settings` to treat other images alike, `result.resolved` to repeat one run.
    psf, mask, coil_maps : array or path, optional
        An array is saved beside the file, as in NAME.psf.npy. A file is referred to where it lies.
    overwrite : bool
        Replace existing files.
    """
    path = Path(path)
    document = settings_to_dict(settings)
    with ExitStack() as files:
        scratch = files.enter_context(atomic_path(path, overwrite=overwrite))
        for name, source in {"psf": psf, "mask": mask, "coil_maps": coil_maps}.items():
            if source is None:
                continue
            check_name(name, settings.saved_arrays, f"{settings.task} array")
            if isinstance(source, str | os.PathLike):
                location, array = Path(source).absolute(), read_array(source)
            else:
                location, array = path.absolute().with_name(f"{path.stem}.{name}.npy"), np.asarray(source)
                np.save(
                    files.enter_context(atomic_path(location, overwrite=overwrite)), array, allow_pickle=False
                )
            if location.is_relative_to(path.absolute().parent):
                location = location.relative_to(path.absolute().parent)
            document.setdefault("arrays", {})[name] = {
                "path": location.as_posix(),
                "sha256": array_hash(array),
            }
        scratch.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def load_settings(path: str | os.PathLike[str]) -> tuple[Settings, dict[str, np.ndarray]]:
    """Read a settings file, or the settings stored in an image that a batch wrote.

    Returns
    -------
    settings : Settings
    arrays : dict
        The file's "psf", "mask" and "coil_maps", to pass on as keywords.
    """
    with _opened(Path(path)) as document:
        settings = settings_from_dict(document)
        arrays = {}
        for name, entry in _section(document, "arrays").items():
            check_name(name, settings.saved_arrays, f"{settings.task} array")
            if entry is not None:
                arrays[name] = _referred_array(name, entry, Path(path).parent)
    return settings, arrays


def settings_task(path: str | os.PathLike[str]) -> str:
    """The task of a settings file, whose arrays are left unread."""
    with _opened(Path(path)) as document:
        return settings_from_dict(document).task


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The file's content. Errors in the block get its name."""
    if not path.exists():
        raise FileNotFoundError(f"The settings file {path} does not exist.")
    try:
        yield _stored_in(path) if image_suffix(path) else _parse(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error


def read_array(path: str | os.PathLike[str]) -> np.ndarray:
    """A PSF, mask or coil maps, from an image file or a k-space format."""
    if image_suffix(path):
        return read_image(path).data
    contents = read_contents(path)
    if isinstance(contents, KSpace):
        return contents.samples
    if len(contents) > 1:
        raise ValueError(f"{Path(path).name} holds several arrays ({', '.join(contents)}). Save one alone.")
    return np.asarray(next(iter(contents.values())).data)


def array_hash(array: np.ndarray) -> str:
    """SHA-256 of an array's type, shape and values, whichever file it came from."""
    values = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    digest = hashlib.sha256(f"{values.dtype.name}{values.shape}".encode())
    digest.update(values.data)
    return digest.hexdigest()


def _section(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    section = document.get(key, {})
    if not isinstance(section, Mapping):
        raise ValueError(f'"{key}" must be an object in {{ }}, not {section!r}.')
    return section


def _stored_in(path: Path) -> dict[str, Any]:
    record = open_image(path).record
    if record is None:
        raise ValueError(
            "This image holds no settings. Choose a settings file, or an image that a batch wrote."
        )
    # Of a PSF or mask an image holds only the hash.
    return record | {"arrays": {}}


def _parse(content: bytes) -> Any:
    try:
        # Given bytes, json detects UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
        return json.loads(content, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} is not UTF-8 or UTF-16 text. Save the file as UTF-8.") from error
    except json.JSONDecodeError as error:
        raise ValueError(
            f"Line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). JSON takes straight "
            "double quotes, decimal points and / in paths, and has no comments or comma after the last item."
        ) from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f'"{key}" is given twice. Keep one.')
        values[key] = value
    return values


def _referred_array(name: str, entry: Any, folder: Path) -> np.ndarray:
    entry = {"path": entry} if isinstance(entry, str) else _section({name: entry}, name)
    for key in entry:
        check_name(key, ("path", "sha256"), f"{name} key")
    if not isinstance(entry.get("path"), str):
        raise ValueError(f'"{name}" needs the "path" of its file.')
    location = folder / entry["path"].replace("\\", "/")
    if not location.exists():
        raise ValueError(f'Its {name} should be at {location}. Put that file there, or correct the "path".')
    array = read_array(location)
    if entry.get("sha256") and str(entry["sha256"]).strip().lower() != array_hash(array):
        raise ValueError(
            f"{location.name} is not the {name} that these settings were saved with. "
            'Delete "sha256" to accept it.'
        )
    return array
