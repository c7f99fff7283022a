"""The first result: better than a tuned peer, and fit for measuring."""

import numpy as np
import pytest
from helpers.scenes import PSF, photograph
from scipy import signal
from skimage import restoration

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.metrics import psnr


def test_tv_is_scikit_images_at_the_default_tolerance():
    image = simulate.add_gaussian_noise(photograph(), 0.1)
    theirs = restoration.denoise_tv_chambolle(image, 0.1, eps=0, max_num_iter=5000)
    assert ntv.metrics.rms(ntv.denoise(image, prior="tv", weight=0.1, noise="gaussian").image, theirs) < 1e-3


def test_denoising_beats_tuned_tv():
    truth = photograph(160)
    image = simulate.add_gaussian_noise(truth, 0.07)
    tuned = max(
        psnr(restoration.denoise_tv_chambolle(image, weight), truth) for weight in (0.03, 0.045, 0.06, 0.08)
    )
    assert psnr(ntv.denoise(image).image, truth) > tuned + 0.7


def test_deblurring_with_true_borders_beats_tuned_richardson_lucy():
    scene, psf = photograph(140), simulate.motion_psf(11, 30)
    image = simulate.add_gaussian_noise(signal.fftconvolve(scene, psf, "valid"), 0.01)
    truth = scene[tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, image.shape, strict=True))]
    padded = np.pad(image, 16, "symmetric").clip(1e-3)
    tuned = max(
        psnr(restoration.richardson_lucy(padded, psf, n)[16:-16, 16:-16], truth) for n in (5, 10, 20, 40)
    )
    assert psnr(ntv.deblur(image, psf).image, truth) > tuned + 2


@pytest.mark.parametrize("prior", ["auto", "tv", "ttv", "l1-l2", "framelet-l1"])
@pytest.mark.parametrize("psf", [(), (PSF,)], ids=["denoise", "deblur"])
def test_larger_strength_is_smoother(prior, psf):
    image, task = simulate.add_gaussian_noise(photograph(64), 0.05), ntv.deblur if psf else ntv.denoise
    results = [task(image, *psf, prior=prior, strength=strength).image for strength in (0.25, 0.5, 1, 2, 4)]
    assert (np.diff([np.abs(np.diff(result)).sum() for result in results]) < 0).all()


@pytest.mark.parametrize("photons", [200, 1000])
@pytest.mark.parametrize("background", [2, 10])
@pytest.mark.parametrize("task", ["denoise", "deblur"])
def test_the_integrated_intensity_of_spots_comes_back(photons, background, task):
    cell = photons * simulate.gaussian_psf(1.3, 25)
    truth = 100 + background + np.tile(cell, (8, 8))
    image = simulate.add_photon_noise(truth, gain=1, offset=100, read_noise=2)
    result = (
        ntv.denoise(image) if task == "denoise" else ntv.deblur(image, simulate.gaussian_psf(1.0))
    ).image
    distance = np.hypot(*(np.indices(cell.shape) - 12))
    means = (each.reshape(8, 25, 8, 25).mean((0, 2)) for each in (result, image))
    measured, recorded = ((mean - np.median(mean[distance > 8]))[distance <= 5].sum() for mean in means)
    # By chance the frame itself holds up to 3% more or less.
    assert 0.95 * min(photons, recorded) < measured < 1.05 * max(photons, recorded)


@pytest.mark.parametrize("level", [0.3, 2])
@pytest.mark.parametrize("task", ["denoise", "deblur"])
def test_low_counts_are_unbiased_and_not_negative(level, task):
    truth = np.full((160, 160), 100.0)
    truth[:, 80:] += level
    image = simulate.add_photon_noise(truth, gain=1, offset=100, read_noise=0.5)
    noise = ntv.PoissonNoise(gain=1, offset=100, read_noise=0.5)
    result = (
        ntv.denoise(image, noise=noise) if task == "denoise" else ntv.deblur(image, PSF, noise=noise)
    ).image
    assert result[:, 90:].mean() - 100 == pytest.approx(level, rel=0.05)
    assert result[:, :70].mean() - 100 < 0.03
    assert result.min() >= 100 - 1e-4


@pytest.mark.parametrize("sigma", [0, 0.02])
@pytest.mark.parametrize(("kind", "share"), [("salt-pepper", 0.8), ("random", 0.6)])
@pytest.mark.parametrize("psf", [simulate.average_psf(7), simulate.motion_psf(7, 45)], ids=["wide", "thin"])
def test_dense_impulses_on_a_blur_and_ordinary_noise(kind, share, sigma, psf):
    truth = photograph()
    blurred = simulate.blur(truth, psf)
    image = simulate.add_impulses(simulate.add_gaussian_noise(blurred, sigma), kind, share, extremes=(0, 1))
    assert psnr(ntv.remove_impulses(image, psf).image, truth) > psnr(blurred, truth) + (-1 if sigma else 1)


def test_hot_pixels_go_and_small_spots_and_all_else_stay():
    scene = 20 + 30 * simulate.cells((96, 96), 4)
    scene[10, 10:13] = scene[30:33, 80:83] = scene[70:72, 5] = scene[71, 6] = 400
    scene[80:89, 60:69] += 3000 * simulate.gaussian_psf(0.8, 9)
    sound = simulate.add_photon_noise(scene).astype(np.uint16)
    image = sound.copy()
    image[40, 50], image[0, 7], image[60, 20] = 60000, 900, 4000
    image[20, 70:72] = 50000, 700
    image[85, 30] = image[86, 31] = 8000
    steps = ntv.ImpulseSettings().steps(image)
    list(steps)
    result, hot = steps.result().image, image != sound
    np.testing.assert_array_equal(result[~hot], sound[~hot])
    np.testing.assert_allclose(result[hot], scene[hot], atol=15)
    np.testing.assert_array_equal(steps.view("rejected"), hot)


def test_salt_and_pepper_leave_sound_pixels_and_saturated_areas_alone():
    truth = photograph().clip(0.02, 0.98)
    truth[20:50, 20:50] = 1
    image = simulate.add_impulses(truth, "salt-pepper", 0.3, extremes=(0, 1))
    result = ntv.remove_impulses(image).image
    sound = (image == truth) & (truth < 1)
    np.testing.assert_array_equal(result[sound], truth[sound])
    assert np.abs(result - truth)[24:46, 24:46].max() < 0.02
    assert psnr(result, truth) > 25


def test_a_phantom_is_recovered_exactly_from_few_lines():
    truth, mask = simulate.shepp_logan(96), simulate.radial_mask((96, 96), 8, kind="rotated")
    fields = {"exact": True, "real": True, "bounds": (0, None)}
    kspace = simulate.to_kspace(truth, mask)
    assert psnr(ntv.reconstruct_mri(kspace, mask, prior="ttv", **fields).image, truth) > 60
    assert psnr(ntv.reconstruct_mri(kspace, mask, prior="tv", **fields).image, truth) < 50
