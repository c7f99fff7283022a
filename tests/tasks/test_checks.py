"""Every run compares its light and its residual with the data, and says when they disagree."""

import numpy as np
import pytest
from helpers.scenes import PSF, photograph

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NOISY = simulate.add_gaussian_noise(photograph(), 0.05)
COUNTS = simulate.add_photon_noise(100 + 30 * simulate.blur(simulate.cells(96, 3), PSF).clip(0), 1, 100, 2)


def test_the_figures_are_those_of_the_returned_image():
    result = ntv.deblur(COUNTS, PSF, noise=ntv.PoissonNoise(1, 100, 2), boundary="periodic")
    predicted = simulate.blur(result.image.astype(float), PSF, "periodic")
    assert result.light == pytest.approx((predicted - 100).sum() / (COUNTS - 100).sum(), abs=1e-4)
    assert f"{result.light:.1%}" in result.notes[-1] and f"{result.residual:.2f}" in result.notes[-1]
    result = ntv.denoise(NOISY, noise=ntv.GaussianNoise(0.05))
    assert result.residual == pytest.approx(ntv.metrics.rms(result.image, NOISY) / 0.05, rel=0.01)


def test_an_offset_that_is_too_high_is_named():
    with pytest.warns(UserWarning, match="more light than was recorded.*offset is probably too high"):
        result = ntv.denoise(COUNTS, noise=ntv.PoissonNoise(1, 103, 2))
    assert result.light == pytest.approx((result.image - 103).sum() / (COUNTS - 103).sum(), rel=1e-3)


def test_bounds_that_cut_off_light_are_named():
    with pytest.warns(UserWarning) as said:
        ntv.denoise(COUNTS, bounds=(None, 110))
    assert any("less light" in str(warning.message) and "bounds" in str(warning.message) for warning in said)


@pytest.mark.parametrize("sigma", [0.005, 0.3])
def test_a_wrong_noise_level_is_noticed(sigma):
    with pytest.warns(UserWarning, match="the noise is not what was assumed"):
        ntv.denoise(NOISY, noise=ntv.GaussianNoise(sigma))


def test_too_much_strength_and_a_wrong_psf_are_noticed():
    with pytest.warns(UserWarning, match="real detail was removed"):
        ntv.denoise(NOISY, prior="tv", strength=50)
    with pytest.warns(match="does not suit the image"), pytest.warns(match="check the noise and any PSF"):
        ntv.deblur(simulate.add_gaussian_noise(photograph(), 0.01), simulate.gaussian_psf(4))


def test_a_real_image_for_a_scan_with_phase_is_noticed():
    kspace = simulate.to_kspace(photograph() * np.exp(1j * np.linspace(0, 3, 96)), sigma=0.01)
    assert ntv.reconstruct_mri(kspace).light == pytest.approx(1, abs=0.01)
    with pytest.warns(UserWarning):
        assert ntv.reconstruct_mri(kspace, real=True).light < 0.8


def test_what_was_asked_for_is_no_fault():
    assert ntv.denoise(NOISY, strength=0.02).residual < 0.4
    assert ntv.denoise(NOISY, prior="tv", stop=ntv.Stopping(max_iterations=1)).residual < 0.4
    assert np.isnan(ntv.denoise(NOISY, prior="tv", weight=0.1, noise="gaussian").residual)


def test_the_part_that_fails_is_the_one_reported():
    noise = ntv.GaussianNoise(0.05), ntv.GaussianNoise(0.5)
    with pytest.warns(UserWarning, match="not what was assumed"):
        assert ntv.denoise(np.stack([NOISY, NOISY]), axes="CYX", noise=noise).residual < 0.4


def test_a_texture_that_a_wrong_noise_wipes_out_is_not_taken_for_compression():
    from skimage import data

    frame = ntv.simulate.add_gaussian_noise(data.grass()[:256, :256] / 255, 0.025)
    with pytest.warns(UserWarning, match="not what was assumed"):
        ntv.denoise(frame, noise=ntv.GaussianNoise(0.25))


def test_each_channel_reports_its_worst_frame_by_name():
    sigmas = np.reshape([0.02, 0.04, 0.03, 0.08], (2, 2, 1, 1))
    film = simulate.shapes(48) + sigmas * np.random.default_rng(0).normal(size=(2, 2, 48, 48))
    fields = {"prior": "tv", "weight": 0.3, "noise": ntv.GaussianNoise(0.01)}
    with pytest.warns(UserWarning):
        result, alone = ntv.denoise(film, axes="CTYX", **fields), ntv.denoise(film[1, 1], **fields)
    assert result.residual == pytest.approx(alone.residual, rel=0.02) and result.passed is False
    assert [text.split(" in ")[1].split(":")[0] for text in result.warnings] == [
        f"channel {channel}, time point 1" for channel in (0, 1)
    ]


def test_the_verdict_tells_how_the_run_ended():
    assert ntv.denoise(NOISY, prior="tv").verdict == "Check passed. Converged."
    assert ntv.denoise(NOISY, search=False).verdict == "Check passed. Not converged, as planned."
    cut = ntv.denoise(NOISY, prior="tv", stop=ntv.Stopping(max_iterations=3))
    assert cut.verdict == "Check passed. Not converged." and cut.converged is False
    steps = ntv.DenoiseSettings(prior="tv").steps(NOISY)
    next(steps)
    assert steps.result().verdict == "Not checked. Not converged." and steps.result().passed is None


def test_a_scan_has_signal_and_no_light():
    kspace = simulate.to_kspace(photograph() * np.exp(1j * np.linspace(0, 3, 96)), sigma=0.01)
    with pytest.warns(UserWarning):
        result = ntv.reconstruct_mri(kspace, real=True, prior="tv")
    words = " ".join([*result.warnings, *result.notes])
    assert "less signal" in words and "light" not in words


def test_the_residual_over_the_noise_is_as_strong_in_bright_places_as_in_dim_ones():
    scene = np.repeat([[10.0, 1000.0]], 48, 1).repeat(96, 0)
    steps = ntv.DenoiseSettings(noise=ntv.PoissonNoise(2, 100, 3), search=False).steps(
        simulate.add_photon_noise(100 + scene, 2, 100, 3)
    )
    list(steps)
    plain, scaled = steps.view("residual"), steps.view("residual / noise")
    assert plain[:, 56:].std() > 5 * plain[:, :40].std()
    assert [scaled[:, :40].std(), scaled[:, 56:].std()] == pytest.approx([1, 1], abs=0.1)
