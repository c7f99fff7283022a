"""What "auto" finds in data whose noise is known."""

import numpy as np
import pytest
from helpers.scenes import PSF, counts, photograph
from scipy import ndimage

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.estimate.intensity import grey_step


def noise_of(image, **fields):
    return ntv.DenoiseSettings(**fields).resolve(image).noise


@pytest.mark.parametrize("sigma", [0.02, 0.05, 0.2])
def test_white_noise(sigma):
    found = noise_of(simulate.add_gaussian_noise(photograph(256), sigma))
    assert found == ntv.GaussianNoise(found.sigma, ())
    assert found.sigma == pytest.approx(sigma, rel=0.08)


def test_correlated_noise_is_measured_and_removed():
    truth, white = photograph(256), np.random.default_rng(0).standard_normal((256, 256))
    noise = ndimage.gaussian_filter1d(white, 0.65, axis=1)
    image = truth + 0.05 * noise / noise.std()
    result = ntv.denoise(image)
    found = result.resolved.noise
    assert found.sigma == pytest.approx(0.05, rel=0.1)
    assert found.correlation[1][0] == pytest.approx(
        np.corrcoef(noise[:, 1:].flat, noise[:, :-1].flat)[0, 1], abs=0.08
    )
    assert sum(found.correlation[0]) < 0.1
    as_white = ntv.denoise(image, noise=ntv.GaussianNoise(found.sigma, ()))
    assert ntv.metrics.psnr(result.image, truth) > ntv.metrics.psnr(as_white.image, truth) + 0.5


@pytest.mark.parametrize(
    "scene", [simulate.cells((256, 256)), simulate.cells(96, 3), simulate.spots((192, 192), 60, 2.0)]
)
def test_photon_noise_with_a_dark_background(scene):
    image = simulate.add_photon_noise(100 + 600 * simulate.blur(scene, PSF), gain=2, offset=100, read_noise=3)
    result = ntv.denoise(image)
    found = result.resolved.noise
    assert found.gain == pytest.approx(2, rel=0.25)
    assert (found.offset, found.read_noise) == (pytest.approx(100, abs=0.5), pytest.approx(3, rel=0.1))
    assert "dark background" in result.notes[0]


def test_sharp_dense_detail_is_not_taken_for_photons():
    assert noise_of(counts(sharp=True)).gain < 3 * 4
    assert noise_of(counts(sharp=True) // 16, noise="gaussian").sigma < 8


def test_a_known_offset_or_read_noise_gives_the_other():
    image = simulate.add_photon_noise(
        110 + 300 * simulate.cells((256, 256)), gain=1, offset=100, read_noise=4
    )
    assert noise_of(image, noise=ntv.PoissonNoise(offset=100)).read_noise == pytest.approx(4, abs=0.5)
    assert noise_of(image, noise=ntv.PoissonNoise(read_noise=4)).offset == pytest.approx(100, abs=3)


def test_photon_noise_taken_as_gaussian_gets_the_level_of_the_bright_parts():
    truth = 100 + 400 * simulate.cells(128, 3)
    image = simulate.add_photon_noise(simulate.blur(truth, PSF), offset=100, read_noise=2)
    result = ntv.deblur(image, PSF, noise="gaussian")
    assert result.resolved.noise.sigma > 8
    assert ntv.metrics.psnr(result.image, truth) > ntv.metrics.psnr(image, truth) + 2


@pytest.mark.parametrize(
    ("kind", "share"),
    [("salt-pepper", 0.9), ("salt-pepper", 0.4), ("salt-pepper", 0.05), ("random", 0.7), ("random", 0.4)],
)
@pytest.mark.parametrize("sigma", [0, 0.02])
def test_impulses(kind, share, sigma):
    image = simulate.add_gaussian_noise(simulate.blur(photograph(192), PSF), sigma)
    found = ntv.ImpulseSettings().resolve(simulate.add_impulses(image, kind, share, extremes=(0, 1))).noise
    assert (found.kind, found.share) == (kind, pytest.approx(share, abs=0.04))
    assert found.sigma == pytest.approx(sigma, abs=0.008)


@pytest.mark.parametrize(("draw", "alpha"), [("laplace", 0.7071), ("normal", 0.7979)])
def test_alpha_follows_the_distribution_of_the_differences(draw, alpha):
    rows, columns = getattr(np.random.default_rng(0), draw)(size=(2, 900)).cumsum(1)
    settings = ntv.DenoiseSettings(prior=ntv.L1MinusL2(None), noise=ntv.GaussianNoise(0))
    assert settings.resolve(np.add.outer(rows, columns)).prior.alpha == pytest.approx(alpha, abs=0.02)


def test_a_noise_scan_in_other_units_is_not_believed():
    kspace = simulate.to_kspace(simulate.shepp_logan(64), coils=2, sigma=0.05)
    noise_scan = np.random.default_rng(0).normal(0, 0.05, (2, 2000, 2)) @ [1, 1j]
    settings = ntv.MRISettings(axes="CYX")
    assert "from the noise scan" in " ".join(settings.steps(kspace, noise_scan=noise_scan).notes)
    with pytest.warns(UserWarning, match="other units"):
        assert settings.resolve(kspace, noise_scan=noise_scan / 300).noise.sigma == pytest.approx(
            0.05, rel=0.2
        )


def test_a_full_scan_with_no_noise_is_left_as_it_is():
    image = simulate.shepp_logan(64) * np.exp(1j * np.linspace(0, 2, 64))
    assert ntv.metrics.relative_error(ntv.reconstruct_mri(simulate.to_kspace(image)).image, image) < 1e-3


def test_kspace_noise():
    kspace = simulate.to_kspace(ndimage.gaussian_filter(simulate.shepp_logan(128), 0.7), sigma=0.02)
    assert ntv.MRISettings().resolve(kspace).noise.sigma == pytest.approx(0.02, rel=0.25)


def test_missing_pixels_are_no_grey_level():
    assert grey_step(np.array([0, 2, np.nan, 6, np.inf])) == 2
