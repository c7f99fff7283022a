"""A run says when its PSF does not suit the image, and stays silent when it does."""

import warnings

import numpy as np
import pytest
from scipy import signal
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.simulate import disk_psf, gaussian_psf, motion_psf

SCENES = {"cells": simulate.cells(128), "coins": data.coins()[:128, :128] / 255}


def said(scene, true, given):
    frame = simulate.add_photon_noise(
        simulate.blur(100 + 2000 * SCENES[scene], true), offset=100, read_noise=2
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        notes = ntv.deblur(frame, given, search=False).notes
    return " ".join(str(each.message) for each in caught), " ".join(notes)


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("psf", [gaussian_psf(5), gaussian_psf(2), motion_psf(13, 30), disk_psf(4)])
def test_the_right_psf_passes_and_the_note_says_what_cannot_be_seen(scene, psf):
    warned, notes = said(scene, psf, psf)
    assert not warned and "too narrow, turned over or slightly off would pass" in notes


@pytest.mark.parametrize(
    ("true", "given", "words"),
    [
        (gaussian_psf(5), gaussian_psf(6.5), "The residual is not noise"),
        (gaussian_psf(2), gaussian_psf(3), "as wide fits it much better"),
        (motion_psf(13, 30), motion_psf(13, 120), "where the PSF passes none"),
    ],
)
def test_a_wrong_psf_is_warned_of(true, given, words):
    assert words in said("cells", true, given)[0]


def test_a_psf_that_is_wrong_in_depth_alone_is_seen_before_solving():
    scene = 3e4 * (np.random.default_rng(0).random((40, 48, 48)) < 0.01)
    stack = simulate.add_gaussian_noise(signal.fftconvolve(scene, gaussian_psf((1.2, 1.2, 1.2)), "same"), 2)
    with pytest.warns(UserWarning, match="does not suit the image.* in depth"):
        ntv.DeblurSettings(search=False).resolve(stack, gaussian_psf((3, 1.2, 1.2)))
