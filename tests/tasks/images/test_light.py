"""Intensities can be measured: the light of the image and of each object is kept, in any units."""

import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from helpers.stacks import budget, share_of
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.priors import PRIORS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # a sound run gives no alarm
CAMERAS = [(1, 0, 0), (1.7, 80, 2.5), (12, 400, 5)]  # gain, offset, read noise
seeded = settings(derandomize=True, deadline=None, phases=[Phase.generate], max_examples=4)
every_prior = pytest.mark.parametrize("prior", ["auto", *PRIORS])
both_tasks = pytest.mark.parametrize("blurred", [False, True], ids=["denoise", "deblur"])


def record(scene, peak, camera, blurred, seed=0):
    """The frame, and the task with its PSF."""
    psf = simulate.gaussian_psf((1.2,) * scene.ndim, 7)
    photons = peak * (simulate.blur(scene, psf) if blurred else scene).clip(0)
    gain, offset, read = camera
    random = np.random.default_rng(seed)
    frame = (gain * random.poisson(photons) + random.normal(offset, read, scene.shape)).round()
    return frame, (lambda image, **fields: ntv.deblur(image, psf, **fields)) if blurred else ntv.denoise


def spots(shape, seed):
    points = np.random.default_rng(seed).random(shape) < (2e-3 if len(shape) == 2 else 5e-4)
    scene = ndimage.gaussian_filter(points * 1.0, 1.2)
    return scene / scene.max()


@every_prior
@both_tasks
@seeded
@given(st.integers(0, 10**6), st.sampled_from(CAMERAS), st.sampled_from([4, 30, 500]), st.booleans())
def test_the_light_above_a_given_offset_is_kept_and_so_is_the_floor(
    prior, blurred, seed, camera, peak, volume
):
    frame, restore = record(spots((12, 36, 36) if volume else (80, 80), seed), peak, camera, blurred, seed)
    result = restore(frame, prior=prior, noise=ntv.PoissonNoise(*camera))
    recorded, chance = (frame - camera[1]).sum(), camera[2] * np.sqrt(frame.size)
    assert result.image.min() >= camera[1]
    assert abs((result.image - camera[1]).sum() - recorded) <= 0.06 * abs(recorded) + 2.5 * chance


@every_prior
@both_tasks
@seeded
@given(st.integers(0, 10**6), st.sampled_from(CAMERAS), st.sampled_from([3, 30, 500]))
def test_the_light_is_kept_with_nothing_told(prior, blurred, seed, camera, peak):
    frame, restore = record(simulate.cells((80, 80), 5, seed), peak, camera, blurred, seed)
    warnings.filterwarnings("ignore", "The residual is")  # a few small, bright cells can hide the camera
    result = restore(frame, prior=prior)
    assert (result.image - camera[1]).sum() == pytest.approx((frame - camera[1]).sum(), rel=0.03)


@both_tasks
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("camera", CAMERAS)
def test_faint_and_bright_objects_each_keep_their_own(blurred, ndim, camera):
    """Scaling the image to the right sum would fail this."""
    counts = (6, 6) if ndim == 2 else (1, 4, 4)
    cell, photons = simulate.gaussian_psf((1.3,) * ndim, 19), np.resize([300, 9000], counts)
    frame, restore = record(np.kron(photons, cell), 1, camera, blurred)
    near = np.tile(np.linalg.norm(np.indices(cell.shape) - 9, axis=0) <= 6.5, counts)
    light = (restore(frame, noise=ntv.PoissonNoise(*camera)).image - camera[1]) / camera[0]
    for level, tolerance in ((300, 0.15), (9000, 0.04)):
        where = near & np.kron(photons == level, np.ones(cell.shape, bool))
        assert light[where].sum() / (photons == level).sum() == pytest.approx(level, rel=tolerance)


@both_tasks
def test_only_an_estimated_floor_gives_way_and_a_saved_run_remembers_which(blurred):
    frame, restore = record(spots((96, 96), 1), 3, CAMERAS[1], blurred)
    result = restore(frame)
    noise = result.resolved.noise
    assert noise.nonnegative and not noise.exact_offset
    assert result.image.mean() == pytest.approx(frame.mean(), abs=0.01)
    np.testing.assert_array_equal(restore(frame, settings=result.resolved).image, result.image)
    too_high = replace(noise, offset=frame.mean() + 0.05)
    assert restore(frame, noise=too_high).image.mean() == pytest.approx(frame.mean(), abs=0.01)
    assert restore(frame, noise=replace(too_high, exact_offset=True)).image.min() >= too_high.offset - 1e-4


def test_objects_get_back_the_light_that_the_blur_took_out_of_the_frame():
    psf = simulate.widefield_psf((0.2, 0.08, 0.08), na=1.3, wavelength=0.52, shape=(21, 25, 25))
    scene = simulate.cells((36, 72, 72))
    light, truth = signal.fftconvolve(scene, psf, "valid").clip(0), scene[10:-10, 12:-12, 12:-12]
    light, truth = (300 / light.max() * array for array in (light, truth))
    assert light.sum() < 0.87 * truth.sum()
    frame = simulate.add_photon_noise(100 + light, 1, 100, 2)
    result = ntv.deblur(frame, psf, noise=ntv.PoissonNoise(1, 100, 2))
    assert (result.image - 100).sum() == pytest.approx(truth.sum(), rel=0.07)


