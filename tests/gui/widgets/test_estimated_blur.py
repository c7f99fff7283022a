"""Deblur with no PSF, in the viewer."""

import threading

import numpy as np
import pytest
from helpers.viewer import PATIENCE, finish, settle
from scipy import ndimage
from skimage import data

import napari_nonconvex_tv as ntv
from benchmarks.blurs import shake_psf
from napari_nonconvex_tv.gui.background import wait_until
from napari_nonconvex_tv.gui.solving.watcher import CHOICES, Watcher

SHARP = data.camera()[70:198, 150:278] / 255
SHAKEN = ntv.simulate.add_gaussian_noise(ndimage.convolve(SHARP, shake_psf(11, 2)), 0.005)


@pytest.fixture
def widget(viewer, dock):
    viewer.add_image(SHAKEN, name="photo", scale=(0.2, 0.2))
    widget = dock("Deblur")
    widget.settings = ntv.DeblurSettings(prior="tv", stop=ntv.Stopping(max_iterations=3))
    return widget


@pytest.fixture
def held_up(monkeypatch):
    """The estimate waits after its first kernel until this is set."""
    go_on, post = threading.Event(), Watcher._post_psf
    monkeypatch.setattr(Watcher, "_post_psf", lambda *arguments: (post(*arguments), go_on.wait(PATIENCE)))
    CHOICES.clear()
    yield go_on
    go_on.set()


def test_the_kernel_grows_beside_the_image_and_stays_as_a_psf(viewer, widget, held_up):
    assert widget.psf.native.currentText() == "Estimate from the image" and not widget.blur.native.isHidden()
    run = widget.run()
    wait_until(lambda: len(viewer.layers) > 1, PATIENCE)
    layer = viewer.layers["photo PSF (estimating)"]
    held_up.set()
    result = finish(run).result
    assert layer.name == "photo PSF" and layer.visible and widget.psf.value is None
    assert layer.extent.world[0, 1] > viewer.layers["photo"].extent.world[1, 1]
    np.testing.assert_array_equal(layer.data, result.psf)

    assert finish(widget.preview()).result.resolved.found_blur == result.resolved.found_blur
    finish(widget.run())
    assert sum("PSF" in each.name for each in viewer.layers) == 1
    widget.psf.value = layer
    again = finish(widget.run())
    assert widget.blur.native.isHidden() and not again.warnings
    np.testing.assert_allclose(again.result.image, result.image, atol=1e-5)


@pytest.mark.parametrize("ending", ["stop", "close"])
def test_a_run_that_ends_early_leaves_no_half_made_psf(viewer, widget, held_up, ending):
    run = widget.run()
    wait_until(lambda: len(viewer.layers) > 1, PATIENCE)
    getattr(run, ending)()
    held_up.set()
    run.wait(PATIENCE)
    settle()
    assert not any("PSF" in layer.name for layer in viewer.layers)


def test_loaded_settings_show_their_blur_which_can_be_dropped(widget):
    widget.settings = ntv.DeblurSettings(blur="smooth", found_blur=ntv.FoundBlur(widths=(1.5, 2.0)))
    assert widget.settings.found_blur.widths == (1.5, 2.0)
    widget.form.controls["found_blur"].clear_value()
    assert widget.settings.found_blur is None and widget.blur.value == "smooth"
