"""What a scan or its electronics do to a frame is mended or named, and a sound frame is left alone."""

import dask.array as da
import numpy as np
import pytest
from helpers.scenes import PSF, TASKS
from helpers.stacks import budget, share_of
from scipy import ndimage

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.metrics import psnr, rms

pytestmark = [
    pytest.mark.search(False),
    pytest.mark.filterwarnings("error::UserWarning", "ignore:.*NaN or infinite"),
]
TRUTH = 100 + 400 * ndimage.gaussian_filter(simulate.cells(128, 12), 1)


def recorded(scene, seed=0):
    return simulate.add_photon_noise(scene.clip(100), 2, 100, 3, seed).round()


def moved(scene, shift):
    return ndimage.shift(scene, (0, shift), mode="nearest")


def combed(scene, shift):
    return np.where(np.arange(len(scene))[:, None] % 2, moved(scene, -shift / 2), moved(scene, shift / 2))


@pytest.mark.parametrize("shift", [0, 1.4, -3, 4])
def test_the_shift_between_lines_is_measured_and_mended(shift):
    result = ntv.denoise(recorded(combed(TRUTH, shift)))
    assert abs(result.resolved.line_shift) == pytest.approx(abs(shift), abs=0.15 if shift else 0)
    assert psnr(result.image, TRUTH) > psnr(ntv.denoise(recorded(TRUTH)).image, TRUTH) - 1


def in_tiles(frame, settings):
    with budget(share_of(settings, frame.shape, 0.4)):
        lazy = ntv.denoise(da.from_array(frame))
    assert lazy.image.npartitions >= 4
    return lazy


def test_tiles_share_the_shift_and_the_offsets_of_a_whole_plane():
    truth = np.tile(TRUTH, (2, 2))[:255]
    for frame in (
        recorded(combed(truth, 3)),
        recorded(truth) + np.random.default_rng(0).normal(0, 8, (255, 1)),
    ):
        whole = ntv.denoise(frame)
        lazy = in_tiles(frame, whole.resolved)
        assert whole.resolved.line_shift or whole.resolved.stripes == "rows"
        assert (lazy.resolved.line_shift, lazy.resolved.stripes) == (
            whole.resolved.line_shift,
            whole.resolved.stripes,
        )
        assert rms(lazy.image.compute(), whole.image) < 0.2 * rms(whole.image, truth)


def test_a_stated_model_leaves_the_lines_where_they_are():
    resolved = ntv.DenoiseSettings(prior="tv", weight=10).resolve(recorded(combed(TRUTH, 3)))
    assert (resolved.line_shift, resolved.clipping) in [(0, "auto"), (0, "off")]


@pytest.mark.parametrize("seed", range(3))
def test_a_kymographs_tracks_are_no_stripes(seed):
    places = 1.0 * (np.random.default_rng(seed).random(128) < 0.1)
    frame = recorded(100 + np.tile(200 * ndimage.gaussian_filter1d(places, 1), (96, 1)), seed)
    assert ntv.DenoiseSettings().resolve(frame).stripes == "off"


def test_pick_up_is_named():
    hum = 12 * np.sin(2 * np.pi * np.arange(TRUTH.size) / 9.3).reshape(TRUTH.shape)
    with pytest.warns(UserWarning, match="amplitude of 1[0-3] .*grounding"):
        ntv.DenoiseSettings().resolve(recorded(TRUTH) + hum)


def test_a_flash_is_named_and_does_not_spread():
    frame = recorded(TRUTH)
    frame[60:64] = 4095
    with pytest.warns(UserWarning, match="saturated") as caught:
        image = ntv.denoise(frame).image
    assert any("flash" in str(warning.message) for warning in caught)
    beside = np.r_[56:60, 64:68]
    assert rms(image[beside], TRUTH[beside]) < rms(frame[beside], TRUTH[beside])


def test_noise_that_was_cut_off_does_not_brighten_the_dark():
    truth = 3 + 0.2 * (TRUTH - 100)
    frame, dark = np.random.default_rng(0).normal(truth, 10).clip(0).round(), truth < 3.5
    result = ntv.denoise(frame)
    assert result.resolved.clipping == 0 and frame[dark].mean() > 5.3
    assert np.sqrt(result.resolved.noise.line().variance(3)) == pytest.approx(10, rel=0.15)
    assert result.image[dark].mean() == pytest.approx(3, abs=0.8)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("task", TASKS)
def test_masked_pixels_are_nan(task, lazy):
    frame = recorded(simulate.blur(TRUTH, PSF))[:48, :48]
    gaps = np.random.default_rng(0).random(frame.shape) < 0.05
    wrap = da.from_array if lazy else np.asanyarray
    masked = np.ma.array(np.where(gaps, 60000, frame).astype(np.uint16), mask=gaps)
    with_nan = np.where(gaps, np.nan, frame).astype(np.float32)
    found, expected = (np.asarray(TASKS[task](wrap(each)).image) for each in (masked, with_nan))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("lazy", [False, True])
def test_masked_samples_of_kspace_are_nan(lazy):
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(simulate.shepp_logan(48)), norm="ortho"))
    gaps, wrap = ~simulate.radial_mask(kspace.shape, 20), da.from_array if lazy else np.asanyarray
    found, expected = (
        np.asarray(ntv.reconstruct_mri(wrap(each)).image)
        for each in (np.ma.array(np.where(gaps, 1e6, kspace), mask=gaps), np.where(gaps, np.nan, kspace))
    )
    np.testing.assert_array_equal(found, expected)
