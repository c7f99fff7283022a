import numpy as np
import pytest
from scipy import ndimage

from napari_nonconvex_tv import simulate


def test_kernels_have_the_values_matlab_prints():
    edge, corner = 0.0838, 0.0113
    gaussian = [[corner, edge, corner], [edge, 0.6193, edge], [corner, edge, corner]]
    np.testing.assert_allclose(simulate.gaussian_psf(0.5, 3), gaussian, atol=5e-5)
    np.testing.assert_allclose(simulate.disk_psf(1)[:2, :2], [[0.0251, 0.1453], [0.1453, 0.3183]], atol=5e-5)
    motion = [[0, 0, 0, 0.0501, 0.0304], [0, 0, 0.0519, 0.1771, 0.0501], [0, 0.0519, 0.1771, 0.0519, 0]]
    np.testing.assert_allclose(simulate.motion_psf(5, 45)[:3], motion, atol=5e-5)


def test_motion_along_an_axis_is_a_box():
    np.testing.assert_allclose(simulate.motion_psf(15, 90), simulate.average_psf((15, 1)))
    np.testing.assert_allclose(simulate.motion_psf(4, 180), np.array([[0.5, 1, 1, 1, 0.5]]) / 4)


@pytest.mark.parametrize("angle", [10, 45, 77, 120, -30])
def test_motion_points_along_its_angle(angle):
    kernel = simulate.motion_psf(21, angle)
    down, right = (np.indices(kernel.shape).T - np.array(kernel.shape) // 2).T
    found = np.degrees(np.angle(np.sum(kernel * (right - 1j * down) ** 2))) / 2
    assert (found - angle + 90) % 180 == pytest.approx(90, abs=0.5)
    np.testing.assert_allclose(kernel, kernel[::-1, ::-1], atol=1e-12)


@pytest.mark.parametrize("radius", [0.3, 1.5, 2.7, 5])
def test_a_disk_equals_a_finely_drawn_one(radius):
    kernel = simulate.disk_psf(radius)
    n = len(kernel)
    fine = (np.arange(100 * n) + 0.5) / 100 - n / 2
    drawn = (np.hypot.outer(fine, fine) < radius).reshape(n, 100, n, 100).sum(axis=(1, 3))
    np.testing.assert_allclose(kernel, drawn / drawn.sum(), atol=2e-3 * kernel.max())


def test_a_3d_gaussian_is_scipys():
    kernel = simulate.gaussian_psf((2, 1, 0.5))
    point = np.zeros(kernel.shape)
    point[8, 4, 2] = 1
    np.testing.assert_allclose(kernel, ndimage.gaussian_filter(point, (2, 1, 0.5), mode="constant"))


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (simulate.gaussian_psf, (0,), "sigma"),
        (simulate.gaussian_psf, (9, 1.5), "whole numbers"),
        (simulate.gaussian_psf, ((1, 1, 1), (3, 3)), "size"),
        (simulate.motion_psf, (-1,), "length"),
        (simulate.disk_psf, (np.nan,), "radius"),
        (simulate.average_psf, (0,), "size"),
    ],
)
def test_bad_numbers_are_named(make, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        make(*arguments)
