"""A blur that changes with depth, against a sum over the planes."""

import numpy as np
import pytest
from scipy import ndimage

from napari_nonconvex_tv.operators.deepening import Deepening


@pytest.mark.parametrize(
    ("shape", "axis", "dtype"), [((7, 6, 9), 0, float), ((6, 9, 7), 2, float), ((30, 48, 50), 0, np.float32)]
)
def test_each_plane_gets_its_own_psf_and_the_adjoint_is_exact(shape, axis, dtype):
    random = np.random.default_rng(0)
    psfs, shares = random.random((3, 3, 5, 3)) ** 4, random.dirichlet([0.3] * 3, shape[axis])
    psfs /= psfs.sum((1, 2, 3), keepdims=True)
    image, data = random.normal(size=(2, 2, *shape)).astype(dtype)
    along = [n for n in range(3) if n != axis]
    expected = sum(
        ndimage.convolve(image * np.expand_dims(share, along), psf[None], mode="wrap")
        for psf, share in zip(psfs, shares.T, strict=True)
    )
    operator, before = Deepening(psfs, shares, axis, shape, dtype), image.copy()
    np.testing.assert_allclose(operator.forward(image), expected, atol=1e-5)
    assert np.vdot(expected, data) == pytest.approx(np.vdot(image, operator.adjoint(data)), abs=2e-3)
    np.testing.assert_array_equal(image, before)
    np.testing.assert_allclose(operator.forward_using_up(before), expected, atol=1e-5)


def test_no_plane_loses_light_when_terms_are_left_out():
    psfs = np.stack(
        [ndimage.gaussian_filter(np.pad([[[1.0]]], 4), width) for width in np.linspace(0.5, 1.5, 12)]
    )
    operator = Deepening(psfs, np.eye(12), 0, (12, 10, 10), float)
    np.testing.assert_allclose(operator.adjoint(np.ones((1, 12, 10, 10))), 1)
