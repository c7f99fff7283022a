"""The Nyquist ghost: lines that were read backwards differ from the others by a phase that is linear in x.

Navigators show that phase. Without them it is the one that leaves the image the fewest edges along y, since
a ghost repeats each edge half a field of view away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft, optimize

from ...readout import Readout, by_image, grid_shape, on_grid, power_of

# All chosen.
_MOST_DELAY = 6  # samples between the echoes of the two directions
_PHASES, _DELAY_STEP = 64, 0.04  # the grid on which the phase and the delay are first sought
_FEWEST_TURNS = 4  # from line to line; with fewer, the lines lie in blocks that cast no ghost
_IN_BLOCKS = "Blocks of lines were read in opposite directions. Their difference in phase may cause ringing."


def with_navigators(readouts: Sequence[Readout]) -> list[Readout]:
    """Without the navigators, each of which goes to the next readout of its slice."""
    waiting: dict[int, list[Readout]] = {}
    others = []
    for readout in readouts:
        if readout.role == "navigator":
            waiting.setdefault(readout.slice, []).append(readout)
        else:
            own = tuple(waiting.pop(readout.slice, ()))
            others.append(replace(readout, navigators=own) if own else readout)
    return others


def without_ghost(
    readouts: Sequence[Readout], of_slice: dict[int, np.ndarray], notes: list[str]
) -> list[Readout]:
    """Bipolar echoes and averages have none: all lines of an image are then read alike.

    `of_slice` keeps the last phase and delay of each slice, for its images that have no navigators.
    """
    corrected, sources = [], set()
    for (_, index), lines in by_image(readouts).items():
        if (turns := _turns(lines)) < _FEWEST_TURNS:
            notes += [_IN_BLOCKS] * (turns > 0 and _IN_BLOCKS not in notes)
            corrected += lines
            continue
        if (error := _from_navigators(lines)) is not None:
            sources.add("the navigators")
        elif (error := of_slice.get(index)) is None:
            error = _from_edges(lines)
            sources.add("the image itself")
        of_slice[index] = error
        corrected += [_corrected(line, error) for line in lines]
    if sources:
        notes.append(
            f"EPI: the ghost was removed by {' and '.join(sorted(sources))}. Distortion by the field, and "
            "differences between shots, are not corrected."
        )
    return corrected


def _turns(lines: Sequence[Readout]) -> int:
    ways: dict[tuple[int, int], set[bool]] = {}
    for line in lines:
        ways.setdefault(line.start[:2], set()).add(line.reverse)
    one_way = [ways[place] for place in sorted(ways) if len(ways[place]) == 1]
    return sum(before != after for before, after in pairwise(one_way))


def _phase(error: np.ndarray, length: int) -> np.ndarray:
    """Of forward lines less that of reversed ones, along an uncentred profile, from a phase and a delay."""
    return np.asarray(error[0] + 2 * np.pi * error[1] * fft.fftfreq(length))


def _corrected(line: Readout, error: np.ndarray) -> Readout:
    """Each direction takes half, so that the echo lies where it was planned."""
    half = np.exp((0.5j if line.reverse else -0.5j) * _phase(error, line.values.shape[1]))
    return replace(line, values=fft.fft(fft.ifft(line.values) * half).astype(np.complex64))


def _from_navigators(lines: Sequence[Readout]) -> np.ndarray | None:
    """Each is compared with its neighbours in time, so the field's own phase cancels among three."""
    pairs = [
        (first, second) if second.reverse else (second, first)
        for line in lines
        for first, second in pairwise(line.navigators)
        if first.reverse != second.reverse and first.values.shape == second.values.shape == line.values.shape
    ]
    if not pairs:
        return None
    length = pairs[0][0].values.shape[1]

    def profile(line: Readout) -> np.ndarray:
        return np.asarray(fft.ifft(np.roll(np.nan_to_num(line.values), line.start[2], 1)))

    products = np.sum([profile(forward) * profile(backward).conj() for forward, backward in pairs], (0, 1))

    def agreement(delay: float) -> complex:
        return complex(products @ np.exp(-1j * _phase(np.array([0, delay]), length)))

    rough = max(np.arange(-_MOST_DELAY, _MOST_DELAY, 0.25), key=lambda delay: abs(agreement(delay)))
    delay = optimize.minimize_scalar(
        lambda each: -abs(agreement(each)), bounds=(rough - 0.25, rough + 0.25)
    ).x
    return np.array([np.angle(agreement(delay)), delay]) if products.any() else None


def _from_edges(lines: Sequence[Readout]) -> np.ndarray:
    """A phase of half a turn would only swap the image and its ghost, so the smaller is taken."""
    partition = max(lines, key=lambda line: power_of(line.values)).start[0]
    plane = {line.start[1]: line for line in lines if line.start[0] == partition}
    first, step = min(plane), int(np.gcd.reduce(np.diff(sorted(plane)))) or 1
    reach = max(-first, max(plane)) + 1
    slopes = [
        replace(line, start=(0, y // step, line.start[2]), values=line.values * np.sin(np.pi / 2 * y / reach))
        for y, line in plane.items()
    ]
    shape = grid_shape(slopes, (1, 1, 1))
    forward, backward = (
        fft.ifft2(np.nan_to_num(on_grid([line for line in slopes if line.reverse == way], shape)[0][:, 0]))
        for way in (False, True)
    )
    steady = (np.square(np.abs(forward), dtype=float) + np.square(np.abs(backward), dtype=float)).sum(0)
    varying = 2 * (forward * backward.conj().astype(complex)).sum(0)
    steady += np.median(steady)  # or the noise would have its say

    def edges(phases: np.ndarray) -> np.ndarray:
        """In each column."""
        return np.asarray(np.sqrt(np.abs(steady + (varying * np.exp(-1j * phases)).real)).sum(0))

    # The columns are independent, so a table of them serves every phase and delay.
    table = np.array([edges(np.array(2 * np.pi * n / _PHASES)) for n in range(_PHASES)])
    offsets, columns = np.arange(-_PHASES // 4, _PHASES // 4 + 1), np.arange(shape[2])
    delays = np.arange(-_MOST_DELAY, _MOST_DELAY, _DELAY_STEP)
    ramps = np.rint(_PHASES * np.outer(delays, fft.fftfreq(shape[2]))).astype(int)
    costs = np.array([table[(offset + ramps) % _PHASES, columns].sum(1) for offset in offsets])
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    rough = np.array([2 * np.pi * offsets[row] / _PHASES, delays[column]])
    options = {"initial_simplex": rough + np.array([[0, 0], [0.1, 0], [0, 0.05]]), "fatol": np.inf}
    fitted = optimize.minimize(
        lambda error: edges(_phase(error, shape[2])).sum(), rough, method="Nelder-Mead", options=options
    )
    return np.asarray(fitted.x)
