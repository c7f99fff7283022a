"""The prior on the root and Richardson-Lucy, against formulas that are written out here."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import ndimage, optimize
from skimage.restoration import richardson_lucy

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.operators.curvature import Curvature
from napari_nonconvex_tv.operators.grid import Grid


def curvature(image, scales, softness, mode):
    padded, squares = np.pad(image, 1, mode), softness**2

    def at(*steps):
        offsets = [sum(step for a, step in steps if a == axis) for axis in range(image.ndim)]
        return padded[tuple(slice(1 + o, 1 + o + n) for o, n in zip(offsets, image.shape, strict=True))]

    for a, b in combinations_with_replacement(range(image.ndim), 2):
        pure, mixed = at((a, 1)) + at((a, -1)) - 2 * image, 0 * image
        if a != b:
            pure, mixed = 0, at((a, 1), (b, 1)) - at((a, 1)) - at((b, 1)) + image
        squares = squares + (scales[a] * scales[b]) ** 2 * (pure**2 + 2 * mixed**2)
    return np.sqrt(squares).sum()


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (33, 16), (9, 1, 5), (5, 2, 8), (17, 6, 19)])
def test_the_fused_curvature_has_the_plain_value_and_slope(shape, periodic):
    (image, direction), scales = (
        np.random.default_rng(0).normal(size=(2, *shape)),
        (0.6, 1, 0.8)[: len(shape)],
    )
    slope, mode = np.ones((1, *shape)), "wrap" if periodic else "edge"
    value = Curvature(Grid(shape, scales, periodic), scales, 0.1).add_derivative(image[None], slope, 3.0)
    assert value == pytest.approx(curvature(image, scales, 0.1, mode))
    ahead, behind = (curvature(image + step * direction, scales, 0.1, mode) for step in (1e-6, -1e-6))
    assert np.vdot(slope - 1, direction) == pytest.approx(3 * (ahead - behind) / 2e-6, rel=1e-5, abs=1e-6)


def test_the_solver_finds_the_minimum_that_scipy_finds():
    psf, span, weight = np.array([[1, 2, 0], [2, 6, 3], [0, 1, 1]]) / 16, 80.0, 30.0
    scene = 3 + 70 * simulate.spots((10, 12), 3)
    image = simulate.add_photon_noise(100 + ndimage.convolve(scene, psf, mode="wrap"), 2, 100, 3)
    variance = 2 * span / 4 + 9  # at the typical signal
    softness = ntv.RootHessian().softness * 2 * np.sqrt(variance / span)

    def objective(root):
        root = root.reshape(image.shape)
        expected, counts = ndimage.convolve(root**2, psf, mode="wrap") + 4.5, image - 100 + 4.5
        misfit = variance / 2 * (expected - counts + counts * np.log(abs(counts) / expected)).sum()
        return misfit + weight * curvature(root, (1, 1), softness, "wrap")

    best = optimize.minimize(
        objective, np.full(image.size, 3.0), method="L-BFGS-B", options={"maxfun": 10**6}
    )
    result = ntv.deblur(
        image,
        psf,
        prior="root-hessian",
        weight=weight,
        noise=ntv.PoissonNoise(2, 100, 3),
        intensity_range=span,
        boundary="periodic",
        solver=ntv.Solver(precision="double", inner_iterations=400, tolerance=1e-9),
    )
    np.testing.assert_allclose(result.image, 100 + best.x.reshape(image.shape) ** 2, atol=0.1)
    assert result.history.objective.iloc[-1] == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The residual")
@pytest.mark.parametrize("shape", [(128, 128), (40, 44, 48)])
def test_the_preset_is_scikit_images_richardson_lucy_away_from_the_border(shape):
    psf = np.random.default_rng(0).random((3,) * len(shape))
    psf /= psf.sum()
    image = simulate.add_photon_noise(20 + 200 * simulate.blur(simulate.cells(shape), psf), 1)
    steps = 50 if len(shape) == 2 else 8
    stop = ntv.Stopping(max_iterations=None if steps == 50 else steps)
    ours = ntv.deblur(image, psf, preset="richardson-lucy", stop=stop).image
    inner = (slice(2 * int(steps**0.75) + 4, -2 * int(steps**0.75) - 4),) * len(shape)
    np.testing.assert_allclose(ours[inner], richardson_lucy(image, psf, steps, clip=False)[inner], rtol=1e-3)


def test_richardson_lucy_works_above_a_given_offset_and_momentum_saves_steps():
    psf, camera = simulate.gaussian_psf(2), ntv.PoissonNoise(1, 100, 0)
    image = simulate.add_photon_noise(100 + 500 * simulate.blur(simulate.spots(64), psf).clip(0), 1, 100)
    plain = ntv.deblur(image, psf, preset="richardson-lucy", noise=camera)
    np.testing.assert_allclose(
        plain.image, 100 + ntv.deblur(image - 100, psf, preset="richardson-lucy").image, atol=0.05
    )
    fast = ntv.deblur(image, psf, preset="richardson-lucy-accelerated", noise=camera)
    assert fast.iteration < plain.iteration / 2 and fast.image.min() >= 100
    assert fast.history.objective.iloc[-1] < plain.history.objective.iloc[-1]
