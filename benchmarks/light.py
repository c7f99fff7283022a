"""How much of the light the default result keeps, with nothing told: python -m benchmarks.light"""

from __future__ import annotations

import warnings
from itertools import product

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

CAMERAS = {"counter": (1, 0, 0), "sCMOS": (2, 100, 3)}  # gain, offset, read noise
PHOTONS = (30, 150, 1000)  # of one spot
CELL, RADIUS, DRAWS = 19, 6.5, 4


def kept(ndim: int, blurred: bool, camera: tuple[float, float, float], photons: int) -> tuple[float, float]:
    """The result's light over the recorded light, and the spots' over their true one."""
    gain, offset, read = camera
    spot, counts = simulate.gaussian_psf((1.3,) * ndim, CELL), (8, 8) if ndim == 2 else (2, 4, 4)
    near = np.tile(np.linalg.norm(np.indices(spot.shape) - CELL // 2, axis=0) <= RADIUS, counts)
    truth, psf = photons * np.tile(spot, counts), simulate.gaussian_psf((1.2,) * ndim, 9)
    light = simulate.blur(truth, psf).clip(0) if blurred else truth
    sums = np.zeros(3)
    for seed in range(DRAWS):
        random = np.random.default_rng(seed)
        frame = (gain * random.poisson(light) + random.normal(offset, read, light.shape)).round()
        image = (ntv.deblur(frame, psf) if blurred else ntv.denoise(frame)).image - offset
        sums += image.sum(), (frame - offset).sum(), image[near].sum()
    return sums[0] / sums[1], sums[2] / (DRAWS * gain * truth.sum())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(
        f"| task | camera | {' | '.join(f'{n} photons' for n in PHOTONS)} |\n|{'---|' * (len(PHOTONS) + 2)}"
    )
    for ndim, blurred, camera in product((2, 3), (False, True), CAMERAS):
        cells = ["{:.0%}, {:.0%}".format(*kept(ndim, blurred, CAMERAS[camera], n)) for n in PHOTONS]
        print(
            f"| {ndim}D {'deblur' if blurred else 'denoise'} | {camera} | {' | '.join(cells)} |", flush=True
        )
