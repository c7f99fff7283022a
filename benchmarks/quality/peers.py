"""Other people's methods, each with one knob to tune. Those that are not installed are left out."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.util import find_spec

import numpy as np
from scipy import ndimage
from skimage import restoration

from ..bart import bart_with

INSTALLED = {name: find_spec(name) is not None for name in ("bm3d", "sporco")} | {
    "bart": shutil.which("bart") is not None
}
_MOST_STEPS = 6


@dataclass(frozen=True)
class Peer:
    """`solve` takes the knob's value, which is searched from `start` in steps of `factor`."""

    name: str
    solve: Callable[[float], np.ndarray]
    start: float
    factor: float = 1.5

    def then(self, convert: Callable[[np.ndarray], np.ndarray]) -> Peer:
        return replace(self, solve=lambda value: convert(self.solve(value)))

    def tuned(self, score: Callable[[np.ndarray], float]) -> np.ndarray:
        """The result that no step up or down improves."""
        result, at = cache(lambda step: self.solve(self.start * self.factor**step)), 0
        for _ in range(_MOST_STEPS):
            best = max((at, at - 1, at + 1), key=lambda step: score(result(step)))
            if best == at:
                break
            at = best
        return result(at)


def denoisers(noisy: np.ndarray, sigma: float) -> list[Peer]:
    """A film is taken as a volume."""
    size = {2: {"patch_size": 5, "patch_distance": 6}, 3: {"patch_size": 3, "patch_distance": 3}}[noisy.ndim]
    found = [
        Peer("TV", lambda weight: restoration.denoise_tv_chambolle(noisy, weight, 1e-5, 300), sigma, 1.3),
        Peer(
            "NL-means",
            lambda h: restoration.denoise_nl_means(noisy, h=h, sigma=sigma, **size),
            0.7 * sigma,
            1.3,
        ),
    ]
    if INSTALLED["bm3d"] and noisy.ndim == 2:
        from bm3d import bm3d

        found.append(Peer("BM3D", partial(bm3d, noisy), sigma, 1.2))
    return found


def _padded(solve: Callable[[np.ndarray, float], np.ndarray], image: np.ndarray, value: float) -> np.ndarray:
    """Mirrored to twice the size, so that wrapping around makes no edge."""
    height, width = image.shape
    margins = [(n // 2, n - n // 2) for n in image.shape]
    return solve(np.pad(image, margins, "symmetric"), value)[height // 2 :, width // 2 :][:height, :width]


def _sporco(kind: type, psf: np.ndarray, image: np.ndarray, weight: float) -> np.ndarray:
    options = kind.Options({"MaxMainIter": 150, "Verbose": False, "RelStopTol": 1e-3, "FastSolve": True})
    solved = kind(psf.astype(np.float32), image.astype(np.float32), weight, options).solve()
    return np.roll(solved, [n // 2 for n in psf.shape], (0, 1))


def deblurrers(blurred: np.ndarray, psf: np.ndarray) -> list[Peer]:
    def lucy(image: np.ndarray, steps: float) -> np.ndarray:
        return restoration.richardson_lucy(image.clip(1e-3), psf, max(round(steps), 1), clip=False)

    def wiener(image: np.ndarray, balance: float) -> np.ndarray:
        return restoration.wiener(image, psf, balance, clip=False)

    found = [
        Peer("Richardson-Lucy", partial(_padded, lucy, blurred), 15),
        Peer("Wiener", partial(_padded, wiener, blurred), 0.02, 2),
    ]
    if INSTALLED["sporco"]:
        from sporco.admm.tvl2 import TVL2Deconv

        found.append(Peer("TV", partial(_padded, partial(_sporco, TVL2Deconv, psf), blurred), 0.002))
    return found


def cleaners(hit: np.ndarray, psf: np.ndarray) -> list[Peer]:
    found = [Peer("median", lambda size: ndimage.median_filter(hit, 2 * round(size / 2) + 1), 9, 1.3)]
    if INSTALLED["sporco"]:
        from sporco.admm.tvl1 import TVL1Deconv

        found.append(Peer("TV-L1", partial(_padded, partial(_sporco, TVL1Deconv, psf), hit), 0.3))
    return found


def _pics(options: str, first: str | None, arrays: dict[str, np.ndarray], weight: float) -> np.ndarray:
    with bart_with(**arrays) as bart:
        if first:
            bart(first)
        return np.abs(bart(f"pics -i100 {options.format(weight, weight / 5)} k maps out"))


def pics(options: str, first: str | None, **arrays: np.ndarray) -> list[Peer]:
    """After the command `first`, if there is one."""
    priors = {"BART TV": "T", "BART wavelets": "W"} if INSTALLED["bart"] else {}
    return [
        Peer(name, partial(_pics, f"{options} -R {letter}:3:0:{{}}", first, arrays), 0.008, 2)
        for name, letter in priors.items()
    ]


def pics_in_time(flags: int, **arrays: np.ndarray) -> list[Peer]:
    """TV in time, and a fifth as much in space."""
    options = f"-S -u0.05 -R T:{flags}:0:{{}} -R T:3:0:{{}}"
    return [Peer("BART TV", partial(_pics, options, None, arrays), 0.02, 2)] * INSTALLED["bart"]
