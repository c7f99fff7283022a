import numpy as np
import pytest

from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.estimate.psf.beads import average_beads
from napari_nonconvex_tv.estimate.psf.prepare import crop_centred, prepare_psf

pytestmark = pytest.mark.filterwarnings("error")
SIGMAS = (2.0, 1.5, 1.8)


def beads_at(shape, centres, heights):
    """A camera's image of Gaussian beads, on an offset of 100."""
    sigmas = np.array(SIGMAS[-len(shape) :])
    light = sum(
        height * np.exp(-0.5 * (((np.indices(shape).T - centre) / sigmas) ** 2).sum(-1).T)
        for centre, height in zip(centres, heights, strict=True)
    )
    return simulate.add_photon_noise(light + 100, offset=100, read_noise=4).round().astype("u2")


def misplaced_light(psf, truth):
    """The share of the light that lies elsewhere than in the true PSF."""
    padded = [crop_centred(np.pad(kernel, 32), (65,) * psf.ndim) for kernel in (psf, truth)]
    return np.abs(padded[0] - padded[1]).sum() / 2


@pytest.mark.parametrize(("shape", "centre"), [((25, 64, 64), (10.3, 39.5, 28.8)), ((48, 41), (30.4, 17.7))])
def test_repair_removes_the_offset_and_centres_between_pixels(shape, centre):
    bead = beads_at(shape, [centre], [3000])
    bead[..., 3, 5] = 60000
    psf = simulate.repair_psf(bead)
    assert misplaced_light(psf, simulate.gaussian_psf(SIGMAS[-len(shape) :])) < 0.03
    np.testing.assert_allclose(prepare_psf(psf, (99, 99, 99)), psf)


def test_repair_removes_a_background_of_less_than_one_count():
    truth = simulate.gaussian_psf(SIGMAS, (21, 61, 61))
    counts = np.random.default_rng(0).poisson(5e4 * truth + 0.4)
    assert misplaced_light(simulate.repair_psf(counts), truth) < 0.06


def test_repair_keeps_the_cone_of_a_widefield_psf():
    truth = simulate.widefield_psf((0.2, 0.1, 0.1), na=1.2, wavelength=0.52, shape=(17, 63, 63))
    assert misplaced_light(simulate.repair_psf(truth), truth) < 0.02
    bead = simulate.add_photon_noise(2e4 * truth / truth.max() + 100, offset=100, read_noise=2)
    assert misplaced_light(simulate.repair_psf(bead), truth) < 0.07


def test_repair_resamples_on_request():
    bead = beads_at((41, 41), [(18, 22)], [5000])
    psf = simulate.repair_psf(bead, spacing=(0.05, 0.05), psf_spacing=(0.1, 0.1))
    assert misplaced_light(psf, simulate.gaussian_psf((3, 3.6))) < 0.03


def test_repair_doubts_half_a_bead_and_refuses_none():
    with pytest.warns(UserWarning, match="border"):
        simulate.repair_psf(beads_at((15, 40, 40), [(0, 20, 20)], [3000]))
    for empty in (np.ones((9, 9)), beads_at((40, 40), [(0, 0)], [0])):
        with pytest.raises(ValueError, match="No bead"):
            simulate.repair_psf(empty)


def test_extraction_uses_only_sound_beads():
    sound = [(12.2, 20.5, 20.1), (10.6, 20.9, 60.4), (13.5, 60.3, 22.7), (12, 100.2, 99.6)]
    pair, border, clump, saturated = [(12, 60, 60), (12, 60, 69)], (12, 1, 100), (12, 100, 20), (12, 100, 60)
    stack = beads_at((25, 120, 120), [*sound, *pair, border, clump, saturated], [1000] * 7 + [2200, 2400])
    stack[:, 90:, 50:70] = stack[:, 90:, 50:70].clip(max=1200)
    stack[5, 40, 100] = 60000

    average = average_beads(stack)
    assert average.found == 9
    np.testing.assert_allclose(sorted(average.centres.tolist()), sorted(sound), atol=0.15)
    assert misplaced_light(simulate.extract_psf(stack), simulate.gaussian_psf(SIGMAS)) < 0.03


def test_extraction_says_why_no_bead_serves():
    with pytest.raises(ValueError, match="2 close to another"):
        simulate.extract_psf(beads_at((60, 60), [(30, 25), (30, 34)], [1000, 1000]))
    with pytest.raises(ValueError, match="No bead"):
        simulate.extract_psf(beads_at((60, 60), [(0, 0)], [0]))
