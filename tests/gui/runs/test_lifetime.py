"""Everything that can happen to a run in the viewer."""

import gc
import os
import subprocess
import sys
import threading
import warnings
import weakref

import napari
import numpy as np
import pytest
from helpers.viewer import ENDLESS, NOISY, PATIENCE, QUICK, finish, under_way
from packaging.version import Version
from qtpy.QtCore import QEvent, QThreadPool
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication
from vispy.gloo.context import GLContext

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.gui.background import wait_until
from napari_nonconvex_tv.gui.forms.panel import Panel
from napari_nonconvex_tv.gui.runs.outputs import Outputs
from napari_nonconvex_tv.solvers.iteration import Iteration
from napari_nonconvex_tv.tasks.step import Step
from napari_nonconvex_tv.tasks.steps import Steps

pytestmark = pytest.mark.search(False)


def assert_freed(run, solver):
    run.wait(PATIENCE)
    wait_until(lambda: QThreadPool.globalInstance().activeThreadCount() == 0, PATIENCE)
    gc.collect()
    assert solver() is None


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (RuntimeError("the kernel broke"), "RuntimeError: the kernel broke"),
        (ValueError("Lower the weight."), "Lower the weight."),
        (MemoryError("8 GB are needed."), "Out of memory. 8 GB are needed."),
    ],
)
def test_a_failure_is_shown_and_run_works_again(denoiser, monkeypatch, error, expected):
    def fail(self):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(Steps, "__next__", fail)
        denoiser.bar.run_button.native.click()
        denoiser.wait(PATIENCE)
    assert (denoiser.last_run.state, denoiser.last_run.result) == ("failed", None)
    assert denoiser.message.visible and denoiser.message.value == expected
    assert not denoiser.bar.stop_button.enabled
    finish(denoiser.run())
    assert not denoiser.message.visible


def test_a_failure_to_show_an_iterate_ends_the_run(denoiser, monkeypatch):
    def fail(self, *_):
        raise MemoryError

    run = under_way(denoiser)
    monkeypatch.setattr(Outputs, "show", fail)
    run.wait(PATIENCE)
    assert (run.state, denoiser.message.value) == ("failed", "Out of memory.")


def test_a_warning_is_shown_on_every_run(denoiser):
    denoiser.image.value.data[3, 4:6] = np.nan
    for _ in range(2):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            run = finish(denoiser.run())
        assert "2 pixels are NaN" in denoiser.message.value
        assert np.isfinite(run.layer.data).all()


def test_stop_then_run_keeps_the_two_apart(denoiser):
    old = under_way(denoiser)
    old.stop()
    denoiser.settings = QUICK
    new = finish(denoiser.run())
    old.wait(PATIENCE)
    assert (old.state, old.layer.name) == ("stopped", "noisy denoised (stopped)")
    assert "Stopped on request" in old.layer.metadata["stop_reason"]
    np.testing.assert_array_equal(old.layer.data, old.result.image)
    np.testing.assert_array_equal(new.layer.data, ntv.denoise(NOISY, settings=QUICK).image)
    assert denoiser.bar.status.value == new.result.stop_reason


def test_run_during_a_run_stops_and_frees_the_first(denoiser):
    old = under_way(denoiser)
    solver = weakref.ref(old.watcher._steps)
    denoiser.settings = QUICK
    finish(denoiser.run())
    assert_freed(old, solver)
    assert old.state == "stopped" and old.result is not None


def test_stop_before_the_first_iterate_still_gives_a_layer(denoiser):
    denoiser.settings = ENDLESS
    run = denoiser.run()
    run.stop()
    assert run.wait(PATIENCE).image.shape == run.layer.data.shape == NOISY.shape


def test_renamed_layers_stay_chosen_and_keep_their_names(viewer, denoiser):
    viewer.add_image(NOISY, name="another")
    run = under_way(denoiser)
    viewer.layers["noisy"].name, run.layer.name = "input", "mine"
    run.stop()
    run.wait(PATIENCE)
    assert (denoiser.image.value.name, denoiser.image.current_choice, run.layer.name) == (
        "input",
        "input",
        "mine",
    )
    np.testing.assert_array_equal(run.layer.data, run.result.image)


def test_deleting_the_input_stops_and_chooses_no_other(viewer, denoiser):
    viewer.add_image(NOISY, name="another")
    run = under_way(denoiser)
    solver = weakref.ref(run.watcher._steps)
    viewer.layers.remove("noisy")
    assert_freed(run, solver)
    assert run.state == "stopped" and run.layer in viewer.layers
    denoiser.bar.run_button.native.click()
    assert "Choose an image layer" in denoiser.message.value


@pytest.mark.parametrize("paused", [False, True])
def test_deleting_the_output_ends_the_run(viewer, denoiser, paused):
    run = under_way(denoiser)
    if paused:
        run.pause()
        run.wait(PATIENCE)
    solver = weakref.ref(run.watcher._steps)
    viewer.layers.remove(run.layer)
    assert_freed(run, solver)
    assert run.state == "closed" and [layer.name for layer in viewer.layers] == ["noisy"]
    denoiser.settings = QUICK
    finish(denoiser.run())


@pytest.mark.parametrize("close_first", [False, True])
def test_deleted_layers_leave_no_arrays_behind(viewer, denoiser, close_first):
    result = weakref.ref(finish(denoiser.run()).result.image)
    image = weakref.ref(denoiser.image.value.data)
    if close_first:
        viewer.window.remove_dock_widget(denoiser.native)
    viewer.layers.clear()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    assert (image() is None, result() is None) == (True, True)


