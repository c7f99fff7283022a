"""In the viewer each channel gets its own PSF, from layers or from the file's optics."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.stacks import noisy
from helpers.viewer import PATIENCE, finish

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.gui.layers.from_image import stack_layers
from napari_nonconvex_tv.gui.widgets.sharing import python_code

IMAGE = noisy((2, 24, 32))
PSFS = np.stack([simulate.gaussian_psf(sigma, 5) for sigma in (0.6, 1.2)])
QUICK = ntv.DeblurSettings(prior="tv", noise="gaussian", stop=ntv.Stopping(max_iterations=3))
GREEN = ntv.Optics(1.2, 60, "water", 1.33, 520, 488, "confocal", pinhole_airy=1.5)
STACK = ntv.ImageFile(IMAGE, "CYX", (0.1, 0.1), "µm", optics=(GREEN, replace(GREEN, emission=650)))


def add(viewer, image, name, split):
    return [viewer.add_image(**layer) for layer in stack_layers(image, name, split)]


def alone(channel, psf):
    return ntv.deblur(IMAGE[channel], psf, settings=QUICK).image


@pytest.mark.filterwarnings("ignore:The PSF is computed")
def test_each_channel_gets_its_psf_from_layers_or_from_the_optics(viewer, dock, tmp_path):
    """One test, as layers and docks take most of the time."""
    (whole,), (green, red) = add(viewer, STACK, "whole", False), add(viewer, STACK, "cell", True)
    psf, widget = add(viewer, ntv.ImageFile(PSFS, "CYX"), "psf", True)[0], dock("Deblur")
    widget.image.value, widget.psf.value, widget.settings, widget.all_channels.value = red, psf, QUICK, True
    run = finish(widget.run())
    widget.wait(PATIENCE)
    np.testing.assert_array_equal(run.result.image, alone(1, PSFS[1]))
    np.testing.assert_array_equal(widget.last_run.result.image, alone(0, PSFS[0]))
    assert "psf channel 1 for cell channel 1" in widget.notes.value

    def second_channel(layer):
        """As the code for the present controls computes it."""
        widget.image.value, names = layer, {"viewer": viewer}
        request = widget._request(widget.settings, preview=False)
        exec(python_code(request.settings, request, None).partition("layer = viewer.add_image")[0], names)
        arrays = request.arrays()
        image = ntv.deblur(arrays["image"], arrays["psf"], settings=request.settings).image
        np.testing.assert_allclose(names["result"].image, image, rtol=1e-5)
        return image.reshape(-1, 24, 32)[-1]

    np.testing.assert_array_equal(second_channel(whole), alone(1, PSFS[1]))
    widget.save_settings(tmp_path / "both.json")
    widget.load_settings(tmp_path / "both.json")
    assert (widget.psf.value.name, widget.settings.psf_axes) == ("both psf", "CYX")
    for layer in (whole, red):
        np.testing.assert_array_equal(second_channel(layer), alone(1, PSFS[1]))
    widget.psf.value.data = PSFS[[0, 1, 1]]
    with pytest.raises(ValueError, match="PSFs for 3 channels, but the image has 2"):
        widget.run()

    expected, maker = ntv.psf_from_optics(STACK), dock("Make a PSF")
    for layer, own in ((red, expected[1]), (green, expected[0])):
        maker.image.value = layer
        maker.make().wait(PATIENCE)
        np.testing.assert_allclose(maker.layer.data, own, atol=1e-9)
    assert widget.psf.value is maker.layer  # which is green's, so red takes the one made for it
    np.testing.assert_allclose(second_channel(red), alone(1, expected[1]), rtol=1e-5)
    widget.psf_from_optics.value = True
    np.testing.assert_allclose(second_channel(whole), alone(1, expected[1]), rtol=1e-5)
    with pytest.warns(UserWarning, match="Assumed: a sample of the immersion's"):
        second_channel(red)
