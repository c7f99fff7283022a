"""The camera that "auto" finds, against the one that took the picture."""

import dataclasses

import numpy as np
import pytest
from helpers.scenes import counts, photograph
from scipy import ndimage
from skimage import data

from napari_nonconvex_tv import GaussianNoise, PoissonNoise, simulate
from napari_nonconvex_tv.estimate.noise.evidence import _finds_less
from napari_nonconvex_tv.estimate.noise.fit import fit_noise
from napari_nonconvex_tv.estimate.noise.line import Bins, Line

SCMOS, HIGH_GAIN, FRACTIONAL = (1.9, 100, 2.8), (14, 400, 5.5), (0.46, 90, 1.1)


def found(*frames, known=None):
    return fit_noise([frame[None] for frame in frames], known, frames[0].ndim)[0]


def record(photons, gain=1, offset=0, read=0, seed=0):
    random = np.random.default_rng(seed)
    return (gain * random.poisson(photons) + random.normal(offset, read, photons.shape)).round()


def spots(shape=(176, 152), share=1e-3):
    light = ndimage.gaussian_filter(1.0 * (np.random.default_rng(1).random(shape) < share), 1.3)
    return light / light.max()


def cells(size=192):
    return ndimage.gaussian_filter(simulate.cells(size), 1.2)


def tissue(shape=(160, 176)):
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=shape), 7)
    return np.exp(0.6 * (field - field.max()) / field.std())


@pytest.mark.parametrize("peak", [2, 20, 300])
@pytest.mark.parametrize("scene", [spots(), spots((12, 56, 56), 3e-4), cells(), simulate.cells((12, 64, 64))])
def test_photon_counts_are_recognised_exactly(scene, peak):
    assert found(record(peak * scene)) == PoissonNoise(1, 0, 0, ())


@pytest.mark.parametrize("peak", [2, 20, 300])
@pytest.mark.parametrize("camera", [SCMOS, HIGH_GAIN, FRACTIONAL])
def test_the_dark_level_of_a_sparse_scene_is_as_precise_as_its_pixels_allow(camera, peak):
    gain, offset, read = camera
    noise = found(record(peak * spots(), *camera))
    assert noise.offset == pytest.approx(offset, abs=4 * read / np.sqrt(spots().size))
    assert noise.read_noise == pytest.approx(np.sqrt(read**2 + 1 / 12), rel=0.03)
    assert gain / 3 < noise.gain < 2 * gain if peak == 2 else noise.gain == pytest.approx(gain, rel=0.35)


@pytest.mark.parametrize(("shape", "peak"), [((16, 64, 64), 60), ((16, 64, 64), 2000), ((48, 52), 900)])
def test_sharp_cells_do_not_raise_the_gain(shape, peak):
    assert found(record(peak * simulate.cells(shape), *SCMOS)).gain == pytest.approx(1.9, rel=0.3)


@pytest.mark.parametrize("peak", [15, 400])
@pytest.mark.parametrize("camera", [SCMOS, HIGH_GAIN])
def test_with_no_dark_background_the_offset_errs_low(camera, peak):
    gain, offset, _ = camera
    noise = found(record(peak * tissue(), *camera))
    assert noise.gain == pytest.approx(gain, rel=0.1)
    assert -6 < (noise.offset - offset) / gain < 0.1


def test_the_skew_tells_a_uniform_glow_from_read_noise():
    noise = found(record(0.5 + 30 * spots(), *HIGH_GAIN))
    assert noise.offset == pytest.approx(400, abs=0.2 * 14)


def test_dark_values_clipped_at_zero():
    noise = found(record(60 * cells(), 3, 0, 2).clip(0, 255))
    assert (noise.gain, noise.offset) == (pytest.approx(3, rel=0.15), pytest.approx(0, abs=0.1))


def test_like_frames_of_a_dim_photomultiplier_film_get_like_gains():
    random = np.random.default_rng(0)
    photons = random.poisson(0.8 + 0.6 * tissue((128, 192)), (6, 128, 192))
    film = (random.gamma(photons + 1e-9, 400) + random.normal(100, 15, photons.shape)).round().clip(0, 4095)
    gains = [found(frame).gain for frame in film]
    assert max(gains) < 1.4 * min(gains)
    assert np.median(gains) == pytest.approx(800, rel=0.3)


def test_a_film_that_bleaches_has_one_camera():
    noise = found(*record(np.geomspace(2000, 5, 8)[:, None, None] * cells(128), *SCMOS))
    assert (noise.gain, noise.offset) == (pytest.approx(1.9, rel=0.1), pytest.approx(99.8, abs=0.3))


