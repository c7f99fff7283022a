"""Score the default result beside tuned peers: python -m benchmarks.quality [FOLDER] [--only WORD ...]"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np

import napari_nonconvex_tv as ntv

from ..images import SIZE, by_kind
from .peers import INSTALLED
from .problems import PROBLEMS, Case

SMALLEST = 96
GOAL = "BM3D"  # it is listed apart, as it is far slower than the others


def own_images() -> list[np.ndarray]:
    """One of each kind but print."""
    return [images[0] for kind, images in by_kind().items() if kind != "print"]


def images_in(folder: Path) -> list[np.ndarray]:
    """The middle of each file's middle plane, from 0 to 1."""
    images = []
    for path in sorted(path for path in folder.iterdir() if not path.name.startswith(".")):
        try:
            file = ntv.read_image(path)
            image = np.asarray(file.data, float)
            image = image[..., :3].mean(-1) if (file.axes or "").endswith("S") else image
            image = image[tuple(n // 2 for n in image.shape[:-2])]
            image = image[tuple(slice(max(n - SIZE, 0) // 2, (n + SIZE) // 2) for n in image.shape)]
            if min(image.shape) < SMALLEST or not 0 < np.ptp(image) < np.inf:
                raise ValueError(f"It needs {SMALLEST} pixels a side, all finite and not all alike.")
        except (ValueError, OSError) as error:
            print(f"Left out {path.name}: {error}")
        else:
            images.append((image - image.min()) / np.ptp(image))
    return images


def scored(case: Case) -> dict[str, tuple[float, float]]:
    """Each method's PSNR for a range of 1, and its light over the true light."""
    inside = np.broadcast_to(case.inside, case.truth.shape)

    def psnr(image: np.ndarray) -> float:
        return float(-10 * np.log10(np.mean((image - case.truth)[inside] ** 2)))

    images = {"ours": case.ours()} | {peer.name: peer.tuned(psnr) for peer in case.peers}
    return {
        name: (psnr(image), image[inside].sum() / case.truth[inside].sum()) for name, image in images.items()
    }


def row(name: str, cases: list[dict[str, tuple[float, float]]]) -> str:
    def light(values: list[float]) -> str:
        return f"{max(values, key=lambda value: abs(value - 1)):.1%}"

    ours = np.array([case["ours"] for case in cases])
    cells = [name, f"{ours[:, 0].mean():.1f}", light(list(ours[:, 1]))]
    if others := [peer for peer in cases[0] if peer not in ("ours", GOAL)]:
        best = np.array([max(case[peer] for peer in others) for case in cases])
        leads = ours[:, 0] - best[:, 0]
        cells += [", ".join(others), f"{np.median(leads):+.1f} ({leads.min():+.1f} to {leads.max():+.1f})"]
        cells.append(light(list(best[:, 1])))
    else:
        cells += ["none installed", "", ""]
    goal = [case["ours"][0] - case[GOAL][0] for case in cases if GOAL in case]
    return f"| {' | '.join(cells)} | {f'{np.median(goal):+.1f}' if goal else ''} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="Clean images, to use in place of the project's."
    )
    parser.add_argument("--only", nargs="+", default=[""], metavar="WORD", help="Problems with such a word.")
    options = parser.parse_args()
    if options.folder and not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    problems = {name: make for name, make in PROBLEMS.items() if any(word in name for word in options.only)}
    if not problems:
        parser.error(f"no problem has such a word; they are: {'; '.join(PROBLEMS)}")
    if not (images := images_in(options.folder) if options.folder else own_images()):
        parser.error(f"{options.folder} holds no usable image")
    if missing := [name for name, found in INSTALLED.items() if not found]:
        print(f"Not installed, so left out: {', '.join(missing)}.")
    warnings.simplefilter("ignore")
    print(f"| problem | PSNR | light | peers | lead | their light | over {GOAL} |\n|{'---|' * 7}")
    for name, make in problems.items():
        print(row(name, [scored(make(image)) for image in images]), flush=True)


if __name__ == "__main__":
    main()
