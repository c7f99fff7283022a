"""Each finishing stage can be left out alone, and a part is the same however often it is set up."""

from dataclasses import replace

import numpy as np
import pytest

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

PSF = simulate.gaussian_psf(1.3)
SCENE = 100 + 150 * simulate.spots((64, 64)) + 30 * simulate.cells((64, 64))
CAMERA = ntv.PoissonNoise(2, 100, 3)
WIENER = ["Wiener filter", "light near structure", "mean or bounds"]
RUNS = {
    "denoise": (
        ntv.DenoiseSettings(noise=replace(CAMERA, nonnegative=False)),
        [WIENER[0], "coarse Wiener filter", *WIENER[1:], "light of objects", "total light"],
    ),
    "deblur": (
        ntv.DeblurSettings(prior="tv", noise=CAMERA),
        ["floor", "noise in the dark", "light of areas", "light at the border", "total above the floor"],
    ),
}


def solved(settings, job):
    steps = ntv.Steps(settings, job)
    list(steps)
    return steps.result().image


@pytest.mark.filterwarnings("ignore:The result has")
@pytest.mark.parametrize("task", RUNS)
def test_each_stage_is_left_out_alone(task):
    (settings, names), psf = RUNS[task], [PSF] * (task == "deblur")
    settings = replace(settings, search=False)
    image = simulate.add_photon_noise(simulate.blur(SCENE, PSF), 2, 100, 3)
    job = settings.job(image, settings.acquisition(*psf))
    assert [stage.name for stage in job.part(0).stages] == names
    whole = solved(settings, job)
    for name in names:
        without = replace(job, skipped=(name,))
        assert [stage.name for stage in without.part(0).stages] == [n for n in names if n != name]
        change = ntv.metrics.rms(solved(settings, without), whole)
        # These have nothing to do where the stages before them have kept the light.
        assert (
            change > 0 or name in ("total light", "floor", "noise in the dark", "total above the floor")
        ) and change < 0.1 * np.ptp(SCENE), name
    np.testing.assert_array_equal(solved(settings, job), whole)
