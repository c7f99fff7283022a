"""What watching a run costs: its time in the viewer against a script's, and the longest hold of the window.

    python benchmarks/watching.py            # under xvfb-run -a where there is no display

A hold is one uninterrupted stretch of the plugin's code on the GUI thread: starting the run, showing an
iterate, or painting the plot. napari's making of the result layer, once a run, is listed apart.
"""

import argparse
import statistics
from functools import wraps
from time import perf_counter

import napari
import numpy as np
from napari.components import ViewerModel
from skimage import data, transform

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.gui.background import wait_until
from napari_nonconvex_tv.gui.inspector.plot import Plot
from napari_nonconvex_tv.gui.launch import PLUGIN
from napari_nonconvex_tv.gui.runs.run import Run
from napari_nonconvex_tv.gui.widgets.task_widget import TaskWidget


class Stopwatch:
    """Times the plugin's entry points, less what napari spends adding a layer within them."""

    def __init__(self):
        self.holds, self.adding = [], []
        self._time(ViewerModel, "add_image", self.adding)
        for owner, name in [(TaskWidget, "run"), (Run, "_tick"), (Run, "_rested"), (Plot, "paintEvent")]:
            self._time(owner, name, self.holds)

    def _time(self, owner, name, times):
        function = getattr(owner, name)

        @wraps(function)
        def timed(*arguments, **options):
            before, began = sum(self.adding), perf_counter()
            try:
                return function(*arguments, **options)
            finally:
                times.append(perf_counter() - began - (sum(self.adding) - before))

        setattr(owner, name, timed)

    def reset(self):
        self.holds.clear()
        self.adding.clear()


def cases(size):
    truth = transform.resize(data.camera(), (size, size)).astype(np.float32)
    noisy, psf = simulate.add_gaussian_noise(truth, 0.05), simulate.gaussian_psf(2.0)
    blurred = simulate.add_gaussian_noise(simulate.blur(truth, psf), 0.01)
    long = ntv.DenoiseSettings(prior="l1-l2", stop=ntv.Stopping(at_iteration=500))
    yield "denoise, defaults", "Denoise", ntv.DenoiseSettings(), {"image": noisy}
    yield "denoise, L1 - L2, 500 iterations", "Denoise", long, {"image": noisy}
    yield "deblur, defaults", "Deblur", ntv.DeblurSettings(), {"image": blurred, "psf": psf}


def seconds(function):
    began = perf_counter()
    function()
    return perf_counter() - began


def settle():
    """Let napari finish painting, so that it counts for neither side."""
    until = perf_counter() + 0.5
    wait_until(lambda: perf_counter() > until)


def measure(viewer, stopwatch, name, settings, arrays, repeats):
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
    for role, array in arrays.items():
        getattr(widget, role).value = viewer.add_image(array, name=role)
    widget.settings = settings
    function = getattr(ntv, settings.function)
    figures = []
    for _ in range(repeats + 1):  # the first round compiles and imports
        settle()
        unwatched = seconds(lambda: function(**arrays, settings=settings))
        stopwatch.reset()
        watched = seconds(lambda: widget.run().wait())
        if widget.last_run.state != "finished":
            raise SystemExit(widget.last_run.error)
        settle()
        figures.append((unwatched, watched, max(stopwatch.holds), max(stopwatch.adding)))
        viewer.layers.remove(widget.last_run.layer)
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    unwatched, watched, holds, adding = zip(*figures[1:], strict=True)
    return statistics.median(unwatched), statistics.median(watched), max(holds), max(adding)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=1024)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    stopwatch, viewer = Stopwatch(), napari.Viewer()
    viewer.window.resize(1366, 768)
    print(f"| {options.size}x{options.size} | script | viewer | ratio | longest hold | adding the layer |")
    print("|---|---|---|---|---|---|")
    for title, *case in cases(options.size):
        unwatched, watched, hold, adding = measure(viewer, stopwatch, *case, options.repeats)
        times = f"{unwatched:.2f} s | {watched:.2f} s | {watched / unwatched:.2f}"
        print(f"| {title} | {times} | {1000 * hold:.0f} ms | {1000 * adding:.0f} ms |")
    viewer.close()


if __name__ == "__main__":
    main()
