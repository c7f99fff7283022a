"""Partial Fourier: the missing side of k-space follows from the other, as far as the image's phase is smooth.

The phase comes from the band that was measured on both sides. How far to trust it is measured too: the inner
half of that band gives a phase, and the outer half shows how much detail is out of step with it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import fft

from ...kernels import TINY
from ...operators.fft import unitary_image, unitary_spectrum
from ...operators.grid import to_sets
from ...priors import FrameletL0
from ...solvers.iteration import solve
from ...solvers.options import Solver
from ...solvers.splits.phase import SmoothPhase
from .input.scan import Scan
from .model import Sampling

# All chosen, on real scans cut short and on simulations.
_ONE_SIDED = 0.8  # the shorter side of partial Fourier data is at most this share of the longer
_FEWEST_LINES, _LEAST_FILLED = 3, 0.2  # on each side; of the lines that have no mirror image
_ROUGH = Solver(inner_iterations=24)
_FLAT_TOP = 0.5  # of a window
_NEIGHBOURHOOD = 0.5  # over which energies are averaged, in periods of the band's highest frequency
_CAUTION = 0.4  # finer detail strays more than that in the band
_SURE, _SURE_PULL = 0.02, 0.05  # a phase with less astray must also act in time on data with no noise
_LEAST_ASTRAY, _STIFFEST = 0.002, 10.0


def symmetric_band(mask: np.ndarray) -> tuple[int, ...] | None:
    """How far a centred mask reaches on both sides, along each axis; None unless it is one-sided."""
    band, one_sided = [], False
    for axis, size in enumerate(mask.shape):
        lines = np.flatnonzero(mask.any(tuple(n for n in range(mask.ndim) if n != axis))) - size // 2
        short, long = sorted((-int(lines[0]), int(lines[-1])))
        unmatched = int(np.count_nonzero(np.abs(lines) > short))
        is_cut = _FEWEST_LINES <= short <= _ONE_SIDED * long and unmatched >= max(
            _FEWEST_LINES, _LEAST_FILLED * (long - short)
        )
        band.append(short if is_cut else size // 2)
        one_sided |= is_cut
    return tuple(band) if one_sided else None


def smooth_phase(scan: Scan, index: int, band: tuple[int, ...], scale: float, sigma: float) -> SmoothPhase:
    """That of one part, for data divided by `scale`, whose noise is then `sigma`."""
    from scipy import ndimage

    spectra = unitary_spectrum(_rough_images(scan, index, band, scale, sigma))
    cut = {axis: n for axis, n in enumerate(band) if n < scan.shape[axis] // 2}
    window = _window(scan.shape, band)
    narrow = _window(scan.shape, tuple(n / 2 if axis in cut else n for axis, n in enumerate(band)))
    width = _NEIGHBOURHOOD * min(scan.shape[axis] / n for axis, n in cut.items())

    def nearby(values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.gaussian_filter(np.square(values).sum(0), width, mode="wrap", truncate=3))

    low, lower = unitary_image(spectra * window), unitary_image(spectra * narrow)
    detail = (low - lower) * np.sign(lower).conj()
    along, across = nearby(detail.real) + TINY, nearby(detail.imag) + TINY
    beyond = fft.ifftshift(scan.mask[index].reshape(scan.shape)) & (window == 0)
    power = sigma**2 + nearby(np.abs(unitary_image(spectra * beyond))) / (float(beyond.mean()) or 1)
    # The inverse variance of the detail that is out of step, less that of all detail, which the prior has.
    astray = np.clip(across / (along + across), _LEAST_ASTRAY, 0.5)
    stiffness = _CAUTION * sigma**2 / power * (1 / astray - 1 / (1 - astray))
    stiffness += _SURE_PULL * np.maximum(_SURE / astray - 1, 0)
    return SmoothPhase(np.where(low == 0, 1, np.sign(low)), np.minimum(stiffness, _STIFFEST))


def _window(shape: tuple[int, ...], band: tuple[float, ...]) -> np.ndarray:
    """Over an uncentred spectrum: flat in the middle, and zero beyond the band."""
    lines = (np.abs(fft.fftfreq(size, 1 / size)) / (n + 1) for size, n in zip(shape, band, strict=True))
    slopes = (np.sin(np.pi / 2 * ((1 - line) / (1 - _FLAT_TOP)).clip(0, 1)) ** 2 for line in lines)
    return np.asarray(reduce(np.multiply.outer, slopes), np.float32)


def _rough_images(scan: Scan, index: int, band: tuple[int, ...], scale: float, sigma: float) -> np.ndarray:
    """One for each set of maps. Gaps within the band are filled first, lest their aliases bend the phase."""
    prior, sampling = FrameletL0(1), Sampling(scan.acquisition.of_part(index).sampled())
    problem = replace(
        scan.problem(index, prior, sampling.weight(prior, sigma, len(band)), scale), sigma=sigma
    )
    image, measured = problem.start, fft.ifftshift(scan.mask[index].reshape(scan.shape))
    if not measured[_window(scan.shape, band) > 0.5].all():
        image = solve(problem, sampling.solver(_ROUGH, prior, sigma))
    return to_sets(image, len(image) // 2)
