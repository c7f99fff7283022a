"""The search on lines of k-space that stop short of the rim."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate


@pytest.mark.parametrize("readout_first", [False, True])
def test_soft_spots_are_not_given_edges_that_no_line_measured(readout_first):
    body = np.hypot(*(np.indices((96, 96)) - 48)) < 40
    truth = ndimage.gaussian_filter(1.0 * body, 0.7) * (0.15 + simulate.spots((96, 96), 30, 1.2, seed=3))
    mask = simulate.cartesian_mask(96, 3, 16, seed=5)
    kspace = simulate.to_kspace(truth, mask.T if readout_first else mask, coils=4, sigma=0.01)
    searched, plain = (ntv.reconstruct_mri(kspace, axes="CYX", search=on) for on in (None, False))
    errors = [np.square(abs(result.image) - truth)[body].mean() for result in (searched, plain)]
    assert searched.resolved.prior.name == "framelet-l0" and errors[0] < errors[1]


def test_rounding_hardly_moves_the_weight():
    mask = simulate.variable_density_mask(128, 3, 16, seed=2)
    kspace = simulate.to_kspace(data.astronaut()[::4, ::4, 1] / 255, mask, sigma=0.01).astype("c8")
    weights = [ntv.reconstruct_mri(kspace * np.complex64(1j**turn)).resolved.weight for turn in (0, 0.3, 0.7)]
    assert max(weights) < 1.5 * min(weights)
