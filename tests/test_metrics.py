import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage import metrics as skimage_metrics

from napari_nonconvex_tv import metrics


def noisy_pair(shape):
    random = np.random.default_rng(1)
    truth = random.random(shape).cumsum(0)
    return truth + random.normal(0, 0.3, shape), truth


@pytest.mark.parametrize(
    ("shape", "channel_axis"), [((20, 23), None), ((9, 12, 11), None), ((20, 23, 3), -1)]
)
def test_metrics_agree_with_scikit_image(shape, channel_axis):
    image, truth = noisy_pair(shape)
    peak = np.ptp(truth)
    ssim = skimage_metrics.structural_similarity(truth, image, data_range=peak, channel_axis=channel_axis)
    assert metrics.ssim(image, truth) == pytest.approx(ssim)
    psnr = skimage_metrics.peak_signal_noise_ratio(truth, image, data_range=peak)
    assert metrics.psnr(image, truth) == pytest.approx(psnr)
    assert metrics.rms(image, truth) ** 2 == pytest.approx(skimage_metrics.mean_squared_error(truth, image))
    assert metrics.relative_error(image, truth) == pytest.approx(
        skimage_metrics.normalized_root_mse(truth, image)
    )


def test_lous_ssim_is_the_mean_over_all_8x8_windows():
    image, truth = noisy_pair((13, 16))
    x, y = (sliding_window_view(a, (8, 8)).reshape(-1, 64) for a in (image, truth))
    c = (0.05 * 2) ** 2
    covariance = (x * y).mean(1) - x.mean(1) * y.mean(1)
    brightness = (2 * x.mean(1) * y.mean(1) + c) / (x.mean(1) ** 2 + y.mean(1) ** 2 + c)
    expected = np.mean(brightness * (2 * covariance + c) / (x.var(1) + y.var(1) + c))
    assert metrics.ssim(image, truth, 2, variant="lou") == pytest.approx(expected)


def test_snr_leaves_the_mean_out_of_the_signal():
    truth = np.array([[99.0, 101.0]])
    assert metrics.snr(truth + 0.1, truth) == pytest.approx(20)


def test_integers_do_not_wrap():
    assert metrics.rms(np.zeros((2, 2), "u1"), np.full((2, 2), 200, "u1")) == 200


def test_a_complex_image_meets_a_real_reference_by_its_magnitude():
    truth = noisy_pair((9, 9))[1]
    assert metrics.rms(1j * truth, truth) == 0
    assert metrics.relative_error(1j * truth, truth + 0j) == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize("shape", [(2, 2), (1, 30, 30), (3, 9, 9), (5,)])
@pytest.mark.parametrize("value", [0, 7])
def test_equal_images_of_any_shape_score_best(shape, value):
    image = np.full(shape, value)
    assert metrics.ssim(image, image) == pytest.approx(1)
    assert metrics.psnr(image, image) == metrics.snr(image, image) == np.inf
    assert metrics.relative_error(image, image) == 0


@pytest.mark.parametrize("metric", [metrics.psnr, metrics.snr, metrics.ssim, metrics.relative_error])
def test_missing_reference_pixels_and_the_unit_do_not_count(metric):
    image, truth = noisy_pair((20, 23))
    holed = truth.copy()
    holed[15:] = np.nan
    assert metric(1e-6 * image, 1e-6 * holed) == pytest.approx(metric(image[:15], truth[:15]))


def test_only_slanted_edges_are_nonsparse():
    y, x = np.mgrid[:10, :10]
    assert metrics.nonsparse_share(x > 4) == 0
    assert metrics.nonsparse_share(x + y) == 0.81
    assert metrics.nonsparse_share(x + y, threshold=2) == 0


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="one shape"):
        metrics.psnr(np.ones((2, 3)), np.ones((3, 2)))
    with pytest.raises(ValueError, match="no finite"):
        metrics.rms([1.0], [np.nan])
    with pytest.raises(ValueError, match="peak"):
        metrics.psnr([1.0], [2.0], peak=0)
