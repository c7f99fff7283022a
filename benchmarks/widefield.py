"""A widefield stack with its whole cone, beside release 0.2.0 from git: python -m benchmarks.widefield"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

from napari_nonconvex_tv import simulate

from .fresh import STACK, in_fresh_process
from .release import ROOT, released

RELEASE, ROUNDS = "c24d38e", 2


def main() -> None:
    psf = simulate.widefield_psf((0.3, 0.13, 0.13), na=1.4, wavelength=0.46, shape=(59, 101, 101))
    light = signal.fftconvolve(simulate.cells(STACK, 25).astype("f4"), psf.astype("f4"), "same").clip(0)
    image = np.rint(simulate.add_photon_noise(100 + 1500 * light / light.max(), 2, 100, 3)).astype(np.uint16)
    with released(RELEASE) as old, tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / name) for name in ("stack.npy", "psf.npy")]
        np.save(paths[0], image)
        np.save(paths[1], psf)
        sources = ROOT / "src", old
        rounds = [
            [in_fresh_process(s, "solve_stack", "deblur", *paths) for s in sources] for _ in range(ROUNDS)
        ]
    (peak, seconds), (old_peak, old_seconds) = np.min(rounds, 0)
    print("| | now | 0.2.0 | ratio |\n|---|---|---|---|")
    print(f"| time | {seconds:.0f} s | {old_seconds:.0f} s | {seconds / old_seconds:.2f} |")
    print(f"| memory | {peak / 1e9:.2f} GB | {old_peak / 1e9:.2f} GB | {peak / old_peak:.2f} |")


if __name__ == "__main__":
    main()
