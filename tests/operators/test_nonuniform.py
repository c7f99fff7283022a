"""The operator off the grid, against the sum that defines it."""

import sys

import numpy as np
import pytest
from helpers.scans import error, exact_samples, forward, noise

from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.kernels.threads import limit_threads
from napari_nonconvex_tv.operators.grid import from_sets
from napari_nonconvex_tv.operators.nonuniform import NonuniformFourier, Places, Transform


@pytest.mark.parametrize("shape", [(12, 17), (5, 8, 7)])
@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 3e-3), ("f8", 1e-8)])
@pytest.mark.parametrize("sets", [0, 1, 2])
def test_it_is_the_exact_sum_and_has_its_adjoint(shape, dtype, tolerance, sets):
    random, kind = np.random.default_rng(0), np.result_type(dtype, "c8")
    trajectory, measured = (
        random.uniform(-0.5, 0.5, (6, 30, len(shape))) * shape,
        random.random((6, 30)) < 0.8,
    )
    maps = noise((sets, 3, *shape), seed=1).astype(kind) if sets else None
    images = noise((max(sets, 1), *shape), seed=2).astype(kind)
    operator = NonuniformFourier(Places(trajectory, measured, shape), maps, False, dtype)
    samples = operator.forward(from_sets(images, False))
    views = (maps * images[:, None]).sum(0) if sets else images
    assert error(samples, exact_samples(views, trajectory) * measured) < tolerance
    other = noise(samples.shape, seed=3).astype(kind)
    assert np.vdot(operator.adjoint(other), from_sets(images, False)) == pytest.approx(
        np.vdot(other, samples).real, rel=1e-4
    )


@pytest.mark.parametrize("shape", [(8, 10), (9, 7)])
def test_whole_numbers_give_the_centred_unitary_transform(shape):
    grid = np.stack(np.meshgrid(*[np.arange(n) - n // 2 for n in shape], indexing="ij"), -1).astype(float)
    image = noise((1, *shape))
    assert (
        error(Transform(grid.reshape(-1, 2), shape).forward(image).reshape(1, *shape), forward(image)) < 1e-8
    )
    assert np.allclose(Places(grid, np.ones(shape, bool), shape).density, 1, atol=1e-3)


def test_the_density_of_many_spokes_is_their_area_and_the_gain_bounds_the_operator():
    trajectory = simulate.radial_trajectory(24, 80, "uniform")
    places, radii = Places(trajectory, np.ones((80, 48), bool), (24, 24)), np.linalg.norm(trajectory, axis=-1)
    between = (radii > 2) & (radii < 9)
    assert np.allclose(places.density[between], (0.5 * radii * np.pi / 80)[between], rtol=0.05)
    matrix = exact_samples(np.eye(24 * 24).reshape(-1, 24, 24), trajectory).reshape(24 * 24, -1)
    largest = np.linalg.eigvalsh((matrix * places.density.ravel()) @ matrix.conj().T)[-1]
    images = noise((2, 24, 24)).astype("c8")
    dense = (images.reshape(2, -1) @ matrix * places.density.ravel()) @ matrix.conj().T
    assert error(places.weighted_normal()(images).reshape(2, -1), dense) < 1e-3
    assert largest < places.gain < 1.06 * largest


@pytest.mark.parametrize(
    "trajectory", [simulate.radial_trajectory(96, 12, "uniform"), simulate.spiral_trajectory(96, 4, 6)]
)
def test_the_gain_also_bounds_a_large_sparse_scan(trajectory):
    places = Places(trajectory, np.ones(trajectory.shape[:2], bool), (96, 96))
    transform, image = places.transform("f4"), noise((1, 96, 96))
    for _ in range(150):
        image = transform.adjoint(places.density.ravel() * transform.forward(image / np.linalg.norm(image)))
    assert 1 < places.gain / np.linalg.norm(image) < 1.07


def test_threads_do_not_change_the_result():
    transform = Transform(simulate.radial_trajectory(128, 20).reshape(-1, 2).astype("f4"), (128, 128))
    samples = noise((4, 20 * 256))
    with limit_threads(1):
        alone = transform.adjoint(samples)
    assert np.array_equal(transform.adjoint(samples), alone)


def test_a_missing_finufft_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    with pytest.raises(ValueError, match=r"napari-nonconvex-tv\[noncartesian\]"):
        Transform(np.zeros((1, 2)), (4, 4))
