"""Derivatives against finite differences, and proximal maps against a search over a grid."""

import numpy as np
import pytest
from helpers import dense

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.data_terms import Exact, Hybrid, LeastSquares, Poisson, RobustTerm
from napari_nonconvex_tv.operators.base import Identity
from napari_nonconvex_tv.operators.grid import Grid
from napari_nonconvex_tv.solvers.problem import Problem
from napari_nonconvex_tv.solvers.splits.framelet import FrameletSplit
from napari_nonconvex_tv.solvers.splits.gradient import GradientSplit

PRIORS = [
    ntv.TV(),
    ntv.AnisotropicTV(),
    ntv.L1MinusL2(0.7),
    ntv.GFB(0.3),
    ntv.TTV(0.4),
    ntv.AnisotropicTTV(0.4),
]
LINE = np.linspace(-3, 3, 6001)
PLANE = np.stack(np.meshgrid(LINE[::10], LINE[::10])).reshape(2, -1)


def derivative(function, point, step=1e-6):
    units = np.eye(point.size).reshape(-1, *point.shape)
    return np.reshape(
        [function(point + step * u) - function(point - step * u) for u in units], point.shape
    ) / (2 * step)


def value(prior, field):
    return prior.penalty(
        np.sqrt((field**2).sum((0, 1), keepdims=True)[0] if prior.isotropic else (field**2).sum(1))
    ).sum()


def problem(prior, shape):
    start = np.zeros((1, *shape))
    return Problem(
        Grid(shape, (1.0,) * len(shape), True), Identity(shape), LeastSquares(start), prior, 1.0, start
    )


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (ntv.TV(), 5),
        (ntv.AnisotropicTV(), 7),
        (ntv.L1MinusL2(), 4.5),
        (ntv.GFB(0.1), 7 - np.sqrt(0.9 * 25 + 0.1 * 1)),
        (ntv.TTV(), 10 / 6),
        (ntv.AnisotropicTTV(), 6 / 4 + 8 / 5),
    ],
)
def test_values_at_a_gradient_of_3_and_minus_4(prior, expected):
    assert value(prior, np.array([3.0, -4]).reshape(2, 1, 1)) == pytest.approx(expected)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("ndim", "channels"), [(2, 1), (3, 2)])
def test_slopes_and_tilt_are_derivatives_and_the_tangent_lies_above(prior, ndim, channels):
    random = np.random.default_rng(0)
    lengths = random.random((1 if prior.isotropic else ndim, 5))
    np.testing.assert_allclose(
        prior.slopes(lengths), derivative(lambda x: prior.penalty(x).sum(), lengths), atol=1e-6
    )

    field, convex = (
        random.standard_normal((ndim, channels, 4)),
        ntv.TV() if prior.isotropic else ntv.AnisotropicTV(),
    )
    remainder = derivative(lambda x: prior.steepest(ndim) * value(convex, x) - value(prior, x), field)
    np.testing.assert_allclose(prior.tilt(field), remainder, atol=1e-6)

    for here in (lengths, 0 * lengths, lengths * (random.random(lengths.shape) < 0.5)):
        for other in 3 * random.random((50, *lengths.shape)) ** 3:
            tangent = prior.penalty(here).sum() + (prior.slopes(here) * (other - here)).sum()
            assert prior.penalty(other).sum() <= tangent + 1e-9


def test_scad_follows_the_paper():
    scad, sizes = ntv.SCAD(), np.array([0.01, 0.05, 0.09, 0.15, 0.3])
    assert [scad.gammas(k) for k in (1, 2, 10)] == [(0.08, 0.2), (0.04, pytest.approx(0.17)), (0.008, 0.1)]
    middle = (-(sizes[2:4] ** 2) + 0.4 * sizes[2:4] - 0.08**2) / 0.24
    np.testing.assert_allclose(scad.penalty(sizes, 1), [0.01, 0.05, *middle, 0.14])
    np.testing.assert_allclose(
        scad.slopes(sizes, 3), derivative(lambda x: scad.penalty(x, 3).sum(), sizes), atol=1e-6
    )


def test_the_correction_follows_the_paper():
    slopes = ntv.CorrectedL1(0.1).slopes(np.array([0, 0.2, 2.0]), 1)
    np.testing.assert_allclose(1 - slopes, [0, 1.01 / 2, 1], atol=1e-12)


