"""The coarser scales of the Wiener step, and the closing step among impulses."""

import numpy as np
import pytest
from helpers.scenes import photograph
from scipy import ndimage

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.metrics import psnr
from napari_nonconvex_tv.operators.pyramid import doubled, halved, halved_noise

PSF = simulate.gaussian_psf(1.3, 7)
TISSUE = 0.1 + 0.8 * ndimage.gaussian_filter(simulate.cells(96), 1.2)


@pytest.mark.parametrize("shape", [(40, 40), (41, 37)])
def test_halving_and_doubling_keep_a_smooth_image_in_place(shape):
    y, x = np.indices(shape)
    image = np.sin(y / 5 + x / 7)[None]
    centres = np.indices(halved(image).shape[1:]) * 2 + 0.5
    inner = np.s_[0, 4:-4, 4:-4]
    np.testing.assert_allclose(
        halved(image)[inner], np.sin(centres[0] / 5 + centres[1] / 7)[inner[1:]], atol=2e-3
    )
    np.testing.assert_allclose(
        doubled(halved(image), image.shape)[0, 8:-8, 8:-8], image[0, 8:-8, 8:-8], atol=5e-3
    )


def test_what_halving_does_to_noise():
    noise = np.random.default_rng(0).normal(size=(601, 600))
    noise = (noise[1:] + noise[:-1]) / np.sqrt(2)
    factor, (rows, columns) = halved_noise(((0.5,), ()))
    coarse = halved(noise)
    assert coarse.var() == pytest.approx(factor, rel=0.02)
    assert (coarse[1:] * coarse[:-1]).mean() / factor == pytest.approx(rows[0], abs=0.015)
    assert (coarse[:, 1:] * coarse[:, :-1]).mean() / factor == pytest.approx(columns[0], abs=0.015)


def test_coarser_scales_clean_smooth_dim_frames_and_saved_settings_go_without():
    truth = 10 + 10 * ndimage.gaussian_filter(simulate.cells(160), 5)
    frame = simulate.add_photon_noise(truth)
    result, fine = ntv.denoise(frame), ntv.denoise(frame, refine_scales=1)
    assert psnr(result.image, truth) > psnr(fine.image, truth) + 0.5
    assert ntv.denoise(frame, prior="framelet-l0", refine=True).resolved.refine_scales == 1


@pytest.mark.parametrize(("kind", "allowed"), [("salt-pepper", 0.5), ("random", 1.5)])
def test_impulses_on_ordinary_noise_end_as_deblurring_the_sound_pixels_would(kind, allowed):
    recorded = simulate.add_gaussian_noise(simulate.blur(TISSUE, PSF), 0.02, seed=3)
    hit = simulate.add_impulses(recorded, kind, 0.3)
    with pytest.warns(UserWarning, match="NaN"):
        told = ntv.deblur(np.where(hit == recorded, hit, np.nan), PSF, noise=ntv.GaussianNoise(0.02))
    result, flat = ntv.remove_impulses(hit, PSF), ntv.remove_impulses(hit, PSF, refine=False)
    assert psnr(result.image, TISSUE) > max(psnr(told.image, TISSUE) - allowed, psnr(flat.image, TISSUE) + 2)
    assert result.history.refined.iloc[-1]


@pytest.mark.parametrize("share", [0.1, 0.25, 0.4])
@pytest.mark.parametrize("sigma", [0.02, 0.05])
def test_random_impulses_are_told_from_the_noise_beneath(share, sigma):
    recorded = simulate.add_gaussian_noise(simulate.blur(photograph(160), PSF), sigma, seed=3)
    found = ntv.ImpulseSettings(search=False).resolve(simulate.add_impulses(recorded, "random", share)).noise
    assert (found.share, found.sigma) == (pytest.approx(share, rel=0.15), pytest.approx(sigma, rel=0.3))


@pytest.mark.parametrize("photons", [20, 50])
def test_photon_noise_is_not_taken_for_them(photons):
    frame = simulate.add_photon_noise(photons * photograph(160))
    assert ntv.ImpulseSettings(search=False).resolve(frame).noise.share < 0.01
