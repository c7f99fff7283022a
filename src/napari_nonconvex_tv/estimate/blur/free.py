"""A kernel of any shape, by turns with a scene of few edges, from coarse to fine (Xu, Zheng and Jia 2013).

The image is first taken to be a blurred cartoon. A convex prior would return the blurred image itself, since
blur lowers the total variation. It raises the count of edges, so a prior near that count sharpens them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # loads each subpackage on first use

from ...optics.shapes import gaussian_psf
from ...priors import GradientPrior
from ..intensity import MEDIAN_SIZE
from .kernel import centred, refitted, rescaled, transfer, without_specks

# All are chosen, on generated shakes of photographs.
_FINER, _COARSEST_RADIUS, _TURNS = math.sqrt(2), 2.5, 8
_ANTIALIASING = 0.4  # the width of a Gaussian, in a level's own pixels
# An edge costs this share of the squared slope at this percentile, and at least so many noise variances.
_EDGE_COST, _STEEP, _ABOVE_NOISE = 0.04, 99, 7
_SOFTENING, _SOFTEST = 3.0, 0.8  # a kernel is smoothed by so many roots of the noise, up to so many pixels
_FIRST_PENALTY, _RISE, _LAST_PENALTY = 1.5, 2.5, 5.0  # the first is in weights
_BINDING = 50.0  # a penalty that leaves the scene no other edges
_LEAST_WEIGHT = 1e-6  # a floor for clean images
_REFILL_AT = 2  # the step of the splitting at which what is unknown is predicted anew
POINT, _SLIGHT = np.ones((1, 1)), gaussian_psf(0.5, 5)
_SOFT = 0.6  # pixels by which a kernel is smoothed before it is halved
_OUTLIERS = 0.5  # per cent, at either end of the intensity range


class Plane:
    """An image, scaled to an intensity range of 1. Only the `known` pixels count, but all must be finite."""

    def __init__(self, image: np.ndarray, known: np.ndarray) -> None:
        low, high = np.percentile(image, [_OUTLIERS, 100 - _OUTLIERS])
        self._image, self._known = ((image - low) / ((high - low) or np.ptp(image))).astype(np.float32), known
        self._cosines = scipy.fft.dctn(self._image, norm="ortho")
        finest = self._cosines[*(slice(2 * n // 3, None) for n in image.shape)]
        self._noise = float(np.median(abs(finest))) / MEDIAN_SIZE

    def kernels(
        self, radius: int, prior: GradientPrior | None = None, strength: float = 1
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Ever better ones of at most this radius, each with the size of its pixels. The last one's is 1.

        With no `prior`, edges are counted (L0).
        """
        levels = max(math.ceil(math.log(radius / _COARSEST_RADIUS, _FINER)), 0) + 1
        kernel = _SLIGHT.astype(np.float32)
        for number in range(levels):
            pixel = _FINER ** (levels - 1 - number)
            most, softness = math.ceil(radius / pixel), _SOFTENING * math.sqrt(self._noise / pixel)
            kernel = rescaled(kernel, _FINER, most) if number else kernel
            level = self._level(pixel, kernel.shape)
            for _ in range(_TURNS):
                blur = transfer(kernel, level.shape)
                if (edges := level.edges(blur, prior, strength)).any():
                    kernel = level.kernel(edges, blur, kernel)
                    kernel = scipy.ndimage.gaussian_filter(kernel, min(softness, _SOFTEST))
                    kernel = centred(without_specks(kernel), most)
                yield kernel, pixel

    @property
    def steepness(self) -> float:
        """By how much even a slight blur raises the logarithm of the objective, over no blur."""
        sharp, slight = self._costs(1, [POINT, _SLIGHT])
        return float(slight - sharp)

    @property
    def is_noisy(self) -> bool:
        """Whether the noise, and not the scene, sets the cost of an edge."""
        return self._level(1, POINT.shape).weight <= _ABOVE_NOISE * self._noise**2

    def fine_gain(self, kernel: np.ndarray) -> float:
        """By how much it lowers that logarithm. Noise favours no blur, under which a scene can follow it."""
        blurred, *sharp = self._costs(1, [kernel, POINT, _SLIGHT])
        return float(min(sharp) - blurred)

    def coarse_gain(self, kernel: np.ndarray) -> float:
        """The same for pixels of twice the size, which hold less noise."""
        halved = rescaled(scipy.ndimage.gaussian_filter(np.pad(kernel, 3), _SOFT), 1 / 2, max(kernel.shape))
        blurred, sharp = self._costs(2, [halved, POINT])
        return float(sharp - blurred)

    def _costs(self, pixel: float, kernels: Sequence[np.ndarray]) -> np.ndarray:
        room = tuple(np.max([kernel.shape for kernel in kernels], 0))
        return np.log([self._level(pixel, room).objective(kernel) for kernel in kernels])

    def _level(self, pixel: float, kernel_shape: tuple[int, ...]) -> _AtOneScale:
        whole = self._image, self._known
        image, known = whole if pixel == 1 else _reduced(self._cosines, self._known, pixel)
        return _AtOneScale(image, known, self._noise / pixel, kernel_shape)


def _reduced(cosines: np.ndarray, known: np.ndarray, pixel: float) -> tuple[np.ndarray, np.ndarray]:
    """The image with larger pixels, from its cosine transform; and which of those are known."""
    shape = [round(n / pixel) for n in known.shape]
    damping = np.outer(*(np.exp(-0.5 * (_ANTIALIASING * np.pi * np.arange(n) / n) ** 2) for n in shape))
    damping *= math.sqrt(math.prod(shape) / known.size)
    image = scipy.fft.idctn(cosines[: shape[0], : shape[1]] * damping.astype(np.float32), norm="ortho")
    middles = (((np.arange(n) + 0.5) * m / n).astype(int) for n, m in zip(shape, known.shape, strict=True))
    known = known[np.ix_(*middles)]
    return image, known if known.any() else ~known


