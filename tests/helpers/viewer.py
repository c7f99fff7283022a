"""Small inputs, and runs that last until they are told to end."""

from time import monotonic

import numpy as np
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QPushButton

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.gui.background import wait_until

PATIENCE = 180  # a first run compiles
TRUTH = simulate.shapes(48).astype(np.float32)
NOISY = simulate.add_gaussian_noise(TRUTH, 0.1)
QUICK = ntv.DenoiseSettings(prior="tv", noise="gaussian")
ENDLESS = ntv.DenoiseSettings(prior="tv", noise="gaussian", stop=ntv.Stopping(at_iteration=10**9))


def finish(run):
    run.wait(PATIENCE)
    assert run.state == "finished", run.error
    return run


def under_way(widget):
    widget.settings = ENDLESS
    run = widget.run()
    wait_until(lambda: run.layer is not None or not run.busy, PATIENCE)
    assert run.state == "running", run.error
    return run


def on_canvas(viewer):
    """The plane that napari has sliced for the topmost image that does not mix with those below."""
    top = next(layer for layer in reversed(viewer.layers) if layer.visible and layer.blending != "additive")
    return np.asarray(top._data_view)


def click_plot(widget, x, y=None):
    """With the mouse, at a place in the plot's own units."""
    for _ in range(4):  # a change of layout takes a round of events for each level
        QApplication.processEvents()
    plot = widget.inspector.plot
    box = plot.getViewBox()
    box.updateAutoRange()
    spot = box.mapViewToScene(QPointF(x, box.viewRect().center().y() if y is None else y))
    QTest.mouseClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=plot.mapFromScene(spot))


def press(widget, text):
    button = next(each for each in widget.native.findChildren(QPushButton) if each.text() == text)
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def settle(seconds=0.15):
    until = monotonic() + seconds
    wait_until(lambda: monotonic() > until)
