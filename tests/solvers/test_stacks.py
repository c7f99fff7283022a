"""What keeps a stack small: packed multipliers, and the Wiener step by slabs."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
from scipy import fft

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.solvers import wiener

PSF = simulate.gaussian_psf((1.5,) * 3, 7)


def spots(shape):
    random, points = np.random.default_rng(0), np.zeros(shape)
    points[tuple(random.integers(0, n, 8) for n in shape)] = 10
    return simulate.blur(points, simulate.gaussian_psf((1.0,) * 3, 7))


@pytest.mark.parametrize("task", ["denoise", "deblur"])
def test_packed_multipliers_restore_as_well_as_whole_ones(task):
    """Double precision keeps them whole. Photon noise gives denoising a threshold that varies."""
    truth = spots((14, 40, 45))
    if task == "denoise":
        truth = 100 + 60 * truth
        arrays = (simulate.add_photon_noise(truth, 2, 100, 2),)
    else:
        arrays = simulate.add_gaussian_noise(simulate.blur(truth, PSF), 0.01), PSF
    packed, whole = (
        getattr(ntv, task)(*arrays, prior="framelet-l0", solver=ntv.Solver(precision=precision)).image
        for precision in ("single", "double")
    )
    assert ntv.metrics.psnr(packed, truth) == pytest.approx(ntv.metrics.psnr(whole, truth), abs=0.2)
    assert ntv.metrics.rms(packed, whole) < 0.12 * ntv.metrics.rms(whole, truth)  # with no dither, 0.15


@pytest.mark.parametrize(
    ("kind", "psf", "dtype"),
    [(ntv.DenoiseSettings, (), "f4"), (ntv.DeblurSettings, (PSF,), "f4"), (ntv.DeblurSettings, (PSF,), "c8")],
)
def test_a_stack_needs_the_memory_that_is_stated(kind, psf, dtype):
    image = simulate.add_photon_noise(100 + 200 * spots((24, 88, 88)), 2, 100, 2).astype(dtype)
    settings = kind(stop=ntv.Stopping(max_iterations=2))
    solve = getattr(ntv, settings.function)
    chosen = solve(image, *psf, settings=settings).resolved  # compiling allocates too
    tracemalloc.start()
    try:
        solve(image, *psf, settings=settings)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    stated = [
        each.memory_needed(image.shape, *map(np.shape, psf), dtype=dtype) for each in (chosen, settings)
    ]
    assert 0.5 * stated[0] < peak < stated[1]


def test_the_wiener_filter_by_slabs_is_its_definition(monkeypatch):
    """For groups of two, whose Haar transform is a DCT too. Mirrored patches tie, so the rim is left out."""
    monkeypatch.setattr(wiener, "_SLAB_PIXELS", 0)
    random, window = np.random.default_rng(0), np.outer(*[np.kaiser(8, 2)] * 2)
    noisy, pilot, local = random.random((3, 10, 24, 24))
    bands, (total, weights) = random.uniform(0.02, 0.2, (8, 8)), np.zeros((2, *noisy.shape))
    for z, y, x in product(range(10), range(4, 13, 4), range(4, 13, 4)):
        near = product(range(max(z - 1, 0), min(z + 2, 10)), range(y - 1, y + 2), range(x - 1, x + 2))
        own, patches = pilot[z, y : y + 8, x : x + 8], [np.s_[k, j : j + 8, i : i + 8] for k, j, i in near]
        group = sorted(patches, key=lambda patch: ((pilot[patch] - own) ** 2).sum())[:2]
        signal, data = (fft.dctn([image[patch] for patch in group], norm="ortho") for image in (pilot, noisy))
        noise = bands * local[z, y + 1 : y + 7, x + 1 : x + 7].mean()
        gain = signal**2 / (signal**2 + noise)
        gain[0, 0, 0] = 1
        share = window * noise[0, 0] / (gain**2 * noise).sum()
        for patch, filtered in zip(group, fft.idctn(gain * data, norm="ortho"), strict=True):
            total[patch] += share * filtered
            weights[patch] += share
    result = wiener.collaborative_wiener(noisy[None], pilot[None], bands, local, 1e3, (1, 1, 2))[0]
    inner = np.s_[:, 9:15, 9:15]
    np.testing.assert_allclose(result[inner], total[inner] / weights[inner], atol=1e-5)
