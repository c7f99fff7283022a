"""Whatever array a user brings."""

import numpy as np
import pytest
from helpers.scenes import PSF, TASKS, counts, photograph

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

pytestmark = pytest.mark.search(False)

every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
smoothing_tasks = pytest.mark.parametrize("task", list(TASKS.values())[:2], ids=list(TASKS)[:2])


@every_task
@pytest.mark.parametrize("prior", ["auto", "ttv", "l1-l2"])
def test_the_type_and_scale_of_the_values_do_not_matter(task, prior):
    image = counts()
    expected = task(image, prior=prior).image
    assert expected.dtype == np.float32
    forms = [
        (image.astype(">u2"), 1),
        (image.astype("f4"), 1),
        (image / 4095, 1 / 4095),
        (image * 1e-6, 1e-6),
    ]
    for form, factor in [*forms, (image * 1e30, 1e30)]:
        result = task(form, prior=prior).image
        assert result.dtype == (np.float64 if form.dtype == np.float64 else np.float32)
        np.testing.assert_allclose(result / factor, expected, atol=0.01)


def read_only(image):
    image.flags.writeable = False
    return image


FORMS = {
    "counts": counts,
    "negative": lambda: counts().astype("f4") - 3000,
    "signed bytes": lambda: (counts() // 16 - 128).astype("i1"),
    "bool": lambda: counts() > 900,
    "float16": lambda: counts().astype("f2"),
    "read-only": lambda: read_only(counts().astype("f4")),
    "strided": lambda: counts((48, 104)).astype("f4")[::-1, ::2].T,
    "large offset": lambda: 1e9 + counts() / 1e3,
}


@pytest.mark.parametrize("make", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("prior", ["auto", "tv", "gfb"])
def test_denoising_keeps_units_mean_and_input(make, prior):
    image = make()
    result, values = ntv.denoise(image, prior=prior).image, image.astype(float)
    np.testing.assert_array_equal(image, make())
    assert abs(result.mean(dtype=float) - values.mean()) < 1e-4 * np.ptp(values)
    assert np.std(result - values) < (0.3 if image.dtype == bool else 0.04) * np.ptp(values)


@pytest.mark.parametrize("make", FORMS.values(), ids=FORMS)
def test_deblurring_keeps_units_mean_and_input(make):
    image = make()
    result, values = ntv.deblur(image, PSF).image, image.astype(float)
    np.testing.assert_array_equal(image, make())
    assert abs(result.mean(dtype=float) - values.mean()) < 5e-3 * np.ptp(values)


@pytest.mark.parametrize("shape", [(48, 52), (12, 40, 40)])
def test_data_sharper_than_the_psf_allows_keep_their_flux(shape):
    image = counts(shape, sharp=True)
    result = ntv.deblur(image, simulate.gaussian_psf((1.0,) * len(shape), 5)).image
    assert result.mean() == pytest.approx(image.mean(), rel=0.05)


def test_nothing_is_clipped():
    truth = 255 * simulate.spots((64, 64), 5, 1.2, 0)
    image = simulate.add_gaussian_noise(simulate.blur(truth, PSF), 1)
    result = ntv.deblur(image, PSF).image
    assert result.max() > 1.3 * image.max()
    assert result.min() < 0


@every_task
@pytest.mark.parametrize("prior", ["auto", "tv", "gfb"])
@pytest.mark.parametrize("value", [0, 7.25, -1e-9])
def test_a_constant_stays(task, prior, value):
    np.testing.assert_allclose(task(np.full((20, 21), value), prior=prior).image, value, rtol=1e-6)


@smoothing_tasks
@pytest.mark.parametrize("noise", ["poisson", "hybrid"])
@pytest.mark.parametrize("value", [0, 7.25])
def test_a_constant_stays_under_any_noise_model(task, noise, value):
    np.testing.assert_allclose(task(np.full((20, 21), value), noise=noise).image, value, atol=1e-3)


@smoothing_tasks
def test_a_blank_half_does_not_hide_the_noise(task):
    image = simulate.add_gaussian_noise(np.ones((96, 96)), 0.1)
    image[:48] = 0
    result = task(image)
    assert result.resolved.noise.sigma == pytest.approx(0.1, rel=0.1)
    assert result.image[60:].std() < 0.03
    assert np.abs(result.image[:40]).max() < 0.03


@every_task
def test_nan_and_inf_are_filled_and_counted(task):
    truth = photograph(64)
    image = simulate.add_gaussian_noise(simulate.blur(truth, PSF), 0.01)
    image[10:13, 20:23], image[40, 5], image[0, 0] = np.nan, np.inf, -np.inf
    with pytest.warns(UserWarning, match="11 pixels"):
        result = task(image).image
    assert np.abs(result - truth)[~np.isfinite(image)].max() < 0.1
    assert np.isfinite(result).all()
    with pytest.raises(ValueError, match="Every pixel is NaN"):
        task(np.full((8, 8), np.nan))


@every_task
@pytest.mark.parametrize("prior", ["auto", "l1-l2"])
@pytest.mark.parametrize(
    "shape", [(17, 19), (11, 37, 41), (1, 64, 64), (2, 2), (1, 1), (1, 9), (9, 1), (2, 2, 9, 9)]
)
@pytest.mark.filterwarnings("ignore:.*PSF")
def test_shapes_are_kept(task, prior, shape):
    result = task(
        np.random.default_rng(0).random(shape), prior=prior, stop=ntv.Stopping(max_iterations=5)
    ).image
    assert result.shape == shape
    assert np.isfinite(result).all()


@every_task
@pytest.mark.parametrize(
    ("image", "fields", "message"),
    [
        (np.zeros((0, 5)), {}, "empty"),
        (np.zeros(5), {}, "two axes"),
        (np.zeros((9, 9, 3)), {}, "ambiguous"),
        (np.zeros((9, 9, 4)), {}, "ambiguous"),
        (np.full((9, 9), "a"), {}, "must hold numbers"),
        (np.zeros((9, 9)), {"axes": "ZYX"}, "one letter for each axis"),
        (np.zeros((9, 9)), {"axes": "TX"}, "both Y and X"),
        (np.zeros((9, 9)), {"spacing": (1, 1, 1)}, "one value for each spatial axis"),
        (np.zeros((9, 9)), {"spacing": (0, 1)}, "spacing must be above 0"),
        (np.zeros((9, 9)), {"prior": "l1l2"}, "Did you mean 'l1-l2'"),
        (np.zeros((9, 9)), {"strenght": 2}, "Did you mean 'strength'"),
        (np.zeros((9, 9)), {"strength": -1}, "strength must be above 0"),
        (np.zeros((9, 9)), {"weight": np.nan}, "finite"),
        (np.zeros((9, 9)), {"weight": (1, 2)}, "one a channel"),
        (np.zeros((9, 9)), {"bounds": (2, 1)}, "low below high"),
        (np.zeros((9, 9)), {"noise": "speckle"}, "Unknown noise"),
        (np.zeros((9, 9)), {"preset": "lou2015-mri"}, "Unknown preset"),
        (np.zeros((9, 9)), {"reference": np.zeros((8, 8))}, "reference has the shape"),
    ],
)
def test_bad_input_is_named(task, image, fields, message):
    with pytest.raises(ValueError, match=message):
        task(image, **fields)


@every_task
def test_alpha_is_untouched_and_colour_may_be_any_axis(task):
    rgba = np.stack([counts(seed=seed) for seed in range(4)], -1)
    result = task(rgba, axes="YXS").image
    np.testing.assert_array_equal(result[..., 3], rgba[..., 3])
    first = task(np.moveaxis(rgba[..., :3], -1, 0), axes="SYX").image
    np.testing.assert_allclose(np.moveaxis(first, 0, -1), result[..., :3], atol=2)


def test_three_planes_are_a_volume_and_not_colour():
    stack = np.stack([counts(seed=seed) for seed in range(3)])
    volume = ntv.denoise(stack, prior="tv").image
    np.testing.assert_array_equal(volume, ntv.denoise(stack, prior="tv", axes="ZYX").image)
    assert np.abs(volume - ntv.denoise(stack, prior="tv", axes="SYX").image).max() > 10
    with pytest.warns(UserWarning, match="read as Z"):
        np.testing.assert_array_equal(volume, ntv.denoise(stack, prior="tv", axes="QYX").image)


@smoothing_tasks
def test_time_points_share_a_weight_and_nothing_leaks(task):
    stack = np.array([[counts(seed=t), counts(seed=9 + t) // 10] for t in range(3)])
    result = task(stack, axes="TCYX")
    weights, noises, ranges, priors = (
        getattr(result.resolved, name) for name in ("weight", "noise", "intensity_range", "prior")
    )
    assert weights[0] > 10 * weights[1]
    assert sorted(set(result.history.part)) == list(range(6))
    for t, c in np.ndindex(3, 2):
        own = {"prior": priors[c], "return_light": True} if isinstance(priors, tuple) else {}
        alone = task(stack[t, c], **own, weight=weights[c], noise=noises[c], intensity_range=ranges[c])
        np.testing.assert_array_equal(result.image[t, c], alone.image)


@pytest.mark.parametrize("prior", ["auto", "tv", "framelet-l1"])
def test_spacing_weighs_the_differences_in_any_unit(prior):
    layers = np.indices((12, 24, 24))[0] % 2 * 0.15
    image = simulate.add_gaussian_noise(layers, 0.1)
    cubic, thick, metres = (
        ntv.denoise(image, prior=prior, spacing=spacing, refine=False, strength=1.5).image
        for spacing in (None, (4, 1, 1), (4e-7, 1e-7, 1e-7))
    )
    np.testing.assert_array_equal(thick, metres)
    assert np.std(thick - layers) < 0.8 * np.std(cubic - layers)


@every_task
@pytest.mark.search(True)
def test_a_hot_pixel_sets_neither_scale_nor_weight(task):
    image = counts((96, 96)) // 60
    hot = image.copy()
    hot[40, 50] = 60000
    clean, struck = task(image).resolved, task(hot).resolved
    assert struck.intensity_range == pytest.approx(clean.intensity_range, rel=0.05)
    assert struck.weight == pytest.approx(clean.weight, rel=0.1)


def test_complex_images_are_denoised_as_a_whole():
    truth = photograph(64) * np.exp(1j * np.linspace(0, 3, 64))
    noise = np.random.default_rng(0).normal(0, 0.05, (64, 64, 2)) @ [1, 1j]
    result = ntv.denoise(truth + noise).image
    assert result.dtype == np.complex128
    assert np.std(result - truth) < 0.5 * np.std(noise)


@every_task
def test_bounds_hold(task):
    result = task(counts(), bounds=(500, 1500.5)).image
    assert (result.min(), result.max()) == (pytest.approx(500, abs=1), pytest.approx(1500.5, abs=1))
    assert 500 <= result.min() <= result.max() <= 1500.5


def test_too_large_an_array_is_refused_at_once_with_the_figures():
    with pytest.raises(MemoryError, match=r"needs about [\d.]+ GB .* [\d.]+ GB are free"):
        ntv.denoise(np.broadcast_to(np.float32(1), (4000, 4000, 4000)))
