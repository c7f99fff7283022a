"""The engine asks how the data were taken, and never guesses it from a class or a preset's name."""

import dataclasses

import dask.array as da
import numpy as np
import pytest
from helpers.scenes import photograph
from scipy import linalg, ndimage

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.operators.base import Operator
from napari_nonconvex_tv.tasks.images.acquisition import Camera
from napari_nonconvex_tv.tiles.resources import Resources
from napari_nonconvex_tv.tiles.tiling import plan_tiles

TRUTH = photograph(72)
PSF = np.outer([1, 3, 4, 2, 1], [1, 2, 6, 3, 2, 1, 1]) / 176
BLURRED = simulate.add_gaussian_noise(simulate.blur(TRUTH, PSF), 0.01)


class Plain(Operator):
    def forward(self, image):
        return ndimage.convolve(image, PSF[None], mode="grid-wrap")

    def adjoint(self, data):
        return ndimage.correlate(data, PSF[None], mode="grid-wrap")


class Vignetted(Plain):
    def forward(self, image):
        return super().forward(image) * np.linspace(0.5, 1, self.shape[1], dtype=image.dtype)

    def adjoint(self, data):
        return super().adjoint(data * np.linspace(0.5, 1, self.shape[1], dtype=data.dtype))


class Generic(Camera):
    extent = PSF.shape

    def operator(self, shape, dtype):
        return Plain(shape)


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_a_blur_behind_a_generic_operator_gives_the_same_result(prior):
    steps = ntv.Steps(ntv.DeblurSettings(prior=prior), BLURRED, Generic())
    list(steps)
    generic, known = steps.result(), ntv.deblur(BLURRED, PSF, prior=prior)
    assert generic.resolved.weight == pytest.approx(known.resolved.weight, rel=1e-5)
    assert ntv.metrics.psnr(generic.image, TRUTH) == pytest.approx(
        ntv.metrics.psnr(known.image, TRUTH), abs=0.02
    )
    assert ntv.metrics.rms(generic.image, known.image) < 1e-3


def test_a_generic_operator_is_tiled_like_its_psf():
    settings, image = ntv.DeblurSettings(), da.from_array(np.tile(BLURRED, (4, 4)))
    cameras = Generic(), settings.acquisition(PSF)
    generic, known = (plan_tiles(settings, image, camera, Resources(10**7, 1)).grid for camera in cameras)
    assert generic == known and generic.total > 1


def test_an_operator_that_varies_over_the_field_is_bounded_and_not_inverted():
    operator = Vignetted((9, 10))
    matrix = np.array([operator.forward(point.reshape(1, 9, 10)).ravel() for point in np.eye(90)])
    assert Plain((9, 10)).diagonal and not operator.diagonal
    bound = np.array(
        [operator.filter(point.reshape(1, 9, 10), operator.bound).ravel() for point in np.eye(90)]
    )
    assert 1 / 1.06 <= linalg.eigvalsh(matrix @ matrix.T, bound).max() <= 1
    middle = np.linspace(0.5, 1, 10)[5] ** 2 * Plain((9, 10)).spectrum
    np.testing.assert_allclose(operator.spectrum, middle, atol=0.08)


@pytest.mark.parametrize("kind", [ntv.DenoiseSettings, ntv.DeblurSettings, ntv.ImpulseSettings])
def test_resolved_settings_repeat_a_preset_without_its_name(kind):
    arrays = (BLURRED, PSF) if kind.needs_psf else (simulate.add_impulses(BLURRED, "random", 0.1),)
    restore = getattr(ntv, kind.function)
    for preset in kind.presets():
        first = restore(*arrays, preset=preset, stop=ntv.Stopping(max_iterations=6))
        again = restore(*arrays, settings=dataclasses.replace(first.resolved, preset=None))
        np.testing.assert_array_equal(again.image, first.image)


def test_l0s_penalties_are_resolved_for_each_channel():
    image = np.stack([BLURRED, simulate.add_gaussian_noise(BLURRED, 0.05)])
    result = ntv.deblur(image, PSF, axes="CYX")
    solver = result.resolved.solver
    assert solver.penalty[1] > 3 * solver.penalty[0] and len(solver.data_penalty) == 2
    np.testing.assert_array_equal(ntv.deblur(image, PSF, settings=result.resolved).image, result.image)
    swapped = dataclasses.replace(solver, penalty=solver.penalty[::-1])
    assert (
        ntv.metrics.rms(ntv.deblur(image, PSF, settings=result.resolved, solver=swapped).image, result.image)
        > 1e-3
    )
