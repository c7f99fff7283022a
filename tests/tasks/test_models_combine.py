"""Every prior with every task and data term, and a refusal where the mathematics says no."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers.scenes import PSF, photograph

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.priors import PRIORS

pytestmark = pytest.mark.search(False)


@dataclass(frozen=True, repr=False)
class Logarithm(ntv.GradientPrior):
    def penalty(self, lengths):
        return np.log1p(lengths)

    def slopes(self, lengths):
        return 1 / (1 + lengths)


every_prior = pytest.mark.parametrize("prior", [*PRIORS, Logarithm()], ids=str)
both_sizes = pytest.mark.parametrize("shape", [(64, 64), (8, 24, 24)])


def scene(shape):
    plane = simulate.shapes(shape[-1]) if len(shape) == 2 else np.pad(np.ones((10, 12)), ((7, 7), (6, 6)))
    return np.broadcast_to(0.1 + 0.8 * plane, shape)


def assert_improves(result, degraded, truth, decibels=1.0):
    assert ntv.metrics.psnr(result.image, truth) > ntv.metrics.psnr(degraded, truth) + decibels


@every_prior
@both_sizes
@pytest.mark.parametrize("noise", ["gaussian", "poisson", "hybrid"])
def test_denoising_and_deblurring(prior, shape, noise):
    truth, psf = 300 * scene(shape), simulate.gaussian_psf((1.0,) * len(shape), 5)

    def degrade(image):
        return (
            simulate.add_photon_noise(image) if noise == "poisson" else simulate.add_gaussian_noise(image, 12)
        )

    image, blurred = degrade(truth), degrade(simulate.blur(truth, psf))
    assert_improves(ntv.denoise(image, prior=prior, noise=noise), image, truth)
    assert_improves(ntv.deblur(blurred, psf, prior=prior, noise=noise), blurred, truth)


@every_prior
@pytest.mark.parametrize("data_term", ["scad", "l1", "corrected-l1"])
@pytest.mark.parametrize("psf", [None, PSF], ids=["sharp", "blurred"])
def test_impulses(prior, data_term, psf):
    truth = photograph(64)
    image = simulate.add_impulses(truth if psf is None else simulate.blur(truth, psf), "random", 0.3)
    assert_improves(ntv.remove_impulses(image, psf, prior=prior, data_term=data_term), image, truth, 5)


@every_prior
@both_sizes
@pytest.mark.parametrize("fields", [{}, {"noise": "hybrid"}, {"exact": True}], ids=str)
def test_mri(prior, shape, fields):
    truth = scene(shape) * np.exp(0.7j)
    mask = np.broadcast_to(simulate.variable_density_mask(shape[-2:], 2.5, 6), shape)
    kspace = simulate.to_kspace(truth, mask, sigma=0 if "exact" in fields else 0.01, dimensions=len(shape))
    settings = ntv.MRISettings(
        prior=prior, axes="ZYX"[-len(shape) :], stop=ntv.Stopping(max_iterations=150), **fields
    )
    zero_filled = settings.steps(kspace, mask).view("zero-filled")
    assert_improves(ntv.reconstruct_mri(kspace, mask, settings=settings), zero_filled, truth)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"prior": "tv", "solver": ntv.Solver(algorithm="mdal")}, "thresholds framelet coefficients"),
        ({"prior": "framelet-l0", "solver": ntv.Solver(algorithm="split-bregman")}, "L0 has none"),
        ({"prior": "tv", "solver": ntv.Solver(algorithm="bregman")}, "exact=True"),
        ({"boundary": "periodic", "solver": ntv.Solver(algorithm="primal-dual")}, "only denoises"),
        ({"prior": ntv.GFB(0.6)}, "at most 0.5"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(ValueError, match=message):
        ntv.denoise(scene((8, 24, 24)), **fields)


def test_a_preset_yields_to_what_is_given():
    solver = ntv.Solver(majoriser="reweight", warm_start=True)
    resolved = ntv.DenoiseSettings(preset="lou2015-denoise", boundary="open", solver=solver).resolve(
        scene((64, 64))
    )
    assert (resolved.boundary, resolved.solver.majoriser, resolved.solver.warm_start) == (
        "open",
        "reweight",
        True,
    )
    assert (resolved.prior, resolved.solver.outer_iterations) == (ntv.L1MinusL2(0.5), 2)