@both_tasks
def test_the_settings_of_an_iterate_repeat_it_under_photon_noise(blurred):
    frame, _ = record(spots((64, 64), 1), 60, CAMERAS[1], blurred)
    arrays = (frame, simulate.gaussian_psf(1.2)) if blurred else (frame,)
    steps = (ntv.DeblurSettings if blurred else ntv.DenoiseSettings)().steps(*arrays)
    step = [next(steps) for _ in range(3)][-1]
    again = (ntv.deblur if blurred else ntv.denoise)(*arrays, settings=steps.settings_at(step))
    np.testing.assert_array_equal(again.image, step.image())


@both_tasks
def test_an_iterate_at_which_one_stops_keeps_the_light_too(blurred):
    frame, restore = record(spots((96, 96), 1), 20, CAMERAS[1], blurred)
    result = restore(
        frame, noise=ntv.PoissonNoise(*CAMERAS[1]), stop=ntv.Stopping(at_iteration=3), refine=False
    )
    assert abs((result.image - frame).sum()) < 2.5 * 2.5 * 96
    np.testing.assert_array_equal(restore(frame, settings=result.resolved).image, result.image)


@every_prior
@both_tasks
@settings(seeded, max_examples=2)
@given(st.integers(0, 10**6), st.floats(-6, 6), st.floats(-1000, 1000))
def test_units_are_irrelevant(prior, blurred, seed, decades, shift):
    frame, restore = record(simulate.cells((48, 52), 4, seed), 60, CAMERAS[1], blurred, seed)
    with warnings.catch_warnings():
        # In so small and crowded a frame photon noise can pass for Gaussian, and the check rightly warns.
        warnings.filterwarnings("ignore", "The residual is")
        expected = restore(frame, prior=prior).image
        other = restore((frame + shift) * 10**decades, prior=prior).image / 10**decades - shift
    assert ntv.metrics.rms(other, expected) < 1e-3 * np.ptp(expected)


@every_prior
def test_impulse_removal_and_mri_keep_the_light_in_any_units(prior):
    truth, psf = 0.2 + simulate.cells((48, 48), 4), simulate.gaussian_psf(1, 5)
    hit = simulate.add_impulses(simulate.blur(truth, psf), "salt-pepper", 0.3)
    mask = simulate.variable_density_mask(truth.shape, 2)
    kspace = simulate.to_kspace(truth, mask, sigma=0.01)
    for unit in (1, 4096):
        for result in (
            ntv.remove_impulses(unit * hit, psf, prior=prior),
            ntv.reconstruct_mri(unit * kspace, prior=prior),
        ):
            assert np.abs(result.image).mean() / unit == pytest.approx(truth.mean(), rel=0.01)
            assert result.light == pytest.approx(1, abs=0.02)


def test_a_weight_of_ones_own_leaves_the_model_as_stated():
    frame, _ = record(spots((64, 64), 0), 50, CAMERAS[1], False)
    chosen, stated = (ntv.DenoiseSettings(prior="tv", weight=weight).resolve(frame) for weight in (None, 5))
    assert (chosen.return_light, stated.return_light, stated.weight) == (True, False, 5)


@pytest.fixture(scope="module")
def bleaching():
    truth = np.geomspace(1500, 6, 4)[:, None, None] * simulate.cells((96, 96), 5)
    return truth + 100, np.stack([record(frame, 1, (1, 100, 2), True, n)[0] for n, frame in enumerate(truth)])


def test_each_frame_of_a_bleaching_film_is_as_good_as_alone(bleaching):
    (truth, film), psf = bleaching, simulate.gaussian_psf(1.2, 7)
    result = ntv.deblur(film, psf, axes="TYX", search=False)  # which would choose once for all frames
    for frame, within, wanted in zip(film, result.image, truth, strict=True):
        alone = ntv.deblur(frame, psf, search=False).image
        # Through L0's hard thresholds, a few percent in the estimated gain move a sharp frame by 0.4 dB.
        assert ntv.metrics.psnr(within, wanted) > ntv.metrics.psnr(alone, wanted) - 0.6
        assert (within - 100).sum() == pytest.approx((frame - 100).sum(), rel=0.02)
    np.testing.assert_array_equal(ntv.deblur(film, psf, settings=result.resolved).image, result.image)


def test_tiles_of_a_bleaching_film_share_their_frames_model(bleaching):
    (truth, film), psf = bleaching, simulate.gaussian_psf(1.2, 7)
    result = ntv.deblur(film, psf, axes="TYX")
    whole = result.image
    with budget(share_of(ntv.DeblurSettings(prior=result.resolved.prior), film.shape[1:], 0.85, psf.shape)):
        lazy = ntv.deblur(da.from_array(film), psf, axes="TYX").image
    assert lazy.npartitions > len(film)
    assert ntv.metrics.psnr(lazy[-1].compute(), truth[-1]) == pytest.approx(
        ntv.metrics.psnr(whole[-1], truth[-1]), abs=0.15
    )
