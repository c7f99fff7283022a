"""The finest period, on scenes whose spectrum ends at a known one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.estimate.noise.models import NoiseLine
from napari_nonconvex_tv.metrics import resolution
from napari_nonconvex_tv.report.halves import split
from napari_nonconvex_tv.report.profiles import main_peak, profile


def band_limited(kind, shape, periods, seed=0):
    """Cut out of a larger field, so that it does not wrap. Its deviation is 1."""
    random, whole = np.random.default_rng(seed), [n + n // 2 for n in shape]
    frequencies = np.ix_(*map(np.fft.fftfreq, whole))
    share = np.sqrt(sum((f * period) ** 2 for f, period in zip(frequencies, periods, strict=True))).clip(0, 1)
    scene = simulate.cells(whole, count=20) if kind == "cells" else random.normal(size=whole)
    passed = np.arccos(share) - share * np.sqrt(1 - share**2) if kind == "through a lens" else share < 1
    scene = np.fft.ifftn(np.fft.fftn(scene) * passed).real[tuple(slice(n) for n in shape)]
    return scene / scene.std()


def noisy(scene, sigma, seed=1):
    return scene + np.random.default_rng(seed).normal(0, sigma, scene.shape)


@pytest.mark.parametrize("kind", ["texture", "cells", "through a lens"])
def test_the_period_is_found_within_a_fifth(kind):
    for period in (3, 6, 12):
        scene = band_limited(kind, (160, 200), (period, period))
        for sigma in (0, 0.03, 0.2):
            assert resolution(noisy(scene, sigma)) == pytest.approx(period, rel=0.2)
            assert resolution(noisy(scene, sigma), second=noisy(scene, sigma, 2)) == pytest.approx(
                period, rel=0.2
            )


@pytest.mark.parametrize("kind", ["texture", "through a lens"])
def test_a_stack_has_a_lateral_and_an_axial_figure_in_its_own_unit(kind):
    stack = noisy(band_limited(kind, (48, 64, 96), (4, 3, 6)), 0.05)
    assert resolution(stack, (0.3, 0.1, 0.05)) == pytest.approx(0.3, rel=0.2)
    assert resolution(stack, (0.3, 0.1, 0.05), direction="axial") == pytest.approx(1.2, rel=0.2)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(1e-6, 1e6), st.floats(-100, 100), st.floats(0.01, 100))
def test_it_follows_the_spacing_and_not_the_brightness(factor, offset, size):
    image = noisy(band_limited("texture", (48, 48), (5, 5)), 0.1)
    assert resolution(factor * (image + offset), size) == pytest.approx(size * resolution(image))


def test_noise_and_a_constant_have_none():
    assert np.isnan([resolution(noisy(np.zeros((64, 64)), 1, seed)) for seed in range(10)]).all()
    assert np.isnan([resolution(np.ones((16, 16))), resolution(np.full((16, 16), np.nan))]).all()


def test_smoothed_noise_flatters_one_image_but_not_two():
    scene = band_limited("texture", (128, 128), (10, 10))
    first, second = (simulate.blur(noisy(scene, 0.5, n), simulate.gaussian_psf(1.0)) for n in (1, 2))
    assert resolution(first) < 5 and resolution(first, second=second) == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize(
    ("shape", "more", "cause"),
    [
        ((32,), {}, "YX or ZYX"),
        ((32, 32), {"direction": "axial"}, "8 planes"),
        ((32, 32), {"spacing": (1, 1, 1)}, "each of 2 axes"),
        ((32, 32), {"second": np.ones((32, 30))}, "Crop them"),
    ],
)
def test_what_cannot_be_measured_is_named(shape, more, cause):
    with pytest.raises(ValueError, match=cause):
        resolution(np.ones(shape), **more)


@pytest.mark.parametrize(("photons", "read"), [(0.3, 0), (0.3, 2), (50, 3)])
def test_the_halves_have_independent_noise(photons, read):
    truth = np.full((256, 256), 100 + 2.0 * photons)
    data = simulate.add_photon_noise(truth, 2, 100, read)
    first, second = split(data, NoiseLine(read, 2, 100), [0, 1])
    np.testing.assert_allclose((first + second) / 2, data)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02


def test_a_slanted_profile_gives_a_gaussian_s_width_in_the_pixels_unit():
    rows, columns = np.mgrid[-20:21, -40:41] * np.reshape([0.2, 0.1], (2, 1, 1))
    spot = 50 + 300 * np.exp(-(rows**2 + columns**2) / (2 * 0.3**2))
    peak = main_peak(*profile(spot, [(10, 15), (30, 65)], (0.2, 0.1)))
    assert peak.width == pytest.approx(0.3 * np.sqrt(8 * np.log(2)), rel=0.01)
    assert main_peak(*profile(rows, [(0, 0), (30, 0)], (1, 1))) is None
