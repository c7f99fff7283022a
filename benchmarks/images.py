"""Test images by kind, from inside scikit-image or generated."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage import color, data

from napari_nonconvex_tv import simulate

SIZE = 192


def _unit(image: np.ndarray) -> np.ndarray:
    image = color.rgb2gray(image) if image.ndim == 3 else image.astype(float)
    return (image - image.min()) / np.ptp(image)


def _crop(image: np.ndarray, top: int, left: int) -> np.ndarray:
    return _unit(image[top : top + SIZE, left : left + SIZE])


def by_kind() -> dict[str, list[np.ndarray]]:
    """Two images of each kind, in [0, 1]."""
    shape = (SIZE, SIZE)
    stained = 1 - _crop(data.immunohistochemistry(), 40, 40)
    return {
        "photographs": [_crop(data.camera(), 80, 160), _crop(data.astronaut(), 30, 130)],
        "textures": [_crop(data.brick(), 0, 0), _crop(data.gravel(), 0, 0)],
        "tissue": [
            ndimage.gaussian_filter(stained, 0.7),
            ndimage.gaussian_filter(simulate.cells(shape), 1.0),
        ],
        "spots": [simulate.spots(shape, 60, 1.5, 0), simulate.spots(shape, 200, 1.2, 1)],
        "flat shapes": [simulate.shapes(SIZE), simulate.shepp_logan(SIZE)],
        "print": [
            simulate.binary_text(SIZE),
            np.kron(np.random.default_rng(0).random((24, 24)) > 0.5, np.ones((8, 8))),
        ],
    }
