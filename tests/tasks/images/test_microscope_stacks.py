"""Default deconvolution on what real microscopes give."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, signal

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.metrics import psnr
from napari_nonconvex_tv.tiles.lazy import restore_lazily

VOXEL, SHAPE = (0.3, 0.13, 0.13), (20, 48, 48)
OPTICS = ntv.Optics(numerical_aperture=1.4, refractive_index=1.515, emission=500, modality="widefield")
CONE = simulate.widefield_psf(VOXEL, na=1.4, wavelength=0.5, stack=SHAPE)
BODY = ndimage.gaussian_filter(np.pad(simulate.cells((14, 40, 40), 1), [(3,), (4,), (4,)]), 0.7)
TRUTH = 140 + 12_000 * BODY
SCATTER = 1.2  # in dB: runs on so small a stack differ by this much, as the cone hides its slowest change


def recorded(lamp=1.0):
    light = 40 + 12_000 * signal.fftconvolve(BODY, CONE, "same")
    return simulate.add_photon_noise(100 + np.reshape(lamp, (-1, 1, 1)) * light, 2, 100, 3)


@cache
def steady():
    return ntv.deblur(recorded(), OPTICS, spacing=VOXEL)


def test_optics_give_the_whole_cone_and_the_haze_goes_without_grain():
    result, image = steady(), recorded()
    np.testing.assert_allclose(result.psf, CONE, atol=1e-9)
    assert isinstance(result.resolved.prior, ntv.RootHessian) and "NA 1.4" in result.notes[0]
    haze = [
        (each[0, 16:32, 16:32].mean() - 100) / (each[10, 16:32, 16:32].mean() - 100)
        for each in (image, result.image)
    ]
    assert haze[0] > 0.3 and haze[1] < 0.06
    assert np.diff(result.image[:, :4]).std() < np.diff(image[:, :4]).std()
    steps = ntv.DeblurSettings(preset="richardson-lucy-accelerated", solver=ntv.Solver(inner_iterations=80))
    best = max(psnr(step.image(), TRUTH) for step in steps.steps(image, CONE))
    assert psnr(result.image, TRUTH) > best + 0.5


def test_saved_settings_repeat_it_and_a_stopped_run_goes_on_to_the_same_image(tmp_path):
    ntv.save_settings(tmp_path / "run.json", steady().resolved)
    steps = ntv.load_settings(tmp_path / "run.json")[0].steps(recorded(), steady().psf)
    for step in steps:
        if step.iteration == 9:
            assert psnr(steps.result().image, TRUTH) < psnr(steady().image, TRUTH) - 1
    np.testing.assert_allclose(steps.result().image, steady().image, rtol=1e-4)
    before = steps.result().history.objective.iloc[-1]
    steps.extend(20)
    list(steps)
    assert steps.result().history.objective.iloc[-1] < before


@pytest.mark.filterwarnings("ignore:The res")
@pytest.mark.parametrize(
    "lamp",
    [np.random.default_rng(0).normal(1, 0.1, 20), np.geomspace(1.2, 0.83, 20)],
    ids=["flicker", "bleaching"],
)
def test_a_changing_lamp_leaves_no_bands_and_no_tilt(lamp):
    fitted, ignored = (
        ntv.deblur(recorded(lamp), CONE, spacing=VOXEL, flicker=on).image for on in (True, False)
    )
    assert psnr(fitted, TRUTH) > max(psnr(steady().image, TRUTH) - SCATTER, psnr(ignored, TRUTH) + 1)
    assert np.ptp((fitted - TRUTH)[[0, 1, -2, -1]].mean((1, 2))) < 15  # the background is 40


def test_the_lamp_does_not_take_a_confocal_samples_own_profile():
    psf, sheet = simulate.gaussian_psf((1.2, 1.2, 1.2), 9), np.zeros((20, 32, 32))
    sheet += (
        400 * np.exp(-(((np.arange(20) - 6) / 1.5) ** 2))[:, None, None]
        + np.linspace(5, 80, 20)[:, None, None]
    )
    image = simulate.add_photon_noise(100 + simulate.blur(sheet, psf), 2, 100, 3)
    model = {"prior": "root-hessian", "noise": ntv.PoissonNoise(2, 100, 3)}
    fitted, ignored = (ntv.deblur(image, psf, flicker=on, **model).image.mean((1, 2)) for on in (True, False))
    np.testing.assert_allclose(fitted, ignored, rtol=0.03)


@pytest.mark.filterwarnings("ignore:.*(NaN|saturated)")
def test_a_lost_plane_and_saturated_pixels_are_filled_in():
    image = recorded()
    lost = np.where(np.arange(20)[:, None, None] == 9, np.nan, image)
    assert (
        psnr(ntv.deblur(lost, CONE, spacing=VOXEL).image, TRUTH) > psnr(steady().image, TRUTH) - SCATTER - 0.7
    )
    ceiling = np.quantile(image, 0.97)
    clipped = np.minimum(image, ceiling)
    known, ignored = (ntv.deblur(clipped, CONE, spacing=VOXEL, saturation=s).image for s in (ceiling, "off"))
    assert psnr(known, TRUTH) > psnr(ignored, TRUTH) + 0.3


def test_tiles_of_a_hazy_stack_leave_no_seam():
    psf = simulate.widefield_psf(VOXEL, na=1.4, wavelength=0.5, shape=(15, 31, 31))
    truth = 100 + 4000 * np.tile(BODY[4:16, 8:40], (1, 1, 5))
    image, settings = (
        simulate.add_photon_noise(simulate.blur(truth, psf), 2, 100, 3),
        ntv.DeblurSettings(spacing=VOXEL),
    )
    whole = ntv.deblur(image, psf, settings=settings)
    memory = whole.resolved.memory_needed((12, 32, 220), psf.shape)
    lazy = restore_lazily(whole.resolved, da.from_array(image), psf, memory=memory).image
    assert lazy.npartitions > 1
    assert psnr(lazy.compute(), truth) > psnr(whole.image, truth) - 0.2


def test_beads_in_eight_bits_get_no_dark_rings():
    points = np.zeros(SHAPE)
    points[10, [12, 30], [14, 34]] = 1
    light = signal.fftconvolve(points, CONE, "same").clip(0)
    image = np.rint(simulate.add_photon_noise(3 + 80 * light / light.max(), 0.05, 3, 0.3)).astype(np.uint8)
    result = ntv.deblur(image, CONE, spacing=VOXEL).image
    assert result.min() > 2.5 and result.max() > 10 * image.max().item()


def test_a_bright_bead_does_not_spoil_dim_spots_far_from_it():
    psf, dim = simulate.gaussian_psf(1.4), 104 + 60 * simulate.spots(128, 60)
    bead = np.pad(8000 * simulate.gaussian_psf(2.5, 21) / simulate.gaussian_psf(2.5, 21).max(), (2, 105))
    frames = [simulate.add_photon_noise(simulate.blur(scene, psf), 2, 100, 3) for scene in (dim, dim + bead)]
    frames[1][40:] = frames[0][40:]
    plain, beside = (ntv.metrics.rms(ntv.deblur(frame, psf).image[48:], dim[48:]) for frame in frames)
    assert beside < 1.2 * plain


def test_noise_that_hides_from_neighbouring_pixels_does_not_become_a_maze():
    psf, random = simulate.gaussian_psf(1.3), np.random.default_rng(0)
    truth = 300 + 300 * simulate.spots(160, 30)
    coarse = ndimage.gaussian_filter(random.normal(0, 40, truth.shape), 0.9)
    image = simulate.add_photon_noise(simulate.blur(truth, psf), 0.2) + coarse
    result = ntv.deblur(image, psf, noise=ntv.PoissonNoise(0.2, 0, 0, ()))
    assert any("stronger at the PSF's scale" in note for note in result.notes)
    assert result.image[truth < 301].std() < image[truth < 301].std()


def test_photon_noise_is_found_beyond_the_pass_band_under_dense_bright_detail():
    psf = simulate.widefield_psf((0.06, 0.06), na=1.3, wavelength=0.52)
    texture = np.random.default_rng(0).random((200, 200)) ** 4 * np.linspace(0.4, 1, 200)
    image = simulate.add_photon_noise(simulate.blur(50 + 3000 * texture, psf), 0.01)
    assert ntv.DeblurSettings(search=False).resolve(image, psf).noise.gain == pytest.approx(0.01, rel=0.25)
    even = simulate.add_gaussian_noise(simulate.blur(50 + 3000 * texture, psf), 2)
    assert ntv.DeblurSettings(search=False).resolve(even, psf).noise.sigma == pytest.approx(2, rel=0.25)


def test_denoising_a_stack_keeps_dim_spots_narrow():
    spot = simulate.gaussian_psf((1.1, 1.2, 1.2), 15)
    truth = 120 + 900 * np.tile(spot, (1, 6, 6))
    result = ntv.denoise(simulate.add_photon_noise(truth, 2, 100, 3), strength=2.5).image
    line = result[7].reshape(6, 15, 6, 15).mean((0, 2))[7] - 120
    assert line[7] > 0.5 * 900 * spot.max() and line[9] / line[7] < 0.42  # the spot's own is 0.25


@pytest.mark.parametrize(
    ("psf", "fields", "cause"),
    [
        (OPTICS, {}, "voxel size"),
        (ntv.Optics(emission=500), {"spacing": VOXEL}, "numerical aperture"),
        (ntv.Optics(1.4, emission=0.5), {"spacing": VOXEL}, "in nm"),
        ([OPTICS] * 2, {"spacing": VOXEL}, "2 channels"),
        (CONE, {"prior": "root-hessian", "bounds": (0, 9)}, "upper bound"),
        (CONE, {"prior": "nonnegative", "noise": "hybrid"}, "hybrid"),
        (CONE, {"prior": "tv", "preset": "richardson-lucy"}, "no prior"),
    ],
)
def test_what_does_not_go_together_is_refused(psf, fields, cause):
    with pytest.raises(ValueError, match=cause):
        ntv.deblur(recorded(), psf, **fields)


def test_a_lower_bound_only_raises_the_floor():
    floors = [
        ntv.DeblurSettings(bounds=b).resolve(recorded(), CONE).prior.floor
        for b in (None, (0, None), (130, None))
    ]
    assert floors[0] == floors[1] > 50 and floors[2] == 130


@pytest.mark.parametrize(
    ("psf", "of_lens"),
    [
        (simulate.gaussian_psf(1.0), True),
        (simulate.gaussian_psf((1.5, 2.0))[:-1, :-1], True),
        (simulate.motion_psf(9, 30), False),
        (np.pad(np.ones((1, 7)), [(2, 8), (2, 2)]) + np.pad(np.ones((7, 1)), [(2, 2), (2, 8)]), False),
    ],
    ids=["round", "astigmatic and even", "straight shake", "bent shake"],
)
@pytest.mark.filterwarnings("ignore:The PSF")
def test_only_a_lens_is_taken_for_a_sign_of_fluorescence(psf, of_lens):
    image = simulate.add_photon_noise(
        100 + 300 * simulate.blur(simulate.cells(64), psf / psf.sum()).clip(0), 2, 100, 3
    )
    assert isinstance(ntv.DeblurSettings(search=False).resolve(image, psf).prior, ntv.RootHessian) == of_lens
