"""The parts of an estimate of the blur, each against something independent."""

import numpy as np
import pytest
from scipy import ndimage, optimize, signal

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.estimate.blur import kernel as kernels
from napari_nonconvex_tv.estimate.blur.crop import richest_crop
from napari_nonconvex_tv.estimate.blur.smooth import fit_smooth


def test_the_kernels_step_agrees_with_a_dense_nonnegative_solve():
    random = np.random.default_rng(0)
    edges, true = random.normal(size=(40, 40)), random.random((5, 7)).clip(0.5) - 0.5
    seen = signal.convolve2d(edges, true) + random.normal(0, 0.3, (44, 46))
    start = np.full(true.shape, 1 / true.size)
    pull = signal.correlate2d(seen - signal.convolve2d(edges, start), edges, "valid")
    found = kernels.refitted(start, signal.correlate2d(np.pad(edges, ((4, 4), (6, 6))), edges, "valid"), pull)

    columns = [signal.convolve2d(edges, tap.reshape(true.shape)).ravel() for tap in np.eye(true.size)]
    ridge = np.sqrt(kernels._RIDGE * (edges**2).sum()) * np.eye(true.size)
    dense = optimize.nnls(np.vstack([np.transpose(columns), ridge]), np.pad(seen.ravel(), (0, true.size)))[0]
    np.testing.assert_allclose(found.ravel(), dense / dense.sum(), atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_centring_moves_a_kernel_and_loses_none_of_it(seed):
    random = np.random.default_rng(seed)
    kernel = np.zeros((21, 21))
    kernel[2:9, 10:15] = random.uniform(0.2, 1, (7, 5))
    moved = kernels.centred(kernel / kernel.sum(), 10)
    np.testing.assert_allclose(moved[moved > 0], kernel[kernel > 0] / kernel.sum())
    assert np.abs(np.subtract(ndimage.center_of_mass(moved), np.array(moved.shape) // 2)).max() <= 0.5


@pytest.mark.parametrize(("shape", "widths"), [((160, 120), (1.4, 2.6)), ((24, 48, 56), (2.5, 1.3, 1.7))])
def test_the_widths_of_blurred_white_noise_are_found(shape, widths):
    random = np.random.default_rng(1)
    image = ndimage.gaussian_filter(random.normal(size=shape), widths, truncate=6)
    fit = fit_smooth(image + random.normal(0, 0.05 * image.std(), shape))
    np.testing.assert_allclose(fit.widths, widths, rtol=0.06)
    assert fit.fall < 0.4 and (fit.blur < fit.widths).all()


def test_a_vast_image_is_read_in_small_part_and_where_it_has_detail():
    sizes = []

    def read(window):
        z, y, x = np.ogrid[tuple(slice(*side.indices(n)) for side, n in zip(window, shape, strict=True))]
        values = np.sin(0.9 * y) * np.sin(0.7 * x) * (np.hypot(y - 50_900, x - 49_000) < 150) + 0.0 * z
        sizes.append(values.size)
        return values, np.zeros(values.shape, bool)

    shape = (1, 100_000, 100_000)
    crop = richest_crop(read, shape, 1, 384)
    assert crop.values.shape == (384, 384) and sum(sizes) < 500_000
    assert np.count_nonzero(crop.values) > 0.95 * np.pi * 150**2


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "either widths or taps"),
        ({"widths": (1.0,)}, "two or three"),
        ({"widths": (1.0, 1e9)}, "at most"),
        ({"taps": "1,2/3"}, "equal rows"),
        ({"taps": "0,0/0,0"}, "equal rows"),
        ({"taps": "1,nan"}, "equal rows"),
    ],
)
def test_a_blur_that_makes_no_sense_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        ntv.FoundBlur(**fields)
