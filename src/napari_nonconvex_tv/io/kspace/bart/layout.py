"""Which of BART's dimensions hold which axes."""

from __future__ import annotations

from pathlib import Path

from ..map_sets import SETS_DIMENSION

# BART's dimensions, from its mri.h. The first three are spatial.
DIMENSIONS, COILS, TIME, SLICES, AVERAGES = 16, 3, 10, 13, 14


def axes_of(sizes: list[int]) -> dict[str, tuple[tuple[int, int], ...]]:
    """By axis letter, the dimensions that are read into it, with their sizes."""
    used = [(dimension, n) for dimension, n in enumerate(sizes) if n > 1]
    spatial = [pair for pair in used if pair[0] < COILS]
    spare = [(dimension, 1) for dimension in range(COILS) if sizes[dimension] == 1]
    spatial = spare[: max(2 - len(spatial), 0)] + spatial
    # Echoes and all else that is neither space, coil nor slice become time points. Sets of maps lead.
    frames = [pair for pair in used[::-1] if pair[0] > COILS and pair[0] != SLICES]
    found = {
        "T": tuple(sorted(frames, key=lambda pair: pair[0] != SETS_DIMENSION)),
        "N": tuple(pair for pair in used if pair[0] == SLICES),
        "C": tuple(pair for pair in used if pair[0] == COILS),
    }
    found |= {letter: (pair,) for letter, pair in zip("ZYX"[-len(spatial) :], spatial, strict=True)}
    return {letter: own for letter, own in found.items() if own}


def companion(path: Path) -> Path:
    """Where the trajectory of k-space is written."""
    return path.with_name(f"{path.stem}_traj.cfl")
