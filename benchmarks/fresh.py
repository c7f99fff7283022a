"""What only a fresh process shows, beside release 0.1.0: python -m benchmarks.fresh [WORD ...]

The peak memory and time of a stack, and the time that a first run spends compiling.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

try:
    from napari_nonconvex_tv.kernels.clock import solver_clock
except ImportError:  # the releases that this runs beside
    from napari_nonconvex_tv.threads import solver_clock

from .release import ROOT, released
from .speed.common import Row, named, noisy, scene, shown

STACK, ROUNDS = (48, 512, 512), 3
TARGETS = {"denoise": (0.3, 1.2), "deblur": (0.5, 0.6)}  # memory and time
COMPILING = 0.5  # of the release's time: for the first run, and for each further one, of that for its TV
PSF = simulate.gaussian_psf((1.5,) * 3, 9)


def in_fresh_process(source: Path, function: str, *arguments: str, **environment: str) -> list:
    code = f"from benchmarks import fresh; print(fresh.json.dumps(fresh.{function}(*{arguments!r})))"
    environment = os.environ | environment | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment))


def solve_stack(task: str, path: str, psf_path: str = "") -> tuple[float, float]:
    """The process's peak in bytes, which Linux states, and the seconds."""
    warnings.simplefilter("ignore")
    image, solve = np.load(path), getattr(ntv, task)
    psf = (PSF,) if task == "deblur" else ()
    solve(image[:, :70, :70].copy(), *psf)  # loads or compiles the kernels
    psf = (np.load(psf_path),) if psf_path else psf
    began = time.perf_counter()
    solve(image, *psf)
    duration, status = time.perf_counter() - began, Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0]), duration


def stack(task: str, noise: str, old: Path) -> Iterator[Row]:
    truth = simulate.blur(scene(STACK), PSF).astype(np.float32)
    if noise == "photon":
        image = np.rint(simulate.add_photon_noise(100 + 200 * truth, 2, 100, 3)).astype(np.uint16)
    else:
        image = noisy(truth, 0.1 if task == "denoise" else 0.015)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := str(Path(folder) / "stack.npy"), image)
        rounds = [
            [in_fresh_process(each, "solve_stack", task, path) for each in (ROOT / "src", old)]
            for _ in range(ROUNDS)
        ]
    (peak, duration), (old_peak, old_duration) = np.min(rounds, 0)
    work, (memory, speed) = f"{task}, {named(STACK)}, {noise} noise", TARGETS[task]
    yield Row(
        f"{work}: memory", f"{peak / 1e9:.2f} GB", f"{old_peak / 1e9:.2f} GB", peak / old_peak, memory, True
    )
    yield Row(f"{work}: time", shown(duration), shown(old_duration), duration / old_duration, speed, True)


def compile_in_turn() -> list[tuple[str, float]]:
    """The seconds that each run spends compiling, after those before it."""
    warnings.simplefilter("ignore")
    plane, volume, psf = noisy(scene((128, 128)), 0.1), noisy(scene((32, 62, 62)), 0.1), PSF[4]
    works = {
        "default denoise": partial(ntv.denoise, plane),
        "then TV denoising": partial(ntv.denoise, plane, prior="tv"),
        "then default deblurring": partial(ntv.deblur, plane, psf),
        "then TV deblurring": partial(ntv.deblur, plane, psf, prior="tv"),
        "then denoising a stack": partial(ntv.denoise, volume),
        "then deblurring a stack": partial(ntv.deblur, volume, PSF),
    }
    waits = []
    for name, work in works.items():
        began = time.perf_counter() - solver_clock()
        work()
        waits.append((name, abs(round(time.perf_counter() - solver_clock() - began, 2))))
    return waits


def first_runs(old: Path) -> Iterator[Row]:
    def waits(source: Path) -> dict[str, float]:
        with tempfile.TemporaryDirectory() as cache:
            return dict(in_fresh_process(source, "compile_in_turn", NUMBA_CACHE_DIR=cache))

    rounds = [[waits(source) for source in (ROOT / "src", old)] for _ in range(ROUNDS)]
    now, then = np.min([[list(each.values()) for each in pair] for pair in rounds], 0)
    for n, name in enumerate(rounds[0][0]):
        beside = shown(then[n]) + f" (a further model: {shown(then[1])})" * (n > 1)
        yield Row(f"compiling: {name}", shown(now[n]), beside, now[n] / then[min(n, 1)], COMPILING, True)


if __name__ == "__main__":
    print("| work | now | 0.1.0 | ratio | target | |\n|---|---|---|---|---|---|")
    with released() as old:
        works = {f"{t} {n}": partial(stack, t, n) for t in TARGETS for n in ("Gaussian", "photon")}
        for name, work in (works | {"compiling": first_runs}).items():
            for row in work(old) if all(word in name for word in sys.argv[1:]) else ():
                print(row, flush=True)
