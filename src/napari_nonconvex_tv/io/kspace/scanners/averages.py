"""Lines that were measured again. Drift and breathing give each pass its own phase, and their sum cancels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from ..readout import Readout, by_image, on_grid, window_of

# All chosen.
_LOST = 0.01  # of the strongest samples' power: a sum that loses less is left alone
_STRONG, _FEWEST_STRONG = 0.02, 16  # their share, and their number
_SMOOTHING = 1 / 32  # of the field of view: the width over which a difference in phase is averaged


def in_phase(readouts: Sequence[Readout], shape: tuple[int, ...], notes: list[str]) -> list[Readout]:
    """With each pass in the phase of the first; or in a frame of its own, where gaps fold its image."""
    images = [_passes(lines) for lines in by_image(readouts).values()]
    aligned, turned = [], False
    for passes in images:
        whole = [lines for lines in passes if len(lines) == len(passes[0])]
        aligned += [line for lines in passes[len(whole) :] for line in lines]
        grids = _on_grids(whole, shape) if len(whole) > 1 else None
        if grids is None or _loss(grids) < _LOST:
            aligned += [line for lines in whole for line in lines]
            continue
        for grid in grids[1:]:
            grid *= np.exp(1j * np.angle(np.vdot(grid, grids[0])))
        if _loss(grids) >= _LOST:
            if _has_gaps(passes[0]):
                notes.append("The averages differ in phase and would cancel, so each is an image of its own.")
                return [each for passes in images for each in _apart(passes)]
            _align(grids)
        turned = True
        for grid, lines in zip(grids, whole, strict=True):
            aligned += [replace(line, values=grid[:, *window_of(line, shape)]) for line in lines]
    notes += ["The averages differ in phase, and were brought to that of the first."] * turned
    return aligned


def _passes(lines: Sequence[Readout]) -> list[list[Readout]]:
    seen = Counter[tuple[int, ...]]()
    passes: dict[int, list[Readout]] = {}
    for line in lines:
        passes.setdefault(seen[line.start], []).append(line)
        seen[line.start] += 1
    return list(passes.values())


def _on_grids(passes: list[list[Readout]], shape: tuple[int, ...]) -> np.ndarray:
    grids = np.empty((len(passes), len(passes[0][0].values), *shape), np.complex64)
    for grid, lines in zip(grids, passes, strict=True):
        grid[...] = on_grid(lines, shape)[0]
    return np.nan_to_num(grids, copy=False)


def _apart(passes: list[list[Readout]]) -> list[Readout]:
    """Passes of only some lines, such as the centre's, stay with the last whole one."""
    last = sum(len(lines) == len(passes[0]) for lines in passes) - 1
    return [replace(r, frame=(*r.frame, min(n, last))) for n, lines in enumerate(passes) for r in lines]


def _has_gaps(lines: Sequence[Readout]) -> bool:
    return len(lines) < np.prod(np.ptp([line.start[:2] for line in lines], axis=0) + 1)


def _loss(grids: np.ndarray) -> float:
    """The share of the strongest samples' power that their mean lacks, beyond what noise explains."""
    power = sum(
        (np.square(np.abs(coil), dtype=float) for grid in grids for coil in grid), np.zeros(grids.shape[2:])
    )
    order = np.argsort(power, axis=None)[np.count_nonzero(power == 0) :]
    if len(order) < 2 * _FEWEST_STRONG:
        return 0.0
    flat = grids.reshape(*grids.shape[:2], -1)
    strong = flat[..., order[-max(int(_STRONG * len(order)), _FEWEST_STRONG) :]]
    sizes = np.linalg.norm(strong, axis=(1, 2), keepdims=True).clip(np.finfo(np.float32).tiny)
    weak = flat[..., order[len(order) // 4 : len(order) // 2]]
    return float(((strong / sizes).var(0).mean() - (weak / sizes).var(0).mean()) * strong[0].size)


def _align(grids: np.ndarray) -> None:
    """In place. The coils see the same difference in phase."""
    axes, widths = (1, 2, 3), _SMOOTHING * np.array(grids.shape[2:])
    first = fft.ifftn(grids[0], axes=axes)
    for grid in grids[1:]:
        image = fft.ifftn(grid, axes=axes)
        difference = ndimage.gaussian_filter((first * image.conj()).sum(0), widths, mode="wrap")
        grid[...] = fft.fftn(image * np.exp(1j * np.angle(difference)), axes=axes)