@pytest.mark.skipif(Version(napari.__version__) < Version("0.6.3"), reason="it flushes nothing on removal")
@pytest.mark.parametrize("remove", [lambda layers: layers.pop(), lambda layers: layers.clear()])
def test_removing_layers_flushes_into_the_canvas_own_context(viewer, denoiser, monkeypatch, remove):
    finish(denoiser.run())
    canvas, own = viewer.window._qt_viewer.canvas.native, []
    flush = GLContext.finish

    def checked(self):
        own.append(QOpenGLContext.currentContext() is canvas.context())
        flush(self)

    monkeypatch.setattr(GLContext, "finish", checked)
    denoiser.native.repaint()
    remove(viewer.layers)
    assert own and all(own)


def test_closing_the_dock_ends_the_run(viewer, denoiser):
    run = under_way(denoiser)
    solver = weakref.ref(run.watcher._steps)
    viewer.window.remove_dock_widget(denoiser.native)
    assert_freed(run, solver)
    assert run.layer.name == "noisy denoised (interrupted)"
    viewer.add_image(NOISY)  # the closed widget must not answer


def test_a_paused_run_holds_no_thread(denoiser):
    run = under_way(denoiser)
    run.pause()
    run.wait(PATIENCE)
    wait_until(lambda: QThreadPool.globalInstance().activeThreadCount() == 0, PATIENCE)
    assert run.state == "paused"


def test_fast_iterations_pile_up_no_images(denoiser, monkeypatch):
    images, most, original = [], [0], Step.image

    def counted(self):
        image = original(self)
        images.append(weakref.ref(image))
        most[0] = max(most[0], sum(each() is not None for each in images))
        return image

    monkeypatch.setattr(Step, "image", counted)
    run = under_way(denoiser)
    # The run has no end, so this returns only if the window's events are served meanwhile.
    wait_until(lambda: len(run.rows) > 2000 and len(images) > 3, PATIENCE)
    run.stop()
    run.wait(PATIENCE)
    assert most[0] <= 6 and len(images) < len(run.rows) / 10
    positions, changes = denoiser.inspector.plot.curves["change"].getOriginalDataset()
    assert len(positions) <= 1002 and changes.max() == run.result.history.change.max()


SCRIPT = """
import napari, numpy as np, napari_nonconvex_tv as ntv
from napari_nonconvex_tv.gui.background import wait_until
from napari_nonconvex_tv.gui.launch import PLUGIN, open_sample

def start(viewer, widget):
    endless = ntv.Stopping(at_iteration=10**9)
    widget.settings = type(widget.settings)(prior="tv", noise="gaussian", stop=endless)
    widget.inspector.history.value = None
    run = widget.run()
    wait_until(lambda: run.layer is not None or not run.busy)
    assert run.state == "running", run.error
    return run

viewer = napari.Viewer()
runs = [start(viewer, open_sample(viewer, sample)) for sample in ("oscillation", "mri")]
mask = viewer.layers["phantom mask"]
for n in range(5):
    done = [len(run.rows) for run in runs]
    mask.paint((20 * n, 20 * n), n % 3)
    mask.refresh()
    wait_until(lambda: all(len(run.rows) > before for run, before in zip(runs, done)))
viewer.close()
for run in runs:
    run.wait(60)
    assert run.state == "closed", run.state

viewer = napari.Viewer()
start(viewer, open_sample(viewer, "oscillation"))
print("leaving mid-run")
"""


def test_painting_closing_and_leaving_mid_run_end_cleanly():
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, timeout=600
    )
    assert (done.returncode, done.stdout.strip()) == (0, "leaving mid-run"), done.stderr
    assert "Traceback" not in done.stderr


def test_a_closed_widget_may_be_collected_by_a_worker(viewer):
    widget = Panel(viewer)
    destroyed, gone = [], weakref.ref(widget)

    def note(*_):  # a lambda would be collected with the widget, and crash for the same reason
        destroyed.append(True)

    widget.native.destroyed.connect(note)
    gc.disable()
    try:
        widget.shut_down()
        del widget
        collector = threading.Thread(target=gc.collect)
        collector.start()
        collector.join()
    finally:
        gc.enable()
    wait_until(lambda: bool(destroyed), 20)  # this is where the process crashed
    assert gone() is None


@pytest.mark.search(True)
def test_stop_ends_a_search_and_the_run_can_go_on(denoiser, monkeypatch):
    reached, released, tried, advance = threading.Event(), threading.Event(), [], Iteration.advance

    def held(self):
        if self.problem.grid.shape == (96, 96):  # the thread that compiles ahead solves other sizes
            tried.append(self)
            reached.set()
            released.wait(PATIENCE)
        advance(self)

    monkeypatch.setattr(Iteration, "advance", held)
    denoiser.image.value.data = np.tile(NOISY, (2, 2))
    denoiser.settings = ntv.DenoiseSettings()
    run = denoiser.run()
    wait_until(reached.is_set, PATIENCE)
    run.stop()
    released.set()
    run.wait(PATIENCE)
    assert run.state == "stopped" and len(tried) <= 4  # a trial and its twin, in each thread
    run.resume()
    assert any("stopped on request" in note for note in finish(run).result.notes)
