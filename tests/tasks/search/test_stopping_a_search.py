"""A search gives way to Stop within one iteration, and can be switched off."""

import threading

import numpy as np
import pytest

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.solvers.iteration import Iteration
from napari_nonconvex_tv.tasks.search.control import supervised

SHAPES = simulate.shapes(96)
NOISY = simulate.add_gaussian_noise(SHAPES, 0.08)
MASK = simulate.variable_density_mask(SHAPES.shape, 3, centre=12)
RUNS = {
    "two channels": (ntv.DenoiseSettings(axes="CYX"), np.stack([NOISY, NOISY.T])),
    "impulses": (ntv.ImpulseSettings(), simulate.add_impulses(NOISY, "random", 0.3)),
    "mri": (ntv.MRISettings(noise=ntv.GaussianNoise(0.01)), simulate.to_kspace(SHAPES, sigma=0.01) * MASK),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_search_leaves_the_usual_model_and_is_not_remembered(name, monkeypatch):
    (settings, data), stop, memory, count, advance = RUNS[name], threading.Event(), {}, [], Iteration.advance

    def counted(self):
        count.append(1)
        if len(count) == 5:
            stop.set()
        advance(self)

    monkeypatch.setattr(Iteration, "advance", counted)
    with ntv.limit_threads(1), supervised(stop, memory):
        steps = settings.steps(data)
    assert 5 <= len(count) <= 6 and not memory
    assert any("stopped on request" in note for note in steps.notes)
    assert steps.resolved == type(settings)(**vars(settings) | {"search": False}).resolve(data)


def test_the_environment_switches_the_default_search_off_but_not_one_that_is_asked_for(monkeypatch):
    searched = ntv.DenoiseSettings().resolve(NOISY)
    monkeypatch.setenv("NONCONVEX_TV_SEARCH", "0")
    assert (
        ntv.DenoiseSettings().resolve(NOISY) == ntv.DenoiseSettings(search=False).resolve(NOISY) != searched
    )
    assert ntv.DenoiseSettings(search=True).resolve(NOISY).prior == searched.prior
