"""Running BART on arrays."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

TIME_AXIS = 10


def coils_last(array: np.ndarray) -> np.ndarray:
    """`([frames,] coils, y, x)` in BART's order."""
    if array.ndim == 3:
        return np.moveaxis(array, 0, -1)[:, :, None]
    return np.expand_dims(array.transpose(2, 3, 1, 0), (2, *range(4, TIME_AXIS)))


def spoke_arrays(samples: np.ndarray, spokes: np.ndarray, side: int) -> dict[str, np.ndarray]:
    """The samples `k`, the trajectory `t` and the density weights `w`."""
    places = np.concatenate([spokes.T, np.zeros_like(spokes.T[:1])])
    weights = np.sqrt(np.linalg.norm(places, axis=0, keepdims=True).clip(1) / side)
    return {"k": samples.T[None], "t": places, "w": weights}


@contextmanager
def bart_with(**arrays: np.ndarray) -> Iterator[Callable[[str], np.ndarray]]:
    """Gives a function that runs a command on these files and returns its last, with any frames first."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, array in arrays.items():
            (folder / f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
            array.astype(np.complex64).ravel("F").tofile(folder / f"{stem}.cfl")

        def run(command: str) -> np.ndarray:
            subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
            out = folder / command.split()[-1]
            shape = [int(n) for n in out.with_suffix(".hdr").read_text().splitlines()[1].split()]
            array = np.fromfile(out.with_suffix(".cfl"), np.complex64).reshape(shape, order="F")
            return np.moveaxis(array, TIME_AXIS, 0).squeeze()

        yield run
