import numpy as np
import pytest
from scipy import ndimage

from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.estimate.psf.prepare import prepare_psf

pytestmark = pytest.mark.filterwarnings("error")
STACK = (64, 64, 64)
OIL = {"na": 1.4, "wavelength": 0.52}


def camera_shake(seed):
    """The trace of a hand that drifts at changing speed, with its centre of mass near the middle."""
    random = np.random.default_rng(seed)
    path = ndimage.gaussian_filter1d(random.normal(size=(400, 2)), 25, axis=0).cumsum(0)
    path -= path.mean(0)
    trace = np.histogram2d(*(10 * path / np.abs(path).max()).T, 25, [(-12.5, 12.5)] * 2)[0]
    return ndimage.gaussian_filter(trace, 0.5)


def ordinary_psfs():
    for sigma in (0.3, 1, 1.5, 3, 10):
        yield from (simulate.gaussian_psf((sigma,) * ndim, n) for ndim in (2, 3) for n in (2, 3, 8, 9, 25))
    for n in (2, 3, 7, 10, 21):
        yield from (simulate.motion_psf(n, angle) for angle in range(0, 180, 15))
        yield from (simulate.disk_psf(n), simulate.average_psf(n), np.pad(np.ones((1, n)), [(0, 0), (n, 0)]))
    for pixel in (0.03, 0.065, 0.16):
        for shape in ((7, 7, 7), (8, 16, 16), (21, 25, 25)):
            yield simulate.widefield_psf((0.2, pixel, pixel), **OIL, shape=shape)
            yield simulate.widefield_psf((0.2, pixel, pixel), **OIL, shape=shape, depth=10, sample_index=1.33)
            yield simulate.widefield_psf((pixel, pixel), **OIL, shape=shape[1:])
    yield from map(camera_shake, range(20))


def test_ordinary_psfs_pass_unchanged_and_in_silence():
    for psf in ordinary_psfs():
        np.testing.assert_allclose(prepare_psf(psf, STACK), psf / psf.sum())


@pytest.mark.parametrize(
    "psf",
    [
        simulate.gaussian_psf(0.3, 5),
        simulate.gaussian_psf((1, 2, 3), (7, 15, 15)),
        simulate.widefield_psf((0.2, 0.1, 0.1), **OIL, shape=(8, 16, 15)),
        np.pad(simulate.motion_psf(9, 30), 10),
        np.pad(camera_shake(0), 30),
    ],
)
def test_an_origin_in_the_corner_is_moved_to_the_centre(psf):
    with pytest.warns(UserWarning, match="corner"):
        np.testing.assert_allclose(prepare_psf(np.fft.ifftshift(psf), STACK), psf / psf.sum())


def test_each_fault_of_a_bead_is_named_alone_and_left_as_it_is():
    bead = simulate.gaussian_psf(1.5, 31)
    with pytest.warns(UserWarning, match=r"off centre by \(0, -4\) pixels, which shifts the result\. "):
        assert prepare_psf(np.roll(bead, -4, 1), STACK)[15].argmax() == 11
    with pytest.warns(UserWarning, match="The PSF sits on a background of about 100 "):
        prepare_psf(1e4 * bead + 100, STACK)


@pytest.mark.parametrize("ratios", [(2, 2), (0.5, 0.5), (1.3, 1), (2.5, 0.7, 1.1)])
@pytest.mark.parametrize("size", [25, 26])
def test_resampling_keeps_the_physical_width_and_the_centre(ratios, size):
    psf = np.pad(simulate.gaussian_psf((3,) * len(ratios), 25), (size - 25, 0))
    with pytest.warns(UserWarning, match="resampled"):
        resampled = prepare_psf(psf, STACK, 0.1 * np.array(ratios), (0.1,) * len(ratios))
    for index, n, ratio in zip(np.indices(resampled.shape), resampled.shape, ratios, strict=True):
        assert np.sum(resampled * index) == pytest.approx(n // 2)
        assert np.sum(resampled * (index - n // 2) ** 2) ** 0.5 * ratio == pytest.approx(3, rel=0.035)


@pytest.mark.parametrize(
    ("spacing", "psf_spacing"),
    [
        ((1, 1, 1), (0.2, 0.1, 0.1)),
        ((0.2, 0.1, 0.1), (1, 1, 1)),
        ((2, 1, 1), (0.2, 0.1, 0.1)),
        ((0.2, 0.1, 0.1), None),
        ((0.2, 0.1, 0.1), (0.2, 0.1002, 0.1002)),
    ],
)
def test_unknown_or_equal_voxel_sizes_cause_no_resampling(spacing, psf_spacing):
    psf = simulate.gaussian_psf((1, 1, 1))
    np.testing.assert_allclose(prepare_psf(psf, STACK, spacing, psf_spacing), psf)


def test_a_large_psf_is_cropped_about_its_centre():
    psf = np.pad(simulate.gaussian_psf(3, 21), [(1, 0), (0, 0)])
    cropped = prepare_psf(psf, (4, 30))
    assert (cropped.shape, cropped.argmax(), cropped.sum()) == ((7, 21), 3 * 21 + 10, pytest.approx(1))


def test_a_few_bad_values_are_mended_with_a_warning():
    psf = simulate.gaussian_psf(1.5, 9)
    psf[0, 0] = np.nan
    with pytest.warns(UserWarning, match="1 NaN"):
        assert prepare_psf(psf, STACK)[0, 0] > 0
    assert np.isnan(psf[0, 0])
    psf[0, 0] = -0.1
    with pytest.warns(UserWarning, match="negative"):
        assert prepare_psf(psf, STACK).min() == 0


def test_leading_axes_of_one_are_dropped():
    assert prepare_psf(np.ones((1, 1, 3, 5)), (20, 20)).shape == (3, 5)


@pytest.mark.parametrize(
    ("psf", "more", "cause"),
    [
        (np.ones((3, 3), complex), {}, "complex"),
        (np.ones((0, 3)), {}, "array of numbers"),
        ("psf.tif", {}, "array of numbers"),
        (np.ones((2, 3, 3, 3)), {}, "one channel"),
        (np.ones((3, 3)), {"spacing": (0.1, 0.1), "psf_spacing": (100, 100)}, "same unit"),
        (np.ones((3, 3, 3)), {"spacing": (2, 2, 2), "psf_spacing": (2, 2)}, "psf_spacing"),
    ],
)
def test_what_is_no_psf_is_refused(psf, more, cause):
    with pytest.raises(ValueError, match=cause):
        prepare_psf(psf, STACK, **more)
