"""Spikes, and an object that is cut apart."""

import numpy as np
import pytest
from helpers.scans import error, forward, head, noise

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.search(False)]

IMAGE = head((48, 48))
KSPACE = forward(IMAGE) + noise((48, 48), 0.002)


@pytest.mark.parametrize("length", [1, 3])
def test_a_spike_is_left_out(length):
    spiked = KSPACE.copy()
    spiked[9, 33 : 33 + length] += 0.2 * abs(KSPACE).max()
    with pytest.warns(UserWarning, match=f"{length} found, and treated as unmeasured"):
        assert error(ntv.reconstruct_mri(spiked).image, IMAGE) < 0.02
    assert error(ntv.reconstruct_mri(spiked, reject_spikes=False, preset="sense").image, IMAGE) > 0.1


def test_a_spike_on_a_spoke_is_left_out():
    samples = simulate.to_kspace(IMAGE, trajectory=simulate.radial_trajectory(48, 60), sigma=0.002)
    options = {"trajectory": "golden-angle", "shape": (48, 48), "preset": "sense", "clockwise": False}
    clean = ntv.reconstruct_mri(samples, **options).image
    samples[7, 80] += abs(samples).max()
    with pytest.warns(UserWarning, match="1 found"):
        assert error(ntv.reconstruct_mri(samples, **options).image, clean) < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_the_peaks_of_tags_are_kept(seed):
    y, x = np.indices((96, 96))
    tagged = head((96, 96)) * (1 + np.cos(1.1 * x)) * (1 + np.cos(1.1 * y))
    kspace = simulate.to_kspace(tagged, simulate.cartesian_mask(96, 3, 10, seed=seed), sigma=0.002)
    image = ntv.reconstruct_mri(kspace, preset="sense").image
    assert error(forward(image), kspace) < 1e-4


@pytest.mark.parametrize(("axes", "letters"), [((0, 1), "YX"), ((0,), "Y")])
def test_an_object_across_the_border_is_moved_to_the_middle(axes, letters):
    cut = forward(np.fft.ifftshift(IMAGE, axes)) + noise((48, 48), 0.002)
    with pytest.warns(UserWarning, match=f"across the border along {letters}"):
        result = ntv.reconstruct_mri(cut)
    assert error(result.image, IMAGE) < 0.02 and result.resolved.half_shift == letters
    assert np.array_equal(ntv.reconstruct_mri(cut, settings=result.resolved).image, result.image)
    assert error(ntv.reconstruct_mri(cut, half_shift="off").image, np.fft.ifftshift(IMAGE, axes)) < 0.02


def test_two_legs_and_given_maps_stay_where_they_are():
    y, x = np.indices((48, 48))
    legs = 1.0 * ((np.hypot(x - 11, y - 24) < 10) | (np.hypot(x - 37, y - 24) < 10))
    assert ntv.MRISettings().resolve(forward(legs) + noise((48, 48), 0.002)).half_shift == "off"
    cut, maps = np.fft.ifftshift(IMAGE), simulate.coil_sensitivities((48, 48), 3)
    with pytest.warns(UserWarning, match="maps hold it there"):
        result = ntv.reconstruct_mri(forward(cut * maps), axes="CYX", coil_maps=maps, preset="sense")
    assert error(result.image, cut) < 1e-3
