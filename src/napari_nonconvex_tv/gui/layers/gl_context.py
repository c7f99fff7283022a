"""A guard against a crash in napari 0.9.

On removing a layer, napari sends its pending OpenGL commands to whichever context is current. After a
dock has repainted, that is the one Qt composes the window with, and the next drawing can then crash.
"""

from __future__ import annotations

from typing import Any

from qtpy.QtWidgets import QMainWindow, QOpenGLWidget


def make_canvas_current(widget: Any) -> None:
    """Make current the context of the canvas in whose window `widget` is docked."""
    while widget is not None and not isinstance(widget, QMainWindow):
        widget = widget.parentWidget()
    centre = None if widget is None else widget.centralWidget()
    canvas: Any = None if centre is None else centre.findChild(QOpenGLWidget)
    if canvas is not None:
        canvas.makeCurrent()
