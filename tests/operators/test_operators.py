from functools import partial

import numpy as np
import pytest
from helpers import dense
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, ndimage
from skimage.transform import downscale_local_mean

from napari_nonconvex_tv.operators.base import Identity
from napari_nonconvex_tv.operators.cells import gathered, highest_nearby, smoothed, to_cells, to_pixels
from napari_nonconvex_tv.operators.convolution import Convolution
from napari_nonconvex_tv.operators.fft import volumes
from napari_nonconvex_tv.operators.fourier import CoilFourier, SampledFourier
from napari_nonconvex_tv.operators.framelet import band_noise
from napari_nonconvex_tv.operators.gradient import gradient, gradient_gram, gradient_lengths
from napari_nonconvex_tv.operators.grid import Grid

shapes = st.lists(st.integers(1, 7), min_size=2, max_size=3).map(tuple)
quick = settings(max_examples=15, deadline=None, derandomize=True)


def operators(shape, random):
    """Each operator, with the number of channels it takes."""
    mask, maps = random.random(shape) < 0.5, random.standard_normal((3, *shape, 2)) @ [1, 1j]
    psf = random.random(random.integers(1, 9, len(shape)))
    yield from [(Identity(shape), 3), (Convolution(psf, shape, float), 2)]
    for real in (False, True):
        yield from [(SampledFourier(mask, real), 2 - real), (CoilFourier(maps[None], real), 2 - real)]
        yield CoilFourier(np.stack([maps, 1j * np.flip(maps)]), real), 4 - 2 * real


@quick
@given(shapes)
def test_adjoints_and_normal_equations(shape):
    random = np.random.default_rng(0)
    for operator, channels in operators(shape, random):
        image = random.standard_normal((channels, *shape))
        predicted = operator.forward(image)
        data = random.standard_normal(predicted.view(float).shape).view(predicted.dtype)
        assert np.vdot(predicted, data).real == pytest.approx(np.vdot(image, operator.adjoint(data)))
        if not operator.diagonal:
            assert np.vdot(predicted, predicted).real <= operator.bound * np.vdot(image, image) * (1 + 1e-9)
            continue
        solved, seen = operator.solve(image.copy(), data, 1 / (np.float64(0.3) + operator.bound))
        np.testing.assert_allclose(seen, operator.forward(solved), atol=1e-9)
        np.testing.assert_allclose(
            0.3 * solved + operator.adjoint(seen), image + operator.adjoint(data), atol=1e-9
        )


def test_convolution_is_scipys():
    random = np.random.default_rng(0)
    image, psf = random.random((12, 13)), random.random((5, 3))
    ours = Convolution(psf, image.shape, float).forward(image[None])[0]
    np.testing.assert_allclose(ours, ndimage.convolve(image, psf, mode="grid-wrap"))


@quick
@given(shapes, st.booleans())
def test_gradient(shape, periodic):
    grid = Grid(shape, (3.0, 1.0, 2.0)[: len(shape)], periodic)
    image = np.random.default_rng(0).standard_normal((2, *shape))
    matrices = dense.differences(shape, periodic, grid.spacing)
    expected = np.array(
        [[(matrix @ channel.ravel()).reshape(shape) for channel in image] for matrix in matrices]
    )
    np.testing.assert_allclose(gradient(image, grid), expected, atol=1e-12)
    for isotropic in (False, True):
        lengths = np.concatenate([slab for _, slab in gradient_lengths(image, grid, isotropic)], 1)
        squares = (expected**2).sum(1)
        np.testing.assert_allclose(
            lengths**2, squares.sum(0, keepdims=True) if isotropic else squares, atol=1e-12
        )
    if periodic:
        twice = sum(matrix.T @ matrix @ image[0].ravel() for matrix in matrices).reshape(shape)
        np.testing.assert_allclose(
            Identity(shape).filter(image, gradient_gram(grid, True))[0], twice, atol=1e-9
        )


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(7, 10), (2, 3), (4, 5, 3)])
def test_the_framelet_is_a_tight_frame(shape, periodic):
    bands, low = dense.framelet(shape, 3, periodic)
    matrix = np.concatenate([low, *(band for level in bands for band in level)])
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(np.prod(shape)), atol=1e-12)


def test_band_noise_is_the_variance_of_the_coefficients():
    shape, lags = (16, 16), ((0.4, 0.1), (0.2,))
    lines = [
        np.eye(16)
        + sum(c * (np.roll(np.eye(16), n, 0) + np.roll(np.eye(16), -n, 0)) for n, c in enumerate(axis, 1))
        for axis in lags
    ]
    for level, bands in enumerate(dense.framelet(shape, 2, periodic=True)[0]):
        expected = [band[0] @ np.kron(*lines) @ band[0] for band in bands]
        np.testing.assert_allclose(band_noise(level, lags), expected, rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 30, 40, 60), (2, 25, 36, 75), (2, 3, 135, 162)])
def test_a_large_volume_is_filtered_as_by_scipy(shape):
    """Every radix, rows of odd length, and tiles that are partly filled."""
    random, axes = np.random.default_rng(0), (1, 2, 3)
    rhs, data = random.standard_normal((2, *shape), np.float32)
    psf = random.random((3, 4, 5)) / 30
    blur = Convolution(psf, shape[1:])
    assert volumes.suits(rhs)
    correlated = ndimage.correlate(data, psf[None], mode="wrap")
    np.testing.assert_allclose(blur.adjoint(data), correlated, atol=1e-5)
    inverse = 1 / (blur.spectrum + 1)
    expected = fft.irfftn(fft.rfftn(rhs + correlated, axes=axes) * inverse, shape[1:], axes)
    image, blurred = blur.solve(rhs, data, inverse)
    np.testing.assert_allclose(image, expected, atol=1e-5)
    np.testing.assert_allclose(blurred, blur.forward(image.astype(float)), atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 7, 10), (1, 5, 200, 201)])
def test_cells_are_interpolated_linearly(shape):
    cells = expected = to_cells(np.random.default_rng(0).random(shape))
    for axis, size in enumerate(shape[1:], 1):
        places, centres = np.arange(size), 2 * np.arange(cells.shape[axis]) + 0.5
        expected = np.apply_along_axis(partial(np.interp, places, centres), axis, expected)
    np.testing.assert_allclose(to_pixels(cells, shape), expected)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 7, 10), (1, 21, 200, 201)])
def test_work_on_cells_by_slabs_equals_that_on_the_whole(shape):
    random, axes = np.random.default_rng(1), range(1, len(shape))
    image = random.random(shape)
    blocks = np.pad(image, [(0, 0), *((0, n % 2) for n in shape[1:])], "edge")
    np.testing.assert_allclose(to_cells(image), downscale_local_mean(blocks, (1, *[2] * len(axes))))
    cells = random.random(to_cells(image).shape)
    assert np.vdot(gathered(image), cells) == pytest.approx(np.vdot(image, to_pixels(cells, shape)))
    np.testing.assert_allclose(smoothed(image, 2), ndimage.gaussian_filter(image, 2, axes=axes, truncate=3))
    np.testing.assert_array_equal(highest_nearby(image), ndimage.maximum_filter(image, 3, axes=axes))
