import gc
import os
import tempfile

import pytest

# Closing a window saves napari's settings; the user's own must stay as they are.
_CONFIG = tempfile.TemporaryDirectory()
os.environ["NAPARI_CONFIG"] = f"{_CONFIG.name}/settings.yaml"


@pytest.fixture(scope="session")
def window(qapp):
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(900, 560)  # with no GPU, painting costs by the pixel
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(window, qtbot, request):
    """A real window, empty. Opening one takes seconds, so the tests share it.

    With no GPU, painting takes an eighth of their time. It goes on only for those marked `painted`.
    """
    from qtpy.QtCore import QEvent
    from qtpy.QtWidgets import QApplication

    from napari_nonconvex_tv.gui import background
    from napari_nonconvex_tv.gui.layers.gl_context import make_canvas_current
    from napari_nonconvex_tv.gui.napari_versions import dock_widgets

    window.window._qt_window.setUpdatesEnabled(request.node.get_closest_marker("painted") is not None)
    gc.freeze()  # napari collects garbage on every removal of a layer; spare it all that is there already
    yield window
    while window.layers:
        make_canvas_current(window.window._qt_window)
        window.layers.pop()
    for inner in dock_widgets(window).values():
        window.window.remove_dock_widget(getattr(inner, "native", inner))
    background.wait_until(lambda: not background._running, 120)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def dock(viewer):
    """Opens one of the plugin's widgets by name."""
    return lambda name: viewer.window.add_plugin_dock_widget("napari-nonconvex-tv", name)[1]


@pytest.fixture
def denoiser(viewer, dock):
    """The Denoise widget, set to plain TV on a small noisy layer named "noisy"."""
    from helpers.viewer import NOISY, QUICK

    widget = dock("Denoise")
    widget.image.value = viewer.add_image(NOISY.copy(), name="noisy")
    widget.settings = QUICK
    return widget
