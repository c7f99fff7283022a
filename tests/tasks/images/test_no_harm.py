"""No default makes its input worse, whatever the scene and the detector."""

import numpy as np
import pytest
from helpers.scenes import PSF, TASKS
from scipy import ndimage
from skimage import data

from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.metrics import rms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIDE = 64


def crop(picture, random):
    top, left = (random.integers(n - SIDE) for n in picture.shape)
    return picture[top : top + SIDE, left : left + SIDE] / 255


def field(random, width):
    values = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), width)
    return values / values.std()


def peak_one(light):
    return light / light.max()


SCENES = {
    "spots": lambda r: peak_one(simulate.spots(SIDE, 6, r.uniform(0.8, 2), seed=r.integers(99))),
    "cells": lambda r: simulate.cells(SIDE, 3, r.integers(99)),
    "filaments": lambda r: peak_one(ndimage.gaussian_filter(1.0 * (abs(field(r, 6)) < 0.06), 0.8)),
    "tissue": lambda r: peak_one(np.exp(0.6 * field(r, 4))),
    "kymograph": lambda r: peak_one(
        np.tile(ndimage.gaussian_filter1d(1.0 * (r.random(SIDE) < 0.2), 1), (SIDE, 1))
    ),
    "shapes": lambda r: simulate.shapes(SIDE),
    "photograph": lambda r: crop(data.camera(), r),
    "print": lambda r: crop(data.page(), r),
    "flat": lambda r: np.full((SIDE, SIDE), 0.5),
}
#: Each gives a frame of the light, in the light's own units.
DETECTORS = {
    "Gaussian": lambda light, r: r.normal(light, r.uniform(0.03, 0.3)),
    "clipped": lambda light, r: r.normal(255 * light, 25).round().clip(0, 255) / 255,
    "few photons": lambda light, r: r.poisson(2 * light) / 2,
    "counter": lambda light, r: r.poisson(60 * light) / 60,
    "camera": lambda light, r: (r.normal(2 * r.poisson(40 * light), 3).round()) / 80,
    "multiplier": lambda light, r: r.normal(r.gamma(r.poisson(6 * light) + 1e-9, 50), 4).round() / 300,
}


def draw(scene, detector, seed, blurred):
    random = np.random.default_rng([seed, list(SCENES).index(scene), list(DETECTORS).index(detector)])
    truth = SCENES[scene](random)
    return truth, DETECTORS[detector](simulate.blur(truth, PSF).clip(0) if blurred else truth, random)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("scene", SCENES)
def test_no_default_makes_its_input_worse(scene, detector):
    # Deblurring is slow, so the cases take turns at its two tasks.
    turn = list(SCENES).index(scene) + list(DETECTORS).index(detector)
    for task in ("denoise", "impulses", ("deblur", "blurred impulses")[turn % 2]):
        truth, frame = draw(scene, detector, 0, "blur" in task)
        result = TASKS[task](frame).image
        assert rms(result, truth) <= 1.001 * rms(frame, truth), task
        assert task != "impulses" or np.mean(result != frame) < 0.002
