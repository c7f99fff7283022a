"""Whatever is pressed, the canvas shows the iterate under the plot's cursor, and the readout describes it."""

import dataclasses
import os
import random

import numpy as np
import pytest
from helpers.viewer import PATIENCE, click_plot, on_canvas, press, settle

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.gui.solving import watcher

pytestmark = pytest.mark.search(False)

SHAPES = {"YX": (40, 44), "ZYX": (5, 32, 36), "TYX": (3, 32, 36)}
DCA = ntv.Solver(outer_iterations=3, inner_iterations=5, tolerance=0)
MODELS = [
    ntv.DenoiseSettings(),
    ntv.DenoiseSettings(prior="l1-l2", solver=DCA),
    ntv.DenoiseSettings(prior="l1-l2", solver=DCA, strength=3, stop=ntv.Stopping(oscillation=True)),
]
SEEDS = range(int(os.environ.get("RANDOM_USE_SEEDS", 1)))  # raise it for a longer search


def engine_iterates(image, settings, rows, row):
    """The whole image before and at a row of the history, and its residual, from the engine alone."""
    at = rows[row]
    stop = ntv.Stopping(at_iteration=at["iteration"])
    steps = dataclasses.replace(settings, stop=stop, refine=at["refined"]).steps(image)
    before = None
    for step in steps:
        if (step.part, step.iteration, step.refined) == (at["part"], at["iteration"], at["refined"]):
            return before, step.image(), steps.view("residual")
        before = step.image() if step.part == at["part"] else None
    raise AssertionError(f"The engine has no step {at}.")


class User:
    def __init__(self, viewer, widget, axes, seed):
        self.viewer, self.widget, self.axes, self.random = viewer, widget, axes, random.Random(seed)
        self.source, self.plane, self.checked = widget.image.value, 0, 0
        self.others = []
        if axes != "YX":
            self.slide()

    @property
    def run(self):
        return self.widget.last_run

    def start(self):
        press(self.widget, "Run")

    def pause_or_resume(self):
        press(self.widget, self.widget.bar.pause_button.text)

    def step(self):
        press(self.widget, "Step")

    def stop(self):
        press(self.widget, "Stop")

    def keep(self):
        press(self.widget, "Keep this iterate")

    def click(self):
        self.widget.wait(PATIENCE) if self.random.random() < 0.7 else None
        part = self.plane if self.axes == "TYX" else 0
        rows = [n for n, at in enumerate(self.run.rows if self.run else []) if at["part"] == part]
        if rows and not self.run.busy:
            row = self.random.choice(rows)
            click_plot(self.widget, self.run.rows[row]["iteration"] + self.run.rows[row]["refined"] / 2)
            self.widget.wait(PATIENCE)
            assert self.widget.inspector.cursor == row
        elif rows:
            self.widget.inspector.pick(self.random.choice(rows))

    def slide(self):
        if self.axes != "YX":
            self.plane = self.random.randrange(len(self.source.data))
            self.viewer.dims.set_current_step(self.viewer.dims.ndim - 3, self.plane)

    def slide_history(self):
        if self.run and "history" in self.run.layers:
            self.viewer.dims.set_current_step(0, self.random.randrange(self.viewer.dims.nsteps[0]))

    def change_model(self):
        self.widget.settings = self.random.choice(MODELS)

    def change_inspecting(self):
        inspector = self.widget.inspector
        inspector.history.value = self.random.choice([None, "outer", "every"])
        inspector.views["change"].value = self.random.random() < 0.5
        inspector.quantity.value = self.random.choice(["Convergence", "Estimated error"])

    def delete(self):
        if made := [layer for layer in self.viewer.layers if layer is not self.source]:
            self.viewer.layers.remove(self.random.choice(made))

    def check(self):
        viewer, inspector, run = self.viewer, self.widget.inspector, self.run
        assert sum(layer.name.endswith("history") for layer in viewer.layers) <= 1
        if self.axes != "YX":
            assert viewer.dims.current_step[-3] == self.plane
        if run is None:
            return
        assert run.error is None and self.widget.message.kind != "error"
        part = self.plane if self.axes == "TYX" else 0
        if inspector.cursor is None:
            assert not inspector.plot.cursor_mark.isVisible()
            assert "no such iterate" in inspector.readout.value or part > run.rows[-1]["part"]
            return
        at = run.rows[inspector.cursor]
        assert at["part"] == part
        assert inspector.plot.cursor_mark.value() == at["iteration"] + at["refined"] / 2
        words = "Wiener step after iteration {}:" if at["refined"] else "Iteration {},"
        assert words.format(at["iteration"]) in inspector.readout.value.splitlines()[0]
        before, image, _ = engine_iterates(self.source.data, run.result.resolved, run.rows, inspector.cursor)
        plane = () if self.axes == "YX" else self.plane
        np.testing.assert_array_equal(on_canvas(viewer), image[plane])
        if (change := run.layers.get("change")) is not None and before is not None:
            assert change.visible
            np.testing.assert_array_equal(change._data_view, (image - before)[plane])
        self.checked += 1


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("axes", SHAPES)
def test_random_use(viewer, dock, monkeypatch, axes, seed):
    recorded = (seed % 2 == 0) != (axes == "TYX")  # or else every iterate is solved for again
    if not recorded:
        monkeypatch.setattr(watcher.Recording, "wants_next", lambda self: False)
    scene = 100 + 200 * simulate.cells(SHAPES[axes], 3)
    viewer.add_image(simulate.add_photon_noise(scene, 2, 100, 3), axis_labels=tuple(axes.lower()))
    widget = dock("Denoise")
    widget.more.value = 3
    user = User(viewer, widget, axes, f"{axes} {recorded} {seed}")
    actions = [user.start, user.pause_or_resume, user.step, user.stop, user.keep, user.delete, user.slide]
    actions += [user.click] * 3 + [user.slide_history, user.change_model, user.change_inspecting]
    user.start()
    for action in user.random.sample(3 * actions, 3 * len(actions)):
        print(action.__name__)
        action()
        if user.run is None:
            user.step()
        if user.random.random() < 0.7:  # or else the next one comes while it works
            widget.wait(PATIENCE)
            user.check()
    settle()
    assert user.checked > 5
