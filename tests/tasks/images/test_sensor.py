"""Padding, saturation and stripes are found, said and handled, and data that only resemble them are not."""

import dask.array as da
import numpy as np
import pytest
from helpers.scenes import PSF, TASKS, photograph
from helpers.stacks import budget, share_of
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import transform

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.metrics import psnr, rms
from napari_nonconvex_tv.priors import PRIORS

pytestmark = [pytest.mark.search(False), pytest.mark.filterwarnings("error::UserWarning")]
TRUTH = 100 + 200 * simulate.cells((96, 96), 6)
Y, X = np.mgrid[:96, :96]
KEPT = {
    "wedges": (X > 0.3 * Y) & (X < 0.3 * Y + 65),
    "tile": (X < 48) | (Y < 48),
    "field stop": np.hypot(X - 48, Y - 48) < 44,
    "strip": X > 0,
}


def recorded(scene, seed=0):
    return simulate.add_photon_noise(scene.clip(100), 1, 100, 2, seed).round()


@pytest.mark.parametrize("shape", KEPT)
@pytest.mark.parametrize("task", list(TASKS)[:2])
def test_padding_comes_back_and_does_not_ring(shape, task):
    frame, kept = recorded(simulate.blur(TRUTH, PSF) if task == "deblur" else TRUTH), KEPT[shape]
    with pytest.warns(UserWarning, match="look like padding"):
        result = TASKS[task]((frame * kept).astype(np.uint16))
    assert result.resolved.padding == 0 and not result.image[~kept].any()
    rim = kept & ndimage.binary_dilation(~kept, iterations=4)
    assert rms(result.image[rim], TRUTH[rim]) < rms(frame[rim], TRUTH[rim])
    assert (result.image - 100)[kept].sum() == pytest.approx((frame - 100)[kept].sum(), rel=0.01)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("prior", ["auto", *PRIORS])
@settings(derandomize=True, deadline=None, phases=[Phase.generate], max_examples=2)
@given(st.integers(0, 10**6), st.integers(1, 20), st.integers(3, 20), st.sampled_from([0, -7.5]))
def test_padding_is_irrelevant(task, prior, seed, before, after, value):
    truth = 100 + 300 * simulate.blur(simulate.cells((48, 48), 4, seed), PSF)
    frame = recorded(truth if task in ("denoise", "impulses") else simulate.blur(truth, PSF), seed)
    if "impulses" in task:
        frame = simulate.add_impulses(frame, "salt-pepper", 0.1, extremes=(50, 900))
    plain = TASKS[task](frame, prior=prior).image
    with pytest.warns(UserWarning, match="look like padding"):
        padded = TASKS[task](np.pad(frame, (before, after), constant_values=value), prior=prior).image
    inside = padded[before:-after, before:-after].copy()
    erratic = (task, prior) == ("blurred impulses", "framelet-l0")  # its error varies this much either way
    assert rms(inside, truth) < (1.7 if erratic else 1.25) * rms(plain, truth)
    assert inside.mean() == pytest.approx(plain.mean(), rel=0.005)
    np.testing.assert_array_equal(padded, np.pad(inside, (before, after), constant_values=value))


def test_the_blended_rim_of_a_turned_frame_is_no_data_either():
    frame = recorded(np.full((96, 96), 300.0))
    turned = transform.rotate(frame, 20, order=1)
    with pytest.warns(UserWarning, match="look like padding"):
        image = ntv.deblur(turned, PSF).image
    assert np.abs(image[ndimage.binary_erosion(turned > 0, np.ones((3, 3)))] - 300).max() < 40


def test_blank_planes_and_frames_are_padding():
    stack = recorded(100 + 100 * simulate.cells((10, 40, 40), 4))
    stack[:3] = 0
    for axes in ("ZYX", "TYX"):
        with pytest.warns(UserWarning, match="look like padding"):
            result = ntv.denoise(stack, axes=axes)
        assert not result.image[:3].any()
        assert result.image[3].mean() == pytest.approx(stack[3].mean(), rel=0.01)


@pytest.mark.parametrize("peak", [0.5, 5, 300])
@pytest.mark.parametrize("sigma", [0, 1.5])
def test_a_photon_counters_zeros_are_data(peak, sigma):
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 5) > 0.03
    counts = np.random.default_rng(1).poisson(peak * ndimage.gaussian_filter(blobs * 1.0, sigma))
    resolved = ntv.DeblurSettings().resolve(counts, PSF)
    assert (resolved.padding, resolved.saturation, resolved.stripes) == ("auto", "auto", "off")


@pytest.mark.parametrize(
    "image", [simulate.shepp_logan(64), simulate.blur(simulate.shepp_logan(64), PSF), Y > 40]
)
def test_flat_areas_of_a_noiseless_image_are_data(image):
    resolved = ntv.DenoiseSettings().resolve(image)
    assert (resolved.padding, resolved.saturation, resolved.stripes) == ("auto", "auto", "off")


