"""What the makers' formats share: an optional library, and axes with letters of its own."""

from __future__ import annotations

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

from ..image_file import UnreadableImage


def library(name: str, path: Path) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise UnreadableImage(
            f"{path.name} needs the package {name} ({error}). "
            "Install it with `pip install 'napari-nonconvex-tv[microscopes]'`."
        ) from error


def axis_letters(names: Iterable[str]) -> str:
    """Phases, angles, wavelengths and the like are independent images."""
    return "".join(name if name in tuple("TZCYXS") else "N" for name in names)