class _AtOneScale:
    """The image at one scale, on a grid that wraps. What is unknown there holds the latest prediction."""

    def __init__(
        self, image: np.ndarray, known: np.ndarray, noise: float, kernel_shape: tuple[int, ...]
    ) -> None:
        sides = zip(image.shape, kernel_shape, strict=True)
        self.shape = tuple(scipy.fft.next_fast_len(n + k + 5, True) for n, k in sides)
        self._known = np.pad(known, [(0, m - n) for n, m in zip(image.shape, self.shape, strict=True)])
        for axis, size in enumerate(self.shape):  # the margin starts as a ramp between opposite sides
            ramp = np.linspace(0, 1, size - image.shape[axis] + 2, dtype=np.float32)[1:-1]
            last, first = image.take([-1], axis), image.take([0], axis)
            image = np.concatenate([image, last + np.expand_dims(ramp, 1 - axis) * (first - last)], axis)
        self._image, self._slopes = image, _gradient(image)
        self._known_slopes = np.stack([self._known & np.roll(self._known, -1, axis) for axis in (0, 1)])
        steep = np.percentile((self._slopes**2 * self._known_slopes).sum(0)[self._known], _STEEP)
        self.weight = float(max(_EDGE_COST * steep, _ABOVE_NOISE * noise**2, _LEAST_WEIGHT))
        down, across = np.fft.fftfreq(self.shape[0]), np.fft.rfftfreq(self.shape[1])
        self._laplacian = np.add.outer(
            *(4 * np.sin(np.pi * f) ** 2 for f in (down, across)), dtype=np.float32
        )

    def edges(self, blur: np.ndarray, prior: GradientPrior | None = None, strength: float = 1) -> np.ndarray:
        """The gradient of the scene under this blur, by half-quadratic splitting (Geman and Yang 1995)."""
        scene, penalty = scipy.fft.rfft2(self._image), _FIRST_PENALTY * self.weight
        seen, power, step = blur.conj() * scene, abs(blur) ** 2, 0
        while True:
            gradient = _gradient(scipy.fft.irfft2(scene, self.shape))
            edges = _thinned(gradient, strength * self.weight / penalty, prior)
            if penalty > _LAST_PENALTY:
                self._predict(blur * scene)
                return edges
            scene = self._scene(seen, power, edges, penalty)
            if step == _REFILL_AT:
                self._predict(blur * scene)
                seen = blur.conj() * scipy.fft.rfft2(self._image)
            penalty, step = _RISE * penalty, step + 1

    def objective(self, kernel: np.ndarray) -> float:
        """The misfit and the weighted count of edges, of the scene under this kernel."""
        blur = transfer(kernel, self.shape)
        self.edges(blur)  # this only fills the margin
        edges = self.edges(blur)
        scene = self._scene(blur.conj() * scipy.fft.rfft2(self._image), abs(blur) ** 2, edges, _BINDING)
        misfit = (scipy.fft.irfft2(blur * scene, self.shape) - self._image) ** 2
        return float((misfit + self.weight * edges.any(0))[self._known].sum()) + self.weight

    def _scene(self, seen: np.ndarray, power: np.ndarray, edges: np.ndarray, penalty: float) -> np.ndarray:
        """The spectrum of the scene that fits the image, and whose gradient is drawn to these edges."""
        wanted = scipy.fft.rfft2(sum(np.roll(own, 1, axis) - own for axis, own in enumerate(edges)))
        return np.asarray((seen + penalty * wanted) / (power + penalty * self._laplacian))

    def kernel(self, edges: np.ndarray, blur: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        """The one that best turns these edges into the image's. `blur` is the spectrum of the last one."""
        spectra = scipy.fft.rfft2(edges)
        left = (self._slopes - scipy.fft.irfft2(spectra * blur, self.shape)) * self._known_slopes
        pull = self._lags((spectra.conj() * scipy.fft.rfft2(left)).sum(0), [n // 2 for n in kernel.shape])
        return refitted(kernel, self._lags((abs(spectra) ** 2).sum(0), [n - 1 for n in kernel.shape]), pull)

    def _predict(self, spectrum: np.ndarray) -> None:
        self._image = np.where(self._known, self._image, scipy.fft.irfft2(spectrum, self.shape))

    def _lags(self, spectrum: np.ndarray, radii: list[int]) -> np.ndarray:
        lines = (np.arange(-r, r + 1) % n for r, n in zip(radii, self.shape, strict=True))
        return np.asarray(scipy.fft.irfft2(spectrum, self.shape)[np.ix_(*lines)])


def _gradient(image: np.ndarray) -> np.ndarray:
    return np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)])


def _thinned(gradient: np.ndarray, weight: float, prior: GradientPrior | None) -> np.ndarray:
    """What is left under `weight` times the prior: exactly for L0, and else under the prior's tangent."""
    if prior is None:
        return np.asarray(gradient * ((gradient**2).sum(0) > weight))
    lengths = np.sqrt((gradient**2).sum(0, keepdims=True)) if prior.isotropic else abs(gradient)
    kept = (lengths - weight / 2 * prior.slopes(lengths)).clip(0)
    return np.asarray(gradient * (kept / np.maximum(lengths, np.finfo(np.float32).tiny)))