@pytest.mark.parametrize("kind", ["squares", "hybrid", "l1", "weighted", "tilted", "poisson"])
def test_data_term_proximal_maps(kind):
    random = np.random.default_rng(0)
    data, target, weights = random.random((1, 4, 5)), random.uniform(-1, 2, (1, 4, 5)), np.ones((1, 4, 5))
    weights[0, 0] = 0
    residuals = LINE - data[..., None]
    if kind == "poisson":
        term, expected = Poisson(data, weights, -0.2, 0.7), np.maximum(LINE + 0.2, 1e-300)
        cost = 0.7 * (expected - (data[..., None] + 0.2) * np.log(expected))
    elif kind in ("squares", "hybrid"):
        term = LeastSquares(data, weights) if kind == "squares" else Hybrid(data, weights, 0.4)
        cost = residuals**2 / 2 + 0.4 * np.abs(residuals) * (kind == "hybrid")
    else:
        term = RobustTerm(data, weights, ntv.L1() if kind == "l1" else ntv.SCAD(0.2, 0.8))
        term.majorise(target, 2, reweight=kind == "weighted")
        at = (target - data)[..., None]
        slope = 1 if kind == "l1" else np.clip((0.8 - np.abs(at)) / 0.6, 0, 1)
        cost = np.abs(residuals) - (1 - slope) * (
            np.sign(at) * residuals if kind == "tilted" else np.abs(residuals)
        )
    state, pull = np.zeros_like(data), np.empty_like(data)
    term.sweep(target, state, pull, 1.5, 3.0, 1.0)
    best = LINE[(0.5 * weights[..., None] * cost + (LINE - target[..., None]) ** 2 / 2).argmin(-1)]
    np.testing.assert_allclose(target - state, best, atol=1e-3)
    np.testing.assert_allclose(pull, 3 * (2 * best - target), atol=1e-2)


def test_complex_proximal_maps():
    data, target = np.full((1, 1, 2), 0.3 - 0.2j), np.array([[[1 + 1j, 0.35 - 0.1j]]])
    points, state = PLANE[0] + 1j * PLANE[1], np.zeros_like(data)
    Hybrid(data, None, 0.4).sweep(target, state, np.empty_like(data), 1.0, 1.0, 1.0)
    size = np.abs(points - data[..., None])
    best = points[(size**2 / 2 + 0.4 * size + np.abs(points - target[..., None]) ** 2 / 2).argmin(-1)]
    np.testing.assert_allclose(target - state, best, atol=0.011)
    state[:] = 0
    Exact(data).sweep(target, state, np.empty_like(data), 1.0, 1.0, 1.0)
    np.testing.assert_allclose(target - state, data)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("kind", ["reweight", "linearise"])
def test_gradient_proximal_maps(prior, kind):
    random, shape = np.random.default_rng(0), (2, 3)
    split, image = GradientSplit(problem(prior, shape), 1.0), random.random((1, *shape))
    split.renew(image, kind)
    split.state[:] = target = random.uniform(-2, 2, split.state.shape)
    split.sweep(0 * image, 0 * image, 4.0)
    at = np.array([matrix @ image.ravel() for matrix in dense.differences(shape, periodic=True)])
    lengths = np.hypot(*PLANE)[None] if prior.isotropic else np.abs(PLANE)
    for here, t, z in zip(
        at.T, target.reshape(2, -1).T, (target - split.state).reshape(2, -1).T, strict=True
    ):
        if kind == "reweight":
            cost = (
                prior.slopes((np.hypot(*here)[None] if prior.isotropic else np.abs(here))[:, None])[:, 0]
                @ lengths
            )
        else:
            cost = prior.steepest(2) * lengths.sum(0) - prior.tilt(here[:, None, None]).ravel() @ PLANE
        np.testing.assert_allclose(
            z, PLANE[:, (cost + 2 * ((PLANE - t[:, None]) ** 2).sum(0)).argmin()], atol=0.011
        )


@pytest.mark.parametrize("prior", [ntv.FrameletL0(1, "halved"), ntv.FrameletL1(1, "halved")])
def test_framelet_proximal_maps(prior):
    """With two of a pixel's coefficients nonzero, the plane they span holds the minimiser."""
    split, image = FrameletSplit(problem(prior, (3, 4)), 1.0, 0.0, True), np.zeros((1, 3, 4))
    target = np.zeros_like(split.state)
    target[..., 2:4, :] = np.random.default_rng(0).uniform(-1.5, 1.5, target[..., 2:4, :].shape)
    split.state[:] = target
    split.sweep(image, image.copy(), 3.0)
    cost = np.hypot(*PLANE) if prior.convex else (np.abs(PLANE) > 1e-9).sum(0)
    pairs = [
        np.moveaxis(array[..., 2:4, :], -2, -1).reshape(-1, 2) for array in (target, target - split.state)
    ]
    for t, z in zip(*pairs, strict=True):
        np.testing.assert_allclose(
            z, PLANE[:, (cost + 1.5 * ((PLANE - t[:, None]) ** 2).sum(0)).argmin()], atol=0.011
        )