def test_deblurring_recovers_saturated_spots_from_their_flanks():
    psf = simulate.gaussian_psf(1.6, 11)
    truth = 150 + np.tile(60000 * simulate.gaussian_psf(1.2, 24), (4, 4))
    frame = np.minimum(recorded(simulate.blur(truth, psf)), 1800)
    with pytest.warns(UserWarning, match="saturated, at 1800"):
        result = ntv.deblur(frame, psf)
    with pytest.warns(UserWarning, match="residual"):
        as_true = ntv.deblur(frame, psf, saturation="off", noise=result.resolved.noise)
    assert result.resolved.saturation == 1800
    assert (result.image - 150).sum() == pytest.approx(16 * 60000, rel=0.04)
    assert psnr(result.image, truth) > psnr(as_true.image, truth) + 5


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_denoising_keeps_a_saturated_area_at_its_ceiling(prior):
    scene = TRUTH.copy()
    scene[20:30, 20:30] = 900
    with pytest.warns(UserWarning, match="saturated"):
        result = ntv.denoise(np.minimum(recorded(scene), 400), prior=prior)
    assert result.image[21:29, 21:29].min() >= 400


@pytest.mark.parametrize(
    ("which", "shapes"), [("rows", [(96, 1)]), ("columns", [(96,)]), ("both", [(96, 1), (96,)])]
)
@pytest.mark.parametrize("task", list(TASKS)[:2])
def test_offsets_of_lines_are_taken_off(which, shapes, task):
    truth = 100 + 0.15 * (TRUTH - 100)
    clean = recorded(simulate.blur(truth, PSF) if task == "deblur" else truth)
    striped = clean + sum(np.random.default_rng(len(shape)).normal(0, 3, shape) for shape in shapes)
    result = TASKS[task](striped)
    assert result.resolved.stripes == which
    assert (
        psnr(result.image, truth)
        > max(psnr(ndimage.gaussian_filter(striped, s), truth) for s in (1, 2)) + 0.3
    )
    assert psnr(result.image, truth) > psnr(TASKS[task](clean).image, truth) - 1.5
    assert result.image.mean() == pytest.approx(striped.mean(), abs=0.1)


@pytest.mark.parametrize(
    "scene",
    [photograph(), np.sin(Y / 1.5) / 8, np.repeat(np.random.default_rng(0).random(24), 4)[:, None] + 0 * X],
    ids=["photograph", "grating", "bar code"],
)
def test_lines_of_the_scene_are_not_stripes(scene):
    assert ntv.DenoiseSettings().resolve(simulate.add_gaussian_noise(scene, 0.05)).stripes == "off"


def test_each_channel_has_its_own_padding_and_ceiling(tmp_path):
    counts = np.random.default_rng(0).poisson(0.01 * (TRUTH - 100))
    image = np.stack([counts, np.minimum(recorded(TRUTH), 200) * KEPT["tile"]])
    with pytest.warns(UserWarning, match="padding"), pytest.warns(UserWarning, match="saturated"):
        result = ntv.denoise(image, axes="CYX")
    assert (result.resolved.padding, result.resolved.saturation) == ((None, 0), (None, 200))
    ntv.save_settings(tmp_path / "a.json", result.resolved)
    np.testing.assert_array_equal(
        ntv.denoise(image, settings=ntv.load_settings(tmp_path / "a.json")[0]).image, result.image
    )


def test_tiles_leave_padding_as_it_was():
    frame = np.tile(recorded(simulate.blur(TRUTH, PSF)), (2, 2))
    frame[:130, :130] = 0
    with (
        budget(share_of(ntv.DeblurSettings(), frame.shape, 0.3, PSF.shape)),
        pytest.warns(UserWarning, match="padding"),
    ):
        lazy = ntv.deblur(da.from_array(frame), PSF).image
    image = lazy.compute()
    assert lazy.npartitions >= 4 and not image[:130, :130].any()
    assert (image - 100)[frame > 0].sum() == pytest.approx((frame - 100)[frame > 0].sum(), rel=0.02)


@pytest.mark.parametrize("pattern", [simulate.shapes(48), simulate.cells(32)], ids=["shapes", "cells"])
def test_a_regular_array_is_not_taken_for_stripes(pattern):
    image = simulate.add_gaussian_noise(np.tile(pattern, (6, 6)), 0.1)
    assert ntv.DenoiseSettings().resolve(image).stripes == "off"
    offsets = np.random.default_rng(0).normal(0, 0.1, (len(image), 1))
    assert ntv.DenoiseSettings().resolve(image + offsets).stripes == "rows"
