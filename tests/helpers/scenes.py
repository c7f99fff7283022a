"""Small inputs, and each image task as a function of the image alone."""

import numpy as np
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

PSF = simulate.gaussian_psf(1.0, 5)
TASKS = {
    "denoise": ntv.denoise,
    "deblur": lambda image, **fields: ntv.deblur(image, PSF, **fields),
    "impulses": ntv.remove_impulses,
    "blurred impulses": lambda image, **fields: ntv.remove_impulses(image, PSF, **fields),
}


def photograph(size=96):
    return data.camera()[80 : 80 + size, 180 : 180 + size] / 255


def counts(shape=(48, 52), seed=0, sharp=False):
    """A 12-bit camera frame, from about 100 to 4000."""
    scene = 100 + 3500 * simulate.cells(shape, 4, seed)
    scene = scene if sharp else simulate.blur(scene, PSF)
    return simulate.add_photon_noise(scene, 4, 100, 3, seed).round().astype(np.uint16)
