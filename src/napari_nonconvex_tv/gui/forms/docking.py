"""Where the plugin's widgets sit in napari's window: as tabs, so that each has the column's whole height."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow

from ..napari_versions import camera, canvas_size, dock_widgets

if TYPE_CHECKING:
    import napari

PLUGIN = "napari-nonconvex-tv"
#: The Qt property that marks a widget as one of ours.
OURS = "nonconvex_tv"
_UNDER_CANVAS = 0.6  # chosen: of the window's height


class DockWatcher(QObject):
    """Calls back as its parent enters a dock and leaves it, which is all that napari does on closing."""

    def __init__(self, parent: Any, entered: Callable[[], None], left: Callable[[], None]) -> None:
        super().__init__(parent)
        self._entered, self._left = entered, left
        parent.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            (self._left if watched.parent() is None else self._entered)()
        return False


def join_tabs(widget: Any) -> None:
    """Put a widget that has just been docked on top of the plugin's others in its column."""
    dock = widget.parentWidget()
    if not isinstance(dock, QDockWidget) or not isinstance(window := dock.parentWidget(), QMainWindow):
        return
    dock.setWindowTitle(
        dock.windowTitle().split(" (" + PLUGIN)[0].removesuffix(" (Nonconvex TV)")
    )  # the tab's
    for other in window.findChildren(QDockWidget):
        inner = other.widget()
        ours = other is not dock and inner is not None and inner.property(OURS)
        beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        if ours and beside and not (other.isHidden() or other.isFloating() or dock.isFloating()):
            window.tabifyDockWidget(other, dock)
            break
    bring_to_front(widget)


def add_under_canvas(viewer: napari.Viewer, widget: Any, name: str) -> Callable[[], None]:
    """Dock a widget between the columns, which keep their height. Returns what undoes that."""
    dock = viewer.window.add_dock_widget(widget, name=name, area="bottom")
    window, areas = dock.parentWidget(), Qt.DockWidgetArea
    sides = {
        Qt.Corner.BottomLeftCorner: areas.LeftDockWidgetArea,
        Qt.Corner.BottomRightCorner: areas.RightDockWidgetArea,
    }
    before = {corner: window.corner(corner) for corner in sides}

    def give(owners: dict[Any, Any]) -> None:
        with suppress(RuntimeError):  # the window is closing
            for corner, area in owners.items():
                window.setCorner(corner, area)

    give(sides)
    window.resizeDocks([dock], [round(_UNDER_CANVAS * window.height())], Qt.Orientation.Vertical)
    return partial(give, before)


def bring_to_front(widget: Any) -> None:
    if isinstance(dock := widget.parentWidget(), QDockWidget):
        dock.show()
        dock.raise_()


def open_widget(viewer: napari.Viewer, name: str) -> Any:
    """Dock one of the plugin's widgets, or show it if it is open."""
    for title, widget in dock_widgets(viewer).items():
        if title.startswith(f"{name} (") and getattr(widget, "native", widget).property(OURS):
            break
    else:
        widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
    bring_to_front(widget.native)
    return widget


def shows_everything(viewer: napari.Viewer) -> bool:
    """Whether the layers fit the canvas."""
    if not len(viewer.layers) or viewer.dims.ndisplay != 2:
        return False
    low, high = viewer.layers.extent.world[:, list(viewer.dims.displayed)]
    view = camera(viewer)
    centre, half = np.array(view.center[-2:]), np.array(canvas_size(viewer)) / view.zoom / 2
    return bool((low >= centre - half).all() and (high <= centre + half).all())
