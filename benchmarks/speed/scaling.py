"""Threads, size, memory and import time."""

from __future__ import annotations

import subprocess
import sys
import tracemalloc
from collections.abc import Iterator
from functools import partial

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

from .common import Row, faster, named, noisy, scene, seconds, shown
from .deblurring import iteration_seconds

VOLUME = (64, 256, 256)


def threads() -> Iterator[Row]:
    plane, volume = noisy(scene((2048, 2048)), 0.05), noisy(scene(VOLUME), 0.05)
    psf = simulate.gaussian_psf((1.5, 1.5, 1.5))
    works = {
        "default denoise, 2048x2048": partial(ntv.denoise, plane),
        f"TV denoise, {named(VOLUME)}": partial(
            ntv.denoise, volume, prior="tv", weight=0.1, noise="gaussian"
        ),
        f"default deblur, {named(VOLUME)}": partial(ntv.deblur, volume, psf),
    }
    for name, work in works.items():
        work()
        with ntv.limit_threads(1):
            alone = seconds(work, 4)
        with ntv.limit_threads(2):
            yield faster(f"{name}, two threads", seconds(work, 4), "one thread", alone, 1.6)


def size() -> Iterator[Row]:
    small, large = (64, 256, 256), (160, 512, 512)
    before, after = iteration_seconds(small), iteration_seconds(large)
    work = f"a TV deblurring iteration, {named(large)}"
    yield Row(work, shown(after), f"a tenth of the voxels: {shown(before)}", after / before, 13, at_most=True)


def memory() -> Iterator[Row]:
    """Peak allocation beside the input, in float32 copies of the padded volume."""
    volume = simulate.add_photon_noise(100 + 200 * scene(VOLUME), 1, 100, 2).astype("float32")
    psf, short = simulate.gaussian_psf((1.5, 1.5, 1.5)), ntv.Solver(inner_iterations=3, outer_iterations=2)
    for prior, denoising, deblurring in (("tv", 10, 20), ("l1-l2", 10, 20), ("auto", None, None)):
        for kind, arrays, limit in (
            (ntv.DenoiseSettings, (), denoising),
            (ntv.DeblurSettings, (psf,), deblurring),
        ):
            settings = kind(prior=prior, solver=short)
            solve = partial(getattr(ntv, settings.function), volume, *arrays, settings=settings)
            solve()
            tracemalloc.start()
            solve()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            grid = settings.job(volume, settings.acquisition(*arrays)).part(0).problem.grid.shape
            copy = 4 * grid[0] * grid[1] * grid[2]
            stated = round(settings.memory_needed(VOLUME, psf.shape if arrays else None) / copy)
            work = f"memory, {settings.task} with {prior}, photon noise, {named(VOLUME)}"
            yield Row(
                work,
                f"{peak / 1e6:.0f} MB",
                f"a copy: {copy / 1e6:.1f} MB",
                peak / copy,
                limit or stated,
                True,
            )


def start_up() -> Iterator[Row]:
    run = partial(subprocess.run, [sys.executable, "-c", "import napari_nonconvex_tv"], check=True)
    duration = seconds(run, 4)
    yield Row(
        "starting Python and importing the package", shown(duration), "a second", duration, 1, at_most=True
    )
