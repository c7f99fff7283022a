"""Plain matrices for the operators, written from their definitions, to check the fused code against."""

from functools import reduce
from itertools import product

import numpy as np
from scipy import ndimage, sparse


def along(matrix, axis, shape):
    return reduce(sparse.kron, [matrix if n == axis else sparse.eye(size) for n, size in enumerate(shape)])


def differences(shape, periodic=False, spacing=None):
    matrices = []
    for axis, size in enumerate(shape):
        step = np.roll(np.eye(size), 1, 1) - np.eye(size)
        if not periodic:
            step[-1] = 0
        matrices.append(sparse.csr_array(along(step, axis, shape)) / (spacing[axis] if spacing else 1))
    return matrices


def matrix_of(function, shape):
    return np.stack([np.ravel(function(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], 1)


def convolution(psf, shape):
    """Periodic, with the PSF's centre at n // 2."""

    def blur(image):
        shifts = [np.subtract(index, np.array(psf.shape) // 2) for index in np.ndindex(psf.shape)]
        axes = range(image.ndim)
        return sum(value * np.roll(image, shift, axes) for value, shift in zip(psf.flat, shifts, strict=True))

    return matrix_of(blur, shape)


def centred_fourier(shape):
    return matrix_of(lambda image: np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho")), shape)


def framelet(shape, levels, periodic=False):
    """The high-pass bands by level, and the last low-pass band."""
    taps = np.array([[1, 2, 1], [-(2**0.5), 0, 2**0.5], [-1, 2, -1]]) / 4
    low, bands = np.eye(np.prod(shape)), []
    for level in range(levels):
        dilated = np.zeros((3, 2 ** (level + 1) + 1))
        dilated[:, :: 2**level] = taps
        mode = "grid-wrap" if periodic else "reflect"
        lines = [[ndimage.correlate1d(np.eye(n), row, 0, mode=mode) for row in dilated] for n in shape]
        low, *high = (reduce(np.kron, choice) @ low for choice in product(*lines))
        bands.append(high)
    return bands, low
