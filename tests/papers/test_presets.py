"""Presets beside the papers' pseudocode, written out plainly."""

import numpy as np
import pytest
from numpy.fft import fft2, ifft2

import napari_nonconvex_tv as ntv
from benchmarks.reproduce.phantom import PrintedGFB
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.tasks.presets import PRESETS

TRUTH = simulate.shapes(32)
NOISY = simulate.add_gaussian_noise(TRUTH, 0.05)


def gradient(u):
    return np.stack([np.roll(u, -1, axis) - u for axis in (0, 1)])


def gradient_adjoint(d):
    return sum(np.roll(d[axis], 1, axis) - d[axis] for axis in (0, 1))


def shrink(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def dca_with_split_bregman(f, mu, lam, rho, tau):
    """Yu and Zhang's Algorithm 1 for denoising; with tau near 0 it is that of Lou et al."""
    point = np.zeros_like(f)
    point[0, 0] = 1
    matrix = mu + tau + lam * fft2(gradient_adjoint(gradient(point)))
    d, q, d_r = np.zeros((2, *f.shape)), 0, 0
    for _ in range(2):
        b = b_r = 0
        for _ in range(200):
            u = ifft2(fft2(mu * f + lam * gradient_adjoint(d - b) + tau * (d_r + f - b_r)) / matrix).real
            d, d_r = shrink(gradient(u) + b + 0.5 * q / lam, 1 / lam), shrink(u - f + b_r, rho / tau)
            b, b_r = b + gradient(u) - d, b_r + u - f - d_r
        q = gradient(u) / (np.hypot(*gradient(u)) + 1e-30)
    return u


@pytest.mark.parametrize(
    ("preset", "numbers"), [("lou2015-denoise", (20, 1, 0, 1e-12)), ("yu-hybrid", (10, 5, 3, 0.04))]
)
def test_a_denoising_preset_is_the_printed_algorithm(preset, numbers):
    image = ntv.denoise(NOISY, preset=preset, intensity_range=1, solver=ntv.Solver(precision="double")).image
    assert ntv.metrics.rms(image, dca_with_split_bregman(NOISY, *numbers)) < 2e-4


def test_the_printed_gfb_step_is_the_derivative_only_where_signs_agree():
    slopes = np.array([[0.3, -0.3, 0.3], [0.1, -0.1, -0.1]])[:, None]
    same = np.isclose(PrintedGFB(0.1).tilt(slopes), ntv.GFB(0.1).tilt(slopes)).all(axis=(0, 1))
    assert same.tolist() == [True, True, False]


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.filterwarnings("ignore:The res")  # twenty iterations are too few for its check
def test_a_preset_gives_the_same_picture_in_any_units(name):
    psf, mask = simulate.gaussian_psf(1, 5), simulate.radial_mask(32, 12)
    blurred = simulate.blur(NOISY, psf, "periodic")
    function, data, *more = {
        "denoise": (ntv.denoise, NOISY),
        "deblur": (ntv.deblur, blurred, psf),
        "impulses": (ntv.remove_impulses, simulate.add_impulses(blurred.clip(0, 1), "random", 0.3), psf),
        "mri": (ntv.reconstruct_mri, simulate.to_kspace(TRUTH, mask), mask),
    }[PRESETS[name].task]
    brief = {
        "preset": name,
        "solver": ntv.Solver(outer_iterations=2, inner_iterations=10, precision="double"),
    }
    expected = function(data, *more, **brief).image
    for scale, shift in ((255, 0), (0.2, 0), (3.9, 0), (4.1, 0), (500, 1000), (1e-6, 0)):
        shift *= function is not ntv.reconstruct_mri and name != "richardson-lucy"  # its floor is zero
        image = function(scale * data + shift, *more, **brief).image
        np.testing.assert_allclose((image - shift) / scale, expected, atol=1e-4)


def test_the_impulse_presets_clip_nothing():
    truth, psf = 1000 + 500 * TRUTH, simulate.gaussian_psf(1, 5)
    truth[15:18, 15:18] = 2500
    hit = simulate.add_impulses(simulate.blur(truth, psf, "periodic"), "random", 0.2, extremes=(1000, 1500))
    result = ntv.remove_impulses(hit, psf, preset="gu2017-random", solver=ntv.Solver(inner_iterations=60))
    assert result.resolved.bounds is None
    assert result.image.mean() == pytest.approx(truth.mean(), rel=0.01)
    assert result.image.max() > hit.max()
