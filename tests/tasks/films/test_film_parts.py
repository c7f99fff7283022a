"""The pieces that films rest on, each against something independent."""

import numpy as np
import pytest
from scipy import ndimage

from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.estimate.film.motion import estimate_motion
from napari_nonconvex_tv.estimate.noise.models import NoiseLine
from napari_nonconvex_tv.operators import octaves
from napari_nonconvex_tv.operators.film import warp
from napari_nonconvex_tv.operators.film.frames import Frames
from napari_nonconvex_tv.operators.fourier import CoilFourier
from napari_nonconvex_tv.operators.framelet import FILTERS
from napari_nonconvex_tv.solvers.films import time_split
from napari_nonconvex_tv.tasks.axes import Layout


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@pytest.mark.parametrize("depth", [1, 7])
def test_warping_is_scipys_cubic_spline(depth):
    frame, shifts = noise(2, depth, 21, 30), 2 * noise(3, 3, 4, seed=1)
    shifts[0] *= depth > 1
    centres = (np.indices((21, 30)) + 0.5) / warp.BLOCK - 0.5
    dense = np.stack([ndimage.map_coordinates(each, centres, order=1, mode="nearest") for each in shifts])
    places = np.indices(frame.shape[1:]) + dense[:, None]
    inside = (np.abs(places.T - (np.array(frame.shape[1:]) - 1) / 2) <= np.array(frame.shape[1:]) / 2).T.all(
        0
    )
    ours = warp.warped(warp.spline_coefficients(frame), shifts)
    for own, colour in zip(ours, frame, strict=True):
        np.testing.assert_array_equal(np.isfinite(own), inside)
        theirs = ndimage.map_coordinates(colour, places, mode="reflect")
        np.testing.assert_allclose(own[inside], theirs[inside], atol=2e-3)


@pytest.mark.parametrize(("shape", "gap"), [((9, 14), 1), ((9, 14), 4), ((3, 5), 8)])
def test_the_blur_is_scipys(shape, gap):
    image, taps = noise(2, *shape), np.zeros(2 * gap + 1)
    taps[::gap] = 0.25, 0.5, 0.25
    expected = ndimage.correlate1d(ndimage.correlate1d(image, taps, -1), taps, -2)
    np.testing.assert_allclose(octaves.blurred(image, gap), expected, atol=1e-6)


def test_a_bands_variance_is_that_of_correlated_noise():
    white = noise(1, 400, 401)
    image = (white[..., 1:] + white[..., :-1]) / np.float32(2**0.5)
    for band in range(3):
        fine, image = image, octaves.blurred(image, 2**band)
        assert (fine - image).var() == pytest.approx(octaves.band_variance(band, ((), (0.5,))), rel=0.06)


@pytest.mark.parametrize("shift", [(0, 0.3, -0.4), (0, -11.5, 7.2), (1.4, 2.0, 0.5)])
def test_motion_and_fading_are_found_despite_a_flash(shift):
    scene = 30 * ndimage.gaussian_filter(noise(12 if shift[0] else 1, 64, 64), 1.5, mode="wrap")
    other = 0.8 * ndimage.shift(scene, shift, mode="grid-wrap") + 0.2 * noise(*scene.shape, seed=1)
    other[:, 20:24, 30:34] += 60
    motion = estimate_motion((scene + 0.2 * noise(*scene.shape, seed=2))[None], other[None], NoiseLine(0.2))
    np.testing.assert_allclose(np.median(motion.significant().displacement, (1, 2)), shift, atol=0.08)
    assert np.exp(-motion.fading) == pytest.approx(0.8, abs=0.04)


def test_noise_is_not_taken_for_motion():
    scene = 3 * simulate.cells(64).astype(np.float32)
    frames = [scene + noise(1, 1, 64, 64, seed=seed) for seed in (1, 2)]
    assert np.abs(estimate_motion(*frames, NoiseLine(1.0)).significant().displacement).mean() < 0.03


def test_frames_have_an_adjoint():
    maps = simulate.coil_sensitivities((8, 10), 3).astype(np.complex64)[None]
    operator = Frames([CoilFourier(maps), CoilFourier(maps.conj())])
    image, data = noise(4, 8, 10), noise(3, 2, 8, 20, seed=1).view(np.complex64)
    assert np.vdot(data, operator.forward(image)).real == pytest.approx(
        np.vdot(operator.adjoint(data), image), rel=1e-4
    )


@pytest.mark.parametrize("frames", [2, 5, 11])
def test_the_time_split_removes_all_or_nothing_of_what_the_framelets_see(frames):
    film, low = noise(frames, 2, 5, 7), np.eye(frames)
    for level in range(min(3, int(np.ceil(np.log2(frames))))):
        taps = np.zeros(2 ** (level + 1) + 1)
        taps[:: 2**level] = FILTERS[0]
        low = ndimage.correlate1d(low, taps, 0)
    for threshold, kept in ((1e6, np.tensordot(low.T @ low, film, 1)), (1e-6, film)):
        split = time_split.TimeSplit(time_split.Steadiness(frames, threshold, 1), film.reshape(-1, 5, 7))
        target = split.target(film.reshape(-1, 5, 7)).reshape(film.shape)
        np.testing.assert_allclose((target + film) / 2, kept, atol=1e-5)


def test_windows_of_time_cover_an_array_once():
    layout, array = Layout((2, 7, 3, 4), "NTYX", window=3), np.zeros((2, 7, 3, 4))
    for part in range(layout.parts):
        layout.view(array, part)[...] += 1 + part
    assert [layout.part_at(index) + 1 for index in np.ndindex(2, 7)] == array[..., 0, 0].ravel().tolist()
    assert [layout.name_of(n) for n in (1, 5)] == ["slice 0, time points 3 to 5", "slice 1, time point 6"]
