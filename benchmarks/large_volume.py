"""Time and peak memory of denoising Zarr volumes that are larger than the memory budget.

    python benchmarks/large_volume.py --sizes 0.4 4

Each volume is generated, denoised by the command line in a process of its own, checked and deleted.
It needs about twice the largest size in free disk.
"""

import argparse
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import zarr

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.metrics import psnr

COMMAND = "import sys; from napari_nonconvex_tv.batch.cli import main; sys.exit(main())"
CHUNKS = (32, 128, 128)
SIGMA = 0.1


def scene(region):
    """Blobs of two brightnesses, from a formula, so that any part can be made alone."""
    z, y, x = (line.astype(np.float32) for line in np.ogrid[region])
    field = np.sin(z / 7 + np.sin(y / 23)) + np.sin(y / 9 + np.sin(x / 31)) + np.sin(x / 11 + np.sin(z / 19))
    return (0.5 * (field > 0.6) + 0.5 * (field > 1.8)).astype(np.float32)


def make_volume(path, gigabytes):
    side = round((gigabytes * 1e9 / 4) ** (1 / 3))
    volume = zarr.create_array(
        path, shape=(side,) * 3, dtype="f4", chunks=CHUNKS, dimension_names=list("zyx")
    )
    rng = np.random.default_rng(0)
    for z in range(0, side, CHUNKS[0]):
        for y in range(0, side, CHUNKS[1]):
            region = np.s_[z : min(z + CHUNKS[0], side), y : min(y + CHUNKS[1], side), 0:side]
            truth = scene(region)
            volume[region] = truth + SIGMA * rng.standard_normal(truth.shape, np.float32)
    return volume


def run(words):
    """Seconds, and the peak resident memory in bytes, sampled every 10 ms."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-c", COMMAND, *words], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.wait():
        sys.exit("The command failed.")
    return time.perf_counter() - began, peak


def measure(gigabytes, folder, flags):
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        source, target = Path(scratch, "noisy.zarr"), Path(scratch, "restored.zarr")
        volume = make_volume(source, gigabytes)
        seconds, peak = run(["denoise", str(source), "-o", str(target), *flags])
        side = volume.shape[0]
        plane = np.s_[side // 2 : side // 2 + 1, 0:side, 0:side]
        before, after = (
            psnr(np.asarray(array[plane]), scene(plane), 1)
            for array in (volume, ntv.read_image(target, lazy=True).data)
        )
    size = 4 * side**3 / 1e9
    cells = f"{size:.3g} GB", f"{side}³", f"{seconds:.0f}", f"{seconds / size:.0f}", f"{peak / 1e9:.2f} GB"
    return f"| {' | '.join(cells)} | {before:.1f} to {after:.1f} dB |"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--sizes", type=float, nargs="+", default=[0.4, 4], help="of the float32 volumes, in GB"
    )
    parser.add_argument("--memory", default="900MB", help="the command's budget")
    parser.add_argument("--prior", default="tv")
    parser.add_argument("--folder", help="where the volumes go; by default the temporary folder")
    options = parser.parse_args()
    flags = ["--prior", options.prior, "--memory", options.memory]

    measure(1e-4, options.folder, [*flags, "--quiet"])  # compiles the kernels
    print(f"{platform.machine()}, {psutil.cpu_count()} threads; nonconvex-tv denoise {' '.join(flags)}\n")
    print("| volume | voxels | seconds | seconds per GB | peak memory | PSNR of the middle plane |")
    print("|---|---|---|---|---|---|")
    for gigabytes in options.sizes:
        print(measure(gigabytes, options.folder, flags), flush=True)


if __name__ == "__main__":
    main()
