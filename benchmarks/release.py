"""Default runs beside release 0.1.0 from git: python -m benchmarks.release [WORD ...]"""

from __future__ import annotations

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

from .speed.common import Row, named, noisy, scene, seconds, shown

RELEASE, ROOT = "da01668", Path(__file__).parents[1]
ROUNDS = 5  # the two versions take turns, as the machine's speed drifts
PLANE, LARGE, STACK = (512, 512), (2048, 2048), (64, 256, 256)
WORK = {
    f"{task}, {named(shape)} {kind}": (task, shape, kind)
    for shape, kinds, tasks in (
        (PLANE, ("photograph", "flat shapes"), ("denoise", "deblur", "MRI", "impulses")),
        (LARGE, ("photograph",), ("denoise", "deblur")),
        (STACK, ("smooth cells",), ("denoise", "deblur")),
    )
    for task in tasks
    for kind in kinds
}


def prepared(task: str, shape: tuple[int, ...], kind: str) -> Callable[[], object]:
    truth = simulate.shapes(shape[0]).astype(np.float32) if kind == "flat shapes" else scene(shape)
    psf = simulate.gaussian_psf((1.5,) * len(shape), 9)
    truth = simulate.blur(truth, psf) if kind == "smooth cells" else truth
    if task == "denoise":
        return partial(ntv.denoise, noisy(truth, 0.1))
    if task == "MRI":
        mask = simulate.variable_density_mask(shape, 4)
        return partial(ntv.reconstruct_mri, simulate.to_kspace(truth, mask, sigma=0.01))
    blurred = noisy(simulate.blur(truth, psf), 0.015).astype(np.float32)
    if task == "deblur":
        return partial(ntv.deblur, blurred, psf)
    return partial(ntv.remove_impulses, simulate.add_impulses(blurred, "salt-pepper", 0.4), psf)


def serve() -> None:
    """Time whatever work is named on a line."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(seconds(prepared(*WORK[line.strip()]), 1.0), flush=True)


def timer(source: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", "from benchmarks.release import serve; serve()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(
        command, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(source)}, text=True, **pipes
    )


def timed(process: subprocess.Popen[str], work: str) -> float:
    print(work, file=process.stdin, flush=True)
    return float(process.stdout.readline())


@contextmanager
def released(commit: str = RELEASE) -> Iterator[Path]:
    """The release's source, in a folder of its own."""
    archive = subprocess.run(["git", "archive", commit, "src"], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder) / "src"


if __name__ == "__main__":
    print("| work | now | 0.1.0 | ratio | target | |\n|---|---|---|---|---|---|")
    with released() as source, timer(ROOT / "src") as new, timer(source) as old:
        for work, (_, shape, _) in WORK.items():
            if all(word in work for word in sys.argv[1:]):
                now, then = np.min([[timed(each, work) for each in (new, old)] for _ in range(ROUNDS)], 0)
                target = 3 if shape == PLANE else 1.2
                print(Row(work, shown(now), shown(then), now / then, target, at_most=True), flush=True)