@pytest.mark.parametrize("value", [0, np.nan])
def test_padding_and_a_hot_pixel_are_left_out(value):
    frame = record(40 * cells(256), *SCMOS)
    frame[:, :96], frame[150, 150] = value, 60_000
    noise = found(frame)
    assert (noise.gain, noise.offset) == (pytest.approx(1.9, rel=0.1), pytest.approx(100, abs=0.3))


@pytest.mark.parametrize("sigma", [6, 12, 30])
@pytest.mark.parametrize("picture", [data.camera()[:256, 100:356], data.coins(), data.text()])
def test_gaussian_noise_on_photographs_stays_gaussian(picture, sigma):
    noise = found(np.random.default_rng(0).normal(picture, sigma).round())
    assert noise.sigma == pytest.approx(sigma, rel=0.1, abs=1)


@pytest.mark.parametrize(("factor", "shift"), [(1 / 4095, 0), (1e-6, 0), (3.7, -250)])
@pytest.mark.parametrize(
    "frame",
    [record(3 * spots()), record(3 * spots(), *SCMOS), record(80 * tissue(), *HIGH_GAIN), counts()],
)
def test_units_do_not_matter(frame, factor, shift):
    noise, other = found(frame), found((factor * frame + shift).astype(np.float32))
    back = (other.gain / factor, (other.offset - shift) / factor, other.read_noise / factor)
    assert back == pytest.approx((noise.gain, noise.offset, noise.read_noise), rel=1e-5, abs=1e-4)
    assert other.correlation == noise.correlation


@pytest.mark.parametrize(
    "given", [{"gain": 2.0}, {"offset": 99.3}, {"read_noise": 3.0}, {"correlation": ((0.1,), ())}]
)
def test_given_fields_are_kept(given):
    noise = found(record(30 * cells(), *SCMOS), known=PoissonNoise(nonnegative=False, **given))
    assert noise == dataclasses.replace(noise, nonnegative=False, **given)
    assert (noise.gain, noise.offset) == (pytest.approx(1.9, rel=0.1), pytest.approx(100, abs=1))


def odd_images():
    random = np.random.default_rng(0)
    half, lone = random.normal(size=(40, 40)), np.zeros((60, 60))
    half[random.random(half.shape) < 0.5], lone[30, 30] = np.nan, 1
    small = [
        random.poisson(3, shape) * 1.0 for shape in [(1, 1), (2, 2), (1, 90), (6, 6), (7, 200), (17, 19)]
    ]
    return [*small, half, lone, np.zeros((64, 64)), np.full((64, 64), 7.0), np.full((9, 9), np.nan)]


@pytest.mark.parametrize("known", [None, GaussianNoise(), PoissonNoise(), PoissonNoise(offset=0)], ids=repr)
@pytest.mark.parametrize("image", [*odd_images(), photograph(), simulate.shapes(96), cells(96)])
def test_odd_images_get_finite_models(image, known):
    numbers = [x for x in dataclasses.astuple(found(image, known=known)) if isinstance(x, float)]
    assert numbers and np.isfinite(numbers).all()


@pytest.mark.parametrize("scene", [simulate.shapes(128), simulate.cells(160), 1.0 * data.horse()])
def test_noiseless_shapes_have_no_noise(scene):
    assert found((200 * scene).round()).sigma < 1


def test_saturated_pixels_of_fractional_values_are_left_out():
    frame = record(200 * tissue(), *SCMOS) * np.random.default_rng(0).normal(1, 1e-3, tissue().shape)
    assert found(np.minimum(frame, np.quantile(frame, 0.8))).gain == pytest.approx(1.9, rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_small_objects_do_not_make_gaussian_noise_a_cameras(seed):
    squares = np.tile(np.pad(np.ones((3, 3)), (12, 9)), (10, 10))
    assert isinstance(found(simulate.add_gaussian_noise(squares, 0.15, seed=seed)), GaussianNoise)


def test_a_look_at_one_lit_block_does_not_overrule_the_others():
    def look(error):
        bins = Bins(np.array([0, 1200.0]), np.array([0, 940.0]), np.array([0.05, error]))
        return Line(0, 0, 0.8, 0.001, 0.8 * error, bins)

    wide = Line(0, 0, 10, 0.001, 1)
    assert _finds_less(look(0.3), wide) and not _finds_less(look(1), wide)
