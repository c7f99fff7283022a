"""Denoising and deblurring across time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.tiles.lazy import restore_lazily

GRAVEL = data.gravel() / 255
TISSUE = ndimage.gaussian_filter(GRAVEL[:56, :56], 0.7)
SIGMA = 0.1
NOISE = ntv.GaussianNoise(SIGMA, ())


def noisy(truth, sigma=SIGMA):
    return simulate.add_gaussian_noise(truth, sigma).astype(np.float32)


def both(film, *psf, axes="TYX", **fields):
    """Frame by frame, and across time."""
    function = ntv.deblur if psf else ntv.denoise
    alone = function(film, *psf, axes=axes, **fields)
    return alone.image, function(film, *psf, settings=alone.resolved, across_time=True).image


def gain(truth, film, *psf, **fields):
    alone, together = (np.nanmean((image - truth) ** 2) for image in both(film, *psf, **fields))
    return 10 * np.log10(alone / together)


@pytest.mark.parametrize(
    ("motion", "least"),
    [({}, 3.5), ({"shake": 4}, 2.5), ({"crawl": 0.5}, 3), ({"vesicles": 6}, 1), ({"bleaching": 0.1}, 3)],
)
def test_other_frames_help_whatever_moves(motion, least):
    truth = simulate.film(TISSUE, 6, **motion)
    assert gain(truth, noisy(truth), noise=NOISE) > least


@pytest.mark.parametrize("sigma", [0.03, 0.5])
def test_frames_with_nothing_in_common_do_no_harm(sigma):
    truth = np.stack([GRAVEL[60 * n : 60 * n + 56, :56] for n in range(6)])
    assert gain(truth, noisy(truth, sigma), noise=ntv.GaussianNoise(sigma, ())) > -0.1


def test_noise_that_the_frames_share_is_still_removed():
    assert abs(gain(TISSUE, np.stack([noisy(TISSUE)] * 4), noise=NOISE)) < 0.05


@pytest.mark.parametrize("width", [1.0, 2.0])
@pytest.mark.parametrize("decay", [1e-9, 3])
def test_a_flash_or_transient_keeps_its_height_and_its_onset(width, decay):
    at, spots = np.ix_(*[range(10, 96, 19)] * 2), np.zeros((96, 96))
    spots[at] = 1
    spots = ndimage.gaussian_filter(spots, width)
    course = np.exp(-np.arange(4) / decay)
    still = np.stack([ndimage.gaussian_filter(GRAVEL[:96, :96], 1)] * 7)
    truth = still + 5 * SIGMA * np.pad(course, (3, 0))[:, None, None] * spots / spots.max()
    alone, together = ((image - still)[:, *at].mean((1, 2)) for image in both(noisy(truth), noise=NOISE))
    assert together[3] - together[0] > 0.9 * (alone[3] - alone[0])
    assert abs(together[2] - together[0]) < 0.06 * 5 * SIGMA


def test_a_moving_spot_leaves_no_trail():
    y, x = np.indices((48, 72))
    truth = np.stack([6 * SIGMA * np.exp(-((y - 24) ** 2 + (x - 12 - 8 * t) ** 2) / 4.5) for t in range(7)])
    film = ntv.denoise(noisy(truth + GRAVEL[:48, :72]), axes="TYX", across_time=True, noise=NOISE).image
    on_path = (film - GRAVEL[:48, :72])[:, 23:26, 12:61:8].mean(1)
    assert on_path.diagonal().mean() > 3.5 * SIGMA
    assert all(abs(on_path.diagonal(lag).mean()) < 0.4 * SIGMA for lag in (-2, -1, 1, 2))


def test_bleaching_and_each_frames_light_are_kept_with_photon_noise():
    cells = ndimage.gaussian_filter(simulate.cells(64, 3), 0.7)
    truth = 100 + 40 * simulate.film(cells, 8, bleaching=0.15)
    film, camera = simulate.add_photon_noise(truth, 2, 100, 2), ntv.PoissonNoise(2, 100, 2, ())
    result = ntv.denoise(film, axes="TYX", across_time=True, noise=camera)
    ours, recorded = result.image - 100.0, film - 100.0
    np.testing.assert_allclose(ours.sum((1, 2)), recorded.sum((1, 2)), rtol=0.02)
    assert np.ptp(ours[:, cells > 0.25].sum(1) / recorded[:, cells > 0.25].sum(1)) < 0.03
    assert 0.85 < result.residual < 1.1


def test_the_bleaching_of_faint_spots_is_not_flattened():
    spots = simulate.spots(96, 30)
    truth, camera = 100 + 30 * simulate.film(spots, 7, bleaching=0.15), ntv.PoissonNoise(2, 100, 2, ())
    film = simulate.add_photon_noise(truth, 2, 100, 2)
    result = ntv.denoise(film, axes="TYX", across_time=True, noise=camera).image
    ours, recorded = (np.log((image[:, spots > 0.2] - 100.0).sum(1)) for image in (result, film))
    assert np.polyfit(range(7), ours, 1)[0] == pytest.approx(np.polyfit(range(7), recorded, 1)[0], rel=0.07)


def test_frames_stay_where_they_were_recorded():
    truth = simulate.film(TISSUE, 5, shake=1.5)
    film = ntv.denoise(noisy(truth), axes="TYX", across_time=True, noise=NOISE).image
    for ours, theirs in zip(film, truth, strict=True):
        slopes = np.reshape(np.gradient(theirs), (2, -1)).T
        assert np.abs(np.linalg.lstsq(slopes, (ours - theirs).ravel())[0]).max() < 0.08


def test_deblurring_gains_too():
    truth, psf = simulate.film(TISSUE[:40, :40], 5, shake=1), simulate.gaussian_psf(1.0, 5)
    film = noisy(np.stack([simulate.blur(frame, psf) for frame in truth]), 0.04)
    assert gain(truth, film, psf, noise=ntv.GaussianNoise(0.04, ())) > 1


def test_stacks_with_channels_in_any_order():
    volume = ndimage.gaussian_filter(simulate.cells((6, 32, 32), 2), 0.6)
    truth = np.stack([simulate.film(each, 4, shake=1) for each in (volume, volume[:, ::-1])]).swapaxes(1, 2)
    assert gain(truth, noisy(truth), axes="CZTYX", noise=NOISE, prior="tv") > 2


def test_gaps_and_a_blank_frame_do_not_spread():
    truth = simulate.film(TISSUE + 1, 5)
    film = noisy(truth)
    film[1, :20], film[3] = np.nan, 0
    with pytest.warns(UserWarning, match="NaN"):
        alone, together = both(film, noise=NOISE, padding=0, prior="tv")
    assert not together[3].any() and np.isfinite(together).all()
    assert (together - truth)[::2].std((1, 2)).max() < 0.85 * (alone - truth)[::2].std((1, 2)).min()


def test_windows_and_replays_give_the_same_frames():
    film = noisy(simulate.film(TISSUE[:24, :24], 19, shake=0.5))
    whole = ntv.denoise(film, axes="TYX", across_time=True, noise=NOISE, prior="tv")
    lazy = restore_lazily(whole.resolved, film)
    assert lazy.image.chunks[0] == (16, 3)
    np.testing.assert_array_equal(lazy.image[16:], whole.image[16:])
    assert set(whole.history.part) == set(range(19))


def test_the_search_runs_and_resolved_repeats_it():
    film = noisy(simulate.film(TISSUE, 2))
    first = ntv.denoise(film, axes="TYX", across_time=True)
    assert any(note.startswith("Search") for note in first.notes)
    np.testing.assert_array_equal(ntv.denoise(film, settings=first.resolved).image, first.image)
    assert not np.array_equal(
        ntv.denoise(film, settings=replace(first.resolved, across_time=False)).image, first.image
    )


def test_time_must_be_named():
    film = noisy(simulate.film(TISSUE[:20, :20], 5))
    with pytest.raises(ValueError, match="which axis is time"):
        ntv.denoise(film, across_time=True)
    with pytest.raises(ValueError, match="names several"):
        ntv.denoise(film[None], axes="TTYX", across_time=True)
    with pytest.raises(ValueError, match="exact fit"):
        ntv.denoise(film, axes="TYX", across_time=True, exact=True)
    with pytest.warns(UserWarning, match="have no T"):
        ntv.denoise(film[0], across_time=True, prior="tv")
    np.testing.assert_array_equal(*both(film[:1], prior="tv", noise=NOISE))
