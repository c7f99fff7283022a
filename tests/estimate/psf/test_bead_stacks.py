"""Beads as slides have them: with aggregates, uneven light, a size of their own and a cone."""

import numpy as np
import pytest
from helpers.lenses import LENS, OPTICS, VOXEL, through_pupil
from scipy import ndimage, signal

from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.estimate.psf.beads import average_beads

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def counts(light):
    return np.random.default_rng(0).poisson(light.clip(0) + 10) + 100.0


def test_an_aggregate_and_a_speck_are_dropped_and_chosen_centres_win():
    scene = np.zeros((200, 200))
    scene[20::40, 20::40], scene[79:83, 78:83] = 8000, 8000
    image = counts(ndimage.gaussian_filter(scene, 1.5))
    average = average_beads(image)
    assert len(average.centres) > 15 and np.abs(average.dropped["clumped"] - 80).max() <= 1
    np.testing.assert_allclose(simulate.psf_widths(simulate.extract_psf(image)), 2.355 * 1.5, rtol=0.04)
    np.testing.assert_allclose(average_beads(image, centres=[(22, 179)]).centres, [(20, 180)], atol=0.2)
    with pytest.raises(ValueError, match="outside the image"):
        simulate.extract_psf(image, centres=[(22, 400)])


def test_the_cone_survives_a_background_that_changes_with_the_plane():
    true = simulate.widefield_psf(VOXEL, na=0.8, wavelength=0.55, shape=(25, 71, 71))
    stack = counts(
        np.pad(true, [(0, 0), (20, 20), (20, 20)]) * 4e4 / true.max() + np.linspace(0, 300, 25)[:, None, None]
    )
    planes = simulate.extract_psf(stack).sum((1, 2))
    assert len(planes) == 25 and planes.min() > 0.75 * planes.max()  # a cone has the same light in each


def test_crowded_beads_warn_that_their_cone_is_cut():
    scene = np.zeros((21, 90, 90))
    scene[10, 15::30, 15::30] = 3e6
    stack = counts(
        signal.fftconvolve(scene, simulate.widefield_psf(VOXEL, **LENS, shape=(21, 61, 61)), "same")
    )
    with pytest.warns(UserWarning, match="whole cone"):
        simulate.extract_psf(stack)


def test_a_beads_own_size_is_taken_out():
    z, y, x = np.ogrid[-20:21, -40:41, -40:41]
    ball, true = 1.0 * (x**2 + y**2 + z**2 <= 3**2), simulate.gaussian_psf((3, 3, 3), 25)
    image = counts(signal.fftconvolve(ball, 4e5 * true, "same"))
    raw, corrected = (
        simulate.psf_widths(simulate.extract_psf(image, psf_spacing=(0.05,) * 3, bead_diameter=size))
        for size in (0, 0.31)
    )
    assert min(raw) > 1.08 * 2.355 * 3
    np.testing.assert_allclose(corrected, 2.355 * 3, rtol=0.025)
    with pytest.raises(ValueError, match="needs the voxel size"):
        simulate.extract_psf(image, bead_diameter=0.4)


def test_the_pupil_of_a_noisy_bead_gives_the_true_psf():
    true = through_pupil((21, 41, 41), (0.07, 0), (0, -0.06))
    fit = simulate.fit_pupil(counts(3000 * true / true.max()), VOXEL, OPTICS)
    np.testing.assert_allclose(fit.aberrations.modes(), [0, 0, 0.07, 0, 0, -0.06], atol=0.01)
    psf = fit.psf(VOXEL)
    core = psf[
        *(slice(n // 2 - k // 2, n // 2 + k // 2 + 1) for n, k in zip(psf.shape, true.shape, strict=True))
    ]
    assert np.abs(core / core.sum() - true).sum() < 0.08 and core.sum() < 0.5
    with pytest.raises(ValueError, match="at least 5 planes"):
        simulate.fit_pupil(true[10], VOXEL, OPTICS)
