import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

from napari_nonconvex_tv import simulate


def test_the_phantom_is_the_one_scikit_image_ships():
    phantom = simulate.shepp_logan(400)
    assert np.mean(np.abs(phantom - data.shepp_logan_phantom()) > 0.01) < 0.005
    assert set(np.unique(phantom)) == {0, 0.1, 0.2, 0.3, 0.4, 1}


@pytest.mark.parametrize("scene", [simulate.shapes, simulate.binary_text])
def test_a_scene_is_the_same_picture_at_any_size(scene):
    assert (
        np.mean(transform.resize(scene(500), (200, 200), order=0, anti_aliasing=False) != scene(200)) < 0.03
    )


@pytest.mark.parametrize("scene", [simulate.spots, simulate.cells])
@pytest.mark.parametrize("shape", [(40, 70), (9, 48, 40), (1, 48, 48)])
def test_random_scenes_span_0_to_1_and_follow_their_seed(scene, shape):
    image = scene(shape, 3)
    assert (image.shape, image.max()) == (shape, 1)
    assert 0 <= image.min() < 1e-6
    assert np.array_equal(image, scene(shape, 3))
    assert not np.array_equal(image, scene(shape, 3, seed=1))


@pytest.mark.parametrize(("boundary", "mode"), [("open", "reflect"), ("periodic", "wrap")])
@pytest.mark.parametrize("psf_shape", [(3, 3), (4, 5), (2, 3, 4)])
def test_blur_is_scipys_convolution(boundary, mode, psf_shape):
    random = np.random.default_rng(0)
    image, psf = random.random((4, 9, 11)), random.random(psf_shape)
    expected = ndimage.convolve(image, np.array(psf / psf.sum(), ndmin=3), mode=mode)
    np.testing.assert_allclose(simulate.blur(image, psf, boundary), expected)


def test_noise_has_the_stated_mean_and_variance():
    flat = np.full((300, 300), 140, "u1")
    gaussian = simulate.add_gaussian_noise(flat, 50)
    photons = simulate.add_photon_noise(flat, gain=2, offset=100, read_noise=3)
    assert gaussian.dtype == photons.dtype == np.float32
    assert (gaussian.mean(), gaussian.var()) == pytest.approx((140, 2500), rel=0.02)
    assert (photons.mean(), photons.var()) == pytest.approx((140, 2 * 40 + 9), rel=0.02)
    assert gaussian.max() > 255


@pytest.mark.parametrize(("kind", "deviation"), [("salt-pepper", 0.5), ("random", 12**-0.5)])
def test_impulses_replace_the_stated_share(kind, deviation):
    clean = np.full((300, 300), 0.3)
    noisy = simulate.add_impulses(clean, kind, 0.7)
    impulses = noisy[noisy != clean]
    assert (impulses.size / clean.size, impulses.mean(), impulses.std()) == pytest.approx(
        (0.7, 0.5, deviation), abs=0.01
    )


def test_impulses_take_the_extremes_of_an_image_in_counts():
    counts = np.linspace(100, 4000, 400).reshape(20, 20)
    assert set(np.unique(simulate.add_impulses(counts, "salt-pepper", 1))) == {100, 4000}


def test_bad_degradations_are_refused():
    image = np.ones((8, 8))
    with pytest.raises(ValueError, match="focal plane"):
        simulate.blur(image, np.ones((3, 3, 3)))
    with pytest.raises(ValueError, match="NaN"):
        simulate.blur(image * np.nan, np.ones((3, 3)))
    with pytest.raises(ValueError, match="30%"):
        simulate.add_impulses(image, "random", 30)
    with pytest.raises(ValueError, match="real numbers"):
        simulate.add_gaussian_noise(image * 1j, 1)
