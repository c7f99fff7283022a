"""Eight-coil MRI beside `bart pics` and SigPy, all with the same maps."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

from .common import Row, faster, fewest, scene, seconds

WEIGHTS = (0.001, 0.003, 0.01, 0.03)
SLACK = 0.1  # dB short of its best at which a peer counts as there


def coils() -> Iterator[Row]:
    from sigpy.mri.app import TotalVariationRecon

    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    truth = scene((512, 512)).reshape(256, 2, 256, 2).mean((1, 3)) * (np.hypot(x, y) < 0.95)
    mask = simulate.variable_density_mask(truth.shape, 6)
    maps = simulate.coil_sensitivities(truth.shape, 8).astype(np.complex64)
    image = truth * np.exp(1j * (2 * x + 3 * y**2))
    kspace = simulate.to_kspace(image, mask, coils=8, sigma=0.01).astype(np.complex64)
    score = partial(ntv.metrics.psnr, reference=truth)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, array in (("k", kspace), ("maps", maps)):
            (folder / f"{stem}.hdr").write_text("# Dimensions\n256 256 1 8\n")
            np.moveaxis(array, 0, -1).ravel("F").tofile(folder / f"{stem}.cfl")

        def bart(prior: str, count: int) -> np.ndarray:
            command = ["bart", "pics", "-S", f"-i{count}", "-R", prior, "k", "maps", "out"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            return np.fromfile(folder / "out.cfl", np.complex64).reshape(truth.shape, order="F")

        best, prior = max((score(bart(p, 100)), p) for p in (f"{k}:3:0:{w}" for k in "TW" for w in WEIGHTS))
        bart_count = fewest(lambda count: score(bart(prior, count)) >= best - SLACK)
        bart_time = seconds(partial(bart, prior, bart_count))

    def sigpy(weight: float, count: int) -> np.ndarray:
        return TotalVariationRecon(kspace, maps, weight, max_iter=count, show_pbar=False).run()

    sigpy_best, weight = max((score(sigpy(weight, 300)), weight) for weight in WEIGHTS)
    sigpy_count = fewest(lambda count: score(sigpy(weight, count)) >= min(best, sigpy_best) - SLACK)

    def ours(count: int) -> np.ndarray:
        stop = ntv.Stopping(max_iterations=count)
        return ntv.reconstruct_mri(kspace, mask, coil_maps=maps, axes="CYX", stop=stop).image

    our_time = seconds(partial(ours, fewest(lambda count: score(ours(count)) >= best, 4, 50)))
    work = f"8-coil MRI, 256x256, to BART's best, {best:.1f} dB"
    yield faster(work, our_time, "bart pics", bart_time, 3)
    yield faster(
        work, our_time, f"SigPy (best {sigpy_best:.1f} dB)", seconds(partial(sigpy, weight, sigpy_count)), 5
    )
