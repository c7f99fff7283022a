"""The centre of k-space on a grid, for coil maps, from samples off the grid.

Thinned spirals leave gaps even there. They are filled by fitting one image and smooth sensitivities together,
at a low resolution (Uecker et al., "Image reconstruction by regularized nonlinear inversion", Magn. Reson.
Med. 60, 2008). Arrays have coils first.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from ..operators.fft import unitary_image, unitary_spectrum
from ..operators.least_squares import conjugate_gradients
from ..operators.nonuniform import Places
from .coils import MOST_LINES

# All chosen, on real and simulated spokes and spirals.
_SIDE_2D, _SIDE_3D = 48, 28  # of the low resolution
_MARGIN = 2  # cells at its edge with no samples, since its spectrum wraps
_FEWEST_SAMPLES = 64
_NORM = 100.0  # of the data, as in the paper
_WIDTH, _DECAY = 15.0, 16  # the sensitivities' spectrum falls as (1 + (k / width)^2)^-decay
_NEWTON_STEPS, _DAMPING_FALL, _INNER_STEPS = 8, 3.0, 8
_CLOSING_STEPS = 5


def gridded_centre(samples: np.ndarray, places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A fully sampled box, from `(coils, count)` samples at `(count, axes)` places."""
    low = tuple(min(n, _SIDE_2D if len(shape) == 2 else _SIDE_3D) for n in shape)
    limits = [side / 2 - _MARGIN if side < n else np.inf for side, n in zip(low, shape, strict=True)]
    inside = (np.abs(places) <= limits).all(1)
    if (count := np.count_nonzero(inside)) < _FEWEST_SAMPLES:
        raise ValueError(
            f"Coil maps need samples near the centre of k-space, and this trajectory has only {count} there. "
            "Check its units, keep more shots, or give coil maps."
        )
    centre = Places(places[inside][None], np.ones((1, count), bool), low)
    density, normal = centre.density[0], centre.weighted_normal()
    values = samples[:, inside] / (np.abs(samples[:, inside]).max() or 1)
    values *= _NORM / (np.linalg.norm(values * density**0.5) or 1)
    gridded = centre.transform(np.float32).adjoint(density * values)
    views = _joint_fit(normal, gridded)
    views += conjugate_gradients(normal, gridded - normal(views), _CLOSING_STEPS)
    spatial = range(1, views.ndim)
    spectra = fft.fftshift(unitary_spectrum(fft.ifftshift(views, spatial)), spatial)
    sides = [(n // 2, min(MOST_LINES, n)) for n in low]
    return spectra[:, *(slice(middle - side // 2, middle - side // 2 + side) for middle, side in sides)]


def _joint_fit(normal: Callable[[np.ndarray], np.ndarray], gridded: np.ndarray) -> np.ndarray:
    """The coils' images, by damped Gauss-Newton steps on the image and each coil's spectrum."""
    shape = gridded.shape[1:]
    squares = sum(line**2 for line in np.ix_(*(fft.fftfreq(n, 1 / n) for n in shape)))
    smooth = np.asarray((1 + squares / _WIDTH**2) ** -_DECAY, np.float32)

    def linearised(image: np.ndarray, maps: np.ndarray, damping: float, change: np.ndarray) -> np.ndarray:
        views = change[0] * maps + image * unitary_image(smooth * change[1:])
        return back(image, maps, normal(views)) + damping * change

    def back(image: np.ndarray, maps: np.ndarray, views: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [(maps.conj() * views).sum(0)[None], smooth * unitary_spectrum(image.conj() * views)]
        )

    unknowns = np.zeros((1 + len(gridded), *shape), np.complex64)
    unknowns[0] = 1
    for step in range(_NEWTON_STEPS):
        image, maps, damping = unknowns[0], unitary_image(smooth * unknowns[1:]), _DAMPING_FALL**-step
        rhs = back(image, maps, gridded - normal(image * maps)) - damping * unknowns
        unknowns = unknowns + conjugate_gradients(
            partial(linearised, image, maps, damping), rhs, _INNER_STEPS
        )
    return np.asarray(unknowns[0] * unitary_image(smooth * unknowns[1:]))
