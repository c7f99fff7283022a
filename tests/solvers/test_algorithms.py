"""The nonconvex iterations: descent, and agreement with their definitions in dense algebra."""

import numpy as np
import pytest
from helpers import dense

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.solvers.wiener import collaborative_wiener


def scene(shape):
    return (np.indices(shape).sum(0) > sum(shape) / 2.5) + 0.2 * np.random.default_rng(0).standard_normal(
        shape
    )


def assert_descends(result):
    objectives = result.history.query("ends_outer").objective.to_numpy()
    assert len(objectives) == 5
    assert (np.diff(objectives) <= 2e-6 * objectives[0]).all()
    assert objectives[-1] < (1 - 1e-4) * objectives[0]


def tight(majoriser, inner=1200):
    return ntv.Solver(
        majoriser=majoriser, outer_iterations=5, inner_iterations=inner, tolerance=0, continuation=1
    )


@pytest.mark.parametrize("shape", [(12, 13), (5, 6, 7)])
@pytest.mark.parametrize(
    ("prior", "majoriser"),
    [
        ("l1-l2", "linearise"),
        ("ttv", "linearise"),
        *((p, "reweight") for p in ("l1-l2", "gfb", "ttv", "ttv-aniso")),
    ],
)
def test_dca_descends(shape, prior, majoriser):
    assert_descends(
        ntv.denoise(scene(shape), prior=prior, weight=0.1, noise="gaussian", solver=tight(majoriser, 600))
    )


@pytest.mark.parametrize("majoriser", ["linearise", "reweight"])
def test_dca_descends_under_a_blur(majoriser):
    image, psf = scene((12, 13)), simulate.gaussian_psf(0.7, 3)
    common = {"boundary": "periodic", "solver": tight(majoriser)}
    assert_descends(ntv.deblur(image, psf, prior="l1-l2", weight=0.03, noise="gaussian", **common))
    scad, hit = ntv.SCAD(0.05, 0.3, schedule=False), simulate.add_impulses(image, "random", 0.3)
    assert_descends(
        ntv.remove_impulses(hit, psf, weight=0.3, data_term=scad, noise=ntv.ImpulseNoise(share=0), **common)
    )


@pytest.mark.parametrize("shape", [(34, 6), (5, 4, 6)])
@pytest.mark.parametrize("algorithm", ["mdal", "dal", "penalty-decomposition"])
def test_l0_iterations_are_those_of_dong_and_zhang(shape, algorithm):
    image, psf = scene(shape), simulate.gaussian_psf((0.7,) * len(shape), 3)
    blur, (bands, low) = dense.convolution(psf, shape), dense.framelet(shape, 2, periodic=True)
    high = np.concatenate([band for level in bands for band in level])
    weight = np.repeat([2e-4, 1e-4], len(high) // 2)
    decomposing = algorithm == "penalty-decomposition"
    mu, gamma = 0.1, 0.0 if decomposing else 0.03
    u, z, v, iterates = np.zeros(image.size), np.zeros(len(high)), np.zeros(len(high)), []
    for count in range(12):
        mu *= 10 if decomposing and count == 6 else 1
        mixed = (mu * (high @ u + v) + gamma * z) / (mu + gamma)
        z = np.where(mixed**2 > 2 * weight / (mu + gamma), mixed, 0)
        v = v if decomposing else v + high @ u - z
        rhs = blur.T @ image.ravel() + gamma * u + mu * (high.T @ (z - v) + low.T @ low @ u)
        u = np.linalg.solve(blur.T @ blur + (mu + gamma) * np.eye(image.size), rhs)
        iterates.append(u)
    knobs = {
        "penalty": 0.1,
        "proximal": gamma,
        "burn_in": 0,
        "tolerance": 0,
        "start": "zero",
        "precision": "double",
    }
    solver = ntv.Solver(algorithm=algorithm, outer_iterations=2, inner_iterations=6, **knobs)
    prior = ntv.FrameletL0(2, "halved")
    result = ntv.deblur(
        image, psf, prior=prior, weight=2e-4, noise="gaussian", boundary="periodic", solver=solver
    )
    np.testing.assert_allclose(
        result.image.ravel(), sum(iterates) / 13 if algorithm == "mdal" else u, atol=1e-9
    )


def test_dal_keeps_oscillating_while_its_mean_settles():
    image = simulate.add_gaussian_noise(simulate.shapes(48), 0.1)
    history = ntv.denoise(image, prior="framelet-l0", solver=ntv.Solver(inner_iterations=200)).history
    assert history.raw_change.iloc[-1] > 0.5 * history.raw_change.iloc[30]
    assert history.change.iloc[-1] < 0.02 * history.raw_change.iloc[-1]


def test_the_bregman_variant_adds_the_residual_back():
    """For TV denoising, its outer steps are Osher's iterated regularisation."""
    image, common = scene((12, 13)), {"prior": "tv", "noise": "gaussian", "intensity_range": 1}
    target = image
    for _ in range(3):
        expected = ntv.denoise(target, weight=0.25, solver=ntv.Solver(tolerance=0), **common).image
        target = target + image - expected
    solver = ntv.Solver(
        algorithm="bregman", outer_iterations=3, inner_iterations=1500, tolerance=0, data_penalty=4
    )
    np.testing.assert_allclose(
        ntv.denoise(image, exact=True, solver=solver, **common).image, expected, atol=2e-3
    )


def test_perturbation_is_seeded_and_decays():
    def kicks(seed):
        solver = ntv.Solver(perturbation=0.2, seed=seed, outer_iterations=9, inner_iterations=30, tolerance=0)
        steps = ntv.DenoiseSettings(prior="l1-l2", solver=solver).steps(scene((24, 24)))
        images = [step.image() for step in steps if step.inner in (1, 30)]
        return np.array(
            [np.std(after - before) for before, after in zip(images[1::2], images[2::2], strict=False)]
        )

    np.testing.assert_array_equal(kicks(1), kicks(1))
    assert not np.array_equal(kicks(1), kicks(2))
    assert kicks(1)[-1] < 0.3 * kicks(1)[0]


@pytest.mark.parametrize("shape", [(400, 300), (33, 64, 60)])
@pytest.mark.parametrize("prior", ["auto", "tv", "l1-l2"])
def test_threads_do_not_change_the_result(shape, prior):
    image, psf, stop = (
        scene(shape),
        simulate.gaussian_psf((1.0,) * len(shape)),
        ntv.Stopping(max_iterations=4),
    )
    results = []
    for count in (1, 3):
        with ntv.limit_threads(count):
            results.append(
                [ntv.denoise(image, prior=prior).image, ntv.deblur(image, psf, prior=prior, stop=stop).image]
            )
    np.testing.assert_allclose(*results, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 37, 150), (3, 9, 8), (1, 3, 20, 21)])
def test_the_wiener_filter_passes_an_image_with_no_noise(shape):
    image = np.random.default_rng(0).random(shape)
    np.testing.assert_allclose(collaborative_wiener(image, image, np.full((8, 8), 1e-14)), image, atol=1e-4)


def test_the_wiener_filter_removes_what_the_pilot_lacks():
    truth = simulate.shapes(64)[None]
    noisy = simulate.add_gaussian_noise(truth, 0.1)
    assert np.std(collaborative_wiener(noisy, truth, np.full((8, 8), 0.01)) - truth) < 0.04
