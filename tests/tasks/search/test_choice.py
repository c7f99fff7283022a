"""What "auto" chooses, judged by the truth that it never sees."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from helpers.scenes import photograph
from scipy import ndimage

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.io.settings.files import settings_from_dict, settings_to_dict
from napari_nonconvex_tv.metrics import psnr
from napari_nonconvex_tv.tasks.search import control, trial
from napari_nonconvex_tv.tiles.lazy import restore_lazily

PSF = simulate.gaussian_psf(1.3, 7)
FLAT = 0.1 + 0.8 * simulate.binary_text(96)
BLOBS = 0.2 + 0.6 * (ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(96, 96)), 4) > 0)
TISSUE = ndimage.gaussian_filter(simulate.cells(96), 1.2)
MASK = simulate.variable_density_mask((96, 96), 3, centre=16)


def noisy(truth, sigma=0.08):
    return simulate.add_gaussian_noise(truth, sigma)


def hit(truth):
    return simulate.add_impulses(noisy(simulate.blur(truth, PSF), 0.01), "salt-pepper", 0.4)


TASKS = {
    "denoise": lambda truth, **fields: ntv.denoise(noisy(truth), **fields),
    "photons": lambda truth, **fields: ntv.denoise(simulate.add_photon_noise(truth, 0.015), **fields),
    "deblur": lambda truth, **fields: ntv.deblur(noisy(simulate.blur(truth, PSF), 0.01), PSF, **fields),
    "mri": lambda truth, **fields: ntv.reconstruct_mri(simulate.to_kspace(truth, MASK, sigma=0.01), **fields),
    "impulses": lambda truth, **fields: ntv.remove_impulses(hit(truth), PSF, **fields),
}


def words(result):
    return [note for note in result.notes if note.startswith("Search")]


@pytest.fixture
def trials(monkeypatch):
    """The pixels of every trial that is run."""
    seen, scores = [], trial.Sample.scores

    def counted(self, *arguments):
        seen.append(sum(labels.size for labels in self.groups))
        return scores(self, *arguments)

    monkeypatch.setattr(trial.Sample, "scores", counted)
    return seen


@pytest.mark.parametrize("task", TASKS)
def test_flat_shapes_get_a_nonconvex_gradient_prior_and_resolved_repeats_it(task, trials):
    truth = BLOBS if task == "mri" else FLAT
    result = TASKS[task](truth)
    prior, count = result.resolved.prior, len(trials)
    assert isinstance(prior, ntv.GradientPrior) and not prior.convex
    assert psnr(result.image, truth) > psnr(TASKS[task](truth, search=False).image, truth) + 5
    assert f"chose {prior.label}" in words(result)[0] and "Second" in words(result)[0]
    saved = settings_from_dict(settings_to_dict(result.resolved))
    np.testing.assert_array_equal(TASKS[task](truth, settings=saved).image, result.image)
    assert len(trials) == count


@pytest.mark.parametrize("task", TASKS)
def test_tissue_does_not_turn_into_a_cartoon(task):
    result, usual = TASKS[task](TISSUE), TASKS[task](TISSUE, search=False)
    assert result.resolved.prior == usual.resolved.prior
    assert psnr(result.image, TISSUE) > psnr(usual.image, TISSUE) - 0.1


@pytest.mark.parametrize(("sigma", "seed"), [(0.012, 0), (0.03, 1), (0.03, 2)])
def test_a_clean_background_does_not_decide_for_a_few_blurred_spots(sigma, seed):
    psf = simulate.gaussian_psf(2, 13)
    image = simulate.add_gaussian_noise(simulate.blur(simulate.spots(144, 10, seed=seed), psf), sigma)
    assert not isinstance(ntv.DeblurSettings().resolve(image, psf).prior, ntv.GradientPrior)


def prior_for_a_blurred_volume(truth, sigma, seed):
    psf = simulate.gaussian_psf((2, 1.4, 1.4), 9)
    image = simulate.add_gaussian_noise(simulate.blur(truth, psf), sigma, seed=seed)
    return ntv.DeblurSettings().resolve(image, psf).prior


@pytest.mark.parametrize("seed", [0, 7])
def test_a_dim_blurred_stack_of_cells_does_not_turn_into_a_cartoon(seed):
    cells = ndimage.gaussian_filter(simulate.cells((32, 112, 112), seed=seed), 1.2)
    assert not isinstance(prior_for_a_blurred_volume(cells, 0.05, seed), ntv.GradientPrior)


def test_a_blurred_volume_of_two_phases_gets_a_gradient_prior():
    phases = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(24, 80, 80)), 5) > 0
    assert isinstance(prior_for_a_blurred_volume(1.0 * phases, 0.01, 0), ntv.GradientPrior)


def test_dim_spots_keep_their_light_where_a_gradient_prior_seems_a_little_ahead():
    spot = 200 * simulate.gaussian_psf(1.3, 25)
    image = ntv.denoise(simulate.add_photon_noise(110 + np.tile(spot, (16, 16)), 1, 100, 2)).image
    mean, distance = image.reshape(16, 25, 16, 25).mean((0, 2)), np.hypot(*(np.indices(spot.shape) - 12))
    assert (mean[distance <= 5] - mean[distance > 8].mean()).sum() > 0.9 * 200


@pytest.mark.parametrize("seed", [3, 4])
def test_wide_blurred_shapes_which_every_prior_fits_get_the_steadier_one(seed):
    psf = simulate.gaussian_psf(1.5, 9)
    image = simulate.add_gaussian_noise(simulate.blur(simulate.shapes(512), psf), 0.015, seed=seed)
    assert isinstance(ntv.DeblurSettings().resolve(image, psf).prior, ntv.GradientPrior)


def test_print_on_a_photograph_does_not_decide_for_all_of_it():
    truth = photograph(128)
    truth[:24, :96] = FLAT[12:36]
    assert isinstance(ntv.DenoiseSettings().resolve(noisy(truth)).prior, ntv.FrameletL0)


def test_correlated_noise_is_in_the_estimate():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=FLAT.shape), 0.6)
    image = FLAT + 0.07 * grain / grain.std()
    result = ntv.denoise(image)
    assert result.resolved.noise.correlation
    assert psnr(result.image, FLAT) > psnr(ntv.denoise(image, search=False).image, FLAT) + 3


def test_strength_multiplies_the_chosen_weight():
    once, twice = (ntv.DenoiseSettings(strength=strength).resolve(noisy(FLAT)) for strength in (1, 2))
    assert twice.prior == once.prior and twice.weight == pytest.approx(2 * once.weight)


def test_a_named_prior_keeps_its_weight_unless_it_asks(trials):
    plain = TASKS["denoise"](FLAT, prior="ttv-aniso")
    assert not trials and not words(plain)
    searched = TASKS["denoise"](FLAT, prior="ttv-aniso", search=True)
    assert searched.resolved.prior == plain.resolved.prior
    assert psnr(searched.image, FLAT) > psnr(plain.image, FLAT) + 2


@pytest.mark.parametrize(
    "fields",
    [{"weight": 0.02}, {"solver": ntv.Solver(algorithm="dal")}, {"refine": True}, {"noise": "hybrid"}],
    ids=lambda fields: next(iter(fields)),
)
def test_settings_that_belong_to_the_usual_prior_keep_it(fields):
    assert isinstance(ntv.DenoiseSettings(**fields).resolve(noisy(FLAT)).prior, ntv.FrameletL0)


def test_each_channel_has_its_own_model_and_its_time_points_share_it(trials):
    film = noisy(np.array([[FLAT, TISSUE], [FLAT.T, TISSUE.T]]))
    result = ntv.denoise(film, axes="TCYX")
    flat, tissue = result.resolved.prior
    assert isinstance(flat, ntv.GradientPrior) and isinstance(tissue, ntv.FrameletL0)
    assert result.resolved.refine == (False, True) and len(words(result)) == 2
    saved, count = settings_from_dict(settings_to_dict(result.resolved)), len(trials)
    np.testing.assert_array_equal(ntv.denoise(film[1:], settings=saved).image, result.image[1:])
    with pytest.raises(ValueError, match="one a channel"):
        ntv.denoise(film[0, 0], settings=replace(saved, axes="YX"))
    assert len(trials) == count


def test_the_cost_stops_growing_and_tiles_share_the_choice(trials):
    small, large = (noisy(np.tile(FLAT, (n, n))).astype(np.float32) for n in (3, 6))
    ntv.DenoiseSettings().resolve(small)
    lazy = restore_lazily(ntv.DenoiseSettings(), da.from_array(large), memory="8MB")
    count = len(trials)
    assert lazy.image.npartitions > 1 and psnr(lazy.image.compute(), np.tile(FLAT, (6, 6))) > 38
    assert len(trials) == count and len(set(trials)) == 1


def test_one_small_object_in_a_wide_empty_field_is_found():
    truth = np.full((512, 512), 0.1)
    truth[300:396, 100:196] = photograph()
    assert isinstance(ntv.DenoiseSettings().resolve(noisy(truth, 0.04)).prior, ntv.FrameletL0)


def test_volumes():
    truth = simulate.cells((24, 64, 64), 6)
    result, usual = (ntv.denoise(noisy(truth), search=search) for search in (None, False))
    assert psnr(result.image, truth) > psnr(usual.image, truth) + 2
    truth = np.broadcast_to(BLOBS[..., None], (96, 96, 16))
    kspace = simulate.to_kspace(
        truth, np.broadcast_to(MASK[..., None], truth.shape), sigma=0.01, dimensions=3
    )
    assert isinstance(ntv.MRISettings(axes="ZYX").resolve(kspace).prior, ntv.GradientPrior)


def test_gaps_a_hot_pixel_the_unit_and_the_threads_leave_the_choice_alone():
    image = noisy(np.tile(FLAT, (2, 2)))
    usual = ntv.DenoiseSettings().resolve(image)
    with ntv.limit_threads(1):
        assert ntv.DenoiseSettings().resolve(1000 * image).weight == pytest.approx(1000 * usual.weight)
    image[40, 50], image[100:110, 20:30] = 500, np.nan
    with pytest.warns(UserWarning, match="NaN"):
        spoilt = ntv.DenoiseSettings().resolve(image)
    assert spoilt.prior == usual.prior and spoilt.weight == pytest.approx(usual.weight, rel=0.25)


def test_too_little_to_go_by_is_said_when_a_search_was_asked_for():
    assert "too little" in words(ntv.denoise(noisy(FLAT[:30, :30]), search=True))[0]
    with pytest.raises(ValueError, match="exact fit"):
        ntv.DenoiseSettings(search=True, exact=True)


def test_a_remembered_choice_serves_other_strengths_but_not_other_data(trials):
    image = noisy(FLAT)
    with control.supervised(None, {}):
        first, count = ntv.DenoiseSettings().steps(image), len(trials)
        again = ntv.DenoiseSettings(strength=3, stop=ntv.Stopping(max_iterations=5)).steps(image)
        assert len(trials) == count and words(again) == words(first)
        image[...] = noisy(TISSUE)
        assert isinstance(ntv.DenoiseSettings().resolve(image).prior, ntv.FrameletL0)
