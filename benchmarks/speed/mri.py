"""Eight-coil MRI beside `bart pics` and SigPy."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

from .common import Row, faster, fewest, scene, seconds

WEIGHTS = (0.001, 0.003, 0.01, 0.03)
SLACK = 0.1  # dB short of its best at which a peer counts as there
SIDE, COILS, SIGMA, SPOKES = 256, 8, 0.01, 48

Score = Callable[[np.ndarray], float]


def coils() -> Iterator[Row]:
    """Random points and every third line. All get the true maps."""
    from sigpy.mri.app import TotalVariationRecon

    image, maps, score = _object()
    masks = {
        "every third line": simulate.cartesian_mask(SIDE, 3, 24, "regular"),
        "random points": simulate.variable_density_mask(SIDE, 6),
    }
    for name, mask in masks.items():
        kspace = simulate.to_kspace(image, mask, coils=COILS, sigma=SIGMA).astype(np.complex64)
        best, bart_time = _bart(score, [], k=_coils_last(kspace), maps=_coils_last(maps))
        ours = our_time(score, best, kspace, coil_maps=maps, axes="CYX")
        work = f"8-coil MRI, 256x256, {name}, to BART's best, {best:.1f} dB"
        yield faster(work, ours, "bart pics", bart_time, 3)

    def sigpy(weight: float, count: int) -> np.ndarray:
        return TotalVariationRecon(kspace, maps, weight, max_iter=count, show_pbar=False).run()

    sigpy_best, weight = max((score(sigpy(weight, 300)), weight) for weight in WEIGHTS)
    sigpy_count = fewest(lambda count: score(sigpy(weight, count)) >= min(best, sigpy_best) - SLACK)
    yield faster(
        work, ours, f"SigPy (best {sigpy_best:.1f} dB)", seconds(partial(sigpy, weight, sigpy_count)), 5
    )


def radial() -> Iterator[Row]:
    """Both get the true maps. BART is tried with and without density weights, and its scale is fitted."""
    image, maps, score = _object()
    spokes = simulate.radial_trajectory(SIDE, SPOKES)
    samples = simulate.to_kspace(image, trajectory=spokes, coils=COILS, sigma=SIGMA).astype(np.complex64)

    def fitted(result: np.ndarray) -> float:
        size = np.abs(result)
        return score(size * (size * np.abs(image)).sum() / np.square(size).sum())

    places = np.concatenate([spokes.T, np.zeros_like(spokes.T[:1])])
    weights = np.sqrt(np.linalg.norm(places, axis=0, keepdims=True).clip(1) / SIDE)
    arrays = {"k": samples.T[None], "maps": _coils_last(maps), "t": places, "w": weights}
    best, bart_time = max(_bart(fitted, ["-e", "-t", "t", *more], **arrays) for more in ([], ["-p", "w"]))
    ours = our_time(score, best, samples, trajectory=spokes, shape=image.shape, coil_maps=maps)
    work = f"8-coil MRI, 256x256, {SPOKES} spokes, to BART's best, {best:.1f} dB"
    yield faster(work, ours, "bart pics -t", bart_time, 5)


def _object() -> tuple[np.ndarray, np.ndarray, Score]:
    y, x = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    truth = scene((2 * SIDE, 2 * SIDE)).reshape(SIDE, 2, SIDE, 2).mean((1, 3)) * (np.hypot(x, y) < 0.95)
    maps = simulate.coil_sensitivities(truth.shape, COILS).astype(np.complex64)
    return truth * np.exp(1j * (2 * x + 3 * y**2)), maps, partial(ntv.metrics.psnr, reference=truth)


def _coils_last(array: np.ndarray) -> np.ndarray:
    return np.moveaxis(array, 0, -1)[:, :, None]


def _bart(score: Score, options: list[str], **arrays: np.ndarray) -> tuple[float, float]:
    """Over two priors and four weights."""
    choices = [f"-R {kind}:3:0:{weight} {' '.join(options)}" for kind in "TW" for weight in WEIGHTS]
    return best_of_bart(lambda image: score(image.reshape(SIDE, SIDE, order="F")), choices, **arrays)


def best_of_bart(score: Score, choices: list[str], **arrays: np.ndarray) -> tuple[float, float]:
    """Its best score in 100 iterations with any of these options, and its time to get there."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, array in arrays.items():
            (folder / f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
            array.astype(np.complex64).ravel("F").tofile(folder / f"{stem}.cfl")

        def pics(options: str, count: int) -> np.ndarray:
            command = ["bart", "pics", "-S", f"-i{count}", *options.split(), "k", "maps", "out"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            return np.fromfile(folder / "out.cfl", np.complex64)

        best, options = max((score(pics(each, 100)), each) for each in choices)
        count = fewest(lambda count: score(pics(options, count)) >= best - SLACK, 25)
        return best, seconds(partial(pics, options, count))


def our_time(score: Score, goal: float, samples: np.ndarray, **options: object) -> float:
    """The time of a default run, with all its estimates, that is cut short once it reaches the goal."""

    def run(count: int) -> np.ndarray:
        return ntv.reconstruct_mri(samples, stop=ntv.Stopping(max_iterations=count), **options).image

    return seconds(partial(run, fewest(lambda count: score(run(count)) >= goal, 4, 50)))
