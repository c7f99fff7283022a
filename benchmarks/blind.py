"""Deblurring with no PSF: python -m benchmarks.blind [priors] [gaussian] [sharp] [cost]"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.estimate.blur.free import Plane

from .blurs import SCENES, aligned_psnr, photographs, recorded, shake_psf
from .speed.common import seconds, shown

# Each prior is tried at these multiples of L0's weight.
PRIORS: dict[str, tuple[Any, tuple[float, ...]]] = {
    "L0": (None, (0.5, 1, 2)),
    "Transformed TV, a = 0.05": (ntv.TTV(0.05), (0.3, 1, 3)),
    "L1 - L2": (ntv.L1MinusL2(1.0), (10, 30, 100)),
    "TV": (ntv.TV(), (3, 10, 30)),
}
# Standard deviations in pixels, and photons at the peak.
PLANES = (((1.3, 1.3), 500), ((2.0, 2.0), 100), ((1.6, 2.4), 2000), ((3.0, 3.0), 500))
STACKS = (((2.0, 1.4, 1.4), 400), ((2.6, 1.8, 1.8), 150))


def priors() -> Iterator[str]:
    """The mean and worst gain in PSNR from each prior's kernel, at the prior's best weight."""
    cases = []
    for seed, (scene, size) in enumerate(zip(photographs(), 2 * (11, 17, 21, 25), strict=True)):
        psf = shake_psf(size, seed)
        cases.append((simulate.add_gaussian_noise(ndimage.convolve(scene, psf), 0.01, seed), scene, psf))

    def gains(kernel_of: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> list[float]:
        results = (ntv.deblur(image, kernel_of(image, psf), search=False).image for image, _, psf in cases)
        each = zip(results, cases, strict=True)
        return [
            aligned_psnr(result, scene) - aligned_psnr(image, scene) for result, (image, scene, _) in each
        ]

    def estimated(prior: Any, strength: float, image: np.ndarray, _: np.ndarray) -> np.ndarray:
        return [*Plane(image, np.isfinite(image)).kernels(len(image) // 12, prior, strength)][-1][0]

    rows = {"The true kernel": gains(lambda _, psf: psf)}
    for name, (prior, strengths) in PRIORS.items():
        rows[name] = max((gains(partial(estimated, prior, each)) for each in strengths), key=np.mean)
    for name, own in rows.items():
        yield f"| {name} | {np.mean(own):+.1f} dB | {min(own):+.1f} dB |"


def gaussian() -> Iterator[str]:
    """The gain in PSNR beside that with the true PSF: their means, and the least share."""
    for (name, scene_of), blurs in product(SCENES.items(), (PLANES, STACKS)):
        gains = []
        for seed, (sigma, photons) in enumerate(blurs, 100):
            psf, shape = simulate.gaussian_psf(sigma), (192, 192) if len(sigma) == 2 else (32, 72, 72)
            image, truth = recorded(scene_of(shape, seed), psf, photons, seed)
            scores = [ntv.metrics.psnr(ntv.deblur(image, each).image, truth) for each in (None, psf)]
            gains.append(np.subtract(scores, ntv.metrics.psnr(image, truth)))
        blind, true = np.transpose(gains)
        figures = f"{blind.mean():+.1f} dB | {true.mean():+.1f} dB | {(blind / true).min():.0%}"
        yield f"| {name}, {len(shape)}D | {figures} |"


def sharp() -> Iterator[str]:
    """How near a sharp photograph comes back."""
    scores = [ntv.metrics.psnr(ntv.deblur(scene).image, scene) for scene in photographs()]
    yield f"Sharp photographs, against themselves: {', '.join(f'{score:.0f}' for score in sorted(scores))} dB"


def cost() -> Iterator[str]:
    """The time of the estimate, and of the deblurring with its PSF."""
    shaken = ndimage.convolve(np.pad(data.camera() / 255, (0, 1536), "reflect"), shake_psf(21, 0))
    shaken = simulate.add_gaussian_noise(shaken, 0.01).astype(np.float32)
    images = {f"A shaken photograph, {n}x{n}": shaken[100 : 100 + n, 100 : 100 + n] for n in (256, 512)}
    images["A shaken photograph, 2048x2048"] = shaken
    for shape in ((256, 256), (512, 512), (32, 256, 256)):
        scene, psf = SCENES["Filaments"](shape, 0), simulate.gaussian_psf((2.0,) * len(shape))
        images[f"Filaments, {'x'.join(map(str, shape))}"] = recorded(scene, psf, 500, 0)[0]
    for name, image in images.items():
        settings, psf = ntv.DeblurSettings(), ntv.deblur(image).psf
        estimating = seconds(partial(settings.acquisition().calibrated, settings, image))
        deblurring = seconds(partial(ntv.deblur, image, psf))
        yield f"| {name} | {shown(estimating)} | {shown(deblurring)} | {estimating / deblurring:.2f} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {table.__name__: table for table in (priors, gaussian, sharp, cost)}
    for chosen in sys.argv[1:] or tables:
        print(f"\n{tables[chosen].__doc__}", *tables[chosen](), sep="\n", flush=True)
