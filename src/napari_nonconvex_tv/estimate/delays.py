"""Gradient delays, which slide each spoke of a radial scan a little off its planned place.

A spoke whose step from sample to sample is `d` really lies `S d` further on, where `S` is symmetric (Peters
et al., Magn. Reson. Med. 50, 2003). Spokes crowd near the centre of k-space, and there only the right `S`
lets an object within the readout's field of view explain them all.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from .coils import mix, principal_coils

# All chosen. Lengths are in samples of a spoke.
_FEWEST_SPOKES, _MOST_SPOKES, _MOST_COILS = 8, 48, 4
_POINTS = 7  # around each spoke's centre
_SEARCHED, _NEAR = 8, 0.7  # how far the peak may be from its place; and still be reached from there
_SLACK = 1e-3  # the share of the centre's power that may be noise, or change from spoke to spoke
_STEPS, _SETTLED = 8, 0.005
_CLEAR_GAIN, _SMALLEST = 0.7, 0.03  # a delay must cut the misfit to this share, and be worth correcting


def delay_matrix(entries: tuple[float, ...], ndim: int) -> np.ndarray:
    """From the diagonal, followed by the entries above it if there are any."""
    if len(entries) not in (1, ndim, ndim * (ndim + 1) // 2):
        raise ValueError(
            f"gradient_delay has {len(entries)} values. Give one for each of the {ndim} axes, in samples, "
            "and then, if known, one for each pair of them."
        )
    matrix = np.diag(np.broadcast_to(entries[:ndim], ndim).astype(float))
    for pair, value in zip(combinations(range(ndim), 2), entries[ndim:], strict=False):
        matrix[pair] = matrix[pair[::-1]] = value
    return matrix


def estimate_delays(samples: np.ndarray, spokes: np.ndarray, steps: np.ndarray) -> tuple[float, ...] | None:
    """The entries of `delay_matrix`, or None if no delay shows.

    `samples` are `(coils, shots, points)`. `spokes` and their `steps` have the same units along all axes.
    """
    if len(spokes) < _FEWEST_SPOKES or spokes.shape[1] < 2 * _POINTS:
        return None
    some = np.linspace(len(spokes) // 10, len(spokes) - 1, min(_MOST_SPOKES, len(spokes) * 9 // 10)).astype(
        int
    )
    size = np.linalg.norm(steps, axis=-1).mean()
    samples, spokes, steps = samples[:, some], spokes[some] / size, steps[some] / size
    planned = np.linalg.norm(spokes, axis=-1).argmin(1, keepdims=True)
    if planned.min() < _POINTS // 2 or planned.max() >= spokes.shape[1] - _POINTS // 2:
        return None  # spokes that start at the centre do not cross
    near = (planned + np.arange(-_SEARCHED, _SEARCHED + 1)).clip(0, spokes.shape[1] - 1)
    power = np.take_along_axis(np.square(np.abs(samples), dtype=float).sum(0), near, 1)
    middle = (
        np.square(power.mean(0))
        @ np.arange(-_SEARCHED, _SEARCHED + 1)
        / (np.square(power.mean(0)).sum() or 1)
    )
    around = (planned + round(middle) + np.arange(_POINTS) - _POINTS // 2).clip(0, spokes.shape[1] - 1)
    values = np.take_along_axis(samples, around[None], 2).reshape(len(samples), -1).astype(complex)
    values = mix(principal_coils(values, min(_MOST_COILS, len(values))), values).T / (
        np.abs(values).max() or 1
    )
    places = np.take_along_axis(spokes, around[..., None], 1).reshape(-1, spokes.shape[-1])

    ndim = places.shape[1]
    units = np.eye(ndim * (ndim + 1) // 2)
    moves = np.stack([np.repeat(steps[:, 0], _POINTS, 0) @ delay_matrix(tuple(unit), ndim) for unit in units])
    plain, step = _misfit_and_step(values, places, moves)
    # A large delay has false minima between it and none, so the peak of the power gives a second start.
    along = float((places * np.repeat(steps[:, 0], _POINTS, 0)).sum(1).mean()) + middle - round(middle)
    starts = [step.clip(-1, 1)] * bool(np.abs(step).max() >= _SMALLEST / 2)
    starts += [-along * units[:ndim].sum(0)] * bool(abs(along) > _NEAR)
    found = [_descend(values, places, moves, start) for start in starts]
    misfit, entries = min(found, key=lambda pair: pair[0], default=(plain, step))
    if misfit > _CLEAR_GAIN * plain or np.abs(entries).max() < _SMALLEST:
        return None
    return tuple(round(float(entry), 3) + 0.0 for entry in entries)


def _descend(
    values: np.ndarray, places: np.ndarray, moves: np.ndarray, entries: np.ndarray
) -> tuple[float, np.ndarray]:
    for _ in range(_STEPS):
        misfit, step = _misfit_and_step(values, places + np.tensordot(entries, moves, 1), moves)
        entries = entries + step.clip(-1, 1)
        if np.abs(step).max() < _SETTLED:
            break
    return misfit, entries


def _misfit_and_step(values: np.ndarray, places: np.ndarray, moves: np.ndarray) -> tuple[float, np.ndarray]:
    """How badly the samples interpolate each other, and a Gauss-Newton step along the `moves`."""
    from scipy import linalg

    side = _POINTS * 2
    pixels = np.stack(np.meshgrid(*[(np.arange(side) - (side - 1) / 2) / side] * places.shape[1]), -1)
    pixels = pixels[np.linalg.norm(pixels, axis=-1) <= 0.55]
    waves = np.exp(-2j * np.pi * places @ pixels.T) / np.sqrt(len(pixels))
    factor = linalg.cho_factor((waves @ waves.conj().T).real + _SLACK * np.eye(len(places)))
    weights = linalg.cho_solve(factor, values)
    image = waves.conj().T @ weights
    slopes = np.stack([waves @ (-2j * np.pi * line[:, None] * image) for line in pixels.T])
    changes = np.einsum("epa,apc->epc", moves, slopes)
    weighed = np.stack([linalg.cho_solve(factor, change) for change in changes])
    normal = np.einsum("epc,fpc->ef", changes.conj(), weighed).real
    step = np.linalg.lstsq(normal, np.einsum("epc,pc->e", changes.conj(), weights).real, rcond=1e-6)[0]
    return float(np.linalg.norm(weights) ** 2), step
