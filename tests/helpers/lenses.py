"""Stacks through an imperfect lens, with PSFs from a plain FFT of the pupil or from the radial model."""

from functools import cache

import numpy as np
from scipy import ndimage, signal

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

VOXEL, NA, WAVELENGTH, OIL = (0.3, 0.11, 0.11), 1.25, 0.55, 1.515
OPTICS = ntv.Optics(numerical_aperture=NA, refractive_index=OIL, emission=550, modality="widefield")
LENS = {"na": NA, "wavelength": WAVELENGTH}


def through_pupil(shape, astigmatism=(0, 0), coma=(0, 0)):
    """With Noll's Zernike polynomials, in waves RMS, on three subpixels a pixel."""
    y, x = np.meshgrid(*[np.fft.fftfreq(384, VOXEL[1] / 3) * WAVELENGTH / NA] * 2, indexing="ij")
    squared = x**2 + y**2
    waves = np.sqrt(6) * (astigmatism[0] * (x**2 - y**2) + astigmatism[1] * 2 * x * y)
    waves += np.sqrt(8) * (3 * squared - 2) * (coma[0] * x + coma[1] * y)
    defocus = np.sqrt((OIL**2 - NA**2 * squared).clip(0)) / WAVELENGTH
    depths = (np.arange(shape[0]) - shape[0] // 2) * VOXEL[0]
    fields = np.fft.fft2((squared < 1) * np.exp(2j * np.pi * (waves - depths[:, None, None] * defocus)))
    pixels = ndimage.uniform_filter(np.fft.fftshift(np.abs(fields) ** 2, (1, 2)), (1, 3, 3))[:, ::3, ::3]
    psf = pixels[:, *(slice(64 - n // 2, 65 + n // 2) for n in shape[1:])]
    return psf / psf.sum()


def dots(shape, seed=0):
    random = np.random.default_rng(seed)
    return ndimage.gaussian_filter(random.uniform(0.5, 1, shape) * (random.random(shape) < 1e-3), 0.7)


def recorded(light, scene):
    """The counts, and the scene in their units."""
    gain = 400 / light.max()
    return simulate.add_photon_noise(105 + gain * light.clip(0), 1, 100, 2).round(), 105 + gain * scene


@cache
def aberrated(astigmatism=(0, 0), coma=(0, 0)):
    scene = dots((16, 40, 40))
    return recorded(signal.fftconvolve(scene, through_pupil((31, 79, 79), astigmatism, coma), "same"), scene)


@cache
def deep(shape, model=simulate.widefield_psf, **more):
    """From the coverslip into a sample of index 1.35, with a new PSF every other plane."""
    scene, light = dots(shape, 1), 0
    for z in range(0, shape[0], 2):
        depth = 0.8 * (z + 0.5) * VOXEL[0]  # the focus moves less than the stage does
        psf = model(VOXEL, **LENS, sample_index=1.35, depth=depth, **more)
        light += signal.fftconvolve(
            np.pad(scene[z : z + 2], [(z, shape[0] - z - 2), (0, 0), (0, 0)]), psf, "same"
        )
    return recorded(light, scene)
