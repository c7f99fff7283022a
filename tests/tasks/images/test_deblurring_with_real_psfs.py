"""Each kind of PSF that users bring, through `deblur`."""

import numpy as np
import pytest

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TRUTH = simulate.shapes(48)
PSF = simulate.gaussian_psf(1.2, 9)
BLURRED = simulate.add_gaussian_noise(simulate.blur(TRUTH, PSF), 0.005)


def deblurred(image, psf, **fields):
    return ntv.deblur(image, psf, prior="tv", weight=5e-4, noise="gaussian", **fields).image


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("shape", [(5, 5), (4, 4), (4, 7), (4, 3, 6)])
def test_a_delta_at_the_centre_causes_no_shift(shape, boundary):
    image = TRUTH if len(shape) == 2 else simulate.cells((6, 24, 25), 1)
    delta = np.zeros(shape)
    delta[tuple(n // 2 for n in shape)] = 1
    np.testing.assert_allclose(deblurred(image, delta, boundary=boundary), image, atol=0.02)


@pytest.mark.parametrize("shape", [(5, 5), (4, 4), (4, 7)])
def test_a_lopsided_kernel_is_neither_mirrored_nor_recentred(shape):
    kernel = np.zeros(shape)
    kernel[2, 2:], kernel[3, -1] = 1, 3
    assert metrics.psnr(deblurred(simulate.blur(TRUTH, kernel), kernel), TRUTH) > 38


def test_the_psfs_scale_and_type_do_not_matter():
    counts = (PSF * 5e5).round()
    expected = deblurred(BLURRED, counts / counts.sum())
    for psf in (counts.astype("u2"), counts.astype(">i4"), counts * 1e-12):
        np.testing.assert_allclose(deblurred(BLURRED, psf), expected, atol=1e-3)


@pytest.mark.parametrize(("value", "cause"), [(0, "all zero"), (np.nan, "all NaN")])
def test_an_empty_psf_is_refused(value, cause):
    with pytest.raises(ValueError, match=cause):
        deblurred(BLURRED, np.full((5, 5), value))


def test_an_origin_in_the_corner_is_shifted():
    with pytest.warns(UserWarning, match="corner"):
        np.testing.assert_allclose(
            deblurred(BLURRED, np.fft.ifftshift(PSF)), deblurred(BLURRED, PSF), atol=1e-4
        )


def test_a_raw_bead_draws_one_warning_of_both_faults_and_repair_mends_both():
    bead = simulate.add_photon_noise(100 + 2e5 * np.pad(PSF, [(16, 6), (11, 11)]), offset=100, read_noise=2)
    with pytest.warns(UserWarning, match=r"off centre by \(5, 0\).*background of about (99.9|100) "):
        raw = metrics.psnr(deblurred(BLURRED, bead), TRUTH)
    repaired = metrics.psnr(deblurred(BLURRED, simulate.repair_psf(bead)), TRUTH)
    assert raw < metrics.psnr(BLURRED, TRUTH) < repaired - 3


def test_a_psf_larger_than_the_image_gives_the_whole_image_back():
    truth, psf = simulate.cells((5, 20, 21), 1), simulate.gaussian_psf((1, 1, 1), (23, 45, 45))
    blurred = simulate.blur(truth, psf)
    assert metrics.psnr(deblurred(blurred, psf), truth) > metrics.psnr(blurred, truth) + 1


def test_a_psf_with_other_voxels_is_resampled_unless_they_are_unknown():
    fine = simulate.gaussian_psf(2.4)
    with pytest.warns(UserWarning, match="resampled"):
        resampled = deblurred(BLURRED, fine, spacing=(0.2, 0.2), psf_spacing=(0.1, 0.1))
    assert metrics.psnr(resampled, TRUTH) > metrics.psnr(BLURRED, TRUTH) + 3
    np.testing.assert_allclose(
        deblurred(BLURRED, PSF, spacing=(0.2, 0.2), psf_spacing=(1, 1)), deblurred(BLURRED, PSF), atol=1e-4
    )


def test_a_2d_psf_restores_a_stack_plane_by_plane():
    restored = deblurred(np.stack([BLURRED, np.zeros_like(BLURRED)]), PSF, intensity_range=1)
    np.testing.assert_allclose(restored[0], deblurred(BLURRED, PSF, intensity_range=1), atol=1e-4)
    np.testing.assert_allclose(restored[1], 0, atol=1e-6)


@pytest.mark.parametrize("image", [BLURRED, BLURRED[None]])
def test_a_3d_psf_is_refused_for_a_plane(image):
    with pytest.raises(ValueError, match="single plane"):
        deblurred(image, simulate.gaussian_psf((1, 1, 1)))


def test_a_bright_object_on_one_border_leaves_no_ghost_on_the_other():
    scene = np.zeros((48, 48))
    scene[16:32, :5] = 1
    restored = ntv.deblur(simulate.add_gaussian_noise(simulate.blur(scene, PSF), 0.003), PSF).image
    assert np.abs(restored[:, -8:]).max() < 0.02
    assert restored[20:28, :3].mean() == pytest.approx(1, abs=0.05)
