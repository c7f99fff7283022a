"""A lab's everyday impulses go, and nothing else changes."""

import dask.array as da
import numpy as np
import pytest
from helpers.stacks import budget, share_of
from scipy import ndimage
from skimage import draw

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.batch.cli import main
from napari_nonconvex_tv.metrics import rms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SPOTS = simulate.spots(128, 25, 0.9)
SCENES = {
    "particles": 100 + 3000 * SPOTS / SPOTS.max(),
    "cells": 100 + 300 * ndimage.gaussian_filter(simulate.cells(128, 6), 1.2),
    "dark": np.full((128, 128), 101.0),
}


def recorded(scene, seed=0):
    return simulate.add_photon_noise(scene, 2, 100, 3, seed).round().astype(np.uint16)


def scattered(shape, share, seed=1):
    return np.random.default_rng(seed).random(shape) < share


def with_hot(frame, hot):
    return frame + (hot * np.random.default_rng(2).integers(600, 9000, hot.shape)).astype(frame.dtype)


@pytest.mark.parametrize("share", [0, 0.002, 0.02])
@pytest.mark.parametrize("scene", SCENES)
def test_hot_pixels_go_and_sound_ones_stay(scene, share):
    clean, hot = recorded(SCENES[scene]), scattered((128, 128), share)
    frame = with_hot(clean, hot)
    result = ntv.remove_impulses(frame)
    changed = result.image != frame
    assert result.resolved.noise.kind == "hot-pixels"
    assert changed[~hot].mean() < 0.001
    assert np.sum(np.abs(result.image - clean)[hot] < 200) >= 0.9 * hot.sum()
    assert f"Pixels replaced: {changed.sum():,}" in " ".join(result.notes)
    np.testing.assert_array_equal(ntv.remove_impulses(frame, settings=result.resolved).image, result.image)


@pytest.mark.parametrize("sigma", [0, 0.02])
def test_a_black_background_is_no_pepper(sigma):
    truth = simulate.shepp_logan(96)
    clean = simulate.add_gaussian_noise(truth, sigma).clip(0, 1)
    assert np.mean(ntv.remove_impulses(clean).image != clean) < 0.002
    hit = simulate.add_impulses(clean, "salt-pepper", 0.1)
    result = ntv.remove_impulses(hit)
    assert result.resolved.noise.kind == "salt-pepper"
    assert rms(result.image, truth) < rms(ndimage.median_filter(hit, 3), truth)


def test_hot_pixels_only_never_turns_dense():
    hit = simulate.add_impulses(simulate.cells(96), "random", 0.4)
    assert np.mean(ntv.remove_impulses(hit).image != hit) > 0.25
    assert np.mean(ntv.remove_impulses(hit, noise="hot-pixels").image != hit) < 0.05


def test_a_rays_track_goes_and_a_blurred_filament_stays():
    track, filament = np.zeros((2, 128, 128), bool)
    track[draw.line(20, 20, 29, 38)] = filament[draw.line(80, 20, 89, 38)] = True
    clean = recorded(SCENES["cells"] + 4000 * ndimage.gaussian_filter(1.0 * filament, 0.8))
    frame = clean + 3000 * track
    image = ntv.remove_impulses(frame).image
    assert np.abs(image - clean)[track].max() < 150
    np.testing.assert_array_equal(image[70:100], frame[70:100])
    kept = ntv.remove_impulses(frame, noise=ntv.ImpulseNoise(tracks=False)).image
    assert np.mean(kept[track] == frame[track]) > 0.8


def test_a_film_shows_warm_pixels_and_short_rays():
    clean = recorded(np.tile(SCENES["cells"][:64, :64], (7, 1, 1)))
    warm, ray = scattered((64, 64), 0.005), np.zeros(clean.shape, bool)
    ray[3, 30:32, 30:32] = True
    sigmas = np.sqrt(2 * (SCENES["cells"][:64, :64] - 100) + 9)
    film = clean + 6 * sigmas * warm + 2000 * ray
    alone, together = (
        ntv.remove_impulses(film, axes="TYX", across_time=on).image != film for on in (False, True)
    )
    assert alone[:, warm].mean() < 0.4 and together[:, warm].mean() > 0.7
    assert together[ray].all() and not alone[ray].any()
    assert together[~(ray | warm)].mean() < 0.001


DEFECTS = scattered((128, 128), 0.002)
DEFECTS[60:63, 60:63] = DEFECTS[10:40, 100] = True
FAULTY = recorded(SCENES["cells"]) + np.uint16(70) * DEFECTS


@pytest.mark.parametrize(
    "defects",
    [DEFECTS, 255 * DEFECTS.astype(np.uint8), recorded(np.full((4, 128, 128), 100.0)) + 70 * DEFECTS],
    ids=["mask", "8-bit mask", "dark frames"],
)
def test_known_defects_are_filled_however_faint_or_large(defects):
    image = ntv.remove_impulses(FAULTY, defects=defects).image
    assert rms(image[DEFECTS], SCENES["cells"][DEFECTS]) < 25
    assert np.mean(image != FAULTY, where=~DEFECTS) < 0.001


def test_tiles_know_their_share_of_the_defects_and_count_each_pixel_once():
    frame, defects = np.tile(FAULTY, (2, 2)), np.tile(DEFECTS, (2, 2))
    whole = ntv.remove_impulses(frame, defects=defects)
    with budget(share_of(whole.resolved, frame.shape, 0.5)):
        lazy = ntv.remove_impulses(da.from_array(frame), defects=defects).image
    assert lazy.npartitions > 1
    np.testing.assert_array_equal(lazy.compute() != frame, whole.image != frame)


def test_defects_are_saved_with_the_settings_and_taken_by_the_command(tmp_path):
    result = ntv.remove_impulses(FAULTY, defects=DEFECTS)
    ntv.write_image(tmp_path / "a.tif", FAULTY)
    ntv.write_image(tmp_path / "mask.tif", DEFECTS.astype(np.uint8))
    ntv.save_settings(tmp_path / "s.json", result.resolved, defects=DEFECTS)
    for n, flags in enumerate([["--defects", tmp_path / "mask.tif"], ["--settings", tmp_path / "s.json"]]):
        out = tmp_path / f"out{n}.tif"
        assert main([*map(str, ["impulses", tmp_path / "a.tif", "-o", out, *flags])]) == 0
        np.testing.assert_array_equal(ntv.read_image(out).data, result.image)


@pytest.mark.parametrize(
    ("defects", "cause"),
    [(DEFECTS[:64], "same binning"), (~DEFECTS, "nonzero at the defective"), (np.ones(5), "dark frame")],
)
def test_defects_that_cannot_be_are_refused(defects, cause):
    with pytest.raises(ValueError, match=cause):
        ntv.remove_impulses(FAULTY, defects=defects)
