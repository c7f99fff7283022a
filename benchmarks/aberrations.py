"""What fitting a PSF costs and gains on a thick widefield stack: python -m benchmarks.aberrations"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy import signal

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

from .fresh import STACK

VOXEL, INDEX, DEPTH, PLANES_A_PSF = (0.3, 0.13, 0.13), 1.4, 1.0, 4
OPTICS = ntv.Optics(numerical_aperture=1.35, refractive_index=1.515, emission=520, modality="widefield")


def recorded() -> tuple[np.ndarray, np.ndarray]:
    """The stack and its scene. Its PSFs come from the radial model, which the fit does not use."""
    scene, light = simulate.cells(STACK, 25).astype("f4"), np.zeros(STACK, "f4")
    for z in range(0, STACK[0], PLANES_A_PSF):
        depth = DEPTH + 0.85 * (z + PLANES_A_PSF / 2) * VOXEL[0]
        sample: dict[str, Any] = {"sample_index": INDEX, "depth": depth, "shape": (71, 171, 171)}
        psf = simulate.widefield_psf(VOXEL, na=1.35, wavelength=0.52, **sample).astype("f4")
        slab = np.zeros_like(scene)
        slab[z : z + PLANES_A_PSF] = scene[z : z + PLANES_A_PSF]
        light += signal.fftconvolve(slab, psf, "same").clip(0)
    gain = 1500 / light.max()
    counts = simulate.add_photon_noise(100 + gain * light, 2, 100, 3)
    return np.rint(counts).astype(np.uint16), 100 + gain * scene


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = perf_counter()
    return work(), perf_counter() - began


def main() -> None:
    warnings.simplefilter("ignore")
    (image, truth), settings = recorded(), ntv.DeblurSettings(spacing=VOXEL)
    ntv.deblur(image[:, :64, :64], OPTICS, settings=settings, fit_psf=False, sample_index=INDEX)  # compiles
    plain, usual = timed(lambda: ntv.deblur(image, OPTICS, settings=settings, fit_psf=False))
    (fitted, *_, notes), fitting = timed(lambda: settings.acquisition(OPTICS).calibrated(settings, image))
    print(*notes, "", "| | time | over a plain run | PSNR |", "|---|---|---|---|", sep="\n")
    print(f"| the data sheet's PSF | {usual:.0f} s | 1 | {ntv.metrics.psnr(plain.image, truth):.1f} dB |")
    print(f"| the fit alone | {fitting:.0f} s | {fitting / usual:.2f} | |")
    given = {"settings": settings, "fit_psf": False, "sample_index": INDEX, "depth": DEPTH}
    for name, fields in (("the fitted PSF", {"settings": fitted}), ("index and depth given", given)):
        result, seconds = timed(lambda fields=fields: ntv.deblur(image, OPTICS, **fields))
        psnr = ntv.metrics.psnr(result.image, truth)
        print(f"| {name} | {seconds:.0f} s | {seconds / usual:.2f} | {psnr:.1f} dB |")


if __name__ == "__main__":
    main()
