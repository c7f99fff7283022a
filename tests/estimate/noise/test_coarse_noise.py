"""Noise that compression or interpolation has wiped from the finest detail."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.metrics import psnr

TRUTH = 15 + 160 * ntv.simulate.cells(192, 5, seed=3)
FRAME = 2.5 * np.random.default_rng(0).poisson(TRUTH / 2.5)
RESAMPLINGS = {
    "doubled": lambda image: ndimage.zoom(image[40:150, 40:150], 2, order=1),
    "tripled": lambda image: ndimage.zoom(image[50:130, 50:130], 3, order=3),
    "repeated": lambda image: np.kron(image[40:150, 40:150], np.ones((2, 2))),
    "shifted": lambda image: ndimage.shift(image, (0.5, 0.4), order=1, mode="mirror"),
    "rotated": lambda image: ndimage.rotate(image, 12, order=1, reshape=False, mode="mirror"),
}


def lead_over_gaussian_filters(image, truth):
    best = max(psnr(ndimage.gaussian_filter(image, width), truth) for width in (0.5, 0.7, 1, 1.4, 2, 3))
    return psnr(ntv.denoise(image).image, truth) - best


@pytest.mark.parametrize("quality", [30, 50, 75])
def test_jpeg(quality):
    file = io.BytesIO()
    Image.fromarray(FRAME.clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=quality)
    assert lead_over_gaussian_filters(np.array(Image.open(file), float), TRUTH) > 0.3


@pytest.mark.parametrize("name", RESAMPLINGS)
def test_resampled_frames(name):
    resample = RESAMPLINGS[name]
    assert lead_over_gaussian_filters(resample(FRAME).round(), resample(TRUTH)) > 1.5


def test_texture_under_white_noise_is_not_taken_for_it():
    random = np.random.default_rng(0)
    speckle = 150 * ndimage.gaussian_filter(random.normal(size=(192, 192)), 1.3)
    noise = ntv.DenoiseSettings().resolve(random.normal(speckle, 2)).noise
    assert noise == ntv.GaussianNoise(noise.sigma, ())
    assert noise.sigma == pytest.approx(2, rel=0.2)
    assert ntv.DenoiseSettings().resolve(random.normal(data.brick(), 3)).noise.sigma < 3.5
