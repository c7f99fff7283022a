"""Small inputs, and runs that last until they are told to end."""

import numpy as np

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
