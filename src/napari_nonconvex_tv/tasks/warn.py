"""Warnings that point at the line which asked for the run."""

import inspect
import warnings

_ENGINE = ("napari_nonconvex_tv.tasks.", "napari_nonconvex_tv.functions")


def warn(text: str) -> None:
    """Python shows a warning once for each line, so each call in a script gets its own."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_ENGINE):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)
