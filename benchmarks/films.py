"""What `across_time` gains, and what it does to fast events: python -m benchmarks.films"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

SIDE, FRAMES, ONSET = 128, 13, 6
SIGMA, MRI_SIGMA = 0.1, 0.02
TISSUE = 1 - data.immunohistochemistry()[..., 2] / 255
PSF = simulate.gaussian_psf(1.0, 7)
Task = Callable[[np.ndarray, bool], np.ndarray]


def denoised(truth: np.ndarray, across_time: bool) -> np.ndarray:
    return ntv.denoise(simulate.add_gaussian_noise(truth, SIGMA), axes="TYX", across_time=across_time).image


def deblurred(truth: np.ndarray, across_time: bool) -> np.ndarray:
    film = simulate.add_gaussian_noise(np.stack([simulate.blur(frame, PSF) for frame in truth]), SIGMA)
    return ntv.deblur(film, PSF, axes="TYX", across_time=across_time).image


def reconstructed(truth: np.ndarray, across_time: bool) -> np.ndarray:
    """From four coils and a quarter of the lines, which differ from frame to frame."""
    masks = [simulate.cartesian_mask(SIDE, 4, 12, seed=n) for n in range(len(truth))]
    scans = (partial(simulate.to_kspace, coils=4, sigma=MRI_SIGMA, seed=n) for n in range(len(truth)))
    kspace = np.stack([scan(frame, mask) for scan, frame, mask in zip(scans, truth, masks, strict=True)])
    return np.abs(
        ntv.reconstruct_mri(kspace.astype(np.complex64), axes="TCYX", across_time=across_time).image
    )


#: Each with its noise level, and the part of the frame that holds the scene.
INSIDE = ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices((SIDE, SIDE)) - SIDE / 2) < 0.42 * SIDE), 1)
TASKS: dict[str, tuple[Task, float, np.ndarray | float]] = {
    "denoise": (denoised, SIGMA, 1.0),
    "deblur": (deblurred, SIGMA, 1.0),
    "MRI": (reconstructed, MRI_SIGMA, INSIDE),
}
MOTIONS = {
    "still": {},
    "bleaching, 5% a frame": {"bleaching": 0.05},
    "crawling, 0.3 pixels a frame": {"crawl": 0.3},
    "shaking, 2 pixels a frame": {"shake": 2},
    "25 vesicles, 3 pixels a frame": {"vesicles": 25},
    "each frame another scene": None,
}


def gains() -> None:
    print(f"| scene | {' | '.join(TASKS)} |\n|---|{'---|' * len(TASKS)}")
    for name, motion in MOTIONS.items():
        cells = []
        for task, _, inside in TASKS.values():
            if motion is None:
                places = (divmod(n, 4) for n in range(FRAMES))
                truth = inside * np.stack([TISSUE[SIDE * y :, SIDE * x :][:SIDE, :SIDE] for y, x in places])
            else:
                truth = simulate.film(inside * TISSUE[:SIDE, :SIDE], FRAMES, **motion)
            alone, together = (np.mean((task(truth, way) - truth) ** 2) for way in (False, True))
            cells.append(f"{10 * np.log10(alone / together):+z.1f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def kinetics() -> None:
    """A response is the difference from a run on the same noise without the event."""
    print("\n| event | spot's sigma | " + " | ".join(TASKS) + f" |\n|---|---|{'---|' * len(TASKS)}")
    at, after = np.ix_(*[range(32, 97, 16)] * 2), np.arange(FRAMES) - ONSET
    still = {name: np.stack([inside * TISSUE[:SIDE, :SIDE]] * FRAMES) for name, (*_, inside) in TASKS.items()}
    rest = {name: [task(still[name], way) for way in (False, True)] for name, (task, *_) in TASKS.items()}
    courses = {"flash": 1.0 * (after == 0), "transient": np.exp(-after / 3) * (after >= 0)}
    for (event, course), width in ((item, width) for item in courses.items() for width in (1, 1.5, 3)):
        spots, cells = np.zeros((SIDE, SIDE)), []
        spots[at] = 1
        spots = ndimage.gaussian_filter(spots, width)
        for name, (task, sigma, _) in TASKS.items():
            truth = still[name] + 5 * sigma * course[:, None, None] * spots / spots.max()
            alone, together = (
                (task(truth, way) - rest[name][way])[:, *at].mean((1, 2)) for way in (False, True)
            )
            cells.append(f"{together[ONSET] / alone[ONSET]:.0%}, {together[ONSET - 1] / (5 * sigma):z.0%}")
        print(f"| {event} | {width} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    gains()
    kinetics()
